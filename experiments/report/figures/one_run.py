"""The charts of single runs: their curves, and their model's own panels."""

from collections.abc import Mapping, Sequence

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.experiments.report.figures.chart import SMALL_HEIGHT, SMALL_WIDTH, Axis, Chart, Line, spans_decades
from eacop.experiments.report.figures.styles import NEUTRAL, SERIES_COLOURS, Style
from eacop.views import Panel

Curve = tuple[Ints, Floats]

# On a page, a longer one would leave no room for a small chart. Pointing at a curve still names it.
_LONGEST_LEGEND = 8


def panel_chart(panel: Panel) -> Chart:
    names = list(dict.fromkeys(series.name for series in panel.series))
    styles = {name: Style(SERIES_COLOURS[i % len(SERIES_COLOURS)], "solid") for i, name in enumerate(names)}
    lines = [Line(each.x, each.y, each.name, styles[each.name], each.style) for each in panel.series]
    x = np.unique(np.concatenate([[], *(series.x for series in panel.series)]))
    lines += [Line(x, np.full(len(x), y), style=Style(NEUTRAL, "dash"), width=1) for y in panel.limits]
    axes, legend = (Axis(panel.x_label), Axis(panel.y_label)), 1 < len(names) <= _LONGEST_LEGEND
    width = SMALL_WIDTH + 150 * (len(names) > _LONGEST_LEGEND)
    return Chart(panel.title, *axes, lines, SMALL_HEIGHT, legend=legend, width=width)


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
    y_axis = Axis(y_label + f" (floor {floor:.0e})" * bool((values < floor).any()), log=log)
    x_axis = Axis("Evaluations" if counted else "Step", log=counted)
    return Chart(y_label, x_axis, y_axis, lines, 320 if len(curves) == 1 else 420, legend=len(curves) > 1)
