"""What MLflow holds of a study, worked out from our record, which is many times quicker to read."""

from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from eacop.result import Trace
from eacop.storage.database import schema
from eacop.storage.database.backlog import Action
from eacop.storage.database.packing import unpack_numbers
from eacop.storage.database.values import RunDetail, StudyInfo
from eacop.storage.mlflow import names, run_format
from eacop.storage.mlflow.history import STARTED, LoggedRun, SearchField

_run, _detail, _entry = schema.runs.c, schema.details.c, schema.backlog.c
_problem, _method = schema.problems.c, schema.methods.c

_OF_PROBLEM = _problem["id", "problem", "problem_name", "version", "sense", "best_known", "solved_at"]
_OF_METHOD = _method["id", "method", "solver", "method_version", "options", "settings"]
_OF_RUN = (
    *_run["problem_id", "method_id", "run", "seed", "budget", "max_time", "status", "updated"],
    *_run["evaluations", "objective", "violation", "seconds", "failures", "mlflow_run_id"],
    _run.id.label("run_id"),
)


def knows(field: SearchField) -> bool:
    """Whether the field is one that we log, as opposed to one that anybody may have added in MLflow."""
    if field.kind == "params":
        return field.key in names.PARAMS or field.key.startswith(names.OPTION_PREFIX)
    return field == STARTED or field.key in names.FIGURES or _is_variable(field)


def contents(
    db: sa.Connection, study_ids: list[int]
) -> tuple[list[str], list[str], dict[str, bool], list[str]]:
    """The studies' problems, methods, options and variables. Each option says whether a solver varied it."""
    latest = sa.select(sa.func.max(_run.id)).where(
        _run.problem_id == _problem.id, _run.objective.is_not(None)
    )
    named = sa.select(_detail.parameters).where(
        _detail.run_id == latest.correlate(schema.problems).scalar_subquery()
    )
    problems = db.execute(
        sa.select(_problem.problem, named.scalar_subquery())
        .where(_problem.study_id.in_(study_ids))
        .order_by(_problem.id)
    ).all()
    methods = db.execute(
        sa.select(*_method["method", "solver", "settings"])
        .where(_method.study_id.in_(study_ids))
        .order_by(_method.id)
    ).all()
    options: dict[str, bool] = {}
    first: dict[tuple[str, str], str] = {}
    for _, solver, settings in methods:
        for key, value in run_format.options(settings).items():
            options[key] = first.setdefault((solver, key), value) != value or options.get(key, False)
    variables = dict.fromkeys(
        key for _, given in problems for key in run_format.variable_keys(tuple(given or ()))
    )
    return [row[0] for row in problems], [row[0] for row in methods], options, list(variables)


def first_and_last(db: sa.Connection, study: StudyInfo) -> list[str]:
    """MLflow's ids of two runs. A store that has both is taken for the one that the study was logged to."""
    ids = sa.select(_run.mlflow_run_id).where(_logged(study)).limit(1)
    return [
        found for order in (_run.updated, _run.updated.desc()) for found in db.scalars(ids.order_by(order))
    ]


def is_ahead(db: sa.Connection, study: StudyInfo) -> bool:
    """Whether a run that was logged is being made again, so that MLflow still has its earlier outcome."""
    waiting = sa.select(_entry.run_id).where(_entry.action == Action.LOG, _entry.study_uid == study.uid)
    changed = _run.status.not_in(run_format.STATUSES) | _run.id.in_(waiting)
    return db.scalar(sa.select(_run.id).where(_logged(study), changed).limit(1)) is not None


def runs(
    db: sa.Connection, study: StudyInfo, experiment_id: str, wanted: Collection[SearchField]
) -> Iterator[LoggedRun]:
    """The study's logged runs, each with the `wanted` fields only, and no tags but its labels."""
    params, metrics = ({f.key for f in wanted if f.kind == kind} for kind in ("params", "metrics"))
    for run in _outlines(db, study, wanted):
        yield LoggedRun(
            run.mlflow_run_id or "",
            run_format.title(run),
            experiment_id,
            run_format.STATUSES[run.status],
            run_format.times(run)[0] / 1000,
            _only(params, run_format.params(run)) if params else {},
            _only(metrics, run_format.figures(run) | run_format.variables(run)) if metrics else {},
            run_format.labels(run),
        )


def _outlines(db: sa.Connection, study: StudyInfo, wanted: Collection[SearchField]) -> Iterator[RunDetail]:
    """Runs without their curves and texts. They are joined here so that options are parsed once."""

    def rows(query: sa.Select[Any]) -> Iterator[dict[str, Any]]:
        found = db.execute(query)
        keys = list(found.keys())
        return (dict(zip(keys, row, strict=True)) for row in found.all())

    problems = {
        row.pop("id"): row for row in rows(sa.select(*_OF_PROBLEM).where(_problem.study_id == study.id))
    }
    methods = {row.pop("id"): row for row in rows(sa.select(*_OF_METHOD).where(_method.study_id == study.id))}
    shared: dict[str, Any] = {"study": study.name, "study_uid": study.uid, "imported": study.imported}
    shared |= {"note": "", "tags": {}, "trace": Trace.empty()}
    query = sa.select(*_OF_RUN).where(_logged(study), _run.status.in_(run_format.STATUSES))
    if with_points := any(map(_is_variable, wanted)):
        query = query.add_columns(*_detail["x", "parameters", "categories"]).outerjoin(schema.details)
    for row in rows(query):
        if with_points:
            row["x"] = None if row["x"] is None else unpack_numbers(row["x"])
            row["parameters"] = tuple(row["parameters"] or ())
            row["categories"] = dict(row["categories"] or ())
        problem, method = problems[row.pop("problem_id")], methods[row.pop("method_id")]
        yield RunDetail(**shared, **problem, **method, **row)


def _logged(study: StudyInfo) -> sa.ColumnElement[bool]:
    return (_run.study_id == study.id) & _run.mlflow_run_id.is_not(None)


def _is_variable(field: SearchField) -> bool:
    return field.kind == "metrics" and field.key.startswith(names.PARAMETER_PREFIX)


def _only(keys: set[str], values: dict[str, Any]) -> dict[str, Any]:
    return {key: values[key] for key in keys if key in values}
