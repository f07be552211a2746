"""The points that a run has evaluated, so that it need not simulate one again."""

import numpy as np

from eacop.arrays import Floats
from eacop.model import ShapeError, Values

# What Python spends on two byte strings and their place in a dictionary.
_BYTES_PER_ENTRY = 150


class Cache:
    """Forgets the older half of the points whenever they take more than `most_bytes`.

    Attributes:
        repeats: How many points were answered from here.
    """

    def __init__(self, most_bytes: float, residuals: bool = True) -> None:
        self.repeats = 0
        self._most_bytes, self._keeps_residuals = most_bytes, residuals
        self._newer: dict[bytes, bytes] = {}
        self._older: dict[bytes, bytes] = {}
        self._widths: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self._newer) + len(self._older)

    def clear(self) -> None:
        self._newer, self._older = {}, {}

    def new_rows(self, keys: list[bytes]) -> list[int]:
        """Where each unseen point first occurs."""
        distinct, newer, older = set(keys), self._newer, self._older
        if len(distinct) == len(keys) and newer.keys().isdisjoint(keys) and older.keys().isdisjoint(keys):
            return list(range(len(keys)))
        firsts = {key: row for row, key in reversed(list(enumerate(keys)))}
        return sorted(row for key, row in firsts.items() if key not in newer and key not in older)

    def add(self, keys: list[bytes], values: Values) -> None:
        blocks = [values.ineq, values.eq]
        if self._keeps_residuals and values.residuals is not None:
            blocks.append(values.residuals)
        widths = tuple(block.shape[1] for block in blocks)
        if widths != self._widths and not np.isfinite(values.objective).any():
            self._newer.update(dict.fromkeys(keys, b""))  # a failure comes without its other values
            return
        if self._widths not in ((), widths):
            raise ShapeError(
                "The model gave another number of constraints or residuals at one point than at another. "
                "Return as many at every point."
            )
        self._widths, table = widths, values.objective[:, None]
        self._newer.update(
            zip(keys, as_keys(np.hstack([table, *blocks]) if any(widths) else table), strict=True)
        )

    def values(self, keys: list[bytes]) -> Values:
        widths, newer, older = self._widths or (0, 0), self._newer, self._older
        failure = np.full(1 + sum(widths), np.nan).tobytes()
        rows = bytearray().join([newer.get(key) or older.get(key) or failure for key in keys])
        table = np.frombuffer(rows).reshape(len(keys), -1)
        last_ineq, last_eq = 1 + widths[0], 1 + widths[0] + widths[1]
        residuals = table[:, last_eq:] if len(widths) > 2 else None
        return Values(table[:, 0], table[:, 1:last_ineq], table[:, last_ineq:last_eq], residuals)

    def make_room(self, variables: int) -> None:
        size = _BYTES_PER_ENTRY + 8 * (variables + sum(self._widths))
        if 2 * len(self._newer) * size > self._most_bytes:
            self._older, self._newer = self._newer, {}


def as_keys(table: Floats) -> list[bytes]:
    """The bytes of each row."""
    return np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}").ravel().tolist()
