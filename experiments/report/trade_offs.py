"""A trade-off as a table and as a chart."""

import numpy as np
import pandas as pd

from eacop.charts.chart import NEUTRAL, SERIES_COLOURS, Axis, Chart, Line, Style, spans_decades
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
    numbers = points[["optimum", "lower", "upper"]].replace([-np.inf, np.inf], np.nan)
    least, most = numbers.min(axis=None), numbers.max(axis=None)
    # A level line must not be magnified until the searches' last digits look like a trend.
    margin = max(0.06 * (most - least), 0.005 * abs(most)) or 1.0
    limits, lines = (least - margin, most + margin), []
    for i, (name, own) in enumerate(points.groupby("line", sort=False)):
        (y, low, high), colour = numbers.loc[own.index].to_numpy().T, SERIES_COLOURS[i % len(SERIES_COLOURS)]
        band = (low, high) if own.lower.count() else None
        lines.append(
            Line(own.x.to_numpy(), y, name or "Optimum", Style(colour, "solid"), "markers", band=band)
        )
        for outcome, (words, dash) in _WITHOUT_OPTIMUM.items():
            if len(x := own.x[own.outcome == outcome].to_numpy()):
                title, style = f"{name}: {words}", Style(colour if name else NEUTRAL, dash)
                ends = np.tile([*limits, np.nan], len(x))
                lines.append(Line(x.repeat(3), ends, title if name else words.capitalize(), style, "rules"))
    axes = Axis(axis, log=spans_decades(points.x)), Axis(goal, limits=limits)
    endless = np.isinf(points[["lower", "upper"]]).any(axis=None)
    remark = "The band is missing where an interval has no end." if endless else ""
    marks = lines if points.optimum.count() else []
    return Chart(f"{goal} against {axis}", *axes, marks, remark=remark, legend=len(lines) > 1)
