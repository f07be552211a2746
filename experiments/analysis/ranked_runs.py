"""Graded runs, and the rankings and tests that follow from them."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Self

import pandas as pd

from eacop.experiments.analysis import curves, ranking, significance, timing
from eacop.experiments.analysis.grading import PRECISION, grade
from eacop.experiments.analysis.identity import WITH_RESULT, identify
from eacop.experiments.formatting import count


class RankedRuns:
    """The runs of one or more studies, judged by one set of rules. Each table is computed when first read.

    Args:
        runs: One row per run, as the workspace lists them, in any status.
        precision: Results closer than this tie. By default it suits each problem: see `grade`.
        solved_tie: All solved runs on a problem tie, however far past the target they got.
        unranked: Problems that only the pairwise tests see. They are left out for the sake of some method,
            which must not change the p of two others.
    """

    def __init__(
        self,
        runs: pd.DataFrame,
        precision: float | None = None,
        solved_tie: bool = False,
        unranked: Collection[str] = (),
    ) -> None:
        self.precision, self.solved_tie, self._unranked = precision, solved_tie, set(unranked)
        self.tested = grade(runs if "case" in runs else identify(runs), precision, solved_tie)
        self.runs = self.tested[~self.tested.case.isin(unranked)] if unranked else self.tested
        self.cases: list[str] = list(self.runs.case.unique())
        self.methods: list[str] = list(self.runs.method.unique())
        self.all_methods = self.methods
        self.budget: int | None = None
        self.seconds: float | None = None
        self.clock: curves.Clock = "evaluations"
        # What a comparison by time leaves out: runs without times, and problems that this leaves uneven.
        self.untimed = self.runs.iloc[:0]
        self.untimed_cases: list[str] = []

    def select(self, cases: Collection[str] = (), methods: Collection[str] = ()) -> Self:
        """Keep some problems and methods; naming none keeps all. Labels and gaps stay as they are."""
        if not cases and not methods:
            return self
        runs = self.tested[self.tested.case.isin(cases)] if cases else self.tested
        return self._derived(runs[runs.method.isin(methods)] if methods else runs)

    def shared(self) -> Self:
        """Rank only the problems that every method has runs on."""
        methods = self.runs.groupby("case").method.nunique()
        return self._derived(self.tested, methods.index[methods < len(self.methods)])

    def at_budget(self, budget: int, traces: curves.Traces) -> Self:
        """The comparison as if no run had gone past `budget` evaluations."""
        rewound = self._derived(curves.at_budget(self.tested, traces, budget))
        rewound.budget = budget
        return rewound

    def by_time(self, seconds: float | None, traces: curves.Traces) -> Self:
        """The comparison of the runs that recorded their times, as if none had gone past `seconds`."""
        left_out = timing.untimed(self.tested, traces)
        runs, uneven = self.tested[~left_out], timing.unevenly_timed(self.tested, left_out)
        timed = self._derived(runs if seconds is None else timing.at_time(runs, traces, seconds), uneven)
        timed.clock, timed.seconds, timed.untimed = "seconds", seconds, self.tested[left_out]
        timed.untimed_cases = [case for case in runs.case.unique() if case in uneven - self._unranked]
        return timed

    def _derived(self, runs: pd.DataFrame, unranked: Iterable[str] = ()) -> Self:
        derived = type(self)(runs, self.precision, self.solved_tie, self._unranked.union(unranked))
        for name in ("all_methods", "budget", "seconds", "clock", "untimed", "untimed_cases"):
            setattr(derived, name, getattr(self, name))
        return derived

    @property
    def when(self) -> str:
        """As in " after 500 evaluations". Empty if the runs are judged as they ended."""
        if self.seconds:
            return f" after {self.seconds:g} s"
        return f" after {count(self.budget, 'evaluation')}" if self.budget else ""

    def runs_on(self, case: str) -> pd.DataFrame:
        return self.runs[self.runs.case == case]

    def best_run(self, case: str) -> int | None:
        """The id of the run with the best result on a problem, if any has one."""
        runs = self.runs_on(case)
        runs = runs[runs.outcome.isin(WITH_RESULT)]
        ordered = runs.sort_values(["level", "cost", "improved_later"])
        return int(ordered.run_id.iloc[0]) if len(ordered) else None

    @cached_property
    def representative_case(self) -> str:
        """The problem to show first: the earliest of those whose ranks are closest to the overall ones."""
        if self.ranks.empty:
            return self.cases[0]
        return (self.ranks - self.ranks.mean().rank()).pow(2).sum(axis=1).idxmin()

    @cached_property
    def ranks(self) -> pd.DataFrame:
        return ranking.problem_ranks(self.runs)

    @cached_property
    def family_ranks(self) -> pd.DataFrame:
        return ranking.family_ranks(self.ranks, self.runs)

    @cached_property
    def per_problem(self) -> pd.DataFrame:
        return ranking.per_problem(self.runs, self.ranks)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return ranking.overall(self.per_problem, self.ranks, self.family_ranks.mean())

    @cached_property
    def not_run(self) -> pd.Series:
        """For each ranked method, on how many of the ranked problems it has no runs."""
        cells = self.per_problem
        present = cells.method[cells["rank"].notna()].value_counts()
        return len(self.ranks) - present.reindex(self.ranks.columns, fill_value=0)

    @cached_property
    def problem_tests(self) -> pd.DataFrame:
        methods = self.ranking.method.tolist()
        return significance.problem_tests(self.tested, methods, self.precision == 0, self.solved_tie)

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        return significance.pairwise(self.problem_tests, self.ranking.method.tolist())

    @cached_property
    def groups(self) -> list[list[str]]:
        return significance.groups(self.pairwise, self.ranking.dropna(subset="rank").method.tolist())

    @cached_property
    def least_gap(self) -> float:
        """A positive gap below which nothing is told apart, for the foot of a logarithmic scale."""
        return float(min(self.runs.precision[self.runs.precision > 0], default=PRECISION))

    @cached_property
    def friedman(self) -> significance.Friedman | None:
        return significance.friedman(self.runs)

    @cached_property
    def ended_early(self) -> pd.DataFrame:
        """The runs that ended before the time at which they are compared, and not for being solved."""
        runs = self.runs
        early = runs.outcome.isin(WITH_RESULT) & (runs.seconds < (self.seconds or 0))
        return runs[early & (runs.reason != "target")]

    @cached_property
    def unequal_budgets(self) -> list[str]:
        return ranking.unequal_budgets(self.runs)
