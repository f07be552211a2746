import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eacop import EacopWarning, InputError, NothingEvaluatedError, minimize, rules
from eacop.problems import get
from support.model_files import fitted_to, value, write

DOSED = """
states = { A = 0 }
constants = { dose = 10 }
unknowns = { k = [0.01, 1], lag = [0, 5] }
rates = { A = "-k * A" }
[[events]]
set = { A = "A + dose" }
"""
BALL = """
states = { h = 1, v = 0 }
unknowns = { e = [0, 1] }
rates = { h = "v", v = -2 }
[[events]]
when = "h < 0"
set = { v = "-e * v" }
"""


def doses(times, given, k=0.3):
    since = np.round(np.subtract.outer(times, given), 10)
    return (10 * (since >= 0) * np.exp(-k * since)).sum(axis=1)


@pytest.mark.parametrize(
    ("schedule", "given"),
    [
        ("time = 0", [0]),
        ("time = [0,2,7]", [0, 2, 7]),
        ('time = [0, "min(2,3)", 7]  # [0, 2,7]', [0, 2, 7]),
        ('time = [7, 0.3, "2 * lag", 7]', [0.3, 2.5, 7, 7]),
        ("time = 0.1\nevery = 0.1\nuntil = 0.7", np.arange(1, 8) / 10),
        ('time = "lag"\nevery = "dose / 5"', 1.25 + 2 * np.arange(6)),
    ],
)
def test_doses_on_a_schedule_come_before_a_measurement_at_their_time(tmp_path, schedule, given):
    times = [0, 0.1, 0.3, 0.6, 0.7, 0.8, 1.25, 2.5, 7, 11.25]
    problem = fitted_to(tmp_path, DOSED + schedule, times, A=doses(times, given))
    assert value(problem, 0.3, 1.25) < 1e-12


def test_an_unknown_time_is_found(tmp_path):
    times = np.arange(0, 12, 0.7)
    problem = fitted_to(
        tmp_path, DOSED + 'time = "lag"\nevery = "dose / 5"', times, A=doses(times, 1.5 + 2 * np.arange(6))
    )
    result = minimize(problem, max_evals=4000, seed=0)
    assert (result.x, result.warnings) == (pytest.approx([0.3, 1.5], rel=1e-4), ())


def test_each_experiment_has_its_own_schedule(tmp_path):
    text = DOSED + 'time = "at"\n[fit]\nconditions = { at = "Dosed at" }'
    problem = fitted_to(tmp_path, text, [3, 3], **{"A": 10 * np.exp([-2, -1]), "Dosed at": [1, 2]})
    assert value(problem, 1, 0) < 1e-12


@pytest.mark.parametrize("stiffness", [1, 1e8])
def test_feeding_on_a_condition_against_scipy(tmp_path, stiffness):
    def slopes(t, y):
        return 0.5 * y[1] / (0.2 + y[1]) * y[0] * np.array([1, -2, 0])

    def runs_out(t, y):
        return y[1] - 0.1

    runs_out.terminal, times, rows, t, y = True, np.arange(1.0, 11), [], 0, [0.1, 2, 1]
    while t < times[-1]:
        part = solve_ivp(
            slopes, (t, times[-1]), y, t_eval=times[times > t], events=runs_out, rtol=1e-11, atol=1e-13
        )
        rows += list(np.transpose(part.y))
        t, y = (part.t_events[0][0], part.y_events[0][0] + [0, 5, 0.1]) if part.status else (math.inf, None)
    text = """
        states = { X = 0.1, S = 2, V = 1, probe = 2 }
        unknowns = { speed = [1, 1e8] }
        definitions = { growth = "0.5 * S / (0.2 + S) * X" }
        rates = { X = "growth", S = "-2 * growth", V = 0, probe = "speed * (S - probe)" }
        events = [{ when = "S < 0.1", set = { S = "S + 5", V = "V + 0.1" } }]
    """
    X, S, V = np.transpose(rows)
    assert V[-1] > 1.25
    assert value(fitted_to(tmp_path, text, times, X=X, S=S, V=V), stiffness) < 1e-9


def test_events_use_the_values_before_them_fire_in_order_and_set_off_others(tmp_path):
    text = """
        states = { a = 1, b = 2, c = 0 }
        unknowns = { k = [0, 1] }
        rates = { a = 0, b = 0, c = 0 }
        events = [
            { when = "a == 20", set = { c = "c + k" } },
            { when = "t > 1", set = { a = "b", b = "a" } },
            { when = "t > 1", set = { a = "10 * a" } },
        ]
        [fit]
        at_event = "before"
    """
    assert value(fitted_to(tmp_path, text, [1, 2], a=[1, 20], b=[2, 1], c=[0, 0.5]), 0.5) == 0


def test_a_bouncing_ball_and_its_endless_last_bounces(tmp_path):
    # It lands at time 1, and for a restitution e comes to rest at 1 + 2e / (1 - e).
    problem = fitted_to(tmp_path, BALL, [1.9, 3.61, 5], h=[0.81, 0.81**2, 0.58 * (1.458 - 0.58)])
    assert value(problem, 0.9) < 1e-14
    assert np.isnan(problem.evaluate([[0.01], [0.1], [0.3], [0.5], [0.66]]).objective).all()
    with pytest.raises(NothingEvaluatedError, match="at time 3: an event fires without end"):
        minimize(problem, x0=[0.5], max_evals=1)


@pytest.mark.parametrize(
    "events",
    [
        'when = "A < 1"\nset = { A = 1 }',
        'when = "A < 1"\nset = { A = 3 }\n[[events]]\nwhen = "A > 2.5"\nset = { A = 0 }',
        'time = 1\nevery = "1e-9 * k"\nset = { A = 1 }',
        'time = 1\nevery = "k - 1"\nset = { A = 1 }',
    ],
)
def test_an_endless_event_fails_the_point(tmp_path, events):
    text = DOSED.replace("A = 0", "A = 2").replace('set = { A = "A + dose" }', events)
    assert math.isnan(value(fitted_to(tmp_path, text, [10], A=[1]), 0.5, 0))


@pytest.mark.parametrize("end", ["4", '"2 * lag"'])
def test_events_in_a_control_problem(tmp_path, end):
    text = DOSED.replace("A + dose", "A / 2").replace("-k * A", "u") + (
        f"""time = "lag"
        every = 2
        [control]
        end_time = {end}
        steps = 2
        maximize = "A + integral(A)"
        path_constraints = "A <= 0"
        inputs = {{ u = [0, 9] }}"""
    )
    values = get(write(tmp_path, {"model.toml": text})).evaluate([1, 3, 0.5, 2])
    # A rises to 2, is halved, rises to 7, and is halved again at the very end.
    assert (values.objective[0], values.ineq[0, 0]) == pytest.approx((3.5 + 2 + 8, 7))


def test_a_condition_that_holds_at_the_start_must_say_what_happens(tmp_path):
    def problem(answer):
        return fitted_to(tmp_path, f'{DOSED}when = "A < 1"\n{answer}', [0.5], A=[0])

    with pytest.raises(InputError, match=r"already holds at the start.*at_start = true.*at_start = false"):
        problem("")
    with rules.reading(as_earlier=True), pytest.warns(EacopWarning, match="already holds at the start"):
        assert value(problem(""), 0.5, 0) == 0
    assert value(problem("at_start = false"), 0.5, 0) == 0
    assert value(problem("at_start = true"), 0.5, 0) == pytest.approx((10 * math.exp(-0.25)) ** 2)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("", r"line 5, events\.1 needs either a time"),
        ('time = 1\nwhen = "A < 1"', "needs either a time"),
        ('when = "A < 1"\nevery = 2', r"line 8, events\.1\.every goes only with events.time"),
        ("time = 1\nuntil = 2", "goes only with events.every"),
        ("time = -1", "before the start"),
        ("time = []", "from 1 to 500"),
        ("time = [0, 12,5, 24]", r"events\.1\.time has 12,5, which .* Write 12\.5, or 12, 5\."),
        ("Time = [\n  1,  # first\n  2,5,\n]", "has 2,5, which may be one number or two"),
        ("time = 1\nevery = 0", "interval above zero"),
        ("time = 3\nevery = 1\nuntil = 2", "never fires"),
        ('time = "A"', "depends on A, which changes over time"),
        ('when = "A"', "is not a condition"),
        ('when = "A = 1"', "asks for an equality"),
        ('when = "B < 1"', "unknown symbol 'B'"),
        ("time = 1\n[[events]]\ntime = 2", r"line 8, events\.2\.set is missing"),
        ("time = 1\n[[events]]\ntime = 2\nset = { dose = 1 }", "make it a state whose rate is 0"),
        ("tme = 1", "Did you mean 'time'"),
    ],
)
def test_a_faulty_event_is_refused(tmp_path, event, message):
    with pytest.raises(InputError, match=message):
        fitted_to(tmp_path, DOSED + event, [1], A=[1])
