"""What MLflow is told of a run's task, of the values that were set, and of the fit that it rests on."""

import json
from collections.abc import Collection, Mapping
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple
from zipfile import ZipFile

import sqlalchemy as sa

from eacop.storage import results
from eacop.storage.database import schema, studies
from eacop.storage.mlflow import names, run_format

_run, _problem = schema.runs.c, schema.problems.c

# The member of a snapshot's archive in which `problems` keeps its variant.
_MEMBER = ".eacop-variant"


class Described(NamedTuple):
    """`fit` is our id of the run that it rests on, unless that has been deleted."""

    params: Mapping[str, str] = {}
    tags: Mapping[str, str] = {}
    fit: int | None = None


def described(db: sa.Connection, run_ids: Collection[int]) -> dict[int, Described]:
    """For those runs that have more to say than their model's name. Their ids have options."""
    rows = db.execute(
        sa.select(_run.id, _problem.version)
        .select_from(schema.runs.join(schema.problems))
        .where(_run.id.in_(run_ids), _problem.path != "", _problem.problem.contains(":"))
    ).all()
    once = cache(lambda version: _described(db, version))
    return {run_id: once(version) for run_id, version in rows}


def _described(db: sa.Connection, version: str) -> Described:
    with ZipFile(BytesIO(studies.snapshot(db, version)["archive"])) as packed:
        variant = json.loads(packed.read(_MEMBER)) if _MEMBER in packed.namelist() else {}
    if not (estimates := variant.get("estimates")):
        return Described(_params(names.VALUE_PREFIX, variant.get("values", {})))
    params = _params(names.VALUE_PREFIX, estimates["fixed"] | variant["values"])
    params |= _params(names.ESTIMATE_PREFIX, dict(zip(estimates["names"], estimates["x"], strict=True)))
    origin = estimates["origin"]
    tags = {
        names.TASK: variant["task"],
        names.FIT_STUDY: origin["study"],
        names.FIT_KEY: run_format.key(origin["uid"], origin["run_id"]),
    }
    if (fit := results.surviving(db, origin)) and fit.mlflow_run_id:
        tags[names.FIT_RUN] = fit.mlflow_run_id
    return Described(params, tags, fit.run_id if fit else None)


def _params(prefix: str, values: dict[str, Any]) -> dict[str, str]:
    keys = run_format.keys(prefix, tuple(values)[: run_format.MOST_NAMED])
    return dict(zip(keys, map(str, values.values()), strict=False))
