"""Calls written as for SciPy."""

import inspect
import pickle

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from eacop import EacopWarning, InputError, Problem, minimize
from eacop.scipy_compat import SCIPY_ADVICE

pytestmark = pytest.mark.filterwarnings("error")

BOX = [(-5, 5)] * 2


def distance(x, centre=(0, 0)):
    return np.sum((x - np.asarray(centre)) ** 2, axis=-1)


@pytest.mark.parametrize("args", [([1, 2],), np.array([1, 2]), [1, 2]], ids=["tuple", "array", "list"])
def test_args_reach_the_objective(args):
    result = minimize(distance, BOX, args=args, max_evals=300, seed=0)
    assert result["x"] == pytest.approx([1, 2], abs=1e-4)


def test_args_follow_the_noise_and_travel_to_workers():
    problem = Problem(lambda x, noise, a, b: a * x[0] + b + 0 * noise, [(0, 1)], args=(2, 3), noisy=True)
    with pytest.warns(EacopWarning):
        result = minimize(problem, max_evals=20, workers=2, seed=0)
    assert result.fun == 2 * result.x[0] + 3


def test_a_result_reads_like_a_dictionary():
    result = minimize(distance, BOX, max_evals=20, seed=0)
    assert (result["fun"], result["nfev"], result["success"]) == (result.fun, 20, True)
    assert ("x" in result, "jac" in result) == (True, False)
    assert dict(pickle.loads(pickle.dumps(result)))["seed"] == 0
    with pytest.raises(KeyError):
        result["jac"]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        ({"type": "ineq", "fun": lambda x: x[..., 0] - 1}, [1, 0]),
        ([{"type": "ineq", "fun": lambda x, a: x[..., 0] - a, "args": (2,), "jac": None}], [2, 0]),
        (({"type": "eq", "fun": lambda x: x.sum(axis=-1) - 2},), [1, 1]),
        (LinearConstraint([[1, 1]], 2, np.inf), [1, 1]),
        (LinearConstraint(sparse.csr_array([[1.0, 1.0]]), -np.inf, -2), [-1, -1]),
        (LinearConstraint([[1, 0], [0, 1], [1, 1]], [1, -4, -np.inf], [1, -2, np.inf]), [1, -2]),
        (NonlinearConstraint(lambda x: distance(x, [3, 0]), 1, 4), [1, 0]),
        (NonlinearConstraint(lambda x: x, 2, 3), [2, 2]),
        ([Bounds([1, -5], [5, 5]), NonlinearConstraint(lambda x: x[..., 1] ** 3, 8, 8)], [1, 2]),
    ],
)
def test_constraints_have_scipy_s_signs(constraints, best, vectorized):
    run = {"max_evals": 1500, "target": distance(np.array(best)) + 1e-6, "seed": 0}
    result = minimize(distance, BOX, constraints=constraints, vectorized=vectorized, **run)
    assert result.success
    assert result.x == pytest.approx(best, abs=1e-2)


def test_scipy_s_constraints_join_our_own():
    problem = Problem(distance, BOX, ineq=lambda x: x[0] - 1, constraints=LinearConstraint([1, 2], 3, 7))
    assert problem.evaluate([4, 0.5]).ineq.tolist() == [[3, -2, -2]]


def test_keep_feasible_is_not_passed_over_in_silence():
    with pytest.warns(EacopWarning, match="keep_feasible"):
        minimize(distance, BOX, constraints=LinearConstraint([1, 1], -1, 1, True), max_evals=50, seed=0)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: x[0], "leaves its sign open"),
        ({"type": "less", "fun": sum}, "'ineq' or 'eq'"),
        ({"type": "eq", "func": sum}, "Did you mean 'fun'"),
        ([3], r"constraints\[0\] is 3"),
        (LinearConstraint([1, 1, 1], 0, 1), "3 columns in A"),
        (NonlinearConstraint(sum, 2, 1), "no value lies between"),
        (NonlinearConstraint(sum, [0, 0], [1, 1, 1]), "as many of one"),
        (NonlinearConstraint(lambda x: x, [0] * 3, 1), "2 values for 3 limits"),
    ],
)
def test_unusable_constraints_are_named(constraints, message):
    with pytest.raises(InputError, match=message):
        minimize(distance, BOX, constraints=constraints, max_evals=50)


def test_each_other_keyword_of_scipy_s_optimisers_gets_advice():
    names = (
        "minimize",
        "differential_evolution",
        "dual_annealing",
        "shgo",
        "direct",
        "basinhopping",
        "brute",
    )
    theirs = {keyword for name in names for keyword in inspect.signature(getattr(optimize, name)).parameters}
    ours = {*inspect.signature(minimize).parameters, *inspect.signature(Problem).parameters}
    assert len(theirs - ours) > 30
    for keyword in theirs - ours:
        with pytest.raises(TypeError) as raised:
            minimize(distance, BOX, **{keyword: 1})
        assert str(raised.value).endswith(SCIPY_ADVICE[keyword])


def test_scipy_s_options_get_advice_too():
    with pytest.raises(InputError, match="give max_evals"):
        minimize(distance, BOX, options={"maxiter": 10})
