"""The one door between solvers and a problem."""

import math
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.batch import Batch, Evaluating
from eacop.diagnostics import DECLARED_NOISE, ConstraintWatch, accuracy_warning, noise_warning, why_failed
from eacop.dispatch import Attempt, Dispatcher
from eacop.errors import NothingEvaluatedError
from eacop.incumbent import Incumbent
from eacop.journal import KeptError, Record
from eacop.model import ShapeError, Values
from eacop.problem import FEASIBLE_WITHIN, Problem
from eacop.result import Point, Progress, Result, StopReason, stop_message
from eacop.seen import Seen, as_keys
from eacop.space import Space
from eacop.trace import Trace

Callback = Callable[[Progress], object]
# Told the best point, the evaluations, the seconds, how to get the curve, and the failures. It changes none.
Observer = Callable[[Point, int, float, Callable[[], Trace], int], None]

# The budget of a run that has only a time limit.
UNLIMITED = 2**53
# A model that works in 1% of its box has less than one chance in 20,000 of being given up on.
GIVE_UP_AFTER = 1000
# With fewer evaluations than this, none can be spared to test for noise.
_LEAST_BUDGET_TO_RECHECK = 10
# No evaluation may start after a time limit, so the test is made once this share of it has passed.
_RECHECK_AT = 0.75
# The bytes in which a run remembers its points. Among continuous variables only recent points recur.
_DISCRETE_MEMORY, _CONTINUOUS_MEMORY = 400e6, 4e6
# Repeats cost no budget, so a run ends once there are this many for each evaluation, and more than its budget
# brought within these limits.
_REPEATS_PER_EVALUATION, _REPEATS_WITHIN = 20, (5000, 100_000)

# After these, no evaluation is spent on the test for noise.
_INTERRUPTIONS = (StopReason.TIME, StopReason.CALLBACK, StopReason.FIXED, StopReason.NOTHING_EVALUATED)


class Stop(BaseException):
    """Ends a run from inside any solver. Not an `Exception`, so that no library swallows it."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


@dataclass(frozen=True)
class Limits:
    max_evals: int
    max_time: float | None = None
    target: float | None = None


class Evaluator(Evaluating):
    """Owns the budget, scaling, penalty, failures, best point and trace of one run.

    Solvers minimise over the unit cube `space` by calling it, and never see the problem itself.
    A call raises `Stop` when the run is over, so a solver may simply loop for ever.
    If a variable is discrete, a point that was evaluated before is answered from memory, at no cost.

    Args:
        starts: (points, variables) the starting points, if they are not the problem's own.
        recheck: Spend one evaluation, if possible the last, on repeating the best point as a test for noise.
        observer: Called after each batch like `callback`, but spared the cost of making a `Progress`.

    Attributes:
        starts: (points, dim) the user's starting points; often none.
        nfev: Evaluations made so far, of `max_evals`.
        has_residuals: Whether `with_residuals` may be called.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        *,
        starts: Floats | None = None,
        recheck: bool = False,
        noise: np.random.Generator | None = None,
        dispatcher: Dispatcher | None = None,
        callback: Callback | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.space = Space(problem, starts)
        self.starts = np.empty((0, self.space.dim))
        self.max_evals = limits.max_evals
        self.nfev = 0
        self.constrained = False
        self.has_residuals = problem.residuals
        self.likelihood = problem.sigma == "modelled"

        self._residuals: Floats | None = None
        self._saw_residuals = False
        self._residual_count = 0
        self._sign = 1.0 if problem.sense == "min" else -1.0
        self._weight = problem.penalty_weight
        self._noise = (noise or np.random.default_rng()) if problem.noisy else None
        self._batched = problem.model.vectorized
        self._dispatcher = dispatcher or Dispatcher(problem.model)
        self._callback = callback
        self._observer = observer
        self._limits = limits
        self._best = Incumbent(self._sign)
        self._local_solutions: list[Point] = []
        self._failures = 0
        self._first_error: Exception | None = None
        self._first_failed: Floats | None = None
        self._simulated = problem.simulated
        self._seen = Seen(_DISCRETE_MEMORY) if self.space.integer.any() and not problem.noisy else None
        # A budget that is just enough for every design is spent on just that.
        self._recheck_due = recheck and _LEAST_BUDGET_TO_RECHECK <= limits.max_evals != self.space.designs
        self._repeats_borne = int(np.clip(limits.max_evals, *_REPEATS_WITHIN))
        self._at_starts = Values.failed(0)
        self._may_be_noisy = not problem.deterministic
        self._watch = ConstraintWatch(problem)
        self._warnings = [*problem.warnings, *([DECLARED_NOISE] if problem.noisy else [])]

    @property
    def asked(self) -> int:
        return self.nfev + (0 if self._seen is None else self._seen.repeats)

    @property
    def remaining(self) -> int:
        return self.max_evals - self.nfev

    def evaluate(self, unit: Floats) -> Batch:
        return self._evaluate(self.space.to_natural(unit))

    def with_residuals(self, unit: Floats) -> tuple[Batch, Floats]:
        self._saw_residuals = True
        batch, residuals = self.evaluate(unit), self._residuals
        if residuals is None or batch.failures == len(unit):
            return batch, np.full((len(unit), self._residual_count), np.nan)
        if self._residual_count not in (0, residuals.shape[1]):
            raise ShapeError(
                f"The residual function gave {self._residual_count} values at one point and "
                f"{residuals.shape[1]} at another. Return as many at every point."
            )
        self._residual_count = residuals.shape[1]
        return batch, residuals

    def start_from(self, points: Floats) -> None:
        """Evaluate the user's points exactly, so that no method can end worse than them."""
        self.starts = self.space.to_unit(points)
        if self._seen is None:
            self._at_starts = self._simulate(self.space.snapped(points))[1]
            self._check_limits()
        else:
            self._evaluate(self.space.snapped(points))

    def remember(self) -> None:
        """Answer repeats from memory from now on, also if every variable is continuous."""
        if self._seen is None and self._noise is None:
            self._seen = Seen(_CONTINUOUS_MEMORY)
            if len(self._at_starts.objective):
                self._seen.add(as_keys(self.space.to_natural(self.starts)), self._at_starts)

    def is_noisy(self, unit: Floats, value: float) -> bool:
        """Whether a point (dim,) that gave `value` gives another one now. A chance failure is not noise."""
        if self._noise is not None or not self._may_be_noisy:
            return self._may_be_noisy
        again = self._simulate(self.space.to_natural(unit[None]))[0].value.item()
        self._check_limits()
        return again < math.inf and not math.isclose(again, value, rel_tol=1e-6)

    def take_over(self, records: Iterable[Record]) -> None:
        """Count kept evaluations that the solver no longer asks for, and make the best point its start."""
        diverged_at = self.nfev
        for first, _, points, attempt in records:
            self.nfev = first
            self._record(points, attempt)
            if self._seen is not None and (attempt[1] is None or not self._batched):
                self._seen.add(as_keys(points), attempt[0])
        self.warn(
            "The run could not be resumed exactly, so its seed will not repeat it. After "
            f"{diverged_at:,} of its {self.nfev:,} kept evaluations the method asked for other points, as it "
            "does on another processor, or with other libraries or settings. It started afresh from the best "
            "point, with the rest of the budget."
        )
        if self._best.point is not None:
            self.starts, self._at_starts = self.space.to_unit(self._best.point.x[None]), Values.failed(0)
        self._check_limits()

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
                self._recheck()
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
        if self._simulated and (warning := accuracy_warning(self._simulated, best)):
            self._warnings.append(warning)
        return Result(
            x=best.x,
            fun=best.fun,
            violation=best.violation,
            feasible=feasible,
            success=feasible and (self._limits.target is None or self._target_reached()),
            message=stop_message(reason, self.nfev, self.space.designs, best.violation, self._failures),
            reason=reason,
            nfev=self.nfev,
            failures=self._failures,
            first_failure=self._first_failure(),
            seconds=seconds,
            seed=seed,
            trace=self._best.recorder.trace(),
            local_solutions=tuple(self._local_solutions),
            warnings=(*self._warnings, *self._watch.warnings()),
            saw_residuals=self._saw_residuals,
        )

    @property
    def _spendable(self) -> int:
        return self.remaining - (self._recheck_due and self._best.point is not None)

    def _evaluate(self, points: Floats) -> Batch:
        if len(points) == 0:
            return self._score(Values.failed(0))
        if self._limits.max_time is not None and self._seconds() >= _RECHECK_AT * self._limits.max_time:
            self._recheck()
        if self._spendable <= 0:
            raise Stop(StopReason.BUDGET)
        batch = self._simulate(points)[0] if self._seen is None else self._once_each(points, self._seen)
        self._check_limits()
        return batch

    def _once_each(self, points: Floats, seen: Seen) -> Batch:
        seen.make_room(points.shape[1])
        keys = as_keys(points)
        new = seen.new_rows(keys)
        if new:
            batch, values = self._simulate(points[new] if len(new) < len(keys) else points)
            seen.add([keys[row] for row in new[: len(values.objective)]], values)
            if len(new) == len(keys):
                return batch
        seen.repeats += len(keys) - len(new)
        if self.out_of_time():
            raise Stop(StopReason.TIME)
        return self._score(seen.values(keys))

    def _simulate(self, points: Floats) -> tuple[Batch, Values]:
        points = points[: self._spendable]
        noise = None if self._noise is None else self._noise.standard_normal(len(points))
        return self._whole(points, noise) if self._batched else self._pointwise(points, noise)

    def _check_limits(self) -> None:
        """Between batches only, so that the outcome depends on neither timing nor workers."""
        if self._target_reached():
            raise Stop(StopReason.TARGET)
        if self._seen is not None and len(self._seen) >= self.space.designs:
            raise Stop(StopReason.ALL_SEEN)
        if self._spendable <= 0:
            raise Stop(StopReason.BUDGET)
        if self._best.point is None and self.nfev >= GIVE_UP_AFTER:
            raise Stop(StopReason.NOTHING_EVALUATED)
        if self.asked - self.nfev > max(_REPEATS_PER_EVALUATION * self.nfev, self._repeats_borne):
            raise Stop(StopReason.REPEATING)

    def _whole(self, points: Floats, noise: Floats | None) -> tuple[Batch, Values]:
        values, error = attempt = self._dispatcher.whole(points, noise)
        batch = self._record(points, attempt)
        if error is None or len(points) == 1 or self._spendable <= 0:
            # A failed batch says nothing of its single points.
            return batch, values if error is None or len(points) == 1 else Values.failed(0)
        # One bad point spoilt the batch. The retry is charged too, so send single points from now on.
        self._batched = False
        return self._pointwise(points[: self._spendable], noise)

    def _recheck(self) -> None:
        best = self._best.point
        if not self._recheck_due or best is None or self.remaining == 0:
            return
        self._recheck_due = False
        [attempt] = self._dispatcher.slices(best.x[None], None)
        again = Point(best.x, attempt[0].objective.item(), attempt[0].violation().item())
        if warning := noise_warning(best, again, first=self._best.recorder.trace().objective[0]):
            self._warnings.append(warning)
        self._record(best.x[None], attempt)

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
        self._residuals = values.residuals
        cost = values.objective if self._sign > 0 else -values.objective
        violation = values.violation()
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
            return Batch(cost + self._weight * violation, cost, violation, values.ineq, values.eq, failures)

    def _record(self, points: Floats, attempt: Attempt) -> Batch:
        values, error = attempt
        batch = self._score(values)
        seconds, violation = self._seconds(), batch.violation if self.constrained else None
        row = self._best.offer(points, batch.cost, violation, self.nfev, seconds)
        if self.constrained:
            self._watch.observe(batch.ineq, batch.eq, row)
        self.nfev += len(points)
        if batch.failures and not self._failures:
            self._first_failed = points[np.isinf(batch.cost).argmax()].copy()
        self._failures += batch.failures
        if self._first_error is None:
            self._first_error = error

        best = self._best.point
        if self._observer is not None and best is not None:
            self._observer(best, self.nfev, seconds, self._best.recorder.trace, self._failures)
        if self._callback is not None and best is not None:
            progress = Progress(best.x.copy(), *best[1:], self.nfev, seconds, self._best.recorder.trace)
            if self._callback(progress):
                raise Stop(StopReason.CALLBACK)
        if self._limits.max_time is not None and seconds >= self._limits.max_time:
            raise Stop(StopReason.TIME)
        return batch

    def _target_reached(self) -> bool:
        target = self._limits.target
        return target is not None and self._best.feasible_cost <= self._sign * target

    def _first_failure(self) -> str:
        if isinstance(self._first_error, KeptError):
            return str(self._first_error)
        if self._first_error is not None:
            return "".join(traceback.format_exception(self._first_error))
        return "" if self._first_failed is None else why_failed(self._simulated, self._first_failed)
