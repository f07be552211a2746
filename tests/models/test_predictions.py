"""Fitted equation models under other conditions, against closed forms."""

import numpy as np
import pandas as pd
import pytest

from eacop import InputError
from eacop.problems.models.equations import prediction
from eacop.problems.models.scenarios import LogFile, Scenario
from support.model_files import fitted_to

FED = """
    states = { A = "A0" }
    constants = { A0 = 4, dose = 1 }
    unknowns = { k = [0, 2] }
    rates = { A = "F - k * A" }
    events = [{ time = 3, set = { A = "A + dose" } }]
    [fit]
    inputs = { F = "Flow" }
"""
RATE = """
    unknowns = { V = [0, 9] }
    [fit]
    observables = { rate = "V * time / (time + 1 + I)" }
"""


def predicted(problem, x, *changes, until=None):
    """The description, and the one curve."""
    x = np.array([x])
    baselines = prediction.baselines(problem.simulated, x)
    scenario = Scenario.parse(changes, until).checked(baselines)
    [panel] = (
        each for each in problem.predictor(x, **vars(Scenario.parse(changes, until)))(x) if each.kind == "fit"
    )
    [curve] = panel.series
    return scenario.described(baselines), np.asarray(curve.x), np.asarray(curve.y)


@pytest.fixture(scope="module")
def fed(tmp_path_factory):
    return fitted_to(tmp_path_factory.mktemp("fed"), FED, [0, 1, 4], A=[4, 3, 2], Flow=[1, 1, 1])


@pytest.mark.parametrize(
    ("changes", "start", "flow", "dose"),
    [([], 4, 1, 1), (["A0=8"], 8, 1, 1), (["A0=8", "A = 6"], 6, 1, 1), (["F=3", "dose=5"], 4, 3, 5)],
)
def test_constants_initial_values_inputs_and_events(fed, changes, start, flow, dose):
    description, t, y = predicted(fed, 0.5, *changes, until="10")
    exact = 2 * flow + (start - 2 * flow) * np.exp(-t / 2) + dose * np.exp((3 - t) / 2) * (t > 3)
    away = np.abs(t - 3) > 1e-6
    assert t[[0, -1]].tolist() == [0, 10]
    assert y[away] == pytest.approx(exact[away], rel=1e-5)
    assert ("the input F keeps its last value" in description) == (flow == 1)


def heated(folder, header, values, unit):
    model = FED.replace(
        'inputs = { F = "Flow" }', f'conditions.F = {{ column = "{header}", unit = "{unit}" }}'
    )
    problem = fitted_to(folder, model, [0, 1, 0, 1], A=[4, 3, 4, 2], **{header: np.repeat(values, 2)})
    return prediction.baselines(problem.simulated, np.array([0.5]))


def test_a_temperature_may_be_typed_as_the_data_give_it(tmp_path):
    baselines = heated(tmp_path, "Heat (°C)", [30, 50], "K")
    for value in (70, 343.15, "70", "70,0", "70°C", "7e1 C", "343,15 K", "158 °F"):
        scenario = Scenario({"F": value}).checked(baselines)
        assert scenario.values["F"] == pytest.approx(343.15)
    assert "F (°C) = 70 (343.15 K)" in scenario.described(baselines)
    assert Scenario({"F": "70 K"}).checked(baselines).values["F"] == 70
    for value, cause in [(180, "could be in °C, as the data are, or in K"), ("70 g", "a number in °C")]:
        with pytest.raises(InputError, match=cause):
            Scenario({"F": value}).checked(baselines)


def test_a_bare_number_is_in_the_unit_that_brings_it_near_the_data(tmp_path):
    baselines = heated(tmp_path, "Feed (mL/h)", [200, 500], "L/h")
    for value, meant in [(800, 0.8), (0.8, 0.8), (50, 0.05), (0, 0), ("10 L/h", 10), ("10 mL/min", 0.6)]:
        assert Scenario({"F": value}).checked(baselines).values["F"] == pytest.approx(meant)
    with pytest.raises(InputError, match="Add the unit, as in '10 mL/h'"):
        Scenario({"F": 10}).checked(baselines)


def test_a_curve_ends_at_a_value_in_the_unit_of_its_data(tmp_path):
    model = """
        unknowns = { V = [0, 9] }
        [fit]
        observables = { rate = "V * T" }
        columns.T = { column = "Heat", unit = "K" }"""
    problem = fitted_to(tmp_path, model, [1, 2], rate=[1, 2], **{"Heat (°C)": [30, 50]})
    assert predicted(problem, 2.0, until=70)[2][-1] == pytest.approx(2 * 343.15)


def test_a_curve_names_the_column_that_it_holds(tmp_path):
    problem = fitted_to(tmp_path, RATE, [1, 2, 3, 4], I=[2, 2, 5, 5], rate=[1, 2, 1, 2])
    for changes, level in [([], 2), (["I=7"], 7)]:
        description, t, y = predicted(problem, 3.0, *changes)
        assert f"I = {level}" in description
        assert y == pytest.approx(3 * t / (t + 1 + level))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [(["A0"], "as in S0=15"), (["A0=1", "A0=2"], "each name once"), (["A0=nan"], "finite number")],
)
def test_changes_that_make_no_sense_are_refused(fed, changes, cause):
    with pytest.raises(InputError, match=cause):
        predicted(fed, 0.5, *changes)


def test_a_prediction_that_cannot_be_simulated_is_refused(fed):
    with pytest.raises(InputError, match="Predict for other values"):
        predicted(fed, -50.0, until=100)


TANK = """
    time_unit = "h"
    states = { V = 1 }
    constants = { leak = 0 }
    unknowns = { k = [0, 9] }
    rates = { V = "k * F - leak" }
    [fit]
    inputs = { F = { column = "Feed", unit = "L/h", hold = true } }
"""


@pytest.mark.parametrize(
    ("name", "log", "volume"),
    [
        ("F", ([0, 1], [1, 2]), 1 + 2 * (1 + 2 * 3)),
        ("F", pd.DataFrame({"Time (min)": [0, 60], "feed (mL/h)": [1000, 2000], "pH": [7, 7]}), 15),
        ("F", pd.Series([1, 2], [0, 1]), 15),
        ("F", "t;Pump\n0;0,5\n2;1\n", 1 + 2 * (1 + 2)),
        ("F", "t,ramp: F\n0,0\n4,2\n", 1 + 2 * 4),
        ("leak", ([0, 4], [0, 1]), 1 + 2 * 4 - 2),
    ],
)
def test_an_input_or_a_constant_follows_a_log(tmp_path, monkeypatch, name, log, volume):
    problem = fitted_to(tmp_path, TANK, [0, 1, 4], V=[1, 3, 9], Feed=[1, 1, 1])
    if isinstance(log, str):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "log.csv").write_text(log)
    x = np.array([2.0])
    [curve] = problem.predictor(x, values={name: "log.csv" if isinstance(log, str) else log})(x)[0].series
    assert (curve.x[-1], curve.y[-1]) == pytest.approx((4, volume))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"V": ([0, 4], [1, 2])}, "V cannot change in time"),
        ({"F": ([0, 4], [1])}, "of equal length"),
        ({"F": "nowhere.csv"}, "nowhere.csv"),
        ({"leak": ([0, 0.1], [1, 2])}, "does not cover the simulated time"),
        ({"F": pd.DataFrame({"t": [0], "a": [1], "b": [2]})}, "has no column 'F'"),
    ],
)
def test_a_faulty_log_is_refused(tmp_path, values, message):
    problem = fitted_to(tmp_path, TANK, [0, 1, 4], V=[1, 3, 9], Feed=[1, 1, 1])
    with pytest.raises(InputError, match=message):
        problem.predictor(np.array([2.0]), values=values)


def test_a_page_names_no_file_but_its_uploads():
    upload = LogFile("feed.csv", b"")
    assert Scenario.parse(["F=feed.csv"], uploads=[("F", upload)]).values == {"F": upload}
    with pytest.raises(InputError, match="Upload it as the log of F"):
        Scenario.parse(["F=other.csv"], uploads=[("F", upload)])
