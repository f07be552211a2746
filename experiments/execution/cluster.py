"""Runs on a Dask cluster. Each Dask task supervises a worker process, just as this machine would."""

import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from eacop.errors import EacopError, missing_extra
from eacop.evaluation.parallel import EvalTime, ModelProcess, ParallelDispatcher, Request
from eacop.experiments.execution.supervisor import SNAPSHOTS, Emit, Supervisor, Task, cancelled
from eacop.problem import Problem
from eacop.processes.child import SCRIPT_ENVIRONMENT, ChildEndedError
from eacop.processes.pool import WorkerPool
from eacop.storage.database.values import RunReport, RunStatus
from eacop.storage.redaction import redact

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10
_LOOK_SECONDS = 1.0

_SILENT_SECONDS = 120
# Runs waiting on the scheduler hide the round trip, and make an adaptive cluster grow.
_RUNS_PER_THREAD = 2

# Nobody tells a Dask worker that a run is over, so it ends a process that has not been used for this long.
_IDLE_SECONDS = 20.0

_idle_models = WorkerPool[ModelProcess](_IDLE_SECONDS)


def connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A Dask scheduler", "dask") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise EacopError(
            redact(
                f"No Dask scheduler answers at {address} ({error}). Check the address, as in tcp://host:8786."
            )
        ) from None


@contextmanager
def _unwanted(key: str) -> Iterator[threading.Event]:
    """Set once this task is cancelled. Dask cannot interrupt a thread, so the scheduler is asked."""
    from distributed import get_client, get_worker

    address, client, over = get_worker().address, get_client(), threading.Event()

    def follow() -> None:
        with suppress(BaseException):  # without a scheduler, nobody waits for the result
            while not over.wait(_LOOK_SECONDS) and key in client.processing(address)[address]:
                pass
        over.set()

    threading.Thread(target=follow, daemon=True).start()
    try:
        yield over
    finally:
        over.set()


@dataclass
class _RemoteRun:
    """A run on the cluster.

    Attributes:
        journal: Its task's, with all that has been reported since.
        attempt: Tells apart the times that Dask has started the task.
    """

    task: Task
    future: "Future"
    journal: bytearray
    best: RunReport
    attempt: str = ""


class DaskExecutor:
    """The workers of one scheduler. It connects in the background, and has no capacity until then."""

    def __init__(self, emit: Emit, address: str) -> None:
        self.fault = ""
        self._emit = emit
        self._address = address
        self._topic = f"eacop-{uuid.uuid4().hex}"
        self._client: Client
        self._capacity = 0
        self._heard = time.monotonic()
        self._snapshots: dict[str, Future] = {}
        self._in_flight: dict[int, _RemoteRun] = {}
        self._changing = threading.RLock()
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def capacity(self) -> int:
        if time.monotonic() - self._heard > _SILENT_SECONDS:
            self._fail(TimeoutError(f"no answer for {_SILENT_SECONDS} s"))
        return self._capacity

    def start(self, run_id: int, task: Task) -> None:
        key = f"eacop-run-{uuid.uuid4().hex}"
        with self._changing:
            try:
                files = {name: self._shared(getattr(task, name)) for name in SNAPSHOTS}
                arguments = run_id, replace(task, snapshot=None, method_snapshot=None), files
                future = self._client.submit(_perform, *arguments, self._topic, key, key=key)
            except Exception as error:
                self._fail(error)
                self._emit(run_id, RunReport(RunStatus.CANCELLED))
                return
            self._in_flight[run_id] = _RemoteRun(
                task, future, bytearray(task.journal), RunReport(RunStatus.RUNNING)
            )
        future.add_done_callback(partial(self._ended, run_id))

    def stop(self, run_id: int) -> None:
        with self._changing:
            if remote := self._in_flight.pop(run_id, None):
                self._emit(run_id, cancelled(remote.best))
                remote.future.release()

    def close(self) -> None:
        self._closing.set()
        self._watcher.join(CONNECT_SECONDS)

    def _watch(self) -> None:
        try:
            with connect(self._address) as self._client:
                self._client.subscribe_topic(self._topic, self._progressed)
                while not self._closing.is_set():
                    threads, self._heard = self._client.nthreads(), time.monotonic()
                    self._capacity = _RUNS_PER_THREAD * max(sum(threads.values()), 1)
                    self._closing.wait(_LOOK_SECONDS)
        except Exception as error:
            self._fail(error)

    def _shared(self, snapshot: Any) -> "Future | None":
        """Sent once, and as a task, so that the scheduler can make it again when a worker is lost."""
        if snapshot is None:
            return None
        if snapshot.key not in self._snapshots:
            key = f"eacop-model-{snapshot.key}"
            self._snapshots[snapshot.key] = self._client.submit(pickle.loads, pickle.dumps(snapshot), key=key)
        return self._snapshots[snapshot.key]

    def _progressed(self, event: tuple[float, bytes]) -> None:
        run_id, key, attempt, report = pickle.loads(event[1])
        with self._changing:
            if (remote := self._in_flight.get(run_id)) is None or remote.future.key != key:
                return
            if remote.attempt not in ("", attempt) and len(remote.journal) > len(remote.task.journal):
                # Dask has lost a worker and started the task again, without the evaluations made since.
                del self._in_flight[run_id]
                remote.future.release()
                self.start(run_id, replace(remote.task, journal=bytes(remote.journal)))
                return
            remote.attempt, remote.best = attempt, replace(report, journal=b"")
            remote.journal += report.journal
            self._emit(run_id, report)

    def _ended(self, run_id: int, future: "Future") -> None:
        from distributed import KilledWorker

        try:
            report = future.result()
        except KilledWorker:
            report = RunReport(RunStatus.FAILED, error="Several Dask workers in turn died during this run.")
        except BaseException as error:
            report = error
        with self._changing:
            if run_id not in self._in_flight or self._in_flight[run_id].future is not future:
                return
            if isinstance(report, RunReport):
                del self._in_flight[run_id]
                self._emit(run_id, report)
            else:
                self._fail(report)

    def _fail(self, error: BaseException) -> None:
        cause = f"The Dask cluster at {self._address} failed ({type(error).__name__}: {error})."
        self.fault = self.fault or redact(str(error) if isinstance(error, EacopError) else cause)


def _perform(run_id: int, task: Task, files: dict[str, Any], topic: str, key: str) -> RunReport:
    """On a Dask worker."""
    from distributed import Reschedule, get_worker, secede

    worker, attempt = get_worker(), uuid.uuid4().hex
    if task.workers > 1:
        secede()  # it only waits for other tasks, which need its thread

    def send(report: RunReport) -> None:
        worker.log_event(topic, pickle.dumps((run_id, key, attempt, report)))

    with _unwanted(key) as over:
        report = Supervisor(
            replace(task, scheduler=worker.scheduler.address, **files), send, over.is_set
        ).run()
    if report.status == RunStatus.CANCELLED:
        raise Reschedule
    return report


class DaskDispatcher(ParallelDispatcher):
    """One run's evaluations as Dask tasks. On each Dask thread, the model still has a process of its own.

    Args:
        recipe: Makes the model there, as for `ModelProcess`.
    """

    def __init__(self, problem: Problem, task: Task, limit: EvalTime, recipe: bytes) -> None:
        super().__init__(problem, task.workers, limit)
        self._recipe, self._max_memory = recipe, task.max_memory
        self._client, self._name = connect(task.scheduler), uuid.uuid4().hex

    def close(self) -> None:
        super().close()
        self._client.close()

    def _exchange(self, request: Request, seconds: float) -> bytes:
        """The recipe, which can be large, is sent only if the task has found no process waiting."""
        return self._submit(request, seconds, b"") or self._submit(request, seconds, self._recipe)

    def _submit(self, request: Request, seconds: float, recipe: bytes) -> bytes:
        from distributed import KilledWorker

        key = f"eacop-points-{uuid.uuid4().hex}"
        arguments = key, self._name, pickle.dumps(request), seconds, recipe, self._max_memory
        try:
            # Ahead of whole runs, which would keep a thread for long.
            return self._client.submit(_evaluate, *arguments, key=key, priority=1).result()
        except KilledWorker:
            raise ChildEndedError("was lost with several Dask workers in turn") from None


def _evaluate(
    key: str, run: str, request: bytes, seconds: float, recipe: bytes, max_memory: float | None
) -> bytes:
    """On a Dask worker: a process's reply, or nothing if there is neither a process nor a recipe."""
    from distributed import Reschedule

    def start() -> ModelProcess:
        if not recipe:
            raise _NoRecipeError
        return ModelProcess(recipe, SCRIPT_ENVIRONMENT, max_memory)

    def leave_if_unwanted() -> None:
        if over.is_set():
            raise Reschedule

    try:
        with _idle_models.borrowed(start, run) as process, _unwanted(key) as over:
            return process.reply(pickle.loads(request), seconds, leave_if_unwanted)
    except _NoRecipeError:
        return b""


class _NoRecipeError(Exception):
    pass
