"""The detached process that shares the workers among the studies, and stores their results."""

import logging
import signal
import sys
import time
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from eacop.errors import EacopError
from eacop.experiments.execution import startup
from eacop.experiments.execution.cluster import DaskExecutor
from eacop.experiments.execution.logger import Logger
from eacop.experiments.execution.supervisor import SNAPSHOTS, Executor, LocalExecutor, Task
from eacop.experiments.study.fits import FIT
from eacop.problems.models import Snapshot
from eacop.solvers import batch_width
from eacop.storage.database import studies
from eacop.storage.database.connection import UnavailableError
from eacop.storage.database.locks import Lock
from eacop.storage.database.queue import journal, record, take_over, waiting
from eacop.storage.database.values import RunReport, RunStatus, StudyInfo
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace
from eacop.system import collect_garbage_rarely

# A study that has waited this long behind others' long runs gets a worker on top of the usual number.
PATIENCE_SECONDS = 5.0
_READ_AHEAD = 64

# Reports are stored together, this often. A crash costs at most that much finished work, which is redone.
TICK_SECONDS = 0.5
# Ticks are short while a study is new, and while there is only the logger to wait for.
_SHORT_TICK_SECONDS, _NEW_SECONDS = 0.1, 2.0

_LOCK_SECONDS = 5
# While the database is locked or out of reach, finished runs wait in memory.
_OUTAGE_SECONDS = 0.5
_MOST_OUTAGES = 1200


class StudyQueue:
    """An active study, with the few of its runs that are next.

    Attributes:
        running: Its runs that an executor has taken, each with its number of workers.
        served: When it last started a run, or else when it `arrived`.
    """

    def __init__(self, workspace: Workspace, study: StudyInfo) -> None:
        self.study = study
        self.running: dict[int, int] = {}
        self.arrived = self.served = time.monotonic()
        self._workspace = workspace
        self._ahead: deque[dict[str, Any]] = deque()
        self._snapshots: dict[str, Snapshot] = {}

    @property
    def occupied(self) -> int:
        return sum(self.running.values())

    def has_next(self, unsaved: Collection[int], capacity: int) -> bool:
        """Whether a run can start, other than those whose `unsaved` reports the database has yet to hear."""
        if not self._ahead:
            with self._workspace.reading() as db:
                self._ahead.extend(waiting(db, self.study.id, {*self.running, *unsaved}, _READ_AHEAD))
                digests = {run[key] for run in self._ahead for key in SNAPSHOTS}
                for digest in digests - {"", *self._snapshots}:
                    self._snapshots[digest] = Snapshot(**studies.snapshot(db, digest))
        if not self._ahead:
            return False
        free = (self.study.workers or capacity) - self.occupied
        return not self.running or self._next_workers(capacity) <= free

    def take(self, capacity: int) -> tuple[int, Task]:
        kept, workers = b"", self._next_workers(capacity)
        if self._ahead[0]["journal"]:
            with self._workspace.reading() as db:
                kept = journal(db, self._ahead[0]["id"])
        run, spec = self._ahead.popleft(), self.study.spec or {}
        run.update(journal=kept, workers=workers)
        self.running[run_id := run.pop("id")] = workers
        self.served = time.monotonic()
        run |= {key: self._snapshots.get(run[key]) for key in SNAPSHOTS}
        earlier = run.pop("earlier")
        run["snapshot"] = run["snapshot"] and replace(run["snapshot"], earlier=earlier)
        run["fitting"] = self.study.preset == FIT and not earlier
        run["target"] = run["target"] if spec["stop_when_solved"] else None
        run |= {rule: spec.get(rule) for rule in ("noise", "stall_time", "max_memory")}
        return run_id, Task(**run)

    def _next_workers(self, capacity: int) -> int:
        """The next run's workers: by default as many as its batch width, if there are so many."""
        run, study = self._ahead[0], self.study
        width = batch_width(run["solver"], run["options"])
        # A cluster may grow once it is given work.
        return study.workers_per_run or min(width, study.workers or (width if study.scheduler else capacity))


def in_turn(queues: Sequence[StudyQueue], capacity: int, busy: int) -> list[StudyQueue]:
    """The queues that may start a run while `busy` workers are taken, the most deserving first."""
    if capacity == 0:
        return []
    places = max([capacity, *(queue.study.workers or 0 for queue in queues)])
    if busy < places:
        allowed = [queue for queue in queues if queue.occupied < (queue.study.workers or capacity)]
    else:
        overdue = time.monotonic() - PATIENCE_SECONDS
        allowed = [
            queue for queue in queues if busy == places and not queue.running and queue.served < overdue
        ]
    return sorted(allowed, key=lambda queue: (queue.occupied, queue.served))


class Coordinator:
    """Works until no study is active and MLflow has taken, or refused, the backlog."""

    def __init__(self, workspace: Workspace, lock: Lock) -> None:
        self._workspace = workspace
        self._lock = lock
        self._logger = Logger(workspace)
        self._executors: dict[str, Executor] = {}
        self._queues: dict[int, StudyQueue] = {}
        self._in_flight: dict[int, tuple[StudyQueue, Executor]] = {}
        self._inbox: SimpleQueue[tuple[int, RunReport]] = SimpleQueue()
        self._unsaved: dict[int, RunReport] = {}

    def run(self) -> None:
        with self._workspace.writing() as db:
            take_over(db)
        try:
            self._keep_ticking()
        finally:
            self._logger.close()
            for executor in self._executors.values():
                executor.close()

    def _keep_ticking(self) -> None:
        outages = 0
        while True:
            try:
                if not self._lock.intact() or self._tick():
                    return
                outages = 0
            except UnavailableError:
                outages += 1
                if outages > _MOST_OUTAGES:
                    raise
                time.sleep(_OUTAGE_SECONDS)

    def _tick(self) -> bool:
        """Store, look for news, and keep the workers fed until the next tick. True when all is done."""
        self._save()
        self._follow_studies()
        self._logger.tend(running=bool(self._queues))
        if self._retire():
            return True
        self._feed()
        now = time.monotonic()
        steady = self._in_flight and all(now > each.arrived + _NEW_SECONDS for each in self._queues.values())
        until = now + (TICK_SECONDS if steady else _SHORT_TICK_SECONDS)
        while self._receive(until):
            self._feed()
            if not self._in_flight:
                break
        return False

    def _receive(self, until: float) -> bool:
        """Collect reports until a run ends, which gives True, or until the time is up."""
        with suppress(Empty):
            while (left := until - time.monotonic()) > 0:
                run_id, report = self._inbox.get(timeout=left)
                if (earlier := self._unsaved.get(run_id)) and earlier.journal:
                    report = replace(report, journal=earlier.journal + report.journal)
                self._unsaved[run_id] = report
                if report.status != RunStatus.RUNNING:
                    self._in_flight.pop(run_id)[0].running.pop(run_id)
                    return True
        return False

    def _save(self) -> None:
        if not self._unsaved:
            return
        with self._workspace.writing() as db:
            gone = record(db, self._unsaved)
        self._unsaved.clear()
        for run_id in gone & self._in_flight.keys():
            self._in_flight[run_id][1].stop(run_id)

    def _follow_studies(self) -> None:
        for queue in self._queues.values():
            if fault := self._executor(queue).fault:
                with self._workspace.writing() as db:
                    studies.interrupt(db, queue.study.id, fault)
        active = self._active_studies()
        if dropped := self._queues.keys() - active.keys():
            # Someone may have taken us for dead while our connection, and with it our lock, was gone.
            with self._workspace.writing() as db:
                studies.revive(db, dropped, startup.DIED)
            active = self._active_studies()
        # A study that is resumed while its runs are still stopping must know of them.
        known = self._queues | {queue.study.id: queue for queue, _ in self._in_flight.values()}
        self._queues = {
            key: known.get(key) or StudyQueue(self._workspace, study) for key, study in active.items()
        }
        for key, queue in self._queues.items():
            queue.study = active[key]
        for run_id, (queue, executor) in self._in_flight.items():
            if executor.fault or queue.study.id not in active:
                executor.stop(run_id)
        self._close_unused_executors()

    def _active_studies(self) -> dict[int, StudyInfo]:
        with self._workspace.reading() as db:
            return {study.id: study for study in studies.active(db)}

    def _close_unused_executors(self) -> None:
        wanted = {queue.study.scheduler for queue in self._queues.values()}
        busy = {executor for _, executor in self._in_flight.values()}
        for address, executor in list(self._executors.items()):
            if address not in wanted and executor not in busy:
                self._executors.pop(address).close()

    def _feed(self) -> None:
        for executor in {self._executor(queue) for queue in self._queues.values()}:
            queues = [queue for queue in self._queues.values() if self._executor(queue) is executor]
            busy = sum(
                queue.running[key] for key, (queue, used) in self._in_flight.items() if used is executor
            )
            while not executor.fault and (queue := self._next_queue(queues, executor, busy)):
                run_id, task = queue.take(executor.capacity())
                self._in_flight[run_id] = queue, executor
                executor.start(run_id, task)
                busy += task.workers

    def _next_queue(self, queues: list[StudyQueue], executor: Executor, busy: int) -> StudyQueue | None:
        capacity = executor.capacity()
        return next(
            (each for each in in_turn(queues, capacity, busy) if each.has_next(self._unsaved, capacity)), None
        )

    def _executor(self, queue: StudyQueue) -> Executor:
        address = queue.study.scheduler
        if address not in self._executors:
            executor = DaskExecutor(self._emit, address) if address else LocalExecutor(self._emit)
            self._executors[address] = executor
        return self._executors[address]

    def _emit(self, run_id: int, report: RunReport) -> None:
        self._inbox.put((run_id, report))

    def _retire(self) -> bool:
        """Give up the lock if there is no work, with the gate shut so that none slips in meanwhile."""
        gate = self._workspace.lock(startup.GATE)
        if self._queues or self._in_flight or self._logger.busy or not gate.acquire(timeout=TICK_SECONDS):
            return False
        try:
            self._follow_studies()
            self._logger.tend(running=bool(self._queues))
            if self._queues or self._logger.busy:
                return False
            self._lock.release()
            return True
        finally:
            gate.release()


def run_here(workspace: Workspace) -> None:
    """Do the coordinator's and the workers' work in this process, one run after another.

    No process is started, so nothing guards against a model that crashes or hangs. MLflow's backlog is left
    to the caller.
    """
    from eacop.experiments.execution import worker

    with workspace.lock(startup.COORDINATOR).held(_LOCK_SECONDS):
        with workspace.writing() as db:
            take_over(db)
            queues = [StudyQueue(workspace, study) for study in studies.active(db)]
        try:
            for queue in queues:
                while queue.has_next((), capacity=1):
                    run_id, task = queue.take(capacity=1)
                    messages: list[RunReport] = []
                    worker.answer(replace(task, workers=1), messages.append)
                    with workspace.writing() as db:
                        record(db, {run_id: messages[-1]})
                    del queue.running[run_id]
        finally:
            worker.idle_methods.trim()


class _Redacting(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


def main() -> None:
    collect_garbage_rarely()
    handler = logging.StreamHandler()
    handler.setFormatter(_Redacting("%(asctime)s %(name)s %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    workspace = None
    try:
        workspace = Workspace.open()
        lock = workspace.lock(startup.COORDINATOR)
        if lock.acquire(_LOCK_SECONDS):
            Coordinator(workspace, lock).run()
    except Exception as error:
        logging.exception("The coordinator stopped.")
        cause = str(error) if isinstance(error, EacopError) else f"The coordinator failed: {error!r}."
        if workspace is not None:
            with suppress(EacopError), workspace.writing() as db:
                studies.abandon(db, redact(cause))
        sys.exit(1)
    finally:
        if workspace is not None:
            workspace.close()
