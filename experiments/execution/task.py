"""All that a worker needs for one run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eacop.problems.models import Snapshot


@dataclass(frozen=True)
class Task:
    """The arguments of `minimize`, and the limits on the process that calls it.

    Attributes:
        problem: A built-in problem's id, unless there is a `snapshot` of a user's model.
    """

    problem: str
    snapshot: "Snapshot | None"
    noise: bool
    solver: str
    options: dict[str, Any]
    seed: int
    max_evals: int | None
    max_time: float | None
    target: float | None
    stall_time: float | None
    max_memory: float | None
