"""Amounts of any size, pulses, events and settings in SBML models, against closed forms."""

import math
import pickle
import re

import numpy as np
import pytest

from eacop.problems import get, models
from support.model_files import value

pytest.importorskip("roadrunner")
from support.petab_problems import (
    LOG_ROOT_2PI,
    PARAMETERS,
    ROWS,
    K,
    add,
    assert_simulates,
    each_integrator,
    kinetics,
    measured,
    petab_problem,
    with_settings,
)

DECAY = {1: math.exp(-1), 5: math.exp(-5)}
GROWTH = {time: 1 - left for time, left in DECAY.items()}


def failure(problem, k=1.0):
    assert math.isnan(value(problem, k))
    return problem.simulated.failure(np.array([k]))


@pytest.mark.parametrize(("unit", "size"), [(1e-9, 1), (1e-21, 1), (1, 1e-15), (1e-9, 1e-15), (1e20, 1e6)])
def test_amounts_of_any_size(tmp_path, unit, size):
    model = kinetics({"A": "-k * A"}, {"A": 1}, size=size)
    assert_simulates(tmp_path, model, DECAY, f"A / {unit}", conditions=f"conditionId | A\nc | {unit}")


def test_a_local_parameter_hides_a_rule_of_its_name(tmp_path):
    def hide(model):
        add(model.getReaction(0).getKineticLaw().createLocalParameter(), Id="u", Value=2)

    assert_simulates(tmp_path, kinetics({"A": "u * k"}, rules={"u": "3 * to_A"}, edit=hide), {2: 10}, "A + u")


def test_a_tiny_initial_assignment(tmp_path):
    def assign(model):
        add(model.createInitialAssignment(), Symbol="A", Math="1e-9 * k")

    problem = measured(tmp_path, kinetics({"A": "-k * A"}, edit=assign), DECAY, "A * 1e9", noise=0.01)
    assert value(problem, 1) == pytest.approx(-7.37246, abs=1e-5)


@pytest.mark.parametrize("formula", ["A * 1e15", "scaled"])
@pytest.mark.parametrize("start", [{}, {"B": 1}], ids=["alone", "beside a large one"])
def test_a_state_that_grows_from_zero_and_stays_tiny(tmp_path, formula, start):
    model = kinetics({"A": "k * (1e-15 - A)", "B": "0"}, start, {"scaled": "A * 1e15 / max(B, 1)"})
    assert_simulates(tmp_path, model, GROWTH, formula)


def test_measurements_over_many_decades_of_time(tmp_path):
    model = kinetics({"A": "-1e6 * k * A"}, {"A": 1})
    assert_simulates(tmp_path, model, {1e-6: math.exp(-1), 1e11: 0})


def test_a_tiny_state_that_is_not_observed(tmp_path):
    model = kinetics({"L": "k * L * (1 - L)", "A": "L"}, {"L": 1e-12, "A": 1})
    assert_simulates(tmp_path, model, {30: 1 + math.log1p(1e-12 * math.expm1(30))})


def test_a_decay_over_many_decades_on_a_log_scale(tmp_path):
    model = kinetics({"A": "-k * A"}, {"A": 1})
    problem = measured(tmp_path, model, {1: math.exp(-40)}, noise=0.01, scale="log")
    assert value(problem, 40) == pytest.approx(LOG_ROOT_2PI + math.log(0.01) - 40, abs=1e-4)
    assert problem.view(np.array([40.0]))[0].series[0].y[-1] == pytest.approx(math.exp(-40), rel=1e-4, abs=0)


@pytest.mark.parametrize("k", [0.001, 1, 50])
@pytest.mark.parametrize("rate", ["-2 * k * A^2", "-k * A^3"])
def test_a_steady_state_that_is_approached_as_a_power_of_time(tmp_path, rate, k):
    assert_simulates(tmp_path, kinetics({"A": rate}, {"A": 1}), {math.inf: 0}, k=k)


def test_a_slow_and_tiny_steady_state_beside_a_large_one(tmp_path):
    model = kinetics({"A": "1e-6 * k * (1e-12 - A)", "B": "1 - B"}, {"B": 2})
    assert_simulates(tmp_path, model, {math.inf: 1}, "A * 1e12")


def stoichiometry_math(model):
    add(model.getReaction(0).getProduct(0).createStoichiometryMath(), Math="3 * k")


def stoichiometry_by(create, **fields):
    def edit(model):
        add(model.getReaction(0).getProduct(0), Id="n", Constant=False)
        add(getattr(model, f"create{create}")(), **fields)

    return edit


@pytest.mark.parametrize(
    ("level", "edit", "expected"),
    [
        ((2, 4), stoichiometry_math, 12),
        ((3, 1), stoichiometry_by("InitialAssignment", Symbol="n", Math="3 * k"), 12),
        ((3, 1), stoichiometry_by("AssignmentRule", Variable="n", Math="k * time"), 4),
        ((3, 2), stoichiometry_by("RateRule", Variable="n", Math="k"), 6),
    ],
)
def test_stoichiometry_that_depends_on_parameters(tmp_path, level, edit, expected):
    assert_simulates(tmp_path, kinetics({"A": "1"}, level=level, edit=edit), {2: expected}, k=2)


@pytest.mark.parametrize(("side", "expected"), [("Product", 3), ("Reactant", -1)])
def test_a_species_that_a_reaction_names_twice(tmp_path, side, expected):
    def again(model):
        add(getattr(model.getReaction(0), f"create{side}")(), Species="A", Id="n", Constant=False)
        add(model.createInitialAssignment(), Symbol="n", Math="k")

    assert_simulates(tmp_path, kinetics({"A": "1"}, edit=again), {1: expected}, k=2)


def test_an_estimated_stoichiometry(tmp_path):
    def name(model):
        model.removeParameter("k")
        model.getReaction(0).getProduct(0).setId("k")

    assert_simulates(tmp_path, kinetics({"A": "1"}, edit=name), {2: 6}, k=3)


def test_a_cell_may_name_a_parameter_of_the_model(tmp_path):
    model = kinetics({"A": "-k * A"}, a0=2)
    assert_simulates(tmp_path, model, DECAY, "A / 2", conditions="conditionId | A\nc | a0")


# Each input, with its integral from time 0 to 1000.
PULSES = {
    "piecewise(2.5, T - 24 * floor(T / 24) > 23, 0)": 41 * 2.5,
    "piecewise(1, rem(T, 24) > 23.9, 0)": 4.1,
    "piecewise(1, 24 * ceil(T / 24) - T < 0.1 && T > 1, 0)": 4.1,
    "piecewise(1, sin(2 * pi * T / 25) > 0.9999, 0)": 1000 * math.acos(0.9999) / math.pi,
    "piecewise(1, abs(T - 700 * k) < 0.05, 0)": 0.1,
    "piecewise(1, (T - 700)^2 < 0.01, 0)": 0.2,
    "piecewise(1, T > 700, 0) - piecewise(1, T > 700.1, 0)": 0.1,
    "floor(T / 700) - floor(T / 700.1)": 0.1,
    "max(0, 1 - 10 * abs(T - 700))": 0.1,
}
MORE_PULSES = {
    "piecewise(1, T^2 - 1401 * T + 700 * 701 < 0, 0)": 1,
    "piecewise(1, sin(T / 10) + cos(T / 10) > 1.414, 0)": 16 * 20 * math.acos(1.414 / math.sqrt(2)),
    "piecewise(1, (T - 700) * (T - 700.1) < 0, 0)": 0.1,
    "exp(-((T - 700 * k) / 0.1)^2)": 0.1 * math.sqrt(math.pi),
    "tanh(50 * (T - 700)) - tanh(50 * (T - 701))": 2,
    "sin(pi * T / 100)^10000": 1000 * math.comb(10000, 5000) / 2**10000,
}


@pytest.mark.parametrize(
    ("clock", "pulse"),
    [*(("time", pulse) for pulse in PULSES | MORE_PULSES), *(("clock", pulse) for pulse in PULSES)],
)
def test_no_pulse_is_stepped_over(tmp_path, clock, pulse):
    rates = {"A": "u"} | ({"clock": "1"} if clock == "clock" else {})
    model = kinetics(rates, rules={"u": pulse, "T": clock}, level=(3, 2))
    assert_simulates(tmp_path, model, {1000: (PULSES | MORE_PULSES)[pulse]})


def test_a_pulse_in_a_function_with_a_local_parameter(tmp_path):
    def define(model):
        body = "lambda(t, period, piecewise(1, t - period * floor(t / period) > period - 0.1, 0))"
        add(model.createFunctionDefinition(), Id="pulse", Math=body)
        add(model.getReaction(0).getKineticLaw().createLocalParameter(), Id="every", Value=24)

    assert_simulates(tmp_path, kinetics({"A": "k * pulse(time, every)"}, edit=define), {100: 0.4})


def test_a_steady_state_comes_after_the_last_switch(tmp_path):
    model = kinetics({"A": "piecewise(k, time > 1e6, 0) - A"})
    assert_simulates(tmp_path, model, {1: 0, math.inf: 1})


def doses(times, at):
    return sum(math.exp(time - at) for time in times if time <= at)


DOSE = {"A": "A + 1"}


@pytest.mark.parametrize(
    ("events", "times"),
    [
        ([{"when": "time >= 2 * k"} | DOSE], [2]),
        ([{"when": "time == 2"} | DOSE], [2]),
        ([{"when": "time >= 0"} | DOSE], [0]),
        ([{"when": "time >= 0", "at_start": False} | DOSE], []),
        ([{"when": "time > 3 && time < 3.000001"} | DOSE], [3]),
        ([{"when": "time - 1.5 * floor(time / 1.5) < 0.001"} | DOSE], [0, 1.5, 3, 4.5]),
        ([{"when": "time >= due", "due": "due + 1.5"} | DOSE], [1, 2.5, 4]),
        ([{"when": "time >= 1", "delay": "2 * k"} | DOSE], [3]),
        ([{"when": "time >= 1", "delay": "2"} | DOSE, {"when": "time >= 1.5"} | DOSE], [1.5, 3]),
        ([{"when": "time >= 1", "delay": "6 * k"} | DOSE], []),
        ([{"when": "time >= 1", "due": "9"}, {"when": "due > 5"} | DOSE], [1]),
    ],
    ids=lambda given: (
        " ".join(each["when"] for each in given) if given and isinstance(given[0], dict) else ""
    ),
)
def test_events_at_times(tmp_path, events, times):
    # A delayed assignment takes its value when it is triggered, unless the event has a priority here.
    events = [each | {"priority": "1"} if "delay" in each else each for each in events]
    model = kinetics({"A": "-A"}, events=events, due=1)
    assert_simulates(tmp_path, model, {at: doses(times, at) for at in (0, 0.7, 2, 3.2, 5)})


def test_an_event_without_an_id_in_a_very_fast_model(tmp_path):
    events = [{"when": "time >= 1e-15", "A": "1"}]
    model = kinetics({"A": "-1e15 * k * A"}, {"A": 1}, events=events, edit=lambda m: m.getEvent(0).unsetId())
    assert_simulates(tmp_path, model, {2e-15: math.exp(-1)})


def test_an_event_on_a_state_fires_again_and_again(tmp_path):
    model = kinetics({"A": "-k * A"}, {"A": 1}, events=[{"when": "A < 0.5", "A": "1"}], size=3)
    assert_simulates(tmp_path, model, {at: math.exp(-(at % math.log(2))) for at in (0.5, 1, 20)})


def test_an_event_sets_a_parameter_for_its_own_experiment_only(tmp_path):
    model = kinetics({"A": "k"}, events=[{"when": "time > 1", "k": "3 * k"}])
    assert_simulates(tmp_path, model, {2: 8}, k=2)


def test_a_delayed_event_does_not_reach_into_the_next_experiment(tmp_path):
    model = kinetics({"A": "0"}, events=[{"when": "time >= 1 && on > 0", "delay": "3 * k"} | DOSE], on=0)
    rows = f"{ROWS}\ny | c | 2 | 0\ny | d | 10 | 0"
    conditions = "conditionId | on\nc | 1\nd | 0"
    problem = get(petab_problem(tmp_path, model=model, conditions=conditions, measurements=rows))
    assert value(problem, 1) == pytest.approx(2 * LOG_ROOT_2PI)


def test_simultaneous_events_follow_their_priorities(tmp_path):
    double, add_one = {"when": "time > 1", "A": "2 * A"}, {"when": "time > 1", "A": "A + k"}
    model = kinetics({"A": "0"}, {"A": 1}, events=[double | {"priority": "1"}, add_one | {"priority": "2"}])
    assert_simulates(tmp_path, model, {2: 4})


def test_a_pulse_that_an_event_schedules(tmp_path):
    rates = {"A": "piecewise(1, abs(time - due) < 0.05, 0)"}
    model = kinetics(rates, events=[{"when": "time > k", "due": "time + 700"}], due=-1)
    assert_simulates(tmp_path, model, {1000: 0.1})


@pytest.mark.parametrize(
    ("rates", "events", "reason"),
    [
        ({"A": "v", "v": "-k"}, [{"when": "A < 0", "v": "-0.5 * v", "A": "0"}], "e1 fires without end"),
        ({"A": "-k"}, [{"when": "A < 0", "A": "1e-12"}], "e1 fires without end near time 1"),
        ({"A": "-k"}, [{"when": "A < 0", "A": "2"}, {"when": "A > 1", "A": "-1"}], "without end|more than"),
        ({"A": "-k"}, [{"when": "A < 0", "A": "0.01"}], "fired more than 500 times.*raise max_steps"),
        ({"A": "piecewise(k, rem(time, 1e-6) > 5e-7, 0)"}, [], "switch more than 500 times"),
        ({"A": "k * A^2"}, [], "near time (1|0.9999).*grows without limit"),
    ],
)
def test_what_never_ends_fails_with_its_reason(tmp_path, rates, events, reason):
    model = kinetics(rates, {"A": 1}, events=events, level=(3, 2))
    problem = measured(tmp_path, model, {20: 0}, yaml=with_settings(max_steps=500))
    for _ in each_integrator(problem):
        assert re.match(f"The simulation of 'c' failed.*({reason})", failure(problem))
        assert math.isfinite(value(problem, 0.001)) or "switch" in reason


@pytest.mark.parametrize(
    ("events", "count"),
    [([{"when": "B > 1", "B": "0"} | DOSE], 20), ([{"when": f"B > {i + 1}"} | DOSE for i in range(4)], 4)],
)
def test_events_within_rtol_of_each_other_are_never_dropped(tmp_path, events, count):
    model = kinetics({"A": "0", "B": "1e9 * k"}, events=events)
    assert_simulates(tmp_path, model, {20.5e-9: count})


@pytest.mark.parametrize(
    ("formula", "noise", "scale", "reason"),
    [
        ("A - k", 1, "log", "line 2: 'y' is simulated as -1, which has no logarithm"),
        ("ln(A - k)", 1, "lin", "'y' is simulated as nan, which is not finite"),
        ("A", "A - k", "lin", "the noise of 'y' is -1"),
    ],
)
def test_a_likelihood_that_fails_keeps_its_reason(tmp_path, formula, noise, scale, reason):
    problem = measured(tmp_path, kinetics({"A": "0"}), {1: 1}, formula, noise, scale)
    assert reason in failure(problem)
    assert reason in problem.notes[-1]


def test_the_step_limit_is_a_setting_that_travels(tmp_path):
    model = kinetics({"A": "-k * A"}, {"A": 1})
    problem = measured(tmp_path / "a", model, DECAY, yaml=with_settings(max_steps=5))
    snapshot = models.take(tmp_path / "a" / "problem.yaml").load(tmp_path)
    for each in (problem, snapshot, pickle.loads(pickle.dumps(problem))):
        assert "used up its 5 steps" in failure(each)


@pytest.mark.parametrize("setting", [{"rtol": "1e-3"}, {"atol": 1}])
def test_the_tolerances_are_settings(tmp_path, setting):
    model, zeros = kinetics({"A": "-k * A"}, {"A": 1e4}), {1: 0, 5: 0}
    usual = measured(tmp_path / "a", model, zeros, noise=1e4)
    loose = measured(tmp_path / "b", model, zeros, noise=1e4, yaml=with_settings(**setting))
    exact = sum(LOG_ROOT_2PI + math.log(1e4) + left**2 / 2 for left in DECAY.values())
    for _ in zip(each_integrator(usual), each_integrator(loose), strict=True):
        assert abs(value(usual, 1) - exact) < 2e-8 < abs(value(loose, 1) - exact)
    assert any(note.startswith(f"The simulation uses {next(iter(setting))} =") for note in loose.notes)


def test_max_step_finds_a_pulse_of_any_shape(tmp_path):
    model = kinetics({"A": "k * 2^(-(time - 700) * (time - 700))"})
    problem = measured(
        tmp_path,
        model,
        {1000: 0},
        parameters=PARAMETERS + K.replace("1 | 1\n", "| 1"),
        yaml=with_settings(max_step=1),
    )
    for _ in each_integrator(problem):
        assert problem.measurements.compared(np.ones(1))[0] == pytest.approx(math.sqrt(math.pi / math.log(2)))
