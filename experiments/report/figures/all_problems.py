"""The charts over all problems: heat map, mean ranks, runtime distribution and sweeps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.sweeps import is_number, sweep
from eacop.experiments.analysis.table import cell_text
from eacop.experiments.formatting import spelt
from eacop.experiments.report.figures.chart import (
    USUAL_LOOK,
    Axis,
    Chart,
    Heat,
    Label,
    Line,
    Look,
    Mark,
    spans_decades,
)
from eacop.experiments.report.figures.one_problem import styles_of
from eacop.experiments.report.figures.styles import NEUTRAL, Style, method_styles


class Measure(NamedTuple):
    title: str
    format: str = "g"


HEAT_MEASURES = {
    "place": Measure("Rank"),
    "gap": Measure("Median gap", ".2g"),
    "success_rate": Measure("Runs solved", ".0%"),
}
SWEEP_MEASURES = {
    "mean_rank": "Mean rank",
    "success_rate": "Share of runs solved",
    "solved": "Runs solved",
    "problems_solved": "Different problems solved",
    "gap": "Median gap",
}


def heat_map(comparison: Comparison, measure: str = "place") -> Chart:
    """Problems by methods, best method first. A strong colour is good."""
    cells = comparison.per_problem.eval("success_rate = solved / judged")
    methods = comparison.ranking.method.tolist()
    grid = cells.pivot(index="case", columns="method", values=measure).reindex(
        comparison.cases, columns=methods
    )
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
    axes = Axis(categories=methods), Axis(categories=comparison.cases)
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


def runtime_chart(comparison: Comparison, distribution: pd.DataFrame, look: Look = USUAL_LOOK) -> Chart:
    """From `runtime_distribution`."""
    styles, clock = styles_of(comparison), comparison.clock
    lines = [
        Line(curve[clock].to_numpy(), curve.share.to_numpy(), method, styles[method], "steps")
        for method, curve in distribution.groupby("method", sort=False)
    ]
    share = Axis("Targets reached", percent=True, limits=(0, 1.02))
    return Chart("Runtime distribution", Axis(clock.capitalize(), log=look.log_x), share, lines)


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
