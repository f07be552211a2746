"""A fit's search: iteratively reweighted least squares, with a global search in place of a local one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.dispatch import Attempt, Dispatcher
from eacop.evaluation.evaluator import UNLIMITED, Evaluator, Limits, Observer, Stop
from eacop.evaluation.history import History
from eacop.evaluation.journal import Diverged, JournalDispatcher, Record
from eacop.fitting.linearisation import LinearisedFit
from eacop.fitting.noise import Deviance, Noise, Stored, weighted, with_raw_residuals
from eacop.interactive import interrupted
from eacop.optimize import RunSetup, opened_run, search_with
from eacop.problem import Problem
from eacop.result import Point, Progress, Result, StopReason, Trace, stop_message
from eacop.solvers.base import Solver
from eacop.solvers.local.gauss_newton import GaussNewton

# Global searches; rounds of reweighting after each; and those of them in which a noise may change its form.
_MOST_SEARCHES, _MOST_ROUNDS, _ROUNDS_TO_CHOOSE = 4, 15, 5
# The sigmas have settled if they move by less, and call for a new search if they have moved by more.
_SETTLED, _MOVED = 1e-3, math.log(2)
# Evaluations for each variable: the least that a search is worth, and what is kept back for the noise.
_FOR_A_SEARCH, _FOR_THE_NOISE = 50, 150


def search_fit(
    problem: Problem,
    solver: Solver,
    *,
    observer: Observer | None = None,
    on_noise: Callable[[Stored], object] = len,
    **settings: Any,
) -> Result:
    """Like `run_solver`, but the best point is that of the likelihood. Objectives stay the problem's own.

    Args:
        on_noise: Told each estimate of the noise; first an empty one. Never, if there is nothing to estimate.
    """
    noise = Noise.initial(problem.measurements)
    with opened_run(with_raw_residuals(problem) if noise else problem, solver, **settings) as run:
        if noise is None:
            return search_with(problem, solver, run, observer)
        on_noise([])
        return _IterativeReweighting(problem, noise, run, observer, on_noise).result(solver)


class _IterativeReweighting:
    """Global searches under the present noise, each followed by descents until the noise has settled."""

    def __init__(
        self,
        problem: Problem,
        noise: Noise,
        run: RunSetup,
        observer: Observer | None,
        on_noise: Callable[[Stored], object],
    ) -> None:
        self._problem, self._noise, self._run = problem, noise, run
        self._observer, self._on_noise = observer, on_noise
        self._raw = with_raw_residuals(problem).model
        self._nfev = self._failures = self._dispatched = 0
        self._best = Point(np.empty(0), math.inf, 0.0)
        self._curve: list[tuple[int, float, float]] = []
        self._found: list[Result] = []
        self._stopped: StopReason | None = None
        self._history = History(run.limits.max_evals)
        self._starts, self._taken = self._take_in(), self._nfev

    def result(self, solver: Solver) -> Result:
        try:
            self._take_turns(solver)
        except KeyboardInterrupt as interrupt:
            if unfinished := vars(interrupt).pop("result", None):
                self._count(unfinished)
            if self._found and self._curve:
                self._stopped = StopReason.INTERRUPTED
                vars(interrupt)["result"] = interrupted(self._summary())
            raise
        return self._summary()

    def _take_turns(self, solver: Solver) -> None:
        for turn in range(_MOST_SEARCHES):
            searched = self._noise
            self._count(found := self._search(solver, turn))
            self._reweight()
            unfinished = not turn and found.reason in (StopReason.BUDGET, StopReason.TIME)
            moved = searched.distance(self._noise) > _MOVED and found.reason is not StopReason.FIXED
            if not (unfinished or moved) or not self._has_room(_FOR_A_SEARCH * self._problem.dimension):
                break

    def _count(self, found: Result) -> None:
        self._found.append(found)
        self._dispatched += found.nfev
        self._nfev, self._failures = self._nfev + found.nfev, self._failures + found.failures

    def _summary(self) -> Result:
        run, found = self._run, self._found[-1]
        best, reason = self._best, self._stopped or found.reason
        # The searches' ends keep their place beside the best, on the scale of the problem's own objective.
        scale = best.fun / found.fun if found.fun > 0 else 1.0
        ends = tuple(
            Point(best.x if np.allclose(end.x, found.x, rtol=1e-2, atol=0) else end.x, end.fun * scale, 0.0)
            for end in found.local_solutions
        )
        message = stop_message(reason, self._nfev, self._nfev, 0.0, self._failures) + run.remark
        return replace(
            found,
            x=best.x,
            fun=best.fun,
            success=run.limits.target is None or best.fun <= run.limits.target,
            message=found.message if reason is StopReason.ALL_SEEN else message,
            reason=reason,
            nfev=self._nfev,
            failures=self._failures,
            seconds=run.dispatcher.seconds(),
            seed=run.seed,
            trace=self._trace(),
            local_solutions=ends,
            warnings=tuple(dict.fromkeys(text for each in self._found for text in each.warnings)),
            _table=self._history.table(self._problem),
        )

    def _search(self, solver: Solver, turn: int) -> Result:
        """The first gets a third of the budget, since it may only serve to find the noise."""
        run, size, left = self._run, self._problem.dimension, self._left
        evals = left - min(left // 10, _FOR_THE_NOISE * size)
        if not turn:
            evals = max(left // 3, min(evals, 2 * _FOR_A_SEARCH * size))
        seconds = run.limits.max_time and run.limits.max_time * (0.9 + 0.02 * turn if turn else 1 / 3)
        problem, dispatcher = self._under_noise(run.dispatcher, self._dispatched)
        own = replace(
            run,
            limits=Limits(UNLIMITED if run.limits.max_evals == UNLIMITED else evals, seconds),
            starts=self._best.x[None] if turn else self._starts,
            known=None,
            seed=run.seed + turn + self._taken,
            dispatcher=dispatcher,
            callback=self._stops,
        )
        return search_with(problem, solver, own, self._observer_of(dispatcher))

    def _take_in(self) -> Floats | None:
        """Earlier results and legs may lack the residuals to be weighted by, so the best is only a start."""
        run, journal = self._run, self._run.dispatcher
        earlier = [run.known[:2]] if run.known else []
        if run.known:
            self._history.add(*earlier[0], None)
        if isinstance(journal, JournalDispatcher) and journal.leg.first < run.limits.max_evals:
            for first, seconds, points, (values, error), ordinary in journal.earlier_legs():
                self._history.add(points, values, seconds, error, ordinary)
                self._nfev = self._dispatched = first + len(points)
                self._failures += int(np.count_nonzero(~np.isfinite(values.objective)))
                earlier.append((points, values.rows(slice(None))))
        if not earlier:
            return run.starts
        order = np.concatenate([values.objective for _, values in earlier]).argsort()
        best = np.concatenate([points for points, _ in earlier])[order[:1]]
        return best if run.starts is None or self._nfev else np.vstack([run.starts, best])

    def _reweight(self) -> None:
        """Estimate the noise and descend, in turns. It is little work, so it uses no workers or journal."""
        size = self._problem.dimension
        for round_ in range(_MOST_ROUNDS):
            if not self._has_room(6 * size + 2):
                return
            before, choose = self._noise, round_ < _ROUNDS_TO_CHOOSE
            point = LinearisedFit(
                self._problem, self._best.x, min(self._left // 2, 16 * size + 1), before, choose=choose
            )
            assert point.noise
            self._noise, self._nfev = point.noise, self._nfev + point.nfev
            self._on_noise(self._noise.stored())
            if before.distance(self._noise) < _SETTLED:
                return
            problem, dispatcher = self._under_noise(Dispatcher(self._raw))
            evaluator = Evaluator(
                problem,
                Limits(self._left, self._run.limits.max_time),
                starts=self._best.x[None],
                dispatcher=dispatcher,
                callback=self._stops,
                observer=self._observer_of(dispatcher),
            )
            try:
                GaussNewton(evaluator).descend(
                    evaluator.space.to_unit(self._best.x[None])[0], max_evals=100 * size
                )
            except Stop:
                return
            finally:
                self._nfev += evaluator.nfev

    @property
    def _left(self) -> int:
        return self._run.limits.max_evals - self._nfev

    def _has_room(self, evaluations: int) -> bool:
        max_time = self._run.limits.max_time or math.inf
        return not self._stopped and self._left >= evaluations and self._run.dispatcher.seconds() < max_time

    def _under_noise(self, inner: Dispatcher, earlier: int = 0) -> tuple[Problem, "_WeightingDispatcher"]:
        problem = weighted(self._problem, self._noise)
        assert isinstance(problem.simulated, Deviance)
        clock = self._run.dispatcher.seconds
        return problem, _WeightingDispatcher(inner, problem.simulated, clock, earlier, self._history)

    def _observer_of(self, dispatcher: "_WeightingDispatcher") -> Observer:
        """Keep the best point of one search or descent, with the problem's own objective."""
        last = math.nan

        def observe(best: Point, nfev: int, seconds: float, _: object, failures: int) -> None:
            nonlocal last
            if best.fun != last:
                last, fun = best.fun, dispatcher.own_objective(best.x)
                self._best = Point(
                    best.x, self._raw(best.x[None]).objective.item() if fun is None else fun, 0.0
                )
                self._curve.append((self._nfev + nfev, self._best.fun, seconds))
            if self._observer:
                self._observer(self._best, self._nfev + nfev, seconds, self._trace, self._failures + failures)

        return observe

    def _stops(self, progress: Progress) -> bool:
        run, best = self._run, self._best
        if run.callback:
            nfev = self._nfev + progress.nfev
            whole = replace(progress, x=best.x.copy(), fun=best.fun, nfev=nfev, _trace=self._trace)
            self._stopped = StopReason.CALLBACK if run.callback(whole) else None
        if run.limits.target is not None and best.fun <= run.limits.target:
            self._stopped = StopReason.TARGET
        return bool(self._stopped)

    def _trace(self) -> Trace:
        """The way down to the present point. Lower objectives that other weights had reached are left out."""
        evaluations, objective, seconds = map(np.array, zip(*self._curve, strict=True))
        kept = (objective == np.minimum.accumulate(objective)) & (objective > objective[-1])
        kept[-1] = True
        return Trace(evaluations[kept], objective[kept], np.zeros(kept.sum()), seconds[kept])


class _WeightingDispatcher(Dispatcher):
    """Weights the raw residuals of `inner`, which has made `earlier` evaluations for other searches.

    The `history` gets the problem's own objectives.
    """

    def __init__(
        self,
        inner: Dispatcher,
        deviance: Deviance,
        clock: Callable[[], float],
        earlier: int,
        history: History,
    ) -> None:
        self._inner, self._deviance, self._clock, self._earlier = inner, deviance, clock, earlier
        self._last, self._history = (np.empty((0, 1)), np.empty(0)), history

    def seconds(self) -> float:
        return self._clock()

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        return self._asked(points, lambda: self._inner.whole(points, noise))

    def beside(self, centre: Floats, points: Floats) -> Attempt:
        return self._asked(points, lambda: self._inner.beside(centre, points), ordinary=False)

    def slices(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        return (self.whole(point[None], noise) for point in points)

    def own_objective(self, x: Floats) -> float | None:
        """That of the raw problem, at a point of the last batch."""
        points, objectives = self._last
        return next(iter(objectives[(points == x).all(axis=1)].tolist()), None)

    def _asked(self, points: Floats, ask: Callable[[], Attempt], ordinary: bool = True) -> Attempt:
        try:
            return self._weighted(points, ask(), ordinary)
        except Diverged as diverged:
            raise Diverged(map(self._kept, diverged.records), diverged.foreseen) from None

    def _weighted(self, points: Floats, attempt: Attempt, ordinary: bool) -> Attempt:
        values, error = attempt
        self._last = points, values.objective
        if self._history.is_whole:
            self._history.add(points, values, self._clock(), error, ordinary)
        if values.residuals is None:
            return attempt
        objective, residuals = self._deviance.of(values.objective, values.residuals)
        return values._replace(objective=objective, residuals=residuals), error

    def _kept(self, record: Record) -> Record:
        attempt = self._weighted(record.points, record.attempt, record.ordinary)
        return record._replace(first=record.first - self._earlier, attempt=attempt)
