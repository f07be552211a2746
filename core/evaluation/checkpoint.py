"""A run's journal in a file, for `minimize(checkpoint=...)`.

Its first line has its format and seed. Since format 2, notes among the records hold the model's fingerprint.
"""

import json
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.errors import InputError
from eacop.evaluation.accuracy import accuracies
from eacop.evaluation.evaluator import run_generators
from eacop.evaluation.fingerprint import (
    FILE,
    INSIDE,
    PYTHON,
    file_digest,
    fingerprint,
    is_decisive,
    is_installed,
)
from eacop.evaluation.history import OPENING
from eacop.evaluation.incumbent import ranked
from eacop.evaluation.journal import Journal, Record, no_answer, packed_note, read
from eacop.files import Use, is_stream, listening
from eacop.labels import spelled
from eacop.model import Values
from eacop.problem import Problem

_HEADING, _ANY_HEADING = b"eacop checkpoint 2, seed %d\n", rb"eacop checkpoint [12], seed (\d+)\n"
_REMEDY = "Name another file, or delete this one to start afresh."

# The share of the kept points that is simulated again, with its least and greatest number: if no change to
# the model can be seen, if there is one that may be harmless, and if that follows a run that had finished.
_UNCHANGED, _IN_DOUBT, _EVERY_POINT = (1 / 32, 2, 8), (1 / 8, 16, np.inf), (1, 1, np.inf)
# A noisy model is simulated so often at one point. The kept value may lie this many ranges from them.
_DRAWS, _RANGES = 5, 20


@contextmanager
def opened_checkpoint(
    checkpoint: object, problem: Problem, max_evals: int, seed: int, seed_given: bool
) -> Iterator[tuple[Journal, int]]:
    """The file's journal and its seed, which is `seed` if the file is new."""
    path = checkpoint_path(checkpoint)
    with exclusively(path, _HEADING % seed) as file:
        if not (heading := re.fullmatch(_ANY_HEADING, file.readline(100))):
            raise InputError(f"{path} is not a checkpoint of this release of eacop. Name another file.")
        if seed_given and int(heading[1]) != seed:
            raise InputError(f"The checkpoint {path} is of seed {int(heading[1])}, not {seed}. {_REMEDY}")
        seed = int(heading[1])
        records, sound, notes, _ = read(kept := file.readall())
        previous = _PreviousCall(notes)
        parts = fingerprint(problem) | {part: file_digest(part.removeprefix(FILE)) for part in previous.files}
        if not any(_worked(record.attempt[0]).any() for record in records if record.ordinary):
            sound = 0  # failures alone are not worth keeping, and their cause may have been mended
        elif reason := _incompatibility(records, previous, problem, parts, max_evals, seed):
            raise InputError(f"The checkpoint {path} {reason}. {_REMEDY}")
        file.truncate(heading.end() + sound)  # a crash may have cut the last record short
        writer, finished = _Writer(file, parts), False
        try:
            with listening(writer.hear):
                yield Journal(kept[:sound], writer.keep, writer.warnings, always=OPENING), seed
            finished = True
        finally:
            writer.end(problem, finished)


def checkpoint_path(checkpoint: object) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint is {checkpoint!r}. Give the path of a file.")
    return Path(checkpoint).expanduser()


@contextmanager
def exclusively(path: Path, heading: bytes) -> Iterator[FileIO]:
    """The file, for this run alone. An empty one is given the `heading`."""
    from filelock import FileLock, Timeout  # here, to keep `import eacop` light

    if is_stream(path):
        raise InputError(f"The checkpoint {path} is a device or a pipe. Name an ordinary file.")
    lock = path.resolve().parent / f".{path.resolve().name}.eacop-lock"
    with ExitStack() as stack:
        try:
            file = stack.enter_context(FileIO(path, "a+"))
            stack.enter_context(FileLock(lock, timeout=0))
            stack.callback(_remove, lock)
            if not file.seek(0, os.SEEK_END):
                try:
                    append(file, bytearray(heading))
                except OSError:
                    file.truncate(0)
                    raise
        except Timeout:
            raise InputError(
                f"The checkpoint {path} is in use by another run. Give each run a file of its own."
            ) from None
        except OSError as error:
            raise InputError(
                f"The checkpoint {path} cannot be opened: {error.strerror}. Name another."
            ) from None
        file.seek(0)
        yield file


def _remove(lock: Path) -> None:
    with suppress(OSError):  # on Windows it is removed as it is released
        lock.unlink()


def append(file: FileIO, pending: bytearray) -> None:
    """What could not be written stays in `pending`."""
    while pending:
        del pending[: file.write(bytes(pending))]
    os.fsync(file.fileno())


class _Writer:
    """Adds records, and notes on the model that made them. What a full disk refuses is tried again later."""

    def __init__(self, file: FileIO, parts: dict[str, str]) -> None:
        self._file, self._parts, self._began = file, parts, time.time()
        self._pending, self._error, self._kept_any = bytearray(), "", False
        self._opened: set[str] = set()

    def hear(self, path: str, use: Use) -> None:
        if use != "written":
            self._opened.add(path)

    def keep(self, records: bytes) -> None:
        if not self._kept_any:
            self._kept_any = True
            self._note("began", self._parts)
        opened, self._opened = self._opened, set()
        if inputs := {FILE + path: file_digest(path) for path in opened.copy() if self._is_new_input(path)}:
            self._parts |= inputs
            self._note("running", inputs)
        self._pending += records
        self._flush()

    def end(self, problem: Problem, finished: bool) -> None:
        """The model may have changed its own values, and a notebook's next call will find them so."""
        if self._kept_any:
            self._note("finished" if finished else "stopped", fingerprint(problem))
            self._flush()

    def warnings(self) -> Iterator[str]:
        if self._error:
            yield (
                f"The checkpoint {self._file.name} could not be written ({self._error}), so it lacks the "
                "latest evaluations. The result is not affected."
            )

    def _is_new_input(self, path: str) -> bool:
        with suppress(OSError, ValueError):
            old = Path(path).is_file() and Path(path).stat().st_mtime < self._began
            return old and FILE + path not in self._parts and not is_installed(path)
        return False

    def _note(self, state: str, parts: dict[str, str]) -> None:
        self._pending += packed_note(json.dumps({"state": state, "parts": parts}).encode())

    def _flush(self) -> None:
        try:
            append(self._file, self._pending)
            self._error = ""
        except OSError as error:
            self._error = error.strerror or str(error)


class _PreviousCall:
    """The last call that added to a file: the digests that each part of its model had, and how it ended."""

    def __init__(self, notes: list[bytes]) -> None:
        self.digests: dict[str, set[str]] = defaultdict(set)
        self.finished = False
        for note in map(json.loads, notes):
            if note["state"] == "began":
                self.digests.clear()
            self.finished = note["state"] == "finished"
            for part, digest in note["parts"].items():
                self.digests[part].add(digest)
        self.files = [part for part in self.digests if part.startswith(FILE)]

    def changes(self, parts: dict[str, str]) -> list[str]:
        return [part for part, digest in parts.items() if digest not in self.digests.get(part, {digest})]


def _incompatibility(
    records: list[Record],
    previous: _PreviousCall,
    problem: Problem,
    parts: dict[str, str],
    max_evals: int,
    seed: int,
) -> str:
    """Why the records cannot be taken for this run's. Finding out costs some simulations."""
    if (evaluations := records[-1].first + len(records[-1].points)) > max_evals:
        return f"holds {evaluations:,} evaluations, which is more than max_evals"
    if not all(problem.admits(record.points) for record in records):
        return "holds points that this problem's variables cannot take"
    kept = _KeptPoints([record for record in records if record.ordinary], problem, seed)
    last = int(kept.worked.nonzero()[0][-1])
    first_answer = kept.again(last)
    # What a simulation changes, such as a counter, is the model's state and not its description.
    afterwards = fingerprint(problem)
    changes = [part for part in previous.changes(parts) if afterwards.get(part, parts[part]) == parts[part]]
    if PYTHON not in changes and (decisive := next(filter(is_decisive, changes), "")):
        return f"was made with another model: {decisive} changed since"
    trusted = bool(previous.digests) and not changes
    share, least, most = _UNCHANGED if trusted else _EVERY_POINT if previous.finished else _IN_DOUBT
    # A failure may have been chance, so by itself it is no evidence of another model.
    tried = kept.worked | (kept.failed if not trusted else kept.lacked_a_file & previous.finished)
    for row in kept.spread(last, tried, int(np.clip(share * len(kept.points), least, most))):
        if kept.agrees(row, answer := first_answer if row == last else kept.again(row)):
            continue
        if trusted or not np.isfinite(answer[0]):
            answers = np.array([answer, *(kept.again(row, fresh=True) for _ in range(_DRAWS - 1))])
            if any(kept.agrees(row, each) for each in answers):
                continue
            if trusted and kept.within_noise(row, answers):
                return ""
        cause = f"{changes[0].partition(INSIDE)[0]} changed since, and " if changes else ""
        point = spelled(problem.labelled(kept.points[row]))
        return (
            f"was made with another model{'' if trusted else ', or this one is noisy'}: "
            f"{cause}the kept point with {point} now gives other values"
        )
    return ""


def _worked(values: Values) -> Mask:
    return np.isfinite(values.objective) & np.isfinite(values.violation())


class _KeptPoints:
    """A checkpoint's points (points, variables), and a `table` of their objectives and constraints."""

    def __init__(self, records: list[Record], problem: Problem, seed: int) -> None:
        self._problem, self._rng = problem, run_generators(seed)[1]
        self.points = np.concatenate([record.points for record in records])
        values = Values.join([record.attempt[0]._replace(residuals=None) for record in records])
        self.table = np.column_stack(values[:3])
        self.worked = _worked(values)
        errors = [record.attempt[1] for record in records for _ in record.points]
        # An exception fails a whole batch of a vectorised model, and says nothing of its single points.
        self.failed = ~self.worked & [error is None or not problem.model.vectorized for error in errors]
        self.failed &= [not no_answer(error) for error in errors]
        self.lacked_a_file = self.failed & ["FileNotFoundError" in str(error) for error in errors]
        cost = values.objective * (1 if problem.sense == "min" else -1)
        self._best = int(ranked(cost, np.where(self.worked, values.violation(), np.inf))[0])
        numbers = np.concatenate([record.first + np.arange(len(record.points)) for record in records])
        self._noise = self._rng.standard_normal(numbers[-1] + 1)[numbers] if problem.noisy else None
        # Rounding may differ between machines. The tolerance has the model's own scale, without any offset.
        sound = self.table[self.worked]
        floor = 1e-12 * (np.abs(self.table) + np.median(np.abs(sound), axis=0))
        self._tolerance = 1e-6 * np.minimum(np.abs(self.table), np.ptp(sound, axis=0)) + floor

    def again(self, row: int, fresh: bool = False) -> Floats:
        """A new row for the table, or NaN if none fits. Declared noise is as before, unless `fresh`."""
        noise = None if self._noise is None else self._rng.standard_normal(1) if fresh else self._noise[[row]]
        for _ in accuracies(self._problem.simulated):  # the run may have raised it at any time
            answer = np.column_stack(self._problem.model.attempt(self.points[[row]], noise)[0][:3])[0]
            if answer.shape != self.table[row].shape:
                answer = np.full_like(self.table[row], np.nan)
            if self.agrees(row, answer):
                break
        return answer

    def agrees(self, row: int, answer: Floats) -> bool:
        if not self.worked[row]:
            return not np.isfinite(answer).all()
        return bool(np.isclose(answer, self.table[row], 0, self._tolerance[row]).all())

    def within_noise(self, row: int, answers: Floats) -> bool:
        answers = answers[np.isfinite(answers).all(axis=1)]
        if not len(answers):
            return False
        reach = _RANGES * np.ptp(answers, axis=0) + self._tolerance[row]
        return bool((np.abs(self.table[row] - answers.mean(axis=0)) <= reach).all())

    def spread(self, first: int, among: Mask, count: int) -> Iterator[int]:
        """Up to `count` rows: `first`, the best, and then always the one farthest from those before it."""
        scaled = np.log(self.points, out=self.points.copy(), where=self._problem.log_scale)
        scaled /= np.where(width := np.ptp(scaled, axis=0), width, 1)
        distance, row = np.where(among, np.inf, 0), first
        for number in range(count):
            if not distance[row]:
                return
            yield row
            distance = np.minimum(distance, np.abs(scaled - scaled[row]).sum(axis=1))
            row = self._best if number == 0 and distance[self._best] else int(distance.argmax())
