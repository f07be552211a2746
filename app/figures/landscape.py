"""The contour plot of a two-variable problem, with a replay of the population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from eacop.app.text import number, plotly_text
from eacop.experiments.landscape import Frame, Surface
from eacop.problem import Problem

_LEVELS = 14
_FRAME_MS = 450


def landscape(problem: Problem, surface: Surface, frames: Sequence[Frame]) -> go.Figure:
    layers = [*_population(frames[0]), _contours(problem, surface)]
    if not surface.feasible.all():
        layers.append(_infeasible(surface))
    figure = go.Figure(
        layers,
        frames=[go.Frame(data=_population(f), traces=[0, 1], name=str(i)) for i, f in enumerate(frames)],
    )
    x_name, y_name = map(plotly_text, problem.names)
    figure.update_layout(
        xaxis={"title": x_name, "range": surface.x[[0, -1]], "showgrid": False, "zeroline": False},
        yaxis={"title": y_name, "range": surface.y[[0, -1]], "showgrid": False, "zeroline": False},
        legend={"orientation": "h", "y": 1.01, "yanchor": "bottom"},
        margin={"l": 0, "r": 0, "t": 30, "b": 0},
        height=480,
        **_player(len(frames)),
    )
    return figure


def _contours(problem: Problem, surface: Surface) -> go.Contour:
    """Bands of equal area, so that a valley shows however steep the walls are."""
    ordered = np.sort(surface.objective[np.isfinite(surface.objective)])
    share = np.searchsorted(ordered, surface.objective) / len(ordered)
    ticks = np.linspace(0, 1, 6)
    return go.Contour(
        x=surface.x,
        y=surface.y,
        z=share.astype(np.float32),
        customdata=surface.objective,
        hovertemplate="(%{x:.4g}, %{y:.4g}): %{customdata:.6g}<extra></extra>",
        colorscale="Cividis",
        reversescale=problem.sense == "max",
        contours={"start": 0, "end": 1, "size": 1 / _LEVELS},
        line={"width": 0.3, "color": "rgba(255,255,255,0.5)"},
        colorbar={
            "title": "Objective",
            "thickness": 12,
            "tickvals": ticks,
            "ticktext": [number(value, 4) for value in np.quantile(ordered, ticks)],
        },
    )


def _infeasible(surface: Surface) -> go.Contour:
    return go.Contour(
        x=surface.x,
        y=surface.y,
        z=(~surface.feasible).astype(np.int8),
        contours={"type": "constraint", "operation": ">", "value": 0.5},
        fillcolor="rgba(235,235,235,0.72)",
        line={"color": "#d55e00", "width": 1},
        name="Infeasible",
        hoverinfo="skip",
    )


def _population(frame: Frame) -> list[go.Scatter]:
    def markers(points: Any, name: str, **marker: Any) -> go.Scatter:
        style = {"line": {"color": "black", "width": 1}, **marker}
        return go.Scatter(
            x=points[:, 0], y=points[:, 1], mode="markers", name=name, marker=style, cliponaxis=False
        )

    best = f"Best member (best so far: {number(frame.best)}, after {frame.evaluations:,} evaluations)"
    return [
        markers(frame.members[1:], "Population", color="white", size=10),
        markers(frame.members[:1], best, color="#ff7a33", size=16, symbol="star"),
    ]


def _player(frames: int) -> dict[str, Any]:
    def timing(milliseconds: int) -> dict[str, Any]:
        return {"frame": {"duration": milliseconds}, "transition": {"duration": 0}, "mode": "immediate"}

    buttons = [
        {"label": "▶ Play", "method": "animate", "args": [None, timing(_FRAME_MS) | {"fromcurrent": True}]},
        {"label": "Pause", "method": "animate", "args": [[None], timing(0)]},
    ]
    steps = [{"label": str(i), "method": "animate", "args": [[str(i)], timing(0)]} for i in range(frames)]
    below = {"y": -0.13, "yanchor": "top", "xanchor": "left"}
    look = {"showactive": False, "bgcolor": "#dfe6ee", "font": {"color": "#1b2530"}, "pad": {"t": 22}}
    return {
        "updatemenus": [
            {"type": "buttons", "direction": "left", "buttons": buttons, "x": 0, **below, **look}
        ],
        "sliders": [
            {"steps": steps, "currentvalue": {"prefix": "Iteration "}, "x": 0.26, "len": 0.74, **below}
        ],
    }
