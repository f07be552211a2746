"""Every evaluation of a short or slow run, for its result and for a search that begins after others."""

import re
import traceback

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.dispatch import SHORT_RUN, SLOW_SECONDS
from eacop.evaluation.journal import KeptError
from eacop.evaluation_table import Entry, EvaluationTable
from eacop.model import Values
from eacop.problem import Problem

# A run with a larger budget than `SHORT_RUN` has its opening kept, and the rest while it is slow and fits.
OPENING, _MOST_NUMBERS = 1000, 25_000_000
_LONGEST_CAUSE = 500
_FRAMES = re.compile(r'(?sm).*^  File "[^\n]*\n(?: [^\n]*\n)*')


class History:
    """Residuals are left out, since they may be a thousand times the rest.

    Attributes:
        is_whole: Whether no evaluation has been left out.
    """

    def __init__(self, max_evals: int) -> None:
        self.entries: list[Entry] = []
        self.is_whole = True
        self._rows, self._outdated = 0, 0
        self._always = max_evals if max_evals <= SHORT_RUN else OPENING

    def add(
        self,
        points: Floats,
        values: Values,
        seconds: float | None,
        error: Exception | None = None,
        ordinary: bool = True,
    ) -> None:
        if seconds is None:
            self._always += len(points)
        elif self._rows >= self._always:
            fits = self._rows * points.shape[1] < _MOST_NUMBERS
            self.is_whole &= fits and seconds >= SLOW_SECONDS * self._rows
        if self.is_whole:  # solvers may overwrite what they are given
            copied = Values(values.objective.copy(), values.ineq.copy(), values.eq.copy())
            self.entries.append(Entry(points, copied, seconds, cause_of(error), ordinary))
            self._rows += len(points)

    def table(self, problem: Problem, scales: Floats) -> EvaluationTable | None:
        return EvaluationTable.of(problem, tuple(self.entries), scales) if self.is_whole else None

    def outdate(self) -> None:
        """The values so far came from a less accurate simulation."""
        self._outdated = self._rows

    def certain(self) -> tuple[Floats, Values] | None:
        """Those that a search may use: the ones that are kept however quick the model is."""
        if self._outdated >= min(self._rows, self._always):
            return None
        rows = slice(self._outdated, self._always)
        points, values, *_ = zip(*self.entries, strict=True)
        return np.concatenate(points)[rows], Values.join(values).rows(rows)


def cause_of(error: Exception | None) -> str:
    """Its type and message in one line, be it fresh, from another process or from a journal."""
    if error is None:
        return ""
    text = str(error) if isinstance(error, KeptError) else "".join(traceback.format_exception_only(error))
    return " ".join(text[found.end() if (found := _FRAMES.match(text)) else 0 :].split())[:_LONGEST_CAUSE]
