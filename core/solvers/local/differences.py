"""Finite differences, for every local search and for a fit's standard errors. Each is one batch of points.

Searches work in the unit cube and want the cheapest derivative that still descends: `forward`, or `central`
where that misleads. Standard errors need several digits and an estimate of the error, in natural units:
`accurate`, which costs 4 to 16 evaluations for each variable.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask

Changes = Callable[[Floats], Floats]
"""From moves of the variables (moves, size) to the changes of the outputs (moves, outputs); NaN if failed.

The array is the caller's to overwrite. For a large fit, each copy of it costs as much as the simulations.
"""

FORWARD_STEP = 1e-8
CENTRAL_STEP = 2e-5  # wide enough for an integrator's noise
WIDER = 4  # times a rough model's forward step, for central differences

# The relative steps that `accurate` tries, in this order. Each is a neighbour of one before it.
_ACCURATE_STEPS = (1e-4, 1e-5, 1e-3, 1e-6, 1e-2, 1e-7, 1e-1, 1e-8)
_ACCURATE_ENOUGH, _WIDEST = 1e-6, 0.3
MOST_EVALUATIONS_PER_VARIABLE = 2 * len(_ACCURATE_STEPS)


def with_values(x: Floats, variables: Ints, values: Floats) -> Floats:
    """Copies of the point x (dim,), one for each row of `values` (points, variables)."""
    points = np.empty((len(values), len(x)))
    points[:] = x
    points[:, variables] = values
    return points


def forward(
    changes_of: Changes, z: Floats, step: float, scales: Floats | float = 1.0, retry: bool = False
) -> Floats:
    """The Jacobian (outputs, size) at z. It is taken backwards at an upper bound, and is 0 where that fails.

    Args:
        scales: The unit in which each variable's step and derivative are measured.
        retry: Try the other direction where the first output has failed.
    """
    steps = np.where(z + step * scales > 1, -step, step)
    moves = np.diag(steps * scales)
    changes = changes_of(moves)
    if np.isnan(changes.max(initial=0.0)):
        again = np.isnan(changes[:, 0]) & (np.abs(z - moves.diagonal() - 0.5) <= 0.5)
        if retry and again.any():
            steps[again] *= -1
            changes[again] = changes_of(-moves[again])
        changes[np.isnan(changes)] = 0.0
    changes /= steps[:, None]
    return changes.T


def central(changes_of: Changes, z: Floats, step: Floats | float) -> tuple[Floats, Mask]:
    """The Jacobian (outputs, size) at z, which is one-sided at a bound or a failure.

    Returns:
        With it, (2, size) whether the step up and the step down of each variable worked.
    """
    up, down = np.minimum(step, 1 - z), np.minimum(step, z)
    changes = changes_of(np.concatenate([np.diag(up), np.diag(-down)])).reshape(2, len(z), -1)
    failed = np.isnan(changes)
    changes[failed] = 0.0
    worked = ~failed[:, :, 0]
    widths = up * worked[0] + down * worked[1]
    return (changes[0] - changes[1]).T / np.where(widths > 0, widths, 1.0), worked


class Jacobian(NamedTuple):
    """A `matrix` (outputs, free), with each column's relative error and the step (free,) that gave it."""

    matrix: Floats
    errors: Floats
    steps: Floats


def accurate(
    function: Callable[[Floats], Floats],
    x: Floats,
    at_x: Floats,
    free: Ints,
    scales: Floats,
    bounds: Floats,
    max_evals: float,
    rough_step: float = 0.0,
) -> Jacobian:
    """By `three_point`, with the two neighbouring steps whose results agree best for each variable.

    A rough model's steps lie closer together, above its `rough_step`. Shorter ones may agree and be wrong.
    """
    columns = np.zeros((len(free), len(at_x)))
    best = Jacobian(columns.T, np.full(len(free), np.inf), _ACCURATE_STEPS[0] * scales)
    tried: dict[tuple[int, int], Floats] = {}  # by the variable, and the step's power of the ratio
    ratio = 2.0 if rough_step else 10.0
    ladder = min(rough_step * 2**7, _WIDEST) / ratio ** np.arange(8.0) if rough_step else _ACCURATE_STEPS
    for step in ladder:
        [rough] = np.nonzero(best.errors > _ACCURATE_ENOUGH)
        max_evals -= 2 * len(rough)
        if not len(rough) or max_evals < 0:
            break
        power = round(math.log(step / ladder[0], ratio))
        found = three_point(function, x, at_x, free[rough], step * scales[rough], bounds)
        for i, column in zip(rough.tolist(), found.T, strict=True):
            tried[i, power] = column
            for shorter in (
                each for each in (power - 1, power) if {(i, each), (i, each + 1)} <= tried.keys()
            ):
                with np.errstate(all="ignore"):
                    own = tried[i, shorter]
                    error = np.linalg.norm(tried[i, shorter + 1] - own) / np.linalg.norm(own)
                if error < best.errors[i]:
                    columns[i], best.errors[i], best.steps[i] = (
                        own,
                        error,
                        ladder[0] * ratio**shorter * scales[i],
                    )
    # Scatter enters the covariance only by its square, so it weighs less than a systematic error.
    return best._replace(errors=best.errors / 3) if rough_step else best


def three_point(
    function: Callable[[Floats], Floats], x: Floats, at_x: Floats, free: Ints, steps: Floats, bounds: Floats
) -> Floats:
    """The Jacobian (outputs, free), which unlike `central` stays of second order next to a bound.

    Args:
        function: From (points, variables) to a new array (points, outputs), with NaN where a point fails.
        bounds: (2, variables)
    """
    fits_below, fits_above = x[free] - steps >= bounds[0, free], x[free] + steps <= bounds[1, free]
    offsets = np.array([np.where(fits_above, 1, -2), np.where(fits_below, -1, 2)]) * steps
    points = np.tile(x, (2, len(free), 1))
    points[:, np.arange(len(free)), free] += offsets
    a, b = points[:, np.arange(len(free)), free] - x[free]  # the offsets after rounding
    with np.errstate(all="ignore"):
        changes = function(points.reshape(-1, len(x))).reshape(2, len(free), -1)
        changes -= at_x
        return np.einsum("sfo,sf->fo", changes, [b / a, -a / b] / (b - a)).T
