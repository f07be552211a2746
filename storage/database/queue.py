"""The coordinator's side of the database: runs out, reports in, and how far a study has come."""

import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import sqlalchemy as sa

from eacop.result import StopReason
from eacop.storage.database import backlog, schema, studies
from eacop.storage.database.values import (
    OPEN_RUNS,
    TRACKED,
    Failure,
    NewRun,
    RunReport,
    RunStatus,
    StudyInfo,
    StudyState,
)

_study, _run, _problem, _method = schema.studies.c, schema.runs.c, schema.problems.c, schema.methods.c
_journal = schema.journals.c
_IS_TRACKED = _run.reason == TRACKED


_SNAPSHOT = sa.case((_problem.path != "", _problem.version), else_="").label("snapshot")
_QUEUED = (
    sa.select(
        *(_run.id, _problem.problem, _SNAPSHOT, _problem.load_seconds, _problem.solved_at.label("target")),
        *(
            *_method["solver", "options"],
            _method.method_version.label("method_snapshot"),
            _problem.earlier,
            _run.seed,
            _run.budget.label("max_evals"),
            _run.max_time,
            sa.exists().where(_journal.run_id == _run.id).label("journal"),
        ),
    )
    .select_from(schema.runs.join(schema.problems).join(schema.methods))
    .where(_run.status == RunStatus.QUEUED)
    .order_by(_run.id)
)


def waiting(db: sa.Connection, study_id: int, taken: Collection[int], limit: int) -> list[dict[str, Any]]:
    """The study's next runs, other than those `taken` whose start is not yet recorded.

    Each has its `id` and the fields of a task. The snapshots are digests, or empty for what is built in,
    `earlier` is as in `ProblemRecord`, and `journal` only says whether there is one.
    """
    rows = db.execute(_QUEUED.where(_run.study_id == study_id).limit(limit + len(taken)))
    return [row._asdict() for row in rows if row.id not in taken]


def journal(db: sa.Connection, run_id: int) -> bytes:
    return b"".join(
        db.scalars(sa.select(_journal.records).where(_journal.run_id == run_id).order_by(_journal.id))
    )


def take_over(db: sa.Connection) -> None:
    """Whatever a new coordinator finds running belonged to a dead one."""
    for study in studies.in_flight(db):
        studies.requeue(db, (_run.study_id == study.id) & (_run.status == RunStatus.RUNNING))


def add_tracked(db: sa.Connection, study: StudyInfo, new: NewRun) -> int:
    """Add a run that its caller is about to make, and return its id."""
    studies.add_runs(db, study, [new])
    run_id: int = db.execute(sa.select(sa.func.max(_run.id))).scalar_one()
    studies.reopen(db, study, [])
    record(db, {run_id: RunReport(RunStatus.RUNNING, reason=TRACKED)})
    return run_id


def tracked(db: sa.Connection) -> list[int]:
    """The runs that their callers are said to be making."""
    among = _run.study_id.in_(sa.select(_study.id).where(_study.state != StudyState.FINISHED))
    return list(db.scalars(sa.select(_run.id).where(among, _run.status == RunStatus.RUNNING, _IS_TRACKED)))


def orphan(db: sa.Connection, run_id: int, cause: str) -> None:
    """Cancel a tracked run whose caller is gone, unless that ended it."""
    which = (_run.id == run_id) & _IS_TRACKED
    backlog.add_runs(db, which)
    cancel = schema.runs.update().where(which).values(status=RunStatus.CANCELLED, reason="")
    for study_id in db.scalars(cancel.returning(_run.study_id)).all():
        studies.change(db, study_id, error=cause)
    studies.close_finished(db)


def record(db: sa.Connection, reports: Mapping[int, RunReport]) -> set[int]:
    """Store reports, and with them the duty to log the final ones.

    Returns:
        The runs that have been deleted or have finished before, whose reports were dropped.
    """
    rows = db.execute(
        sa.select(*_run["id", "study_id", "budget", "max_time", "evaluations"], _study.state)
        .join_from(schema.runs, schema.studies)
        .where(_run.id.in_(reports), _run.status != RunStatus.FINISHED)
    ).all()
    kept = {row.id: _in_view_of(row, reports[row.id]) for row in rows}
    behind = {row.id for row in rows if (kept[row.id].evaluations or 0) < (row.evaluations or 0)}
    # A run that goes on, or is made again, keeps what it had found until it has caught up.
    behind = {key for key in behind if kept[key].status != RunStatus.FINISHED}
    studies.write_reports(db, {key: report for key, report in kept.items() if key not in behind})
    for key in behind:
        news = {"status": kept[key].status, "error": kept[key].error, "updated": time.time()}
        db.execute(schema.runs.update().where(_run.id == key).values(news))
        if kept[key].status == RunStatus.FAILED:
            details = schema.details.update().where(schema.details.c.run_id == key)
            db.execute(details.values(traceback=kept[key].traceback))
    _write_journals(db, kept)
    if ended := [run_id for run_id, report in kept.items() if report.status not in OPEN_RUNS]:
        backlog.add_runs(db, _run.id.in_(ended))
    for study_id, state in {(row.study_id, row.state) for row in rows}:
        studies.change(db, study_id, state=StudyState.RUNNING if state == StudyState.QUEUED else state)
    studies.close_finished(db)
    return reports.keys() - kept.keys()


def _write_journals(db: sa.Connection, reports: Mapping[int, RunReport]) -> None:
    if replaced := [key for key, each in reports.items() if each.history is not None]:
        db.execute(schema.journals.delete().where(_journal.run_id.in_(replaced)))
    new = {key: each.journal if each.history is None else each.history for key, each in reports.items()}
    if added := [{"run_id": key, "records": records} for key, records in new.items() if records]:
        db.execute(schema.journals.insert(), added)


def _in_view_of(run: Any, report: RunReport) -> RunReport:
    """A run that was stopped, or whose limits were raised, is queued again unless its study is cancelled."""
    stopped = report.status == RunStatus.CANCELLED and report.reason != StopReason.INTERRUPTED
    if stopped or report.limits not in (None, (run.budget, run.max_time)):
        is_cancelled = run.state == StudyState.CANCELLED
        return replace(report, status=RunStatus.CANCELLED if is_cancelled else RunStatus.QUEUED)
    return report


class Tally(NamedTuple):
    """The runs of one problem and method that share a status.

    Attributes:
        progress: For running runs, the share of its budget or time limit that each has used, summed.
    """

    problem_id: int
    method_id: int
    status: str
    runs: int
    evaluations: float
    seconds: float
    progress: float


def tallies(db: sa.Connection, study_id: int) -> list[Tally]:
    of_budget = sa.func.coalesce(sa.cast(_run.evaluations, sa.Double) / _run.budget, 0.0)
    of_time = sa.func.coalesce(_run.seconds / _run.max_time, 0.0)
    used = sa.case((of_time >= 1, 1.0), (of_budget > of_time, of_budget), else_=of_time)
    groups = _run["problem_id", "method_id", "status"]
    sums = [
        sa.func.coalesce(sa.func.sum(sa.cast(column, sa.Double)), 0.0)
        for column in (_run.evaluations, _run.seconds, sa.case((_run.status == RunStatus.RUNNING, used)))
    ]
    rows = db.execute(
        sa.select(*groups, sa.func.count(), *sums).where(_run.study_id == study_id).group_by(*groups)
    )
    return [Tally._make(row) for row in rows]


def failures(db: sa.Connection, study_id: int, limit: int) -> list[Failure]:
    """The study's failed runs, grouped by problem, method and cause."""
    groups = (_problem.problem, _method.method, _run.error)
    rows = db.execute(
        sa.select(*groups, sa.func.count(), sa.func.min(_run.id))
        .select_from(schema.runs.join(schema.problems).join(schema.methods))
        .where(_run.study_id == study_id, _run.status == RunStatus.FAILED)
        .group_by(*groups)
        .order_by(sa.func.min(_run.id))
        .limit(limit)
    )
    return [Failure(*row) for row in rows]
