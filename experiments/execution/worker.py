"""The process that optimises. It takes a task, sends reports, and touches no database."""

import math
import pickle
import platform
import secrets
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

import eacop
from eacop import EacopError, EacopWarning, Problem, Result, Trace, minimize
from eacop.evaluation.dispatch import SHORT_RUN, SLOW_SECONDS
from eacop.evaluation.history import OPENING, packed_table
from eacop.evaluation.journal import Journal
from eacop.evaluation.parallel import (
    EvalTime,
    LocalDispatcher,
    ModelProcess,
    ParallelDispatcher,
    WorkerEndedError,
)
from eacop.evaluation.space import first_point
from eacop.evaluation_table import EvaluationTable
from eacop.experiments.execution.cluster import DaskDispatcher
from eacop.experiments.execution.supervisor import LOADING, THINKING, Lost, Task
from eacop.fitting import search_fit
from eacop.fitting.noise import Stored, with_raw_residuals
from eacop.labels import Categories
from eacop.model import Model
from eacop.optimize import run_solver
from eacop.plugins.isolation import TimeLimit
from eacop.plugins.method_process import MethodProcess
from eacop.plugins.scripts import seconds_to_load, seed_global_generators
from eacop.problems import get
from eacop.processes.child import SCRIPT_ENVIRONMENT, Send
from eacop.processes.pool import WorkerPool
from eacop.result import Point, StopReason, failures_message
from eacop.solvers import get_solver
from eacop.solvers.base import Solver
from eacop.storage.database.values import RunReport, RunStatus

REPORT_SECONDS = 0.5
# Without a stall_time, a method file may go this long between evaluations, or longer if it has paused before.
PATIENCE_SECONDS = 60.0

_THINKING_SECONDS = 0.15
_METHODS_KEPT = 4
_LIBRARIES = ("numpy", "scipy", "cma", "minionpy", "numba", "roadrunner")
_LONGEST_ERROR = 1000
_LONGEST_TRACEBACK = 20_000
_SLOW_IN_A_LONG_RUN = 5e-3

idle_methods = WorkerPool[MethodProcess]()


class Reporter:
    """Passes a run's progress on, at its start and then twice a second.

    A timer sends what `observe` held back, in case the model never returns.
    """

    def __init__(self, send: Send) -> None:
        self.parameters: tuple[str, ...] = ()
        self.categories: Categories = {}
        self.revision: int | None = None
        self.libraries: dict[str, str] = {}
        self.dispatcher: ParallelDispatcher | None = None
        self._send = send
        self._sending = threading.Lock()
        self._ended = threading.Event()
        self._latest: tuple[Point, int, float, int] | None = None
        self._sent: tuple[Point, int, float, int] | None = None
        self._trace = Trace.empty()
        self._due = 0.0
        self._journal, self._heading = bytearray(), b""
        self._noise: list[dict[str, Any]] | None = None
        threading.Thread(target=self._keep_time, daemon=True).start()

    def observe(
        self, best: Point, evaluations: int, seconds: float, trace: Callable[[], Trace], failures: int
    ) -> None:
        self._latest = best, evaluations, seconds, failures
        if (now := time.monotonic()) >= self._due:
            self._due = now + REPORT_SECONDS
            self._trace = trace()
            self._flush()

    def note_noise(self, noise: Stored) -> None:
        self._noise = [dict(each) for each in noise]

    def journal(self, problem: Problem, kept: bytes, max_evals: int | None) -> Journal:
        """Its first records bring the problem's description, so that they can be read without the model."""
        self._heading = packed_table(EvaluationTable.of(problem))
        eager = (max_evals or math.inf) <= OPENING and not problem.residuals
        return Journal(kept, self.keep, eager=eager, replays_legs=not (problem.residuals or problem.profiles))

    def keep(self, records: bytes) -> None:
        with self._sending:
            self._journal += self._heading + records
            self._heading = b""

    def best_so_far(self) -> RunReport:
        latest, trace = self._latest, self._trace
        if latest is None:
            return RunReport(RunStatus.RUNNING)
        best, evaluations, seconds, failures = latest
        # The timer may not ask the busy evaluator for its curve, so it extends the last one.
        if len(trace) and trace.evaluations[-1] < evaluations and _improves(best, trace):
            entry = evaluations, best.fun, best.violation, seconds
            trace = Trace(*map(np.append, vars(trace).values(), entry))
        found = best.fun, best.violation, best.x, trace
        message = failures_message(failures)
        return RunReport(RunStatus.RUNNING, evaluations, seconds, *found, message=message, failures=failures)

    def end(self, report: RunReport) -> None:
        with self._sending:
            self._ended.set()
            self._send(self._stamped(report))

    def fail(self, error: BaseException) -> None:
        cause, where = _cause(error)[:_LONGEST_ERROR], traceback.format_exc()[-_LONGEST_TRACEBACK:]
        self.end(replace(self.best_so_far(), status=RunStatus.FAILED, error=cause, traceback=where))

    def _stamped(self, report: RunReport) -> RunReport:
        used, journal = versions() | self.libraries, bytes(self._journal)
        self._journal.clear()
        report = replace(report, versions=used, revision=self.revision, parameters=self.parameters)
        return replace(report, journal=journal, noise=self._noise, categories=self.categories)

    def _flush(self) -> None:
        with self._sending:
            if (self._latest is not self._sent or self._journal) and not self._ended.is_set():
                self._sent = self._latest
                self._send(self._stamped(self.best_so_far()))
            elif self.dispatcher and self.dispatcher.waiting and not self._ended.is_set():
                self._send(THINKING)

    def _keep_time(self) -> None:
        while not self._ended.wait(REPORT_SECONDS):
            self._flush()


def answer(task: Task, send: Send) -> None:
    """Send an empty report when the search begins, then its progress, then how it ended."""
    reporter = Reporter(send)
    try:
        # Warnings travel with the report.
        with warnings.catch_warnings(action="ignore", category=EacopWarning), ExitStack() as stack:
            process = None
            if task.method_snapshot:  # a process that has run one file runs no other
                process = stack.enter_context(
                    idle_methods.borrowed(MethodProcess, task.method_snapshot.digest)
                )
            # The memory of idle processes counts against this run.
            idle_methods.trim(0 if task.max_memory else _METHODS_KEPT - 1)
            if process:
                solver, options, reporter.libraries = _load_method_file(process, task, send)
            else:
                timed = task.max_time or not task.fitting  # a fit's time is not compared with another's
                solver, options = (_load_solver if timed else get_solver)(task.solver), task.options
                reporter.revision = solver.revision
            problem = _prepared(task, send)
            reporter.parameters, reporter.categories = problem.names, problem.categories
            send(reporter.best_so_far())
            reporter.dispatcher = _dispatcher(task, problem)
            search = partial(search_fit, on_noise=reporter.note_noise) if task.fitting else run_solver
            # Built-in functions are too quick to keep, and merely watching them takes 3% of a run.
            may_be_slow = task.snapshot or problem.simulated or task.journal
            result = search(
                problem,
                solver,
                options=options,
                seed=task.seed,
                max_evals=task.max_evals,
                max_time=task.max_time,
                target=task.target,
                observer=reporter.observe,
                journal=reporter.journal(problem, task.journal, task.max_evals) if may_be_slow else None,
                dispatcher=reporter.dispatcher,
            )
        if result.reason is StopReason.NO_ANSWER:  # as a failed run, it can be resumed
            raise EacopError(result.message)
        report = finished(result, bool(may_be_slow) and was_costly(result, task.workers))
        reporter.end(replace(report, limits=(task.max_evals, task.max_time)))
    except WorkerEndedError as error:
        reporter.end(reporter.best_so_far())
        send(Lost(error.ending))
    except BaseException as error:
        reporter.fail(error)


def answer_within(send: Send, task: Task, seconds: float) -> None:
    """As a task of `isolation`."""
    send(TimeLimit(seconds))
    answer(task, send)


def versions() -> dict[str, str]:
    """Of Python, eacop, and the numerical libraries that this process has used."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    known = {name: str(version) for name, version in loaded.items() if version}
    return {"eacop": eacop.__version__, "python": platform.python_version(), **known}


def _prepared(task: Task, send: Send) -> Problem:
    if task.runs_user_code:
        send(LOADING)
    problem = _loaded(task)
    seed_global_generators(task.seed)
    return problem


def _loaded(task: Task) -> Problem:
    seed_global_generators()
    problem = _built_in(task.problem, task.noise) if task.snapshot is None else task.snapshot.load()
    if not task.runs_user_code:
        _compile(problem)
    return problem


def _dispatcher(task: Task, problem: Problem) -> ParallelDispatcher | None:
    """Each of its processes loads the model itself, so the model need not survive pickling."""
    if task.eval_time is None:
        return None
    problem, alone = _searched(task, problem), task.workers == 1
    limit = EvalTime(task.eval_time, "stall_time", growing=not task.stall_time, singly=alone)
    recipe = pickle.dumps(partial(_worker_model, replace(task, journal=b"", method_snapshot=None)))
    if task.scheduler and not alone:
        return DaskDispatcher(problem, task, limit, recipe)
    start = partial(ModelProcess, recipe, SCRIPT_ENVIRONMENT, task.max_memory)
    return LocalDispatcher(problem, task.workers, limit, start)


def _searched(task: Task, problem: Problem) -> Problem:
    return with_raw_residuals(problem) if task.fitting else problem


def _worker_model(task: Task) -> Model:
    model = _searched(task, _loaded(task)).model
    seed_global_generators(secrets.randbits(32))  # with the run's seed, all would draw the same numbers
    return model


@cache
def _built_in(problem: str, noise: bool) -> Problem:
    return get(problem, noise=noise)


@cache
def _load_solver(method: str) -> Solver:
    """A solver imports its library on first use, which must not count as a run's time."""
    solver = get_solver(method)
    fits = solver.needs_residuals
    bowl = Problem(lambda x: x if fits else x @ x, [(-1, 2)] * 2, residuals=fits)
    minimize(bowl, method=method, max_evals=200, seed=0)
    return solver


def _load_method_file(
    process: MethodProcess, task: Task, send: Send
) -> tuple[Solver, dict[str, Any], dict[str, str]]:
    """The solver, its options that are not defaults, and the versions of its libraries."""
    assert task.method_snapshot is not None
    due = 0.0

    def say_thinking() -> None:
        nonlocal due
        if time.monotonic() >= due:
            send(THINKING)
            due = time.monotonic() + _THINKING_SECONDS

    process.patience, process.growing = task.stall_time or PATIENCE_SECONDS, task.stall_time is None
    process.on_wait = say_thinking
    load_limit = seconds_to_load(task.stall_time, task.max_time)
    described = process.load(task.method_snapshot.working_copy(), load_limit)
    defaults = {setting.name: setting.default for setting in described.settings}
    options = {name: value for name, value in task.options.items() if value != defaults.get(name)}
    return described.solver(process.search), options, described.libraries


@lru_cache(maxsize=256)
def _compile(problem: Problem) -> None:
    """Likewise, our own models compile at their first point. A user's Python is never called for this."""
    with suppress(Exception):
        problem.evaluate(first_point(problem))


def _improves(best: Point, trace: Trace) -> bool:
    return (best.fun, best.violation) != (trace.objective[-1], trace.violation[-1])


def was_costly(result: Result, workers: int) -> bool:
    """Whether a model's evaluations stay in the database: the more they are, the slower they must be."""
    least = SLOW_SECONDS if result.nfev <= SHORT_RUN else _SLOW_IN_A_LONG_RUN
    return result.nfev <= OPENING or result.seconds * workers >= least * result.nfev


def finished(result: Result, with_evaluations: bool = True) -> RunReport:
    unanswered = [f"Some evaluations hung or crashed. {result._unanswered}"] if result._unanswered else []
    return RunReport(
        *(RunStatus.FINISHED, result.nfev, result.seconds, result.fun, result.violation, result.x),
        *(result.trace, result.local_solutions, result.reason.value, result.message),
        traceback=result.first_failure[-_LONGEST_TRACEBACK:],
        warnings=(*result.warnings, *unanswered),
        failures=result.failures,
        saw_residuals=result.saw_residuals,
        history=packed_table(result._table if with_evaluations else None),
    )


def _cause(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"The model called exit({error.code!r}). Raise an exception or return NaN instead."
    return str(error) if isinstance(error, EacopError) else f"{type(error).__name__}: {error}"
