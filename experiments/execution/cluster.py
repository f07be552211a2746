"""Runs on a Dask cluster. Each Dask task supervises a worker process, just as this machine would."""

import pickle
import threading
import time
import uuid
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from eacop.errors import EacopError
from eacop.experiments.execution.dask_link import CONNECT_SECONDS, LOOK_SECONDS, connect, unwanted
from eacop.experiments.execution.pools import Emit
from eacop.experiments.execution.supervisor import Supervisor, cancelled
from eacop.experiments.execution.task import SNAPSHOTS, Task
from eacop.storage.database.values import RunReport, RunStatus
from eacop.storage.redaction import redact

if TYPE_CHECKING:
    from distributed import Client, Future

_SILENT_SECONDS = 120
# Runs waiting on the scheduler hide the round trip, and make an adaptive cluster grow.
_RUNS_PER_THREAD = 2


@dataclass
class _Flight:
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


class DaskPool:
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
        self._in_flight: dict[int, _Flight] = {}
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
            self._in_flight[run_id] = _Flight(
                task, future, bytearray(task.journal), RunReport(RunStatus.RUNNING)
            )
        future.add_done_callback(partial(self._ended, run_id))

    def stop(self, run_id: int) -> None:
        with self._changing:
            if flight := self._in_flight.pop(run_id, None):
                self._emit(run_id, cancelled(flight.best))
                flight.future.release()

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
                    self._closing.wait(LOOK_SECONDS)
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
            if (flight := self._in_flight.get(run_id)) is None or flight.future.key != key:
                return
            if flight.attempt not in ("", attempt) and len(flight.journal) > len(flight.task.journal):
                # Dask has lost a worker and started the task again, without the evaluations made since.
                del self._in_flight[run_id]
                flight.future.release()
                self.start(run_id, replace(flight.task, journal=bytes(flight.journal)))
                return
            flight.attempt, flight.best = attempt, replace(report, journal=b"")
            flight.journal += report.journal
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

    with unwanted(key) as over:
        report = Supervisor(
            replace(task, scheduler=worker.scheduler.address, **files), send, over.is_set
        ).run()
    if report.status == RunStatus.CANCELLED:
        raise Reschedule
    return report
