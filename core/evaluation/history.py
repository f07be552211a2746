"""Every evaluation of a short or slow run, for its result and for a search that begins after others."""

import json
import math
import re
import traceback

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.dispatch import SHORT_RUN, SLOW_SECONDS
from eacop.evaluation.journal import KeptError, Leg, Record, packed, packed_leg, packed_note, read
from eacop.evaluation_table import Entry, EvaluationTable, Variable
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

    def table(self, problem: Problem, scales: Floats | tuple[()] = ()) -> EvaluationTable | None:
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


def packed_table(table: EvaluationTable | None) -> bytes:
    """As a journal without residuals, whose note describes it. Given points precede 0, and have no clock."""
    if table is None:
        return b""
    described = [table.variables, table.constraint_names, table.sense, table.scales]
    parts = [packed_note(json.dumps({"table": described}).encode())]
    first = -sum(len(entry.points) for entry in table.entries if entry.seconds is None)
    for points, values, seconds, cause, ordinary in table.entries:
        attempt = values, KeptError(cause) if cause else None
        clock = math.nan if seconds is None else seconds
        parts.append(packed(Record(first, clock, points, attempt, ordinary)))
        first += len(points)
    return b"".join(parts) + (packed_leg(Leg(first, "finished")) if table.entries else b"")


def unpacked_table(journal: bytes) -> EvaluationTable | None:
    """None if it has no evaluations, or is of a release that did not describe them."""
    records, _, notes, _ = read(journal)
    described = [note["table"] for note in map(json.loads, notes) if "table" in note]
    if not (records and described):
        return None
    variables, constraint_names, sense, scales = described[-1]
    entries = [
        Entry(points, Values(*values[:3]), None if math.isnan(clock) else clock, cause_of(error), ordinary)
        for _, clock, points, (values, error), ordinary in records
    ]
    return EvaluationTable([Variable(*each) for each in variables], constraint_names, sense, entries, scales)
