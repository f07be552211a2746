"""The best-so-far curve of a run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats, Ints

_SIGNIFICANT_DIGITS = 3
_POWERS_OF_TEN = 10 ** np.arange(19, dtype=np.int64)
_THIN_EVERY = 2048


@dataclass(frozen=True, eq=False)
class Trace:
    """The moments at which a run's best point changed. Each entry holds until the next.

    Every change in the first 1,000 evaluations is kept. Later ones are thinned so that the curve is
    still exact at every count with three significant digits: at most 900 entries for each tenfold budget.

    Attributes:
        evaluations: (entries,) increasing evaluation counts, from 1.
        objective: (entries,) objective of the best point, in its natural sense.
        violation: (entries,) its constraint violation.
        seconds: (entries,) the run's clock when the entry's batch returned; None if that was not recorded.
            It is no part of whether two curves are equal.
    """

    evaluations: Ints
    objective: Floats
    violation: Floats
    seconds: Floats | None = None

    @classmethod
    def empty(cls) -> "Trace":
        return cls(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.evaluations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("evaluations", "objective", "violation")
        )


class TraceRecorder:
    """Collects improvements in bounded memory."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, float, float, float]] = []
        self._thin_at = _THIN_EVERY

    def add(self, evaluations: int, objective: float, violation: float, seconds: float) -> None:
        self._entries.append((evaluations, objective, violation, seconds))
        if len(self._entries) >= self._thin_at:
            self._entries = [self._entries[i] for i in self._kept()]
            self._thin_at = len(self._entries) + _THIN_EVERY

    def retract(self, unfounded: Callable[[int, float, float], bool]) -> tuple[int, float] | None:
        """Remove the last entries while they are `unfounded`; return the earliest one's count and clock."""
        earliest = None
        while self._entries and unfounded(*self._entries[-1][:3]):
            evaluations, _, _, seconds = self._entries.pop()
            earliest = evaluations, seconds
        return earliest

    def trace(self) -> Trace:
        if not self._entries:
            return Trace.empty()
        counts, *values = np.array(self._entries)[self._kept()].T.copy()
        return Trace(counts.astype(np.int64), *values)

    def _kept(self) -> Ints:
        """Indices of the first entry and of the last one before each three-digit count."""
        counts = np.array([entry[0] for entry in self._entries])
        digits = np.searchsorted(_POWERS_OF_TEN, counts, side="right")
        step = _POWERS_OF_TEN[np.maximum(digits - _SIGNIFICANT_DIGITS, 0)]
        rounded_up = -(-counts // step) * step
        keep = np.append(rounded_up[:-1] != rounded_up[1:], True)
        keep[0] = True
        return np.flatnonzero(keep)
