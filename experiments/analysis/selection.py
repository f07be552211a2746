"""Stored studies as input to a comparison, read as late as possible and cached within bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import pandas as pd

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.identity import identify
from eacop.result import Point
from eacop.storage import Workspace, results
from eacop.trace import Trace

# Runs come sorted by problem, so one problem's curves lie in a block or two.
_BLOCK = 150
_BLOCKS_KEPT = 48


@dataclass(frozen=True)
class StoredStudies:
    """Some studies as they stood at one moment. Equal sources hold equal results, so it is a cache key."""

    workspace: Workspace
    studies: tuple[str, ...]
    revisions: tuple[str, ...]

    @classmethod
    def of(cls, workspace: Workspace, names: Sequence[str]) -> "StoredStudies":
        studies = tuple(dict.fromkeys(names))
        return cls(workspace, studies, tuple(results.revision(workspace, name) for name in studies))

    @property
    def runs(self) -> pd.DataFrame:
        return _runs(self)

    @cached_property
    def traces(self) -> Mapping[int, Trace]:
        return _StoredTraces(self)

    def has_point(self, run_id: int) -> bool:
        return results.run_detail(self.workspace, run_id).x is not None

    def local_solutions(self, runs: pd.DataFrame) -> dict[int, tuple[Point, ...]]:
        return results.local_solutions(self.workspace, runs.run_id)


@dataclass(frozen=True)
class Rules:
    """What to compare, and how. Empty `cases` and `methods` mean all; no `budget` means each run's own."""

    cases: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    budget: int | None = None
    precision: float | None = None
    solved_tie: bool = False
    shared_only: bool = False


@dataclass(frozen=True)
class Selection:
    """Everything that a view, a report or an exported file is made from."""

    source: StoredStudies
    rules: Rules

    @cached_property
    def comparison(self) -> Comparison:
        return _comparison(self.source, self.rules)

    @property
    def traces(self) -> Mapping[int, Trace]:
        return self.source.traces

    @property
    def title(self) -> str:
        return " + ".join(self.source.studies)


class _StoredTraces(Mapping[int, Trace]):
    """Reads a block of curves when one of them is first wanted."""

    def __init__(self, source: StoredStudies) -> None:
        self._source = source
        self._positions = {run_id: at for at, run_id in enumerate(source.runs.run_id.tolist())}

    def __getitem__(self, run_id: int) -> Trace:
        return _block(self._source, self._positions[run_id] // _BLOCK)[run_id]

    def __iter__(self) -> Iterator[int]:
        return (run_id for run_id in self._positions if run_id in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@lru_cache(maxsize=3)
def _runs(source: StoredStudies) -> pd.DataFrame:
    return identify(results.runs_table(source.workspace, source.studies))


@lru_cache(maxsize=_BLOCKS_KEPT)
def _block(source: StoredStudies, number: int) -> dict[int, Trace]:
    return results.traces(source.workspace, source.runs.run_id.iloc[number * _BLOCK : (number + 1) * _BLOCK])


@lru_cache(maxsize=8)
def _comparison(source: StoredStudies, rules: Rules) -> Comparison:
    comparison = Comparison(source.runs, rules.precision, rules.solved_tie).select(rules.cases, rules.methods)
    if rules.shared_only:
        comparison = comparison.shared()
    return comparison if rules.budget is None else comparison.at_budget(rules.budget, source.traces)
