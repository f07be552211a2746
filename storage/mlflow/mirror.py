"""Working off the backlog, a batch at a time, so that MLflow holds each run exactly once."""

import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import sqlalchemy as sa

from eacop.errors import EacopError
from eacop.storage import results
from eacop.storage.database import backlog, studies
from eacop.storage.database.backlog import Action, BacklogEntry
from eacop.storage.database.values import ACTIVE_STUDIES, StudyInfo
from eacop.storage.mlflow import connection, run_format, variants
from eacop.storage.mlflow.writer import MlflowWriter, logged_runs, lookup
from eacop.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

NextEntries = Callable[[sa.Connection], list[BacklogEntry]]
# Gives the description of a study's experiment, as Markdown.
Describe = Callable[[Workspace, StudyInfo], str]

BATCH = 40
_PATIENCE_SECONDS = 60
_EDITS = ""


def catch_up(workspace: Workspace, describe: Describe | None = None, batch: int = BATCH) -> bool:
    """Take the edits and each study's runs in turn, and note on a study what hinders it.

    Returns:
        Whether MLflow took everything.
    """
    refused: set[str] = set()
    while turns := {uid: choice for uid, choice in _turns(workspace, batch).items() if uid not in refused}:
        for uid, choice in turns.items():
            try:
                _work_off(workspace, choice, describe)
            except EacopError as error:
                refused.add(uid)
                with workspace.writing() as db:
                    backlog.note_error(db, str(error), {entry.study_uid for entry in choice(db)})
    return not refused


def apply_edits(workspace: Workspace, describe: Describe | None = None) -> None:
    """Pass on all notes, tags and deletions.

    Raises:
        EacopError: MLflow cannot be reached. The rest stays in the backlog.
    """
    while choice := _turns(workspace, BATCH).get(_EDITS):
        _work_off(workspace, choice, describe)


def holds(workspace: Workspace, study: StudyInfo) -> bool:
    """Whether this is still the store that took the study's runs, judging by the first and the last."""
    with workspace.reading() as db:
        theirs = list(backlog.logged(db, study.id).values())
    if not theirs:
        return True
    with connection.connect(workspace) as client:
        return all(lookup(client, mlflow_run_id) for mlflow_run_id in {theirs[0], theirs[-1]})


def queue_missing(workspace: Workspace, study: StudyInfo) -> None:
    """Put the runs that were logged once, but that this store lacks, back into the backlog."""
    with connection.connect(workspace) as client, workspace.lock("mlflow").held(_PATIENCE_SECONDS):
        there = logged_runs(client, study.name, study.uid)
        with workspace.writing() as db:
            found = {
                run_id: there.get(run_format.key(study.uid, run_id))
                for run_id in backlog.logged(db, study.id)
            }
            backlog.link(db, {run_id: theirs for run_id, theirs in found.items() if theirs})
            backlog.log_again(db, [run_id for run_id, theirs in found.items() if not theirs])


def _turns(workspace: Workspace, batch: int) -> dict[str, NextEntries]:
    """How to choose the next batch: of the edits, and of the runs of each study by its uid."""
    turns: dict[str, NextEntries] = {}
    with workspace.reading() as db:
        if backlog.edits(db, 1):
            turns[_EDITS] = partial(backlog.edits, limit=batch)
        for uid in backlog.studies_to_log(db):
            turns[uid] = partial(backlog.runs_to_log, study_uid=uid, limit=batch)
    return turns


def _work_off(workspace: Workspace, choice: NextEntries, describe: Describe | None) -> None:
    """Send one batch, unless another process that is at it gets there first."""
    lock, deadline = workspace.lock("mlflow"), time.monotonic() + _PATIENCE_SECONDS
    with connection.connect(workspace) as client:
        while not lock.acquire(timeout=0.2):
            with workspace.reading() as db:
                if not choice(db):
                    return
            if time.monotonic() > deadline:
                raise connection.TrackingError("Another eacop process is still waiting for MLflow.")
        try:
            _send(workspace, client, choice, describe)
        finally:
            lock.release()


def _send(
    workspace: Workspace, client: "MlflowClient", choice: NextEntries, describe: Describe | None
) -> None:
    with workspace.writing() as db:
        entries = choice(db)
        batch = MlflowWriter(client, workspace, unconfirmed=backlog.attempted_runs(db, entries))
        backlog.mark_attempted(db, entries)
    with workspace.reading() as db:  # apart, since the coordinator waits for whoever is writing
        runs = results.details(db, {entry.run_id for entry in entries if entry.run_id})
        changed = _changed_studies(db, entries)
        described = variants.described(db, runs)
        fits = {each.fit for each in described.values() if each.fit and backlog.log_of(db, each.fit)}
    for fit in fits:  # it goes first, so that these runs can name its id
        _send(workspace, client, partial(backlog.log_of, run_id=fit), describe)
        with workspace.reading() as db:
            described = variants.described(db, runs)
    for entry in entries:
        batch.apply(entry, runs.get(entry.run_id), described.get(entry.run_id, variants.Described()))
    for study, settled in changed:
        if describe and (settled or batch.created_experiment):
            batch.describe(study, describe(workspace, study))
    connection.checkpoint(workspace)
    with workspace.writing() as db:
        backlog.clear(db, entries, batch.mlflow_run_ids)
        backlog.note_error(db, "", {entry.study_uid for entry in entries})


def _changed_studies(db: sa.Connection, entries: list[BacklogEntry]) -> list[tuple[StudyInfo, bool]]:
    """The studies whose results the entries change, each with whether these are the last such changes."""
    uids = {entry.study_uid for entry in entries if entry.action in (Action.LOG, Action.DELETE_RUN)}
    sent = {entry.id for entry in entries}

    def settled(study: StudyInfo) -> bool:
        waiting = {entry.id for entry in backlog.runs_to_log(db, study.uid, len(sent) + 1)}
        return study.state not in ACTIVE_STUDIES and waiting <= sent

    found = (studies.by_uid(db, uid) for uid in uids)
    return [(study, settled(study)) for study in found if study]
