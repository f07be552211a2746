"""`compare`: what the Compare page shows, from Python.

`StudyComparison` computes nothing. It gives the manual's names to a `Comparison` and to the reports on it.
"""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from eacop import checks
from eacop.charts import interactive
from eacop.charts.chart import Chart, ChartOptions
from eacop.errors import InputError, listing
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.grading import matching
from eacop.experiments.analysis.significance import Friedman
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.analysis.trade_offs import TradeOff
from eacop.experiments.exchange import csv_files, exporting
from eacop.experiments.formatting import count
from eacop.experiments.report import comparison_sections
from eacop.experiments.report.figures import comparison as charts
from eacop.experiments.report.figures.comparison import Scale
from eacop.experiments.report.html import TABLE_CSS, html_table, html_verdict
from eacop.experiments.report.trade_offs import trade_off_chart
from eacop.storage import Workspace


def compare(
    *studies: str,
    problems: str | Sequence[str] = (),
    methods: str | Sequence[str] = (),
    budget: int | None = None,
    seconds: float | None = None,
    by_time: bool = False,
    precision: float | None = None,
    solved_tie: bool = False,
    shared_only: bool = False,
    workspace: Workspace | None = None,
) -> "StudyComparison":
    """Compare the methods of one or more studies, as their runs stand now.

    Args:
        *studies: The names of the studies.
        problems: Only these problems, given by ids, names or patterns such as "lm/0*".
        methods: Only these methods, likewise.
        budget: Judge each run as it stood after this many evaluations.
        seconds: Judge each run as it stood after this much time instead. It implies `by_time`.
        by_time: Count effort in seconds, in curves and running times. Runs without times are left out.
        precision: Results closer than this tie. By default it is 1e-8, or less for a model's small values.
        solved_tie: Let all solved runs tie, however far past the target they got.
        shared_only: Leave out the problems that some method did not run.
        workspace: By default the one that the dashboard and the command line use.
    """
    if not studies or not all(isinstance(name, str) for name in studies):
        raise InputError('Give the name of each study as an argument of its own, as in compare("a", "b").')
    budget = None if budget is None else checks.whole_number("budget", budget, 1)
    precision = None if precision is None else checks.finite_number("precision", precision)
    seconds = None if seconds is None else checks.finite_number("seconds", seconds)
    comparison = Comparison.find(
        workspace or Workspace.open(),
        studies,
        problems,
        methods,
        budget=budget,
        seconds=seconds,
        by_time=by_time,
        precision=precision,
        solved_tie=solved_tie,
        shared_only=shared_only,
    )
    return StudyComparison(comparison)


class StudyComparison:
    """The result of `compare`. Tables are pandas DataFrames, and each `plot_` method gives a Plotly figure.

    Where a method takes a `problem`, the default is one on which the methods rank much as they do overall.
    `log_x` and `log_y` choose between log and linear axes. Without `log_y`, the values decide.
    """

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self.verdict: str = self._comparison.verdict
        self.notes: list[str] = list(self._comparison.notes)

    @property
    def ranking(self) -> pd.DataFrame:
        """One row per method, best first."""
        return _public(self._comparison.ranking)

    @property
    def pairwise(self) -> pd.DataFrame:
        """One row per pair of methods, with the test between them across the problems."""
        return _public(self._comparison.pairwise)

    @property
    def friedman(self) -> Friedman | None:
        """Whether the methods differ at all. It takes three methods that share two problems."""
        return self._comparison.friedman

    @property
    def per_problem(self) -> pd.DataFrame:
        """One row per problem and method."""
        return _public(self._comparison.per_problem)

    @property
    def runs(self) -> pd.DataFrame:
        """One row per run, with the columns of the CSV export."""
        return csv_files.run_records(self._comparison.runs).reset_index(drop=True)

    @property
    def trade_off(self) -> pd.DataFrame:
        """One row per setting of a model's swept constants: its `optimum`, interval, `note` and `run_id`."""
        return self._trade_off().frame

    def best_points(self) -> pd.DataFrame:
        """Each method's best point on each problem, with one row per variable.

        At a smaller budget or time, a point that was bettered later is not stored, and so is left out.
        """
        return csv_files.best_points(self._comparison)

    def evaluations(self) -> pd.DataFrame:
        """Every evaluation of the costly runs, with the columns of a `Result`'s after those of its run."""
        return csv_files.evaluations(self._comparison)

    def running_times(self, gap: float | None = None) -> pd.DataFrame:
        """The success rate and the expected running time for reaching a gap, or else for being solved."""
        return _public(self._comparison.running_times(gap))

    def bbob_running_times(self, gap: float = targets.BBOB_TARGET) -> pd.DataFrame:
        """The same for each BBOB function and dimension, with the instances pooled."""
        self._require_bbob()
        return self._comparison.bbob_running_times(checks.finite_number("gap", gap))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the report under its title, published results included."""
        sections = comparison_sections.report(self._comparison).walk()
        return {table.title: table.frame for section in sections for table in section.all_tables}

    def plot_convergence(
        self,
        problem: str | None = None,
        scale: Scale | None = None,
        *,
        bands: bool = True,
        log_x: bool = True,
        log_y: bool | None = None,
    ) -> Figure:
        """Each method's median best-so-far curve, with its quartiles, as a "gap" or as the "objective"."""
        case, traces, options = (
            self._case(problem),
            self._comparison.traces,
            ChartOptions(bands, log_x, log_y),
        )
        return _figure(charts.convergence_chart(self._comparison, case, traces, _scale(scale), options))

    def plot_boxes(
        self, problem: str | None = None, scale: Scale | None = None, *, log_y: bool | None = None
    ) -> Figure:
        """Box plots of the final results."""
        case, options = self._case(problem), ChartOptions(log_y=log_y)
        return _figure(charts.box_chart(self._comparison, case, _scale(scale), options))

    def plot_local_solutions(self, problem: str | None = None) -> Figure:
        """A histogram of where the local searches ended, for the methods that keep that."""
        return _figure(charts.local_solutions_chart(self._comparison, self._case(problem)))

    def plot_ranks(self) -> Figure:
        """The mean ranks, with lines between the methods that the tests do not tell apart."""
        if self._comparison.ranks.shape[1] < 2 or self._comparison.ranks.empty:
            raise InputError("Ranks need two methods with results on the same problem.")
        return _figure(charts.rank_diagram(self._comparison))

    def plot_heat_map(self) -> Figure:
        """Each method's rank on each problem."""
        return _figure(charts.heat_map(self._comparison))

    def plot_runtime_distribution(self, *, log_x: bool = True) -> Figure:
        """The share of targets reached within each number of evaluations or seconds."""
        return _figure(charts.runtime_chart(self._comparison, ChartOptions(log_x=log_x)))

    def plot_bbob_distribution(self, dimension: int | None = None, group: str = "") -> Figure:
        """The same on BBOB in one dimension, with the effort divided by it: overall, or for one group."""
        self._require_bbob()
        runs = self._comparison.bbob_runs
        runs = runs[runs.dimension == _one_of("dimension", dimension, runs.dimension)]
        group = group and _one_of("group", group, runs.group)
        return _figure(charts.bbob_distribution_chart(self._comparison, runs, group))

    def plot_bbob_scaling(self, function: int | None = None, gap: float = targets.BBOB_TARGET) -> Figure:
        """A BBOB function's expected running time, divided by the dimension, against the dimension."""
        times = self.bbob_running_times(gap)
        function = _one_of("function", function, times.function)
        return _figure(charts.bbob_scaling_chart(self._comparison, times, function, gap))

    def plot_sweep(self, solver: str, option: str) -> Figure:
        """The mean rank of a solver against an option that took several values."""
        if (solver, option) not in (swept := swept_options(self._comparison.runs)):
            raise InputError(f"{option!r} of {solver!r} was not varied. The sweeps here are {swept}.")
        return _figure(charts.sweep_chart(self._comparison, solver, option))

    def plot_trade_off(self) -> Figure:
        """The optimum against a model's first swept constant, with a line for each value of any others."""
        return _figure(trade_off_chart(self._trade_off()))

    def export(self, path: str | Path, format: str | None = None, *, force: bool = False) -> None:
        """Write a file in one of the formats of `eacop export`, by default the one that its name ends in.

        Without `force`, only an unchanged export is replaced.
        """
        exporting.export(self._comparison, Path(path).expanduser(), format, force)

    def __repr__(self) -> str:
        only = self._comparison.only_trade_offs
        frames = [each.frame for each in self._comparison.trade_offs] if only else [self.ranking]
        return "\n".join([self.verdict, *self.notes, *(each.to_string(index=False) for each in frames)])

    def _repr_html_(self) -> str:
        verdict = html_verdict(comparison_sections.summary(self._comparison))
        shown = comparison_sections.overview(self._comparison).tables
        parts = (f"{html_table(table)}<small>{escape(table.caption)}</small>" for table in shown)
        return f"{verdict}<style>{TABLE_CSS}</style>{''.join(parts)}"

    def _trade_off(self) -> TradeOff:
        if len(found := self._comparison.trade_offs) != 1:
            remedy = "Choose one with problems=." if found else "Run one as 'model.toml:V_max=2 3 4'."
            raise InputError(f"These runs sweep the constants of {count(len(found), 'model')}. {remedy}")
        return found[0]

    def _require_bbob(self) -> None:
        if self._comparison.bbob_runs.empty:
            raise InputError("These results hold no run on a BBOB problem, such as bbob/f01-i01-d10.")

    def _case(self, problem: str | None) -> str:
        cases = matching(self._comparison.runs, "case", problem or ())
        if len(cases) > 1 or self._comparison.runs.empty:
            raise InputError(f"A figure shows one problem, and {len(cases)} match. Name one of them.")
        return cases[0] if cases else self._comparison.representative_case


def _public(table: pd.DataFrame) -> pd.DataFrame:
    """A copy, since the tables are cached."""
    return table.rename(columns={"case": "problem"}).copy()


def _one_of(name: str, given: Any, column: pd.Series) -> Any:
    """The value that is meant, which need not be given if there is only one."""
    values = column.unique().tolist()
    for value in values:
        if str(value).casefold() == str(given).casefold() or (given is None and len(values) == 1):
            return value
    raise InputError(f"{name} is {given!r}. Choose {listing(map(repr, values), most=24, word='or')}.")


def _scale(scale: Scale | None) -> Scale | None:
    if scale not in (None, "gap", "objective"):
        raise InputError(f"scale is {scale!r}. Use 'gap' or 'objective'.")
    return scale


def _figure(chart: Chart) -> Figure:
    if not chart.marks:
        raise InputError(f"These runs hold nothing to draw for “{chart.title}”. {chart.remark}".strip())
    return interactive.standalone(chart)
