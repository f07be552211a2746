"""The evaluator, which stands between every solver and every problem."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from eacop.arrays import Floats
from eacop.errors import NothingEvaluatedError
from eacop.evaluation.accuracy import AccuracyMonitor
from eacop.evaluation.batch import Batch, Evaluating
from eacop.evaluation.cache import Cache, as_keys
from eacop.evaluation.diagnostics import BooleanCheck, why_failed
from eacop.evaluation.dispatch import Attempt, Dispatcher
from eacop.evaluation.history import History
from eacop.evaluation.incumbent import Incumbent
from eacop.evaluation.journal import Diverged, KeptError, described, no_answer
from eacop.evaluation.known import Index, Known, runners_up
from eacop.evaluation.noise import Repeats, reserve
from eacop.evaluation.roughness import Roughness
from eacop.evaluation.space import Space
from eacop.feasibility import FEASIBLE_WITHIN, Scales
from eacop.model import Values, changing_count
from eacop.problem import PENALTY_WEIGHT, Problem
from eacop.profiles import Profiles
from eacop.result import Point, Progress, Result, StopReason, Trace, stop_message

Callback = Callable[[Progress], object]
# Told the best point, the evaluations, the seconds, how to get the curve, and the failures. It changes none.
Observer = Callable[[Point, int, float, Callable[[], Trace], int], None]

# The budget of a run that has only a time limit.
UNLIMITED = 2**53
# A model that works in 1% of its box has less than one chance in 20,000 of being given up on.
GIVE_UP_AFTER = 1000
# No evaluation may start after a time limit, so the test is made once this share of it has passed.
_TEST_AT = 0.75
# A search that begins again needs this share of the budget and of the time.
_SHARE_TO_SEARCH_AGAIN = 0.2
# A simulation's accuracy is surveyed at so many points, within this share of a time limit.
_SURVEYED, _SHARE_TO_SURVEY = 12, 0.05
# A race has at least so many evaluations if the search ends early, and at most so many.
_LEAST_RACE, _LONGEST_RACE = 30, 50_000
# The bytes in which a run remembers its points. Among continuous variables only recent points recur.
_DISCRETE_MEMORY, _CONTINUOUS_MEMORY = 400e6, 4e6
# Repeats cost no budget, so a run ends once there are this many for each evaluation, and more than its budget
# brought within these limits.
_REPEATS_PER_EVALUATION, _REPEATS_WITHIN = 20, (5000, 100_000)

# After these, no evaluation is spent on noise.
_INTERRUPTIONS = (
    StopReason.CALLBACK,
    StopReason.INTERRUPTED,
    StopReason.FIXED,
    StopReason.NOTHING_EVALUATED,
    StopReason.NO_ANSWER,
)


class Stop(BaseException):
    """Ends a run from inside any solver. Not an `Exception`, so that no library swallows it."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class Restart(BaseException):
    """Restarts the search, because a constraint has been rescaled or the simulation made more accurate."""


@dataclass(frozen=True)
class Limits:
    max_evals: int
    max_time: float | None = None
    target: float | None = None


def run_generators(seed: int) -> list[np.random.Generator]:
    """One for the solver, and one for a noisy problem."""
    return np.random.default_rng(seed).spawn(2)


class Evaluator(Evaluating):
    """Owns the budget, scaling, penalty, failures, best point and trace of one run.

    Solvers minimise over the unit cube `space` by calling it, and never see the problem itself.
    A call raises `Stop` when the run is over, so a solver may simply loop for ever.
    If a variable is discrete, a point that was evaluated before is answered from memory, at no cost.

    Args:
        starts: (points, variables) the starting points, if they are not the problem's own.
        whole_run: Check the simulation's accuracy, test for noise and choose a noisy result by repeats.
            A call may also raise `Restart`.
        observer: Called after each batch like `callback`, but spared the cost of making a `Progress`.

    Attributes:
        starts: (points, dim) the user's starting points and the best earlier ones; often none.
        has_earlier: Whether `seen` holds earlier results, or evaluations taken over from a journal.
        earlier_are_free: Whether those are answered from memory.
        nfev: Evaluations made so far, of `max_evals`.
        has_residuals: Whether `with_residuals` may be called.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        *,
        starts: Floats | None = None,
        whole_run: bool = False,
        noise: np.random.Generator | None = None,
        dispatcher: Dispatcher | None = None,
        callback: Callback | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.space = Space(problem, starts)
        self.starts = np.empty((0, self.space.dim))
        self.max_evals = limits.max_evals
        self.nfev = 0
        self.constrained = self.has_earlier = self.earlier_are_free = False
        self.has_residuals = problem.residuals
        self.likelihood = problem.sigma == "modelled"
        self.roughness = Roughness()

        self._residuals: Floats | None = None
        self._saw_residuals = False
        self._residual_count = 0
        self._sign = 1.0 if problem.sense == "min" else -1.0
        self._weight = self._least_weight = problem.penalty_weight
        self._adapts_weight = problem.penalty_weight == PENALTY_WEIGHT and not problem.benchmark
        self._noise = (noise or np.random.default_rng()) if problem.noisy else None
        self._batched = problem.model.vectorized
        self._dispatcher = dispatcher or Dispatcher(problem.model)
        self._callback = callback
        self._observer = observer
        self._limits = limits
        self._scales, self._booleans = Scales(problem), BooleanCheck(problem, self.space)
        self._best = Incumbent(self._sign, self._scales, problem.canonical)
        self._history = History(limits.max_evals)
        self._local_solutions: list[Point] = []
        self._failures = 0
        self._first_error: Exception | None = None
        self._first_failed: Floats | None = None
        self._unanswered = ""
        self._problem, self._given_starts = problem, starts
        checked = whole_run and problem.simulated
        self._accuracy = AccuracyMonitor(problem, self._scales.violation) if checked else None
        self._corrected_after = 0
        discrete = self.space.integer.any() and not problem.noisy
        self._cache = Cache(_DISCRETE_MEMORY, residuals=not problem.profiles) if discrete else None
        self._most_repeats = int(np.clip(limits.max_evals, *_REPEATS_WITHIN))
        self._at_starts = Values.failed(0)
        self._earlier: Index | None = None
        self._unchecked: Known | None = None
        self._warnings = list(problem.warnings)
        self._whole_run, self._searching = whole_run, False
        self._may_be_noisy = not problem.deterministic
        self._repeats = Repeats(problem, self.space, self._best, limits.max_evals, whole_run)
        self._next_trial = 0
        self._stopped: Stop | None = None
        if self._accuracy:
            self._accuracy.survey(self._sample())

    @property
    def asked(self) -> int:
        return self.nfev + (0 if self._cache is None else self._cache.repeats)

    @property
    def remaining(self) -> int:
        """Without what is set aside for a noisy model's repeats."""
        return max(self.max_evals - self.nfev - self._repeats.held_back, 0)

    @property
    def noise(self) -> float:
        return self._repeats.level

    def nominate(self, unit: Floats) -> None:
        self._repeats.nominee = self.space.to_natural(unit[None])[0]

    def evaluate(self, unit: Floats) -> Batch:
        batch = self._evaluate(self.space.to_natural(unit))
        self._searching = True
        return batch

    def with_residuals(self, unit: Floats) -> tuple[Batch, Floats]:
        if self._problem.profiles:
            return self._stepwise(self.space.to_natural(unit), self._problem.profiles)
        self._saw_residuals = True
        batch, residuals = self.evaluate(unit), self._residuals
        if residuals is None or batch.failures == len(unit):
            return batch, np.full((len(unit), self._residual_count), np.nan)
        return batch, residuals

    def beside(self, centre: Floats, unit: Floats) -> tuple[Batch, Floats]:
        """Each point is charged as an evaluation, but one on another's steps cannot become the best."""
        if not self._problem.model.shares_steps or self._best.point is None or self._spendable <= len(unit):
            return self.with_residuals(unit)
        self._saw_residuals, points = True, self.space.to_natural(unit)
        self._before_batch(points)
        attempt = self._dispatcher.beside(self.space.to_natural(centre[None])[0], points)
        batch, residuals = self._record(points, attempt, ordinary=False), attempt[0].residuals
        self._check_limits()
        return batch, np.full((len(unit), self._residual_count), np.nan) if residuals is None else residuals

    def seen(self) -> tuple[Floats, Batch]:
        """The points (points, dim) that have been evaluated, at no cost. Of a long run, only the first."""
        if (kept := self._history.certain()) is None:
            return np.empty((0, self.space.dim)), self._score(Values.failed(0))
        return self.space.to_unit(kept[0]), self._score(kept[1])

    def start_from(self, points: Floats) -> None:
        """Evaluate the user's points exactly, so that no method can end worse than them."""
        self.starts = np.vstack([self.space.to_unit(points), self.starts])
        points = self.space.snapped(points)
        if self._accuracy:
            self._accuracy.prepare(points[0])
        if self._cache is None:
            self._at_starts = values = self._simulate(points)[1]
            self._measure_constraints(points, values)
            self._scales.renew_units()
            self._check_limits()
        else:
            self._evaluate(points)

    def remember(self) -> None:
        """Answer repeats from memory from now on, also if every variable is continuous."""
        if self._cache is None and self._noise is None:
            self._cache = Cache(_CONTINUOUS_MEMORY, residuals=not self._problem.profiles)
            if len(self._at_starts.objective):
                self._cache.add(as_keys(self.space.to_natural(self.starts)), self._at_starts)

    def is_noisy(self) -> bool:
        """Measure the `noise`, now and as the run goes on. Whether it would drown a finite difference."""
        if not self._may_be_noisy or (self._problem.noisy and self._problem.benchmark):
            return self._may_be_noisy
        noisy = self._repeats.drown(self._again, self._history.certain)
        self._check_limits()
        return noisy

    def take_in(self, known: Known) -> None:
        """Begin with earlier results, which cost no budget."""
        known, trials, diverged = known.split(self._dispatcher, self.space, self._spendable, self._noise)
        self._history.add(known.points, known.values, None)
        batch = self._score((distinct := known.distinct())[1])
        if batch.failures < len(batch.cost):
            self._check_answer(*distinct)
            self._best.judge_again(*distinct, batch, 0, 0.0)
            self._unchecked = known
        self._repeats.take_in(distinct[0], batch)
        for point, attempt in trials:
            self._record(point, attempt)
        if diverged:
            raise diverged
        self._build_on(*distinct)
        self._check_limits()

    def count_late(self, finished: list[tuple[Floats, Attempt]]) -> None:
        """Evaluations that were done out of turn when the run was interrupted."""
        self._callback = self._observer = None
        for points, attempt in finished:
            with suppress(Stop):
                self._record(points, attempt)

    def start_again(self, diverged: Diverged | None = None) -> None:
        """Begin a new search from the best point, after the kept evaluations that are no longer asked for."""
        self._searching, self._at_starts = False, Values.failed(0)
        self.roughness = Roughness()  # the units or the accuracy may have changed
        if diverged:
            self._take_over(diverged)
        elif self._best.point is not None:
            self.starts = self.space.to_unit(self._best.point.x[None])
        self._check_limits()

    def must_search_again(self, reason: StopReason) -> bool:
        """Check the simulation of the best point once the search has ended for this reason."""
        if self._accuracy is None or self._best.point is None:
            return False
        has_room = self._share_spent(self.nfev) <= 1 - _SHARE_TO_SEARCH_AGAIN and reason not in _INTERRUPTIONS
        if self._accuracy.confirms(
            self._best.point.x, self._best.values, has_room or reason in _INTERRUPTIONS
        ):
            return False
        self._correct(self._best.point.x)
        return has_room

    def keep_local_solution(self, unit: Floats, cost: float, violation: float) -> None:
        """Report where a local search ended: a point (dim,) with the values that `evaluate` gave it."""
        x = self.space.to_natural(unit[None])[0]
        self._local_solutions.append(Point(x, self._sign * float(cost), float(violation)))

    def warn(self, warning: str) -> None:
        self._warnings.append(warning)

    def out_of_time(self) -> bool:
        return self._limits.max_time is not None and self._seconds() >= self._limits.max_time

    def result(self, reason: StopReason, seed: int) -> Result:
        if reason not in _INTERRUPTIONS:
            with suppress(Stop):
                try:
                    self._finish(reason)
                except Diverged as diverged:
                    self._take_over(diverged)
                    self._finish(reason)
        self._booleans.check()
        best, error = self._best.point, self._first_error
        if best is None:
            cause = f"{type(error).__name__}: {error}" if error else self._first_failure().rstrip(".")
            if isinstance(error, KeptError):
                cause = str(error).splitlines()[-1]
            raise NothingEvaluatedError(
                f"The model failed at all {self.nfev:,} points tried ({cause}). "
                "Check the model at one point, or narrow the bounds to where it works."
            ) from error
        feasible = best.violation <= FEASIBLE_WITHIN
        seconds = self._seconds()
        message = stop_message(reason, self.nfev, self.space.designs, best.violation, self._failures)
        message = f"{message} {self._unanswered}".rstrip()
        if self._corrected_after:
            message += f" The simulation was made more accurate after evaluation {self._corrected_after:,}."
        if not (self._repeats.noisy or self._problem.simulated):
            message += self.roughness.sentence(best.fun)
        if widest := FEASIBLE_WITHIN * self._scales.floors.max(initial=0.0):
            self.warn(
                "The model's output is too rough for its equalities to be met exactly, so they count as met "
                f"within {widest:.1g} at most. To meet them more closely, let it print more digits."
            )
        if self._repeats.untested and reason is StopReason.ALL_SEEN:
            message += " None was left to test for noise."
        return Result(
            x=best.x,
            variables=self._problem.labelled(best.x),
            fun=best.fun,
            violation=best.violation,
            feasible=feasible,
            success=feasible and (self._limits.target is None or self._target_reached()),
            message=message,
            reason=reason,
            nfev=self.nfev,
            failures=self._failures,
            first_failure=self._first_failure(),
            _unanswered=self._unanswered,
            seconds=seconds,
            seed=seed,
            trace=self._best.recorder.trace(),
            local_solutions=tuple(self._local_solutions),
            warnings=(*self._warnings, *self._repeats.warnings),
            saw_residuals=self._saw_residuals,
            _units=self._problem.units,
            _constrained=self.constrained,
            _table=self._history.table(self._problem, self._scales.current),
        )

    @property
    def _spendable(self) -> int:
        """What remains, less one evaluation for the test for noise."""
        keeps_one = self._repeats.test_due and (self._best.point is not None or not self.nfev)
        return self.remaining - 1 if keeps_one else self.remaining

    def _take_over(self, diverged: Diverged) -> None:
        """Count kept evaluations, as if the solver had asked for them."""
        diverged_at = self.nfev
        kept = [before] if (before := self._history.certain()) else []
        self.remember()
        for first, _, points, (values, error), ordinary in diverged.records:
            self.nfev = first
            self._record(points, (values, error), ordinary)
            if ordinary and (error is None or not self._batched):
                kept.append((points, values.rows(slice(None))))
                if self._cache is not None and values.residuals is not None:
                    self._cache.add(as_keys(points), values)
        if not diverged.foreseen:
            self.warn(diverged.warning(diverged_at, self.nfev))
        if self._accuracy:
            self._accuracy.check_soon()  # they may be of several accuracies
        if kept:
            self._build_on(
                np.concatenate([each[0] for each in kept]), Values.join([each[1] for each in kept])
            )

    def _build_on(self, points: Floats, values: Values) -> None:
        """Answer these from memory, and start from the best. A fit needs residuals, which they lack."""
        self.remember()
        self._earlier, others = Index(self.space, points), self.starts[:0]
        self.has_earlier = True
        if self._cache is not None and not self.has_residuals:
            self.earlier_are_free = True
            self._cache.add(as_keys(points), values)
            others = runners_up(self.space.to_unit(points), self._score(values))
        if self.constrained:
            self._measure_constraints(points, values)
            self._scales.renew_units()
            self._least_weight = max(PENALTY_WEIGHT, self._scales.least_weight(values))
        if self._best.point is not None:
            self.starts = np.vstack([self.space.to_unit(self._best.point.x[None]), others])

    def _stepwise(self, points: Floats, profiles: Profiles) -> tuple[Batch, Floats]:
        """The cache is spared the steps' values, so a point with path constraints is simulated anew."""
        paths = len(profiles.jumps)
        batch, self._searching = self._evaluate(points, anew=paths > 0), True
        if not paths or batch.failures == len(points):
            return batch, batch.ineq
        # An earlier release kept its evaluations without them.
        given = self._problem.model(points).residuals if self._residuals is None else self._residuals
        assert given is not None
        return batch, np.hstack([profiles.stepwise(given, self._scales.units(paths)), batch.ineq[:, paths:]])

    def _evaluate(self, points: Floats, anew: bool = False) -> Batch:
        if len(points) == 0:
            self._residuals = None
            return self._score(Values.failed(0))
        if self._earlier:
            points = self._earlier.restored(points)
        self._before_batch(points)
        batch, values = self._simulate(points) if anew else self._answer(points)
        measured = self.constrained and self._measure_constraints(points, values)
        self._check_limits()
        if len(batch.cost) < len(points):
            raise Stop(StopReason.BUDGET)
        if measured and self._whole_run and self._scales.renew_units() and self._searching:
            self._local_solutions.clear()
            raise Restart
        if self._adapts_weight and not self._searching and self.constrained and values.constraints.size:
            self._weight, measured = max(self._least_weight, self._scales.least_weight(values)), True
        self._residuals = values.residuals
        return self._score(values) if measured else batch

    def _again(self, points: Floats) -> Values:
        return self._simulate(points)[1] if self._spendable > 0 else Values.failed(0)

    def _before_batch(self, points: Floats) -> None:
        if self._repeats.level:
            self._repeats.follow(self._again, self.nfev, len(points))
        if self._repeats.test_due or self._repeats.noisy:
            self._leave_room_for_repeats(len(points))
        if self._spendable <= 0:
            raise Stop(StopReason.BUDGET)
        if self._accuracy:
            self._check_accuracy(self._accuracy, points)

    def _sample(self) -> Iterator[Floats]:
        """A few points from all over the box, the same in every run."""
        count = min(_SURVEYED, self.max_evals // 10)
        points = self.space.to_natural(np.random.default_rng(0).random((count, self.space.dim)))
        return takewhile(lambda _: self._share_spent(0) < _SHARE_TO_SURVEY, points)

    def _check_accuracy(self, monitor: AccuracyMonitor, points: Floats) -> None:
        """Before a batch, so that an inaccurate simulation is noticed while there is budget left."""
        best, after = self._best.point, self.nfev + len(points)
        share = self._share_spent(after)
        if best is None:
            # A random point may need an accuracy that no good one does, so it serves only if none can wait.
            if share > _SHARE_TO_SEARCH_AGAIN and not self.nfev:
                monitor.prepare(points[0])
        elif monitor.is_due(after, share) and monitor.is_outdated(best.x, self._best.values):
            self._correct(best.x)
            raise Restart

    def _correct(self, best: Floats) -> None:
        """Forget all values. The best point and the user's get accurate ones, outside the budget."""
        given = [] if self._given_starts is None else [self.space.snapped(self._given_starts)]
        points = np.vstack([best, *given])
        values = Values.join([self._problem.model.attempt(x[None])[0] for x in points])
        self._best.start_afresh(points, values, self._score(values), self.nfev, self._seconds())
        self._local_solutions.clear()
        self._history.outdate()
        if self._cache is not None:
            self._cache.clear()
        self._corrected_after = self.nfev

    def _share_spent(self, evaluations: int) -> float:
        return max(evaluations / self.max_evals, self._seconds() / (self._limits.max_time or math.inf))

    def _answer(self, points: Floats) -> tuple[Batch, Values]:
        if (cache := self._cache) is None:
            return self._simulate(points)
        cache.make_room(points.shape[1])
        keys = as_keys(points)
        new = cache.new_rows(keys)
        if new:
            batch, values = self._simulate(points[new] if len(new) < len(keys) else points)
            cache.add([keys[row] for row in new[: len(values.objective)]], values)
            if len(new) == len(keys):
                return batch, values
        cache.repeats += len(keys) - len(new)
        if self.out_of_time():
            raise Stop(StopReason.TIME)
        values = cache.values(keys)
        return self._score(values), values

    def _simulate(self, points: Floats) -> tuple[Batch, Values]:
        points = points[: self._spendable]
        noise = None if self._noise is None else self._noise.standard_normal(len(points))
        return self._whole(points, noise) if self._batched else self._pointwise(points, noise)

    def _check_limits(self) -> None:
        """Between batches only, so that the outcome depends on neither timing nor workers."""
        if self._target_reached() and self._confirms_target():
            raise Stop(StopReason.TARGET)
        if self._cache is not None and len(self._cache) >= self.space.designs:
            raise Stop(StopReason.ALL_SEEN)
        if self._spendable <= 0:
            raise Stop(StopReason.BUDGET)
        if self._best.point is None and self.nfev - self._corrected_after >= GIVE_UP_AFTER:
            raise Stop(StopReason.NOTHING_EVALUATED)
        if self.asked - self.nfev > max(_REPEATS_PER_EVALUATION * self.nfev, self._most_repeats):
            raise Stop(StopReason.REPEATING)

    def _whole(self, points: Floats, noise: Floats | None) -> tuple[Batch, Values]:
        values, error = attempt = self._dispatcher.whole(points, noise)
        batch = self._record(points, attempt)
        spoilt = error is not None and len(points) > 1 and not no_answer(error)
        if not spoilt or self._spendable <= 0:
            # A failed batch says nothing of its single points.
            return batch, Values.failed(0) if spoilt else values
        # One bad point spoilt the batch. The retry is charged too, so send single points from now on.
        self._batched = False
        return self._pointwise(points[: self._spendable], noise)

    def _measure_constraints(self, points: Floats, values: Values) -> bool:
        """Measure the constraints wherever that decides on the best point, and say whether that was needed.

        It is done between batches, so that the outcome depends on neither timing nor workers.
        """
        scales, cost, measured = self._scales, self._sign * values.objective, False
        if (unmet := self.roughness.unmet) is not None:
            self.roughness.unmet = None
            scales.cover(unmet)
        points, untried = points[: len(cost)], np.isfinite(cost)
        while scales.are_measured and (wanted := untried & (cost < self._best.feasible_cost)).any():
            violation = scales.violation(values)
            rows = scales.unproven(points, values, violation, wanted)
            if not rows.any():
                rows = scales.worth_a_review(points, values, wanted, self.nfev)
            if not rows.any() or (self._spendable <= 0 and self._best.feasible_cost < math.inf):
                break
            row = int(np.where(rows, cost, np.inf).argmin())
            scales.measure(points[row], values.rows([row]), self._probe)
            untried[row], measured = False, True
            self._best.judge_again(points, values, self._score(values), self.nfev, self._seconds())
        return measured

    def _probe(self, point: Floats) -> Values:
        return self._answer(point)[1] if self._spendable > 0 else Values.failed(1)

    def _leave_room_for_repeats(self, count: int) -> None:
        """Test for noise before `count` more points would leave no room, and end a noisy search in time."""
        max_time, repeats = self._limits.max_time, self._repeats
        passed = 0.0 if max_time is None else self._seconds() / max_time
        if passed >= _TEST_AT or self.nfev + count > self.max_evals - repeats.reserve:
            self._test_for_noise()
        if repeats.noisy and (1 - passed) * self.nfev < passed * reserve(self.nfev):
            raise Stop(StopReason.TIME)

    def _test_for_noise(self) -> None:
        if self.remaining and not self.out_of_time():
            self._repeats.test(self._again)

    def _confirms_target(self) -> bool:
        """A noisy model must reach it in the mean. That is tried again each time that the run has doubled."""
        self._test_for_noise()
        if not self._repeats.noisy:
            return True
        allowance = max(reserve(self.nfev), _LEAST_RACE)
        if self.nfev < self._next_trial or allowance > self.remaining:
            return False
        winner = self._repeats.race(self._repeat, allowance, allowance)
        self._next_trial = 2 * self.nfev
        if winner and winner[0].violation <= FEASIBLE_WITHIN and self._reaches_target(winner[0].fun):
            self._repeats.choose(*winner, self.nfev, self._seconds())
        elif self._stopped:
            raise self._stopped
        return self._repeats.chosen

    def _finish(self, reason: StopReason) -> None:
        if self._unchecked and (best := self._best.point) and not self.nfev:  # are there other constraints?
            self._repeats.test_due &= not math.isclose(self._simulate(best.x[None])[1].objective[0], best.fun)
        self._test_for_noise()
        if not self._repeats.noisy or self._repeats.chosen or self._best.point is None:
            return
        left = self.max_evals - self.nfev
        least = left if reason is StopReason.BUDGET else min(left, max(reserve(self.nfev), _LEAST_RACE))
        # A search that has run out of new points leaves its budget to the race.
        exhausted = reason in (StopReason.ALL_SEEN, StopReason.REPEATING)
        if winner := self._repeats.race(
            self._repeat, min(left, _LONGEST_RACE) if exhausted else least, least
        ):
            self._repeats.choose(*winner, self.nfev, self._seconds())

    def _repeat(self, points: Floats) -> Values:
        """Once the run has been stopped, a race gets no more values, and is decided on those it has."""
        if len(points) and self._spendable > 0 and not (self._stopped or self.out_of_time()):
            try:
                return self._simulate(points)[1]
            except Stop as stop:
                self._stopped = stop
        return Values.failed(0)

    def _seconds(self) -> float:
        return self._dispatcher.seconds()

    def _pointwise(self, points: Floats, noise: Floats | None) -> tuple[Batch, Values]:
        parts, done = [], 0
        for attempt in self._dispatcher.slices(points, noise):
            values = attempt[0]
            batch = self._record(points[done : done + len(values.objective)], attempt)
            done += len(values.objective)
            parts.append(values)
        values = Values.join(parts)
        return batch if len(parts) == 1 else self._score(values), values

    def _score(self, values: Values) -> Batch:
        cost = values.objective if self._sign > 0 else -values.objective
        violation = self._scales.violation(values)
        worked = np.isfinite(cost)
        has_constraints = bool(values.ineq.shape[1] or values.eq.shape[1])
        if has_constraints:
            self.constrained = True
            worked &= np.isfinite(violation)
        failures = len(worked) - int(np.count_nonzero(worked))
        if failures:
            cost, violation = np.where(worked, cost, np.inf), np.where(worked, violation, np.inf)
        if not has_constraints:
            return Batch(cost, cost, violation, values.ineq, values.eq, failures)
        with np.errstate(over="ignore"):
            value = cost + self._weight * violation
            return Batch(value, cost, violation, *self._scales.in_units(values), failures)

    def _record(self, points: Floats, attempt: Attempt, ordinary: bool = True) -> Batch:
        values, error = attempt
        batch = self._score(values)
        if batch.failures < len(points):
            self._check_answer(points, values)
        seconds = self._seconds()
        if ordinary:
            self._best.offer(points, values, batch, self.nfev, seconds)
            self._repeats.note(points, values, batch)
        if self._history.is_whole:
            self._history.add(points, values, seconds, error, ordinary)
        self.nfev += len(points)
        if batch.failures and not self._failures:
            self._first_failed = points[np.isinf(batch.cost).argmax()].copy()
        self._failures += batch.failures
        if error is not None:
            self._first_error = error if self._first_error is None else self._first_error
            self._unanswered = self._unanswered or no_answer(error)

        best = self._best.point
        if self._observer is not None and best is not None:
            self._observer(best, self.nfev, seconds, self._best.recorder.trace, self._failures)
        if self._callback is not None and best is not None:
            lazily = self._best.recorder.trace, self._problem.labelled
            if self._callback(Progress(best.x.copy(), *best[1:], self.nfev, seconds, *lazily)):
                raise Stop(StopReason.CALLBACK)
        if self._limits.max_time is not None and seconds >= self._limits.max_time:
            raise Stop(StopReason.TIME)
        return batch

    def _check_answer(self, points: Floats, values: Values) -> None:
        if self._unchecked:
            self._unchecked.check(values)
            self._unchecked = None
        if values.residuals is not None:
            if self._residual_count not in (0, values.residuals.shape[1]):
                raise changing_count("residuals", self._residual_count, values.residuals.shape[1])
            self._residual_count = values.residuals.shape[1]
        if self.constrained:
            self._scales.observe(values)
            self._booleans.observe(points, values)

    def _target_reached(self) -> bool:
        return self._reaches_target(self._sign * self._best.feasible_cost)

    def _reaches_target(self, objective: float) -> bool:
        target = self._limits.target
        return target is not None and self._sign * objective <= self._sign * target

    def _first_failure(self) -> str:
        if self._first_error is not None:
            return described(self._first_error)
        return "" if self._first_failed is None else why_failed(self._problem.simulated, self._first_failed)
