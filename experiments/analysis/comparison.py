"""A comparison of methods: its rankings and tests, and what they mean in words.

Every page, report and exported file is made from a `Comparison`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd

from eacop.errors import InputError, listing
from eacop.experiments.analysis import caveats, curves, ranking, significance, targets, trade_offs
from eacop.experiments.analysis.caveats import cases_where, tally
from eacop.experiments.analysis.curves import UNRECORDED, Clock, Traces
from eacop.experiments.analysis.grading import (
    NO_POINT_YET,
    PRECISION,
    WITH_RESULT,
    Patterns,
    grade,
    identify,
    matching,
    outcomes,
)
from eacop.experiments.analysis.significance import ALPHA, holm, threshold
from eacop.experiments.analysis.stored import STUDIES_KEPT, StoredStudies
from eacop.experiments.analysis.trade_offs import TradeOff
from eacop.experiments.formatting import count, p_value
from eacop.processes import warm
from eacop.result import Point
from eacop.storage import Workspace, results


@dataclass(frozen=True)
class Rules:
    """What to compare, and how to judge it.

    Attributes:
        cases: The labels of the problems. Naming none keeps all. Labels and gaps stay as they are.
        methods: The labels of the methods, likewise.
        shared_only: Rank only the problems that every method has runs on.
        budget: Judge the runs as if none had gone past so many evaluations.
        by_time: Count effort in seconds, and leave out the runs that did not record their times.
        seconds: With `by_time`, judge the runs as if none had gone past this time.
        precision: Results closer than this tie. By default it suits each problem: see `grade`.
        solved_tie: All solved runs on a problem tie, however far past the target they got.
    """

    cases: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    shared_only: bool = False
    budget: int | None = None
    by_time: bool = False
    seconds: float | None = None
    precision: float | None = None
    solved_tie: bool = False


DEFAULT_RULES = Rules()


class Comparison:
    """Runs that are judged by one set of rules. Each table is computed when it is first read.

    Args:
        source: Stored studies, or a table with one row per run as the workspace lists them, in any status.
        traces: The curves of a table's runs, by run id.

    Attributes:
        runs: The graded runs on the problems that are ranked.
        tested: The runs that the pairwise tests see. They include the problems that are not ranked for the
            sake of some method, which must not change the p of two others.
        all_methods: The methods before any is filtered out.
        untimed: The runs that a comparison by time leaves out.
        untimed_cases: The problems that it does not rank, because a method has no timed run there.
    """

    def __init__(
        self, source: StoredStudies | pd.DataFrame, rules: Rules = DEFAULT_RULES, traces: Traces | None = None
    ) -> None:
        self._source, self.rules = source, rules
        if isinstance(source, StoredStudies):
            runs, traces = source.runs, source.traces
        else:
            runs = identify(source)
        self.traces: Traces = {} if traces is None else traces
        self.all_methods: list[str] = list(runs.method.unique())
        if rules.cases:
            runs = runs[runs.case.isin(rules.cases)]
        if rules.methods:
            runs = runs[runs.method.isin(rules.methods)]
        runs = runs.assign(outcome=outcomes(runs))

        unshared: set[str] = set()
        if rules.shared_only:
            present = runs.groupby("case").method.nunique()
            unshared = set(present.index[present < runs.method.nunique()])
        self.untimed = runs.iloc[:0]
        self.untimed_cases: list[str] = []
        if rules.by_time:
            left_out = curves.untimed(runs, self.traces)
            uneven = curves.unevenly_timed(runs, left_out) - unshared
            self.untimed, runs = runs[left_out], runs[~left_out]
            self.untimed_cases = [case for case in runs.case.unique() if case in uneven]
        if limit := rules.seconds or rules.budget:
            runs = curves.rewound(runs, self.traces, self.clock, limit)

        self.tested = grade(runs, rules.precision, rules.solved_tie)
        unranked = unshared.union(self.untimed_cases)
        self.runs = self.tested[~self.tested.case.isin(unranked)] if unranked else self.tested
        self.cases: list[str] = list(self.runs.case.unique())
        self.methods: list[str] = list(self.runs.method.unique())

    @staticmethod
    def of(studies: StoredStudies, rules: Rules = DEFAULT_RULES) -> "Comparison":
        """The same object for as long as the studies do not change, so that nothing is computed twice."""
        return _cached(studies, rules)

    @classmethod
    def find(
        cls,
        workspace: Workspace,
        names: Sequence[str],
        problems: Patterns = (),
        methods: Patterns = (),
        **given: Any,
    ) -> "Comparison":
        """From the names and patterns that people type. `given` are the other fields of `Rules`."""
        studies = StoredStudies.of(workspace, names)
        rules = Rules(
            matching(studies.runs, "case", problems), matching(studies.runs, "method", methods), **given
        )
        if rules.seconds is None and not rules.by_time:
            return cls.of(studies, rules)
        if rules.budget is not None:
            raise InputError("A budget counts evaluations. To compare by time, give seconds in its place.")
        if rules.seconds is not None and not 0 < rules.seconds < math.inf:
            raise InputError(f"seconds is {rules.seconds:g}. Give a positive number, such as 2.5.")
        timed = cls.of(studies, replace(rules, by_time=True))
        if timed.runs.empty and len(timed.untimed):
            raise InputError(" ".join([*timed.notes, "Compare by evaluations, or run them again."]))
        return timed

    @property
    def studies(self) -> StoredStudies:
        assert isinstance(self._source, StoredStudies), "These runs are a table, and are not stored."
        return self._source

    @property
    def final(self) -> "Comparison":
        """The same stored runs as they ended."""
        return self.of(self.studies, replace(self.rules, budget=None, seconds=None)) if self.when else self

    @property
    def clock(self) -> Clock:
        return "seconds" if self.rules.by_time else "evaluations"

    @property
    def when(self) -> str:
        """As in " after 500 evaluations". Empty if the runs are judged as they ended."""
        if self.rules.seconds:
            return f" after {self.rules.seconds:g} s"
        return f" after {count(self.rules.budget, 'evaluation')}" if self.rules.budget else ""

    def runs_on(self, case: str) -> pd.DataFrame:
        return self.runs.iloc[self._rows_of_cases.get(case, [])]

    def best_run(self, case: str) -> int | None:
        """The id of the run with the best result on a problem, if any has one."""
        runs = self.runs_on(case)
        runs = runs[runs.outcome.isin(WITH_RESULT)]
        ordered = runs.sort_values(["level", "cost", "improved_later"])
        return int(ordered.run_id.iloc[0]) if len(ordered) else None

    def best_runs(self, cases: Iterable[str]) -> dict[str, int]:
        """The id of the best run on each of these problems, or else of its first."""
        return {
            case: self.best_run(case) or int(self.runs_on(case).run_id.iloc[0])
            for case in dict.fromkeys(cases)
        }

    def local_solutions(self, case: str) -> dict[int, tuple[Point, ...]]:
        """Not those of rewound runs, since they do not say when they were found."""
        runs = self.runs_on(case)
        return results.local_solutions(self.studies.workspace, runs.run_id[~runs.went_on])

    def running_times(self, gap: float | None = None) -> pd.DataFrame:
        return targets.running_times(self.runs, self.traces, gap, self.clock)

    def bbob_running_times(self, gap: float = targets.BBOB_TARGET) -> pd.DataFrame:
        """By function and dimension, with `ert_per_dimension`."""
        cases = self.bbob_runs[["case", "function", "dimension"]].drop_duplicates()
        times = targets.running_times(self.bbob_runs, self.traces, gap, self.clock)
        table = cases.merge(times, on="case").drop(columns="case")
        return table.assign(ert_per_dimension=table.ert / table.dimension)

    @cached_property
    def _rows_of_cases(self) -> dict[Any, Any]:
        return self.runs.groupby("case").indices

    @cached_property
    def bbob_runs(self) -> pd.DataFrame:
        return targets.bbob_runs(self.runs)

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

    def _tests(self, every_p: bool) -> pd.DataFrame:
        methods, exact = self.ranking.method.tolist(), self.rules.precision == 0
        return significance.problem_tests(self.tested, methods, exact, self.rules.solved_tie, every_p)

    @cached_property
    def problem_tests(self) -> pd.DataFrame:
        return self._tests(every_p=True)

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        return significance.pairwise(self.problem_tests, self.ranking.method.tolist())

    @cached_property
    def pair_tests(self) -> pd.DataFrame:
        """`pairwise` without the significant wins and losses, which take most of its time."""
        table = significance.pairwise(self._tests(every_p=False), self.ranking.method.tolist())
        return table.drop(columns=["significant_wins", "significant_losses"])

    @cached_property
    def groups(self) -> list[list[str]]:
        return significance.groups(self.pair_tests, self.ranking.dropna(subset="rank").method.tolist())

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
        early = runs.outcome.isin(WITH_RESULT) & (runs.seconds < (self.rules.seconds or 0))
        return runs[early & (runs.reason != "target")]

    @cached_property
    def unequal_budgets(self) -> list[str]:
        return ranking.unequal_budgets(self.runs)

    @cached_property
    def swept_models(self) -> list[TradeOff]:
        """The trade-offs as the runs give them, which needs no model."""
        return trade_offs.find(self.runs)

    @cached_property
    def trade_offs(self) -> list[TradeOff]:
        if not isinstance(self._source, StoredStudies):
            return self.swept_models
        with warm.sharing():
            return [trade_offs.examined(self.studies.workspace, each) for each in self.swept_models]

    @cached_property
    def only_trade_offs(self) -> bool:
        """Each study ran one method on swept constants alone, so there is nothing to rank or to test."""
        cases = {case for each in self.swept_models for case in each.points.case}
        alone = self.runs.groupby("study").method.nunique().max() == self.runs.solver.nunique() == 1
        return bool(alone) and cases == set(self.cases)

    @cached_property
    def verdict(self) -> str:
        """Who leads, and whether the evidence supports it. It is true of any runs, however few or tied."""
        runs = self.runs
        pending = int((runs.outcome == "pending").sum())
        if runs.empty and len(self.untimed):
            return "These runs cannot be compared by time."
        if not runs.counted.any():
            return "No run has finished yet." if pending else "There are no results to compare."
        progress = f"So far, with {len(runs) - pending:,} of {len(runs):,} runs done: " if pending else ""
        return progress + _statement(self)

    @cached_property
    def notes(self) -> list[str]:
        """Sentences on everything that limits the comparison, the weightiest first."""
        of_runs = [*_timing_notes(self), *caveats.failure_notes(self.runs), *caveats.warning_notes(self.runs)]
        if self.only_trade_offs:
            return of_runs
        return [
            *of_runs,
            *caveats.revision_notes(self.runs),
            *caveats.residual_notes(self.runs),
            *_budget_notes(self),
            *_absence_notes(self),
            *caveats.reference_notes(self.runs),
            *_pooling_notes(self),
        ]


_cached = lru_cache(maxsize=STUDIES_KEPT)(Comparison)


def _statement(comparison: Comparison) -> str:
    runs, ranks = comparison.runs, comparison.ranks
    if not runs.outcome.isin(WITH_RESULT).any():
        within = f" within {comparison.rules.seconds:g} s" if comparison.rules.seconds else ""
        return f"No run produced a result{within}, so there is nothing to rank."
    if comparison.only_trade_offs:
        several = len(found := comparison.trade_offs) > 1
        return " ".join(f"{each.model}: " * several + each.statement for each in found if each.statement)
    if ranks.empty:
        return "No problem has results from every method yet."
    where = _where(comparison) + comparison.when
    ranking = comparison.ranking.dropna(subset="rank")
    leaders = ranking.method[ranking["rank"] == 1].tolist()
    caveat = (
        "" if (runs.outcome == "feasible").any() else " No run is feasible: only violations are compared."
    )
    if len(ranking) == 1:
        return _alone(comparison, leaders[0], where)
    if len(comparison.unequal_budgets):
        caveat += " Budgets are unequal, so the comparison is not like for like."
    elif len(comparison.ended_early):
        caveat += " Some runs had ended before then."
    if comparison.not_run.any():
        caveat += " Not every method ran every problem."
    if (runs.groupby("method").revision.nunique() > 1).any():
        caveat += " Runs of different revisions of a method are pooled."
    if (ranks.nunique(axis=1) == 1).all():
        if (precision := comparison.rules.precision) is not None:
            where += f", at a precision of {precision:g}"
        return f"{listing(leaders)} tie {where}.{caveat}"
    if len(leaders) > 1:
        defeats = [f" But {name} is {defeat}." for name in leaders if (defeat := _defeat(comparison, name))]
        caveat = "".join([*defeats, caveat])
        if len(leaders) == len(ranking):
            return f"{listing(leaders)} have the same mean rank {where}, so none leads.{caveat}"
        return f"{listing(leaders)} share the lead {where}.{caveat}"
    mean_rank = f" with a mean rank of {ranking.mean_rank.iloc[0]:.2f}" if len(ranks) > 1 else ""
    evidence = _evidence(comparison, leaders[0], ranking.method.iloc[1:].tolist())
    return f"{leaders[0]} leads {where}{mean_rank}, {evidence}{caveat}"


def _where(comparison: Comparison) -> str:
    cases, families = comparison.ranks.index, comparison.family_ranks.index
    if len(families) == 1:
        return f"on {cases[0] if len(cases) == 1 else families[0]}"
    return f"across {len(families)} {'problems' if len(families) == len(cases) else 'functions'}"


def _alone(comparison: Comparison, method: str, where: str) -> str:
    cells = comparison.per_problem[comparison.per_problem.method == method]
    facts = [f"made {count(cells.runs.sum(), 'run')} {where}"]
    if cells.judged.sum():
        facts = [f"solved {cells.solved.sum():,} of {count(cells.judged.sum(), 'run')} {where}"]
    if cells.best.isna().all():
        facts.append("found no feasible point")
    elif len(cells) == 1:
        facts.append(f"reached {cells.best.iloc[0]:.8g}")
    return f"{method} {listing(facts)}. It is the only method with results, so there is nothing to compare."


def _evidence(comparison: Comparison, leader: str, runners_up: list[str]) -> str:
    pairwise = comparison.pair_tests
    tests = pairwise[pairwise.method == leader].set_index("rival")
    beaten = tests.index[tests.better == leader].tolist()
    unbeaten = [rival for rival in runners_up if rival not in beaten]
    if not unbeaten:
        others = runners_up[0] if len(runners_up) == 1 else "every other method"
        return f"and the evidence supports it: it is significantly better than {others} ({_at_most(tests)})."
    if defeat := _defeat(comparison, leader):
        return f"but it is {defeat}."
    if beaten:
        rest = listing(unbeaten, word="or")
        return f"and is significantly better than {listing(beaten)}, but not than {rest}."
    if tests.empty:
        return "but it shares no problem with the others, so nothing can be tested."
    if not (tests.wins > tests.losses).any():
        return f"but it is not ahead of {listing(tests.index)} on the problems that both ran."
    # A lead that failed its test differs from one that no outcome of so small a study could have proved.
    if tests.p_floor.min() * len(pairwise) < ALPHA:
        p = tests.p.iloc[0]
        bar = ""
        if p < ALPHA:
            bar = f", and among {len(pairwise):,} pairs it takes p < {threshold(pairwise):.2g}"
        return f"but its lead is not significant ({p_value(p)} against {tests.index[0]}{bar})."
    if tests.problems.max() == 1:
        return "but there are too few runs to tell that from chance."
    record = _significant_problems(comparison.problem_tests, leader, tests.index[0])
    return f"but there are too few problems to show a significant lead in general.{record}"


def _defeat(comparison: Comparison, method: str) -> str:
    """Which methods the tests find better than this one, or "". Ranks count wins; tests also weigh them."""
    pairs = comparison.pair_tests
    lost = pairs[((pairs.method == method) | (pairs.rival == method)) & ~pairs.better.isin(["", method])]
    if lost.empty:
        return ""
    return f"significantly worse than {listing(lost.better)} in a direct comparison ({_at_most(lost)})"


def _at_most(tests: pd.DataFrame) -> str:
    return p_value(tests.p.max()).replace("=", "=" if len(tests) == 1 else "≤")


def _significant_problems(problem_tests: pd.DataFrame, leader: str, rival: str) -> str:
    """Corrected over all problems and pairs, since equal methods differ on some problem by chance."""
    effects = problem_tests.effect[
        (holm(problem_tests.p) < ALPHA) & (problem_tests.method == leader) & (problem_tests.rival == rival)
    ]
    if effects.empty:
        return ""
    return (
        f" Against {rival} it is significantly better on {count((effects > 0.5).sum(), 'problem')}"
        f" and worse on {int((effects < 0.5).sum()) or 'none'}."
    )


def _timing_notes(comparison: Comparison) -> Iterator[str]:
    if len(comparison.untimed):
        yield (
            "Runs that were imported or stored without their times cannot be compared by time, "
            f"and are left out: {tally(comparison.untimed)}."
        )
    if comparison.untimed_cases:
        yield f"Left out too, since a method has no timed run there: {listing(comparison.untimed_cases)}."
    if not comparison.rules.by_time or comparison.runs.empty:
        return
    yield "Times depend on the machine and on its load. Compare only runs made under like conditions."
    if comparison.rules.seconds is None:
        yield "The ranking is of the final results, however long they took."
    elif len(comparison.ended_early):
        yield f"Ended before that time, and ranked by their final results: {tally(comparison.ended_early)}."


def _budget_notes(comparison: Comparison) -> Iterator[str]:
    runs = comparison.runs
    if comparison.unequal_budgets:
        yield (
            f"Budgets are unequal on {listing(comparison.unequal_budgets)}. "
            "Compare at a budget that every method had."
        )
    with_result = runs[runs.outcome.isin(WITH_RESULT)]
    # At a given time, being stopped by the clock is the rule, and `_timing_notes` names the exceptions.
    timed_out = (with_result.reason == "time") & (comparison.rules.seconds is None)
    short = with_result[timed_out | (with_result.status != "finished")]
    if len(short):
        yield f"Cut short by a time limit or by cancelling, and ranked as far as they got: {tally(short)}."
    if (runs.reason == "target").any():
        yield (
            "Some runs stopped on being solved, so on those problems all solved runs tie. "
            "Expected running times tell them apart."
        )


def _absence_notes(comparison: Comparison) -> Iterator[str]:
    runs, cells = comparison.runs, comparison.per_problem
    if (too_soon := runs.status == NO_POINT_YET).any():
        yield f"Runs that had no point yet at that time rank last: {tally(runs[too_soon])}."
    for outcome, sentence in (
        ("failed", "Failed runs rank last"),
        ("missing", "Missing runs rank last"),
        ("infeasible", "Infeasible runs rank behind all feasible ones"),
    ):
        if len(affected := runs[runs.counted & (runs.outcome == outcome) & ~too_soon]):
            yield f"{sentence}: {tally(affected)}."
    if (unrecorded := runs.status == UNRECORDED).any():
        yield f"Without a recorded value at this budget: {tally(runs[unrecorded])}."
    if dropped := ((runs.outcome == "missing") & ~runs.counted & ~unrecorded).sum():
        yield f"Left out, because no method has a result for those repeats: {count(dropped, 'run')}."
    if (absent := comparison.not_run).any():
        gaps = (f"{method} on {count(number, 'problem')}" for method, number in absent[absent > 0].items())
        yield f"Not run, so ranked last there and left out of the tests: {listing(gaps)}."
    uneven = cases_where(cells, cells.groupby("case").runs.transform("nunique") > 1)
    if uneven and not cells.pending.any():
        yield f"Methods have different numbers of runs on {listing(uneven)}. More runs favour the best value."


def _pooling_notes(comparison: Comparison) -> Iterator[str]:
    if len(comparison.methods) < 2:
        return
    families = len(comparison.family_ranks)
    if 1 < families < len(comparison.ranks):
        yield "The instances and sizes of a function count as one problem in the mean ranks and in the tests."
    elif families < len(comparison.ranks):
        yield "These problems are all one function, so the tests take them as its repeats."
    unranked = comparison.tested[~comparison.tested.case.isin(comparison.cases)]
    if (unranked.groupby("case").method.nunique() > 1).any():
        yield "The test of two methods still uses every problem that both ran."
