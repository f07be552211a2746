"""Accurate derivatives at a fit's best point, in natural units and with an estimate of their error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints

# Relative steps, in the order in which they are tried. Each is a neighbour of one before it.
_STEPS = (1e-4, 1e-5, 1e-3, 1e-6, 1e-2, 1e-7, 1e-1, 1e-8)
_ACCURATE_ENOUGH = 1e-6
EVALUATIONS_PER_PARAMETER = 2 * len(_STEPS)

Batched = Callable[[Floats], Floats]
"""From (points, variables) to (points, outputs), with NaN where a point fails."""


class Derivatives(NamedTuple):
    """(outputs, free) slopes, with each column's relative error and the step (free,) that gave it."""

    slopes: Floats
    errors: Floats
    steps: Floats


def derivatives(
    function: Batched, x: Floats, at_x: Floats, free: Ints, sizes: Floats, bounds: Floats, max_evals: float
) -> Derivatives:
    """For each variable, take the two neighbouring steps whose slopes agree best."""
    found = Derivatives(np.zeros((len(at_x), len(free))), np.full(len(free), np.inf), _STEPS[0] * sizes)
    tried: dict[int, Floats] = {}
    for step in _STEPS:
        [open_] = np.nonzero(found.errors > _ACCURATE_ENOUGH)
        max_evals -= 2 * len(open_)
        if not len(open_) or max_evals < 0:
            break
        power = round(np.log10(step))
        tried[power] = np.full_like(found.slopes, np.nan)
        tried[power][:, open_] = slopes(function, x, at_x, free[open_], step * sizes[open_], bounds)
        for shorter in {power - 1, power} & {each for each in tried if each + 1 in tried}:
            with np.errstate(all="ignore"):
                gaps = np.linalg.norm(tried[shorter + 1] - tried[shorter], axis=0)
                errors = gaps / np.linalg.norm(tried[shorter], axis=0)
            better = errors < found.errors
            found.slopes[:, better], found.errors[better] = tried[shorter][:, better], errors[better]
            found.steps[better] = 10.0**shorter * sizes[better]
    return found


def slopes(function: Batched, x: Floats, at_x: Floats, free: Ints, steps: Floats, bounds: Floats) -> Floats:
    """(outputs, free) by second-order differences, which are one-sided next to `bounds` (2, variables)."""
    fits_below, fits_above = x[free] - steps >= bounds[0, free], x[free] + steps <= bounds[1, free]
    offsets = np.array([np.where(fits_above, 1, -2), np.where(fits_below, -1, 2)]) * steps
    points = np.tile(x, (2, len(free), 1))
    points[:, np.arange(len(free)), free] += offsets
    a, b = (points[:, np.arange(len(free)), free] - x[free])[:, :, None]
    with np.errstate(all="ignore"):
        at_a, at_b = function(points.reshape(-1, len(x))).reshape(2, len(free), -1) - at_x
        return ((at_a * b / a - at_b * a / b) / (b - a)).T
