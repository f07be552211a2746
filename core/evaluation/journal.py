"""Keeping a slow model's evaluations, and replaying them when its run starts again.

A seed fixes the points that a solver asks for, so no solver has to save its state. A journal is a sequence of
records, each a `_HEADER`, a table of little-endian doubles, the text of any error, and a CRC-32 of all that.
The table has a row for each point: its variables, objective, inequalities, equalities and residuals.
One without rows is a note, whose text is for whoever keeps the journal. Points beside a centre
raise no error, and have `_BESIDE` for their text.

A run that goes on under other terms, such as a larger budget, begins a new leg. A note that starts with
`_LEG` has those terms, and the evaluations before it. The solver need not ask for these again.
"""

import re
import struct
import time
import traceback
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import NoAnswerError
from eacop.evaluation.dispatch import SLOW_SECONDS, Attempt, Dispatcher
from eacop.model import Values

# Evaluations are worth keeping if they are slow, and take this long for each byte.
_SECONDS_PER_BYTE = 1e-5
# Nothing is written until the model has worked for this long.
_LEAST_SECONDS = 1.0
# Processors round the exponential of a log scale differently.
_LAST_BITS = 1e-15
# Hangs and crashes are kept once the model answers again. A run that ends on so many may have met an outage.
_OUTAGE = 5
_QUICK_START, _FREE_BYTES = 20, 20e6

# Evaluations before, the run's clock; rows; variables, inequalities, equalities, residuals; bytes of text.
_HEADER, _CHECKSUM = struct.Struct("<qd6I"), struct.Struct("<I")
_BESIDE, _LEG = b"beside", b"leg "


class Journal(NamedTuple):
    """The records of a run's earlier attempts, where to add new ones, and what has gone wrong in doing so.

    An `eager` one is given every record at once, however quick the model is. Any other is given those of a
    slow model, and those of a run that is no longer than `always` once that is flushed. Earlier legs are
    replayed as far as the solver asks for the same points, unless they may lack residuals that it needs.
    """

    kept: bytes
    keep: Callable[[bytes], object]
    warnings: Callable[[], Iterable[str]] = tuple
    eager: bool = False
    always: int = _QUICK_START
    replays_legs: bool = True


class Record(NamedTuple):
    """Points (points, variables) that followed `first` evaluations, and were done after `seconds`.

    They are not `ordinary` if they were simulated beside a centre, on its steps.
    """

    first: int
    seconds: float
    points: Floats
    attempt: Attempt
    ordinary: bool = True


class KeptError(Exception):
    """The traceback of a kept evaluation that failed."""


class Leg(NamedTuple):
    """The part of a run that followed `first` evaluations, and the `terms` that steered it."""

    first: int
    terms: str


class Diverged(BaseException):
    """The solver asks for other points than it did before. Not an `Exception`, like `Stop`.

    That is `foreseen` if the `records` are those of earlier legs.
    """

    def __init__(self, records: Iterator[Record], foreseen: bool) -> None:
        self.records, self.foreseen = records, foreseen

    def warning(self, after: int, kept: int) -> str:
        return (
            "The run could not be resumed exactly, so its seed will not repeat it. After "
            f"{after:,} of its {kept:,} kept evaluations the method asked for other points, as it "
            "does on another processor, or with other libraries or settings. It started afresh from the best "
            "point, with the rest of the budget."
        )


class JournalDispatcher(Dispatcher):
    """Answers from the journal for as long as that lasts, and then from the `inner` dispatcher.

    Attributes:
        leg: A new one if the `terms` are not those of the last.
        given: The earlier results with which a stored run began, if any.
    """

    def __init__(self, inner: Dispatcher, journal: Journal, terms: str = "") -> None:
        self._inner, self._journal = inner, journal
        self._began = time.perf_counter()
        records, _, _, last = read(journal.kept)
        self._ahead = deque(records)
        self.given = self._ahead.popleft() if records and records[0].first < 0 else None
        self._done, self._worked, self._unanswered = 0, 0.0, 0
        self._held: list[bytes] = []
        end = records[-1].first + len(records[-1].points) if records and last else 0
        self.leg = last if last and last.terms == terms else Leg(end, terms)
        self._heading = b"" if self.leg is last else packed_leg(self.leg)

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        return self._batch(points, partial(self._inner.whole, points, noise), ordinary=True)

    def beside(self, centre: Floats, points: Floats) -> Attempt:
        return self._batch(points, partial(self._inner.beside, centre, points), ordinary=False)

    def slices(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        start = self._done
        while (row := self._done - start) < len(points):
            if not (count := self._unkept(len(points) - row)):
                yield self._replay(points[row:], whole=False).attempt
                continue
            began, rows = time.perf_counter(), slice(row, row + count)
            for attempt in self._inner.slices(points[rows], None if noise is None else noise[rows]):
                self._note(points[self._done - start :][: len(attempt[0].objective)], attempt, began)
                yield attempt
                began = time.perf_counter()

    def earlier_legs(self) -> Iterator[Record]:
        """Take their records, in place of replaying them."""
        while self._ahead and self._ahead[0].first < self.leg.first:
            yield self._take()

    def flush(self) -> None:
        if self._held and self._unanswered < _OUTAGE:
            self._journal.keep(b"".join([self._heading, *self._held]))
            self._heading, self._held = b"", []

    def close(self) -> None:
        self._inner.close()

    def _batch(self, points: Floats, evaluate: Callable[[], Attempt], ordinary: bool) -> Attempt:
        if self._unkept(len(points)) < len(points):
            return self._replay(points, whole=True, ordinary=ordinary).attempt
        began, attempt = time.perf_counter(), evaluate()
        self._note(points, attempt, began, ordinary)
        return attempt

    def _unkept(self, count: int) -> int:
        """How many of the next `count` evaluations come before the next record."""
        return min(count, self._ahead[0].first - self._done) if self._ahead else count

    def _replay(self, points: Floats, whole: bool, ordinary: bool = True) -> Record:
        record = self._ahead[0]
        asked = points if whole else points[: len(record.points)]
        same = (record.first, record.ordinary, record.points.shape) == (self._done, ordinary, asked.shape)
        same = same and bool((np.abs(asked - record.points) <= _LAST_BITS * np.abs(asked)).all())
        if record.first < self.leg.first and not (same and self._journal.replays_legs):
            raise Diverged(self.earlier_legs(), foreseen=True)
        if not same:
            raise Diverged((self._take() for _ in range(len(self._ahead))), foreseen=False)
        return self._take()

    def _take(self) -> Record:
        record = self._ahead.popleft()
        self._done, self._worked = record.first + len(record.points), record.seconds
        self._began = time.perf_counter() - record.seconds
        return record

    def _note(self, points: Floats, attempt: Attempt, began: float, ordinary: bool = True) -> None:
        first, self._done = self._done, self._done + len(points)
        self._worked += time.perf_counter() - began
        lost = no_answer(attempt[1])
        # A slow model may fail at once at its first points.
        is_short, eager = self._done <= self._journal.always, self._journal.eager or lost or self._unanswered
        self._unanswered = self._unanswered + 1 if lost and np.isnan(attempt[0].objective).all() else 0
        if self._ahead or not (eager or is_short or self._worked >= SLOW_SECONDS * self._done):
            self._held.clear()
            return
        size = points[0].nbytes + sum(block[0].nbytes for block in attempt[0] if block is not None)
        size *= self._done
        if eager or self._worked >= _SECONDS_PER_BYTE * size or (is_short and size < _FREE_BYTES):
            self._held.append(packed(Record(first, self.seconds(), points, attempt, ordinary)))
        if (eager or self._worked >= _LEAST_SECONDS) and not self._unanswered:
            self.flush()


def packed(record: Record) -> bytes:
    values, error = record.attempt
    text = described(error).encode(errors="replace") if record.ordinary else _BESIDE
    residuals = values.ineq[:, :0] if values.residuals is None else values.residuals
    widths = (block.shape[1] for block in (record.points, values.ineq, values.eq, residuals))
    table = np.column_stack([record.points, values.objective, values.ineq, values.eq, residuals])
    header = _HEADER.pack(record.first, record.seconds, len(table), *widths, len(text))
    return _sealed(header + table.astype("<f8").tobytes() + text)


def described(error: Exception | None) -> str:
    """With its traceback."""
    if error is None:
        return ""
    return str(error) if isinstance(error, KeptError) else "".join(traceback.format_exception(error))


def no_answer(error: Exception | None) -> str:
    """The sentence on a point at which the model hung or crashed, be that now or earlier; or ""."""
    if isinstance(error, KeptError) and (found := re.search(f"{NoAnswerError.__name__}: (.*)", str(error))):
        return found[1]
    return str(error) if isinstance(error, NoAnswerError) else ""


def packed_leg(leg: Leg) -> bytes:
    return packed_note(_LEG + leg.terms.encode(), leg.first)


def packed_note(text: bytes, first: int = 0) -> bytes:
    return _sealed(_HEADER.pack(first, 0.0, 0, 0, 0, 0, 0, len(text)) + text)


def _sealed(body: bytes) -> bytes:
    return body + _CHECKSUM.pack(zlib.crc32(body))


class Contents(NamedTuple):
    """The records in order and without overlaps, how many bytes precede any damage, and the notes."""

    records: list[Record]
    sound: int
    notes: list[bytes]
    leg: Leg | None


def read(journal: bytes) -> Contents:
    found, notes, start, leg = [], [], 0, None
    while start + _HEADER.size <= len(journal):
        first, seconds, rows, variables, *widths, letters = _HEADER.unpack_from(journal, start)
        numbers = rows * (variables + 1 + sum(widths))
        end = start + _HEADER.size + 8 * numbers + letters
        if journal[end : end + _CHECKSUM.size] != _CHECKSUM.pack(zlib.crc32(journal[start:end])):
            break
        text = journal[end - letters : end]
        if rows:
            table = np.frombuffer(journal, "<f8", numbers, start + _HEADER.size).reshape(rows, -1)
            blocks = np.hsplit(table, np.cumsum([variables, 1, *widths[:2]]))
            points, objective, ineq, eq, residuals = (block.astype(float, order="C") for block in blocks)
            values = Values(objective[:, 0], ineq, eq, residuals if widths[2] else None)
            error = KeptError(text.decode()) if text not in (b"", _BESIDE) else None
            found.append(Record(first, seconds, points, (values, error), ordinary=text != _BESIDE))
        elif text.startswith(_LEG):
            leg = Leg(first, text.removeprefix(_LEG).decode())
        else:
            notes.append(text)
        start = end + _CHECKSUM.size
    records: list[Record] = []
    for record in sorted(found, key=lambda record: record.first):
        if not records or record.first >= records[-1].first + len(records[-1].points):
            records.append(record)
    return Contents(records, start, notes, leg)
