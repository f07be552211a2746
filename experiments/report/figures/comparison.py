"""The charts of a comparison: of one problem, over all problems, and those that papers on BBOB show."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Literal

import numpy as np
import pandas as pd

from eacop.arrays import Floats
from eacop.charts.chart import (
    DEFAULT_OPTIONS,
    NEUTRAL,
    Axis,
    Box,
    Chart,
    ChartOptions,
    Heat,
    Histogram,
    Label,
    Line,
    Mark,
    Style,
    spans_decades,
)
from eacop.errors import listing
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import Traces, convergence, local_histograms
from eacop.experiments.analysis.grading import BEST_FOUND, PRECISION
from eacop.experiments.analysis.sweeps import is_number, sweep
from eacop.experiments.analysis.table import cell_text
from eacop.experiments.formatting import count, spelt
from eacop.experiments.report.figures.styles import method_styles

Scale = Literal["gap", "objective"]

# Every method opens with random points, which would fill a third of a log axis.
_OPENING_EVALUATIONS = 30
_NO_LOG = "The axis is linear, because a log axis cannot show values of zero or less."


# Titles, and the format of a cell.
HEAT_MEASURES = {"place": ("Rank", "g"), "gap": ("Median gap", ".2g"), "success_rate": ("Runs solved", ".0%")}
SWEEP_MEASURES = {
    "mean_rank": "Mean rank",
    "success_rate": "Share of runs solved",
    "solved": "Runs solved",
    "problems_solved": "Different problems solved",
    "gap": "Median gap",
}


def styles_of(comparison: Comparison) -> dict[str, Style]:
    """Each method keeps its style when others are filtered out."""
    return method_styles(comparison.all_methods)


def natural_scale(runs: pd.DataFrame) -> Scale:
    """Gaps where the optimum is known. Otherwise the best curve would dive to a zero that means nothing."""
    return "objective" if runs.gap_from.iloc[0] == BEST_FOUND else "gap"


def convergence_chart(
    comparison: Comparison,
    case: str,
    traces: Traces,
    scale: Scale | None = None,
    options: ChartOptions = DEFAULT_OPTIONS,
) -> Chart:
    """Median best-so-far curves with quartile bands. It has no marks if no method has a feasible median."""
    runs, clock = comparison.runs_on(case), comparison.clock
    curves = convergence(runs, traces, clock)
    scale = scale or natural_scale(runs)
    prefix = "gap_" if scale == "gap" else ""
    effort, methods = curves[clock].to_numpy(), curves.method.to_numpy()
    values = np.array([curves[prefix + name].to_numpy(float) for name in ("median", "lower", "upper")])
    shown = effort >= (
        min(_OPENING_EVALUATIONS, effort.max(initial=0) / 100) if clock == "evaluations" else 0
    )
    axis, floor = _value_axis(
        comparison, runs, scale, values[: 3 if options.bands else 1, shown], options.log_y
    )
    styles, lines = styles_of(comparison), []
    for method in dict.fromkeys(methods):
        own = shown & (methods == method)
        median, lower, upper = np.maximum(values[:, own], floor)
        if (points := np.isfinite(median).sum()) > 0:
            shape: Literal["steps", "markers"] = "steps" if points > 1 else "markers"
            band = (lower, upper) if options.bands else None
            lines.append(Line(effort[own], median, method, styles[method], shape, band=band))
    drawn = {line.name for line in lines}
    absent = [each for each in dict.fromkeys(runs.method.to_numpy()[runs.counted]) if each not in drawn]
    remarks = [f"Without curves, or mostly infeasible or failed: {listing(absent)}."] if absent else []
    remarks += [_NO_LOG] if options.log_y and not axis.log else []
    x_axis = Axis(clock.capitalize(), log=options.log_x)
    return Chart(f"Convergence on {case}", x_axis, axis, lines, remark=" ".join(remarks))


def box_chart(
    comparison: Comparison, case: str, scale: Scale | None = None, options: ChartOptions = DEFAULT_OPTIONS
) -> Chart:
    """Final results, best method first. A label says if some runs have no feasible result to draw."""
    runs = comparison.runs_on(case)
    scale, runs = scale or natural_scale(runs), runs[runs.counted]
    values = runs[scale].where(runs.outcome == "feasible")
    axis, floor = _value_axis(comparison, runs, scale, values.to_numpy(), options.log_y)
    cells = comparison.per_problem
    methods = cells.method[(cells.case == case) & (cells.runs > 0)].tolist()
    styles, boxes, labels = styles_of(comparison), [], []
    for position, method in enumerate(methods):
        own = values[runs.method == method]
        labels.append(f"{method} ({own.count()} of {len(own)} feasible)" if own.hasnans else method)
        if own.count():
            boxes.append(Box(position, np.maximum(own.dropna().to_numpy(), floor), method, styles[method]))
    x_axis = Axis(categories=labels, limits=(-0.6, len(labels) - 0.4))
    remark = _NO_LOG if options.log_y and not axis.log else ""
    return Chart(f"Final results on {case}", x_axis, axis, boxes, remark=remark)


def local_solutions_chart(comparison: Comparison, case: str) -> Chart:
    """Where local searches ended, as in the paper's Figures 6 and 7. It has no marks if none was feasible."""
    histograms = local_histograms(comparison.runs_on(case), comparison.local_solutions(case))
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


def heat_map(comparison: Comparison, measure: str = "place", cases: Sequence[str] = ()) -> Chart:
    """Problems by methods, best method first. A strong colour is good. By default it shows all problems."""
    cases = cases or comparison.cases
    cells = comparison.per_problem.eval("success_rate = solved / judged")
    methods = comparison.ranking.method.tolist()
    grid = cells.pivot(index="case", columns="method", values=measure).reindex(cases, columns=methods)
    values = grid.to_numpy(float)
    if measure == "place":
        shades = (values - 1) / max(len(methods) - 1, 1)
    elif measure == "gap":
        logs = np.log10(np.maximum(values, comparison.least_gap))
        known = logs[np.isfinite(logs)]
        shades = (logs - known.min()) / (np.ptp(known) or 1) if len(known) else logs
    else:
        shades = 1 - values
    title, specification = HEAT_MEASURES[measure]
    texts = [[cell_text(value, specification) for value in row] for row in values]
    axes = Axis(categories=methods), Axis(categories=cases)
    return Chart(f"{title} by problem and method", *axes, [Heat(shades, texts)], 90 + 24 * len(grid))


def rank_diagram(comparison: Comparison) -> Chart:
    """Demšar's diagram of mean ranks, whose bars come from the same pairwise tests as the verdict."""
    ranks = comparison.ranking.set_index("method").mean_rank.dropna()
    groups, styles = comparison.groups, styles_of(comparison)
    last = len(ranks)
    unit = (last - 1) / 100
    ticks = np.arange(1, last + 1, -(-last // 15))
    marks: list[Mark] = [Line([1, last], [0, 0], width=1.5)]
    for tick in ticks.tolist():
        marks += [Line([tick, tick], [0, 0.2], width=1.5), Label(tick, 0.6, str(tick))]
    left = (last + 1) // 2
    top = -0.45 * len(groups) - 0.8
    for place, (method, rank) in enumerate(ranks.items()):
        y = top - 0.9 * (place if place < left else last - 1 - place)
        end, side = (1 - 2 * unit, -1) if place < left else (last + 2 * unit, 1)
        marks += [
            Line([rank, rank, end], [0, y, y], style=Style(styles[method].colour, "solid")),
            Label(end + side * unit, y, f"{method} ({rank:.2f})", "right" if side < 0 else "left"),
        ]
    for row, group in enumerate(groups, 1):
        at = ranks[group].to_numpy()
        skips = ranks.between(at[0], at[-1]).sum() > len(group)
        style = Style(NEUTRAL, "dot" if skips else "solid")
        marks.append(Line(at, [-0.45 * row] * len(at), style=style, shape="markers"))
    margin = unit * min(14 + 2.6 * max(map(len, ranks.index)), 150)
    bottom = top - 0.9 * left + 0.3
    axes = Axis(hidden=True, limits=(1 - margin, last + margin)), Axis(hidden=True, limits=(bottom, 1.2))
    remark = "Methods whose dots a line joins are not told apart by the pairwise tests (Holm, 5%)."
    return Chart("Mean ranks", *axes, marks, int(34 * (1.2 - bottom)) + 20, remark)


def runtime_chart(
    comparison: Comparison,
    options: ChartOptions = DEFAULT_OPTIONS,
    gaps: Sequence[float] | None = targets.GAP_LADDER,
    bbob_runs: pd.DataFrame | None = None,
) -> Chart:
    """The share of targets reached. For some `bbob_runs` of one dimension, the effort is divided by it."""
    styles, clock = styles_of(comparison), comparison.clock
    runs, title = comparison.runs if bbob_runs is None else bbob_runs, clock.capitalize()
    shares = targets.runtime_distribution(runs, comparison.traces, gaps, clock)
    if bbob_runs is not None:
        shares[clock], title = shares[clock] / runs.dimension.max(), f"{title} / dimension"
    lines = [
        Line(curve[clock].to_numpy(), curve.share.to_numpy(), method, styles[method], "steps")
        for method, curve in shares.groupby("method", sort=False)
    ]
    share = Axis("Targets reached", percent=True, limits=(0, 1.02))
    return Chart("Runtime distribution", Axis(title, log=options.log_x), share, lines)


def sweep_chart(comparison: Comparison, solver: str, option: str, measure: str = "mean_rank") -> Chart:
    """A measure against an option. Among numbers, a setting of "none" is a level line, as in Figure 5."""
    table = sweep(comparison, solver, option)
    on_axis = table.setting.map(is_number).astype(bool)
    numbers = table.setting[on_axis].astype(float)
    if numbers.nunique() > 1:
        x_axis = Axis(option, log=spans_decades(numbers))
        table["x"] = numbers
    else:
        table["x"], settings = pd.factorize(pd.Series([spelt(setting) for setting in table.setting]))
        x_axis = Axis(option, categories=list(settings), limits=(-0.5, len(settings) - 0.5))
    if measure == "gap":
        table["gap"] = table.gap.clip(lower=comparison.least_gap)

    styles, lines = method_styles(table.series), []
    for series, points in table.groupby("series", sort=False):
        placed, colour = points.dropna(subset="x"), styles[series].colour
        lines.append(
            Line(
                placed.x.to_numpy(),
                placed[measure].to_numpy(float),
                series,
                Style(colour, "solid"),
                "markers",
            )
        )
        for _, level in points[points.x.isna()].iterrows():
            name = f"{series}, {option} = {spelt(level.setting)}"
            lines.append(
                Line([numbers.min(), numbers.max()], [level[measure]] * 2, name, Style(colour, "dash"))
            )
    y_axis = Axis(
        SWEEP_MEASURES[measure],
        log=spans_decades(table[measure].astype(float)),
        percent=measure == "success_rate",
    )
    return Chart(f"{SWEEP_MEASURES[measure]} of {solver} against {option}", x_axis, y_axis, lines)


def bbob_distribution_chart(
    comparison: Comparison, runs: pd.DataFrame, group: str = "", options: ChartOptions = DEFAULT_OPTIONS
) -> Chart:
    """The runtime distribution of `bbob_runs` of one dimension, over all their functions or one group's."""
    runs = runs[runs.group == group] if group else runs
    functions, instances = runs.groupby("method").function.nunique(), runs.groupby("method").problem.nunique()
    sizes = count(runs.function.nunique(), "function"), count(runs.instance.nunique(), "instance")
    remark = f"{', '.join(sizes)}, 51 targets."
    if (absent := functions < runs.function.nunique()).any():
        remark += f" Functions that were not run count as missed, for {listing(functions.index[absent])}."
    elif (instances < runs.problem.nunique()).any():
        remark += " Not every method ran every instance."
    title = f"BBOB in {runs.dimension.max()} variables: {group or 'all functions'}"
    return replace(runtime_chart(comparison, options, bbob_runs=runs), title=title, remark=remark)


def bbob_distribution_charts(
    comparison: Comparison, runs: pd.DataFrame, options: ChartOptions = DEFAULT_OPTIONS
) -> list[Chart]:
    """The same over all functions, and then for each group if there are several."""
    groups = runs.group.unique().tolist()
    shown = ["", *groups] if len(groups) > 1 else groups
    return [bbob_distribution_chart(comparison, runs, group, options) for group in shown]


def bbob_scaling_chart(
    comparison: Comparison,
    times: pd.DataFrame,
    function: int,
    gap: float,
    options: ChartOptions = DEFAULT_OPTIONS,
) -> Chart:
    """One function's expected running time against the dimension, from `targets.bbob_running_times`."""
    times, styles = times[times.function == function], styles_of(comparison)
    lines, missed = [], []
    for method, own in times.groupby("method", sort=False):
        ert = own.ert_per_dimension.where(own.successes > 0).to_numpy(float)
        if np.isfinite(ert).any():
            lines.append(Line(own.dimension.to_numpy(), ert, method, styles[method], "markers"))
        if len(sizes := own.dimension[own.successes == 0]):
            missed.append(f"{method} (dimension {', '.join(map(str, sizes))})")
    sizes = sorted(times.dimension.unique().tolist())
    x_axis = Axis("Dimension", log=options.log_x, limits=(sizes[0] / 1.1, sizes[-1] * 1.1), ticks=sizes)
    y_axis = Axis(f"Expected {comparison.clock} / dimension", log=options.log_y is not False)
    remark = f"No success: {listing(missed, most=6)}." if missed else ""
    return Chart(f"{targets.bbob_name(function)}, gap {gap:g}", x_axis, y_axis, lines, remark=remark)
