"""A constraint's units do not change the answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

from eacop import InputError, Outcome, Problem, minimize
from eacop.problems import get
from eacop.problems.models.solutions import solution
from support.searching import BLACK_BOX

pytestmark = pytest.mark.filterwarnings("error")

FACTORS = [1e-12, 1e-7, 1e-3, 1, 1e12]
SQUARE = [(-2, 2)] * 2


def first(x):
    return x[..., 0]


def solve(fun, bounds, **keywords):
    return minimize(fun, bounds, **{"max_evals": 600, "seed": 0, **keywords})


@settings(max_examples=12)
@given(st.floats(-15, 12), st.floats(0.2, 1.8), st.sampled_from(["ineq", "eq"]))
def test_any_factor_gives_the_same_point_on_a_circle(power, radius, kind):
    result = solve(sum, SQUARE, **{kind: lambda x: 10**power * (x @ x - radius**2)}, max_evals=400)
    assert result.success
    assert result.fun == pytest.approx(-radius * np.sqrt(2), rel=1e-4)


@pytest.mark.parametrize("method", BLACK_BOX)
def test_every_method_keeps_a_tiny_limit_on_a_quantity_of_wide_range(method):
    calls = []

    def limit(X):
        calls.extend(X)
        return np.exp(-X) - 1e-8

    result = solve(first, [(0, 30)], ineq=limit, vectorized=True, method=method, max_evals=1500)
    assert result.success
    assert np.log(1e8) - 1e-3 < result.fun < np.log(1e8) + 0.1
    assert len(calls) == result.nfev <= 1500
    feasible = result.trace.violation <= 1e-5
    assert (np.diff(result.trace.evaluations) > 0).all()
    assert (np.diff(result.trace.objective[feasible]) <= 0).all()
    assert result.trace.objective[feasible].min() == result.fun


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_a_tiny_limit_that_no_random_point_comes_near(kind):
    result = solve(lambda x: x @ x, [(0, 4)] * 5, **{kind: lambda x: np.exp(-x.sum()) - 1e-7})
    assert result.fun == pytest.approx(np.log(1e7) ** 2 / 5, rel=1e-4)


def test_a_limit_far_below_the_range_of_its_variable():
    result = solve(first, [(0, 1)], sense="max", ineq=lambda x: x[0] - 1e-6)
    assert result.fun == pytest.approx(1e-6, rel=1e-3)


@pytest.mark.parametrize("budget", [5, 600])
@pytest.mark.parametrize(
    "description",
    [
        {"ineq": lambda x: 1e-7 * (13 - x[0])},
        {"ineq": lambda x: 1e-7 * (13 - x[0]), "integrality": True},
        {"eq": lambda x: 1e-7 * (13 - x[0])},
    ],
)
def test_an_impossible_tiny_constraint_is_no_success(description, budget):
    result = solve(first, [(0, 12)], **description, max_evals=budget)
    assert (result.feasible, result.success) == (False, False)
    assert result.violation > 1e-5


@pytest.mark.parametrize("limit", [lambda x: np.exp(-x[0]) - 1e-6, lambda x: 1e-7])
def test_nor_is_one_that_comes_within_the_tolerance(limit):
    assert not solve(first, [(0, 12)], ineq=limit).feasible


@pytest.mark.parametrize("factor", FACTORS[:-1])
def test_integers_meet_a_limit_up_to_rounding(factor):
    limit = {"ineq": lambda n: factor * (0.1 * n[0] - 0.3), "integrality": True}
    assert solve(first, [(0, 20)], sense="max", **limit).fun == 3


@pytest.mark.parametrize("factor", FACTORS)
def test_constraints_that_leave_no_room_can_still_be_met(factor):
    for line in (lambda x: abs(x.sum() - 1), lambda x: np.array([x.sum() - 1, 1 - x.sum()])):
        result = solve(
            lambda x: x @ x, SQUARE, ineq=lambda x, g=line: factor * g(x), max_evals=1500, target=0.5005
        )
        assert (result.success, result.fun) == (True, pytest.approx(0.5, abs=1e-3))


def test_rounding_does_not_break_a_constraint_that_holds_by_design():
    result = solve(lambda x: np.sum((x - 0.3) ** 2), [(0.1, 2)] * 3, eq=lambda x: (x / x.sum()).sum() - 1)
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-9))


def test_a_jump_is_not_taken_for_a_huge_constraint():
    result = solve(first, [(0, 2)], ineq=lambda x: 1.5 - x[0] if x[0] > 1 else 1e20)
    assert result.fun == pytest.approx(1.5, abs=1e-4)


def test_a_large_objective_does_not_outweigh_the_default_penalty():
    result = solve(lambda x: 1e9 * x[0], [(0, 2)], ineq=lambda x: 1 - x[0], method="cma-es")
    assert result.x == pytest.approx([1], abs=1e-4)


def test_the_result_is_the_same_with_workers():
    problem = Problem(first, [(0, 30)], ineq=lambda x: np.exp(-x[0]) - 1e-6)
    alone, shared = (minimize(problem, max_evals=150, seed=0, workers=count) for count in (1, 2))
    assert alone.trace == shared.trace


def test_a_method_file_that_swallows_the_stop_can_start_again(tmp_path):
    method = tmp_path / "stubborn.py"
    method.write_text(
        "def search(evaluator, rng):\n    evaluator([0.0])\n    while True:\n        try:\n"
        "            evaluator(rng.random((20, 1)))\n        except BaseException:\n            pass\n"
    )
    result = solve(first, [(0, 30)], ineq=lambda x: np.exp(-x[0]) - 1e-8, method=method)
    assert (result.success, result.nfev) == (True, 600)
    assert np.log(1e8) - 1e-3 < result.fun < np.log(1e8) + 1


def test_a_point_is_judged_alike_outside_a_run(tmp_path):
    model = tmp_path / "purity.py"
    model.write_text(
        "import numpy as np\nfrom eacop import Problem\n"
        "problem = Problem(sum, [(0, 30)], ineq=lambda x: np.exp(-x[0]) - 1e-6)\n"
    )
    points = [[11.5], [np.log(1e6) - 1e-6], [20]]
    assert get(model).evaluate(points).feasible.tolist() == [False, True, True]
    views = [solution(model, x) for x in points]
    assert [view.constraints[0].state for view in views] == ["violated", "active", "slack"]
    assert [view.feasible for view in views] == [False, True, True]


def test_an_integrator_s_undershoot_does_not_break_a_limit_of_zero(tmp_path):
    model = tmp_path / "decay.toml"
    model.write_text(
        '[states]\nS = 1\n[rates]\nS = "-u * S / (1e-3 + S)"\n[control]\nend_time = 10\nsteps = 1\n'
        'maximize = "integral(u)"\ninputs = { u = [0, 5] }\npath_constraints = ["S >= 0"]\n'
    )
    result = minimize(get(model), max_evals=200, seed=0)
    assert (result.success, result.fun) == (True, pytest.approx(50))


@pytest.mark.parametrize(
    "description",
    [
        {"ineq": lambda x: x[0] >= 1},
        {"ineq": lambda x: bool(x[0] >= 1)},
        {"ineq": lambda x: [x[1] - 4, x[0] >= 1]},
        {"ineq": lambda X: X[:, 0] >= 1, "vectorized": True},
        {"eq": lambda x: x[0] >= 1},
        {"constraints": {"type": "ineq", "fun": lambda x: x[0] >= 1}},
        {"constraints": NonlinearConstraint(lambda x: x[0] >= 1, 1, 1)},
        {"fun": lambda x: Outcome(x[0], ineq=[x[0] >= 1])},
        {"ineq": lambda x: np.array([x[1] - 4, x[0] >= 1])},
        {"ineq": lambda x: np.array([x[1] - 4, x[0] >= 1]), "integrality": True},
    ],
)
def test_a_constraint_that_answers_yes_or_no_is_refused(description):
    with pytest.raises(InputError, match=r"met or violated.*Return the margin"):
        solve(**{"fun": first, "bounds": SQUARE, **description})


def test_following_that_advice_gives_the_right_answer():
    assert 1 <= solve(first, SQUARE, ineq=lambda x: -1 if x[0] >= 1 else 1).fun < 1.01


def test_a_product_of_binaries_is_a_proper_constraint():
    kinds = {"integrality": [True, True, False], "ineq": lambda y: y[0] * y[1]}
    assert solve(lambda y: -y.sum(), [(0, 1)] * 3, **kinds).fun == pytest.approx(-2)
