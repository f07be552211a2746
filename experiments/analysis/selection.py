"""Stored studies as input to a comparison, read as late as possible and cached within bounds."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd

from eacop.errors import InputError
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.identity import Patterns, identify, matching
from eacop.result import Point
from eacop.storage import Workspace, results
from eacop.trace import Trace

# Runs come sorted by problem, so one problem's curves lie in a block or two.
_BLOCK = 150
_BLOCKS_KEPT = 48
# A page of the list of studies, and a few more.
SELECTIONS_KEPT = 14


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


@dataclass(frozen=True)
class Selection:
    """What to compare, and by which rules. Every view, report and exported file is made from one.

    Empty `cases` and `methods` mean all of them, and no `budget` means each run's own.
    With `by_time`, effort is counted in seconds, and `seconds` stands in for `budget`.
    """

    studies: StoredStudies
    cases: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    budget: int | None = None
    precision: float | None = None
    solved_tie: bool = False
    shared_only: bool = False
    seconds: float | None = None
    by_time: bool = False

    @classmethod
    def find(
        cls, workspace: Workspace, names: Sequence[str], problems: Patterns, methods: Patterns, *rules: Any
    ) -> "Selection":
        """From the names and patterns that people type. `rules` are the fields from `budget` on."""
        studies = StoredStudies.of(workspace, names)
        cases, chosen = matching(studies.runs, "case", problems), matching(studies.runs, "method", methods)
        found = cls(studies, cases, chosen, *rules)
        if found.seconds is None and not found.by_time:
            return found
        if found.budget is not None:
            raise InputError("A budget counts evaluations. To compare by time, give seconds in its place.")
        if found.seconds is not None and not 0 < found.seconds < math.inf:
            raise InputError(f"seconds is {found.seconds:g}. Give a positive number, such as 2.5.")
        found = replace(found, by_time=True)
        if found.comparison.runs.empty and len(found.comparison.untimed):
            raise InputError(
                " ".join([*found.comparison.notes, "Compare by evaluations, or run them again."])
            )
        return found

    @property
    def final(self) -> "Selection":
        """The same runs as they ended."""
        return replace(self, budget=None, seconds=None)

    @cached_property
    def comparison(self) -> Comparison:
        return _comparison(self)

    @cached_property
    def traces(self) -> Mapping[int, Trace]:
        return _StoredTraces(self.studies)

    @property
    def title(self) -> str:
        return " + ".join(self.studies.names)

    def best_runs(self, cases: Iterable[str]) -> dict[str, int]:
        """The id of the best run on each of these problems, or else of its first."""
        comparison = self.comparison
        return {
            case: comparison.best_run(case) or int(comparison.runs_on(case).run_id.iloc[0])
            for case in dict.fromkeys(cases)
        }

    def local_solutions(self, case: str) -> dict[int, tuple[Point, ...]]:
        """Not those of rewound runs, since they do not say when they were found."""
        runs = self.comparison.runs_on(case)
        return results.local_solutions(self.studies.workspace, runs.run_id[~runs.went_on])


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


@lru_cache(maxsize=SELECTIONS_KEPT)
def _runs(studies: StoredStudies) -> pd.DataFrame:
    return identify(results.runs_table(studies.workspace, studies.names))


@lru_cache(maxsize=_BLOCKS_KEPT)
def _block(studies: StoredStudies, number: int) -> dict[int, Trace]:
    return results.traces(studies.workspace, studies.runs.run_id.iloc[number * _BLOCK :][:_BLOCK])


@lru_cache(maxsize=SELECTIONS_KEPT)
def _comparison(chosen: Selection) -> Comparison:
    comparison = Comparison(chosen.studies.runs, chosen.precision, chosen.solved_tie)
    comparison = comparison.select(chosen.cases, chosen.methods)
    if chosen.shared_only:
        comparison = comparison.shared()
    if chosen.by_time:
        return comparison.by_time(chosen.seconds, chosen.traces)
    return comparison if chosen.budget is None else comparison.at_budget(chosen.budget, chosen.traces)
