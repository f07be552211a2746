"""Figures of single runs: their curves, their variables and their model's own panels."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from eacop.arrays import Floats, Ints
from eacop.experiments.report.figures.interactive import plotly_text
from eacop.experiments.report.figures.styles import NEUTRAL, SERIES_COLOURS, Style
from eacop.views import Panel

_MARGIN = {"l": 0, "r": 8, "t": 36, "b": 0}
_LEGEND_BELOW = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
_WIDE_RANGE = 100

Curve = tuple[Ints, Floats]


def panel_figure(panel: Panel) -> go.Figure:
    names = list(dict.fromkeys(series.name for series in panel.series))
    figure = go.Figure()
    for i, series in enumerate(panel.series):
        colour = SERIES_COLOURS[names.index(series.name) % len(SERIES_COLOURS)]
        figure.add_scatter(
            x=series.x,
            y=series.y,
            name=plotly_text(series.name),
            legendgroup=str(names.index(series.name)),
            showlegend=len(names) > 1 and all(earlier.name != series.name for earlier in panel.series[:i]),
            mode="markers" if series.style == "points" else "lines",
            line={"color": colour, "shape": "hv" if series.style == "steps" else "linear"},
            marker={"color": colour, "size": 7},
        )
    for limit in panel.limits:
        figure.add_hline(limit, line={"color": NEUTRAL, "dash": "dash", "width": 1})
    return figure.update_layout(
        title={"text": plotly_text(panel.title), "font": {"size": 14}},
        xaxis_title=plotly_text(panel.x_label),
        yaxis={"title": plotly_text(panel.y_label), "exponentformat": "power"},
        legend=_LEGEND_BELOW,
        margin=_MARGIN,
        height=320,
    )


def curves_figure(curves: Mapping[str, Curve], styles: Sequence[Style], y_label: str) -> go.Figure:
    """Best-so-far curves. A wide positive range gets a log axis, with zeros drawn at its foot."""
    values = np.concatenate([y for _, y in curves.values()])
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    log = len(positive) > 0 and values.min() >= 0 and positive.max() > _WIDE_RANGE * positive.min()
    counted = all(x.min() >= 1 for x, _ in curves.values())  # others' steps may start at zero
    figure = go.Figure()
    for (name, (x, y)), style in zip(curves.items(), styles, strict=True):
        figure.add_scatter(
            x=x,
            y=np.maximum(y, positive.min() / 10) if log else y,
            customdata=y,
            hovertemplate="%{customdata:.8g} after %{x:,}",
            name=plotly_text(name),
            mode="lines" if len(x) > 1 else "markers",
            line={"color": style.colour, "dash": style.dash, "shape": "hv"},
        )
    return figure.update_layout(
        xaxis={"title": "Evaluations", "type": "log", "dtick": 1} if counted else {"title": "Step"},
        yaxis={"title": plotly_text(y_label), "type": "log" if log else "linear", "exponentformat": "power"},
        showlegend=len(curves) > 1,
        legend=_LEGEND_BELOW,
        margin=_MARGIN | {"t": 10},
        height=320 if len(curves) == 1 else 420,
    )
