"""Reading what a `Search` is told, as it comes back from a laboratory or a spreadsheet."""

from dataclasses import replace
from typing import Any

import numpy as np

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.space import Space
from eacop.model import Outcome, ShapeError, Values
from eacop.problem import Problem

ROUNDING = 5e-3
"""The most by which rounding to three digits changes a number, as a share of it."""


def points(problem: Problem, space: Space, given: Any) -> Floats:
    """(points, variables) one that rounding has taken past a bound, or off a listed value, is put back."""
    box = problem.lower, problem.upper
    ends = np.array([[[float(f"{end:.{n}g}") for end in side] for side in box] for n in range(3, 18)])
    widened = np.minimum(ends[:, 0].min(axis=0), box[0]), np.maximum(ends[:, 1].max(axis=0), box[1])
    read = checks.points_within("x", given, problem.names, *widened, problem.categories).clip(*box)
    snapped = space.snapped(read)
    for row, i in np.argwhere(~np.isclose(read, snapped, ROUNDING, 1e-9)):
        raise InputError(
            f"x has {problem.names[i]} = {read[row, i]:g}, which that variable cannot take. The nearest that "
            f"it can is {snapped[row, i]:g}. Correct x, and tell it again."
        )
    return snapped + 0.0


def values(problem: Problem, given: Any, count: int) -> list[list[Any] | None]:
    """For each of so many points, the parts of its `Values` as lists; or None if it failed."""
    listed = [given]
    if isinstance(given, Outcome):
        if count > 1 and np.ndim(given.objective):  # as from a vectorised function
            parts = ([None] * count if part is None else part for part in given)
            listed = [Outcome(*row) for row in zip(*parts, strict=False)]
    elif np.iterable(given) and not isinstance(given, str | dict) and getattr(given, "ndim", 1) > 0:
        rows = list(given.to_numpy() if hasattr(given, "to_numpy") else given)
        listed = rows if count > 1 or len(rows) == 1 else listed
    if len(listed) != count:
        raise InputError(f"There are {count} points, and {len(listed)} values. Give one for each point.")
    return [_parts(problem, each) for each in listed]


def _parts(problem: Problem, value: Any) -> list[Any] | None:
    objective = value.objective if isinstance(value, Outcome) else value
    if objective is None or str(objective) == "<NA>":
        return None
    try:
        read = replace(problem.model, fun=lambda x: value)(problem.lower[None])
    except ShapeError as error:
        wanted = "the residuals" if problem.residuals else "a number"
        raise InputError(
            f"The value {value!r} cannot be used. Give {wanted}, an Outcome, or None for a failure. {error}"
        ) from None
    worked = np.isfinite([read.objective, read.violation()]).all()
    return [part.tolist() for part in read if part is not None] if worked else None


def as_values(parts: list[Any] | None) -> Values:
    return Values.failed(1) if parts is None else Values(*map(np.array, parts))
