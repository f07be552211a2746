import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from eacop.solvers.local.quasi_newton import SLSQP_UP_TO, InverseHessian, local_search
from support.searching import unit_evaluator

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
    assert end.x == pytest.approx(lsq_linear(A, b, (0, 1), method="bvls").x, abs=1e-4)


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
