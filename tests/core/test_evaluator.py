import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import Problem
from eacop.evaluation.evaluator import Evaluator, Limits, Stop
from eacop.evaluation.space import Space
from eacop.result import StopReason, TraceRecorder


def result_of(evaluator):
    return evaluator.result(StopReason.SOLVER, seed=0)


def test_penalty_is_equation_17_on_the_negated_objective_of_a_maximisation():
    problem = Problem(
        lambda x: 10 * x[0],
        [(0, 1)],
        ineq=[lambda x: x[0] - 0.5, lambda x: [-1, x[0] - 0.7]],
        eq=lambda x: -0.1,
        sense="max",
        penalty_weight=100,
    )
    values = Evaluator(problem, Limits(10))(np.array([[0.2], [0.9]]))
    assert values == pytest.approx([-2 + 100 * 0.1, -9 + 100 * 0.4])


def test_a_feasible_point_beats_an_infeasible_one_with_a_lower_penalised_value():
    problem = Problem(lambda x: -x[0], [(0, 1)], ineq=lambda x: x[0] - 0.5, penalty_weight=1e-3)
    problem.benchmark = True  # whose constraints are not measured
    evaluator = Evaluator(problem, Limits(10))
    evaluator(np.array([[0.9], [0.7], [0.8], [0.2], [0.6], [0.500009], [0.50002]]))
    result = result_of(evaluator)
    assert result.x.tolist() == [0.500009]
    assert result.trace.evaluations.tolist() == [1, 2, 4, 6]
    assert result.trace.violation == pytest.approx([0.4, 0.2, 0, 9e-6])


@given(st.integers(0, 10**6), st.integers(1, 40), st.booleans())
def test_the_trace_is_that_of_a_point_by_point_scan_however_the_points_are_batched(seed, size, vectorized):
    points = np.random.default_rng(seed).random((60, 2))
    problem = Problem(
        lambda x: np.where(x[..., 0] < 0.1, np.nan, x[..., 0]),
        [(0, 1)] * 2,
        ineq=lambda x: x[..., 1] - 0.15,
        vectorized=vectorized,
    )
    evaluator = Evaluator(problem, Limits(100))
    for start in range(0, 60, size):
        evaluator(points[start : start + size])

    expected, best = [], (np.inf, np.inf)
    for count, (f, y) in enumerate(points, start=1):
        key = (y - 0.15 if y - 0.15 > 1e-5 else 0, f)
        if f >= 0.1 and key < best:
            best = key
            expected.append(count)
    result = result_of(evaluator)
    assert result.trace.evaluations.tolist() == expected
    assert result.failures == (points[:, 0] < 0.1).sum()


def test_the_last_batch_is_cut_to_the_budget():
    seen = []
    evaluator = Evaluator(Problem(lambda x: seen.append(x) or 0.0, [(0, 1)]), Limits(7))
    evaluator(np.zeros((5, 1)))
    for _ in range(2):
        with pytest.raises(Stop):
            evaluator(np.zeros((5, 1)))
    assert len(seen) == evaluator.nfev == 7


def test_one_bad_point_does_not_lose_a_vectorised_batch_and_the_retry_is_charged():
    seen = []

    def fragile(X):
        seen.append(len(X))
        if (X > 0.8).any():
            raise ArithmeticError("too hot")
        return X[:, 0]

    evaluator = Evaluator(Problem(fragile, [(0, 1)], vectorized=True), Limits(100))
    assert evaluator(np.array([[0.3], [0.9], [0.1]])).tolist() == [0.3, np.inf, 0.1]
    assert evaluator.nfev == sum(seen) == 6
    assert "ArithmeticError: too hot" in result_of(evaluator).first_failure


def test_every_integer_gets_an_equal_slice_of_the_cube():
    space = Space(Problem(sum, [(-1.5, 2.9)], integrality=[True]))
    values, counts = np.unique(space.to_natural((np.arange(400)[:, None] + 0.5) / 400), return_counts=True)
    assert values.tolist() == [-1, 0, 1, 2]
    assert counts.tolist() == [100] * 4


def test_log_scale_and_fixed_variables():
    space = Space(Problem(sum, [(1e-8, 1), (3, 3), (0, 10)], log_scale=[True, False, False]))
    assert space.to_natural(np.array([[0.25, 0.25]]))[0] == pytest.approx([1e-6, 3, 2.5])
    assert space.to_unit(np.array([[1e-2, 3, 10]]))[0] == pytest.approx([0.75, 1])


@given(st.floats(1e-12, 1e12), st.floats(1, 1e12), st.floats(), st.booleans(), st.booleans())
def test_no_unit_value_maps_outside_the_bounds(low, width, unit, log, integer):
    high = low + width
    space = Space(Problem(sum, [(low, high)], log_scale=log, integrality=integer))
    with np.errstate(all="ignore"):
        x = space.to_natural(np.full((1, space.dim), unit)).item()
    assert low <= x <= high
    assert not integer or x.is_integer()


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6))
def test_the_faces_of_the_cube_are_exactly_the_bounds(low, width):
    space = Space(Problem(sum, [(low, low + width), (width, 3 * width)], log_scale=[False, True]))
    assert space.to_natural(np.array([[0.0, 0.0], [1.0, 1.0]])).tolist() == [
        [low, width],
        [low + width, 3 * width],
    ]


def test_searches_start_in_the_start_box():
    space = Space(Problem(sum, [(-600, 600)] * 3, start_bounds=[(0, 600)] * 3))
    rng = np.random.default_rng(0)
    points = space.to_natural(np.concatenate([space.uniform(rng, 50), space.latin_hypercube(rng, 50)]))
    assert 0 <= points.min() < 12
    assert points.max() > 588


def test_a_long_trace_is_thinned_yet_exact_at_three_digit_counts():
    recorder = TraceRecorder()
    for count in range(1, 200_001, 3):
        recorder.add(count, -count, 0.0, count / 8)
    trace = recorder.trace()
    assert np.array_equal(trace.seconds, trace.evaluations / 8)
    assert len(trace) == 334 + 900 + 900 + 100
    for budget in (1, 500, 1230, 45_600, 199_000, 200_000):
        held = trace.objective[np.searchsorted(trace.evaluations, budget, side="right") - 1]
        assert held == -(budget - (budget - 1) % 3)
