"""What MLflow has yet to be told. An entry is written in the same transaction as the change it stands for."""

from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import sqlalchemy as sa

from eacop.storage.database import schema
from eacop.storage.database.connection import in_chunks
from eacop.storage.database.values import ACTIVE_STUDIES

_entry, _study, _run = schema.backlog.c, schema.studies.c, schema.runs.c


class Action(StrEnum):
    LOG = "log"
    ANNOTATE = "annotate"
    DELETE_RUN = "delete run"
    DELETE_STUDY = "delete study"


EDITS = (Action.ANNOTATE, Action.DELETE_RUN, Action.DELETE_STUDY)
_HAS_RUNS_TO_LOG = sa.exists().where(_entry.action == Action.LOG, _entry.study_uid == _study.uid)


class BacklogEntry(NamedTuple):
    """`dropped_tags` holds what an edit replaced, by the name in MLflow of each tag that it changed.

    Earlier releases listed only the names of those that it removed.
    """

    id: int
    action: str
    study_uid: str
    study_name: str
    run_id: int
    mlflow_run_id: str | None
    dropped_tags: dict[str, str | None] | list[str] | None


def add_runs(
    db: sa.Connection, which: sa.ColumnElement[bool], action: Action = Action.LOG, **more: Any
) -> None:
    values = {
        "action": sa.literal(action.value),
        "study_uid": _study.uid,
        "study_name": _study.name,
        "run_id": _run.id,
        "mlflow_run_id": _run.mlflow_run_id,
        **{name: sa.literal(value, _entry[name].type) for name, value in more.items()},
    }
    rows = sa.select(*values.values()).join_from(schema.runs, schema.studies).where(which).order_by(_run.id)
    db.execute(schema.backlog.insert().from_select(list(values), rows))


def add_study_deletion(db: sa.Connection, uid: str, name: str) -> None:
    """It makes the study's other entries pointless."""
    db.execute(schema.backlog.delete().where(_entry.study_uid == uid))
    db.execute(schema.backlog.insert().values(action=Action.DELETE_STUDY, study_uid=uid, study_name=name))


def size(db: sa.Connection, study_uid: str) -> int:
    # Naming every action lets the index be used.
    entries = _entry.action.in_(list(Action)) & (_entry.study_uid == study_uid)
    return db.execute(sa.select(sa.func.count()).where(entries)).scalar_one()


def pending(db: sa.Connection) -> bool:
    return db.scalar(sa.select(_entry.id).limit(1)) is not None


def awaited(db: sa.Connection) -> bool:
    """Whether a study that has stopped is still to be logged, and has not heard that it cannot be."""
    stopped = _study.state.not_in(ACTIVE_STUDIES) & (_study.backlog_error == "")
    return db.scalar(sa.select(_study.id).where(stopped, _HAS_RUNS_TO_LOG).limit(1)) is not None


def edits(db: sa.Connection, limit: int) -> list[BacklogEntry]:
    return _select(db, _entry.action.in_(EDITS), limit)


def tags_awaited(db: sa.Connection, run_id: int) -> set[str]:
    """The names of a run's tags whose edits MLflow has yet to hear of."""
    entries = _select(db, (_entry.run_id == run_id) & (_entry.action == Action.ANNOTATE), None)
    return {name for entry in entries for name in entry.dropped_tags or ()}


def studies_to_log(db: sa.Connection) -> list[str]:
    """The uids of the studies with runs to log."""
    return list(db.scalars(sa.select(_study.uid).where(_HAS_RUNS_TO_LOG).order_by(_study.id.desc())))


def runs_to_log(db: sa.Connection, study_uid: str, limit: int) -> list[BacklogEntry]:
    return _select(db, (_entry.action == Action.LOG) & (_entry.study_uid == study_uid), limit)


def log_of(db: sa.Connection, run_id: int) -> list[BacklogEntry]:
    return _select(db, (_entry.action == Action.LOG) & (_entry.run_id == run_id), None)


def attempted_runs(db: sa.Connection, entries: Sequence[BacklogEntry]) -> set[int]:
    """Those runs of the entries that MLflow may have taken without our hearing of it."""
    theirs = _entry.run_id.in_([entry.run_id for entry in entries])
    return set(db.scalars(sa.select(_entry.run_id).where(theirs, _entry.attempted)))


def mark_attempted(db: sa.Connection, entries: Sequence[BacklogEntry]) -> None:
    db.execute(schema.backlog.update().where(_among(entries)).values(attempted=True))


def clear(db: sa.Connection, entries: Sequence[BacklogEntry], mlflow_run_ids: dict[int, str]) -> None:
    """Forget entries that MLflow has taken, and remember its ids of our runs."""
    db.execute(schema.backlog.delete().where(_among(entries)))
    link(db, mlflow_run_ids)


def logged(db: sa.Connection, study_id: int) -> dict[int, str]:
    """MLflow's ids of a study's runs that some store has taken and that wait for nothing, oldest first."""
    waiting = sa.exists().where(_entry.run_id == _run.id, _entry.action == Action.LOG)
    taken = (_run.study_id == study_id) & _run.mlflow_run_id.is_not(None) & ~waiting
    rows = db.execute(sa.select(_run.id, _run.mlflow_run_id).where(taken).order_by(_run.updated, _run.id))
    return {row.id: row.mlflow_run_id for row in rows}


def log_again(db: sa.Connection, run_ids: Sequence[int]) -> None:
    for chunk in in_chunks(run_ids):
        add_runs(db, _run.id.in_(chunk))


def link(db: sa.Connection, mlflow_run_ids: dict[int, str]) -> None:
    if mlflow_run_ids:
        db.execute(
            schema.runs.update().where(_run.id == sa.bindparam("run_id")),
            [{"run_id": ours, "mlflow_run_id": theirs} for ours, theirs in mlflow_run_ids.items()],
        )


def note_error(db: sa.Connection, error: str, study_uids: Collection[str]) -> None:
    """Show why these studies' backlog is not shrinking, or with "" that it is."""
    db.execute(schema.studies.update().where(_study.uid.in_(study_uids)).values(backlog_error=error))


def _among(entries: Sequence[BacklogEntry]) -> sa.ColumnElement[bool]:
    return _entry.id.in_([entry.id for entry in entries])


def _select(db: sa.Connection, which: sa.ColumnElement[bool], limit: int | None) -> list[BacklogEntry]:
    return [
        BacklogEntry(*row)
        for row in db.execute(
            sa.select(*_entry[BacklogEntry._fields]).where(which).order_by(_entry.id).limit(limit)
        )
    ]
