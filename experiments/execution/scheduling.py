"""Sharing the workers among the studies that are under way."""

import time
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from eacop.experiments.execution.supervisor import SNAPSHOTS, Task
from eacop.experiments.study.fits import FIT
from eacop.problems.models import Snapshot
from eacop.solvers import batch_width
from eacop.storage.database import studies
from eacop.storage.database.queue import journal, waiting
from eacop.storage.database.values import StudyInfo
from eacop.storage.workspace import Workspace

# A study that has waited this long behind others' long runs gets a worker on top of the usual number.
PATIENCE_SECONDS = 5.0
_READ_AHEAD = 64


class StudyQueue:
    """An active study, with the few of its runs that are next.

    Attributes:
        running: Its runs that an executor has taken, each with its number of workers.
        served: When it last started a run, or else when it arrived.
    """

    def __init__(self, workspace: Workspace, study: StudyInfo) -> None:
        self.study = study
        self.running: dict[int, int] = {}
        self.served = time.monotonic()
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
        return not self.running or self.occupied + self._next_workers(capacity) <= (
            self.study.workers or capacity
        )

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
