"""A trade-off as a table and as a chart."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd

from eacop.charts.chart import SERIES_COLOURS, Axis, Chart, Line, Style, spans_decades
from eacop.experiments.analysis.table import Table, headed
from eacop.experiments.analysis.trade_offs import MOST_EXAMINED, TradeOff, labels

TRADE_OFF = "Trade-off"
_WITHOUT_OPTIMUM = {"infeasible": ("infeasible", "dot"), "beaten": ("search unfinished", "dash")}


def trade_off_table(trade_off: TradeOff, ending: str = "") -> Table:
    points, headings = trade_off.points, {"optimum": "Optimum"}
    caption = f"The optimum is the {'highest' if points.sense.iloc[0] == 'max' else 'lowest'} "
    caption += f"{trade_off.goal or 'objective'} that was found."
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
    axis, goal = trade_off.settings.columns[0], trade_off.goal or "Objective"
    points = trade_off.points.assign(x=trade_off.settings[axis], line=labels(trade_off.settings.iloc[:, 1:]))
    endless = np.isinf(points.upper - points.lower)
    points.loc[endless, ["lower", "upper"]] = np.nan
    heights = points[["optimum", "lower", "upper"]]
    least, most = heights.min(axis=None), heights.max(axis=None)
    # A level line must not be magnified until the searches' last digits look like a trend.
    margin = max(0.06 * (most - least), 0.005 * abs(most)) or 1.0
    limits, lines = (least - margin, most + margin), list[Line]()
    if points.optimum.count():
        for (name, own), colour in zip(points.groupby("line", sort=False), cycle(SERIES_COLOURS)):
            lines += _lines(own, str(name), colour, limits)
    axes = Axis(axis, log=spans_decades(points.x)), Axis(goal, limits=limits)
    remark = "The band is missing where an interval has no end." if endless.any() else ""
    return Chart(f"{goal} against {axis}", *axes, lines, remark=remark, legend=len(lines) > 1)


def _lines(points: pd.DataFrame, name: str, colour: str, limits: tuple[float, float]) -> Iterator[Line]:
    """A value without an optimum breaks the line, and has an upright rule, which suggests no height."""
    x, y, low, high = points[["x", "optimum", "lower", "upper"]].to_numpy(float).T
    band = (low, high) if points.lower.count() else None
    yield Line(x, y, name or "Optimum", Style(colour, "solid"), "markers", band=band)
    for outcome, (words, dash) in _WITHOUT_OPTIMUM.items():
        if len(places := x[points.outcome == outcome]):
            title = f"{name}: {words}" if name else words.capitalize()
            ends = np.tile([*limits, np.nan], len(places))
            yield Line(places.repeat(3), ends, title, Style(colour, dash), "rules")
