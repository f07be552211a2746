"""Measuring noise, and choosing a noisy run's result: its best points race each other by repeats."""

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
# A race that has little to decide gets this share of that, but no fewer evaluations than the second.
_SHORT_SHARE, _SHORTEST = 0.2, 8
# With fewer evaluations than this, none can be spared to test for noise.
_LEAST_BUDGET_TO_TEST = 10
# Noise below the first share of a value is not worth a race, and below the second not worth measuring.
_SAME_WITHIN, _EXACT_WITHIN = 1e-6, 1e-10
# One point may round differently in another batch. That error is judged by the run's first value, with a
# cap, since between vast bounds the first value can be huge.
_ROUNDING, _MOST_ROUNDING = 1e-13, 1e-7
# The level rests on so many repeats, less those that differ by this many times as much as the last three.
_POOLED, _UNLIKE = 8, 3.0
# In levels: a gain that is more than luck, and one beside which the level does not matter.
_REAL_GAIN, _VAST_GAIN = 4.0, 100.0
# Differences of nearby points say nothing if the noise is this share of the values' spread.
_DROWNED = 3e-3
# Below this share of the result, it needs no remedy.
_SLIGHT = 1e-3

_MOST_CANDIDATES, _REPEATS_PER_CANDIDATE = 256, 12
_PRUNE_AFTER = 4096
# A candidate drops out when its mean is this many standard errors behind the leader's.
_BEHIND = 2.5
# It meets a constraint safely with so many to spare. The cheapest of many candidates is often a lucky one.
_SAFELY, _SAFE_DEPTHS = 3.5, (3.0, 6.0, 15.0)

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
        level: The objective's standard deviation near the best point.
        nominee: The search's own estimate (variables,) of the optimum, if it has one.
    """

    def __init__(self, problem: Problem, space: Space, best: Incumbent, max_evals: int, wanted: bool) -> None:
        wanted = wanted and not (problem.deterministic or problem.benchmark)
        self._space, self._best, self.reserve = space, best, reserve(max_evals)
        self._candidates = _Candidates(recur=problem.noisy) if wanted else None
        self._tested = best
        self._repeated: tuple[Floats, Values] | None = None
        self._estimate, self.level = "", 0.0
        self.nominee: Floats | None = None
        self._deviations: deque[Floats] = deque(maxlen=_POOLED)
        self._wait, self._checked, self._known_at = 0, math.inf, math.nan
        self._gain, self._gained_at, self._spent = math.inf, 0, 0
        # A budget that is just enough for every design is spent on just that.
        can_test = _LEAST_BUDGET_TO_TEST <= max_evals != space.designs
        self.noisy, self._racing, self._in_constraints = False, False, False
        self.test_due, self.untested = wanted and can_test, wanted and not can_test
        if problem.noisy:
            self.found_noise()

    @property
    def chosen(self) -> bool:
        """Whether the best point has been chosen by repeats."""
        return bool(self._estimate)

    @property
    def held_back(self) -> int:
        """The evaluations that the search must leave for the race.

        A short one will do while the search still gains, or if it has averaged the noise out itself.
        """
        if not self.noisy or self._racing:
            return 0
        gaining = self.level and self._spent - self._gained_at < self.reserve
        if self._in_constraints or not (gaining or self.nominee is not None):
            return self.reserve
        return max(int(_SHORT_SHARE * self.reserve), min(self.reserve, _SHORTEST))

    @property
    def warnings(self) -> list[str]:
        lucky = (
            "The model is noisy, and the run ended before its best point could be repeated, so its value is "
            "a lucky draw. Let the run use its budget, or average several evaluations of that point."
        )
        return [self._estimate or lucky] if self.noisy else []

    def found_noise(self) -> None:
        if self._candidates is not None:
            self.noisy, self.test_due, self.untested = True, False, False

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
        if self.test_due and self._tested.point is not None:
            self.test_due = False
            self._repeat_best(evaluate, 1)
            if not self.noisy:
                self._candidates = None

    def drown(self, evaluate: Evaluate, seen: Callable[[], tuple[Floats, Values] | None]) -> bool:
        """Measure the noise, and say whether it is large beside the spread of the values so far."""
        if not self._repeat_best(evaluate, 1, measure=True):
            return False
        self._repeat_best(evaluate, 1, measure=True)
        if (kept := seen()) is None:
            return True
        table = _outputs(kept[1])
        low, high = np.percentile(table[np.isfinite(table).all(axis=1)], [10, 75], axis=0)
        return bool((np.mean(self._deviations, axis=0) > _DROWNED * (high - low)).any())

    def follow(self, evaluate: Evaluate, spent: int, width: int) -> None:
        """Before a batch of `width` points: measure again where the level matters and may have changed."""
        cost, self._spent, self._wait = self._best.feasible_cost, spent, self._wait - 1
        if cost < self._gain - _REAL_GAIN * self.level:
            self._gain, self._gained_at = cost, spent
        if self._wait <= 0:
            matters, self._checked = not self._checked - cost > _VAST_GAIN * self.level, cost
            self._wait = _POOLED
            if matters and cost != self._known_at:
                self._repeat_best(evaluate, min(1 + width // 4, _POOLED // 2), measure=True)

    def _repeat_best(self, evaluate: Evaluate, times: int, measure: bool = False) -> bool:
        """Whether the best point gives other values than before. A chance failure is not noise."""
        point, last = self._tested.point, self._tested.values
        if point is None:
            return False
        if self._repeated and np.array_equal(self._repeated[0], point.x):
            last = self._repeated[1].rows(slice(-1, None))  # the best draw is a lucky one
        rounding = min(_ROUNDING * abs(self._best.recorder.trace().objective[0]), _MOST_ROUNDING)
        again = _worked(evaluate(np.tile(point.x, (times, 1))))
        if not len(again.objective):
            return False
        in_constraints = not np.allclose(
            last.constraints, again.constraints, _SAME_WITHIN, FEASIBLE_WITHIN * self._best.scales.current
        )
        self._in_constraints |= in_constraints
        if in_constraints or not np.allclose(last.objective, again.objective, _SAME_WITHIN, rounding):
            self.found_noise()
        differs = in_constraints or not np.allclose(last.objective, again.objective, _EXACT_WITHIN, rounding)
        if differs:
            self._repeated = point.x, again
        if measure and (differs or self.level):
            self._deviations.extend(np.abs(np.diff(_outputs(Values.join([last, again])), axis=0)) / 2**0.5)
            squares = np.array(self._deviations)[:, 0] ** 2
            alike = squares[squares <= _UNLIKE**2 * squares[-3:].mean()]
            self.level, self._wait = math.sqrt(alike.mean()), 2 * len(alike)
            self._known_at = self._best.feasible_cost if len(alike) == _POOLED else math.nan
        return differs

    def race(self, evaluate: Evaluate, allowance: int, least: int) -> tuple[Point, str] | None:
        """The best point by the mean of its repeats, and a sentence on that; None if none was repeated.

        At least `least` evaluations are spent, and up to `allowance` while no winner is clear.
        """
        candidates, space = self._candidates, self._space
        assert candidates is not None
        count, blur = self._best.values.ineq.shape[1], 0.0
        if self._deviations and count:
            blur = (np.mean(self._deviations, axis=0)[1 : 1 + count] / self._best.scales.units(count)).max()
        best, safer = candidates.chosen(allowance, blur)
        # The luck of the draws cancels in their centre, which is often better than any of them.
        has_room = allowance > (30 if blur or self.nominee is not None else 9)
        centres = [space.to_unit(best[:count]).mean(axis=0) for count in (len(best), 5) if has_room]
        tested = None if self._deviations else self._repeated
        first = [self.nominee] if self.nominee is not None else [tested[0]] if tested else []
        centred = space.to_natural(np.reshape(centres, (-1, space.dim)))
        points = np.vstack([*first, centred, best, space.snapped(safer)])
        race = _Race(points, self._best, 0.0 if self.nominee is None else self.level)
        if tested and self.nominee is None:
            race.add(0, tested[1])
        self._candidates, self._racing = None, True
        try:
            race.run(evaluate, allowance, least)
        finally:
            self._candidates, self._racing = candidates, False
        return race.winner()

    def choose(self, point: Point, estimate: str, spent: int, seconds: float) -> None:
        self._best.overrule(point, spent, seconds)
        self._estimate = estimate


def _outputs(values: Values) -> Floats:
    return np.column_stack([values.objective, values.constraints])


def _worked(values: Values) -> Values:
    return values.rows(np.isfinite(values.objective) & np.isfinite(values.violation()))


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

    def chosen(self, allowance: int, blur: float) -> tuple[Floats, Floats]:
        """For a race of so many evaluations: the best points in their order, and some safer ones.

        If the constraints' noise `blur` is known, those are interpolated, since a descent leaves none nearby.
        """
        best = self._prune()
        points, count = self._blocks[0][0], max(allowance // _REPEATS_PER_CANDIDATE, 2)
        safer = points[best:]
        if blur:
            rows = np.r_[0, best : len(points)]
            depths, wanted = -self._blocks[0][3][rows], blur * np.array(_SAFE_DEPTHS)
            safer = np.column_stack([np.interp(wanted, depths, column) for column in points[rows].T])
            return points[: min(best, count)], safer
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
    """Repeats of some points (points, variables), in rounds from which the losers drop out.

    Args:
        lead: The noise's level if the first point is a nominee, which wins unless it is clearly beaten.
    """

    def __init__(self, points: Floats, best: Incumbent, lead: float) -> None:
        self._lead = lead
        self._points, self._sign = points[_first_of_each(points)], best.sign
        self._violation = best.scales.violation
        self._alive = np.arange(len(self._points))
        self._draws: list[list[Values]] = [[] for _ in self._points]

    def add(self, candidate: int, values: Values) -> None:
        """Failed evaluations are left out."""
        if len((worked := _worked(values)).objective):
            self._draws[candidate].append(worked)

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
        mean, count = _mean(draws), len(draws.objective)
        told = "that of one repeat at the chosen point."
        if count > 1:
            spread = draws.objective.std(ddof=1)
            told = (
                f"the mean of {count:,} repeats at the chosen point, with a standard error of "
                f"{spread / math.sqrt(count):.2g}. One evaluation has a standard deviation of {spread:.2g}."
            )
        if count == 1 or spread > _SLIGHT * abs(mean.objective.item()):
            told += " For a surer result, raise the budget, or fix the model's random seed."
        point = Point(self._points[first], mean.objective.item(), self._violation(mean).item())
        return point, f"The model is noisy, so the result is an estimate. Its value is {told}"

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
        if self._lead:
            cost = cost - (drawn == 0) * _BEHIND * max(self._lead, noise[0]) * math.sqrt(2 / counts.min())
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
