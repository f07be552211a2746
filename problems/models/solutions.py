"""One point of any problem as plain data, for the solution view."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats
from eacop.errors import listing
from eacop.evaluation.accuracy import settle
from eacop.feasibility import scales_at
from eacop.problem import FEASIBLE_WITHIN, Problem, Sense
from eacop.problems.catalogue import built_in
from eacop.problems.models.asking import Reference, ask, is_built_in
from eacop.views import Findings, Panel

ACTIVE_WITHIN = 1e-3


@dataclass(frozen=True)
class Variable:
    name: str
    value: float
    unit: str
    lower: float
    upper: float
    log_scale: bool
    integer: bool
    listed: bool = False
    categories: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.categories[int(self.value)] if self.categories else ""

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

    @property
    def note(self) -> str:
        if self.categories:
            return f"one of {listing(self.categories, 6)}"
        kinds = {"at a bound": self.at_bound, "log scale": self.log_scale, "integer": self.integer}
        return ", ".join(kind for kind, applies in (kinds | {"from a list": self.listed}).items() if applies)


@dataclass(frozen=True)
class Constraint:
    """An inequality is met where its value is at most 0, an equality where it is 0."""

    name: str
    value: float
    equality: bool
    scale: float = 1.0

    @property
    def state(self) -> Literal["active", "violated", "slack"]:
        scaled = self.value / self.scale
        if not (abs(scaled) if self.equality else scaled) <= FEASIBLE_WITHIN:
            return "violated"
        return "active" if scaled >= -ACTIVE_WITHIN else "slack"


@dataclass(frozen=True)
class Solution:
    """`residuals` is their number, which is 0 unless the problem is a fit."""

    objective: float
    violation: float
    feasible: bool
    sense: Sense
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...]
    panels: tuple[Panel, ...] = ()
    residuals: int = 0
    findings: Findings = field(default_factory=Findings)


def solution(ref: Reference, x: ArrayLike) -> Solution:
    """Evaluate a problem at `x`, with its charts. A user's model runs in a process of its own.

    Raises:
        EacopError: The model could not be loaded, or failed at `x`.
    """
    point = np.asarray(x, dtype=float)
    if is_built_in(ref):
        return next(_with_panels(built_in(str(ref), noise=False), point))
    return ask(ref, _with_panels, point)[0]


def feasible_objectives(ref: Reference, points: Floats) -> Floats:
    """(points,) NaN where a point is not feasible. The accuracy is that which the first one needs."""
    return ask(ref, _feasible_objectives, points)[0]


def _feasible_objectives(problem: Problem, points: Floats) -> Iterator[Floats]:
    settle(problem, points[0])
    found = problem.evaluate(points)
    yield np.where(found.feasible & [problem.admits(x[None]) for x in points], found.objective, np.nan)


def evaluated(problem: Problem, x: Floats, *, scaled: bool = False) -> Solution:
    """The solution at `x`, without charts. Having the constraints `scaled` takes a few more evaluations."""
    values = problem.model(x[None], np.random.default_rng(0).standard_normal(1) if problem.noisy else None)
    listed = problem.discrete & ~problem.integrality
    columns = (x, problem.lower, problem.upper, problem.log_scale, problem.integrality, listed)
    rows = zip(problem.names, problem.units, *(column.tolist() for column in columns), strict=True)
    variables = tuple(
        replace(Variable(name, value, unit, *rest), categories=problem.categories.get(i, ()))
        for i, (name, unit, value, *rest) in enumerate(rows)
    )
    given = iter(problem.constraint_names)
    excess, scales = values.excess()[0], np.ones(values.constraints.shape[1])
    if scaled:
        # A margin is judged like an excess, to tell whether the constraint is active.
        margin = np.where(excess >= -ACTIVE_WITHIN, -excess * FEASIBLE_WITHIN / ACTIVE_WITHIN, 0.0)
        scales = scales_at(problem, x, values, np.maximum(excess, margin))
    labels = [
        (letter, i + 1) for letter, block in (("g", values.ineq), ("h", values.eq)) for i in range(block.size)
    ]
    constraints = tuple(
        Constraint(str(next(given, f"{letter}{i}")), value, letter == "h", scale)
        for (letter, i), value, scale in zip(
            labels, values.constraints[0].tolist(), scales.tolist(), strict=True
        )
    )
    objective, violation = float(values.objective[0]), float(values.violation(scales)[0])
    feasible = violation <= FEASIBLE_WITHIN and math.isfinite(objective)
    residuals = 0 if values.residuals is None or problem.profiles else values.residuals.size
    return Solution(objective, violation, feasible, problem.sense, variables, constraints, (), residuals)


def _with_panels(problem: Problem, x: Floats) -> Iterator[Solution]:
    settle(problem, x)
    findings = problem.findings(x.copy()) if problem.findings else Findings()
    panels = findings.panels or (tuple(problem.view(x.copy())) if problem.view else ())
    yield replace(evaluated(problem, x, scaled=True), panels=panels, findings=findings)
