"""Calls that invite a wrong answer get the right one, or are refused with the remedy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, least_squares

from eacop import InputError, Problem, fit, minimize
from eacop.evaluation.space import Space
from support.searching import BLACK_BOX

pytestmark = pytest.mark.filterwarnings("error")


def sphere(x):
    return np.sum(x**2, axis=-1)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 0], [5, 10]),
        ((0, 1), (5, 10)),
        (np.array([0, 1]), np.array([5, 10])),
        [np.array([0, 1]), np.array([5, 10])],
        [[0, 0], [5, 10]],
        np.array([[-5, -5], [5, 5]]),
        np.array([[0, 1], [5, 10]]),
        ([0, 300], [1, 400]),
    ],
)
def test_bounds_that_may_be_lows_and_highs(bounds):
    with pytest.raises(InputError, match=r"could be .* or the lows and then the highs.*zip\(lows, highs\)"):
        minimize(sphere, bounds)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (5, 10)],
        [(0, 0), (5, 10)],
        [[-5, 10], [0, 15]],
        ((0, 1), (0, 1)),
        ((0, 10), (1, 5)),
        ([0, 5], [5, 10]),
        np.array([[-5, 10], [0, 15]]),
        Bounds([0, 1], [5, 10]),
    ],
)
def test_bounds_that_leave_no_doubt(bounds):
    assert minimize(sphere, bounds, max_evals=20).warnings == ()


@pytest.mark.parametrize("bounds", [([3, 0], [5, 10]), ([0, 0, 0], [1, 1, 1]), ([0], [1])])
def test_lows_and_highs_that_cannot_be_pairs_get_the_remedy(bounds):
    with pytest.raises(InputError, match=r"zip\(lows, highs\)"):
        minimize(sphere, bounds)


NAMED = {"bounds": [(0, 10)] * 2, "names": ["R", "N"]}


@pytest.mark.parametrize(
    "x0",
    [
        pd.DataFrame({"N": [6.0], "R": [2.0]}),
        pd.DataFrame({"objective": [1.0], " n": [6], "r": [2], "note": ["best"]}),
        pd.Series({"N": 6, "R": 2}),
        {"N": 6, "R": 2},
        [{"N": 6, "R": 2}],
        pd.DataFrame([[2, 6]]),
    ],
)
def test_a_start_is_read_by_its_names(x0):
    assert minimize(sum, **NAMED, x0=x0, max_evals=1).x.tolist() == [2, 6]
    assert Problem(lambda x: x[0] - x[1], **NAMED).evaluate(x0).objective.tolist() == [-4]


def test_names_that_do_not_match_are_refused_unless_the_variables_have_none():
    start = pd.DataFrame({"reflux": [2.0], "N": [6.0]})
    with pytest.raises(InputError, match=r"no value for the variable 'R'. It names 'reflux', 'N'"):
        minimize(sum, **NAMED, x0=start)
    assert minimize(sum, NAMED["bounds"], x0=start, max_evals=1).x.tolist() == [2, 6]
    assert minimize(sum, NAMED["bounds"], x0={"x2": 1, "x1": 3}, max_evals=1).x.tolist() == [3, 1]


def test_masks_of_variables_are_read_by_their_names():
    problem = Problem(sum, **NAMED, integrality=pd.Series({"N": True, "R": False}))
    assert problem.integrality.tolist() == [False, True]


TIMES = np.linspace(0, 10, 20)
READINGS = 3 * np.exp(-0.4 * TIMES) + np.random.default_rng(1).normal(0, 0.03, 20)
READINGS[[2, 5, 9]] = -999
READINGS = np.ma.masked_equal(READINGS, -999)


def decay(p):
    return p[..., :1] * np.exp(-p[..., 1:] * TIMES) - READINGS


def agrees_with_scipy(result, residuals):
    expected = least_squares(residuals, result.x * 1.1, x_scale="jac", xtol=1e-14, ftol=1e-14)
    dof = len(expected.fun) - len(expected.x)
    errors = np.sqrt(np.diag(np.linalg.inv(expected.jac.T @ expected.jac)) * 2 * expected.cost / dof)
    assert result.x == pytest.approx(expected.x, rel=1e-4)
    assert (result.likelihood.dof, result.stderr) == (dof, pytest.approx(errors, rel=1e-2))


@pytest.mark.parametrize(
    "description",
    [
        {"fun": decay},
        {"fun": decay, "vectorized": True},
        {"fun": lambda p: [decay(p)[:10], decay(p)[10:]]},
        {"fun": lambda p: list(decay(p))},
        {"fun": lambda p: decay(p) + 0j},
    ],
    ids=["array", "batch", "arrays", "list", "complex"],
)
def test_masked_residuals_are_no_measurements(description):
    result = fit(bounds=[(0, 10), (0, 3)], **description, seed=0)
    agrees_with_scipy(result, lambda p: decay(p).compressed())


def test_complex_residuals_are_two_measurements_each():
    frequencies = np.logspace(-1, 4, 25)
    noise = np.random.default_rng(1).normal(0, 0.5, (25, 2)) @ [1, 1j]

    def impedance(p):
        return p[0] + p[1] / (1 + 1j * frequencies * p[1] * p[2] * 1e-4)

    def residuals(p):
        return impedance(p) - impedance([10, 100, 1]) - noise

    result = fit(residuals, [(1, 100), (1, 1000), (1e-3, 100)], log_scale=True, seed=0)
    agrees_with_scipy(result, lambda p: residuals(p).view(float))


@pytest.mark.parametrize("method", ["eacop-plus", "de"])
@pytest.mark.parametrize("root", [np.ma.sqrt, np.emath.sqrt])
def test_residuals_cannot_hide_where_the_model_fails(method, root):
    with pytest.raises(InputError, match=r"with NaN where the model fails. A complex residual counts as two"):
        minimize(lambda p: root(TIMES - p[0]) - 1, [(-5, 5)], residuals=True, method=method, seed=0)


def test_a_masked_objective_is_a_failure():
    result = minimize(lambda x: 1 + np.ma.sqrt(x)[0], [(-1, 1)], max_evals=200, seed=0)
    assert result.failures
    assert result.x[0] >= 0


@pytest.mark.parametrize("switched_off", ["hops", "scans", "covariance", "residuals", "local_search"])
def test_a_fit_stops_by_itself_whatever_is_switched_off(switched_off):
    result = fit(decay, [(0, 10), (0, 3)], options={switched_off: False}, seed=0)
    assert result.agreed >= 5
    assert result.nfev < 25_000


@pytest.mark.parametrize(
    ("bounds", "x0", "unit"),
    [
        ((0, 1e12), [1.2, 0.5], 1),
        ((0, 1e12), [0, 0], 1),
        ((0, 1e12), None, 1),
        ((-1e12, 1e12), [-1.2, 1], 1),
        ((-1e300, 1e300), [-1.2, 1], 1),
        ((0, 1e6), [3, 3], 1),
        ((0, 1), [2e-9, 3e-9], 1e-9),
        ((-1, 1), [2e-9, 3e-9], 1e-9),
        ((0, 1e12), [1, 1], 1e11),
    ],
)
def test_vast_bounds_hide_no_optimum(bounds, x0, unit):
    with np.errstate(over="ignore"):
        result = minimize(
            lambda x: rosenbrock(x / unit), [bounds] * 2, x0=x0, max_evals=4000, target=1e-8, seed=0
        )
    assert result.x == pytest.approx([unit, unit], rel=1e-3)


@pytest.mark.parametrize("method", BLACK_BOX)
def test_every_method_leaves_its_start_between_vast_bounds(method):
    result = minimize(
        lambda x: sphere(x - 7), [(0, 1e12)] * 2, x0=[1, 1], method=method, max_evals=5000, target=0.2, seed=0
    )
    assert result.x == pytest.approx([7, 7], abs=0.5)


@given(st.floats(-1e15, 0), st.floats(1e6, 1e15), st.floats(1e-6, 1))
def test_a_vast_scale_is_increasing_reversible_and_reaches_both_bounds(low, high, start):
    space = Space(Problem(sum, [(low, high)], x0=[start]))
    unit = np.linspace(0, 1, 101)[:, None]
    natural = space.to_natural(unit)
    assert natural[[0, -1], 0].tolist() == [low, high]
    assert (np.diff(natural[:, 0]) > 0).all()
    assert space.to_unit(natural) == pytest.approx(unit, abs=1e-12)
    assert space.to_natural(space.to_unit(np.array([[start]]))).item() == pytest.approx(start, rel=1e-9)
