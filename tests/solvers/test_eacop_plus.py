"""eacop-plus and its parts, on the kinds of problem that each part is there for."""

import re
import warnings
from dataclasses import fields
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import EacopWarning, minimize
from eacop.errors import InputError
from eacop.problems import get
from eacop.solvers.portfolio.cma import FULL_UP_TO, cma_es, fold, unfold
from eacop.solvers.portfolio.coordinate_search import scan
from eacop.solvers.portfolio.tuning import MOVES, Tuning
from support.searching import typical, unit_evaluator
from support.shared import ROOT

pytestmark = pytest.mark.filterwarnings("error")

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
OPTIMUM = np.array([1.0, -2.0, 3.0, 0.0, -1.0, 2.0])


def ellipsoid(X, condition=1e6):
    return np.square((X - OPTIMUM) @ ROTATION) @ np.geomspace(1, condition, 6)


def rastrigin(X):
    return (np.square(X - 1.3) + 10 * (1 - np.cos(2 * np.pi * (X - 1.3)))).sum(axis=1)


def solve(fun, max_evals, dim=6, seed=0, **keywords):
    return minimize(fun, [(-5, 5)] * dim, vectorized=True, max_evals=max_evals, seed=seed, **keywords)


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=5))
def test_folding_lands_in_the_cube_and_unfolding_inverts_it(coordinates):
    folded = fold(np.array(coordinates))
    assert ((folded > -1e-15) & (folded < 1 + 1e-15)).all()
    assert fold(unfold(folded)) == pytest.approx(folded, abs=1e-12)


def test_folding_mirrors_at_the_faces_and_leaves_the_middle():
    assert fold(np.array([-0.05, 1.05, 0.3, -0.4, 1.4])) == pytest.approx([0, 1, 0.3, 0.3, 0.7])


def test_covariance_adaptation_learns_a_rotated_valley_at_the_usual_pace():
    def evaluations_needed(seed):
        evaluator = unit_evaluator(lambda X: ellipsoid(10 * X - 5), 6)
        run = cma_es(evaluator, np.random.default_rng(seed), np.full(6, 0.5), 0.2, 9)
        return evaluator.nfev if any(best.value < 1e-8 for best in run) else np.inf

    assert typical(evaluations_needed, seeds=15) < 3000


def test_with_many_variables_it_learns_their_scales():
    dim = FULL_UP_TO + 1
    evaluator = unit_evaluator(lambda X: np.square(X - 0.3) @ np.geomspace(1, 1e4, dim), dim, 40_000)
    run = cma_es(evaluator, np.random.default_rng(0), np.full(dim, 0.5), 0.2, 17)
    assert any(best.value < 1e-6 for best in run)


def test_one_scan_solves_a_separable_parabola_and_reaches_bounds_exactly():
    centre = np.linspace(-0.5, 1.5, 21)
    evaluator = unit_evaluator(lambda X: np.square(X - centre).sum(axis=1), 21)
    end = scan(evaluator, np.random.default_rng(0), np.full(21, 0.55), 30, 1.0, Tuning())
    assert end.x == pytest.approx(centre.clip(0, 1), abs=1e-9)


def test_a_scan_does_not_combine_changes_that_spoil_each_other():
    evaluator = unit_evaluator(lambda X: np.square(X.sum(axis=1) - 0.6), 3)
    assert scan(evaluator, np.random.default_rng(0), np.zeros(3), 10, 1.0, Tuning()).cost < 1e-20


def test_a_scan_pays_once_for_each_integer():
    evaluator = unit_evaluator(lambda X: -X.sum(axis=1), 4, integrality=True)
    assert scan(evaluator, np.random.default_rng(0), np.full(4, 0.25), 30, 1.0, Tuning()).cost == -4
    assert evaluator.nfev <= 1 + 5 + 4


def test_a_tiny_budget_is_enough_for_an_ill_conditioned_fit():
    assert typical(lambda seed: solve(ellipsoid, 400, seed=seed, target=1e-9).fun, seeds=11) < 1e-8


def test_scans_solve_a_separable_rugged_function():
    assert solve(rastrigin, 8000, dim=20, target=1e-9).fun < 1e-8
    assert solve(rastrigin, 8000, dim=20, options={"scans": False}).fun > 1


def test_noise():
    rng = np.random.default_rng(1)
    with warnings.catch_warnings(action="ignore", category=EacopWarning):
        result = solve(lambda X: ellipsoid(X, 100) * rng.lognormal(0, 0.3, len(X)), 4000)
    assert result.x == pytest.approx(OPTIMUM, abs=0.02)


def test_a_chance_failure_is_not_taken_for_noise():
    calls = count()
    # The second call is the repeat that looks for noise.
    failing_once = solve(lambda X: ellipsoid(X) + (np.nan if next(calls) == 1 else 0), 400)
    assert failing_once.fun == pytest.approx(solve(ellipsoid, 400).fun, abs=1e-12)


def test_plateaus():
    assert solve(lambda X: np.floor(ellipsoid(X, 100)), 3000, target=0).fun == 0


def test_mixed_integers():
    result = solve(lambda X: ellipsoid(X, 10), 4000, integrality=[1, 0, 1, 0, 1, 0])
    assert result.x == pytest.approx(OPTIMUM, abs=1e-4)


def test_a_thousand_variables():
    weights = np.geomspace(1, 10, 1000)
    assert solve(lambda X: np.square(X - 1) @ weights, 25_000, dim=1000, target=1e-3).success


def test_a_starting_point_is_followed_up_even_if_it_looks_poor():
    def hidden_well(X):
        return (
            np.minimum(1.0, 1e4 * np.square(X - OPTIMUM).sum(axis=1))
            + (np.abs(X - OPTIMUM).max(1) > 1) * -0.1
        )

    assert solve(hidden_well, 300, x0=OPTIMUM + 0.004).fun < 1e-8


@pytest.mark.parametrize("name", ["quartic", "reactors-in-series", "mixed-integer"])
def test_the_constrained_examples(name):
    problem = get(f"example/{name}")
    assert minimize(problem, max_evals=10_000, seed=0, target=problem.best_known + 1e-4).success


def test_some_global_move_must_stay_on():
    with pytest.raises(InputError, match="Keep one"):
        solve(ellipsoid, 10, options={"evolution": False, "covariance": False})


def test_a_benchmark_can_run_another_tuning():
    def trace(**options):
        return solve(rastrigin, 1500, options={"surrogate": False, **options}).trace

    without_scans = tuple(move._replace(plain=0) if "scans" in move.needs else move for move in MOVES)
    assert trace(tuning=Tuning()) == trace()
    assert trace(tuning=Tuning(moves=without_scans)) == trace(scans=False) != trace()
    assert trace(tuning=Tuning(sample_per_variable=3)) != trace()
    with pytest.raises(InputError, match="has no option 'tuning'"):
        trace(tuning="fast")


def test_every_number_of_the_tuning_is_used():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "core/solvers/portfolio").glob("*.py"))
    unused = [each.name for each in fields(Tuning) if not re.search(rf"(tuning|self)\.{each.name}\b", source)]
    assert unused == []
