"""`minimize`: one run of one method on one problem."""

import inspect
import os
import secrets
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import EacopError, EacopWarning, InputError, suggest
from eacop.evaluation.checkpoint import opened_checkpoint
from eacop.evaluation.dispatch import Dispatcher
from eacop.evaluation.evaluator import (
    UNLIMITED,
    Callback,
    Evaluator,
    Limits,
    Observer,
    Restart,
    Stop,
    run_generators,
)
from eacop.evaluation.journal import Diverged, Journal, JournalDispatcher
from eacop.evaluation.known import Known
from eacop.interactive import Call, interrupted
from eacop.model import Function
from eacop.problem import Problem
from eacop.result import Result, StopReason
from eacop.scipy_compat import SCIPY_ADVICE
from eacop.solvers import DEFAULT_METHOD, SOLVERS, get_solver, is_method_file
from eacop.solvers.base import Solver
from eacop.system import cores

DEFAULT_BUDGET = 50_000

PLAN_OPTIONS: Mapping[str, Mapping[str, Any]] = {"control": {"agreement": 5}, "design": {"agreement": 2}}
"""The options with which the default method stops by itself on a model's [control] or [design].

A design needs fewer searches, since they begin at its first guesses.
"""

AnyMethod = str | os.PathLike[str] | Solver | Callable[..., object]


def minimize(
    fun: Function | Problem,
    bounds: Any = None,
    *,
    method: AnyMethod = DEFAULT_METHOD,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    seed: int | None = None,
    x0: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    known: Any = None,
    eval_time: float | None = None,
    track: str | None = None,
    **description: Any,
) -> Result:
    """Search for the global optimum of a function, or of a `Problem`.

    Args:
        fun: The objective, or a whole `Problem`.
        bounds: A (low, high) pair for each variable, or SciPy's `Bounds`.
        method: A name such as "eacop-plus", "de" or "cma-es"; or a method of your own, as a function
            `search(evaluator, rng)`, a `Solver` or the path of a method file.
        max_evals: Never exceeded. By default the problem's `budget`, or 50,000;
            unlimited if only `max_time` is given. With no limit, budget or `target` at all, the default
            method stops on a model's [control] or [design] once several independent searches agree.
        max_time: Seconds after which no further evaluation is started.
        target: Stop after the batch in which a feasible objective is at least this good.
        seed: The same seed gives the same result. By default a fresh one, reported in the result.
        x0: A starting point, or several as rows. They are evaluated first.
        workers: Processes that share each batch of points; -1 for one per core.
        callback: Called with a `Progress` after each batch. A true answer stops the run.
        options: The method's settings.
        checkpoint: A file that keeps a slow model's evaluations. The same call then goes on where it stopped,
            and one with a larger `max_evals`, the new total, goes on from all that the file holds.
        known: Earlier results, which cost no budget: a CSV or xlsx file, a DataFrame or a `Result`. Its
            columns are the variables by name, `objective` and any constraints.
        eval_time: Seconds after which an evaluation is ended, and counts as failed. The model then runs in
            another process, as it does with `workers`, so that a crash also fails only its point.
        track: The name of a study in which to store the run, for the dashboard and MLflow.
        **description: Keywords of `Problem`: `args`, `vectorized`, `residuals`, `ineq`, `eq`,
            `constraints`, `integrality`, `log_scale`, `names`, `sense` and the rest.

    Warns:
        EacopWarning: For each of the result's `warnings`.

    Raises:
        InputError: An argument is unusable, or the model's answer has the wrong shape.
        NothingEvaluatedError: The model failed at every point tried.
        EacopError: The best point of an equation model or a PEtab problem cannot be simulated accurately.
    """
    problem = as_problem(fun, bounds, description, "minimize")
    is_open = problem.planned and all(each is None for each in (max_evals, max_time, target, problem.budget))
    call = Call(_limits(problem, max_evals, max_time, target))
    with call, opened(method) as solver:
        if is_open and solver is SOLVERS[DEFAULT_METHOD] and isinstance(options, Mapping | None):
            options = {**PLAN_OPTIONS[problem.planned], **(options or {})}
        settings = max_evals, max_time, target, seed, x0, workers, callback, options, checkpoint
        search = run_solver if track is None else provided("track")(run_solver, track, method, options)
        call.result = search(
            problem, solver, *settings, known=known, eval_time=eval_time, observer=call.observer
        )
    if problem.findings:
        with call:
            found = problem.findings(call.result.x.copy())
            call.result = replace(call.result, findings=found, warnings=call.result.warnings + found.warnings)
    for warning in call.result.warnings:
        warnings.warn(warning, EacopWarning, stacklevel=2)
    return replace(call.result, _view=problem.view)


@contextmanager
def opened(method: AnyMethod) -> Iterator[Solver]:
    """The solver that `method` means. A method file has its process for as long as this lasts."""
    if isinstance(method, Solver) or callable(method):
        from eacop.plugins.proxy import as_solver, proxied

        name = method.name if isinstance(method, Solver) else getattr(method, "__name__", "The method")
        yield proxied(as_solver(method, name))
    elif is_method_file(method):
        from eacop.plugins.method_process import MethodProcess, method_path

        path = method_path(method)
        with closing(MethodProcess(echo=True)) as process:
            yield process.load(path).solver(process.search)
    else:
        yield get_solver(str(method))


def run_solver(
    problem: Problem, solver: Solver, *given: Any, observer: Observer | None = None, **more: Any
) -> Result:
    """`minimize` with an `opened` method, and without issuing the warnings. See `opened_run`."""
    with opened_run(problem, solver, *given, **more) as run:
        return search_with(problem, solver, run, observer)


@dataclass(frozen=True)
class RunSetup:
    """What a search needs besides its problem and its method. `warnings` are those of its journal.

    The `remark` ends the result's message.
    """

    options: Any
    limits: Limits
    starts: Floats | None
    seed: int
    dispatcher: Dispatcher
    callback: Callback | None
    warnings: Callable[[], Iterable[str]]
    known: Known | None = None
    remark: str = ""


@contextmanager
def opened_run(
    problem: Problem,
    solver: Solver,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    seed: int | None = None,
    x0: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    known: Any = None,
    eval_time: float | None = None,
    journal: Journal | None = None,
    dispatcher: Dispatcher | None = None,
    on_open: Callable[[Limits, int], Journal] | None = None,
) -> Iterator[RunSetup]:
    """Check the settings of `minimize`, and hold the processes and the checkpoint that they ask for.

    A study brings its own `journal` in place of a `checkpoint`, and a `dispatcher` in place of `workers`.
    `on_open` is told the limits and the seed once all is checked, and gives the journal if there is none.
    """
    solver.check_suits(problem.name or "this problem", problem.residuals)
    settings = solver.settings(options)
    limits = _limits(problem, max_evals, max_time, target)
    starts = problem.x0 if x0 is None else problem.points_within("x0", x0)
    seed_given = seed is not None
    seed = checks.whole_number("seed", seed, 0) if seed_given else secrets.randbits(32)
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}. Give a function of one argument.")
    if known is not None and not isinstance(known, Known):
        known = provided("known")(known, problem)

    with ExitStack() as stack:
        dispatcher = stack.enter_context(closing(dispatcher or _dispatcher(problem, workers, eval_time)))
        if checkpoint is not None:
            with limited(problem, eval_time) as tried:
                file = opened_checkpoint(checkpoint, tried, limits.max_evals, seed, seed_given)
                journal, seed = stack.enter_context(file)
        if on_open:
            offered = on_open(limits, seed)
            journal = journal or offered
        if x0 is None and problem.first_guesses:
            starts = problem.first_guesses(np.random.default_rng(seed))
        remark, kept_warnings = known.remark if known else "", journal.warnings if journal else tuple
        if journal:
            digest = known and zlib.crc32(np.column_stack([known.points, *known.values[:3]]).tobytes())
            dispatcher = JournalDispatcher(
                dispatcher, journal, f"{limits.max_evals} {limits.max_time} {digest}"
            )
            if checkpoint is not None:
                stack.callback(dispatcher.flush)
            if dispatcher.given:
                known = Known(dispatcher.given.points, dispatcher.given.attempt[0])
            if dispatcher.leg.first:
                remark += f" It went on from {dispatcher.leg.first:,} kept evaluations."
        known = known if known and len(known.points) else None
        yield RunSetup(settings, limits, starts, seed, dispatcher, callback, kept_warnings, known, remark)


def search_with(problem: Problem, solver: Solver, run: RunSetup, observer: Observer | None) -> Result:
    """A `KeyboardInterrupt` leaves it with a `result`, which is None if no point has been evaluated."""
    starts, (search_rng, noise_rng) = run.starts, run_generators(run.seed)
    if run.known:  # they may have come from this very seed
        search_rng = np.random.default_rng([run.seed, len(run.known.points)])
    evaluator = Evaluator(
        problem,
        run.limits,
        starts=starts,
        whole_run=True,
        noise=noise_rng,
        dispatcher=run.dispatcher,
        callback=run.callback,
        observer=observer,
    )
    search = partial(solver.search, evaluator, search_rng, run.options)

    def begin() -> None:
        if run.known:
            evaluator.take_in(run.known)
        if starts is not None:
            evaluator.start_from(starts)

    def result(reason: StopReason) -> Result:
        found = evaluator.result(reason, run.seed)
        return replace(found, message=found.message + run.remark, warnings=(*found.warnings, *run.warnings()))

    try:
        reason = _search(evaluator, begin, search)
        while evaluator.must_search_again(reason):
            reason = _search(evaluator, evaluator.start_again, search)
        return result(reason)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = None  # a model's own search may have left one
        with suppress(EacopError):
            evaluator.count_late(vars(interrupt).pop("overtaking", []))
            vars(interrupt)["result"] = interrupted(result(StopReason.INTERRUPTED))
        raise


def _search(evaluator: Evaluator, begin: Callable[[], None], search: Callable[[], None]) -> StopReason:
    """Search until the run ends. A `Restart` or a diverged replay starts afresh from the best point."""
    try:
        if evaluator.space.dim == 0:
            evaluator(np.empty((1, 0)))
            return StopReason.FIXED
        while True:
            try:
                begin()
                search()
                return StopReason.SOLVER
            except Diverged as diverged:
                begin = partial(evaluator.start_again, diverged)
            except Restart:
                begin = evaluator.start_again
    except Stop as stop:
        return stop.reason


def provided(keyword: str) -> Callable[..., Any]:
    """The function behind a keyword that needs the other layers, which the core does not import."""
    from importlib.metadata import distribution

    return distribution("eacop").entry_points.select(group="eacop.keywords")[keyword].load()


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `minimize` itself, and those that describe the problem."""
    names = inspect.signature(minimize).parameters.keys() - {"fun", "bounds", "description"}
    own = {key: value for key, value in keywords.items() if key in names}
    return own, {key: value for key, value in keywords.items() if key not in own}


def as_problem(fun: Function | Problem, bounds: Any, description: dict[str, Any], caller: str) -> Problem:
    known = inspect.signature(Problem).parameters
    for keyword in description.keys() - known.keys():
        every_keyword = [*known, *inspect.signature(minimize).parameters]
        hint = f" {SCIPY_ADVICE[keyword]}" if keyword in SCIPY_ADVICE else suggest(keyword, every_keyword)
        raise TypeError(f"{caller}() has no keyword {keyword!r}.{hint}")
    if not isinstance(fun, Problem):
        return Problem(fun, bounds, **description)
    if bounds is not None or description:
        given = ", ".join([*(["bounds"] if bounds is not None else []), *description])
        raise InputError(
            f"A Problem already describes itself. Pass {given} to Problem(...), not to {caller}."
        )
    return fun


def _limits(problem: Problem, max_evals: int | None, max_time: float | None, target: float | None) -> Limits:
    if max_evals is None:
        max_evals = UNLIMITED if max_time is not None else problem.budget or DEFAULT_BUDGET
    return Limits(
        checks.whole_number("max_evals", max_evals, 1),
        None if max_time is None else checks.finite_number("max_time", max_time, positive=True),
        None if target is None else checks.finite_number("target", target),
    )


def _dispatcher(problem: Problem, workers: int, eval_time: float | None) -> Dispatcher:
    workers = cores() if workers == -1 else checks.whole_number("workers", workers, 1)
    if workers == 1 and eval_time is None:
        return Dispatcher(problem.model)
    from eacop.evaluation.parallel import EvalTime, LocalDispatcher

    if eval_time is None:
        return LocalDispatcher(problem, workers, EvalTime())
    seconds = checks.finite_number("eval_time", eval_time, positive=True)
    return LocalDispatcher(problem, workers, EvalTime(seconds, singly=True))


def limited(problem: Problem, eval_time: float | None) -> AbstractContextManager[Problem]:
    """The problem for evaluations outside the search. Our own integrators have limits of their own."""
    if eval_time is None or problem.simulated:
        return nullcontext(problem)
    from eacop.evaluation.parallel import guarded

    return guarded(problem, eval_time)
