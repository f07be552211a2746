"""How a study stands, in figures and in words."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from eacop.experiments.execution import startup
from eacop.solvers import SOLVERS
from eacop.storage.database import backlog, studies
from eacop.storage.database.connection import StorageError, UnavailableError
from eacop.storage.database.queue import Tally, failures, tallies
from eacop.storage.database.values import ACTIVE_STUDIES, OPEN_RUNS, Failure, RunStatus, StudyInfo, StudyState
from eacop.storage.mlflow import connection, mirror
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace
from eacop.system import command

_FAILURES_SHOWN = 20
_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.02, 0.25
_FIRST_RESULT_SECONDS = 1.5
_OUTAGE_SECONDS = 60


@dataclass(frozen=True)
class Status:
    """A study at one moment.

    Attributes:
        fraction: The share of the work that is done, counting progress inside runs.
        seconds_left: An estimate from the runs so far, if there are any.
        backlog: Runs, notes and deletions that MLflow has yet to take; `backlog_error` says what hinders it.
        failures: The first few causes of failed runs.
        error: Why the study was interrupted.
        settled: Nothing more will happen until someone acts.
        outdated: The revision that the study began with, for each method that has since been revised.
    """

    name: str
    state: StudyState
    total: int
    queued: int
    running: int
    finished: int
    failed: int
    cancelled: int
    fraction: float
    evaluations: int
    seconds_left: float | None
    backlog: int
    backlog_error: str
    failures: list[Failure]
    workers: int | None
    scheduler: str
    revision: str
    error: str
    settled: bool
    created: float
    outdated: dict[str, int] = field(default_factory=dict)

    @property
    def done(self) -> int:
        return self.finished + self.failed

    @property
    def active(self) -> bool:
        return self.state in ACTIVE_STUDIES

    @property
    def complete(self) -> bool:
        """Every run has ended, is stored, and is in MLflow."""
        return self.state == StudyState.FINISHED and self.backlog == 0

    @property
    def message(self) -> str:
        """What has happened, and what to do about it."""
        resume = f"`{command('resume', self.name)}`"
        count = f"{self.done:,} of {self.total:,} runs are done"
        if self.failed:
            count += f", of which {self.failed:,} failed"
        waiting = f"Waiting for workers of {self.scheduler}" if self.scheduler else "Waiting for a worker"
        text = {
            StudyState.QUEUED: f"{waiting}: {count}.",
            StudyState.RUNNING: f"Running: {count}.",
            StudyState.INTERRUPTED: f"Interrupted: {count}. {self.error} {resume} does the rest.",
            StudyState.CANCELLED: f"Cancelled: {count}. {resume} does the rest.",
            StudyState.FINISHED: f"Finished: {count}.",
        }[self.state]
        for solver, revision in self.outdated.items():
            present = SOLVERS[solver].revision
            text += f" It began with revision {revision} of {solver}; new runs use revision {present}."
        if self.backlog and (self.backlog_error or self.settled):
            text += (
                f" MLflow's backlog is {self.backlog:,}; the results are safe, and {resume} catches it up."
            )
            text += f" {self.backlog_error}"
        return text.strip()


def status(workspace: Workspace, name: str) -> Status:
    obstacle = ""
    try:
        alive = startup.settle(workspace)
    except UnavailableError:
        raise
    except StorageError as error:
        # Where we cannot write, neither can a coordinator.
        alive, obstacle = False, str(error)
    with workspace.reading() as db:
        study = studies.find(db, name)
        groups, waiting = tallies(db, study.id), backlog.size(db, study.uid)
        causes = failures(db, study.id, _FAILURES_SHOWN)
        methods = studies.methods_of(db, study.id)
    counts = Counter[str]()
    for group in groups:
        counts[RunStatus.QUEUED if obstacle and group.status == RunStatus.RUNNING else group.status] += (
            group.runs
        )
    state = StudyState.INTERRUPTED if obstacle and study.state in ACTIVE_STUDIES else study.state
    done = counts[RunStatus.FINISHED] + counts[RunStatus.FAILED] + sum(group.progress for group in groups)
    working = state in ACTIVE_STUDIES or counts[RunStatus.RUNNING] > 0
    return Status(
        name=study.name,
        state=state,
        total=study.runs,
        **{kind.value: counts[kind] for kind in RunStatus},
        fraction=done / study.runs if study.runs else 1.0,
        evaluations=round(sum(group.evaluations for group in groups)),
        seconds_left=seconds_left(groups) if state in ACTIVE_STUDIES else None,
        backlog=waiting,
        backlog_error=(study.backlog_error or obstacle) if waiting else "",
        failures=causes,
        workers=study.workers,
        scheduler=redact(study.scheduler),
        revision=study.revision,
        error=study.error or obstacle,
        settled=not working and not (alive and waiting and not study.backlog_error),
        created=study.created,
        outdated={
            each.solver: each.revision
            for each in methods
            if each.revision and each.solver in SOLVERS and each.revision != SOLVERS[each.solver].revision
        },
    )


def wait(
    workspace: Workspace,
    name: str,
    on_progress: Callable[[Status], object] | None = None,
    timeout: float | None = None,
    *,
    logged: bool = True,
) -> Status:
    """Follow a study until it is complete, or cannot get further, or `timeout` seconds have passed.

    Args:
        logged: False returns as soon as the results are stored, while MLflow may still be catching up.
    """
    began = time.monotonic()
    while True:
        cost = time.process_time()
        current = _status_after_any_outage(workspace, name)
        cost = time.process_time() - cost
        if on_progress is not None:
            on_progress(current)
        if not (logged or current.active or current.running):
            return current
        if current.settled:
            return _logged_from_here(workspace, current)
        if timeout is not None and time.monotonic() - began >= timeout:
            return current
        # Looking takes CPU from the runs, so it is done less often while their start and end are far off.
        left, age = current.seconds_left or 0, abs(time.time() - current.created)
        pause = 1.0 if left > 5 else _POLL_SECONDS
        time.sleep(min(max(pause, 50 * cost), 5, _FIRST_POLL_SECONDS + age / 30 + left / 4))


def first_status(workspace: Workspace, name: str) -> Status:
    """For a page, which redraws only seconds later: a new study is given a moment to have results."""
    while (now := status(workspace, name)).active:
        age = abs(time.time() - now.created)
        if age + ((now.seconds_left or 0) if now.done else 0) > _FIRST_RESULT_SECONDS:
            break
        time.sleep(_FIRST_POLL_SECONDS)
    return now


def list_studies(workspace: Workspace) -> list[StudyInfo]:
    """All studies, newest first, without reading their runs."""
    with suppress(StorageError):
        startup.settle(workspace)
    with workspace.reading() as db:
        return studies.every(db)


def seconds_left(groups: Sequence[Tally]) -> float | None:
    """Expect of an open run what its problem and method took so far, else its method, else any run."""
    seconds: dict[tuple[int, ...], float] = defaultdict(float)
    worth: dict[tuple[int, ...], float] = defaultdict(float)
    for group in groups:
        runs = group.runs if group.status == RunStatus.FINISHED else group.progress
        for key in _likenesses(group) if runs else ():
            seconds[key] += group.seconds
            worth[key] += runs
    if not worth:
        return None
    work = 0.0
    for group in (group for group in groups if group.status in OPEN_RUNS):
        key = next(key for key in _likenesses(group) if key in worth)
        work += (group.runs - group.progress) * seconds[key] / worth[key]
    return work / max(sum(group.runs for group in groups if group.status == RunStatus.RUNNING), 1)


def _status_after_any_outage(workspace: Workspace, name: str) -> Status:
    """The runs outlast a restart of the database, so whoever follows them should too."""
    deadline = time.monotonic() + _OUTAGE_SECONDS
    while True:
        try:
            return status(workspace, name)
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_POLL_SECONDS)


def _logged_from_here(workspace: Workspace, settled: Status) -> Status:
    """A coordinator that was started with another MLFLOW_TRACKING_URI may have failed where ours works."""
    if not connection.is_about_another_store(workspace, settled.backlog_error):
        return settled
    mirror.catch_up(workspace)
    return status(workspace, settled.name)


def _likenesses(group: Tally) -> tuple[tuple[int, ...], ...]:
    return (group.method_id, group.problem_id), (group.method_id,), ()
