"""The local searches on their own. Gauss-Newton is tested with the residuals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from eacop import Outcome
from eacop.solvers.local.qp import elastic_step
from eacop.solvers.local.quasi_newton import SLSQP_UP_TO, InverseHessian, local_search
from eacop.solvers.local.sqp import Sqp
from eacop.solvers.local.surrogate import star, surrogate_descent
from support.searching import typical, unit_evaluator

both_methods = pytest.mark.parametrize("bfgs", [False, True])
pytestmark = pytest.mark.filterwarnings("error")


def distance_from(centre):
    return lambda X: np.square(X - centre).sum(axis=1)


@both_methods
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), dim=st.integers(1, 8), magnitude=st.integers(-12, 12))
def test_agrees_with_bounded_least_squares(bfgs, seed, dim, magnitude):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(dim + 3, dim)), rng.normal(size=dim + 3)
    evaluator = unit_evaluator(lambda X: 10.0**magnitude * np.square(X @ A.T - b).sum(axis=1), dim)
    end = local_search(evaluator, rng.random(dim), prefer_bfgs=bfgs)
    assert end.x == pytest.approx(optimize.lsq_linear(A, b, (0, 1), method="bvls").x, abs=1e-4)


@both_methods
def test_follows_a_narrow_rotated_valley_through_an_integrators_noise(bfgs):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.logspace(0, 2, 6)

    def rough(X):
        return np.square((X - 0.4) @ axes).sum(axis=1) * (1 + 1e-5 * np.sin(1e10 * X.sum(axis=1)))

    assert local_search(unit_evaluator(rough, 6), np.full(6, 0.9), prefer_bfgs=bfgs).cost < 1e-8


@pytest.mark.parametrize("dim", [4, SLSQP_UP_TO + 10])
def test_meets_equalities_and_inequalities(dim):
    evaluator = unit_evaluator(
        distance_from(0.0), dim, eq=lambda X: X[:, 1:].mean(axis=1) - 0.3, ineq=lambda X: 0.6 - X[:, 0]
    )
    end = local_search(evaluator, np.random.default_rng(0).random(dim))
    assert end.feasible
    assert end.x == pytest.approx([0.6] + [0.3] * (dim - 1), abs=3e-3)


def test_a_gradient_is_one_batch_and_integers_stay():
    batches = []
    evaluator = unit_evaluator(
        lambda X: batches.append(X) or distance_from(0.2)(X), 6, integrality=[1, 0, 0, 0, 0, 0]
    )
    end = local_search(evaluator, np.full(6, 0.9))
    assert {len(batch) for batch in batches} == {1, 5 + 1, 2 * 5}
    assert (np.concatenate(batches)[:, 0] == 1).all()
    assert end.x[1:] == pytest.approx(0.2, abs=1e-6)


@both_methods
def test_slides_along_a_region_where_the_model_fails(bfgs):
    evaluator = unit_evaluator(lambda X: np.where(X[:, 0] < 0.5, np.nan, distance_from(0.2)(X)), 3)
    starts = np.random.default_rng(0).uniform(0.55, 0.95, (30, 3))
    ends = [local_search(evaluator, start, prefer_bfgs=bfgs).x for start in starts]
    # About one BFGS descent in seven sticks at the edge, and rounding decides which.
    assert np.median(np.abs(np.subtract(ends, [0.5, 0.2, 0.2])).max(axis=1)) < 1e-3


def test_gives_up_early_far_above_a_incumbent():
    spent = []
    for incumbent in (np.inf, -1.0):
        evaluator = unit_evaluator(lambda X: ((X - np.linspace(0.1, 0.5, 5)) ** 4).sum(axis=1), 5)
        local_search(evaluator, np.full(5, 0.9), prefer_bfgs=True, incumbent=incumbent)
        spent.append(evaluator.nfev)
    assert spent[1] < spent[0] / 3


def test_the_update_meets_the_secant_equation_and_holding_a_variable_inverts_the_rest():
    model = InverseHessian(np.ones(3, dtype=bool), 1.0)
    s, y = np.array([1.0, 2.0, -1.0]), np.array([0.2, 0.5, 0.1])
    model.update(s, y)
    assert model.matrix @ y == pytest.approx(s)
    hessian = np.linalg.inv(model.matrix)
    model.confine(np.array([True, True, False]))
    assert model.matrix == pytest.approx(np.pad(np.linalg.inv(hessian[:2, :2]), (0, 1)))


ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]


def valley(X):
    return np.square((X - 0.3) @ ROTATION) @ np.geomspace(1, 1e5, 5)


def descended(fun, seed, max_evals, width=1):
    rng = np.random.default_rng(seed)
    points = star(rng, rng.random(5), 0.2, width)
    return surrogate_descent(unit_evaluator(fun, 5), rng, points, 0.2, max_evals=max_evals, width=width)


def test_a_surrogate_descends_a_narrow_valley_in_few_evaluations():
    # Some of these paths run along a bound for a while, and must find that it pays to leave it.
    assert max(descended(valley, seed, 300).cost for seed in range(5)) < 1e-6


@pytest.mark.parametrize("width", [1, 16])
def test_a_surrogate_is_not_held_back_by_the_bounds_that_it_leans_on(width):
    def leaning(X):
        return X[:, :4] @ [100, -100, 100, -100] + np.square(X[:, 4] - 0.9)

    end = typical(lambda seed: descended(leaning, seed, 60 if width == 1 else 240, width).x)
    assert end == pytest.approx([0, 1, 0, 1, 0.9], abs=1e-3)


@settings(max_examples=30)
@given(st.integers(0, 1000))
def test_an_elastic_step_solves_a_programme_that_has_a_solution(seed):
    rng = np.random.default_rng(seed)
    slope, root, rows = rng.normal(size=3), np.diag(rng.uniform(0.5, 2, 3)), rng.normal(size=(4, 3))
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    excess = -rows @ rng.uniform(-0.5, 0.5, 3) - rng.uniform(0.01, 0.2, 4)
    step, _ = elastic_step(slope, root, rows, excess, -np.ones(3), np.ones(3), 1e-5)
    expected = optimize.minimize(
        lambda d: slope @ d + np.square(d / root.diagonal()).sum() / 2,
        np.zeros(3),
        method="SLSQP",
        bounds=[(-1, 1)] * 3,
        constraints=optimize.LinearConstraint(rows, ub=-excess),
        tol=1e-12,
    )
    assert step == pytest.approx(expected.x, abs=1e-4)


def test_an_elastic_step_splits_the_difference_between_constraints_that_conflict():
    rows, limits = np.array([[1.0], [-1.0]]), (-np.ones(1), np.ones(1))
    step, _ = elastic_step(np.zeros(1), np.eye(1), rows, np.array([-0.2, 0.6]), *limits, 1e-4)
    assert step == pytest.approx([0.4], abs=1e-5)


def test_a_descent_meets_balances_that_repeat_each_other_in_any_units():
    def model(X):
        total = X.sum(axis=1) - 1
        balances = np.column_stack([1e7 * total, total, 1e6 * (X[:, 0] ** 2 - X[:, 1]), 0 * total])
        return Outcome(np.square(X[:, 2] - 0.25), eq=balances)

    end = Sqp(unit_evaluator(model, 3), np.full(3, 0.9)).descend()
    assert end.feasible
    assert end.x == pytest.approx([0.5, 0.25, 0.25], abs=1e-4)
