"""All the runs that match a query: counted, and sorted with numbers as numbers.

MLflow can do neither, and it takes seconds to hand over a few thousand runs. So our own studies' runs are
counted and sorted from our record, and MLflow is asked for the others, for its bin and for the page on show.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from eacop.storage.database.values import StudyInfo
from eacop.storage.mlflow import history, names, recorded
from eacop.storage.mlflow.history import PAGE_SIZE, LoggedRun, Query, SearchField
from eacop.storage.workspace import Workspace

MOST_READ = 1000
OBJECTIVE = SearchField("metrics", "objective")

_READ_AT_ONCE = 1000
_STUDY_TAG = f"tags.`{names.STUDY_KEY}`"
_OTHERS = f"{_STUDY_TAG} IS NULL"


class Listing:
    """The runs as they stood when it was made.

    Args:
        also: Fields to read besides those of the query.
        most_read: The most runs to read from MLflow, not counting those that our record can stand in for.

    Attributes:
        runs: In order. Each has at least the fields that were asked for, where it has them at all.
        complete: False if there may be more runs than were read.
    """

    def __init__(
        self,
        workspace: Workspace,
        query: Query,
        also: Sequence[SearchField] = (),
        most_read: float = MOST_READ,
    ) -> None:
        self.query = query
        self._workspace = workspace
        self._wanted = {*query.fields, *also}
        self._most_read = most_read
        usable = not query.deleted and all(map(recorded.knows, self._wanted))
        self._read(self._mirrored_studies() if usable else {})

    @property
    def pages(self) -> int:
        return max(math.ceil(len(self.runs) / PAGE_SIZE), 1)

    def page(self, number: int) -> list[LoggedRun]:
        """The runs of a page, counted from 1, as MLflow has them now. Past the end it is the last page."""
        for _ in range(2):
            outlines = self.runs[(min(number, self.pages) - 1) * PAGE_SIZE :][:PAGE_SIZE]
            whole = history.by_id(self._workspace, self.query, [run.id for run in outlines])
            if len(whole) == len(outlines):
                break
            self._read({})  # MLflow has lost runs that it once took, so only it can say what it holds
        return [
            replace(whole[run.id], metrics=run.metrics | whole[run.id].metrics)
            for run in outlines
            if run.id in whole
        ]

    def _mirrored_studies(self) -> dict[str, StudyInfo]:
        """By their experiments, the studies of which our record says what MLflow holds."""
        owners = history.owners(self._workspace)
        asked = {key: owners[key][1] for key in self.query.experiment_ids if key in owners}
        with self._workspace.reading() as db:
            ours = {key: study for key, study in asked.items() if study and not recorded.is_ahead(db, study)}
            samples = {key: recorded.first_and_last(db, study) for key, study in ours.items()}
        found: dict[str, str] = {}
        for deleted in (False, True):
            missing = [run_id for ids in samples.values() for run_id in ids if run_id not in found]
            runs = history.by_id(self._workspace, Query(tuple(ours), deleted=deleted), missing)
            found |= {run.id: run.experiment_id for run in runs.values()}
        return {key: ours[key] for key, ids in samples.items() if all(found.get(each) == key for each in ids)}

    def _read(self, mirrored: dict[str, StudyInfo]) -> None:
        query = self.query
        searches = [
            (tuple(key for key in query.experiment_ids if key not in mirrored), ""),
            (tuple(mirrored), _OTHERS),
            *(((key,), f"{_STUDY_TAG} != '{study.uid}'") for key, study in mirrored.items()),
        ]
        runs: list[LoggedRun] = []
        self.complete = True
        for experiment_ids, condition in searches:
            part = replace(query, experiment_ids=experiment_ids)
            found, complete = _search(self._workspace, part, condition, self._most_read)
            runs += found
            self.complete &= complete
        binned = {run.id for run in _search(self._workspace, Query(tuple(mirrored), deleted=True))[0]}
        with self._workspace.reading() as db:
            for key, study in mirrored.items():
                ours = recorded.runs(db, study, key, self._wanted)
                runs += (run for run in ours if run.id not in binned and query.admits(run))
        self.runs = in_order({run.id: run for run in runs}.values(), query.order, query.descending)


class Choices(NamedTuple):
    """What some experiments' runs can be filtered, sorted and plotted by.

    Attributes:
        varied: The field that is most worth plotting: an option that was swept, or else a variable.
    """

    problems: list[str]
    methods: list[str]
    fields: list[SearchField]
    varied: SearchField


def choices(workspace: Workspace, experiment_ids: Sequence[str]) -> Choices:
    """From our record, and from a sample of the runs that others logged."""
    owners = history.owners(workspace)
    studies = {key: study for key in experiment_ids if key in owners and (study := owners[key][1])}
    theirs = tuple(key for key in experiment_ids if key not in studies)
    sample = history.search(workspace, Query(theirs)).runs
    sample += history.search(workspace, Query(tuple(studies)), also=_OTHERS).runs
    with workspace.reading() as db:
        problems, methods, options, variables = recorded.contents(
            db, [study.id for study in studies.values()]
        )
    problems += filter(None, (run.params.get("problem") for run in sample))
    methods += filter(None, (run.params.get("method") for run in sample))
    problems, methods = list(dict.fromkeys(problems)), list(dict.fromkeys(methods))
    own = [SearchField("params", key) for key in options] + [SearchField("metrics", key) for key in variables]
    fields = [SearchField("metrics", key) for key in names.FIGURES]
    fields += [*(SearchField("params", key) for key in names.PARAMS), *own, *fields_of(sample)]
    swept = [SearchField("params", key) for key, was_swept in options.items() if was_swept]
    variable = [SearchField("metrics", key) for key in variables if len(problems) == 1]
    varied = [*swept, *variable, SearchField("params", "method")][0]
    return Choices(problems, methods, list(dict.fromkeys(fields)), varied)


def field_label(field: SearchField) -> str:
    for prefix, kind in ((names.OPTION_PREFIX, "option"), (names.PARAMETER_PREFIX, "variable")):
        if field.key.startswith(prefix):
            return f"{field.key.removeprefix(prefix)} ({kind})"
    return "started" if field == history.STARTED else field.key


def fields_of(runs: Iterable[LoggedRun]) -> list[SearchField]:
    params: set[str] = set()
    metrics: set[str] = set()
    for run in runs:
        params.update(run.params)
        metrics.update(run.metrics)
    return [
        *(SearchField("metrics", key) for key in sorted(metrics, key=natural_key)),
        *(SearchField("params", key) for key in sorted(params, key=natural_key)),
    ]


def in_order(runs: Iterable[LoggedRun], field: SearchField, descending: bool) -> list[LoggedRun]:
    """Runs that lack the field come last in either direction. Among equals, the newest is first."""
    present: list[LoggedRun] = []
    absent: list[LoggedRun] = []
    for run in sorted(runs, key=lambda run: (-(run.started or 0), run.id)):
        value = run.value(field)
        (absent if value is None or value != value else present).append(run)
    key: Any = natural_key if field.kind == "params" else float
    return sorted(present, key=lambda run: key(run.value(field)), reverse=descending) + absent


def as_number(text: str | float | None) -> float | None:
    """The finite number that a parameter's text stands for, if any."""
    try:
        number = float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) and "_" not in str(text) else None


@lru_cache(maxsize=4096)
def natural_key(text: str) -> tuple[Any, ...]:
    """Numbers by their value, and then texts, in which "f2" comes before "f10"."""
    if (number := as_number(text)) is not None:
        return 0, number, text
    parts = re.split(r"([0-9]+)", text.casefold())
    return 1, [float(part) if position % 2 else part for position, part in enumerate(parts)], text


def _search(
    workspace: Workspace, query: Query, condition: str = "", most: float = math.inf
) -> tuple[list[LoggedRun], bool]:
    """Up to about `most` runs, and whether they are all."""
    runs: list[LoggedRun] = []
    token = None
    while len(runs) < most:
        page, token = history.search(workspace, query, token, int(min(most, _READ_AT_ONCE)), condition)
        runs += page
        if token is None:
            return runs, True
    return runs, False
