"""Stored studies as input to a comparison, read as late as possible and cached within bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import pandas as pd

from eacop.evaluation.history import unpacked_table
from eacop.evaluation_table import EvaluationTable
from eacop.experiments.analysis.grading import identify
from eacop.experiments.study.stored import source_of
from eacop.problems import models
from eacop.problems.models import Solution
from eacop.result import Trace
from eacop.storage import Workspace, results
from eacop.storage.database import queue
from eacop.storage.database.values import RunDetail

# Runs come sorted by problem, so one problem's curves lie in a block or two.
_BLOCK = 150
_BLOCKS_KEPT = 48
_SOLUTIONS_KEPT = 80
# A page of the list of studies, and a few more.
STUDIES_KEPT = 14


@dataclass(frozen=True)
class StoredStudies:
    """Some studies as they stood at one moment. Equal values hold equal results, so it is a cache key."""

    workspace: Workspace
    names: tuple[str, ...]
    revisions: tuple[str, ...]

    @classmethod
    def of(cls, workspace: Workspace, names: Sequence[str]) -> "StoredStudies":
        names = tuple(dict.fromkeys(names))
        return cls(workspace, names, tuple(results.revision(workspace, name) for name in names))

    @cached_property
    def runs(self) -> pd.DataFrame:
        return _runs(self)

    @cached_property
    def traces(self) -> Mapping[int, Trace]:
        return _StoredTraces(self)

    @property
    def title(self) -> str:
        return " + ".join(self.names)


class _StoredTraces(Mapping[int, Trace]):
    """Reads a block of curves when one of them is first wanted."""

    def __init__(self, studies: StoredStudies) -> None:
        self._studies = studies
        self._positions = {run_id: at for at, run_id in enumerate(studies.runs.run_id.tolist())}

    def __getitem__(self, run_id: int) -> Trace:
        return _block(self._studies, self._positions[run_id] // _BLOCK)[run_id]

    def __iter__(self) -> Iterator[int]:
        return (run_id for run_id in self._positions if run_id in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@lru_cache(maxsize=STUDIES_KEPT)
def _runs(studies: StoredStudies) -> pd.DataFrame:
    return identify(results.runs_table(studies.workspace, studies.names))


@lru_cache(maxsize=_BLOCKS_KEPT)
def _block(studies: StoredStudies, number: int) -> dict[int, Trace]:
    return results.traces(studies.workspace, studies.runs.run_id.iloc[number * _BLOCK :][:_BLOCK])


def solution_of(workspace: Workspace, run: RunDetail) -> Solution:
    """The solution at a run's best point. It takes some simulations, so the last few are kept."""
    assert run.x is not None
    return _solved(workspace, run.run_id, run.study_uid, tuple(run.x))


@lru_cache(maxsize=_SOLUTIONS_KEPT)
def _solved(workspace: Workspace, run_id: int, study: str, x: tuple[float, ...]) -> Solution:
    """`study` is here only to key the cache."""
    return models.solution(source_of(workspace, run_id), x)


def evaluations_of(workspace: Workspace, run_id: int) -> EvaluationTable | None:
    """Those that a run has made so far, if they are kept."""
    with workspace.reading() as db:
        kept = queue.journal(db, run_id)
    return _unpacked(kept)


# Keyed by the journal itself, so that a page's next visit finds the table with all that it has worked out.
_unpacked = lru_cache(maxsize=4)(unpacked_table)
