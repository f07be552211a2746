"""Seeing runs through in worker processes, whatever their models do. The same here and on a cluster."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

from eacop.errors import EacopError, NoAnswerError
from eacop.problems.models import Snapshot
from eacop.problems.models.kinds import is_python
from eacop.processes.child import (
    PAUSE_FACTOR,
    SCRIPT_ENVIRONMENT,
    Child,
    ChildEndedError,
    ChildTimeoutError,
    Deadline,
)
from eacop.processes.pool import WorkerPool
from eacop.result import StopReason, failures_message
from eacop.storage.database.values import RunReport, RunStatus
from eacop.system import cores

ATTEMPTS = 3
# How long an evaluation that is under way may overrun the time limit.
GRACE_SECONDS = 2.0
# Without a stall_time, a model may be silent for this long, or longer if it has been slow before.
STALL_SECONDS = 600.0
# However short a study's limits, loading may take this many times as long as it did in the check.
LOAD_FACTOR = 10

# What a worker says just before it runs a user's model file.
LOADING = "loading"
# What it says while it waits for a method file or for the model's processes, which have their own limits.
THINKING = "thinking"
# The fields of a task that hold files.
SNAPSHOTS = ("snapshot", "method_snapshot")

_LEAST_LOAD_LIMIT = 5.0
_UNMEASURED_LOAD_SECONDS = 6.0
_LOOK_SECONDS = 0.2
_OUTPUT_STORED = 4000

Emit = Callable[[int, RunReport], None]


class Lost(NamedTuple):
    """What a worker says if one of the processes that evaluate for it has ended."""

    ending: str


@dataclass(frozen=True)
class Task:
    """The arguments of `minimize`, and the limits on the process that calls it.

    Attributes:
        problem: A built-in problem's id, unless there is a `snapshot` of a user's model.
        solver: A built-in method's name, unless there is a `method_snapshot` of a user's file.
        load_seconds: How long the model took to load when it was checked, if that is known.
        journal: The evaluations that earlier attempts have kept.
        workers: The processes that share each batch of points.
        scheduler: The address of the Dask cluster that has those; empty for this machine.
        fitting: Whether to search as `fit` does, which also estimates the noise.
        eval_time: If set, the model runs in processes of its own, with this limit on each evaluation.
    """

    problem: str
    snapshot: Snapshot | None
    noise: bool
    solver: str
    options: dict[str, Any]
    seed: int
    max_evals: int | None
    max_time: float | None
    target: float | None
    stall_time: float | None
    max_memory: float | None
    load_seconds: float | None = None
    method_snapshot: Snapshot | None = None
    journal: bytes = field(default=b"", repr=False)
    workers: int = 1
    scheduler: str = field(default="", repr=False)
    fitting: bool = False
    eval_time: float | None = None

    @property
    def runs_user_code(self) -> bool:
        return self.snapshot is not None and is_python(self.snapshot.entry)

    @property
    def load_limit(self) -> float:
        asked = self.stall_time or min(self.max_time or STALL_SECONDS, STALL_SECONDS)
        usual = _UNMEASURED_LOAD_SECONDS if self.load_seconds is None else self.load_seconds
        return max(asked, LOAD_FACTOR * usual, _LEAST_LOAD_LIMIT)


class _Worker(Child):
    def __init__(self) -> None:
        super().__init__("eacop.experiments.execution.worker", SCRIPT_ENVIRONMENT)
        self._loaded = ""

    def assign(self, task: Task) -> None:
        """A model's files, which can be large, are left out if the worker has just loaded them."""
        if snapshot := task.snapshot:
            if snapshot.key == self._loaded and not task.eval_time:
                task = replace(task, snapshot=replace(snapshot, archive=b""))
            self._loaded = snapshot.key
        self.output, self.max_memory = "", task.max_memory
        self.send(task)


idle_workers = WorkerPool[_Worker]()


class Supervisor:
    """Any number of threads may each run one; every run has a worker to itself.

    Args:
        on_progress: Told the best point so far, now and then.
        stopped: Asked a few times a second whether to cancel the run.
    """

    def __init__(
        self, task: Task, on_progress: Callable[[RunReport], None], stopped: Callable[[], bool]
    ) -> None:
        self._task = task
        self._on_progress = on_progress
        self._stopped = stopped
        self._best = RunReport(RunStatus.RUNNING)
        self._journal = bytearray(task.journal)
        self._patience, self._was_lost = task.stall_time or STALL_SECONDS, False
        self._isolated = task.workers > 1 or NoAnswerError.__name__.encode() in task.journal

    def run(self) -> RunReport:
        """Perform the run, again in a fresh process if its worker is lost, and say how it ended.

        A loss is not counted against the run if it had kept new evaluations by then, as it is getting on.
        After a hang or a second loss, a user's model is isolated, so that only the points at fault fail.

        Raises:
            EacopError: Workers cannot start at all, which is no fault of the run's.
        """
        self._on_progress(self._best)
        losses = 0
        while losses < ATTEMPTS:
            kept = len(self._journal)
            try:
                with idle_workers.borrowed(_Worker) as worker:
                    report = self._watch(worker)
                    # There is no telling what state a failure, or a user's code, has left behind.
                    if report.status != RunStatus.FINISHED or self._task.runs_user_code:
                        worker.close()
                    return report
            except ChildEndedError as ending:
                # A method file has a process of its own, whose memory counts with the worker's.
                either = self._task.method_snapshot and "memory" in str(ending)
                cause = f"The model{' or the method' if either else ''} {ending}."
                if self._task.snapshot and (self._was_lost or isinstance(ending, ChildTimeoutError)):
                    self._isolated = True
                self._was_lost = True
                losses = losses + 1 if len(self._journal) == kept else 0
        if worker.pid is None:
            raise EacopError(f"Worker processes do not start; check the installation. {worker.last_line}")
        error, output = f"{cause} Tried {ATTEMPTS} times.", worker.output[-_OUTPUT_STORED:]
        return replace(self._best, status=RunStatus.FAILED, error=error, traceback=output)

    def _watch(self, worker: _Worker) -> RunReport:
        """One attempt. Raises `ChildEndedError` if another one may help."""
        task = replace(self._task, eval_time=self._patience if self._isolated else None)
        worker.assign(replace(task, journal=bytes(self._journal)))
        silence, loading = Deadline(STALL_SECONDS), False
        time_limit: Deadline | None = None  # it begins with the search
        while True:
            try:
                message = worker.receive(_LOOK_SECONDS, silence)
            except ChildTimeoutError:
                if loading:
                    return self._hung_while_loading()
                self._patience = task.stall_time or silence.seconds
                raise ChildTimeoutError(
                    f"hung: it gave no answer for {silence.seconds:g} s. If it is just slow, raise stall_time"
                ) from None
            if isinstance(message, Lost):
                raise ChildEndedError(message.ending)
            if message == LOADING:
                silence, loading = Deadline(task.load_limit), True
            elif message == THINKING:
                silence.elapsed = 0.0
            elif message is not None:
                if message.status != RunStatus.RUNNING:
                    return message
                if time_limit is None:
                    time_limit, loading = Deadline((task.max_time or math.inf) + GRACE_SECONDS), False
                    patience = task.stall_time or max(STALL_SECONDS, PAUSE_FACTOR * silence.elapsed)
                    silence = Deadline(patience + GRACE_SECONDS * self._isolated, growing=not task.stall_time)
                    if self._isolated and self._was_lost and not task.method_snapshot:
                        worker.max_memory = None  # each of the model's processes has that limit
                silence.renew()
                time_limit.elapsed = max(time_limit.elapsed, message.seconds or 0.0)  # a replay skips time
                self._keep(message)
            if self._stopped():
                return cancelled(self._best)
            if time_limit and time_limit.passed():
                worker.close()
                return self._timed_out(time_limit.elapsed)

    def _keep(self, report: RunReport) -> None:
        """A second attempt retraces the first, so the one that got further has the better point."""
        self._journal += report.journal
        further = (report.evaluations or 0) >= (self._best.evaluations or 0)
        if further:
            self._best = replace(report, journal=b"")
        if further or report.journal:
            self._on_progress(replace(self._best, journal=report.journal))

    def _hung_while_loading(self) -> RunReport:
        error = (
            "The model hung while loading: its file had not run to its end after "
            f"{self._task.load_limit:.0f} s. If it is just slow, raise stall_time."
        )
        return replace(self._best, status=RunStatus.FAILED, error=error)

    def _timed_out(self, seconds: float) -> RunReport:
        stopped = replace(self._best, seconds=seconds)
        if stopped.x is None:
            error = f"The model gave no usable answer within the time limit of {self._task.max_time:g} s."
            return replace(stopped, status=RunStatus.FAILED, error=error)
        message = (
            f"Reached the time limit after {stopped.evaluations:,} evaluations, "
            f"and stopped an evaluation that had not returned. {stopped.message}"
        ).rstrip()
        return replace(stopped, status=RunStatus.FINISHED, reason=StopReason.TIME.value, message=message)


def cancelled(best: RunReport) -> RunReport:
    return replace(
        best, status=RunStatus.CANCELLED, message=f"Cancelled. {failures_message(best.failures)}".rstrip()
    )


class Executor(Protocol):
    """Performs runs. It emits each one's progress and then exactly one other report, from any thread.

    Attributes:
        fault: Why it has become unusable, or "".
    """

    fault: str

    def capacity(self) -> int:
        """How many runs it can take at once."""

    def start(self, run_id: int, task: Task) -> None: ...

    def stop(self, run_id: int) -> None: ...

    def close(self) -> None: ...


def most_local_workers() -> int:
    return max(4 * cores(), 16)


class LocalExecutor:
    """Worker processes on this machine."""

    def __init__(self, emit: Emit) -> None:
        self.fault = ""
        self._emit = emit
        self._threads = ThreadPoolExecutor(most_local_workers() + 1)
        self._stops: dict[int, threading.Event] = {}

    def capacity(self) -> int:
        return cores()

    def start(self, run_id: int, task: Task) -> None:
        self._stops[run_id] = threading.Event()
        self._threads.submit(self._run, run_id, task)

    def stop(self, run_id: int) -> None:
        if stop := self._stops.get(run_id):
            stop.set()

    def close(self) -> None:
        for run_id in list(self._stops):
            self.stop(run_id)
        self._threads.shutdown()
        idle_workers.trim()

    def _run(self, run_id: int, task: Task) -> None:
        try:
            report = Supervisor(task, partial(self._emit, run_id), self._stops[run_id].is_set).run()
        except Exception as error:
            # No fault of the run's: the machine is out of processes or descriptors, say.
            self.fault = f"This machine cannot run workers: {error}"
            report = RunReport(RunStatus.CANCELLED)
        del self._stops[run_id]
        self._emit(run_id, report)
