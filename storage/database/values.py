"""The values that go into the database and come out of it."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from eacop.arrays import Floats
from eacop.labels import Categories
from eacop.problem import Sense
from eacop.result import Point, Trace


class RunStatus(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    FAILED = "failed"
    CANCELLED = "cancelled"


class StudyState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    INTERRUPTED = "interrupted"
    CANCELLED = "cancelled"
    FINISHED = "finished"


TRACKED = "tracked"
"""The `reason` of a running run that its caller makes, and no worker; and the `preset` of its study."""

OPEN_RUNS = (RunStatus.QUEUED, RunStatus.RUNNING)
ACTIVE_STUDIES = (StudyState.QUEUED, StudyState.RUNNING)


@dataclass(frozen=True)
class ProblemRecord:
    """A problem as one study knows it. Runs of different versions are not comparable.

    A user's model has the `path` that it came from, and the digest of its snapshot as its `version`.
    It is `earlier` if its study is older than format 0006, and so keeps the rules of that time.
    """

    problem: str
    problem_name: str
    version: str = ""
    sense: Sense = "min"
    dimension: int | None = None
    best_known: float | None = None
    solved_at: float | None = None
    customary_budget: int | None = None
    path: str = ""
    load_seconds: float | None = None
    earlier: bool = False


@dataclass(frozen=True)
class MethodRecord:
    """A method as one study knows it: the `options` that were given, and all `settings` in effect.

    `revision` is the solver's when the study took it up, and None for imported results.
    A method file has its name as its `solver`, and the digest of its snapshot as its `method_version`.
    """

    method: str
    solver: str
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    settings: dict[str, Any] = field(default_factory=dict, hash=False)
    revision: int | None = None
    method_version: str = ""


@dataclass(frozen=True, eq=False)
class RunReport:
    """How a run stands, or how it ended, with its best point so far.

    Attributes:
        saw_residuals: Whether the method used a fit's residuals. None unless the method ended the run itself.
        parameters: The names of the variables. Earlier releases stored them for fits only.
        categories: The labels of those that have any, by position.
        journal: The evaluations that have been kept since the last report, for a later attempt to replay.
        history: What takes the place of a finished run's whole journal. With None, that stays as it is.
        limits: The budget and the time limit under which it finished, if a worker made it.
        failures: How many evaluations are known to have failed.
        noise: What a fit found out about the noise of each observable, as JSON without NaN or infinity.
    """

    status: RunStatus
    evaluations: int | None = 0
    seconds: float | None = None
    objective: float | None = None
    violation: float | None = None
    x: Floats | None = None
    trace: Trace = field(default_factory=Trace.empty)
    local_solutions: tuple[Point, ...] = ()
    reason: str = ""
    message: str = ""
    error: str = ""
    traceback: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    revision: int | None = None
    warnings: tuple[str, ...] = ()
    saw_residuals: bool | None = None
    parameters: tuple[str, ...] = ()
    journal: bytes = field(default=b"", repr=False)
    failures: int = 0
    noise: list[dict[str, Any]] | None = None
    history: bytes | None = field(default=None, repr=False)
    categories: Categories = field(default_factory=dict)
    limits: tuple[int | None, float | None] | None = None

    def label(self, variable: int) -> str:
        """That of the best point, if the variable is a category."""
        labels = self.categories.get(variable)
        return labels[int(self.x[variable])] if labels and self.x is not None else ""


class NewRun(NamedTuple):
    """A run to add to a study. Only an imported one already has a report."""

    problem: ProblemRecord
    method: MethodRecord
    run: int
    seed: int | None
    budget: int | None
    max_time: float | None
    report: RunReport | None = None


@dataclass(frozen=True)
class StudyInfo:
    """A study's row. `spec` is the study as it was defined, and None if its results were imported."""

    id: int
    uid: str
    name: str
    state: StudyState
    runs: int
    created: float
    preset: str
    changes: int
    workers: int | None
    spec: dict[str, Any] | None = field(repr=False)
    scheduler: str = field(repr=False)
    error: str
    backlog_error: str
    workers_per_run: int | None = None

    @property
    def imported(self) -> bool:
        return self.spec is None

    @property
    def revision(self) -> str:
        """Differs after any change to the study or its runs."""
        return f"{self.uid}-{self.changes}"


@dataclass(frozen=True, eq=False, kw_only=True)
class RunDetail(RunReport):
    """Everything that is stored about one run."""

    run_id: int
    study: str
    study_uid: str
    imported: bool
    problem: str
    problem_name: str
    version: str
    sense: Sense
    best_known: float | None
    solved_at: float | None
    method: str
    solver: str
    method_version: str
    options: dict[str, Any]
    settings: dict[str, Any]
    run: int
    seed: int | None
    budget: int | None
    max_time: float | None
    updated: float | None
    note: str
    tags: dict[str, str]
    mlflow_run_id: str | None


class Failure(NamedTuple):
    """The `runs` of one problem and method that failed with the same `error`; `run_id` is the first."""

    problem: str
    method: str
    error: str
    runs: int
    run_id: int
