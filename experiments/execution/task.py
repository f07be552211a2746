"""All that a worker needs for one run."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from eacop.problems.models import Snapshot
from eacop.problems.models.kinds import is_python

# What a worker says just before it runs a user's model file.
LOADING = "loading"
# What it says while it waits for a method file, so that the model is not blamed for the silence.
THINKING = "thinking"
# The fields of a task that hold files.
SNAPSHOTS = ("snapshot", "method_snapshot")


class Lost(NamedTuple):
    """What a worker says if one of the processes that evaluate for it has ended."""

    ending: str


@dataclass(frozen=True)
class Task:
    """The arguments of `minimize`, and the limits on the process that calls it.

    Attributes:
        problem: A built-in problem's id, unless there is a `snapshot` of a user's model.
        solver: A built-in method's name, unless there is a `method_snapshot` of a user's file.
        load_seconds: How long the model took to load when it was checked, if that is known.
        journal: The evaluations that earlier attempts have kept.
        workers: The processes that share each batch of points.
        scheduler: The address of the Dask cluster that has those; empty for this machine.
        fitting: Whether to search as `fit` does, which also estimates the noise.
    """

    problem: str
    snapshot: Snapshot | None
    noise: bool
    solver: str
    options: dict[str, Any]
    seed: int
    max_evals: int | None
    max_time: float | None
    target: float | None
    stall_time: float | None
    max_memory: float | None
    load_seconds: float | None = None
    method_snapshot: Snapshot | None = None
    journal: bytes = field(default=b"", repr=False)
    workers: int = 1
    scheduler: str = field(default="", repr=False)
    fitting: bool = False

    @property
    def runs_user_code(self) -> bool:
        return self.snapshot is not None and is_python(self.snapshot.entry)
