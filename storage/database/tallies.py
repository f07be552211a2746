"""How far a study has come, summed in the database."""

from typing import NamedTuple

import sqlalchemy as sa

from eacop.storage.database import schema
from eacop.storage.database.values import Failure, RunStatus

_run, _problem, _method = schema.runs.c, schema.problems.c, schema.methods.c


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
