"""What an integrator can step over or lose in an SBML model, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

from eacop import EacopError, InputError, minimize, rules
from eacop.errors import EacopWarning
from eacop.problems import get
from support.model_files import value

pytest.importorskip("roadrunner")
from support.petab_problems import (
    LOG_ROOT_2PI,
    OBSERVABLES,
    PARAMETERS,
    ROWS,
    assert_simulates,
    each_integrator,
    kinetics,
    measured,
    petab_problem,
    with_settings,
)

# Without a nominal value, nothing but the ordinary simulation can make a result right.
UNKNOWN_K = PARAMETERS + "k | lin | 0.5 | 2 | | 1"
ONE = np.ones(1)
ROOT_PI = math.sqrt(math.pi)


def assert_right(folder, rates, start, expected, formula="A", **more):
    """Both integrators, at every accuracy, and the careful simulation give {time: value} within 1e-3."""
    model = kinetics(rates, start, level=(3, 2), **more)
    problem = measured(folder, model, expected, formula, noise=0.01, parameters=UNKNOWN_K)
    objective, best = problem.simulated, len(expected) * (LOG_ROOT_2PI + math.log(0.01))
    for _ in each_integrator(problem):
        for objective.accuracy in (2, 1, 0):
            found = problem.measurements.compared(ONE)[0]
            assert found == pytest.approx([*expected.values()], abs=1e-3), objective.failure(ONE)
    assert objective.carefully(ONE).objective == pytest.approx(best, abs=0.005)
    return problem


def area(function, first, last):
    return quad(function, first, last)[0]


RAMP_PULSES = {
    "exp(-((T - 65) / 2)^2)": 2 * ROOT_PI,
    "1000 * exp(-((T - 65.017) / 0.002)^2)": 2 * ROOT_PI,
    "10 * exp(-(T - 21) * (T - 21) / 0.01)": ROOT_PI,
    "10 * exp(-(ln(T / 150) / 0.001)^2)": 1.5 * ROOT_PI,
    "1 / (1 + exp(-20 * (T - 50))) / (1 + exp(20 * (T - 51)))": 1,
    "tanh(50 * (T - 150)) - tanh(50 * (T - 151))": 2,
    "100 / cosh(100 * (T - 99))^2": 2,
    "1e-4 / (1e-8 + (T - 99)^2)": math.pi,
    "1 / (1 + (T / 51)^200) - 1 / (1 + (T / 50)^200)": 1,
    "T^n / (50^n + T^n) - T^n / (51^n + T^n)": math.pi / 100 / math.sin(math.pi / 100),
    "sin(pi * T / 100)^10000": 200 * math.comb(10000, 5000) / 2**10000,
    "100 * max(0, 1 - 100 * abs(T - 120))": 1,
    "1e4 * max(0, sin(T / 20) - 0.9999)": 4e5
    * area(lambda x: math.cos(x) - 0.9999, *[-0.01414225, 0.01414225]),
    "100 * (floor(T / 120) - floor(T / 120.01))": 1,
}


@pytest.mark.parametrize("pulse", RAMP_PULSES)
@pytest.mark.parametrize("ramp", ["state", "time"])
def test_a_pulse_on_a_ramp(tmp_path, pulse, ramp):
    rates, given = ({"T": "1"}, {}) if ramp == "state" else ({}, {"T": "20 + time"})
    rates["A"] = f"k * ({pulse})"
    assert_right(tmp_path, rates, {"T": 20, "A": 1}, {200: 1 + RAMP_PULSES[pulse]}, rules=given, n=100)


def test_a_pulse_on_a_course_that_bends(tmp_path):
    rates = {"T": "0.01 * (100 - T)", "A": "k * 100 * exp(-((T - 65) / 0.01)^2)"}
    assert_right(tmp_path, rates, {"T": 20}, {1e4: ROOT_PI / 0.35})


def test_no_pulse_is_missed_at_random_places(tmp_path):
    """Over the whole of a pulse, A gains the root of pi, however fast T passes it."""
    speed = "k * T * (1 - T / 200)"
    model = kinetics({"T": speed, "A": f"{speed} * exp(-((T - c) / w)^2) / w"}, {"T": 1e-3}, c=50, w=1)
    rows = "k | log10 | 0.5 | 100 | | 1\nc | lin | 25 | 110 | | 1\nw | log10 | 0.001 | 1 | | 1"
    problem = measured(tmp_path, model, {1e4: 0}, parameters=PARAMETERS + rows)
    points = np.exp(np.random.default_rng(0).uniform(np.log(problem.lower), np.log(problem.upper), (50, 3)))
    for _ in each_integrator(problem):
        assert [problem.measurements.compared(x)[0][0] for x in points] == pytest.approx(
            [ROOT_PI] * 50, rel=1e-3
        )


THROWN = {"X": "V", "V": "-2"}, {"V": 2}  # X = 1 - (t - 1)²
SWINGING = {"X": "V", "V": "-X"}, {"V": 1}  # X = sin t
PEAKING = {"X": "V - X", "V": "-V"}, {"V": math.e}  # X = t exp(1 - t)
NEAR_THE_PEAK = [brentq(lambda t: t * math.exp(1 - t) - 0.9999, *ends) for ends in ((0, 1), (1, 2))]


@pytest.mark.parametrize(
    ("course", "rate", "expected"),
    [
        (THROWN, "10 * piecewise(1, X > 0.999, 0)", 20 * math.sqrt(1e-3)),
        (THROWN, "100 * piecewise(1, X > 0.99999, 0)", 200 * math.sqrt(1e-5)),
        (THROWN, "10 * piecewise(0, X^3 <= 0.999^3, 1)", 20 * math.sqrt(1e-3)),
        (THROWN, "1e4 * max(0, X - 0.999)", 4e4 / 3 * 1e-3**1.5),
        (THROWN, "1e4 * (X - min(X, 0.999))", 4e4 / 3 * 1e-3**1.5),
        (THROWN, "5e3 * (abs(X - 0.999) + X - 0.999)", 4e4 / 3 * 1e-3**1.5),
        (THROWN, "10 * floor(max(X, 0) / 0.999)", 20 * math.sqrt(1e-3)),
        (THROWN, "10 * exp(1e3 * (X - 1))", 10 * ROOT_PI * math.sqrt(1e-3)),
        (THROWN, "100 * piecewise(1, X + V > 1.9999, 0)", 100 * 0.01),
        (SWINGING, "piecewise(1, X > 0.9999, 0)", 4 * 2 * math.acos(0.9999)),
        (PEAKING, "10 * piecewise(1, X > 0.9999, 0)", 10 * (NEAR_THE_PEAK[1] - NEAR_THE_PEAK[0])),
        (PEAKING, "piecewise(1, X > 1.0001, 0)", 0),
    ],
)
def test_a_state_that_passes_a_threshold_briefly(tmp_path, course, rate, expected):
    assert_right(tmp_path, course[0] | {"A": f"k * {rate}"}, course[1], {25: expected})


def test_an_event_on_a_threshold_that_is_passed_briefly(tmp_path):
    events = [{"when": "X > 0.99999", "A": "A + k"}]
    assert_right(tmp_path, THROWN[0] | {"A": "0"}, THROWN[1], {25: 1}, events=events)


def test_a_threshold_on_a_reaction(tmp_path):
    rates = THROWN[0] | {"B": "X", "A": "1e4 * k * max(0, to_B - 0.999)"}
    assert_right(tmp_path, rates, THROWN[1], {25: 4e4 / 3 * 1e-3**1.5})


def test_a_rate_that_jumps_with_its_own_state(tmp_path):
    """It falls by 0.96 a unit of time down to 0.75, by 0.24 down to 0.5, and then by 0.08."""
    left = 0.5 - 0.08 * (2 - 0.25 / 0.96 - 0.25 / 0.24)
    expected = {0.32: 100 * (0.75 - 0.24 * (0.32 - 0.25 / 0.96)), 2: 100 * left}
    assert_right(tmp_path, {"A": "-k * factorial(ceil(4 * A)) / 25"}, {"A": 1}, expected, "100 * A")


def test_a_decay_that_slows_down_at_a_threshold(tmp_path):
    expected = {at: 75 * math.exp(-0.1 * (at + math.log(0.75))) for at in (0.5, 5)}
    assert_right(tmp_path, {"A": "-k * A * piecewise(1, A > 0.75, 0.1)"}, {"A": 1}, expected, "100 * A")


@pytest.mark.parametrize("rate", ["max(0, B - 1)", "abs(B - C)", "(B - C)^2", "piecewise(B - 1, B > 1, 0)"])
def test_a_state_may_come_to_rest_on_a_threshold(tmp_path, rate):
    rates = {"B": "1e3 * (1 - B)", "C": "0.3 * (B - C)", "A": f"k * (1 + {rate} - A)"}
    assert_right(tmp_path, rates, {"B": 2}, {1e3: 1, math.inf: 1})


def logistic(time, seed):
    return 1 / (1 + math.exp(-time) / seed)


@pytest.mark.parametrize(
    ("rates", "start", "expected"),
    [
        ({"A": "1e-20 + k * A * (1 - A)"}, {}, {46: logistic(46, 1e-20)}),
        ({"A": "1e-12 + k * A * (1 - A)"}, {}, {27: logistic(27, 1e-12)}),
        ({"A": "1e-20 * S + k * A * (1 - A)", "S": "0"}, {"S": 1e6}, {32: logistic(32, 1e-14)}),
        ({"A": "k * A * (1 - A)", "S": "0"}, {"A": 1e-25, "S": 1}, {58: logistic(58, 1e-25)}),
        ({"A": "0.3 * k * A * (time - 20)"}, {"A": 1}, {40: 1}),
        ({"A": "k * A * piecewise(-10, time < 5, 1)"}, {"A": 1}, {55: 1}),
        ({"A": "A * (1 - k * D)", "D": "-D"}, {"A": 1, "D": 50}, {50: 1}),
        # Neither state multiplies alone. Both follow exp(t), after they have followed exp(-50 t).
        (
            {"A": "2 * V - A - u * A", "V": "k * (3 * A - 2 * V) - u * V", "B": "1e3 * (A - B)"},
            {"A": 1, "V": 1},
            {51: 1},
        ),
        # It leaves zero smoothly, at a late time.
        ({"A": "k * A + max(0, T - 30)", "T": "1"}, {}, {31: math.e - 2}),
        ({"A": "k * A + max(0, time - 30)"}, {}, {31: math.e - 2}),
    ],
)
def test_growth_from_far_below_atol(tmp_path, rates, start, expected):
    given = {"u": "piecewise(51, time < 1, 0)"} if "V" in rates else {}
    assert_right(tmp_path, rates, start, expected, rules=given)


def test_an_epidemic_that_starts_from_a_trace(tmp_path):
    """Its equations are linear while few are infected."""
    rates = {
        "S": "-1e-9 * S * I",
        "E": "seed + 3 * k * S * I / (S + R) - 2 * E",
        "I": "E - 0.5 * I",
        "R": "I",
    }
    matrix = np.array([[-2, 3], [1, -0.5]])
    expected = np.linalg.solve(matrix, (expm(75 * matrix) - np.eye(2)) @ [1e-20, 0])[1]
    assert expected > 1
    assert_right(tmp_path, rates, {"S": 1e9}, {75: float(expected)}, "I", seed=1e-20)


def test_regrowth_in_a_model_with_an_event(tmp_path):
    events = [{"when": "time >= 5", "mu": "1"}]
    assert_right(tmp_path, {"A": "k * mu * A"}, {"A": 1}, {55: 1}, events=events, mu=-10)


def test_a_state_that_is_only_rounding_error_does_not_stop_the_careful_simulation(tmp_path):
    rates = {"A": "-k * A", "B": "-k * B", "D": "1e3 * (3 * A - B - D)"}
    assert_right(tmp_path, rates, {"A": 1, "B": 3}, {1: 1 / math.e})


VERY_DEEP = kinetics({"A": "k * A * piecewise(-100, time < 1.5, 50)"}, {"A": 1})  # down to exp(-150 k)
REGROWN = {4.48: math.exp(-1)}


def test_what_the_nominal_values_need_holds_for_all_points(tmp_path):
    problem = measured(tmp_path, VERY_DEEP, REGROWN)
    assert "The nominal values need a stricter simulation, so all points get it." in problem.notes
    assert problem.measurements.compared(1.2 * ONE)[0] == pytest.approx(math.exp(-1.2), rel=1e-5)


@pytest.mark.parametrize("compiled", ["true", "false"])
def test_a_run_searches_with_settings_that_agree(tmp_path, compiled):
    problem = measured(
        tmp_path, VERY_DEEP, REGROWN, parameters=UNKNOWN_K, yaml=with_settings(compiled=compiled)
    )
    assert abs(problem.measurements.compared(ONE)[0] - math.exp(-1)) > 0.1
    assert minimize(problem, max_evals=100, seed=0).x == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("compiled", ["true", "false"])
def test_a_chaotic_model_fails_with_the_cause(tmp_path, compiled):
    rates = {"A": "10 * k * (B - A)", "B": "A * (28 - C) - B", "C": "A * B - 8 / 3 * C"}
    files = {
        "parameters": PARAMETERS + "k | lin | 0.9 | 1.1 | 1 | 1",
        "yaml": with_settings(compiled=compiled),
    }
    with pytest.warns(EacopWarning, match="nominal values cannot be simulated accurately"):
        problem = measured(tmp_path, kinetics(rates, {"A": 1}), {60: 0, 70: 0, 80: 0}, **files)
    with pytest.raises(EacopError, match="chaotic"):
        minimize(problem, max_evals=5, seed=0)


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ({"A": "-k * sqrt(A)"}, {2: 1, 5: 0, 1e3: 0, math.inf: 0}),
        ({"A": "-k * A^n"}, {2: 1, 5: 0}),
        ({"A": "-k * root(3, A)"}, {9: 0}),
        ({"A": "-k * A^0.1"}, {9: 0}),
        ({"A": "-k * sqrt(A - 3)"}, {1: 3.25, 9: 3}),
        ({"A": "-k * sqrt(A - B)", "B": "k * sqrt(A - B)"}, {1: 2.5, 9: 2}),
        ({"A": "piecewise(1, time > 10, 0) - k * sqrt(A)"}, {9: 0, 99: 1}),
    ],
)
def test_a_state_that_runs_out_under_a_root(tmp_path, rates, expected):
    assert_right(tmp_path, rates, {"A": 4}, expected, n=0.5)


@pytest.mark.parametrize("formula", ["sqrt(A)", "flow"])
def test_the_root_of_a_state_that_has_run_out_is_observed(tmp_path, formula):
    assert_right(tmp_path, {"A": "-k * flow"}, {"A": 4}, {2: 1, 5: 0}, formula, rules={"flow": "sqrt(A)"})


def test_a_fit_reaches_a_tank_that_empties(tmp_path):
    levels = {time: max(2 - 0.75 * time, 0) ** 2 for time in range(1, 6)}
    problem = measured(tmp_path, kinetics({"A": "-k * sqrt(A)"}, {"A": 4}), levels, parameters=UNKNOWN_K)
    assert minimize(problem, max_evals=100, seed=0).x == pytest.approx(1.5, abs=1e-4)


def test_a_whole_power_of_a_negative_state_keeps_its_value(tmp_path):
    assert_right(tmp_path, {"A": "1e6 * B^n", "B": "0"}, {"B": -100}, {1: 0}, "A - 1e10", n=2)


def resting(folder, model, preequilibrate, **files):
    rows = f"{ROWS} | preequilibrationConditionId\n" + (
        "y | c | 0 | 0 | c" if preequilibrate else "y | c | inf | 0 |"
    )
    return get(petab_problem(folder, model=model, measurements=rows, parameters=UNKNOWN_K, **files))


DOSE = {"A": "A + k"}


@pytest.mark.parametrize("preequilibrate", [True, False])
@pytest.mark.parametrize(
    ("rates", "events"),
    [
        ({"A": "0.1 * k * (1 + sin(2 * pi * time / 24)) - 0.1 * A"}, []),
        ({"A": "k * (piecewise(1, rem(time, 24) < 12, 0) - A) * 10"}, []),
        ({"A": "k * (piecewise(2, rem(time, 1000) > 999, 1) - A)"}, []),
        ({"A": "k * (piecewise(1, rem(time, 86400) < 43200, 0) - A)"}, []),
        ({"A": "-k * A"}, [{"when": "rem(time, 1000) > 100"} | DOSE]),
        ({"A": "pi / 500 * k * B", "B": "-pi / 500 * A"}, []),
        ({"A": "0.01 * k * B", "B": "0.01 * (5 * (1 - A^2) * B - A)"}, []),
        ({"A": "1e-12 * k"}, []),
        ({"A": "k * (B - A)", "B": "A - B + 1e-12"}, []),
    ],
)
def test_what_keeps_moving_has_no_steady_state(tmp_path, rates, events, preequilibrate):
    model = kinetics(rates, {"A": 1}, events=events, level=(3, 2))
    yaml = with_settings(max_steps=3000, preequilibration_events="true")
    problem = resting(tmp_path, model, preequilibrate, yaml=yaml)
    for _ in each_integrator(problem):
        assert math.isnan(value(problem, 1))
        assert "No steady state was reached" in problem.simulated.failure(ONE)


@pytest.mark.parametrize("preequilibrate", [True, False])
@pytest.mark.parametrize(
    ("rates", "start", "expected"),
    [
        ({"A": "1e-12 * k * (2 - A)", "B": "1 - B"}, {"A": 1}, 2),
        ({"A": "1e-16 * k * (2 - A)"}, {}, 2),
        ({"A": "1e-3 * k * A * (2 - A)", "B": "0"}, {"A": 1e-30, "B": 1}, 2),
        ({"A": "0.01 * k * B", "B": "0.01 * (2 - A) - 2e-3 * B"}, {}, 2),
        ({"A": "2 - A + (k - 1) * piecewise(1, rem(time, 86400) < 43200, 0)"}, {}, 2),
        # Rounding makes the sum of these drift.
        (
            {"A": "70.7 * B - 30.3 * k * A", "B": "30.3 * A - 71.4 * B + C / 3", "C": "0.7 * B - C / 3"},
            {"A": 16.3},
            7,
        ),
    ],
)
def test_a_steady_state_is_found_however_slowly_it_comes(tmp_path, rates, start, expected, preequilibrate):
    problem = resting(tmp_path, kinetics(rates, start, level=(3, 2)), preequilibrate)
    for _ in each_integrator(problem):
        found = problem.measurements.compared(ONE)[0]
        assert found == pytest.approx(expected, rel=1e-5), problem.simulated.failure(ONE)


@pytest.mark.parametrize(
    ("when", "at_start", "expected"),
    [
        ("B >= 1", True, {0: 1, 1: 1}),
        ("B >= 1", False, {0: 0, 1: 0}),
        ("B == 1", True, {0: 1, 1: 1}),
        ("B < 1", True, {0: 0, 1: 1}),
        ("B < 1", False, {0: 0, 1: 1}),
    ],
)
def test_a_trigger_that_holds_only_at_the_start_or_only_after_it(tmp_path, when, at_start, expected):
    events = [{"when": when, "at_start": at_start} | DOSE]
    assert_simulates(tmp_path, kinetics({"A": "0", "B": "-1"}, {"B": 1}, events=events, size=3), expected)


def test_firings_that_pile_up_and_then_end(tmp_path):
    """Each reset of A halves its distance from B, which reaches 0 at time 1. Then A stays ahead."""
    model = kinetics({"A": "k", "B": "-k"}, {"B": 1}, events=[{"when": "A > B", "A": "0"}])
    assert_simulates(tmp_path, model, {0.6: 0.1, 0.8: 0.05, 3: 2})


def test_no_event_is_dropped_among_the_switches_of_a_very_fast_model(tmp_path):
    kinks = " + ".join(f"max(0, B - {0.2 * i})" for i in range(1, 5))
    rates = {"A": "0", "B": "1e12 * k", "C": f"{kinks} + piecewise(1, B > 0.9, 0)"}
    model = kinetics(rates, events=[{"when": "B > 1", "B": "0"} | DOSE], level=(3, 2))
    assert_simulates(tmp_path, model, {20.5e-12: 20})


def test_a_ball_that_bounces_does_not_fall_through_the_floor(tmp_path):
    model = kinetics({"A": "v", "v": "-k"}, {"A": 1}, events=[{"when": "A < 0", "v": "-0.5 * v"}])
    assert "e1 fires without end near time 4.24" in measured(tmp_path, model, {20: 0}).simulated.failure(ONE)


def test_the_limit_on_events_holds_between_two_measurements(tmp_path):
    model = kinetics({"A": "0", "B": "1"}, events=[{"when": "B > 1", "B": "0", "A": "A + 1"}])
    assert_simulates(tmp_path, model, {at + 0.5: at for at in (9, 18, 27)}, yaml=with_settings(max_steps=25))


def test_timed_events_in_a_preequilibration_are_refused_where_that_matters(tmp_path):
    def load(name, rate, **settings):
        model = kinetics({"A": rate}, rules={"T": "time"}, events=[{"when": "T > 1"} | DOSE])
        files = {"yaml": with_settings(**settings), "observables": f"{OBSERVABLES}\ny | A | 1"}
        rows = f"{ROWS} | preequilibrationConditionId\ny | c | 2 | 0 | c"
        return get(petab_problem(tmp_path / name, model=model, measurements=rows, **files))

    def simulated(problem):
        return problem.measurements.compared(ONE)[0]

    with pytest.raises(
        InputError, match=r"\(e1\) fire during pre-equilibration too.*preequilibration_events"
    ):
        load("unsaid", "0")
    assert simulated(load("true", "0", preequilibration_events="true")) == pytest.approx(2)
    assert simulated(load("false", "0", preequilibration_events="false")) == pytest.approx(1)
    assert simulated(load("washed out", "-A")) == pytest.approx(1 / math.e)
    with rules.reading(as_earlier=True), pytest.warns(EacopWarning, match="fire during pre-equilibration"):
        assert simulated(load("earlier", "0")) == pytest.approx(2)
