"""Constraints, integers, decomposition, L-SHADE and wide batches in eacop-plus."""

import itertools
import threading

import numpy as np
import pytest
from scipy import optimize

from eacop import Outcome, minimize
from eacop.solvers.base import Candidate
from eacop.solvers.local.sqp import Sqp
from eacop.solvers.portfolio.decomposition import independent_groups
from eacop.solvers.portfolio.integer_search import neighbours
from eacop.solvers.portfolio.lshade import lshade
from eacop.solvers.portfolio.multipliers import Lagrangian, trades
from eacop.solvers.portfolio.tuning import Tuning
from support.searching import typical, unit_evaluator

pytestmark = pytest.mark.filterwarnings("error")

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]


def valley(X):
    return np.square((X - 0.3) @ ROTATION) @ np.geomspace(1, 1e5, 5)


def test_a_heat_balance_in_watts_with_a_logarithmic_mean():
    def exchanger(x):
        area, duty, cold, hot = x
        with np.errstate(all="ignore"):
            mean = (500 - cold - hot + 300) / np.log((500 - cold) / (hot - 300))
        balances = [duty - 1e4 * (cold - 300), duty - 2e4 * (500 - hot), duty - 400 * area * mean]
        return Outcome(60 * area**0.6 - 1e-3 * duty, eq=balances)

    def by_duty(duty):
        a, b = 200 - duty / 1e4, 200 - duty / 2e4
        return 60 * (duty * np.log(a / b) / (400 * (a - b))) ** 0.6 - 1e-3 * duty

    best = optimize.minimize_scalar(by_duty, bounds=(1e6, 1.999e6)).fun
    bounds = [(0, 1000), (0, 5e6), (300, 500), (300, 500)]
    results = [minimize(exchanger, bounds, max_evals=1500, seed=seed) for seed in range(3)]
    assert all(result.feasible for result in results)
    assert np.median([result.fun for result in results]) == pytest.approx(best, rel=1e-5)


FIXED, RUNNING, CAPACITY = np.array([[9, 4, 7, 3, 8, 5], [1, 3, 1.5, 4, 0.5, 2], [6, 5, 7, 8, 3, 4]])


def plants(X):
    flow, on = X[:, :6], X[:, 6:]
    return Outcome(on @ FIXED + flow @ RUNNING, ineq=flow - CAPACITY * on, eq=flow.sum(axis=1) - 14)


def test_binaries_switch_units_on_and_off():
    def cheapest(on):
        limits = [(0, most) for most in CAPACITY * on]
        found = optimize.linprog(RUNNING, A_eq=np.ones((1, 6)), b_eq=[14], bounds=limits)
        return FIXED @ on + found.fun if found.success else np.inf

    best = min(map(cheapest, np.array(list(itertools.product([0, 1], repeat=6)))))
    run = {"vectorized": True, "integrality": [0] * 6 + [1] * 6, "max_evals": 1500, "target": best + 1e-3}
    found = typical(lambda seed: minimize(plants, [(0, 20)] * 6 + [(0, 1)] * 6, seed=seed, **run).fun)
    assert found == pytest.approx(best, abs=1e-3)


def test_the_first_neighbour_is_the_best_swap_that_keeps_a_count():
    evaluator = unit_evaluator(lambda Y: Outcome(Y @ FIXED, eq=Y.sum(axis=1) - 2), 6, integrality=True)
    found = neighbours(evaluator, np.random.default_rng(0), np.array([1.0, 0, 1, 0, 0, 0]), most=4)
    assert evaluator.space.to_natural(found[:1]).tolist() == [[0, 1, 0, 1, 0, 0]]


def test_the_lagrangian_has_the_multipliers_of_its_point():
    evaluator = unit_evaluator(lambda X: Outcome(np.square(X).sum(axis=1), ineq=1 - X.sum(axis=1)), 2)
    lagrangian = Lagrangian(evaluator, np.full(2, 0.5))
    assert lagrangian(np.array([0.1, 0.2])) == pytest.approx(0.05 + 1.0 * 0.7, rel=1e-5)


SLOPES = np.array([3.0, 1.0, 2.5, 0.5, 2.0, 1.5])


def rippled(X, unit=1.0):
    """Each load has dips at 0.1, 0.3, ... 0.9, and the loads must add up to 3."""
    cost = X @ SLOPES + 4 * np.square(X).sum(axis=1) + 3 * np.square(np.cos(5 * np.pi * X)).sum(axis=1)
    return Outcome(cost, eq=unit * (X.sum(axis=1) - 3))


def cheapest_dips():
    loads = np.array(list(itertools.product(np.linspace(0.1, 0.9, 5), repeat=6)))
    loads = loads[np.isclose(loads.sum(axis=1), 3)]
    return loads[rippled(loads).objective.argmin()]


@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_trade_moves_several_loads_to_other_dips_and_keeps_their_sum(unit, seed):
    evaluator = unit_evaluator(lambda X: rippled(X, unit), 6)
    centre = Sqp(evaluator, np.full(6, 0.5)).descend().x
    assert centre == pytest.approx(np.full(6, 0.5), abs=0.01)
    starts = trades(evaluator, np.random.default_rng(seed), centre, 30, Tuning())
    assert starts[0] == pytest.approx(cheapest_dips(), abs=0.03)


def test_a_smooth_problem_offers_no_trades():
    evaluator = unit_evaluator(lambda X: Outcome(np.square(X).sum(axis=1), ineq=1 - X.sum(axis=1)), 2)
    assert trades(evaluator, np.random.default_rng(0), np.full(2, 0.5), 30, Tuning()).shape == (0, 2)


@pytest.mark.parametrize("failing", [lambda X: X[:, 0] > 0.51, lambda X: np.ptp(X, axis=1) > 1e-3])
def test_trades_avoid_where_the_model_fails(failing):
    def fragile(X):
        outcome = rippled(X)
        return Outcome(np.where(failing(X), np.nan, outcome.objective), eq=outcome.eq)

    starts = trades(unit_evaluator(fragile, 6), np.random.default_rng(0), np.full(6, 0.5), 30, Tuning())
    assert np.isfinite(starts).all()
    assert not failing(starts).any()


def test_groups_are_found_through_chains_of_links():
    def summed(X):
        return np.sin(X[:, 0] * X[:, 3]) + 1e4 * X[:, 3] * X[:, 5] + np.hypot(X[:, 1], X[:, 4]) + X[:, 2] ** 4

    evaluator, rng = unit_evaluator(summed, 6), np.random.default_rng(0)
    groups = independent_groups(evaluator, rng, Candidate.best_of(evaluator, rng.random((1, 6))))
    assert sorted(group.tolist() for group in groups) == [[0, 3, 5], [1, 4], [2]]


@pytest.mark.parametrize("batch", [1, 32])
def test_a_sum_of_rugged_parts_is_solved_part_by_part(batch):
    def pairs(X):
        Z = 4 * (X.reshape(len(X), -1, 2) - 0.4) @ [[0.8, 0.6], [-0.6, 0.8]]
        return (Z * Z + 10 * (1 - np.cos(2 * np.pi * Z))).sum(axis=(1, 2))

    run = {"vectorized": True, "max_evals": 25_000, "target": 2.5}
    options = {"batch": batch, "surrogate": False}
    assert typical(lambda seed: minimize(pairs, [(0, 1)] * 10, seed=seed, options=options, **run).fun) < 2.5


def test_differential_evolution_converges_within_its_span():
    def least(seed):
        evaluator = unit_evaluator(valley, 5)
        *_, best = lshade(evaluator, np.random.default_rng(seed), 40, 8000, Tuning())
        assert evaluator.nfev <= 8000 + 40
        return best.cost

    assert typical(least, seeds=3) < 1e-8


@pytest.mark.parametrize(
    "description",
    [{}, {"ineq": lambda X: 2 - X.sum(axis=1)}, {"integrality": [1, 0, 0, 0, 0]}, {"residuals": True}],
    ids=["plain", "constrained", "mixed", "fit"],
)
def test_wide_batches_are_full_and_repeatable_and_leave_no_thread(description):
    def run():
        sizes, threads = [], set()

        def model(X):
            sizes.append(len(X)), threads.add(threading.get_ident())
            return np.sin(3 * X) - X if "residuals" in description else valley(X)

        options = {"batch": 16}
        result = minimize(
            model, [(0, 3)] * 5, vectorized=True, max_evals=1200, seed=0, options=options, **description
        )
        assert threads == {threading.get_ident()}
        return sizes, result.trace

    before = threading.active_count()
    (sizes, trace), again = run(), run()
    assert (sizes, trace) == again
    assert max(sizes[1:]) <= 16
    assert np.mean(sizes) > 13
    assert threading.active_count() <= before


def test_the_result_depends_on_the_width_and_not_on_the_workers():
    def trace(batch, workers):
        run = {"max_evals": 200, "seed": 0, "workers": workers, "options": {"batch": batch}}
        return minimize(lambda x: float(np.abs(x - 0.3).sum()), [(0, 1)] * 3, **run).trace

    assert trace(8, 1) == trace(8, 2) != trace(4, 1)
