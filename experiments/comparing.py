"""`compare`: what the Compare page shows, from Python."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd
from plotly.graph_objects import Figure

from eacop import checks
from eacop.errors import InputError
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.identity import matching
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.significance import Friedman
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.exchange import csv_files, exporting
from eacop.experiments.report import contents, tables
from eacop.experiments.report.figures import all_problems, interactive, one_problem
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.figures.one_problem import Scale
from eacop.experiments.report.html_tables import TABLE_CSS, html_table, html_verdict
from eacop.storage import Workspace


def compare(
    *studies: str,
    problems: str | Sequence[str] = (),
    methods: str | Sequence[str] = (),
    budget: int | None = None,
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
        precision: Results closer than this tie. By default it is 1e-8, or less for a model's small values.
        solved_tie: Let all solved runs tie, however far past the target they got.
        shared_only: Leave out the problems that some method did not run.
        workspace: By default the one that the dashboard and the command line use.
    """
    if not studies or not all(isinstance(name, str) for name in studies):
        raise InputError('Give the name of each study as an argument of its own, as in compare("a", "b").')
    budget = None if budget is None else checks.whole_number("budget", budget, 1)
    precision = None if precision is None else checks.finite_number("precision", precision)
    rules = budget, precision, solved_tie, shared_only
    return StudyComparison(Selection.find(workspace or Workspace.open(), studies, problems, methods, *rules))


class StudyComparison:
    """The result of `compare`. Tables are pandas DataFrames, and each `plot_` method gives a Plotly figure.

    Where a method takes a `problem`, the default is one on which the methods rank much as they do overall.
    """

    def __init__(self, selection: Selection) -> None:
        self._selection, self._comparison = selection, selection.comparison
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

    def best_points(self) -> pd.DataFrame:
        """Each method's best final point on each problem, with one row per variable."""
        return csv_files.best_points(self._selection)

    def running_times(self, gap: float | None = None) -> pd.DataFrame:
        """The success rate and the expected running time for reaching a gap, or else for being solved."""
        return _public(targets.running_times(self._comparison.runs, self._selection.traces, gap))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the report under its title, published results included."""
        return {table.title: table.frame for table in contents.all_tables(self._selection)}

    def plot_convergence(self, problem: str | None = None, scale: Scale | None = None) -> Figure:
        """Each method's median best-so-far curve, with its quartiles, as a "gap" or as the "objective"."""
        case, traces = self._case(problem), self._selection.traces
        return _figure(one_problem.convergence_chart(self._comparison, case, traces, _scale(scale)))

    def plot_boxes(self, problem: str | None = None, scale: Scale | None = None) -> Figure:
        """Box plots of the final results."""
        return _figure(one_problem.box_chart(self._comparison, self._case(problem), _scale(scale)))

    def plot_local_solutions(self, problem: str | None = None) -> Figure:
        """A histogram of where the local searches ended, for the methods that keep that."""
        found = self._selection.local_solutions(case := self._case(problem))
        return _figure(one_problem.local_solutions_chart(self._comparison, case, found))

    def plot_ranks(self) -> Figure:
        """The mean ranks, with lines between the methods that the tests do not tell apart."""
        if self._comparison.ranks.shape[1] < 2 or self._comparison.ranks.empty:
            raise InputError("Ranks need two methods with results on the same problem.")
        return _figure(all_problems.rank_diagram(self._comparison))

    def plot_heat_map(self) -> Figure:
        """Each method's rank on each problem."""
        return _figure(all_problems.heat_map(self._comparison))

    def plot_runtime_distribution(self) -> Figure:
        """The share of targets reached within each number of evaluations."""
        return _figure(contents.runtime_chart(self._selection))

    def plot_sweep(self, solver: str, option: str) -> Figure:
        """The mean rank of a solver against an option that took several values."""
        if (solver, option) not in (swept := swept_options(self._comparison.runs)):
            raise InputError(f"{option!r} of {solver!r} was not varied. The sweeps here are {swept}.")
        return _figure(all_problems.sweep_chart(self._comparison, solver, option))

    def export(self, path: str | Path, format: str | None = None) -> None:
        """Write a file in one of the formats of `eacop export`, by default the one that its name ends in."""
        exporting.export(self._selection, Path(path).expanduser(), format)

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *self.notes, self.ranking.to_string(index=False)])

    def _repr_html_(self) -> str:
        comparison, table = self._comparison, tables.ranking_table(self._comparison)
        ranking = f"<style>{TABLE_CSS}</style>{html_table(table, one_problem.styles_of(comparison))}"
        return f"{html_verdict(comparison)}{ranking}<small>{escape(table.caption)}</small>"

    def _case(self, problem: str | None) -> str:
        cases = matching(self._comparison.runs, "case", problem or ())
        if len(cases) > 1 or self._comparison.runs.empty:
            raise InputError(f"A figure shows one problem, and {len(cases)} match. Name one of them.")
        return cases[0] if cases else self._comparison.representative_case


def _public(table: pd.DataFrame) -> pd.DataFrame:
    """A copy, since the tables are cached."""
    return table.rename(columns={"case": "problem"}).copy()


def _scale(scale: Scale | None) -> Scale | None:
    if scale not in (None, "gap", "objective"):
        raise InputError(f"scale is {scale!r}. Use 'gap' or 'objective'.")
    return scale


def _figure(chart: Chart) -> Figure:
    if not chart.marks:
        raise InputError(f"These runs hold nothing to draw for “{chart.title}”. {chart.remark}".strip())
    return interactive.standalone(chart)
