"""Reading results. Every query follows an index, so its time depends on what is asked for alone."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from eacop.errors import InputError
from eacop.problem import FEASIBLE_WITHIN
from eacop.result import Point, Trace
from eacop.storage.database import schema
from eacop.storage.database.connection import as_ids, in_chunks
from eacop.storage.database.packing import unpack_numbers, unpack_points, unpack_trace
from eacop.storage.database.studies import find
from eacop.storage.database.values import RunDetail, RunStatus, StudyInfo
from eacop.storage.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

_study, _run, _detail = schema.studies.c, schema.runs.c, schema.details.c
_problem, _method = schema.problems.c, schema.methods.c

COLUMNS = {
    "run_id": "int64",
    "study": "str",
    "problem": "str",
    "problem_name": "str",
    "version": "str",
    "sense": "str",
    "dimension": "Int64",
    "best_known": "float64",
    "solved_at": "float64",
    "method": "str",
    "solver": "str",
    "options": "object",
    "run": "int64",
    "seed": "Int64",
    "status": "str",
    "reason": "str",
    "budget": "Int64",
    "max_time": "float64",
    "evaluations": "Int64",
    "objective": "float64",
    "violation": "float64",
    "feasible": "bool",
    "seconds": "float64",
    "error": "str",
    "revision": "Int64",
    "release": "str",
    "warnings": "str",
    "saw_residuals": "boolean",
    "method_version": "str",
    "failures": "Int64",
    "reweighted": "boolean",
}

_DETAILS = sa.select(
    _run.id.label("run_id"),
    _study.name.label("study"),
    _study.uid.label("study_uid"),
    _study.spec.is_(None).label("imported"),
    *_problem["problem", "problem_name", "version", "sense", "best_known", "solved_at"],
    *_method["method", "solver", "method_version", "options", "settings"],
    *(
        column
        for column in _run
        if column.name not in ("id", "study_id", "problem_id", "method_id", "release")
    ),
    *(column for column in _detail if column.name != "run_id"),
    *schema.notes.c["note", "tags"],
).select_from(
    schema.runs.join(schema.studies)
    .join(schema.problems, _run.problem_id == _problem.id)
    .join(schema.methods, _run.method_id == _method.id)
    .outerjoin(schema.details)
    .outerjoin(schema.notes)
)


def runs_table(workspace: Workspace, names: Sequence[str]) -> "pd.DataFrame":
    """A row for each run of the named studies, by problem, method and repeat, with `COLUMNS`.

    A run that did not finish holds its best point so far. Missing numbers are NaN or NA, and
    `warnings` has one on each line. `failures` counts failed evaluations. A study's problem is `reweighted`
    if it was fitted under a noise that is not one constant, so that its objective was not the one minimised.
    """
    import pandas as pd

    with workspace.reading() as db:
        chosen = {study.id: study for study in (find(db, name) for name in names)}
        parts = [_columns(db, study) for study in chosen.values()]
    return pd.DataFrame(
        {
            name: pd.Series([*chain(*(part[name] for part in parts))], dtype=kind)
            for name, kind in COLUMNS.items()
        }
    )


def ids_of_runs(workspace: Workspace, name: str) -> list[int]:
    with workspace.reading() as db:
        return list(db.scalars(sa.select(_run.id).where(_run.study_id == find(db, name).id)))


def traces(workspace: Workspace, run_ids: Iterable[int]) -> dict[int, Trace]:
    """The curves of those runs that have one. A running run's curve is at most a second old."""
    rows = _packed(workspace, run_ids, _detail.trace, _detail.trace_seconds)
    return {run_id: unpack_trace(packed, seconds) for run_id, packed, seconds in rows}


def local_solutions(workspace: Workspace, run_ids: Iterable[int]) -> dict[int, tuple[Point, ...]]:
    """Where the local searches ended, for those runs whose method keeps that."""
    rows = _packed(workspace, run_ids, _detail.local_solutions)
    return {run_id: unpack_points(packed) for run_id, packed in rows}


def with_journals(workspace: Workspace, run_ids: Iterable[int]) -> set[int]:
    """Those of the runs whose evaluations are kept."""
    column = schema.journals.c.run_id
    with workspace.reading() as db:
        queries = (sa.select(column).distinct().where(column.in_(ids)) for ids in in_chunks(as_ids(run_ids)))
        return {run_id for query in queries for run_id in db.scalars(query)}


def versions(workspace: Workspace, run_ids: Iterable[int]) -> list[dict[str, str]]:
    """The different sets of software versions that these runs recorded."""
    query, found = sa.select(sa.cast(_detail.versions, sa.Text)).distinct(), set[str]()
    with workspace.reading() as db:
        for chunk in in_chunks(as_ids(run_ids)):
            found.update(db.scalars(query.where(_detail.run_id.in_(chunk))))
    return [json.loads(text) for text in sorted(found)]


def revision(workspace: Workspace, name: str) -> str:
    """A cache key that differs after any change to the study."""
    with workspace.reading() as db:
        return find(db, name).revision


def run_detail(workspace: Workspace, run_id: int) -> RunDetail:
    with workspace.reading() as db:
        return detail(db, run_id)


def find_run(workspace: Workspace, mlflow_run_id: str) -> int | None:
    """Our id of a run in MLflow, or None if it was not logged from this workspace."""
    with workspace.reading() as db:
        return db.scalar(sa.select(_run.id).where(_run.mlflow_run_id == mlflow_run_id))


def detail(db: sa.Connection, run_id: int) -> RunDetail:
    for run in details(db, [run_id]).values():
        return run
    raise InputError(f"There is no run {run_id}. It may have been deleted.")


def details(db: sa.Connection, run_ids: Iterable[int]) -> dict[int, RunDetail]:
    rows = db.execute(_DETAILS.where(_run.id.in_(as_ids(run_ids))))
    return {row.run_id: _unpacked(row._asdict()) for row in rows}


def finished_on(db: sa.Connection, study_id: int, problem: str) -> list[int]:
    """The ids of a study's finished runs on one problem."""
    query = sa.select(_run.id).join(schema.problems).where(_run.status == RunStatus.FINISHED)
    return list(db.scalars(query.where(_run.study_id == study_id, _problem.problem == problem)))


def surviving(db: sa.Connection, origin: Mapping[str, Any]) -> RunDetail | None:
    """The run that a fit's stored estimates came from, unless it has been deleted."""
    run = details(db, [origin["run_id"]]).get(origin["run_id"])
    return run if run and run.study_uid == origin["uid"] else None


def failed_evaluations(db: sa.Connection, study_id: int) -> dict[int, int]:
    """By run id, how many evaluations failed, for those of a study's runs in which any did."""
    query = sa.select(_run.id, _run.failures).where(_run.study_id == study_id, _run.failures > 0)
    return {row.id: row.failures for row in db.execute(query)}


def _columns(db: sa.Connection, study: StudyInfo) -> dict[str, Sequence[Any]]:
    """Joined here and not in SQL, so that each method's options are parsed once."""

    def part(table: sa.Table, *order: sa.Column[Any]) -> dict[str, Sequence[Any]]:
        result = db.execute(table.select().where(table.c.study_id == study.id).order_by(*order))
        keys, rows = list(result.keys()), result.all()
        return dict(zip(keys, zip(*rows, strict=True) if rows else [()] * len(keys), strict=True))

    runs = part(schema.runs, _run.problem_id, _run.method_id, _run.run, _run.id)
    joined: dict[str, Sequence[Any]] = {}
    for table, ids in ((schema.problems, runs["problem_id"]), (schema.methods, runs["method_id"])):
        columns = part(table)
        for key in columns.keys() & COLUMNS:
            joined[key] = list(map(dict(zip(columns["id"], columns[key], strict=True)).__getitem__, ids))
    results = zip(runs["objective"], runs["violation"], strict=True)
    feasible = [None not in result and result[1] <= FEASIBLE_WITHIN for result in results]
    runs["failures"] = [
        failures or (0 if status == RunStatus.FINISHED and not study.imported else None)
        for failures, status in zip(runs["failures"], runs["status"], strict=True)
    ]
    reweighted = _reweighted(db, study) if study.preset else ()
    joined["reweighted"] = [problem_id in reweighted for problem_id in runs["problem_id"]]
    return joined | runs | {"run_id": runs["id"], "study": [study.name] * len(feasible), "feasible": feasible}


def _reweighted(db: sa.Connection, study: StudyInfo) -> set[int]:
    """The ids of those problems."""
    query = sa.select(_run.problem_id, _detail.noise).join_from(schema.runs, schema.details)
    rows = db.execute(query.where(_run.study_id == study.id, _detail.noise.is_not(None)))
    return {problem for problem, noise in rows if [group["form"] for group in noise] != ["constant"]}


def _packed(workspace: Workspace, run_ids: Iterable[int], *columns: sa.Column[bytes]) -> Iterator[Any]:
    query = sa.select(_detail.run_id, *columns).where(sa.func.length(columns[0]) > 0)
    with workspace.reading() as db:
        for chunk in in_chunks(as_ids(run_ids)):
            yield from db.execute(query.where(_detail.run_id.in_(chunk)))


def _unpacked(row: dict[str, Any]) -> RunDetail:
    row.update(
        status=RunStatus(row["status"]),
        warnings=tuple(row["warnings"].splitlines()),
        parameters=tuple(row["parameters"] or ()),
        categories=dict(row["categories"] or ()),
        trace=unpack_trace(row["trace"] or b"", row.pop("trace_seconds")),
        x=None if row["x"] is None else unpack_numbers(row["x"]),
        local_solutions=unpack_points(row["local_solutions"] or b""),
        **{name: row[name] or "" for name in ("message", "traceback", "note")},
        **{name: row[name] or {} for name in ("versions", "tags")},
    )
    return RunDetail(**row)
