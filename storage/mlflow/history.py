"""Browsing MLflow through its public client, whoever logged the runs."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problem import FEASIBLE_WITHIN
from eacop.storage.database import studies
from eacop.storage.database.values import StudyInfo
from eacop.storage.mlflow import connection, names
from eacop.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

PAGE_SIZE = 50
COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}
STATUSES = ("FINISHED", "FAILED", "KILLED", "RUNNING")

# MLflow's filter language has no dependable escapes, so these never enter a filter.
_UNQUOTABLE = re.compile(r"""['"`\\%\x00-\x1f]""")


class SearchField(NamedTuple):
    kind: Literal["params", "metrics", "attributes"]
    key: str

    def quoted(self) -> str:
        if _UNQUOTABLE.search(self.key):
            raise InputError(f"MLflow cannot search by {self.key!r}. Choose a name without quotes.")
        return f"{self.kind}.`{self.key}`"


STARTED = SearchField("attributes", "start_time")
FAILURES = SearchField("metrics", "failures")


@dataclass(frozen=True)
class Query:
    """Which runs to list.

    Attributes:
        experiment_ids: The experiments to look in.
        params: (name, value) pairs that must all match exactly.
        metrics: (name, comparison, number) conditions that must all hold.
        status: One of `STATUSES`, or None for any.
        deleted: List the runs in MLflow's bin instead.
    """

    experiment_ids: tuple[str, ...]
    params: tuple[tuple[str, str], ...] = ()
    metrics: tuple[tuple[str, str, float], ...] = ()
    status: str | None = None
    order: SearchField = STARTED
    descending: bool = True
    deleted: bool = False

    @property
    def fields(self) -> list[SearchField]:
        """Those that it sorts and filters by."""
        params = (SearchField("params", name) for name, _ in self.params)
        return [self.order, *params, *(SearchField("metrics", name) for name, _, _ in self.metrics)]

    def admits(self, run: "LoggedRun") -> bool:
        return (
            self.status in (None, run.status)
            and all(run.params.get(name) == value for name, value in self.params)
            and all(
                name in run.metrics and COMPARISONS[sign](run.metrics[name], limit)
                for name, sign, limit in self.metrics
            )
        )


@dataclass(frozen=True)
class LoggedRun:
    id: str
    name: str
    experiment_id: str
    status: str
    started: float | None
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]
    deleted: bool = False

    @property
    def infeasible(self) -> bool:
        return self.metrics.get("violation", 0) > FEASIBLE_WITHIN

    def value(self, field: SearchField) -> str | float | None:
        if field.kind == "attributes":
            return self.started
        return self.params.get(field.key) if field.kind == "params" else self.metrics.get(field.key)

    def label(self, metric: str) -> str | None:
        """That of a variable, if it is a category."""
        return (
            self.tags.get(names.LABEL_PREFIX + metric) if metric.startswith(names.PARAMETER_PREFIX) else None
        )


class Page(NamedTuple):
    runs: list[LoggedRun]
    next_token: str | None


def experiments(workspace: Workspace) -> dict[str, str]:
    """Names to ids, newest first. An experiment that one of our studies made goes by that study's name."""
    found: dict[str, str] = {}
    for experiment_id, (name, study) in owners(workspace).items():
        if found.setdefault(study.name if study else name, experiment_id) != experiment_id:
            found[f"{name} (experiment {experiment_id})"] = experiment_id
    return found


def owners(workspace: Workspace) -> dict[str, tuple[str, StudyInfo | None]]:
    """By the id of each experiment, newest first: its name, and the study here that made it."""
    with workspace.reading() as db:
        ours = {study.uid: study for study in studies.every(db)}
    found: dict[str, tuple[str, StudyInfo | None]] = {}
    token = None
    with connection.connect(workspace) as client:
        while True:
            page = client.search_experiments(order_by=["creation_time DESC"], page_token=token)
            found |= {e.experiment_id: (e.name, ours.get(e.tags.get(names.STUDY_KEY, ""))) for e in page}
            if not (token := page.token):
                return found


def search(
    workspace: Workspace, query: Query, token: str | None = None, size: int = PAGE_SIZE, also: str = ""
) -> Page:
    """One page of runs, in MLflow's order. Pass the page's `next_token` for the next.

    Args:
        also: A further condition in MLflow's filter language, which must hold no user's text.
    """
    if not query.experiment_ids:
        return Page([], None)
    with connection.connect(workspace) as client:
        while True:
            page = _search(client, query, token, size, also)
            if page.runs or page.next_token is None:
                return page
            token = page.next_token


def by_id(workspace: Workspace, query: Query, run_ids: Sequence[str]) -> dict[str, LoggedRun]:
    """Those of the runs that are in the query's experiments, whatever its filters."""
    anywhere = Query(query.experiment_ids, deleted=query.deleted)
    found: dict[str, LoggedRun] = {}
    for start in range(0, len(run_ids), PAGE_SIZE):
        listed = ", ".join(
            f"'{_UNQUOTABLE.sub('_', run_id)}'" for run_id in run_ids[start : start + PAGE_SIZE]
        )
        found |= {
            run.id: run for run in search(workspace, anywhere, also=f"attributes.run_id IN ({listed})").runs
        }
    return found


def metric_curve(workspace: Workspace, run_id: str, key: str) -> tuple[Ints, Floats]:
    """A metric's steps and values, in order of step."""
    with connection.connect(workspace) as client:
        points = sorted((metric.step, metric.value) for metric in client.get_metric_history(run_id, key))
    return np.array([step for step, _ in points], dtype=np.int64), np.array([value for _, value in points])


def delete(workspace: Workspace, run_ids: list[str]) -> None:
    """Move runs that others logged to MLflow's bin. Our own are deleted through the record."""
    with connection.connect(workspace) as client:
        for run_id in run_ids:
            client.delete_run(run_id)


def _search(client: "MlflowClient", query: Query, token: str | None, size: int, also: str) -> Page:
    from mlflow.entities import ViewType

    found = client.search_runs(
        list(query.experiment_ids),
        filter_string=" AND ".join(filter(None, [_filter(query), also])),
        run_view_type=ViewType.DELETED_ONLY if query.deleted else ViewType.ACTIVE_ONLY,
        max_results=size,
        order_by=[f"{query.order.quoted()} {'DESC' if query.descending else 'ASC'}"],
        page_token=token,
    )
    runs = [_logged(run) for run in found]
    exact = [run for run in runs if all(run.params.get(name) == value for name, value in query.params)]
    return Page(exact, found.token or None)


def _filter(query: Query) -> str:
    """Awkward characters become wildcards; `_search` then keeps only the exact matches."""
    clauses = []
    for name, value in query.params:
        pattern, replaced = _UNQUOTABLE.subn("_", value)
        clauses.append(f"{SearchField('params', name).quoted()} {'LIKE' if replaced else '='} '{pattern}'")
    for name, comparison, limit in query.metrics:
        if comparison not in COMPARISONS or not math.isfinite(limit):
            raise InputError(f"Compare {name!r} with a finite number, by one of {' '.join(COMPARISONS)}.")
        number = np.format_float_positional(float(limit), trim="0")
        clauses.append(f"{SearchField('metrics', name).quoted()} {comparison} {number}")
    if query.status is not None:
        if query.status not in STATUSES:
            raise InputError(f"The status is {query.status!r}. Choose from {', '.join(STATUSES)}.")
        clauses.append(f"attributes.status = '{query.status}'")
    return " AND ".join(clauses)


def _logged(run: "Run") -> LoggedRun:
    info, data = run.info, run.data
    started = None if info.start_time is None else info.start_time / 1000
    return LoggedRun(
        info.run_id,
        info.run_name or "",
        info.experiment_id,
        info.status,
        started,
        data.params,
        data.metrics,
        data.tags,
        info.lifecycle_stage != "active",
    )
