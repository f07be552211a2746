"""A model's curves with their confidence bands, as panels and as a table."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.views import Panel, Series, View

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["quantity", "curve", "axis", "position", "value", "lower", "upper"]


def banded(view: View, x: Floats, band: Callable[[Callable[[Floats], Floats]], Floats]) -> tuple[Panel, ...]:
    """The panels at `x`. A band is NaN where a curve has no derivative by the parameters.

    Args:
        band: Gives the half-widths for a function of the parameters, as `FitResult.band` does.
    """
    panels = list(view(x.copy()))
    curves = _curves(panels)

    def heights(x: Floats) -> Floats:
        with suppress(Exception):  # a model may fail right next to its best point
            pairs = zip(curves, _curves(view(x)), strict=True)
            return np.concatenate([_on_grid(np.asarray(curve.x), moved) for curve, moved in pairs])
        return np.full(sum(len(curve.x) for curve in curves), np.nan)

    ends = np.cumsum([len(curve.x) for curve in curves])
    halves = iter(np.split(band(heights), ends) if curves else ())

    def with_band(series: Series) -> Series:
        y, half = np.asarray(series.y, dtype=float), next(halves)
        return replace(series, band=(y - half, y + half))

    return tuple(
        replace(panel, series=tuple(with_band(s) if _is_curve(panel, s) else s for s in panel.series))
        for panel in panels
    )


def _curves(panels: Sequence[Panel]) -> list[Series]:
    return [series for panel in panels for series in panel.series if _is_curve(panel, series)]


def _is_curve(panel: Panel, series: Series) -> bool:
    """The diagonal of a chart of measured against fitted values is none."""
    return series.style != "points" and (panel.x_label, panel.y_label) != ("Fitted", "Measured")


def _on_grid(grid: Floats, series: Series) -> Floats:
    """The series' values at the places where the best fit has its own, since a grid may move."""
    x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
    if np.array_equal(x, grid):
        return y
    if series.style == "steps" or not ((np.diff(x) >= 0).all() or (np.diff(x) <= 0).all()):
        return np.full(len(grid), np.nan)
    from scipy.interpolate import PchipInterpolator

    # Straight lines between the points would add their own error to the slopes by the parameters.
    x, first = np.unique(x, return_index=True)
    return PchipInterpolator(x, y[first])(grid)


def curve_frame(panels: Sequence[Panel], points: int | None = None) -> "pd.DataFrame":
    """One row for each point of each curve that has a band, or for at most so many `points` of each."""
    import pandas as pd

    labels, numbers = [], []
    for panel in panels:
        for series in panel.series:
            if series.band:
                labels.append((panel.title, series.name, panel.x_label))
                columns = np.column_stack([series.x, series.y, *series.band])
                numbers.append(columns[_spread(columns[:, 0], points)])
    if not labels:
        return pd.DataFrame(columns=_COLUMNS)
    curves = np.arange(len(labels)).repeat(list(map(len, numbers)))
    frame = pd.DataFrame(labels, columns=_COLUMNS[:3]).iloc[curves].reset_index(drop=True)
    return frame.join(pd.DataFrame(np.vstack(numbers), columns=_COLUMNS[3:]))


def _spread(x: Floats, points: int | None) -> Ints:
    """The indices of about so many points, evenly spaced along x if that rises."""
    if points is None or len(x) <= points:
        return np.arange(len(x))
    along = x if (np.diff(x) >= 0).all() else np.arange(len(x))
    wanted = np.linspace(along[0], along[-1], points)
    return np.unique(np.interp(wanted, along, np.arange(len(x))).round().astype(np.int64))
