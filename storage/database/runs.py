"""Writing how runs stand. Each function works within the caller's transaction."""

import time
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from eacop.storage.database import schema
from eacop.storage.database.packing import pack_numbers, pack_points, pack_trace
from eacop.storage.database.values import RunReport, RunStatus

_run = schema.runs.c
_UPDATE = schema.runs.update().where(_run.id == sa.bindparam("run_id"))
_FORGET = schema.details.delete().where(schema.details.c.run_id == sa.bindparam("run_id"))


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


def requeue(db: sa.Connection, condition: sa.ColumnElement[bool]) -> None:
    """Put runs back in the queue. They keep their best point so far until they start again."""
    db.execute(schema.runs.update().where(condition).values(status=RunStatus.QUEUED, error="", reason=""))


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
    }
