"""The detached process that hands runs to workers, and is the only writer of their results."""

import logging
import signal
import sys
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

from eacop.errors import EacopError
from eacop.experiments.execution import launch
from eacop.experiments.execution.lanes import Lane, in_turn
from eacop.experiments.execution.logger import Logger
from eacop.experiments.execution.pools import LocalPool, Pool
from eacop.storage import queue, studies
from eacop.storage.database import UnavailableError
from eacop.storage.locks import Lock
from eacop.storage.records import Report, RunStatus, StudyInfo
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace

# Reports are stored together, this often. A crash costs at most that much finished work, which is redone.
TICK_SECONDS = 0.5

_LOCK_SECONDS = 5
# While the database is locked or out of reach, finished runs wait in memory.
_OUTAGE_SECONDS = 0.5
_OUTAGES_BORNE = 1200


class Coordinator:
    """Works until no study is active and MLflow has taken, or refused, the backlog."""

    def __init__(self, workspace: Workspace, lock: Lock) -> None:
        self._workspace = workspace
        self._lock = lock
        self._logger = Logger(workspace)
        self._pools: dict[str, Pool] = {}
        self._lanes: dict[int, Lane] = {}
        self._flying: dict[int, tuple[Lane, Pool]] = {}
        self._inbox: SimpleQueue[tuple[int, Report]] = SimpleQueue()
        self._unsaved: dict[int, Report] = {}

    def run(self) -> None:
        with self._workspace.writing() as db:
            queue.take_over(db)
        try:
            self._keep_ticking()
        finally:
            self._logger.close()
            for pool in self._pools.values():
                pool.close()

    def _keep_ticking(self) -> None:
        outages = 0
        while True:
            try:
                if not self._lock.intact() or self._tick():
                    return
                outages = 0
            except UnavailableError:
                outages += 1
                if outages > _OUTAGES_BORNE:
                    raise
                time.sleep(_OUTAGE_SECONDS)

    def _tick(self) -> bool:
        """Store, look for news, and keep the workers fed until the next tick. True when all is done."""
        self._save()
        self._follow_studies()
        self._logger.tend()
        if self._retire():
            return True
        until = time.monotonic() + TICK_SECONDS
        self._feed()
        while self._receive(until):
            self._feed()
            if not self._flying:
                break
        return False

    def _receive(self, until: float) -> bool:
        """Collect reports until a run ends, which gives True, or until the time is up."""
        with suppress(Empty):
            while (left := until - time.monotonic()) > 0:
                run_id, report = self._inbox.get(timeout=left)
                self._unsaved[run_id] = report
                if report.status != RunStatus.RUNNING:
                    self._flying.pop(run_id)[0].running.discard(run_id)
                    return True
        return False

    def _save(self) -> None:
        if not self._unsaved:
            return
        with self._workspace.writing() as db:
            gone = queue.record(db, self._unsaved)
        self._unsaved.clear()
        for run_id in gone & self._flying.keys():
            self._flying[run_id][1].stop(run_id)

    def _follow_studies(self) -> None:
        for lane in self._lanes.values():
            if fault := self._pool(lane).fault:
                with self._workspace.writing() as db:
                    studies.interrupt(db, lane.study.id, fault)
        active = self._active_studies()
        if dropped := self._lanes.keys() - active.keys():
            # Someone may have taken us for dead while our connection, and with it our lock, was gone.
            with self._workspace.writing() as db:
                studies.revive(db, dropped, launch.DIED)
            active = self._active_studies()
        # A study that is resumed while its runs are still stopping must know of them.
        known = self._lanes | {lane.study.id: lane for lane, _ in self._flying.values()}
        self._lanes = {key: known.get(key) or Lane(self._workspace, study) for key, study in active.items()}
        for key, lane in self._lanes.items():
            lane.study = active[key]
        for run_id, (lane, pool) in self._flying.items():
            if pool.fault or lane.study.id not in active:
                pool.stop(run_id)
        self._close_unused_pools()

    def _active_studies(self) -> dict[int, StudyInfo]:
        with self._workspace.reading() as db:
            return {study.id: study for study in studies.active(db)}

    def _close_unused_pools(self) -> None:
        wanted = {lane.study.scheduler for lane in self._lanes.values()}
        busy = {id(pool) for _, pool in self._flying.values()}
        for address, pool in list(self._pools.items()):
            if address not in wanted and id(pool) not in busy:
                self._pools.pop(address).close()

    def _feed(self) -> None:
        for pool in {self._pool(lane) for lane in self._lanes.values()}:
            lanes = [lane for lane in self._lanes.values() if self._pool(lane) is pool]
            busy = sum(used is pool for _, used in self._flying.values())
            while not pool.fault and (lane := self._next_lane(lanes, pool, busy)):
                run_id, task = lane.take()
                self._flying[run_id] = lane, pool
                pool.start(run_id, task)
                busy += 1

    def _next_lane(self, lanes: list[Lane], pool: Pool, busy: int) -> Lane | None:
        return next(
            (lane for lane in in_turn(lanes, pool.capacity(), busy) if lane.has_next(self._unsaved)), None
        )

    def _pool(self, lane: Lane) -> Pool:
        address = lane.study.scheduler
        if address not in self._pools:
            from eacop.experiments.execution.cluster import DaskPool

            self._pools[address] = DaskPool(self._emit, address) if address else LocalPool(self._emit)
        return self._pools[address]

    def _emit(self, run_id: int, report: Report) -> None:
        self._inbox.put((run_id, report))

    def _retire(self) -> bool:
        """Give up the lock if there is no work, with the gate shut so that none slips in meanwhile."""
        gate = self._workspace.lock(launch.GATE)
        if self._lanes or self._flying or self._logger.busy or not gate.acquire(timeout=TICK_SECONDS):
            return False
        try:
            self._follow_studies()
            self._logger.tend()
            if self._lanes or self._logger.busy:
                return False
            self._lock.release()
            return True
        finally:
            gate.release()


class _Redacting(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


def _main() -> int:
    handler = logging.StreamHandler()
    handler.setFormatter(_Redacting("%(asctime)s %(name)s %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    workspace = None
    try:
        workspace = Workspace.open()
        lock = workspace.lock(launch.COORDINATOR)
        if lock.acquire(_LOCK_SECONDS):
            Coordinator(workspace, lock).run()
        return 0
    except Exception as error:
        logging.exception("The coordinator stopped.")
        cause = str(error) if isinstance(error, EacopError) else f"The coordinator failed: {error!r}."
        if workspace is not None:
            with suppress(EacopError), workspace.writing() as db:
                studies.abandon(db, redact(cause))
        return 1
    finally:
        if workspace is not None:
            workspace.close()


if __name__ == "__main__":
    sys.exit(_main())
