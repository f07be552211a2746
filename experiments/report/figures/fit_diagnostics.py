"""The charts that diagnose a fit: its residuals, correlations and profiles."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eacop.arrays import Floats
from eacop.charts.chart import (
    NEUTRAL,
    SERIES_COLOURS,
    SMALL_HEIGHT,
    SMALL_WIDTH,
    Axis,
    Chart,
    Heat,
    Line,
    Style,
    spans_decades,
)
from eacop.charts.panels import panel_chart
from eacop.fitting.profiles import Profile
from eacop.problems.models.fits import Residuals
from eacop.views import Panel, Series

MOST_NUMBERED_CELLS = 12


def residual_charts(data: Residuals) -> Iterator[Chart]:
    """Two for each observable, with a colour for each experiment."""
    observables, names = pd.factorize(np.array(data.observables, dtype=object))
    experiments = np.array(data.experiments, dtype=object)
    for number, observable in enumerate(names):
        for against, axis, x in (
            ("", data.axis, data.positions),
            (" against the fit", "Fitted", data.fitted),
        ):
            own = np.flatnonzero((observables == number) & np.isfinite(x))
            codes, groups = pd.factorize(experiments[own])
            rows = np.split(own[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum())
            series = tuple(
                Series(name or observable, x[i], data.differences[i], "points")
                for name, i in zip(groups, rows, strict=False)
            )
            if series:
                yield panel_chart(Panel("fit", observable + against, axis, data.label, series, (0.0,)))


def correlation_chart(names: list[str], correlation: Floats) -> Chart:
    numbered = len(names) <= MOST_NUMBERED_CELLS
    texts = [[f"{value:z.2f}" if numbered else "" for value in row] for row in correlation]
    axis, height = Axis(categories=names), 90 + (42 if numbered else 17) * len(names)
    cells = [Heat(1 - np.abs(correlation), texts)]
    remark = "The darker a cell, the stronger the correlation, of either sign."
    return Chart("Correlations", axis, axis, cells, height, remark, width=max(SMALL_WIDTH, height))


def profile_chart(profile: Profile, unit: str, height: str) -> Chart:
    values, limit = profile.values, np.full(2, profile.threshold)
    lines = [
        Line(values, profile.objectives, profile.name, Style(SERIES_COLOURS[0], "solid"), "markers"),
        Line(values[[0, -1]], limit, style=Style(NEUTRAL, "dash"), width=1),
    ]
    x = Axis(f"{profile.name} ({unit})" if unit else profile.name, log=spans_decades(values))
    remark = ""
    if (np.isinf(profile.interval) & (profile.objectives[[0, -1]] >= profile.threshold)).any():
        remark = "It rises only where another undetermined parameter meets its bound."
    title = f"Profile of {profile.name}"
    return Chart(title, x, Axis(height), lines, SMALL_HEIGHT, remark, legend=False, width=SMALL_WIDTH)
