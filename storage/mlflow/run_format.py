"""What one of our runs looks like in MLflow."""

import json
import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from eacop.problem import FEASIBLE_WITHIN
from eacop.result import Trace
from eacop.storage.database.values import RunDetail, RunStatus
from eacop.storage.mlflow import names

# MLflow takes a fifth of a millisecond for each metric, and half that for each further point of one.
CURVE_POINTS = 8
MOST_NAMED, MOST_NUMBERED = 200, 10
STATUSES = {RunStatus.FINISHED: "FINISHED", RunStatus.FAILED: "FAILED", RunStatus.CANCELLED: "KILLED"}

LONGEST_TEXT = 5000
_LONGEST_NAME = 250


def key(study_uid: str, run_id: int) -> str:
    """Identifies a run among those of every workspace that shares an MLflow store."""
    return f"{study_uid}-{run_id}"


def title(run: RunDetail) -> str:
    return f"{run.problem} {run.method} #{run.run}"[:_LONGEST_NAME]


def params(run: RunDetail) -> dict[str, str]:
    values: dict[str, Any] = {
        "problem": run.problem,
        "version": run.version,
        "method": run.method,
        "solver": run.solver,
        "method_version": run.method_version,
        "run": run.run,
        "seed": run.seed,
        "max_evals": run.budget,
        "max_time": run.max_time,
    }
    given = {name: value for name, value in values.items() if value not in (None, "")}
    return {name: str(value)[:LONGEST_TEXT] for name, value in given.items()} | options(run.settings)


def options(settings: Mapping[str, Any]) -> dict[str, str]:
    texts = (str(value).lower()[:LONGEST_TEXT] for value in settings.values())
    return dict(zip(keys(names.OPTION_PREFIX, tuple(settings)), texts, strict=True))


@lru_cache(maxsize=256)
def keys(prefix: str, given: tuple[str, ...]) -> tuple[str, ...]:
    """Users' names as MLflow accepts them: in its characters, within its length, and all different."""
    found: dict[str, None] = {}
    for position, name in enumerate(given, start=1):
        key = prefix + re.sub(r"[^\w.\- ]", "_", name)[: _LONGEST_NAME - 40].rstrip()
        while key in found:
            key += f".{position}"
        found[key] = None
    return tuple(found)


def times(run: RunDetail) -> tuple[int, int]:
    """When it began and ended, in milliseconds since 1970."""
    ended = round((run.updated or 0) * 1000)
    return max(ended - round((run.seconds or 0) * 1000), 1), ended


def metrics(run: RunDetail) -> list[tuple[str, float, int]]:
    """Name, value and step of the final figures, of the variables and of the curve."""
    final = figures(run) | (variables(run) if _variables_are_logged(run) else {})
    curve = thinned(run.trace, run.evaluations or 0)
    return [(name, value, 0) for name, value in final.items()] + [
        (names.CURVE, value, step) for step, value in curve.items() if math.isfinite(value)
    ]


def figures(run: RunDetail) -> dict[str, float]:
    final = {name: getattr(run, name) for name in ("objective", "violation", "evaluations", "seconds")}
    final["failures"] = run.failures or None
    if run.objective is not None and run.status == RunStatus.FINISHED:
        sign = 1 if run.sense == "min" else -1
        feasible = (run.violation or 0) <= FEASIBLE_WITHIN
        if run.best_known is not None and feasible:
            final["gap"] = max(sign * (run.objective - run.best_known), 0.0)
        if run.solved_at is not None:
            final["solved"] = feasible and sign * run.objective <= sign * run.solved_at
    return _finite(final)


def variables(run: RunDetail) -> dict[str, float]:
    """They are metrics, since MLflow's parameters cannot change when a run is redone."""
    values = [] if run.x is None else run.x.tolist()
    return _finite(dict(zip(variable_keys(run.parameters), values, strict=False)))


def labels(run: RunDetail) -> dict[str, str]:
    named = enumerate(variable_keys(run.parameters) if run.categories and run.x is not None else ())
    return {names.LABEL_PREFIX + key: run.label(i)[:LONGEST_TEXT] for i, key in named if run.label(i)}


def variable_keys(parameters: tuple[str, ...]) -> tuple[str, ...]:
    return keys(names.PARAMETER_PREFIX, parameters[:MOST_NAMED])


def tags(run: RunDetail) -> dict[str, str]:
    values = {
        names.RUN_KEY: key(run.study_uid, run.run_id),
        names.STUDY_KEY: run.study_uid,
        names.VERSIONS: json.dumps(run.versions) if run.versions else "",
        names.REVISION: str(run.revision or ""),
        names.WARNINGS: "\n".join(run.warnings)[:LONGEST_TEXT],
        names.SAW_RESIDUALS: "" if run.saw_residuals is None else json.dumps(run.saw_residuals),
        names.ERROR: run.error[:LONGEST_TEXT],
        **labels(run),
    }
    point = "" if run.x is None else json.dumps(run.x.tolist())
    for part, start in enumerate(range(0, len(point), LONGEST_TEXT), start=1):
        values[names.BEST_POINT + (f".{part}" if part > 1 else "")] = point[start : start + LONGEST_TEXT]
    return {name: value for name, value in values.items() if value}


def annotations(run: RunDetail) -> dict[str, str]:
    return run.tags | ({names.NOTE: run.note} if run.note else {})


def thinned(trace: Trace, evaluations: int) -> dict[int, float]:
    """True points of a curve, evenly spaced in the logarithm of the evaluations, held to the run's end."""
    if not len(trace):
        return {}
    counts = trace.evaluations
    marks = np.geomspace(max(counts[0], 1), max(counts[-1], 1), CURVE_POINTS - 1).round()
    kept = np.searchsorted(counts, marks, side="right") - 1
    curve = dict(zip(counts[kept].tolist(), trace.objective[kept].tolist(), strict=True))
    return curve | {max(evaluations, int(counts[-1])): float(trace.objective[-1])}


def _variables_are_logged(run: RunDetail) -> bool:
    """Not a large benchmark function's, which the best point lists in order."""
    numbered = all(name == f"x{position}" for position, name in enumerate(run.parameters, start=1))
    return not numbered or len(run.parameters) <= MOST_NUMBERED or bool(run.saw_residuals)


def _finite(values: Mapping[str, float | None]) -> dict[str, float]:
    return {
        name: float(value) for name, value in values.items() if value is not None and math.isfinite(value)
    }
