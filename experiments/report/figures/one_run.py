"""The charts of a single run: its curve, its model's own panels, and the diagnostics of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.arrays import Floats, Ints
from eacop.experiments.report.figures.chart import (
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
from eacop.experiments.report.figures.thinning import thinned
from eacop.fitting.profiles import Profile
from eacop.problems.models.fits import BandedPanel, Residuals
from eacop.views import Panel, Series

Curve = tuple[Ints, Floats]

# On a page, a longer one would leave no room for a small chart. Pointing at a curve still names it.
_LONGEST_LEGEND = 8

MOST_NUMBERED_CELLS = 12


def panel_chart(panel: Panel) -> Chart:
    return thinned(_whole_chart(panel))


def _whole_chart(panel: Panel) -> Chart:
    names = list(dict.fromkeys(series.name for series in panel.series))
    styles = {name: Style(SERIES_COLOURS[i % len(SERIES_COLOURS)], "solid") for i, name in enumerate(names)}
    lines = [Line(each.x, each.y, each.name, styles[each.name], each.style) for each in panel.series]
    x = np.concatenate([[], *(series.x for series in panel.series)])
    if len(x := x[np.isfinite(x)]):
        lines += [
            Line([x.min(), x.max()], [y, y], style=Style(NEUTRAL, "dash"), width=1) for y in panel.limits
        ]
    axes, legend = (Axis(panel.x_label), Axis(panel.y_label)), 1 < len(names) <= _LONGEST_LEGEND
    width = SMALL_WIDTH + 150 if len(names) > _LONGEST_LEGEND else SMALL_WIDTH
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
    y_axis = Axis(f"{y_label} (floor {floor:.0e})" if (values < floor).any() else y_label, log=log)
    x_axis = Axis("Evaluations" if counted else "Step", log=counted)
    return Chart(y_label, x_axis, y_axis, lines, 320 if len(curves) == 1 else 420, legend=len(curves) > 1)


def banded_chart(banded: BandedPanel) -> Chart:
    """A band is cut off where it would dwarf the curves and the data."""
    chart, lines = _whole_chart(banded.panel), []
    heights = np.ma.masked_invalid(
        np.concatenate([[], *(each.y for each in banded.panel.series)])
    ).compressed()
    if not len(heights):
        return chart
    span = np.ptp(heights) or abs(heights[0]) or 1.0
    floor, ceiling = heights.min() - span, heights.max() + span
    remarks: dict[str, bool] = {}  # each with whether it calls for fixed limits
    for line, half in zip(chart.marks, banded.half_widths, strict=False):
        if isinstance(line, Line) and half is not None:
            low, high = np.asarray(line.y) - half, np.asarray(line.y) + half
            line = replace(line, band=(low.clip(floor, ceiling), high.clip(floor, ceiling)))
            if np.isinf(half).any():
                remarks["The data set no limit to the band where it fills the chart."] = True
            elif (low < floor).any() or (high > ceiling).any():
                remarks["The band reaches beyond the chart."] = True
            if (np.isnan(half) & np.isfinite(line.y)).any():
                remarks["Where the band is missing, it could not be computed."] = False
        lines.append(line)
    y = replace(chart.y, limits=(floor, ceiling)) if any(remarks.values()) else chart.y
    return thinned(replace(chart, y=y, marks=[*lines, *chart.marks[len(lines) :]], remark=" ".join(remarks)))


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


def numbered_residuals_chart(residuals: Floats) -> Chart:
    points = Series("Residual", np.arange(1.0, len(residuals) + 1), residuals, "points")
    return panel_chart(Panel("fit", "Residuals in their order", "Number", "Residual", (points,), (0.0,)))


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
