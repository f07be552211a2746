"""One point of any problem as plain data, for the solution view."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats
from eacop.errors import EacopError
from eacop.problem import FEASIBLE_WITHIN, Problem, Sense
from eacop.problems.catalogue import built_in, is_model_file
from eacop.problems.models import faults, isolation, kinds
from eacop.problems.models.snapshot import Snapshot, take
from eacop.processes.child import Send
from eacop.views import Panel

Reference = Snapshot | Path | str
"""A snapshot, the path of a model file, or the id of a built-in problem."""

ACTIVE_WITHIN = 1e-3
VIEW_SECONDS = 600.0


@dataclass(frozen=True)
class Variable:
    name: str
    value: float
    unit: str
    lower: float
    upper: float
    log_scale: bool
    integer: bool

    @property
    def position(self) -> float:
        """Where the value lies between its bounds, from 0 to 1, on the variable's own scale."""
        scale = math.log if self.log_scale else float
        width = scale(self.upper) - scale(self.lower)
        inside = min(max(self.value, self.lower), self.upper)
        return (scale(inside) - scale(self.lower)) / width if width else 0.5

    @property
    def at_bound(self) -> bool:
        return not 1e-6 < self.position < 1 - 1e-6


@dataclass(frozen=True)
class Constraint:
    """An inequality is met where its value is at most 0, an equality where it is 0."""

    name: str
    value: float
    equality: bool

    @property
    def state(self) -> Literal["active", "violated", "slack"]:
        if not (abs(self.value) if self.equality else self.value) <= FEASIBLE_WITHIN:
            return "violated"
        return "active" if self.value >= -ACTIVE_WITHIN else "slack"


@dataclass(frozen=True)
class Solution:
    objective: float
    violation: float
    feasible: bool
    sense: Sense
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...]
    panels: tuple[Panel, ...] = ()


def solution(ref: Reference, x: ArrayLike) -> Solution:
    """Evaluate a problem at `x`, with its charts. A user's model runs in a process of its own.

    Raises:
        EacopError: The model could not be loaded, or failed at `x`.
    """
    point = np.asarray(x, dtype=float)
    if isinstance(ref, str) and not is_model_file(ref):
        return _with_panels(built_in(ref, noise=False), point)
    with unpacked(ref) as (root, entry):
        transcript = isolation.run(_view, entry, root, point, root=root)
    answer = transcript.death or transcript.messages[-1]
    if isinstance(answer, str):
        raise EacopError(answer)
    return answer


def evaluated(problem: Problem, x: Floats) -> Solution:
    """The solution at `x`, without charts."""
    values = problem.evaluate(x, seed=0)
    columns = (x, problem.lower, problem.upper, problem.log_scale, problem.integrality)
    rows = zip(problem.names, problem.units, *(column.tolist() for column in columns), strict=True)
    variables = tuple(Variable(name, value, unit, *rest) for name, unit, value, *rest in rows)
    given = iter(problem.constraint_names)
    constraints = tuple(
        Constraint(str(next(given, f"{letter}{i}")), value, equality=letter == "h")
        for letter, block in (("g", values.ineq), ("h", values.eq))
        for i, value in enumerate(block[0].tolist(), start=1)
    )
    objective, violation = float(values.objective[0]), float(values.violation[0])
    return Solution(objective, violation, bool(values.feasible[0]), problem.sense, variables, constraints)


@contextmanager
def unpacked(ref: Reference) -> Iterator[tuple[Path, Path]]:
    """A throw-away copy of a model, just as a worker would get it: its folder and its model file."""
    snapshot = ref if isinstance(ref, Snapshot) else take(ref)
    with tempfile.TemporaryDirectory(prefix="eacop-", ignore_cleanup_errors=True) as scratch:
        root = Path(scratch).resolve()
        yield root, snapshot.unpack(root)


def _with_panels(problem: Problem, x: Floats) -> Solution:
    return replace(evaluated(problem, x), panels=tuple(problem.view(x.copy())) if problem.view else ())


def _view(send: Send, entry: Path, root: Path, x: Floats) -> None:
    send(isolation.TimeLimit(VIEW_SECONDS))
    try:
        send(_with_panels(kinds.load(entry), x))
    except (Exception, SystemExit) as error:
        send(faults.describe(error, root))
