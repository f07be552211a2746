"""Models whose output is rounded or rough, against the results of their exact forms."""

import math

import numpy as np
import pytest
from scipy.optimize import curve_fit

from eacop import Outcome, fit, minimize
from eacop.evaluation.roughness import Roughness

pytestmark = pytest.mark.filterwarnings("error")

DIFFERENCES = {"surrogate": False}


def printed(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def smooth(points):
    return np.exp(points @ [[1.0], [-0.5], [0.3]]) + 2


def measured(function, z, roughness=None):
    """The scatter, and the evaluations that it took."""
    counts = []

    def changes(moves):
        counts.append(len(moves))
        return function(z + moves) - function(z[None])

    return (roughness or Roughness()).at(changes, z, 3.0), sum(counts)


@pytest.mark.parametrize("decimals", [2, 4, 6, 8])
@pytest.mark.parametrize("exact_part", [0, 1])
def test_the_level_is_that_of_the_rounding_even_inside_a_formula(decimals, exact_part):
    def rounded(points):
        return smooth(points).round(decimals) + exact_part * np.pi * points[:, :1]

    levels = [measured(rounded, z)[0].levels[0] for z in np.random.default_rng(0).random((30, 3))]
    assert 0.5 < np.median(levels) / (10.0**-decimals / math.sqrt(12)) < 1.5


@pytest.mark.parametrize(("function", "most"), [(smooth, 3), (lambda points: 0 * points[:, :1], 4)])
def test_a_smooth_or_flat_model_pays_a_few_evaluations_once(function, most):
    roughness, points = Roughness(), np.random.default_rng(0).random((10, 3))
    found = [measured(function, z, roughness) for z in points]
    assert not any(scatter.step for scatter, _ in found)
    assert sum(count for _, count in found) == most
    assert roughness.sentence(3.0) == ""


@pytest.mark.parametrize(
    ("cost_digits", "limit_digits", "where"),
    [(6, 6, "the objective"), (4, 17, "the objective"), (17, 5, "a constraint")],
)
def test_a_design_ends_at_its_optimum_and_on_the_feasible_side(cost_digits, limit_digits, where):
    """By Cauchy-Schwarz, each variable is inverse to the root of its weight."""
    weights = np.arange(1.0, 9)

    def model(x):
        return Outcome(printed(weights @ x, cost_digits), ineq=[printed((1 / x).sum(), limit_digits) - 6.2])

    results = [minimize(model, [(0.1, 5)] * 8, max_evals=1000, seed=s, options=DIFFERENCES) for s in range(3)]
    least = np.sqrt(weights).sum() ** 2 / 6.2
    assert np.median([weights @ each.x for each in results]) == pytest.approx(least, rel=2e-3)
    assert all(each.feasible and model(each.x).ineq[0] <= 1e-5 and not each.warnings for each in results)
    assert results[0].message.endswith(f"in {where}.")


def test_a_descent_without_constraints_reaches_the_last_digits():
    def model(x):
        return printed(1 + np.square(np.cumsum(x - 0.3)).sum(), 5)

    assert minimize(model, [(-2, 2)] * 12, max_evals=1200, seed=0, options=DIFFERENCES).fun < 1.002


@pytest.mark.parametrize(("total", "widened"), [(np.pi, True), (3.142, False)])
def test_an_equality_is_met_as_closely_as_its_digits_allow(total, widened, recwarn):
    def model(x):
        return Outcome(x @ x, eq=[printed(x[0] + 2 * x[1], 4) - total])

    result = minimize(model, [(-2, 2)] * 2, max_evals=600, seed=0, options=DIFFERENCES)
    assert result.feasible
    assert result.fun == pytest.approx(total**2 / 5, rel=2e-3)
    assert any("count as met within" in str(each.message) for each in recwarn) == widened


def test_a_jump_across_an_equality_is_not_taken_for_rounding():
    def model(x):
        return Outcome(x @ x, eq=[x[0] + math.copysign(0.3, x[0])])

    assert not minimize(model, [(-2, 2)] * 2, max_evals=600, seed=0, options=DIFFERENCES).feasible


@pytest.mark.parametrize("where", ["output", "rate", "inputs"])
def test_a_fit_stops_by_itself_with_the_errors_of_the_exact_model(where):
    times = np.linspace(0, 9, 10)
    data = 10 * np.exp(-0.3 * times) + np.random.default_rng(0).normal(0, 0.1, 10)
    best, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), times, data, [10, 0.3])
    stderr = np.sqrt(covariance.diagonal())

    def residuals(p):
        a, k = printed(p, 4) if where == "inputs" else (p[0], printed(p[1], 4) if where == "rate" else p[1])
        return printed(a * np.exp(-k * times), 5 if where == "output" else 17) - data

    result = fit(residuals, [(0, 100), (0, 5)], seed=0)
    assert (np.abs(result.x - best) < 0.2 * stderr).all()
    assert result.stderr == pytest.approx(stderr, rel=0.03)
    assert result.nfev < 5000
    assert "in the residuals" in result.message
