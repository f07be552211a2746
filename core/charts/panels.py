"""The charts of a single run: its model's own panels, and its curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.charts.chart import (
    NEUTRAL,
    SERIES_COLOURS,
    SMALL_HEIGHT,
    SMALL_WIDTH,
    Axis,
    Chart,
    Line,
    Style,
    spans_decades,
)
from eacop.charts.thinning import thinned
from eacop.views import Panel, Series

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Curve = tuple[Ints, Floats]

# On a page, a longer one would leave no room for a small chart. Pointing at a curve still names it.
_LONGEST_LEGEND = 8


def panel_chart(panel: Panel, shared: Sequence[str] = ()) -> Chart:
    """`shared` are the names of series whose colours are the same in other charts."""
    own = _names(panel)
    colours = {name: i for i, name in enumerate(dict.fromkeys([*shared, *own]))}
    styles = {name: Style(SERIES_COLOURS[colours[name] % len(SERIES_COLOURS)], "solid") for name in own}
    lines = [Line(s.x, s.y, s.name, styles[s.name], s.style, band=s.band) for s in panel.series]
    x = np.concatenate([[], *(series.x for series in panel.series)])
    if len(x := x[np.isfinite(x)]):
        lines += [
            Line([x.min(), x.max()], [y, y], style=Style(NEUTRAL, "dash"), width=1) for y in panel.limits
        ]
    axes, legend = (Axis(panel.x_label), Axis(panel.y_label)), 1 < len(own) <= _LONGEST_LEGEND
    width = SMALL_WIDTH + 150 if len(own) > _LONGEST_LEGEND else SMALL_WIDTH
    return thinned(_bands_cut(Chart(panel.title, *axes, lines, SMALL_HEIGHT, legend=legend, width=width)))


def panels_figure(panels: Sequence[Panel]) -> "Figure":
    """One figure, whose legend holds the names that tell the series of any panel apart."""
    from eacop.charts.interactive import grid

    shared = list(dict.fromkeys(name for names in map(_names, panels) if len(names) > 1 for name in names))
    return grid([panel_chart(panel, shared) for panel in panels], shared)


def _names(panel: Panel) -> list[str]:
    return list(dict.fromkeys(series.name for series in panel.series))


def _bands_cut(chart: Chart) -> Chart:
    """For a chart of lines. A band is cut off where it would dwarf the curves and the data."""
    lines = [mark for mark in chart.marks if isinstance(mark, Line)]
    heights = np.concatenate([[], *(line.y for line in lines)])
    if not len(heights := heights[np.isfinite(heights)]):
        return chart
    span = np.ptp(heights) or abs(heights[0]) or 1.0
    floor, ceiling = heights.min() - span, heights.max() + span
    remarks: dict[str, bool] = {}  # each with whether it calls for fixed limits
    for i, line in enumerate(lines):
        if line.band:
            low, high = map(np.asarray, line.band)
            lines[i] = replace(line, band=(low.clip(floor, ceiling), high.clip(floor, ceiling)))
            if np.isinf([low, high]).any():
                remarks["The data set no limit to the band where it fills the chart."] = True
            elif (low < floor).any() or (high > ceiling).any():
                remarks["The band reaches beyond the chart."] = True
            if (np.isnan(low) & np.isfinite(line.y)).any():
                remarks["Where the band is missing, it could not be computed."] = False
    y = replace(chart.y, limits=(floor, ceiling)) if any(remarks.values()) else chart.y
    return replace(chart, y=y, marks=lines, remark=" ".join(remarks))


def numbered_residuals(residuals: Floats) -> Panel:
    points = Series("Residual", np.arange(1.0, len(residuals) + 1), residuals, "points")
    return Panel("fit", "Residuals in their order", "Number", "Residual", (points,), (0.0,))


def curves_chart(curves: Mapping[str, Curve], styles: Sequence[Style], y_label: str) -> Chart:
    """Best-so-far curves. A wide positive range gets a log axis, with zeros drawn at its foot."""
    values = np.concatenate([y for _, y in curves.values()])
    log = spans_decades(values[values != 0])
    floor = values[values > 0].min() / 10 if log else -np.inf
    counted = all(x.min() >= 1 for x, _ in curves.values())  # other people's steps may start at zero
    lines = [
        Line(x, np.maximum(y, floor), name, style, "steps" if len(x) > 1 else "points")
        for (name, (x, y)), style in zip(curves.items(), styles, strict=True)
    ]
    y_axis = Axis(f"{y_label} (floor {floor:.0e})" if (values < floor).any() else y_label, log=log)
    x_axis = Axis("Evaluations" if counted else "Step", log=counted)
    return Chart(y_label, x_axis, y_axis, lines, 320 if len(curves) == 1 else 420, legend=len(curves) > 1)
