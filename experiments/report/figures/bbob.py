"""The charts that papers on BBOB show. They take runs from `analysis.bbob.pooled`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.experiments.analysis import bbob
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import Traces
from eacop.experiments.formatting import count, listing
from eacop.experiments.report.figures.all_problems import runtime_chart
from eacop.experiments.report.figures.chart import USUAL_LOOK, Axis, Chart, Line, Look
from eacop.experiments.report.figures.one_problem import styles_of


def distribution_chart(
    comparison: Comparison, runs: pd.DataFrame, traces: Traces, group: str = "", look: Look = USUAL_LOOK
) -> Chart:
    """The runtime distribution of runs of one dimension, over all their functions or one group's."""
    runs = runs[runs.group == group] if group else runs
    chart = runtime_chart(comparison, bbob.distribution(runs, traces, comparison.clock), look)
    functions, instances = runs.groupby("method").function.nunique(), runs.groupby("method").problem.nunique()
    sizes = count(runs.function.nunique(), "function"), count(runs.instance.nunique(), "instance")
    remark = f"{', '.join(sizes)}, 51 targets."
    if (absent := functions < runs.function.nunique()).any():
        remark += f" Functions that were not run count as missed, for {listing(functions.index[absent])}."
    elif (instances < runs.problem.nunique()).any():
        remark += " Not every method ran every instance."
    title = f"BBOB in {runs.dimension.max()} variables: {group or 'all functions'}"
    return replace(
        chart, title=title, x=replace(chart.x, title=f"{chart.x.title} / dimension"), remark=remark
    )


def distribution_charts(
    comparison: Comparison, runs: pd.DataFrame, traces: Traces, look: Look = USUAL_LOOK
) -> list[Chart]:
    """The same over all functions, and then for each group if there are several."""
    groups = runs.group.unique().tolist()
    shown = ["", *groups] if len(groups) > 1 else groups
    return [distribution_chart(comparison, runs, traces, group, look) for group in shown]


def scaling_chart(
    comparison: Comparison, times: pd.DataFrame, function: int, gap: float, look: Look = USUAL_LOOK
) -> Chart:
    """One function's expected running time against the dimension, from `bbob.running_times`."""
    times, styles = times[times.function == function], styles_of(comparison)
    lines, missed = [], []
    for method, own in times.groupby("method", sort=False):
        ert = own.ert_per_dimension.where(own.successes > 0).to_numpy(float)
        if np.isfinite(ert).any():
            lines.append(Line(own.dimension.to_numpy(), ert, method, styles[method], "markers"))
        if len(sizes := own.dimension[own.successes == 0]):
            missed.append(f"{method} (dimension {', '.join(map(str, sizes))})")
    sizes = sorted(times.dimension.unique().tolist())
    x_axis = Axis("Dimension", log=look.log_x, limits=(sizes[0] / 1.1, sizes[-1] * 1.1), ticks=sizes)
    y_axis = Axis(f"Expected {comparison.clock} / dimension", log=look.log_y is not False)
    remark = f"No success: {listing(missed, most=6)}." if missed else ""
    return Chart(f"{bbob.function_name(function)}, gap {gap:g}", x_axis, y_axis, lines, remark=remark)
