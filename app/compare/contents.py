"""What a full account of a comparison holds, whatever file it goes into."""

from eacop.app.compare.source import Scene
from eacop.app.figures import standings
from eacop.app.figures.chart import Chart
from eacop.app.figures.comparison import box_chart, convergence_chart, local_solutions_chart
from eacop.experiments.analysis import summaries, targets
from eacop.experiments.analysis.protocols import beside_published
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.analysis.table import Table


def sentences(scene: Scene) -> list[str]:
    """The verdict, then whatever qualifies it."""
    comparison = scene.comparison
    test = [summaries.friedman_sentence(comparison.friedman)] if comparison.friedman else []
    return [comparison.verdict, *test, *comparison.notes]


def tables(scene: Scene) -> list[Table]:
    comparison = scene.comparison
    found = [summaries.ranking_table(comparison), summaries.pair_table(comparison)]
    found += [*beside_published(comparison.runs), summaries.problem_table(comparison)]
    if len(judged := comparison.runs[comparison.runs.has_target & comparison.runs.counted]):
        times = targets.running_times(judged, scene.traces)
        found += [summaries.success_table(times), summaries.running_time_table(times)]
    return [table for table in found if len(table.frame)]


def overall_charts(scene: Scene) -> list[Chart]:
    comparison = scene.comparison
    charts = [standings.rank_diagram(comparison)] if comparison.friedman and len(comparison.ranks) else []
    distribution = targets.runtime_distribution(comparison.runs, scene.traces, targets.GAP_LADDER)
    charts.append(standings.runtime_chart(comparison, distribution))
    charts += [standings.sweep_chart(comparison, *swept) for swept in swept_options(comparison.runs)]
    if len(comparison.ranks):
        charts.append(standings.heat_map(comparison))
    return [chart for chart in charts if chart.marks]


def problem_charts(scene: Scene, case: str) -> list[Chart]:
    comparison = scene.comparison
    charts = [
        convergence_chart(comparison, case, scene.traces),
        box_chart(comparison, case),
        local_solutions_chart(comparison, case, scene.source.local_solutions(comparison.runs_on(case))),
    ]
    return [chart for chart in charts if chart.marks]
