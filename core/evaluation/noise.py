"""Noticing noise, and choosing a noisy run's result: its best points race each other by repeats."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch
from eacop.evaluation.incumbent import Incumbent, ranked
from eacop.evaluation.space import Space
from eacop.feasibility import FEASIBLE_WITHIN
from eacop.model import Values
from eacop.problem import Problem
from eacop.result import Point

# The repeats get this share of a run, up to so many evaluations.
_SHARE, _MOST_RESERVED = 0.2, 1000
# With fewer evaluations than this, none can be spared to test for noise.
_LEAST_BUDGET_TO_TEST = 10
_SAME_WITHIN = 1e-6
# One point may round differently in another batch. That error is judged by the run's first value, with a
# cap, since between vast bounds the first value can be huge.
_ROUNDING, MOST_ROUNDING = 1e-13, 1e-7

_MOST_CANDIDATES, _REPEATS_PER_CANDIDATE = 256, 12
_PRUNE_AFTER = 4096
# A candidate drops out when its mean is this many standard errors behind the leader's.
_BEHIND = 2.5
# It meets a constraint safely with so many to spare. The cheapest of many candidates is often a lucky one.
_SAFELY = 3.5

Evaluate = Callable[[Floats], Values]


def reserve(evaluations: int) -> int:
    """How many of a noisy run's evaluations are repeats."""
    return min(int(_SHARE * evaluations), _MOST_RESERVED)


class Repeats:
    """What a run knows of its model's noise, and the repeats that it spends on it.

    Attributes:
        noisy: Whether the result must be chosen by repeats.
        test_due: Whether the test for noise has yet to be made.
        untested: Whether the model may be noisy, although no test can be afforded.
        held_back: The evaluations that the search must leave for all that.
    """

    def __init__(self, problem: Problem, space: Space, best: Incumbent, max_evals: int, wanted: bool) -> None:
        wanted = wanted and not (problem.deterministic or problem.benchmark)
        self._space, self._best, self.reserve = space, best, reserve(max_evals)
        self._candidates = _Candidates(recur=problem.noisy) if wanted else None
        self._tested = best
        self._repeated: tuple[Floats, Values] | None = None
        self._estimate, self.level = "", 0.0
        self.nominees: deque[Floats] = deque(maxlen=3)
        # A budget that is just enough for every design is spent on just that.
        can_test = _LEAST_BUDGET_TO_TEST <= max_evals != space.designs
        self.noisy, self.held_back = False, 0
        self.test_due, self.untested = wanted and can_test, wanted and not can_test
        if problem.noisy:
            self.found_noise()

    @property
    def chosen(self) -> bool:
        """Whether the best point has been chosen by repeats."""
        return bool(self._estimate)

    @property
    def warnings(self) -> list[str]:
        lucky = (
            "The model is noisy, and the run ended before its best point could be repeated, so its value is "
            "a lucky draw. Let the run use its budget, or average several evaluations of that point."
        )
        return [self._estimate or lucky] if self.noisy else []

    def found_noise(self) -> None:
        if self._candidates is not None:
            self.noisy, self.held_back, self.test_due, self.untested = True, self.reserve, False, False

    def take_in(self, points: Floats, batch: Batch) -> None:
        """Earlier results may enter a race. They may be rounded, so the test is made at a new point."""
        self._tested = Incumbent(self._best.sign, self._best.scales, np.copy)
        if self._candidates is not None:
            self._candidates.add(points, batch)

    def note(self, points: Floats, values: Values, batch: Batch) -> None:
        if self._candidates is not None:
            self._candidates.add(points, batch)
            if self._tested is not self._best:
                self._tested.offer(points, values, batch, 0, 0.0)

    def test(self, evaluate: Evaluate) -> None:
        """Repeat the best point. A chance failure is not noise."""
        point, once = self._tested.point, self._tested.values
        if not self.test_due or point is None:
            return
        self.test_due = False
        rounding = min(_ROUNDING * abs(self._best.recorder.trace().objective[0]), MOST_ROUNDING)
        again, tolerances = evaluate(point.x[None]), FEASIBLE_WITHIN * self._best.scales.current
        if np.isfinite([again.objective, again.violation()]).all() and not (
            np.allclose(once.objective, again.objective, _SAME_WITHIN, rounding)
            and np.allclose(once.constraints, again.constraints, _SAME_WITHIN, tolerances)
        ):
            self._repeated = point.x, again
            self.found_noise()
        else:
            self._candidates = None

    def race(self, evaluate: Evaluate, allowance: int, least: int) -> tuple[Point, str] | None:
        """The best point by the mean of its repeats, and a sentence on that; None if none was repeated.

        At least `least` evaluations are spent, and up to `allowance` while no winner is clear.
        """
        candidates, space = self._candidates, self._space
        assert candidates is not None
        best, safer = candidates.chosen(allowance)
        # The luck of the draws cancels in their centre, which is often better than any of them.
        centres = [space.to_unit(best[:count]).mean(axis=0) for count in (len(best), 5) if allowance > 9]
        tested = [self._repeated[0]] if self._repeated else []
        points = np.vstack(
            [*tested, *self.nominees, space.to_natural(np.reshape(centres, (-1, space.dim))), best, safer]
        )
        race = _Race(points, self._best)
        if self._repeated:
            race.add(0, self._repeated[1])
        self._candidates, self.held_back = None, 0
        try:
            race.run(evaluate, allowance, least)
        finally:
            self._candidates, self.held_back = candidates, self.reserve
        return race.winner()

    def choose(self, point: Point, estimate: str, spent: int, seconds: float) -> None:
        self._best.overrule(point, spent, seconds)
        self._estimate = estimate


class _Candidates:
    """The points of a run with the best draws, and those that trade some of that for a safer margin.

    Args:
        recur: Whether a point may be drawn many times, and so could crowd out the others.
    """

    def __init__(self, recur: bool) -> None:
        self._recur = recur
        self._blocks: list[tuple[Floats, Floats, Floats, Floats]] = []
        self._rows = 0

    def add(self, points: Floats, batch: Batch) -> None:
        margin = batch.ineq.max(axis=1) if batch.ineq.shape[1] else batch.violation
        self._blocks.append((points, batch.cost.copy(), batch.violation.copy(), margin))
        self._rows += len(points)
        if self._rows > _PRUNE_AFTER:
            self._prune()

    def chosen(self, allowance: int) -> tuple[Floats, Floats]:
        """For a race of so many evaluations: the best points in their order, and some safer ones."""
        best = self._prune()
        points, count = self._blocks[0][0], max(allowance // _REPEATS_PER_CANDIDATE, 2)
        safer = points[best:]
        spread = np.unique(np.linspace(0, len(safer) - 1, min(len(safer), count // 3 + 1)).astype(int))
        return points[: min(best, count)], safer[spread]

    def _prune(self) -> int:
        """Keep the best points and then the safer ones, and return how many the first are."""
        points, cost, violation, margin = map(np.concatenate, zip(*self._blocks, strict=True))
        order = ranked(cost, violation)
        order = order[cost[order] < np.inf]
        best = (order[_first_of_each(points[order])] if self._recur else order)[:_MOST_CANDIDATES]
        margins = margin[order]
        safer = order[1:][margins[1:] < np.minimum.accumulate(margins)[:-1]]
        kept = np.append(best, safer[:: 1 + len(safer) // _MOST_CANDIDATES])
        self._blocks, self._rows = [(points[kept], cost[kept], violation[kept], margin[kept])], len(kept)
        return len(best)


def _first_of_each(points: Floats) -> Ints:
    return np.sort(np.fromiter({x.tobytes(): row for row, x in [*enumerate(points)][::-1]}.values(), int))


class _Race:
    """Repeats of some points (points, variables), in rounds from which the losers drop out."""

    def __init__(self, points: Floats, best: Incumbent) -> None:
        self._points, self._sign = points[_first_of_each(points)], best.sign
        self._violation = best.scales.violation
        self._alive = np.arange(len(self._points))
        self._draws: list[list[Values]] = [[] for _ in self._points]

    def add(self, candidate: int, values: Values) -> None:
        """Failed evaluations are left out."""
        worked = np.isfinite(values.objective) & np.isfinite(values.violation())
        if worked.any():
            self._draws[candidate].append(values.rows(worked))

    def run(self, evaluate: Evaluate, allowance: int, least: int) -> None:
        """Spend at least `least` evaluations. The last ones go to the winner, so that its mean is fair."""
        final, each, spent = -(-least // 3), 0, 0
        while len(self._alive) > 1 and (left := allowance - final - spent) >= len(self._alive):
            more = min(max(each, 2), left // len(self._alive))
            spent += self._repeat(evaluate, more)
            each += more
            self._alive = self._survivors()[: max((allowance - final - spent) // (2 * each), 2)]
        self._alive = self._survivors()[:1]
        self._repeat(evaluate, max(least - spent, final))

    def winner(self) -> tuple[Point, str] | None:
        first = self._survivors()[0]
        if not self._draws[first]:
            return None
        draws = Values.join(self._draws[first])
        mean, count, told = _mean(draws), len(draws.objective), "that of one repeat at the chosen point"
        if count > 1:
            error = draws.objective.std(ddof=1) / math.sqrt(count)
            told = f"the mean of {count:,} repeats at the chosen point, with a standard error of {error:.2g}"
        return Point(self._points[first], mean.objective.item(), self._violation(mean).item()), (
            f"The model is noisy, so the result is an estimate. Its value is {told}. For a surer one, raise "
            "the budget, or fix the model's random seed."
        )

    def _repeat(self, evaluate: Evaluate, times: int) -> int:
        rows = np.tile(self._alive, times)
        values = evaluate(self._points[rows])
        for candidate in self._alive.tolist():
            self.add(candidate, values.rows(rows[: len(values.objective)] == candidate))
        return len(rows)

    def _survivors(self) -> Ints:
        """Those that may still win, with the leader first. It meets the constraints safely if any does."""
        drawn = np.array([each for each in self._alive.tolist() if self._draws[each]], dtype=int)
        if not len(drawn):
            return self._alive
        draws = [Values.join(self._draws[each]) for each in drawn.tolist()]
        means = Values.join(list(map(_mean, draws)))
        # All share one estimate of the noise, since two or three draws say little about it.
        counts = np.array([len(each.objective) for each in draws])
        noise = _pooled([np.column_stack([each.objective, each.ineq]) for each in draws])
        errors = noise / np.sqrt(counts)[:, None]
        sure, hopeful = (
            self._violation(means._replace(ineq=means.ineq + side * errors[:, 1:]))
            for side in (_SAFELY, -_BEHIND)
        )
        cost = self._sign * means.objective
        order = ranked(cost, sure)
        lead = order[0]
        behind = cost - cost[lead] > _BEHIND * np.hypot(errors[:, 0], errors[lead, 0])
        lost = (behind & (sure[lead] <= FEASIBLE_WITHIN)) | (hopeful > max(sure[lead], FEASIBLE_WITHIN))
        return drawn[order[~lost[order]]]


def _mean(draws: Values) -> Values:
    return Values(*(block.mean(axis=0, keepdims=True) for block in (draws.objective, draws.ineq, draws.eq)))


def _pooled(tables: list[Floats]) -> Floats:
    """Each column's standard deviation within the tables."""
    squares = np.sum([np.square(table - table.mean(axis=0)).sum(axis=0) for table in tables], axis=0)
    return np.sqrt(squares / max(sum(len(table) - 1 for table in tables), 1))
