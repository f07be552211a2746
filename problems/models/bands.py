"""A fit's charts with the confidence bands of their curves."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.fitting import FitResult
from eacop.views import Panel, Series


class BandedPanel(NamedTuple):
    """`half_widths` has an entry for each series: its 95% band, or None if it is not a fitted curve."""

    panel: Panel
    half_widths: tuple[Floats | None, ...]


def banded(result: FitResult, view: Callable[[Floats], Sequence[Panel]]) -> tuple[BandedPanel, ...]:
    """A band is NaN where the curve cannot be followed from one point to its neighbours."""
    panels = list(view(result.x.copy()))
    curves = _curves(panels)

    def heights(x: Floats) -> Floats:
        with suppress(Exception):  # a model may fail right next to its best point
            pairs = zip(curves, _curves(view(x)), strict=True)
            return np.concatenate([_on_grid(np.asarray(curve.x), moved) for curve, moved in pairs])
        return np.full(sum(len(curve.x) for curve in curves), np.nan)

    ends = np.cumsum([len(curve.x) for curve in curves])
    bands = iter(np.split(result.band(heights), ends) if curves else ())
    return tuple(
        BandedPanel(panel, tuple(next(bands) if _is_curve(panel, each) else None for each in panel.series))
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
