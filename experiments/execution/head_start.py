"""Making a new study's first runs in a process that is warm already, while the coordinator starts.

The runs stay queued, so the coordinator makes them too unless they have finished by then. A seed fixes a run,
so it does not matter whose result is stored. Users' Python is left to the coordinator, since it may have
effects, and so are failures and limits.
"""

import threading
import time
from contextlib import suppress

import sqlalchemy as sa

from eacop.errors import EacopError
from eacop.experiments.execution import worker
from eacop.experiments.execution.coordinator import StudyQueue
from eacop.experiments.execution.supervisor import Task
from eacop.experiments.study.basis import PLANNED
from eacop.experiments.study.fits import FIT
from eacop.plugins import isolation
from eacop.processes import warm
from eacop.processes.child import ChildEndedError
from eacop.result import StopReason
from eacop.storage.database import studies
from eacop.storage.database.queue import record
from eacop.storage.database.values import ACTIVE_STUDIES, RunReport, RunStatus, StudyInfo
from eacop.storage.workspace import Workspace
from eacop.system import cores

# For each problem of a fit or a plan, or a study's only run. By then, the start that it saves matters little.
SECONDS = 3.0
# For a single recipe or experiment. Cutting it off would cost the process that then works out its findings.
SECONDS_FOR_A_PLAN = 10.0
# For all the runs of any other study. It gives way as the coordinator's workers begin, since runs are timed.
SECONDS_AMONG_OTHERS = 1.0
_SMALL_FIT_SECONDS = 0.25
_MOST_RUNS = 64
_UNTIMED = (FIT, *PLANNED)


def begin(workspace: Workspace, name: str) -> float | None:
    """Start making a new study's runs in the background.

    Returns:
        The seconds for which a coordinator should leave them the processor, or None if no run is suited.
    """
    if not warm.has_shared():
        return None
    with workspace.reading() as db:
        study = studies.find(db, name)
    queue, tasks = StudyQueue(workspace, study), dict[int, Task]()
    while not study.scheduler and len(tasks) < _MOST_RUNS and queue.has_next((), cores()):
        run_id, task = queue.take(cores())
        queue.running[run_id] = 0  # it takes none of the coordinator's workers
        # Methods that are given equal times are compared by them, and must not share the processor.
        limited = task.stall_time or task.max_memory or (task.max_time and study.preset not in _UNTIMED)
        if task.runs_user_code or task.method_snapshot or task.workers > 1 or limited:
            break
        tasks[run_id] = task
    if not tasks:
        return None
    if study.preset in PLANNED:  # the workers begin at the other end of a sweep, so that little is made twice
        tasks = dict(reversed(tasks.items()))
    threading.Thread(target=_try_in_turn, args=(workspace, study, tasks), daemon=True).start()
    return _SMALL_FIT_SECONDS if study.preset in _UNTIMED else 0.0


def _try_in_turn(workspace: Workspace, study: StudyInfo, tasks: dict[int, Task]) -> None:
    until, longest = time.monotonic() + SECONDS_AMONG_OTHERS, 0.0
    with suppress(EacopError, ChildEndedError):
        for run_id, task in tasks.items():
            seconds = SECONDS if study.runs == 1 or study.preset in _UNTIMED else until - time.monotonic()
            if study.runs == 1 and study.preset in PLANNED:
                seconds = SECONDS_FOR_A_PLAN
            if seconds <= 2 * longest and study.preset not in _UNTIMED:  # cutting off costs the process
                return
            transcript = isolation.run(worker.answer_within, task, seconds, root=None, shared=True)
            if transcript.error or not _is_whole(report := transcript.messages[-1]):
                return
            with workspace.writing() as db:
                if not _is_active(db, study) or record(db, {run_id: report}):  # a worker was quicker
                    return
            longest = max(longest, report.seconds)


def _is_whole(report: RunReport) -> bool:
    """A run that used up its time had to share the processor with the coordinator's start."""
    return report.status == RunStatus.FINISHED and report.reason != StopReason.TIME.value


def _is_active(db: sa.Connection, study: StudyInfo) -> bool:
    return (now := studies.by_uid(db, study.uid)) is not None and now.state in ACTIVE_STUDIES
