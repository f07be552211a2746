"""The contour plot of a two-variable problem, with a replay of EACOP's population moving over it."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from eacop.arrays import Floats, Mask
from eacop.charts.interactive import LINEAR_TICKS, plotly_text
from eacop.evaluation.evaluator import Evaluator, Limits, run_generators
from eacop.experiments.formatting import number
from eacop.problem import Problem
from eacop.solvers import eacop

_RESOLUTION = 151
_LEVELS = 14
_FRAME_MS = 450


class Frame(NamedTuple):
    """The population (members, 2) in natural units, best first, after `evaluations`."""

    members: Floats
    best: float
    evaluations: int


def replay(problem: Problem, seed: int, iterations: int = 40) -> list[Frame]:
    """The first population and the next `iterations`, as `minimize` with this seed would make them."""
    search_rng, noise_rng = run_generators(seed)
    best = [np.nan]
    evaluator = Evaluator(problem, Limits(10**6), noise=noise_rng, callback=lambda now: best.append(now.fun))
    return [
        Frame(evaluator.space.to_natural(now.members[now.values.argsort()]), best[-1], evaluator.nfev)
        for now in islice(eacop.generations(evaluator, search_rng, eacop.Options()), iterations + 1)
    ]


def landscape(problem: Problem, seed: int) -> go.Figure:
    x, y = np.linspace(problem.lower, problem.upper, _RESOLUTION).T
    grid = problem.evaluate(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), seed=0)
    frames = replay(problem, seed)
    layers = [
        *_population(frames[0]),
        _contours(problem, grid.objective.reshape(len(y), -1)).update(x=x, y=y),
    ]
    if not grid.feasible.all():
        layers.append(_infeasible(grid.feasible.reshape(len(y), -1)).update(x=x, y=y))
    figure = go.Figure(
        layers,
        frames=[go.Frame(data=_population(f), traces=[0, 1], name=str(i)) for i, f in enumerate(frames)],
    )
    x_name, y_name = map(plotly_text, problem.names)
    plain = {"showgrid": False, "zeroline": False, **LINEAR_TICKS}
    figure.update_layout(
        xaxis={"title": x_name, "range": x[[0, -1]], **plain},
        yaxis={"title": y_name, "range": y[[0, -1]], **plain},
        legend={"orientation": "h", "y": 1.01, "yanchor": "bottom"},
        margin={"l": 0, "r": 0, "t": 30, "b": 0},
        height=480,
        **_player(len(frames)),
    )
    return figure


def _contours(problem: Problem, objective: Floats) -> go.Contour:
    """Bands of equal area, so that a valley shows however steep the walls are."""
    ordered = np.sort(objective[np.isfinite(objective)])
    share = np.searchsorted(ordered, objective) / len(ordered)
    ticks = np.linspace(0, 1, 6)
    return go.Contour(
        z=share.astype(np.float32),
        customdata=objective,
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


def _infeasible(feasible: Mask) -> go.Contour:
    return go.Contour(
        z=(~feasible).astype(np.int8),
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
    below = {"x": 0, "y": -0.13, "yanchor": "top", "xanchor": "left"}
    look = {"showactive": False, "bgcolor": "#dfe6ee", "font": {"color": "#1b2530"}, "pad": {"t": 22}}
    return {
        "updatemenus": [{"type": "buttons", "direction": "left", "buttons": buttons, **below, **look}],
        # The buttons' width is in pixels, so the room for them is too.
        "sliders": [{"steps": steps, "currentvalue": {"prefix": "Iteration "}, "pad": {"l": 130}, **below}],
    }
