"""No switch in the rates is stepped over, however it is written."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eacop import InputError, minimize
from eacop.evaluation.accuracy import accuracies
from eacop.problems import get, models
from eacop.problems.expressions.compiler import function
from eacop.problems.expressions.graph import Graph, Varies
from eacop.problems.expressions.guards import bounds
from eacop.problems.expressions.operations import FUNCTIONS, INTERNAL, OPERATIONS
from eacop.problems.expressions.parser import parse
from support.checks import checking_here
from support.model_files import fitted_to, value, write

# Each is a pulse of width w at the time `at`, with its area up to t = 100 if w is small.
PULSES = {
    "if(t >= at and t < at + w, 1, 0)": lambda w: w,
    "if(t - at >= 0 and at + w - t > 0, 1, 0)": lambda w: w,
    "at < t < at + w": lambda w: w,
    "abs(t - at) < w": lambda w: 2 * w,
    "(t - at)^2 < w^2": lambda w: 2 * w,
    "mod(t + 40 - at, 40) < w": lambda w: 2 * w,
    "floor((t - at) / 40) - floor((t - at - w) / 40)": lambda w: 2 * w,
    "(t - at) / 40 - floor((t - at) / 40) < w / 40": lambda w: 2 * w,
    "ceil((t - at) / w) == 1": lambda w: w,
    "cos(2 * pi * (t - at) / 40) > cos(pi * w)": lambda w: 80 * w,
    "sign(t - at) - sign(t - at - w)": lambda w: 2 * w,
    "max(0, 1 - abs(t - at) / w)": lambda w: w,
    "exp(-((t - at) / w)^2)": lambda w: w * math.sqrt(math.pi),
    "tanh((t - at) / w) - tanh((t - at) / w - 5)": lambda w: 10 * w,
    "if(t > at, (t - at) / w * exp(-(t - at) / w), 0)": lambda w: w,
    "abs(clock - at) < w": lambda w: 2 * w,
    "mod(clock + 40 - at, 40) < w": lambda w: 2 * w,
    "fading < exp(-at / 50) and fading > exp(-(at + w) / 50)": lambda w: w,
}


def control(folder, rates, more="", end=100, unknowns="at = [0, 100]\nw = [0, 1]", initial=None):
    """A model whose objective is the final value of A."""
    states = "\n".join(f"{name} = {(initial or {}).get(name, 0)}" for name in rates)
    formulas = "\n".join(f'{name} = "{rate}"' for name, rate in rates.items())
    text = f"""[states]\n{states}\n[rates]\n{formulas}\n[unknowns]\n{unknowns}
        [control]\nend_time = "{end}"\nsteps = 1\nminimize = "A"\n{more}"""
    return get(write(folder, {"model.toml": text}))


@pytest.mark.parametrize(("pulse", "area"), PULSES.items(), ids=list(PULSES))
def test_a_short_pulse_at_an_unknown_time(tmp_path, pulse, area):
    rates = {"A": f"({pulse}) / w", "clock": "1", "fading": "-fading / 50"}
    problem = control(tmp_path, rates, initial={"fading": 1})
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(21, 39, 20), 10 ** rng.uniform(-4, -2, 20)])
    expected = [area(w) / w for _, w in points]
    assert problem.evaluate(points).objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("pulse", ["mod(t + 40 - at, 40) < w", "abs(clock - at) < w"])
@pytest.mark.parametrize("end", [100, "at + 70"])
def test_pulses_into_a_stiff_model_with_any_end_time(tmp_path, pulse, end):
    rates = {"A": "1e6 * B", "B": f"({pulse}) / w - 1e6 * B", "clock": "1"}
    assert value(control(tmp_path, rates, end=end), 23.4, 1e-3) == pytest.approx(2, rel=1e-6)


def test_a_threshold_that_a_state_only_just_passes(tmp_path):
    problem = control(tmp_path, {"A": "x > 1 - w", "x": "v", "v": "-x"}, end=10, initial={"v": 1})
    assert value(problem, 0, 1e-4) == pytest.approx(4 * math.acos(1 - 1e-4), rel=1e-3)


@pytest.mark.parametrize("stiffness", [1, 1e7])
def test_a_jump_at_a_threshold_late_in_time(tmp_path, stiffness):
    rates = {"A": "if(S < 0.5, 1e3, 0)", "S": "-if(S < 0.5, 1e-7, 1e-6) * S", "F": "at * (S - F)"}
    problem = control(tmp_path, rates, end=1e6, initial={"S": 1, "F": 1})
    assert value(problem, stiffness, 0) == pytest.approx(1e9 * (1 - math.log(2)), rel=1e-6)


def test_daily_infusions_give_the_clearance(tmp_path):
    times, rate, width = np.array([1, 4, 12, 23, 26, 36, 47, 50, 71, 98, 119.0]), 2 / 40, 0.05
    since = times[:, None] - 24 * np.arange(5)
    levels = (since > 0) * 100 / width / 2 * np.expm1(rate * width) * np.exp(-rate * since)
    text = """
        states = { A = 0 }
        unknowns = { CL = [0.1, 50], V = [1, 500] }
        rates = { A = "100 / 0.05 * if(mod(t, 24) < 0.05, 1, 0) - CL / V * A" }
        [fit]
        observables = { C = "A / V" }
    """
    result = minimize(fitted_to(tmp_path, text, times, C=levels.sum(axis=1)), max_evals=3000, seed=0)
    assert (result.x, result.warnings) == (pytest.approx([2, 40], rel=1e-4), ())


def test_kinks_against_scipy(tmp_path):
    rates = {"A": "min(S, 0.3) * abs(1 - A)", "S": "0.1 * max(sin(t), 0) - at * max(S, 0)^0.5"}
    problem = control(tmp_path, rates, end=20, initial={"S": 1})

    def slopes(t, y):
        return min(y[1], 0.3) * abs(1 - y[0]), 0.1 * max(math.sin(t), 0) - 0.3 * max(y[1], 0) ** 0.5

    expected = solve_ivp(slopes, (0, 20), [0, 1], rtol=1e-10, atol=1e-12, max_step=0.01).y[0, -1]
    assert value(problem, 0.3, 0) == pytest.approx(expected, rel=1e-6)


def test_states_that_stay_equal_up_to_rounding_do_not_stall_it(tmp_path):
    rates = {"A": "min(B, C) + if(B > C, B, C) + (abs(t - at) < w) / w", "B": "-0.3 * B", "C": "-0.1 * C * 3"}
    problem = control(tmp_path, rates, initial={"B": 1, "C": 1})
    for _ in accuracies(problem.simulated):
        assert value(problem, 5, 1e-4) == pytest.approx(2 / 0.3 + 2, rel=1e-6)


@checking_here()
def test_sliding_along_a_threshold_fails_with_the_cause(tmp_path):
    problem = control(tmp_path, {"A": "if(A > 0, -1, 0) + w"}, initial={"A": 1})
    assert value(problem, 0, 0) == pytest.approx(0, abs=1e-9)
    assert math.isnan(value(problem, 0, 0.5))
    assert "at time 2" in problem.simulated.failure(np.array([0, 0.5]))
    assert "switches back and forth" in models.check(str(tmp_path / "model.toml")).notes[-1]


def test_a_path_constraint_that_applies_only_briefly(tmp_path):
    problem = control(tmp_path, {"A": "1"}, 'path_constraints = "if(abs(t - at) < w, A, 0) <= 0"')
    assert problem.evaluate([40, 1e-3]).ineq[0] == pytest.approx([40.001])


def test_a_condition_on_an_instant_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"rates\.A.*only an instant"):
        control(tmp_path, {"A": "if(mod(t, 24) == 0, at, w)"})


class TestASmoothPulseThatNothingMarks:
    RATES = {"A": "at - 1 + exp(-((clock - 61.7) / 0.02)^2) / 0.02", "clock": "1"}  # noqa: RUF012

    def test_the_second_simulation_finds_it(self, tmp_path):
        problem = control(tmp_path, self.RATES, unknowns="at = [1, 2]")
        assert minimize(problem, x0=[1], max_evals=1).fun == pytest.approx(math.sqrt(math.pi))

    @pytest.mark.parametrize("end", [100, "100 * at"])
    def test_a_largest_step_finds_it(self, tmp_path, end):
        problem = control(
            tmp_path, self.RATES, "[simulation]\nmax_step = 0.02\nmax_steps = 500", end, "at = [1, 2]"
        )
        result = minimize(problem, x0=[1], max_evals=1)
        assert (result.fun, result.warnings) == (pytest.approx(math.sqrt(math.pi)), ())


def test_the_bounds_and_slopes_of_every_operation():
    """Against NumPy: bounds hold every value between their ends, and slopes agree with differences."""
    texts = [f"{name}({', '.join('aba'[: each.arity])})" for name, each in FUNCTIONS.items()]
    texts += [f"a {sign} b" for sign in OPERATIONS.keys() - FUNCTIONS.keys() - {"negate", *INTERNAL}]
    texts = sorted([*texts, "-a", "a^3", "a^-2", "a^12", "a^0.5", "if(a < b, a, -b)", "(a < 0) or (b < 0)"])
    graph = Graph(dict.fromkeys("ab", Varies.STATES))
    roots = [graph.formula(text) for text in texts]
    ends = bounds(graph, roots, {"a": ("a0", "a1"), "b": ("b0", "b1")})
    bounded = function(graph, ends, "t", y=["a0", "a1", "b0", "b1"]).for_python()
    derivatives = graph.derivatives(roots, {"a": "da", "b": "db"})
    slopes = function(graph, derivatives, "t", y=["a", "b", "da", "db"]).for_python()

    def exact(a, b):
        return np.array([parse(text).evaluate({"a": a, "b": b}) for text in texts])

    rng, out = np.random.default_rng(0), np.empty((len(texts), 2))
    with np.errstate(all="ignore"):
        for _ in range(200):
            box = np.sort(rng.uniform(-4, 4, (2, 1)) + rng.uniform(-1, 1, (2, 2)) * 10 ** rng.uniform(-2, 1))
            bounded(0.0, box.ctypes.data, None, None, out.ctypes.data)
            values = exact(*rng.uniform(box[:, :1], box[:, 1:], (2, 50)))
            outside = ~np.isnan(values) & ~((out[:, :1] <= values) & (values <= out[:, 1:]))
            assert [text for text, row in zip(texts, outside, strict=True) if row.any()] == []
        for a, b in [(0.3, 0.7), (0.9, 0.4)]:
            point, found = np.array([a, b, 1.0, 2.0]), np.empty(len(texts))
            slopes(0.0, point.ctypes.data, None, None, found.ctypes.data)
            difference = (exact(a + 1e-6, b + 2e-6) - exact(a - 1e-6, b - 2e-6)) / 2e-6
            assert found == pytest.approx(difference, rel=1e-6, abs=1e-8)
