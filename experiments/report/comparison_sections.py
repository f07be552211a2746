"""What a report on a comparison holds.

A new section is one function here and one entry in `SECTIONS`. It then has a tab on the Compare page, and
appears in `eacop compare --full` and in every exported document.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import eacop
from eacop.charts.chart import Chart
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.caveats import tuning_notes
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.paper.reproduction import beside_published
from eacop.experiments.report import tables
from eacop.experiments.report.figures import comparison as charts
from eacop.experiments.report.protocol import protocol_tables
from eacop.experiments.report.section import Section
from eacop.experiments.report.trade_offs import TRADE_OFF, trade_off_chart, trade_off_table


def summary(comparison: Comparison) -> Section:
    return Section("", verdict=comparison.verdict, caveats=comparison.notes)


def report(comparison: Comparison, solutions: Sequence[Section] = ()) -> Section:
    """The whole report on stored studies, with any chapters on their solutions."""
    sections = [make(comparison) for make in _makers(comparison)]
    sections.append(Section("Protocol", tables=protocol_tables(comparison)))
    first, *rest = (
        replace(section, tables=[table for table in section.tables if len(table.frame)])
        for section in sections
        if not section.unavailable
    )
    return Section(
        comparison.studies.title,
        f"Runs: {len(comparison.runs):,}. Compared by eacop {eacop.__version__}.",
        comparison.verdict,
        [*comparison.notes, *tuning_notes(comparison.runs)],
        # Whoever ran a study on one model looks for its solution first.
        subsections=[first, *solutions, *rest] if len(solutions) == 1 else [first, *rest, *solutions],
    )


def all_charts(comparison: Comparison) -> Iterator[Chart]:
    """Those of the report, and beside each problem's convergence its box plots and local solutions."""
    for make in _makers(comparison):
        if make is not convergence:
            yield from make(comparison).charts
    for case in comparison.cases:
        own = (
            charts.convergence_chart(comparison, case, comparison.traces),
            charts.box_chart(comparison, case),
            charts.local_solutions_chart(comparison, case),
        )
        yield from (chart for chart in own if chart.marks)


def _makers(comparison: Comparison) -> Iterable[Callable[[Comparison], Section]]:
    return [trade_off] if comparison.only_trade_offs else SECTIONS.values()


def overview(comparison: Comparison) -> Section:
    """For where there is room for one section only."""
    return trade_off(comparison) if comparison.only_trade_offs else ranking(comparison)


def trade_off(comparison: Comparison) -> Section:
    if not (found := comparison.trade_offs):
        advice = "Launch an equation model with several values of a constant, to see the optimum against it."
        return Section("No trade-off here", unavailable=advice)
    own = [trade_off_table(each, f": {each.model}" * (len(found) > 1)) for each in found]
    return Section(TRADE_OFF, tables=own, draw=lambda: map(trade_off_chart, found))


def ranking(comparison: Comparison) -> Section:
    return Section("Ranking", tables=[tables.ranking_table(comparison)])


def significance(comparison: Comparison) -> Section:
    if comparison.pair_tests.empty:
        return Section(
            "Nothing to test", unavailable="Tests need two methods with results on the same problem."
        )
    section = Section("Pairwise tests", tables=[tables.pair_table(comparison)])
    if comparison.friedman:
        section = replace(section, sentences=[tables.friedman_sentence(comparison)])
    if comparison.friedman and len(comparison.ranks):
        section = replace(section, draw=lambda: [charts.rank_diagram(comparison)])
    return section


def published(comparison: Comparison) -> Section:
    if side_by_side := beside_published(comparison.runs):
        return Section("Published results", tables=side_by_side)
    return Section(
        "No published figures match",
        unavailable="They appear only where problems and budget are the same as theirs: all 40 LM problems "
        "at 50,000 evaluations, or CEC'2005 functions in 10 or 30 variables at 10,000 evaluations per "
        "variable. If this study ran longer, move the budget slider there.",
    )


def by_problem(comparison: Comparison) -> Section:
    return Section("Results by problem", tables=[tables.problem_table(comparison)])


def running_time(comparison: Comparison) -> Section:
    runs, found = comparison.runs, []
    if len(judged := runs[runs.has_target & runs.counted]):
        times = targets.running_times(judged, comparison.traces, clock=comparison.clock)
        found = [tables.success_table(comparison, times), tables.running_time_table(comparison, times)]
    return Section("Running time", tables=found, draw=lambda: [charts.runtime_chart(comparison)])


def sweeps(comparison: Comparison) -> Section:
    def draw() -> Iterator[Chart]:
        for solver, option in swept_options(comparison.runs):
            yield charts.sweep_chart(comparison, solver, option)

    return Section("Sweeps", draw=draw)


def heat_map(comparison: Comparison) -> Section:
    return Section("Heat map", draw=lambda: [charts.heat_map(comparison)] if len(comparison.ranks) else [])


def bbob(comparison: Comparison) -> Section:
    if (runs := comparison.bbob_runs).empty:
        return Section("No BBOB problem here", unavailable="This view needs runs on the BBOB suite.")
    gap = targets.BBOB_TARGET
    times = comparison.bbob_running_times(gap)

    def draw() -> Iterator[Chart]:
        for _, own in runs.groupby("dimension"):
            yield from charts.bbob_distribution_charts(comparison, own)
        for function in targets.in_several_dimensions(runs):
            yield charts.bbob_scaling_chart(comparison, times, function, gap)

    caption = (
        "The instances of a function are pooled, and dimensions never. "
        "The 51 targets are gaps from 100 down to 1e-8."
    )
    table = tables.bbob_table(comparison, times, gap)
    return Section(table.title, tables=[table], draw=draw, chart_caption=caption)


def convergence(comparison: Comparison) -> Section:
    def draw() -> Iterator[Chart]:
        for case in comparison.cases:
            yield charts.convergence_chart(comparison, case, comparison.traces)

    caption = "Median of the best so far, with quartiles. A curve holds its last value after its run stops."
    return Section("Convergence", draw=draw, chart_caption=caption)


# In the order of the report, under the names of their views in the Compare page's address.
SECTIONS: dict[str, Callable[[Comparison], Section]] = {
    TRADE_OFF: trade_off,
    "Overview": ranking,
    "Significance": significance,
    "Published": published,
    "Problems": by_problem,
    "Fixed target": running_time,
    "Sweeps": sweeps,
    "Heat map": heat_map,
    "BBOB groups": bbob,
    "Curves": convergence,
}
