"""Every evaluation of a short or slow run, for its result and for a search that begins after others."""

from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.journal import SLOW_SECONDS
from eacop.model import Values

# Up to this budget a run is kept whole. A longer one has its opening kept, and the rest while it is slow.
SHORT_RUN, _OPENING = 10_000, 1000


class Entry(NamedTuple):
    """Points (points, variables) with their values, and the run's clock; None if they were given to it."""

    points: Floats
    values: Values
    seconds: float | None


class History:
    """Residuals are left out, since they may be a thousand times the rest.

    Attributes:
        is_whole: Whether no evaluation has been left out.
    """

    def __init__(self, max_evals: int) -> None:
        self.entries: list[Entry] = []
        self.is_whole = True
        self._rows, self._outdated = 0, 0
        self._always = max_evals if max_evals <= SHORT_RUN else _OPENING

    def add(self, points: Floats, values: Values, seconds: float | None) -> None:
        if seconds is None:
            self._always += len(points)
        elif self._rows >= self._always and seconds < SLOW_SECONDS * self._rows:
            self.is_whole = False
        if self.is_whole:  # solvers may overwrite what they are given
            copied = Values(values.objective.copy(), values.ineq.copy(), values.eq.copy())
            self.entries.append(Entry(points, copied, seconds))
            self._rows += len(points)

    def outdate(self) -> None:
        """The values so far came from a less accurate simulation."""
        self._outdated = self._rows

    def certain(self) -> tuple[Floats, Values] | None:
        """Those that a search may use: the ones that are kept however quick the model is."""
        if self._outdated >= min(self._rows, self._always):
            return None
        rows = slice(self._outdated, self._always)
        points, values, _ = zip(*self.entries, strict=True)
        return np.concatenate(points)[rows], Values.join(values).rows(rows)
