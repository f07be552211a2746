"""Adding, finding and changing studies and their runs. All within the caller's transaction."""

import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from eacop.errors import InputError, suggest
from eacop.result import StopReason
from eacop.storage.database import backlog, schema
from eacop.storage.database.connection import in_chunks
from eacop.storage.database.packing import pack_numbers, pack_points, pack_trace
from eacop.storage.database.values import (
    ACTIVE_STUDIES,
    OPEN_RUNS,
    TRACKED,
    MethodRecord,
    NewRun,
    ProblemRecord,
    RunReport,
    RunStatus,
    StudyInfo,
    StudyState,
)

_study, _run = schema.studies.c, schema.runs.c
_FOR_WORKERS = _run.reason != TRACKED
_UPDATE = schema.runs.update().where(_run.id == sa.bindparam("run_id"))
_FORGET = schema.details.delete().where(schema.details.c.run_id == sa.bindparam("run_id"))


def every(db: sa.Connection) -> list[StudyInfo]:
    """All studies, newest first."""
    return _select(db, sa.true())[::-1]


def active(db: sa.Connection) -> list[StudyInfo]:
    """The queued and running studies that have work for a coordinator, oldest first."""
    return _select(db, _study.state.in_(ACTIVE_STUDIES) & _has(*OPEN_RUNS).where(_FOR_WORKERS))


def names(db: sa.Connection) -> list[str]:
    return list(db.scalars(sa.select(_study.name)))


def find(db: sa.Connection, name: str) -> StudyInfo:
    """The study of that name, in any letter case if that leaves no doubt."""
    if found := _select(db, _study.name == name):
        return found[0]
    known = names(db)
    alike = [other for other in known if other.casefold() == name.strip().casefold()]
    if len(alike) == 1:
        return find(db, alike[0])
    raise InputError(f"There is no study {name!r}.{suggest(name, known)} Check the list of studies.")


def by_uid(db: sa.Connection, uid: str) -> StudyInfo | None:
    return next(iter(_select(db, _study.uid == uid)), None)


def check_unused(db: sa.Connection, name: str) -> None:
    if _select(db, _study.name == name):
        raise InputError(
            f"A study named {name!r} already exists. Choose another name, or resume, extend or delete it."
        )


def create(db: sa.Connection, name: str, spec: dict[str, Any] | None, preset: str = "") -> StudyInfo:
    """Add a study that has no runs yet."""
    check_unused(db, name)
    row = {"uid": uuid.uuid4().hex, "name": name, "spec": spec, "preset": preset, "created": time.time()}
    db.execute(schema.studies.insert().values(**row, state=StudyState.FINISHED))
    return find(db, name)


def change(db: sa.Connection, study_id: int, **values: Any) -> None:
    """Set any columns, and give the study a new revision."""
    db.execute(
        schema.studies.update().where(_study.id == study_id).values(changes=_study.changes + 1, **values)
    )


def add_runs(db: sa.Connection, study: StudyInfo, planned: Sequence[NewRun]) -> None:
    problem_ids = _ids(db, schema.problems, study, (new.problem for new in planned), ProblemRecord)
    method_ids = _ids(db, schema.methods, study, (new.method for new in planned), MethodRecord)
    insert = schema.runs.insert().returning(_run.id, sort_by_parameter_order=True)
    for chunk in in_chunks(planned):
        rows = [
            {
                "study_id": study.id,
                "problem_id": problem_ids[new.problem],
                "method_id": method_ids[new.method],
                "run": new.run,
                "seed": new.seed,
                "budget": new.budget,
                "max_time": new.max_time,
                "status": RunStatus.QUEUED,
            }
            for new in chunk
        ]
        if not any(new.report for new in chunk):
            db.execute(schema.runs.insert(), rows)
            continue
        ids = db.scalars(insert, rows)
        reports = {run_id: new.report for run_id, new in zip(ids, chunk, strict=True) if new.report}
        write_reports(db, reports)
        backlog.add_runs(db, _run.id.in_(reports))
    change(db, study.id, runs=_study.runs + len(planned))


def write_reports(db: sa.Connection, reports: Mapping[int, RunReport]) -> None:
    """Replace what is stored about existing runs."""
    if not reports:
        return
    db.execute(_UPDATE, [{"run_id": run_id, **_summary(report)} for run_id, report in reports.items()])
    db.execute(_FORGET, [{"run_id": run_id} for run_id in reports])
    db.execute(
        schema.details.insert(),
        [{"run_id": run_id, **_details(report)} for run_id, report in reports.items()],
    )


def requeue(db: sa.Connection, condition: sa.ColumnElement[bool]) -> int:
    """Put runs back in the queue, and count them. They keep their best point until they have caught up."""
    chosen = schema.runs.update().where(condition, _FOR_WORKERS)
    return db.execute(chosen.values(status=RunStatus.QUEUED, error="", reason="")).rowcount


def raise_limits(db: sa.Connection, study: StudyInfo, budget: int | None, max_time: float | None) -> int:
    """Give every run these limits, and queue and count the finished ones that they let go on."""
    own = _run.study_id == study.id
    raised = {
        StopReason.BUDGET: _run.budget < (budget or 0),
        StopReason.TIME: _run.max_time < (max_time or 0),
    }
    # A user's method may have finished because too little was left for its next step.
    files = sa.select(schema.methods.c.id).where(schema.methods.c.method_version != "")
    raised[StopReason.SOLVER] = sa.or_(*raised.values()) & _run.method_id.in_(files)
    hindered = sa.or_(*((_run.reason == reason.value) & is_raised for reason, is_raised in raised.items()))
    going_on = requeue(db, own & (_run.status == RunStatus.FINISHED) & hindered)
    db.execute(schema.runs.update().where(own).values(budget=budget, max_time=max_time))
    backlog.add_runs(db, own & _run.status.not_in(OPEN_RUNS) & _run.mlflow_run_id.is_not(None))
    return going_on


def problems_of(db: sa.Connection, study_id: int) -> list[ProblemRecord]:
    return list(_records(db, schema.problems, schema.problems.c.study_id == study_id, ProblemRecord))


def methods_of(db: sa.Connection, study_id: int) -> list[MethodRecord]:
    return list(_records(db, schema.methods, schema.methods.c.study_id == study_id, MethodRecord))


def seeds(db: sa.Connection, study_id: int) -> dict[tuple[str, str, int], int]:
    """By each run's problem, method and repeat."""
    query = sa.select(schema.problems.c.problem, schema.methods.c.method, _run.run, _run.seed)
    joined = query.select_from(schema.runs.join(schema.problems).join(schema.methods))
    return {row[:3]: row.seed for row in db.execute(joined.where(_run.study_id == study_id))}


def problems_with_version(db: sa.Connection, version: str) -> list[ProblemRecord]:
    """Those of all studies, oldest first."""
    return list(_records(db, schema.problems, schema.problems.c.version == version, ProblemRecord))


def add_snapshot(db: sa.Connection, snapshot: Mapping[str, Any]) -> None:
    """Keep a snapshot's digest, name, entry and archive, once however many studies use it."""
    digest = schema.snapshots.c.digest
    if db.scalar(sa.select(digest).where(digest == snapshot["digest"])) is None:
        db.execute(schema.snapshots.insert().values({c.name: snapshot[c.name] for c in schema.snapshots.c}))
    else:  # the same version, but it may know of other files that it left out
        db.execute(
            schema.snapshots.update().where(digest == snapshot["digest"]).values(archive=snapshot["archive"])
        )


def snapshot(db: sa.Connection, digest: str) -> dict[str, Any]:
    return db.execute(schema.snapshots.select().where(schema.snapshots.c.digest == digest)).one()._asdict()


def reopen(db: sa.Connection, study: StudyInfo, statuses: Iterable[RunStatus]) -> None:
    """Queue the study's runs that have these statuses, and the study itself if any run is open."""
    in_study = _run.study_id == study.id
    again = in_study & _run.status.in_(list(statuses))
    # Replaying nothing but failures would hide that their cause has been mended.
    in_vain = sa.select(_run.id).where(again, _run.status == RunStatus.FAILED, _run.objective.is_(None))
    db.execute(schema.journals.delete().where(schema.journals.c.run_id.in_(in_vain)))
    requeue(db, again)
    state = study.state if study.state in ACTIVE_STUDIES else StudyState.QUEUED
    change(db, study.id, state=state, error="", backlog_error="")
    close_finished(db)


def close_finished(db: sa.Connection) -> None:
    """Give the studies that have no open run their final state, and MLflow another try."""
    final = sa.case((_has(RunStatus.CANCELLED), StudyState.CANCELLED.value), else_=StudyState.FINISHED.value)
    too_late = (_study.state == StudyState.CANCELLED) & ~_has(RunStatus.CANCELLED)
    db.execute(
        schema.studies.update()
        .where(_study.state.in_([*ACTIVE_STUDIES, StudyState.INTERRUPTED]) | too_late, ~_has(*OPEN_RUNS))
        .values(state=final, backlog_error="", changes=_study.changes + 1)
    )


def cancel(db: sa.Connection, study: StudyInfo) -> None:
    """Cancel the runs that wait. The coordinator sees the study's state and stops the others."""
    if study.state == StudyState.FINISHED:
        return
    waiting = (_run.study_id == study.id) & (_run.status == RunStatus.QUEUED)
    db.execute(schema.runs.update().where(waiting).values(status=RunStatus.CANCELLED))
    change(db, study.id, state=StudyState.CANCELLED, backlog_error="")


def interrupt(db: sa.Connection, study_id: int, cause: str) -> None:
    """Set an active study aside until it is resumed."""
    if db.scalar(sa.select(_study.state).where(_study.id == study_id)) in ACTIVE_STUDIES:
        requeue(db, (_run.study_id == study_id) & (_run.status == RunStatus.RUNNING))
        change(db, study_id, state=StudyState.INTERRUPTED, error=cause)


def in_flight(db: sa.Connection) -> list[StudyInfo]:
    """The studies that count on a coordinator: active ones, and cancelled ones with runs yet to stop."""
    waiting = _study.state.in_(ACTIVE_STUDIES) & _has(RunStatus.QUEUED)
    return _select(db, waiting | _has(RunStatus.RUNNING).where(_FOR_WORKERS))


def abandon(db: sa.Connection, cause: str) -> None:
    """Record that no coordinator is left to finish what was in flight."""
    for study in in_flight(db):
        interrupt(db, study.id, cause)
        stopping = (_run.study_id == study.id) & (_run.status == RunStatus.RUNNING) & _FOR_WORKERS
        backlog.add_runs(db, stopping)
        db.execute(schema.runs.update().where(stopping).values(status=RunStatus.CANCELLED))
        change(db, study.id)


def revive(db: sa.Connection, study_ids: Iterable[int], cause: str) -> None:
    """Undo an interruption with this cause, which has proved false."""
    mistaken = _study.id.in_(list(study_ids)) & (_study.state == StudyState.INTERRUPTED)
    for study in _select(db, mistaken & (_study.error == cause)):
        reopen(db, study, [])


def _has(*statuses: RunStatus) -> sa.Exists:
    return sa.exists().where(_run.study_id == _study.id, _run.status.in_(statuses))


def _select(db: sa.Connection, condition: sa.ColumnElement[bool]) -> list[StudyInfo]:
    rows = db.execute(schema.studies.select().where(condition).order_by(_study.id)).mappings()
    return [StudyInfo(**{**row, "state": StudyState(row["state"])}) for row in rows]


def _records(
    db: sa.Connection, table: sa.Table, condition: sa.ColumnElement[bool], kind: type
) -> dict[Any, int]:
    """Problems or methods, each with its id."""
    columns = [column for column in table.c if column.name not in ("id", "study_id")]
    rows = db.execute(sa.select(table.c.id, *columns).where(condition).order_by(table.c.id))
    return {kind(*values): row_id for row_id, *values in rows}


def _ids(
    db: sa.Connection, table: sa.Table, study: StudyInfo, wanted: Iterable[Any], kind: type
) -> dict[Any, int]:
    """The ids of problems or methods in a study, adding those that it lacks."""
    ids = _records(db, table, table.c.study_id == study.id, kind)
    insert = table.insert().values(study_id=study.id).returning(table.c.id)
    for record in wanted:
        if record not in ids:
            ids[record] = db.execute(insert, vars(record)).scalar_one()
    return ids


def _summary(report: RunReport) -> dict[str, Any]:
    return {
        "status": report.status,
        "reason": report.reason,
        "evaluations": report.evaluations,
        "objective": report.objective,
        "violation": report.violation,
        "seconds": report.seconds,
        "error": report.error,
        "revision": report.revision,
        "release": report.versions.get("eacop", ""),
        "warnings": "\n".join(report.warnings),
        "saw_residuals": report.saw_residuals,
        "failures": report.failures,
        "updated": time.time(),
    }


def _details(report: RunReport) -> dict[str, Any]:
    return {
        "trace": pack_trace(report.trace),
        "trace_seconds": None if report.trace.seconds is None else pack_numbers(report.trace.seconds),
        "x": None if report.x is None else pack_numbers(report.x),
        "local_solutions": pack_points(report.local_solutions),
        "message": report.message,
        "traceback": report.traceback,
        "versions": report.versions,
        "parameters": report.parameters or None,
        "noise": report.noise,
        "categories": list(report.categories.items()) or None,
    }
