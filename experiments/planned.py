"""`solution_report`: what the Solutions page shows of a recipe or a designed experiment, from Python."""

from collections.abc import Mapping
from pathlib import Path

from plotly.graph_objects import Figure

from eacop.charts.panels import panels_figure
from eacop.errors import InputError, listing
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.stored import evaluations_of, solution_of
from eacop.experiments.exchange.exporting import export_planned
from eacop.experiments.report import solutions
from eacop.problems.references import swept
from eacop.result import Evaluated
from eacop.storage import Workspace, results


def solution_report(
    study: str, values: Mapping[str, float] | None = None, *, workspace: Workspace | None = None
) -> "SolutionReport":
    """The best recipe, or the next experiment, that a stored study found.

    Args:
        values: Which point of a sweep, as in {"Y_min": 0.3}. By default the first.
        workspace: By default the one that the dashboard and the command line use.
    """
    comparison = Comparison.find(workspace or Workspace.open(), [study])
    runs = comparison.runs[comparison.runs.objective.notna()].drop_duplicates("case")
    cases = runs.case[[(values or {}).items() <= swept(ref)[1].items() for ref in runs.problem]]
    if cases.empty:
        others = f" for {dict(values)}, only for {listing(runs.case, 10)}" if values and len(runs) else ""
        raise InputError(f"{study!r} has no result{others}.")
    return SolutionReport(comparison, comparison.best_runs(cases)[cases.iloc[0]])


class SolutionReport(Evaluated):
    """The result of `solution_report`. Its attributes are those of a `Result`."""

    def __init__(self, comparison: Comparison, run_id: int) -> None:
        self._comparison, workspace = comparison, comparison.studies.workspace
        run = results.run_detail(workspace, run_id)
        self._solution = solution = solution_of(workspace, run)
        self._sentences = [s for section in solutions.answer(workspace, run) for s in section.all_sentences]
        self.x, self.fun, self.feasible = run.x, solution.objective, solution.feasible
        self._table = evaluations_of(workspace, run_id)
        self.interval = solution.findings.interval
        self.tables = solution.findings.frames()

    def plot(self) -> Figure:
        """The inputs, and the states with their bands."""
        return panels_figure(self._solution.panels)

    def export(self, path: str | Path, *, force: bool = False) -> None:
        """Write the report of the whole study as .html or .xlsx, or its set points or sheet as .csv.

        Without `force`, only an unchanged export is replaced.
        """
        export_planned(solutions.planned_report(self._comparison), Path(path).expanduser(), force)

    def __repr__(self) -> str:
        return "\n".join(self._sentences)
