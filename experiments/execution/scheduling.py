"""Sharing the workers among the studies that are under way."""

import time
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from eacop.experiments.execution.task import SNAPSHOTS, Task
from eacop.problems.models import Snapshot
from eacop.storage.record import studies
from eacop.storage.record.queue import waiting
from eacop.storage.record.values import StudyInfo
from eacop.storage.workspace import Workspace

# A study that has waited this long behind others' long runs gets a worker on top of the usual number.
PATIENCE_SECONDS = 5.0
_READ_AHEAD = 64


class StudyQueue:
    """An active study, with the few of its runs that are next.

    Attributes:
        running: Its runs that a pool has taken.
        served: When it last started a run, or else when it arrived.
    """

    def __init__(self, workspace: Workspace, study: StudyInfo) -> None:
        self.study = study
        self.running: set[int] = set()
        self.served = time.monotonic()
        self._workspace = workspace
        self._ahead: deque[dict[str, Any]] = deque()
        self._snapshots: dict[str, Snapshot] = {}

    def has_next(self, unsaved: Collection[int]) -> bool:
        """Whether a run waits, other than those whose `unsaved` reports the database has yet to hear."""
        if not self._ahead:
            with self._workspace.reading() as db:
                self._ahead.extend(waiting(db, self.study.id, {*self.running, *unsaved}, _READ_AHEAD))
                digests = {run[key] for run in self._ahead for key in SNAPSHOTS}
                for digest in digests - {"", *self._snapshots}:
                    self._snapshots[digest] = Snapshot(**studies.snapshot(db, digest))
        return bool(self._ahead)

    def take(self) -> tuple[int, Task]:
        run, spec = self._ahead.popleft(), self.study.spec or {}
        self.running.add(run_id := run.pop("id"))
        self.served = time.monotonic()
        run |= {key: self._snapshots.get(run[key]) for key in SNAPSHOTS}
        run["target"] = run["target"] if spec["stop_when_solved"] else None
        run |= {rule: spec.get(rule) for rule in ("noise", "stall_time", "max_memory")}
        return run_id, Task(**run)


def in_turn(queues: Sequence[StudyQueue], capacity: int, busy: int) -> list[StudyQueue]:
    """The queues that may start a run while `busy` places of a pool are taken, the most deserving first."""
    if capacity == 0:
        return []
    places = max([capacity, *(queue.study.workers or 0 for queue in queues)])
    if busy < places:
        allowed = [queue for queue in queues if len(queue.running) < (queue.study.workers or capacity)]
    else:
        overdue = time.monotonic() - PATIENCE_SECONDS
        allowed = [
            queue for queue in queues if busy == places and not queue.running and queue.served < overdue
        ]
    return sorted(allowed, key=lambda queue: (len(queue.running), queue.served))
