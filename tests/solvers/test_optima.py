"""Keeping a fit's local optima, and leaving them."""

from collections import Counter

import numpy as np
import pytest

from eacop.solvers.local.gauss_newton import GaussNewton
from eacop.solvers.portfolio.optima import Optima, crossed, slid
from eacop.solvers.portfolio.tuning import Tuning
from support.searching import unit_evaluator

pytestmark = pytest.mark.filterwarnings("error")


def with_misfit(*columns):
    """These residuals, and one that no parameter can mend."""
    return np.column_stack([*columns, np.ones(len(columns[0]))])


def optimum_of(cost):
    evaluator = unit_evaluator(lambda X: with_misfit(X - 0.5) * np.sqrt(cost), 1, residuals=True)
    return GaussNewton(evaluator).descend(np.array([0.5]))


def turns(optima, count):
    return Counter(round(optima.next().end.cost, 6) for _ in range(count))


def test_the_best_distinct_optima_get_turns_by_their_rank():
    optima = Optima(3)
    assert optima.next() is None
    for cost in (30, 10.001, 40, 10, 20, 10.002):
        optima.add(optimum_of(cost))
    assert turns(optima, 110) == pytest.approx({10: 60, 20: 30, 30: 20}, abs=1)


def test_an_optimum_gives_way_only_to_a_better_child():
    optima, parent = Optima(5), optimum_of(20)
    optima.add(parent)
    optima.add(optimum_of(30), parent)
    assert set(turns(optima, 20)) == {20, 30}
    optima.add(optimum_of(10), parent)
    assert set(turns(optima, 40)) == {10, 30}


def test_a_slide_goes_far_along_valleys_and_plateaus_and_keeps_the_fit():
    """The first two variables make up for each other, the third is determined, and two are idle."""
    evaluator = unit_evaluator(
        lambda X: with_misfit(1e3 * (X[:, 0] - X[:, 1]), 1e3 * (X[:, 2] - 0.3)), 5, residuals=True
    )
    descent, rng = GaussNewton(evaluator).descend(np.full(5, 0.4)), np.random.default_rng(0)
    points = np.array([slid(evaluator, rng, descent, Tuning()) for _ in range(40)])
    assert evaluator(points) == pytest.approx(1, abs=1e-3)
    assert (np.ptp(points, axis=0) > 0.4).tolist() == [True, True, False, True, True]


def test_a_failed_descent_is_not_kept_and_can_be_left():
    evaluator = unit_evaluator(lambda X: np.where(X > 0.9, np.nan, X), 2, residuals=True)
    failed, sound = (GaussNewton(evaluator).descend(np.full(2, start)) for start in (0.95, 0.5))
    (optima := Optima(3)).add(failed)
    assert optima.next() is None
    assert crossed(evaluator, failed, sound) is None
    assert slid(evaluator, np.random.default_rng(0), failed, Tuning()).tolist() != failed.end.x.tolist()


def test_two_ends_are_crossed_experiment_by_experiment():
    """Each pair of variables has two wells, at 0.2 and the deeper at 0.8. Neither can cross over alone."""

    def experiments(X):
        a, b = X[:, 0::2], X[:, 1::2]
        return np.hstack([100 * (a - b), 100 * (a - 0.2) * (b - 0.8), a - 0.8])

    evaluator = unit_evaluator(experiments, 8, residuals=True)
    one, other = (
        GaussNewton(evaluator).descend(np.repeat(wells, 2))
        for wells in ([0.8, 0.2, 0.8, 0.2], [0.2, 0.8, 0.2, 0.2])
    )
    for ends in ((one, other), (other, one)):
        assert crossed(evaluator, *ends) == pytest.approx(np.repeat([0.8, 0.8, 0.8, 0.2], 2), abs=1e-2)
    assert crossed(evaluator, one, one) is None


def test_crossing_costs_nothing_where_all_variables_touch_all_residuals():
    evaluator = unit_evaluator(lambda X: np.sin(9 * X @ (1 + np.eye(4))) + 2, 4, residuals=True)
    ends = [GaussNewton(evaluator).descend(np.full(4, start), max_evals=1) for start in (0.2, 0.7)]
    before = evaluator.nfev
    assert crossed(evaluator, *ends) is None
    assert evaluator.nfev == before
