"""Not simulating again when only the parameters of what is observed have changed."""

from collections.abc import Callable

import numpy as np

from eacop.arrays import Floats, Mask

_KEPT = 8


class Remembered:
    """A batched function of (points, variables) that depends only on the variables `used`."""

    def __init__(self, function: Callable[[Floats], Floats], used: Mask) -> None:
        self._function, self._used = function, used
        self._recent: dict[bytes, Floats] = {}

    def __call__(self, x: Floats) -> Floats:
        keys, known = [row.tobytes() for row in x[:, self._used]], dict(self._recent)
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            known |= zip(new, self._function(x[list(new.values())]), strict=True)
        # A batch of differences must not displace the point that it was taken around.
        latest = [*self._recent, *keys] if len(new) <= 1 else [*keys, *self._recent]
        self._recent = {key: known[key] for key in reversed([*dict.fromkeys(reversed(latest))][:_KEPT])}
        return np.array([known[key] for key in keys])
