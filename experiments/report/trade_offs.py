"""A trade-off as a table and as a chart."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.charts.chart import NEUTRAL, SERIES_COLOURS, Axis, Chart, Line, Style, spans_decades
from eacop.charts.panels import with_bands_cut
from eacop.experiments.analysis.table import Table, headed
from eacop.experiments.analysis.trade_offs import MOST_EXAMINED, TradeOff, labels

TRADE_OFF = "Trade-off"
_WITHOUT_OPTIMUM = {"infeasible": ("infeasible", "dot"), "beaten": ("search unfinished", "dash")}


def trade_off_table(trade_off: TradeOff, ending: str = "") -> Table:
    points, headings = trade_off.points, {"optimum": "Optimum"}
    caption = f"The {points.sense.iloc[0]}imised objective{f', {trade_off.goal},' * bool(trade_off.goal)} is "
    caption += "that of each point's best run."
    if points.lower.notna().any():
        headings |= {"lower": "Lower 95%", "upper": "Upper 95%"}
        caption += " The intervals come from the errors of the fitted parameters."
    if len(points) > MOST_EXAMINED:
        caption += f" Beyond {MOST_EXAMINED} points, none gets an interval or is checked against the others."
    headings |= {"note": "Note"} if points.note.ne("").any() else {}
    frame = pd.concat([trade_off.settings, headed(points, headings)], axis=1)
    formats = dict.fromkeys(trade_off.settings, ".10g")
    return Table(TRADE_OFF + ending, frame, caption, formats, [5] * len(frame))


def trade_off_chart(trade_off: TradeOff) -> Chart:
    """A value without an optimum breaks its line, and has an upright mark, which suggests no height."""
    axis, goal = trade_off.settings.columns[0], trade_off.goal or "Objective"
    points = trade_off.points.assign(x=trade_off.settings[axis], line=labels(trade_off.settings.iloc[:, 1:]))
    lines = []
    for i, (name, own) in enumerate(points.groupby("line", sort=False)):
        x, y, low, high = own[["x", "optimum", "lower", "upper"]].to_numpy(float).T
        style, band = Style(SERIES_COLOURS[i % len(SERIES_COLOURS)], "solid"), (low, high)
        lines.append(
            Line(x, y, name or "Optimum", style, "markers", band=band if own.lower.count() else None)
        )
    axes = Axis(axis, log=spans_decades(points.x)), Axis(goal)
    chart = with_bands_cut(Chart(f"{goal} against {axis}", *axes, lines))
    heights = np.hstack([each for line in lines for each in (line.y, *(line.band or ()))])
    if not len(heights := heights[np.isfinite(heights)]):
        return replace(chart, marks=[])
    ends = chart.y.limits or heights.min() + np.array([-0.05, 1.05]) * (
        np.ptp(heights) or abs(heights[0]) or 1
    )
    marks, colours = list(chart.marks), {line.name: line.style.colour for line in lines}
    for (name, outcome), own in points[points.outcome.isin(_WITHOUT_OPTIMUM)].groupby(["line", "outcome"]):
        words, dash = _WITHOUT_OPTIMUM[outcome]
        x, y = own.x.to_numpy().repeat(3), np.tile([*ends, np.nan], len(own))
        title = f"{name}: {words}" if name else words.capitalize()
        marks.append(Line(x, y, title, Style(colours.get(name, NEUTRAL), dash), "rules"))
    return replace(chart, marks=marks, legend=len(marks) > 1)
