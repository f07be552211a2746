"""Seeing one run through in a worker process, whatever its model does. The same here and on a cluster."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from eacop.errors import EacopError
from eacop.experiments.execution.task import LOADING, THINKING, Lost, Task
from eacop.experiments.execution.watchdog import Watchdog
from eacop.processes.child import Child, ChildEndedError
from eacop.result import StopReason, failures_message
from eacop.scripts import SCRIPT_ENVIRONMENT
from eacop.storage.database.values import RunReport, RunStatus

ATTEMPTS = 3

_LOOK_SECONDS = 0.2
_OUTPUT_STORED = 4000


class _Worker(Child):
    def __init__(self) -> None:
        super().__init__("eacop.experiments.execution.worker", SCRIPT_ENVIRONMENT)
        self._loaded = ""

    def assign(self, task: Task) -> None:
        """A model's files, which can be large, are left out if the worker has just loaded them."""
        if snapshot := task.snapshot:
            if snapshot.key == self._loaded and task.workers == 1:
                task = replace(task, snapshot=replace(snapshot, archive=b""))
            self._loaded = snapshot.key
        self.output, self.max_memory = "", task.max_memory
        self.send(task)


_idle: list[_Worker] = []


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

    def run(self) -> RunReport:
        """Perform the run, again in a fresh process if its worker is lost, and say how it ended.

        A loss is not counted against the run if it had kept new evaluations by then, as it is getting on.

        Raises:
            EacopError: Workers cannot start at all, which is no fault of the run's.
        """
        self._on_progress(self._best)
        losses = 0
        while losses < ATTEMPTS:
            worker, kept = _borrow(), len(self._journal)
            try:
                return self._watch(worker)
            except ChildEndedError as ending:
                # A method file has a process of its own, whose memory counts with the worker's.
                either = self._task.method_snapshot and "memory" in str(ending)
                cause = f"The model{' or the method' if either else ''} {ending}."
                losses = losses + 1 if len(self._journal) == kept else 0
        if not worker.started:
            raise EacopError(f"Worker processes do not start; check the installation. {worker.last_line}")
        error, output = f"{cause} Tried {ATTEMPTS} times.", worker.output[-_OUTPUT_STORED:]
        return replace(self._best, status=RunStatus.FAILED, error=error, traceback=output)

    def _watch(self, worker: _Worker) -> RunReport:
        reusable = False
        try:
            worker.assign(replace(self._task, journal=bytes(self._journal)))
            watchdog = Watchdog(self._task)
            while True:
                report = worker.receive(_LOOK_SECONDS)
                if isinstance(report, Lost):
                    raise ChildEndedError(report.ending)
                if report == LOADING:
                    watchdog.start_loading()
                    continue
                if report == THINKING:
                    watchdog.excuse_model()
                    report = None
                if report is not None and report.status != RunStatus.RUNNING:
                    # There is no telling what state a failure, or a user's code, has left behind.
                    reusable = report.status == RunStatus.FINISHED and not self._task.runs_user_code
                    return report
                watchdog.advance(heard=report is not None)
                if report is not None:
                    self._keep(report)
                    watchdog.seconds = max(watchdog.seconds, report.seconds or 0.0)  # a replay skips time
                if self._stopped():
                    return cancelled(self._best)
                if hang := watchdog.hang_while_loading():
                    return replace(self._best, status=RunStatus.FAILED, error=hang)
                if watchdog.out_of_time():
                    return self._timed_out(watchdog.seconds)
                if hang := watchdog.hang():
                    raise ChildEndedError(hang)
        finally:
            if reusable:
                _idle.append(worker)
            else:
                worker.close()

    def _keep(self, report: RunReport) -> None:
        """A second attempt retraces the first, so the one that got further has the better point."""
        self._journal += report.journal
        further = (report.evaluations or 0) >= (self._best.evaluations or 0)
        if further:
            self._best = replace(report, journal=b"")
        if further or report.journal:
            self._on_progress(replace(self._best, journal=report.journal))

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


def dismiss_idle_workers() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().close()


def _borrow() -> _Worker:
    with suppress(IndexError):
        while not (worker := _idle.pop()).alive:
            worker.close()
        return worker
    return _Worker()
