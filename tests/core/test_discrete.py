"""No design is simulated twice, and a variable may take a list of values."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import EacopWarning, InputError, Outcome, Problem, fit, minimize
from eacop.evaluation.cache import Cache, as_keys
from eacop.evaluation.evaluator import Evaluator, Limits
from eacop.evaluation.space import Space
from eacop.model import Values
from support.searching import BLACK_BOX

pytestmark = pytest.mark.filterwarnings("error")

SIZES = [15, 20, 25, 32, 40, 50, 65, 80, 100, 125]
TABLE = np.random.default_rng(0).random((3, 4, 5))
BOX = [(0, 2), (0, 3), (0, 4)]


def looked_up(calls, **keywords):
    """60 designs whose values have no pattern."""

    def cost(x):
        calls[tuple(x.astype(int))] += 1
        return TABLE[tuple(x.astype(int))]

    return minimize(cost, BOX, integrality=True, **keywords)


@pytest.mark.parametrize("batch", [1, 16])
@pytest.mark.parametrize("seed", range(8))
def test_a_budget_of_60_is_enough_for_60_designs(seed, batch):
    result = looked_up(calls := Counter(), max_evals=60, seed=seed, options={"batch": batch})
    assert (result.fun, result.nfev, result.reason) == (TABLE.min(), 60, "all seen")
    assert list(calls.values()) == [1] * 60


def test_the_run_stops_when_all_are_seen_and_repeats_only_the_best_to_test_for_noise():
    result = looked_up(calls := Counter(), seed=0)
    assert (result.nfev, result.message) == (61, "Evaluated all 60 possible designs.")
    assert [design for design, times in calls.items() if times > 1] == [tuple(result.x)]
    assert looked_up(calls := Counter(), seed=0, deterministic=True).nfev == calls.total() == 60


@pytest.mark.parametrize("method", BLACK_BOX)
def test_no_method_simulates_a_design_twice(method):
    result = looked_up(calls := Counter(), method=method, max_evals=500, seed=0, deterministic=True)
    assert result.nfev == calls.total() == len(calls)
    assert result.reason == ("all seen" if len(calls) == 60 else "repeating")


def test_a_method_that_only_repeats_is_stopped():
    def stuck(evaluator, rng):
        while True:
            evaluator(np.full((100, 3), 0.5))

    result = looked_up(Counter(), method=stuck, seed=0, deterministic=True)
    assert (result.nfev, result.reason) == (1, "repeating")


def test_noise_is_still_noticed_and_declared_noise_is_drawn_afresh():
    rng, calls = np.random.default_rng(0), []
    with pytest.warns(EacopWarning, match="noisy"):
        minimize(lambda x: rng.random(), BOX, integrality=True, seed=0)
    with pytest.warns(EacopWarning, match="noisy"):
        minimize(lambda x, noise: calls.append(x) or noise, BOX, integrality=True, noisy=True, max_evals=200)
    assert len(calls) == 200


def test_the_default_method_repeats_no_continuous_point_either():
    calls = Counter()

    def slope(x):
        calls[x.tobytes()] += 1
        return x.sum()

    minimize(slope, [(0, 1)] * 2, x0=[0.5, 0.25], max_evals=1500, seed=0, deterministic=True)
    assert len(calls) == 1500


def test_a_repeat_brings_back_constraints_residuals_and_failures():
    def model(x):
        if x[0] == 1:
            raise ValueError
        return Outcome([x[0], 2.0], ineq=[x[0] - 2], eq=[3.0, x[0]])

    evaluator = Evaluator(Problem(model, [(0, 3)], integrality=True, residuals=True), Limits(100))
    assert evaluator(np.array([0.3])) == np.inf
    evaluator(np.array([0.9]))
    batch, residuals = evaluator.with_residuals(np.array([[0.95], [0.3], [0.1], [0.1]]))
    assert (evaluator.nfev, batch.failures) == (3, 1)
    assert batch.cost.tolist() == [13, np.inf, 4, 4]
    assert batch.ineq[[0, 2]].tolist() == [[1], [-2]]
    assert batch.eq[[0, 3]].tolist() == [[3, 3], [3, 0]]
    assert residuals[[0, 2]].tolist() == [[3, 2], [0, 2]]


def test_the_memory_is_bounded_and_keeps_the_latest():
    seen = Cache(most_bytes=100_000)
    for start in range(0, 10_000, 10):
        points = np.arange(start, start + 10.0)[:, None]
        seen.make_room(1)
        seen.add(as_keys(points), Values(-points[:, 0], points[:, :0], points[:, :0]))
    assert 100 < len(seen) < 1000
    assert seen.new_rows(as_keys(np.array([[9950.0], [0.0], [0.0]]))) == [1]
    assert seen.values(as_keys(np.array([[9950.0]]))).objective.tolist() == [-9950]


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=6, unique=True), st.integers(1, 3))
def test_every_design_has_a_number_and_survives_the_round_trip(values, most):
    bounds = [(-1e6, 1e6), (7, 7), (1, 1 + most)]
    space = Space(
        Problem(sum, bounds, allowed_values={0: values}, integrality=[0, 0, 1], log_scale=[0, 0, 1])
    )
    designs = space.to_natural(space.numbered(np.arange(int(space.designs))))
    assert designs.tolist() == list(map(list, itertools.product(sorted(values), [7], range(1, 2 + most))))
    assert np.array_equal(space.to_natural(space.to_unit(designs)), designs)


@pytest.mark.parametrize("method", ["eacop-plus", "eacop", "de"])
def test_a_pipe_gets_a_standard_size(method):
    tried = set()

    def cost(x):
        tried.add(x[0])
        return x[0] + 6e7 / x[0] ** 4 + (x[1] - 0.3) ** 2

    keywords = {"names": ["diameter", "valve"], "allowed_values": {"diameter": SIZES}, "x0": [30, 0.5]}
    result = minimize(cost, [(0, 200), (0, 1)], method=method, max_evals=800, seed=0, **keywords)
    assert tried <= set(SIZES)
    assert result.x == pytest.approx([min(SIZES, key=lambda d: d + 6e7 / d**4), 0.3], abs=0.02)
    assert result.trace.objective[0] == cost([32, 0.5])


def test_a_fit_holds_a_listed_parameter_at_its_best_value():
    t = np.linspace(1, 3, 9)
    y = 2 * t**1.5 + 0.01 * np.cos(7 * t)
    result = fit(
        lambda p: p[0] * t ** p[1] - y, [(0, 5), (0, 3)], allowed_values={1: [0.5, 1, 1.5, 2]}, seed=0
    )
    assert result.x == pytest.approx([t**1.5 @ y / (t**3).sum(), 1.5])
    assert result.table().note.tolist() == ["", "from a list"]
    assert result.profile_intervals()[0] == pytest.approx(result.intervals[0], rel=1e-3)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"allowed_values": [[1, 2]]}, "Give a dictionary"),
        ({"allowed_values": {"x3": [1]}}, "'x3', which is not one variable"),
        ({"allowed_values": {2: [1]}}, "position from 0 to 1"),
        ({"allowed_values": {0: [1], "x1": [2]}}, "two lists"),
        ({"allowed_values": {0: []}}, "list of finite numbers"),
        ({"allowed_values": {0: ["DN25"]}}, "list of finite numbers"),
        ({"allowed_values": {0: [1, np.nan]}}, "list of finite numbers"),
        ({"allowed_values": {0: [1, 12]}}, "12, outside its bounds"),
        ({"allowed_values": {0: [1, 1.5]}, "integrality": True}, "1.5, and is an integer"),
        ({"noisy": True, "deterministic": True}, "Keep one"),
    ],
)
def test_mistakes_are_named(keywords, complaint):
    with pytest.raises(InputError, match=complaint):
        Problem(sum, [(0, 10), (0, 1)], **keywords)
