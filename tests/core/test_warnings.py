"""Calls that invite a wrong answer get the right one, or a warning with the remedy."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from eacop import EacopWarning, InputError, Outcome, Problem, minimize
from eacop.problems import get
from eacop.space import Space
from support.searching import BLACK_BOX

pytestmark = pytest.mark.filterwarnings("error")

BOX = [(-5, 5)] * 2


def sphere(x):
    return np.sum(x**2, axis=-1)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def warned(match, *arguments, **keywords):
    with pytest.warns(EacopWarning, match=match) as issued:
        result = minimize(*arguments, **{"max_evals": 2000, "seed": 0, **keywords})
    assert result.warnings == tuple(str(warning.message) for warning in issued)
    assert issued[0].filename == __file__
    return result


@pytest.mark.parametrize(
    "description",
    [
        {"ineq": lambda x: x[0] >= 1},
        {"ineq": lambda x: bool(x[0] >= 1)},
        {"ineq": lambda x: [x[1] - 4, x[0] >= 1]},
        {"ineq": lambda X: X[:, 0] >= 1, "vectorized": True},
        {"eq": lambda x: x[0] >= 1},
        {"constraints": {"type": "ineq", "fun": lambda x: x[0] >= 1}},
        {"fun": lambda x: Outcome(sphere(x), ineq=[x[0] >= 1])},
    ],
)
def test_true_means_that_a_constraint_is_met(description):
    result = warned("only yes or no.*Return the margin", **{"fun": sphere, "bounds": BOX, **description})
    assert result.feasible
    assert 1 <= result.x[0] < 1.5


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 0], [5, 10]),
        ((0, 1), (5, 10)),
        (np.array([0, 1]), np.array([5, 10])),
        [np.array([0, 1]), np.array([5, 10])],
        [[0, 0], [5, 10]],
        np.array([[-5, -5], [5, 5]]),
    ],
)
def test_bounds_that_may_be_lows_and_highs(bounds):
    warned(r"could also be \(lows, highs\).*zip\(lows, highs\)", sphere, bounds, max_evals=20)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (5, 10)],
        [(0, 0), (5, 10)],
        [[-5, 10], [0, 15]],
        ((0, 1), (0, 1)),
        ((0, 10), (1, 5)),
        Bounds([0, 1], [5, 10]),
    ],
)
def test_bounds_that_leave_no_doubt(bounds):
    assert minimize(sphere, bounds, max_evals=20).warnings == ()


@pytest.mark.parametrize("bounds", [([3, 0], [5, 10]), ([0, 0, 0], [1, 1, 1]), ([0], [1])])
def test_lows_and_highs_that_cannot_be_pairs_get_the_remedy(bounds):
    with pytest.raises(InputError, match=r"zip\(lows, highs\)"):
        minimize(sphere, bounds)


@pytest.mark.parametrize(
    "description",
    [
        {"ineq": lambda x: 1e-6 * x[0] - 1e-6},
        {"ineq": lambda x: 1e-6 * 10 ** (x[0] - 1) - 1e-6},
        {"ineq": lambda x: 1e-6 * 10 ** x[0] - 1e-7},
        {"ineq": lambda x: max(1e-6 * x[0] - 1e-6, 0)},
        {"ineq": lambda x: [x[0] - 100, 1e-6 * x[0] - 1e-6]},
        {"eq": lambda x: 1e-6 - 1e-6 * x[0]},
    ],
)
def test_a_constraint_far_smaller_than_the_tolerance(description):
    warned("tolerance of 1e-05 is large.*Divide it", lambda x: -x[0], [(0, 5)], **description)


def test_taking_that_advice_gives_the_right_answer():
    result = minimize(lambda x: -x[0], [(0, 5)], ineq=lambda x: 1e-6 * x[0] / 1e-6 - 1, max_evals=500, seed=0)
    assert result.x == pytest.approx([1], abs=2e-5)


def test_a_product_of_binaries_is_a_proper_constraint():
    result = minimize(lambda y: -y.sum(), [(0, 1)] * 2, ineq=np.prod, integrality=True, max_evals=100, seed=0)
    assert (result.fun, result.warnings) == (-1, ())


@pytest.mark.parametrize("method", BLACK_BOX)
@pytest.mark.parametrize("stop", [{}, {"target": -0.1, "max_evals": 10**5}], ids=["budget", "target"])
def test_a_noisy_objective_s_best_value_is_called_a_lucky_draw(method, stop):
    rng, calls = np.random.default_rng(0), []

    def noisy(x):
        calls.append(x)
        return sphere(x) + 0.1 * rng.standard_normal()

    result = warned("noisy.*lucky draw.*average", noisy, BOX, method=method, **stop)
    assert len(calls) == result.nfev <= stop.get("max_evals", 2000)


def test_noise_is_noticed_in_batches_between_vast_bounds():
    rng = np.random.default_rng(0)
    noisy = {"fun": lambda X: sphere(X - 3) + rng.normal(size=len(X)), "vectorized": True}
    warned("noisy", bounds=[(0, 1e12)] * 2, **noisy)


def test_noise_is_noticed_under_a_time_limit(monkeypatch):
    rng, calls = np.random.default_rng(0), []
    monkeypatch.setattr("eacop.dispatch.time.monotonic", lambda: len(calls) / 1000)
    result = warned("noisy", lambda x: calls.append(x) or rng.random(), BOX, max_evals=None, max_time=1)
    assert result.reason == "time"


def test_a_noisy_constraint_and_declared_noise():
    calls = count()
    warned("constraint is noisy", sphere, BOX, ineq=lambda x: 1 if next(calls) == 99 else -1, max_evals=100)
    warned("noisy", lambda x, noise: sphere(x) + noise, BOX, noisy=True)


def test_the_test_for_noise_takes_only_the_last_evaluation_and_spares_known_models():
    def points(deterministic):
        seen = []
        problem = Problem(lambda x: seen.append(x.tolist()) or sphere(x), BOX)
        problem.deterministic = deterministic
        return seen, minimize(problem, method="eacop", max_evals=300, seed=0)

    (tested, result), (untested, _) = points(False), points(True)
    assert tested == [*untested[:299], result.x.tolist()]
    assert get("Branin").deterministic


def test_neither_rounding_nor_a_chance_failure_is_noise():
    calls = iter(range(299))
    assert not minimize(lambda x: sphere(x) + 0 * next(calls), BOX, max_evals=300, seed=0).warnings
    by_batch = minimize(lambda X: sphere(X) + 1e-20 / len(X), BOX, vectorized=True, max_evals=3000, seed=0)
    assert not by_batch.warnings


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
        result = minimize(lambda x: rosenbrock(x / unit), [bounds] * 2, x0=x0, max_evals=4000, seed=0)
    assert result.x == pytest.approx([unit, unit], rel=1e-3)


@pytest.mark.parametrize("method", BLACK_BOX)
def test_every_method_leaves_its_start_between_vast_bounds(method):
    result = minimize(
        lambda x: sphere(x - 7), [(0, 1e12)] * 2, x0=[1, 1], method=method, max_evals=5000, seed=0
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
