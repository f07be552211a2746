"""Roots and logarithms of quantities that run out, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eacop import minimize
from eacop.evaluation.accuracy import accuracies
from eacop.problems import get
from support.model_files import fitted_to, value, write

TIMES = np.arange(1.0, 13.0)
# A fast state that follows the first one makes the integrator take its stiff method.
STIFF = pytest.mark.parametrize("stiff", [False, True], ids=["explicit", "stiff"])


def model(states, rates, unknowns="k = [0.01, 5]", more="", stiff=False):
    if stiff:
        states, rates = states | {"Z": 0}, rates | {"Z": f"1e7 * ({next(iter(states))} - Z)"}
    lines = [f"{name} = {start}" for name, start in states.items()]
    lines += ["[rates]", *(f'{name} = "{rate}"' for name, rate in rates.items())]
    return "\n".join(["[states]", *lines, "[unknowns]", unknowns, more])


def predicted(folder, text, x, column="C"):
    """(points, times)"""
    problem = fitted_to(folder, text, TIMES, **{column: np.ones(len(TIMES))})
    return problem.model(np.array(x, dtype=float)).residuals + 1


def used_up(start, k, n):
    return np.maximum(start ** (1 - n) - (1 - n) * k * TIMES, 0) ** (1 / (1 - n))


@STIFF
@pytest.mark.parametrize("start", [4.0, 4e-9, 4e12])
def test_any_order_below_one_at_any_scale(tmp_path, stiff, start):
    rng = np.random.default_rng(0)
    orders, ends = rng.uniform(0.02, 0.98, 40), rng.uniform(0.1, 15, 40)
    points = np.column_stack([start ** (1 - orders) / ((1 - orders) * ends), orders])
    text = model({"C": start}, {"C": "-k * C^n"}, "k = [0, 1]\nn = [0, 1]", stiff=stiff)
    problem = fitted_to(tmp_path, text, TIMES, C=np.full(len(TIMES), start))
    found = problem.model(points).residuals + start
    assert found == pytest.approx(np.array([used_up(start, *x) for x in points]), abs=1e-5 * start)
    for x in points[:4]:
        assert problem.simulated.carefully(x).objective == pytest.approx(value(problem, *x), rel=1e-5)


@STIFF
@pytest.mark.parametrize(
    ("states", "rates", "expected"),
    [
        ({"C": 4}, {"C": "-k * sqrt(2 * 9.81 * C / 19.62)"}, lambda k: used_up(4, k, 0.5)),
        ({"C": 5}, {"C": "-k * sqrt(C - 1)"}, lambda k: 1 + used_up(4, k, 0.5)),
        ({"C": 0}, {"C": "k * (1 - C)^(2/3)"}, lambda k: 1 - used_up(1, k, 2 / 3)),
        ({"C": 4}, {"C": "-k * sqrt(sqrt(C))"}, lambda k: used_up(4, k, 0.25)),
        ({"C": 4, "V": 1}, {"C": "-k * (C / V)^0.5", "V": "0"}, lambda k: used_up(4, k, 0.5)),
        (
            {"C": 5, "D": 1},
            {"C": "-k * sqrt(C - D)", "D": "k * sqrt(C - D)"},
            lambda k: 3 + used_up(4, 2 * k, 0.5) / 2,
        ),
    ],
    ids=["tank", "raised outlet", "shrinking core", "nested", "concentration", "two tanks"],
)
def test_formulas_that_run_out(tmp_path, states, rates, expected, stiff):
    rates_of_loss = np.geomspace(0.1, 50, 20)
    problem = fitted_to(tmp_path, model(states, rates, stiff=stiff), TIMES, C=np.ones(len(TIMES)))
    for _ in accuracies(problem.simulated):
        found = problem.model(rates_of_loss[:, None]).residuals + 1
        assert found == pytest.approx(np.array([expected(k) for k in rates_of_loss]), abs=1e-5)


def test_the_fit_of_a_tank_that_empties(tmp_path):
    levels = [3.989, 3.092, 2.262, 1.544, 1.02, 0.519, 0.268, 0.046, 0.019, 0.013, -0.023, 0.016, 0.01]
    problem = fitted_to(tmp_path, model({"h": 4}, {"h": "-k * sqrt(h)"}), range(13), h=levels)
    result = minimize(problem, max_evals=300, seed=0)
    assert (result.x[0], result.failures) == (pytest.approx(0.5006, abs=1e-4), 0)


def test_a_tank_that_fills_again(tmp_path):
    text = model({"C": 1}, {"C": "if(t > 6, 2, 0) - k * sqrt(C)"})
    refilled = solve_ivp(lambda t, y: 2 - np.sqrt(y), (6, 12), [0], t_eval=TIMES[6:], rtol=1e-10, atol=1e-12)
    assert predicted(tmp_path, text, [[1]])[0, 6:] == pytest.approx(refilled.y[0], rel=1e-5)


def test_an_algebraic_flow_and_an_event_under_a_root(tmp_path):
    more = '[algebraic]\nq = "q = k * sqrt(C)"\n[[events]]\ntime = 9.5\nset = { C = "sqrt(C) + 4" }'
    found = predicted(tmp_path, model({"C": 4}, {"C": "-q"}, more=more), [[0.7]])[0]
    assert found[:9] == pytest.approx(used_up(4, 0.7, 0.5)[:9], abs=1e-5)
    assert found[9] == pytest.approx((2 - 0.35 * 0.5) ** 2, rel=1e-3)


@pytest.mark.parametrize("effect", ["1 - A^n / (0.1^n + A^n)", "1 - 1 / (1 + (0.1 / A)^n)"])
def test_a_hill_function_of_a_state_that_decays_into_rounding(tmp_path, effect):
    points = [[k, 1.7] for k in np.geomspace(20, 2000, 10)]
    text = model({"A": 1, "C": 0}, {"A": "-k * A", "C": effect}, "k = [1, 2]\nn = [1, 3]")
    delays = [np.log1p(10**n) / (k * n) for k, n in points]
    assert predicted(tmp_path, text, points) == pytest.approx(TIMES - np.c_[delays], abs=1e-5)


def test_an_observed_root(tmp_path):
    text = model({"C": 4}, {"C": "-k * sqrt(C)"}, more='[fit]\n[fit.observables]\nq = "k * sqrt(C)"')
    flows = [k * np.sqrt(used_up(4, k, 0.5)) for k in (0.45, 0.7, 3)]
    assert predicted(tmp_path, text, [[0.45], [0.7], [3]], "q") == pytest.approx(np.array(flows), abs=1e-4)


def test_an_observed_logarithm_survives_a_deep_kill(tmp_path):
    text = model({"C": 1}, {"C": "-k * C"}, "k = [0, 1]", '[fit]\n[fit.observables]\nL = "ln(C)"')
    found = predicted(tmp_path, text, np.linspace(3, 15, 13)[:, None], "L")
    assert np.isfinite(found).all()


def test_roots_in_the_objective_and_a_path_constraint(tmp_path):
    goal = '[control]\nend_time = 12\nsteps = 1\nminimize = "sqrt(C) + u"\ninputs = { u = [0, 1] }\n'
    text = model({"C": 4}, {"C": "-u * sqrt(C)"}, "", goal + 'path_constraints = "sqrt(C) <= 3"')
    values = get(write(tmp_path, {"model.toml": text})).evaluate([[0.2], [0.5], [0.9]])
    assert values.objective == pytest.approx([1.0, 0.5, 0.9], abs=1e-4)
    assert values.feasible.all()


@pytest.mark.parametrize("root", ["Q", "sqrt(C)"])
def test_an_optimum_that_empties_the_tank(tmp_path, root):
    goal = f'[control]\nend_time = 8\nmaximize = "10 * k + 1e-9 * {root}"\npath_constraints = "C >= 0"'
    text = model({"C": 4, "Q": 0}, {"C": "-k", "Q": "sqrt(C)" if root == "Q" else "0"}, more=goal)
    result = minimize(get(write(tmp_path, {"model.toml": text})), max_evals=2000, seed=0)
    assert result.x[0] == pytest.approx(0.5, rel=1e-4)


@STIFF
@pytest.mark.parametrize("rate", ["C * log(5 / C) - k * C", "(log(5) - log(C) - k) * C"])
def test_gompertz_growth_from_nothing_and_into_nothing(tmp_path, rate, stiff):
    more = '[[events]]\ntime = 0.5\nset = { C = "1" }'
    found = predicted(tmp_path, model({"C": 0}, {"C": rate}, more=more, stiff=stiff), [[1], [50], [2000]])
    expected = np.exp((np.log(5) - np.c_[[1, 50, 2000]]) * (1 - np.exp(0.5 - TIMES)))
    assert found == pytest.approx(expected, abs=1e-6)


@STIFF
@pytest.mark.parametrize(
    ("rate", "time"),
    [
        ("-k - 0 * sqrt(C)", "4"),
        ("-k + 0 * (C - 3)^0.3", "1"),
        ("-k + 1e-9 * C * log(C)", "4"),
        ("sqrt(C - 5)", "0"),
    ],
)
def test_a_truly_negative_quantity_still_fails(tmp_path, rate, time, stiff):
    problem = fitted_to(tmp_path, model({"C": 4}, {"C": rate}, stiff=stiff), [9], C=[1])
    assert np.isnan(value(problem, 1))
    assert f"at time {time}" in (cause := problem.simulated.failure(np.ones(1)))
    assert "a root or a logarithm of a negative value" in cause


def test_an_observed_root_of_a_negative_state_still_fails(tmp_path):
    text = model({"C": 4}, {"C": "-k"}, more='[fit]\n[fit.observables]\nq = "sqrt(C)"')
    assert np.isnan(predicted(tmp_path, text, [[0.334]], "q")[0]).tolist() == [False] * 11 + [True]
