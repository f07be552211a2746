"""The charts of one problem: convergence, spread and local solutions."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Literal

import numpy as np
import pandas as pd

from eacop.arrays import Floats
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import Traces, convergence
from eacop.experiments.analysis.grading import PRECISION
from eacop.experiments.analysis.identity import BEST_FOUND
from eacop.experiments.analysis.local_solutions import local_histograms
from eacop.experiments.formatting import listing
from eacop.experiments.report.figures.chart import (
    USUAL_LOOK,
    Axis,
    Box,
    Chart,
    Histogram,
    Line,
    Look,
    spans_decades,
)
from eacop.experiments.report.figures.styles import Style, method_styles
from eacop.result import Point

Scale = Literal["gap", "objective"]

# Every method opens with random points, which would fill a third of a log axis.
_OPENING_EVALUATIONS = 30
_NO_LOG = "The axis is linear, because a log axis cannot show values of zero or less."


def styles_of(comparison: Comparison) -> dict[str, Style]:
    """Each method keeps its style when others are filtered out."""
    return method_styles(comparison.all_methods)


def natural_scale(comparison: Comparison, case: str) -> Scale:
    """Gaps where the optimum is known. Otherwise the best curve would dive to a zero that means nothing."""
    return "objective" if comparison.runs_on(case).gap_from.iloc[0] == BEST_FOUND else "gap"


def convergence_chart(
    comparison: Comparison, case: str, traces: Traces, scale: Scale | None = None, look: Look = USUAL_LOOK
) -> Chart:
    """Median best-so-far curves with quartile bands. It has no marks if no method has a feasible median."""
    runs, clock = comparison.runs_on(case), comparison.clock
    curves = convergence(runs, traces, clock)
    if clock == "evaluations":
        curves = curves[curves.evaluations >= min(_OPENING_EVALUATIONS, curves.evaluations.max() / 100)]
    scale = scale or natural_scale(comparison, case)
    columns = [f"{'gap_' * (scale == 'gap')}{name}" for name in ("median", "lower", "upper")]
    shown = curves[columns if look.bands else columns[:1]].to_numpy(float)
    axis, floor = _value_axis(comparison, runs, scale, shown, look.log_y)
    styles, lines = styles_of(comparison), []
    for method, curve in curves.groupby("method", sort=False):
        median, lower, upper = np.maximum(curve[columns].to_numpy(float), floor).T
        if (points := np.isfinite(median).sum()) > 0:
            shape: Literal["steps", "markers"] = "steps" if points > 1 else "markers"
            band = (lower, upper) if look.bands else None
            lines.append(Line(curve[clock].to_numpy(), median, method, styles[method], shape, band=band))
    absent = [
        method for method in runs.method[runs.counted].unique() if all(line.name != method for line in lines)
    ]
    remarks = [f"Without curves, or mostly infeasible or failed: {listing(absent)}."] if absent else []
    remarks += [_NO_LOG] if look.log_y and not axis.log else []
    x_axis = Axis(clock.capitalize(), log=look.log_x)
    return Chart(f"Convergence on {case}", x_axis, axis, lines, remark=" ".join(remarks))


def box_chart(
    comparison: Comparison, case: str, scale: Scale | None = None, look: Look = USUAL_LOOK
) -> Chart:
    """Final results, best method first. A label says if some runs have no feasible result to draw."""
    runs = comparison.runs_on(case)
    runs = runs[runs.counted]
    scale = scale or natural_scale(comparison, case)
    values = runs[scale].where(runs.outcome == "feasible")
    axis, floor = _value_axis(comparison, runs, scale, values.to_numpy(), look.log_y)
    cells = comparison.per_problem
    methods = cells.method[(cells.case == case) & (cells.runs > 0)].tolist()
    styles, boxes, labels = styles_of(comparison), [], []
    for position, method in enumerate(methods):
        own = values[runs.method == method]
        labels.append(f"{method} ({own.count()} of {len(own)} feasible)" if own.hasnans else method)
        if own.count():
            boxes.append(Box(position, np.maximum(own.dropna().to_numpy(), floor), method, styles[method]))
    x_axis = Axis(categories=labels, limits=(-0.6, len(labels) - 0.4))
    remark = _NO_LOG if look.log_y and not axis.log else ""
    return Chart(f"Final results on {case}", x_axis, axis, boxes, remark=remark)


def local_solutions_chart(
    comparison: Comparison, case: str, solutions: Mapping[int, Sequence[Point]]
) -> Chart:
    """Where local searches ended, as in the paper's Figures 6 and 7. It has no marks if none was feasible."""
    histograms = local_histograms(comparison.runs_on(case), solutions)
    styles, tops = styles_of(comparison), accumulate(histograms.counts.values())
    bars = [
        Histogram(histograms.edges, counts, method, styles[method], top - counts)
        for (method, counts), top in zip(histograms.counts.items(), tops, strict=True)
    ]
    left_out = {"infeasible": histograms.infeasible, "far worse": histograms.outliers}
    counts = listing(f"{number:,} {kind}" for kind, number in left_out.items() if number)
    remark = f"Not drawn: {counts}." if counts else ""
    return Chart(f"Local solutions on {case}", Axis("Objective"), Axis("Local searches"), bars, remark=remark)


def _value_axis(
    comparison: Comparison, runs: pd.DataFrame, scale: Scale, values: Floats, log: bool | None
) -> tuple[Axis, float]:
    """The axis, and the floor that values are raised to so that a log axis survives a zero."""
    if scale == "objective":
        title = "Objective (maximised)" if (runs.sense == "max").any() else "Objective"
        log = spans_decades(values) if log is None else log and not (values <= 0).any()
        return Axis(title, log=log), -np.inf
    title = "Gap from best found" if (runs.gap_from == BEST_FOUND).any() else "Gap"
    floor = runs.precision.min() or values[values > 0].min(initial=10 * PRECISION) / 10
    flat = not (values > floor).any()
    if not ((flat or spans_decades(np.maximum(values, floor))) if log is None else log):
        return Axis(title), 0.0
    if (values < floor).any():
        title += f" (floor {floor:.0e})"
    return Axis(title, log=True, limits=(floor / 10, floor * 1000) if flat else None), floor
