"""BFGS in the unit cube, for functions whose gradient costs as many evaluations as there are variables.

At that price a careful line search on values alone is nearly free, and saves many iterations.
"""

import math
from collections.abc import Callable

import numpy as np

from eacop.arrays import Floats, Mask

_FIRST_STEP = 0.1
_MOST_GROWTH = 1e3
_ROUNDS = 12
_NEAR_ENOUGH = 0.3


class Bfgs:
    """Keeps its curvature from one descent to the next, in case only the gradient was at fault.

    `visit` is told of points (count, dim) just before their `value` is asked for, one by one.
    """

    def __init__(
        self,
        value: Callable[[Floats], float],
        gradient: Callable[[Floats], Floats],
        visit: Callable[[Floats], None],
    ) -> None:
        self._value, self._gradient, self._visit = value, gradient, visit
        self._model: InverseHessian | None = None
        self._failures = 0

    def descend(self, z: Floats, iterations: int) -> Floats:
        """Iterate from z until no step gains, and return the last point."""
        f, g = self._value(z), self._gradient(z)
        for _ in range(iterations):
            free = ~_leaving(z, -g)
            steepness = math.hypot(*g[free].tolist())
            if steepness < 1e-150:
                break
            if self._model is None or self._failures > 1:
                self._model, self._failures = InverseHessian(free, _FIRST_STEP / steepness), 0
            self._model.confine(free)
            direction = -(self._model.matrix @ g)
            direction[_leaving(z, direction)] = 0.0
            found = self._line_search(z, f, direction, float(g @ direction))
            if found is None:
                self._failures += 1
                break
            self._failures = 0
            step, (z, f) = found[0] - z, found
            previous, g = g, self._gradient(z)
            self._model.update(step, g - previous)
        return z

    def _line_search(
        self, z: Floats, f: float, direction: Floats, slope: float
    ) -> tuple[Floats, float] | None:
        """A point near the least value along the path bent onto the cube, and that value; None if none gains.

        Steps are tried two at a time, so that a second worker has something to do.
        """
        length = float(np.abs(direction).max())
        if not slope < 0 < length:
            return None
        t, best = min(1.0, 1 / length), None
        steps = [t, 2 * t]
        for _ in range(_ROUNDS):
            points = (z + np.array(steps)[:, None] * direction).clip(0.0, 1.0)
            self._visit(points)
            values = [self._value(point) for point in points]
            row = values.index(min(values)) if min(values) < f else steps.index(min(steps))
            t, trial = steps[row], values[row]
            if best is not None and trial >= best[1]:
                break
            curvature = trial - f - slope * t
            vertex = -slope * t / (2 * curvature) if curvature > 0 else math.inf  # as a multiple of t
            if trial < f:
                best = points[row], trial
                if abs(vertex - 1) < _NEAR_ENOUGH:
                    break
            t *= min(max(vertex, 0.1), 5.0)
            if t * length < 1e-13:
                break
            steps = [t, t * (2 if vertex > 1 else 1 / 3)]
        return best


class InverseHessian:
    """Over the free variables: the rows and columns of those held on a bound are zero."""

    def __init__(self, free: Mask, diagonal: float) -> None:
        self.matrix, self._free = np.diag(free * diagonal), free

    def confine(self, free: Mask) -> None:
        """Hold and release variables, keeping what is known about the others."""
        if (free == self._free).all():
            return
        matrix = self.matrix
        typical = np.median(matrix.diagonal()[self._free])
        for i in np.flatnonzero(self._free & ~free):
            if matrix[i, i] > 0:
                matrix -= np.outer(matrix[i] / matrix[i, i], matrix[i])
            matrix[i] = matrix[:, i] = 0.0
        released = np.flatnonzero(free & ~self._free)
        matrix[released, released] = typical
        self._free = free

    def update(self, s: Floats, y: Floats) -> None:
        """Learn that the step s changed the gradient by y."""
        hy = self.matrix @ y
        sy, yhy = float(s @ y), float(y @ hy)
        if sy <= 0 or yhy <= 0:
            return
        # BFGS is slow to correct steps that are too short, so we scale up but never down (after Al-Baali).
        growth = min(max(sy / yhy, 1.0), _MOST_GROWTH)
        half = ((1 + growth * yhy / sy) / 2 * s - growth * hy)[:, None] * (s / sy)
        self.matrix *= growth
        self.matrix += half + half.T


def _leaving(z: Floats, direction: Floats) -> Mask:
    return ((z <= 0) & (direction <= 0)) | ((z >= 1) & (direction >= 0))
