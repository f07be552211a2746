"""A run's journal in a file, for `minimize(checkpoint=...)`. Its first line has its format and seed."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from eacop.errors import InputError
from eacop.journal import Journal, Record, read
from eacop.problem import Problem

_HEADING = b"eacop checkpoint 1, seed %d\n"
_REMEDY = "Name another file, or delete this one to start afresh."


@contextmanager
def opened_checkpoint(
    checkpoint: object, problem: Problem, max_evals: int, seed: int, seed_given: bool
) -> Iterator[tuple[Journal, int]]:
    """The file's journal and its seed, which is `seed` if the file is new."""
    if not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint is {checkpoint!r}. Give the path of a file.")
    path = Path(checkpoint).expanduser()
    try:
        file = path.open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"The checkpoint {path} cannot be opened: {error.strerror}. Name another.") from None

    def keep(records: bytes) -> None:
        file.write(records)
        os.fsync(file.fileno())

    with file:
        file.seek(0)
        if not (first_line := file.readline(100)):
            keep(first_line := _HEADING % seed)
        if not (heading := re.fullmatch(_HEADING.replace(b"%d", rb"(\d+)"), first_line)):
            raise InputError(f"{path} is not a checkpoint of this release of eacop. Name another file.")
        if seed_given and int(heading[1]) != seed:
            raise InputError(f"The checkpoint {path} is of seed {int(heading[1])}, not {seed}. {_REMEDY}")
        records, sound = read(kept := file.read())
        if records and (objection := _objection(records, problem, max_evals)):
            raise InputError(f"The checkpoint {path} {objection}. {_REMEDY}")
        file.truncate(len(first_line) + sound)  # a crash may have cut the last record short
        yield Journal(kept, keep), int(heading[1])


def _objection(records: list[Record], problem: Problem, max_evals: int) -> str:
    """Why the records cannot be taken for this run's. Finding out costs one simulation."""
    points = np.concatenate([record.points for record in records])
    if (evaluations := records[-1].first + len(records[-1].points)) > max_evals:
        return f"holds {evaluations:,} evaluations, which is more than max_evals"
    if not problem.admits(points):
        return "holds points that this problem's variables cannot take"
    worked = [
        (record, row) for record in records for row in np.isfinite(record.attempt[0].objective).nonzero()[0]
    ]
    if problem.noisy or not worked:
        return ""
    record, row = worked[-1]
    now, _ = problem.model.attempt(record.points[row : row + 1])
    before, after = (
        np.hstack([v.objective[i], v.ineq[i], v.eq[i]]) for v, i in ((record.attempt[0], row), (now, 0))
    )
    if before.shape == after.shape and np.allclose(before, after, rtol=1e-6, atol=1e-9, equal_nan=True):
        return ""
    return (
        "was made with another model, or this one is noisy: its last point now gives other values "
        f"(objective {after[0]:.8g}, and {before[0]:.8g} before)"
    )
