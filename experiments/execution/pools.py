"""Where runs are performed."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol

from eacop.experiments.execution.supervisor import Supervisor, dismiss_idle_workers
from eacop.experiments.execution.task import Task
from eacop.storage.database.values import RunReport, RunStatus
from eacop.system import cores

Emit = Callable[[int, RunReport], None]


class Pool(Protocol):
    """Emits each run's progress and then exactly one other report, from any thread.

    Attributes:
        fault: Why the pool has become unusable, or "".
    """

    fault: str

    def capacity(self) -> int:
        """How many runs it can take at once."""

    def start(self, run_id: int, task: Task) -> None: ...

    def stop(self, run_id: int) -> None: ...

    def close(self) -> None: ...


def most_local_workers() -> int:
    return max(4 * cores(), 16)


class LocalPool:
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
        dismiss_idle_workers()

    def _run(self, run_id: int, task: Task) -> None:
        try:
            report = Supervisor(task, partial(self._emit, run_id), self._stops[run_id].is_set).run()
        except Exception as error:
            # No fault of the run's: the machine is out of processes or descriptors, say.
            self.fault = f"This machine cannot run workers: {error}"
            report = RunReport(RunStatus.CANCELLED)
        del self._stops[run_id]
        self._emit(run_id, report)
