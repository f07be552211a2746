"""Small budgets with constraints, integers or categories, and categories without order at any budget."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

from eacop import Outcome, Problem, minimize
from eacop.evaluation.evaluator import Evaluator, Limits
from eacop.evaluation.space import Space
from eacop.solvers.portfolio.coordinate_search import other_dips, scan
from eacop.solvers.portfolio.gaussian_process import GaussianProcesses, Inputs
from eacop.solvers.portfolio.integer_search import neighbours
from eacop.solvers.portfolio.tuning import Tuning

pytestmark = pytest.mark.filterwarnings("error")

# Strength and price. The cheapest is not the best, and neither is the strongest.
STEELS = {
    "plain": (1.0, 1.0),
    "alloy": (1.7, 1.2),
    "duplex": (2.4, 1.9),
    "cast": (0.7, 0.9),
    "clad": (1.3, 1.3),
}
FIRST = np.empty((0, 0))


def tanks(radius, height, count, steel):
    strength, price = STEELS[steel]
    if height > 12 * radius:
        raise RuntimeError("buckled")
    cost = count * (price * (radius**2 * height / strength + 3 * radius**2 + radius * height) + 2)
    return Outcome(cost, ineq=[100 - count * np.pi * radius**2 * height, radius * height / strength - 3])


def tank_farm(order=tuple(STEELS), calls=None, **keywords):
    def fun(x):
        if calls is not None:
            calls.append(tuple(x))
        return tanks(*x[:3], order[int(x[3])])

    kinds = {"integrality": [False, False, True, False], "categories": {"steel": order}}
    bounds = [(0.3, 3), (0.5, 10), (1, 12), (0, 4)]
    return minimize(fun, bounds, names=["radius", "height", "count", "steel"], **kinds, **keywords)


@pytest.fixture(scope="module")
def cheapest():
    """The volume is exact at the optimum, which leaves one variable for a fine grid."""
    options = itertools.product(np.linspace(0.5, 3, 1001), range(1, 13), STEELS)
    designs = [(r, (100 + 1e-9) / (n * np.pi * r**2), n, steel) for r, n, steel in options]
    outcomes = [(tanks(*x), x[3]) for x in designs if 0.5 <= x[1] <= min(10, 12 * x[0])]
    return min((each.objective, steel) for each, steel in outcomes if max(each.ineq) <= 0)


def test_the_right_label_and_its_optimum_in_any_order(cheapest):
    hits = 0
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(list(STEELS)).tolist()
        result = tank_farm(order, max_evals=70, seed=seed)
        assert result.feasible
        hits += order[int(result.x[3])] == cheapest[1] and result.fun < 1.005 * cheapest[0]
    assert hits >= 4


def test_without_the_surrogate_the_same_budget_is_too_small(cheapest):
    costs = [tank_farm(max_evals=70, seed=seed, options={"surrogate": False}).fun for seed in range(9)]
    assert np.median(costs) > 1.005 * cheapest[0]


@pytest.mark.parametrize("batch", [1, 4])
def test_a_seed_repeats_the_points_and_only_the_two_tests_for_noise_repeat_one(batch):
    first, second = [], []
    for calls in (first, second):
        tank_farm(calls=calls, max_evals=40, seed=0, options={"batch": batch})
    assert first == second
    assert len(set(first)) >= 38


def test_the_surrogate_has_one_thread_and_the_model_keeps_its_own(monkeypatch):
    def threads():
        return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    ours, theirs, factor = set(), set(), np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: ours.add(threads()) or factor(matrix))
    with threadpool_limits(2):
        minimize(lambda x: theirs.add(threads()) or x @ x, [(-9, 9)] * 2, integrality=[1, 0], max_evals=20)
    assert (ours, theirs) == ({1}, {2})


def test_earlier_results_take_the_place_of_the_sample(cheapest):
    rng, rows = np.random.default_rng(0), []
    for steel in [*STEELS] * 10:
        x = {"radius": rng.uniform(0.9, 3), "height": rng.uniform(0.5, 10), "count": rng.integers(1, 13)}
        outcome = tanks(**x, steel=steel)
        limits = {"volume": outcome.ineq[0], "stress": outcome.ineq[1]}
        rows.append(x | {"steel": steel, "objective": outcome.objective} | limits)
    costs = [
        tank_farm(known=pd.DataFrame(rows), constraint_names=list(limits), max_evals=20, seed=seed).fun
        for seed in range(3)
    ]
    assert np.median(costs) < 1.01 * cheapest[0]


def test_an_equality_is_met_to_the_full_tolerance():
    def fun(x):
        return Outcome(np.exp(x) @ [1, 2, 3], eq=[x @ x + x[0] - 4])

    limit = {"type": "eq", "fun": lambda x: fun(x).eq}
    best = optimize.minimize(lambda x: fun(x).objective, [-1, -1, -1], constraints=limit, tol=1e-12).fun
    results = [minimize(fun, [(-3, 1)] * 3, max_evals=80, seed=seed) for seed in range(3)]
    assert np.median([r.fun if r.feasible else np.inf for r in results]) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1.0,
        lambda x: Outcome(0.0, ineq=[1.0, -1.0], eq=[0.0]),
        lambda x: Outcome(np.exp(600 * x[0]), ineq=[1e-30 * (x[0] - 0.5), 1e30 * (x[1] - 2)]),
        lambda x: Outcome(1e9 + np.floor(3 * x[0]), ineq=[max(x[0] - 0.5, 0.0)]),
        lambda x: x[0] if x[2] == 1 and x[0] > 0.4 else np.nan,
    ],
    ids=["flat", "never feasible", "vast", "steps", "mostly fails"],
)
@pytest.mark.filterwarnings("ignore::eacop.errors.EacopWarning")
def test_awkward_outputs_do_no_harm(fun):
    kinds = {"integrality": [False, True, True], "categories": {2: ["a", "b", "c"]}}
    assert minimize(fun, [(0, 1), (0, 9), (0, 2)], max_evals=50, seed=0, **kinds).nfev == 50


def test_a_few_designs_are_each_tried_once():
    result = minimize(lambda x: [3, 1, 2][int(x[0])], [(0, 2)], categories={0: list("abc")}, max_evals=30)
    assert result.fun == 1
    assert result.nfev <= 4


@pytest.fixture
def fitted():
    """A power law over five decades with a factor for each label, and a wave, one point of which failed."""
    space = Space(Problem(np.sum, [(1, 30), (0.1, 5), (0, 2)], categories={2: list("abc")}))

    def outputs(unit):
        a, b, label = space.to_natural(unit).T
        return np.column_stack([np.array([2, 9, 4])[label.astype(int)] * a**2 / b, np.sin(a / 8) * b])

    points = space.to_unit(space.to_natural(np.random.default_rng(0).random((90, 3))))
    known = outputs(points)
    known[3] = np.nan
    model = GaussianProcesses(Inputs(space), points[:30], known[:30], FIRST)
    for point, values in zip(points[30:50], known[30:50], strict=True):
        model.add(point, values)
    return model, points[50:], known[50:]


def test_predictions_match_new_points(fitted):
    model, points, truth = fitted
    mean, deviation = model.predict(points)[..., 0]
    errors = np.abs(mean - model.warped(truth.T))
    assert (np.median(errors, axis=1) < [1e-3, 0.02]).all()
    assert (errors < 4 * deviation).mean() > 0.9


def test_slopes_match_differences(fitted):
    model, points, _ = fitted
    points, step = points.clip(0.01, 0.99), np.array([1e-3, 0, 0])
    differences = (model.predict(points + step) - model.predict(points - step))[..., 0] / 2e-3
    assert model.predict(points, slopes=True)[..., 1] == pytest.approx(differences, rel=0.02, abs=2e-3)


def test_a_believed_point_removes_the_doubt_and_keeps_the_means(fitted):
    model, points, _ = fitted
    mean, deviation = model.predict(points)[:, 1, :, 0]
    model.add(points[row := deviation.argmax()])
    assert model.predict(points)[0, 1, :, 0] == pytest.approx(mean, abs=1e-6)
    assert model.predict(points)[1, 1, row, 0] < 0.3 * deviation[row]


@pytest.mark.parametrize("seed", range(3))
def test_every_label_is_a_neighbour_and_a_dip_and_is_scanned(seed):
    rng = np.random.default_rng(seed)
    costs, x = np.array([4.5, *rng.permutation(8)]), np.array([0.5, 0.5 / 9])
    problem = Problem(
        lambda x: costs[int(x[1])] + (x[0] - 0.5) ** 2, [(0, 1), (0, 8)], categories={1: list("abcdefghi")}
    )
    evaluator = Evaluator(problem, Limits(10**6))
    assert evaluator(neighbours(evaluator, rng, x, most=4)) == pytest.approx(range(8), abs=0.3)
    variables, positions = other_dips(evaluator, rng, x, 12, 0.1, Tuning())
    assert (9 * positions[variables == 1]).astype(int).tolist() == list(range(1, 9))
    assert scan(evaluator, rng, x, 9, 0.1, Tuning()).cost == 0
