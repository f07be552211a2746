import json
import random

import numpy as np
import pytest
from optproblems import cec2005 as independent

from eacop import minimize
from eacop.problems import get
from support.shared import shared_file

NUMBERS, SIZES = range(1, 26), (2, 10, 30, 50)


def function(number, size, noise=False):
    return get(f"cec2005/f{number:02}-d{size}", noise=noise)


def assert_matches(number, size, points, expected):
    tolerance = 1e-8 if number in (22, 24, 25) else 1e-10
    found = function(number, size).evaluate(points).objective
    assert found == pytest.approx(np.array(expected), rel=tolerance, abs=tolerance)


def optimum(number, size):
    return np.array(getattr(independent, f"F{number}")(size).get_optimal_solutions()[0].phenome)


@pytest.fixture
def no_noise(monkeypatch):
    monkeypatch.setattr(random, "gauss", lambda *_: 0.0)


@pytest.mark.usefixtures("no_noise")
@pytest.mark.parametrize("number", NUMBERS)
def test_agrees_with_optproblems(number):
    rng = np.random.default_rng(number)
    # Its F5 is wrong in two dimensions.
    for size in SIZES[number == 5 :]:
        problem, best = function(number, size), optimum(number, size)
        far = rng.uniform(problem.lower, problem.upper, (4, size))
        points = [best, *far, *(best + 0.01 * (far - best))]
        reference = getattr(independent, f"F{number}")(size)
        assert_matches(number, size, points, [reference.objective_function(list(x)) for x in points])
        assert_matches(number, size, problem.points_within("optimum", best), [problem.best_known])


def test_f5_in_two_dimensions_has_its_optimum_in_the_upper_corner():
    assert function(5, 2).evaluate([100, 100]).objective[0] == -310


@pytest.mark.parametrize("number", NUMBERS)
def test_the_organisers_vectors(number):
    lines = (
        shared_file(f"problems/cec2005/official_vectors/test_data_func{number}.txt").read_text().split("\n")
    )
    assert_matches(number, 50, np.loadtxt(lines[:10]), np.loadtxt(lines[10:20]))


def test_reference_vectors():
    vectors = json.loads(shared_file("problems/cec2005/vectors.json").read_text())
    for number in NUMBERS:
        for size in SIZES:
            cases = vectors[f"F{number}"][str(size)]
            assert_matches(number, size, [case["x"] for case in cases], [case["f"] for case in cases])


@pytest.mark.parametrize(("number", "amplitude"), [(4, 0.4), (17, 0.2)])
def test_noise_multiplies_the_error_alone(number, amplitude):
    points = np.ones((50, 10))
    noisy, quiet = function(number, 10, noise=True), function(number, 10)
    factor = 1 + amplitude * np.abs(np.random.default_rng(3).standard_normal(50))
    expected = (quiet.evaluate(points).objective - quiet.best_known) * factor + quiet.best_known
    assert noisy.evaluate(points, seed=3).objective == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("number", [24, 25])
def test_noise_enters_through_the_last_component(number, no_noise, monkeypatch):
    reference, normal = independent.F24(10), np.random.default_rng(3).standard_normal()
    monkeypatch.setattr(random, "gauss", lambda *_: normal)
    found = function(number, 10, noise=True).evaluate(np.ones(10), seed=3).objective[0]
    assert found == pytest.approx(reference.objective_function([1.0] * 10), rel=1e-8)
    assert found > function(number, 10).evaluate(np.ones(10)).objective[0] + 1e-3


def test_noise_follows_the_runs_seed():
    problem = function(17, 10, noise=True)
    x0 = np.ones(10)
    first, again, other = (minimize(problem, method="eacop", x0=x0, max_evals=1, seed=s) for s in (0, 0, 1))
    assert first.fun == again.fun != other.fun


@pytest.mark.parametrize(("number", "start"), [(7, (0, 600)), (25, (2, 5))])
def test_unbounded_functions_start_away_from_the_optimum(number, start):
    problem = function(number, 10)
    assert (set(problem.start_lower), set(problem.start_upper)) == ({start[0]}, {start[1]})
    assert (optimum(number, 10) < start[0]).all()


def test_far_from_every_centre_the_weights_are_equal():
    assert np.isfinite(function(25, 10).evaluate(np.full(10, 500)).objective[0])


def test_f23_rounds_halves_away_from_zero():
    x = np.array([-1.25, 2.25])
    assert function(23, 2).evaluate(x).objective == function(21, 2).evaluate([-1.5, 2.5]).objective


@pytest.mark.parametrize("number", NUMBERS)
def test_a_point_that_is_not_a_number_fails_alone(number):
    values = function(number, 10).evaluate([[0] * 9 + [np.nan], [0] * 10]).objective
    assert np.isnan(values[0])
    assert values[1] == function(number, 10).evaluate([0] * 10).objective[0]
