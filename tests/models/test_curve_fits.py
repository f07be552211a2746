"""Models without states."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from eacop import InputError, minimize
from eacop.problems import get
from support.model_files import EXAMPLES, value, write


def curve(folder, formula, data, more=""):
    text = f"""
        unknowns = {{ a = [0, 10], b = [0, 10] }}
        [fit]
        data = "data.csv"
        observables = {{ y = "{formula}" }}
        {more}
    """
    return get(write(folder, {"model.toml": text, "data.csv": data}))


def test_michaelis_menten_agrees_with_scipy_and_is_drawn_against_the_substrate():
    folder = EXAMPLES / "michaelis_menten"
    data = np.loadtxt(folder / "assay.csv", delimiter=",", skiprows=1, encoding="utf-8")
    expected, _ = curve_fit(lambda s, v, k: v * s / (k + s), data[:, 0].repeat(3), data[:, 1:].ravel())
    problem = get(folder / "michaelis_menten.toml")
    result = minimize(problem, seed=0)
    assert (result.x, result.warnings) == (pytest.approx(expected, rel=1e-4), ())
    [panel] = problem.view(result.x)
    assert (panel.x_label, panel.y_label) == ("S (mM)", "Rate (µM/min)")
    line, points = panel.series
    assert line.y == pytest.approx(result.x[0] * line.x / (result.x[1] + line.x))
    assert sorted(points.y) == sorted(data[:, 1:].ravel())


def test_a_second_column_with_few_values_gives_a_curve_for_each(tmp_path):
    rows = [f"{s},{i},{s / (1 + i)}" for i in (0, 2) for s in (1, 2, 4)]
    problem = curve(tmp_path, "a * S / (b + I)", "\n".join(["S,I,y", *rows]))
    assert value(problem, 1, 1) == pytest.approx(0, abs=1e-20)
    [panel] = problem.view(np.array([1.0, 1.0]))
    assert (panel.x_label, [each.name for each in panel.series]) == ("S", ["I = 0"] * 2 + ["I = 2"] * 2)


def test_scattered_columns_are_drawn_as_measured_against_fitted(tmp_path):
    u, v = np.random.default_rng(0).uniform(size=(2, 30))
    problem = curve(tmp_path, "a * u + b * v", "\n".join(["u,v,y", *map("{},{},{}".format, u, v, u + v)]))
    [panel] = problem.view(np.array([2.0, 2.0]))
    assert (panel.x_label, panel.y_label) == ("Fitted", "Measured")
    assert panel.series[1].x == pytest.approx(2 * panel.series[1].y)


def test_a_curve_of_time_may_begin_before_zero(tmp_path):
    problem = curve(tmp_path, "a + b * t", "Time (h),y\n-1,1\n2,7\n")
    assert value(problem, 3, 1) == pytest.approx(1 + 4)


def test_a_detection_limit_costs_only_above_it(tmp_path):
    problem = curve(tmp_path, "a + b * x", "x,y\n0,<2\n1,5\n")
    assert problem.evaluate([[0.5, 4.5], [2, 3], [3, 2]]).objective == pytest.approx([0, 0, 1])


def test_a_misspelt_name_is_not_taken_for_a_column(tmp_path):
    with pytest.raises(InputError, match=r"unknown symbol 'dose2'\. Did you mean 'dose'"):
        curve(tmp_path, "a + b * dose2", "dose,y\n0,1\n1,5\n")


def test_an_undefined_formula_is_named(tmp_path):
    problem = curve(tmp_path, "a + b * log(x)", "x,y\n0,1\n1,5\n")
    assert "formula for 'y' is infinite" in problem.simulated.failure(np.ones(2))


def test_a_column_is_given_another_name_and_unit(tmp_path):
    data = "Temperature (°C),y\n25,298.15\n40,313.15"
    problem = curve(tmp_path, "a * T + b", data, 'columns = { T = { column = "Temperature", unit = "K" } }')
    assert value(problem, 1, 0) == pytest.approx(0, abs=1e-20)
    assert problem.view(np.array([1.0, 0.0]))[0].x_label == "T (K)"
    with pytest.raises(InputError, match=r"fit\.columns\.a is not a name that a curve leaves open"):
        curve(tmp_path, "a * Temperature + b", data, 'columns = { a = "Temperature" }')


def test_a_condition_is_converted_to_its_unit(tmp_path):
    more = 'conditions = { T = { column = "Temperature", unit = "K" } }'
    problem = curve(tmp_path, "a * T + b * x", "Temperature (°C),x,y\n25,1,299.15\n40,2,315.15", more)
    assert value(problem, 1, 1) == pytest.approx(0, abs=1e-20)
