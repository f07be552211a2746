"""What a full account of a comparison holds, whatever file it goes into."""

from collections.abc import Sequence

import pandas as pd

from eacop.experiments.analysis import bbob, targets
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.analysis.table import Table
from eacop.experiments.paper.measures import beside_published
from eacop.experiments.report import protocol, tables
from eacop.experiments.report.figures import all_problems
from eacop.experiments.report.figures import bbob as bbob_charts
from eacop.experiments.report.figures.chart import USUAL_LOOK, Chart, Kind, Look
from eacop.experiments.report.figures.one_problem import box_chart, convergence_chart, local_solutions_chart


def sentences(selection: Selection) -> list[str]:
    """The verdict, then whatever qualifies it."""
    comparison = selection.comparison
    test = [tables.friedman_sentence(comparison)] if comparison.friedman else []
    return [comparison.verdict, *test, *comparison.notes, *protocol.tuning_notes(comparison.runs)]


def all_tables(selection: Selection) -> list[Table]:
    comparison = selection.comparison
    found = [tables.ranking_table(comparison), tables.pair_table(comparison)]
    found += [*beside_published(comparison.runs), tables.problem_table(comparison)]
    if len(judged := comparison.runs[comparison.runs.has_target & comparison.runs.counted]):
        times = targets.running_times(judged, selection.traces, clock=comparison.clock)
        found += [tables.success_table(times), tables.running_time_table(times, comparison.clock)]
    if len(runs := bbob.pooled(comparison.runs)):
        found.append(tables.bbob_table(_bbob_times(selection, runs), bbob.FINAL_TARGET, comparison.clock))
    found += protocol.protocol_tables(selection)
    return [table for table in found if len(table.frame)]


def overall_charts(selection: Selection) -> list[Chart]:
    comparison = selection.comparison
    charts = [all_problems.rank_diagram(comparison)] if comparison.friedman and len(comparison.ranks) else []
    charts.append(runtime_chart(selection))
    charts += [all_problems.sweep_chart(comparison, *swept) for swept in swept_options(comparison.runs)]
    if len(comparison.ranks):
        charts.append(all_problems.heat_map(comparison))
    return [chart for chart in charts if chart.marks]


def runtime_chart(selection: Selection, look: Look = USUAL_LOOK) -> Chart:
    comparison = selection.comparison
    shares = targets.runtime_distribution(
        comparison.runs, selection.traces, targets.GAP_LADDER, comparison.clock
    )
    return all_problems.runtime_chart(comparison, shares, look)


def charts_of_bbob(selection: Selection) -> list[Chart]:
    """The runtime distributions of each dimension, and each function's running time against the dimension."""
    comparison, charts = selection.comparison, []
    runs = bbob.pooled(comparison.runs)
    for _, own in runs.groupby("dimension"):
        charts += bbob_charts.distribution_charts(comparison, own, selection.traces)
    if functions := bbob.in_several_dimensions(runs):
        times = _bbob_times(selection, runs)
        charts += [bbob_charts.scaling_chart(comparison, times, f, bbob.FINAL_TARGET) for f in functions]
    return [chart for chart in charts if chart.marks]


def all_charts(selection: Selection) -> list[Chart]:
    own = (chart for case in selection.comparison.cases for chart in problem_charts(selection, case))
    return [*overall_charts(selection), *charts_of_bbob(selection), *own]


def problem_charts(selection: Selection, case: str) -> list[Chart]:
    comparison = selection.comparison
    charts = [
        convergence_chart(comparison, case, selection.traces),
        box_chart(comparison, case),
        local_solutions_chart(comparison, case, selection.local_solutions(case)),
    ]
    return [chart for chart in charts if chart.marks]


def image(chart: Chart, kind: Kind) -> bytes:
    from eacop.experiments.report.figures import printed  # here, since Matplotlib takes a second to import

    return printed.image(chart, kind)


def pdf_pages(charts: Sequence[Chart]) -> bytes:
    from eacop.experiments.report.figures import printed

    return printed.pages(charts)


def _bbob_times(selection: Selection, runs: pd.DataFrame) -> pd.DataFrame:
    return bbob.running_times(runs, selection.traces, bbob.FINAL_TARGET, selection.comparison.clock)
