"""A result draws itself."""

import pickle

import numpy as np
import pytest

from eacop import minimize
from eacop.charts.panels import panel_chart, panels_figure
from eacop.views import Panel, Series

T = np.arange(3.0)


def panel(title, *series, limits=()):
    return Panel("state", title, "t", title, series, limits)


def test_a_result_plots_its_view_only_when_asked_and_is_pickled_without_it():
    seen = []

    def view(x):
        seen.append(x)
        return [panel("a", Series("a", T, x[0] * T))]

    result = minimize(lambda x: (x[0] - 2) ** 2, [(0, 5)], view=view, max_evals=300, seed=0)
    copy = pickle.loads(pickle.dumps(result))
    assert not seen
    assert result.plot().data[0].y == pytest.approx(2 * T, abs=1e-3)
    assert copy.plot().layout.xaxis.title.text == "Evaluations"


def test_without_a_view_it_plots_the_feasible_part_of_its_curve():
    result = minimize(lambda x: x[0], [(0, 5)], ineq=lambda x: 4 - x[0], x0=[0], max_evals=200, seed=0)
    [curve] = result.plot().data
    assert min(curve.y) > 3.999
    assert (curve.x[-1], curve.y[-1]) == (result.nfev, result.fun)


def test_a_series_has_one_colour_in_all_panels():
    a, b = (Series(name, T, T) for name in "ab")
    figure = panels_figure([panel("first", a, b), panel("second", b), panel("third", b, a)])
    assert len({(each.name, each.line.color) for each in figure.data}) == 2
    assert [each.name for each in figure.data if each.showlegend] == ["a", "b"]


def test_an_endless_band_is_cut_off_beyond_the_limit():
    chart = panel_chart(panel("a", Series("a", T, T, band=(T - np.inf, T + np.inf)), limits=(10,)))
    assert chart.y.limits[0] < 0 < 10 < chart.y.limits[1]
    assert np.isfinite(chart.marks[0].band).all()
    assert "no limit" in chart.remark
