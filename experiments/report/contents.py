"""What a full account of a comparison holds, whatever file it goes into."""

from typing import Literal

from eacop.experiments.analysis import targets
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.analysis.table import Table
from eacop.experiments.paper.measures import beside_published
from eacop.experiments.report import tables
from eacop.experiments.report.figures import all_problems
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.figures.one_problem import box_chart, convergence_chart, local_solutions_chart


def sentences(selection: Selection) -> list[str]:
    """The verdict, then whatever qualifies it."""
    comparison = selection.comparison
    test = [tables.friedman_sentence(comparison.friedman)] if comparison.friedman else []
    return [comparison.verdict, *test, *comparison.notes]


def all_tables(selection: Selection) -> list[Table]:
    comparison = selection.comparison
    found = [tables.ranking_table(comparison), tables.pair_table(comparison)]
    found += [*beside_published(comparison.runs), tables.problem_table(comparison)]
    if len(judged := comparison.runs[comparison.runs.has_target & comparison.runs.counted]):
        times = targets.running_times(judged, selection.traces)
        found += [tables.success_table(times), tables.running_time_table(times)]
    return [table for table in found if len(table.frame)]


def overall_charts(selection: Selection) -> list[Chart]:
    comparison = selection.comparison
    charts = [all_problems.rank_diagram(comparison)] if comparison.friedman and len(comparison.ranks) else []
    charts.append(runtime_chart(selection))
    charts += [all_problems.sweep_chart(comparison, *swept) for swept in swept_options(comparison.runs)]
    if len(comparison.ranks):
        charts.append(all_problems.heat_map(comparison))
    return [chart for chart in charts if chart.marks]


def runtime_chart(selection: Selection) -> Chart:
    distribution = targets.runtime_distribution(
        selection.comparison.runs, selection.traces, targets.GAP_LADDER
    )
    return all_problems.runtime_chart(selection.comparison, distribution)


def problem_charts(selection: Selection, case: str) -> list[Chart]:
    comparison = selection.comparison
    charts = [
        convergence_chart(comparison, case, selection.traces),
        box_chart(comparison, case),
        local_solutions_chart(comparison, case, selection.local_solutions(case)),
    ]
    return [chart for chart in charts if chart.marks]


def image(chart: Chart, kind: Literal["svg", "png"]) -> bytes:
    from eacop.experiments.report.figures import printed  # here, since Matplotlib takes a second to import

    return printed.image(chart, kind)
