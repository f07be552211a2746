"""The quadratic programmes that give the steps of SQP, Gauss-Newton and the surrogate."""

import math

import numpy as np

from eacop.arrays import Floats, Mask

# Missing a constraint by this little already costs as much as a step of length 1.
STIFF = 1e-5
_LEAST_DAMPING = 1e-24
# DAQP's codes for the kinds of constraint, and how closely it meets them.
_HARD, _SOFT, _TOLERANCE = 0, 8, 1e-11


def elastic_step(
    slope: Floats, root: Floats, rows: Floats, excess: Floats, low: Floats, high: Floats, give: float
) -> tuple[Floats, Floats]:
    """The step d between `low` and `high` that minimises a quadratic subject to excess + rows d <= 0.

    Balances that repeat each other, and units that a binary has switched off, make the usual programme
    singular. Here each constraint may give a little, so there is always a solution. DAQP, a dual
    active-set method, finds it in a time that grows with the active constraints, and hardly with the others.

    Args:
        slope: (size,) the quadratic's gradient.
        root: (size, size) a matrix R such that R Rᵀ is the inverse of its Hessian.
        rows: (constraints, size), each of unit length or zero.
        give: Missing a constraint by this much costs as much as a step of length 1.

    Returns:
        The step, and the constraints' multipliers.
    """
    import daqp

    reachable = rows.any(axis=1) & (excess + np.maximum(rows * low, rows * high).sum(axis=1) > 0)
    rows, size = rows[reachable], len(slope)
    newton, multipliers = -root @ (slope @ root), np.zeros(len(excess))
    # With d = newton + root w, the shortest w is wanted. Scaling makes the tolerance a relative one.
    normals = np.concatenate([root, rows @ root])
    lengths = np.linalg.norm(normals, axis=1)
    upper = np.concatenate([high - newton, -excess[reachable] - rows @ newton]) / lengths
    lower = np.concatenate([low - newton, np.full(len(rows), -np.inf)]) / lengths
    if (unit := max(-upper.min(), lower.max())) > 1e-150:
        kinds = np.repeat(np.array([_HARD, _SOFT], np.intc), [size, len(rows)])
        limits = normals / lengths[:, None], upper / unit, lower / unit, kinds
        w, _, status, found = daqp.solve(
            np.eye(size), np.zeros(size), *limits, rho_soft=give**2, primal_tol=_TOLERANCE
        )
        if status > 0:
            multipliers[reachable] = (unit * found["lam"] / lengths)[size:]
            newton += unit * (root @ w)
    return newton.clip(low, high), multipliers


class TrustRegionModel:
    """The cost's change by Gauss-Newton, 2 gradient·p + |root p|², for steps p from `low` to `high`."""

    def __init__(self, root: Floats, gradient: Floats, low: Floats, high: Floats) -> None:
        self._root, self._gradient, self._low, self._high = root, gradient, low, high
        self._free = ~(((low >= 0) & (gradient >= 0)) | ((high <= 0) & (gradient <= 0)))
        self._spectra: dict[bytes, tuple[Floats, Floats]] = {}
        self._moving, self._damping = self._free, 0.0

    def gain(self, step: Floats, shift: Floats | float = 0.0) -> float:
        """How far a step lowers the cost, if the gradient is greater by `shift`."""
        return -float(2 * (self._gradient + shift) @ step + np.square(self._root @ step).sum())

    def step(self, radius: float) -> Floats:
        """Go towards the least value within the radius. A variable that meets its limit stays there."""
        step, moving = np.zeros(len(self._gradient)), self._free.copy()
        while moving.any():
            held = np.where(moving, 0.0, step)
            curvatures, axes = self._spectrum(moving)
            slopes = axes @ (self._gradient + self._root.T @ (self._root @ held))[moving]
            left = math.sqrt(max(radius**2 - held @ held, 0.01 * radius**2))
            least = max(_LEAST_DAMPING * curvatures.max(), 1e-280)
            self._moving, self._damping = moving.copy(), damping_for(left, slopes, curvatures, least, 1.05)
            move = np.zeros(len(step))
            move[moving] = -(slopes / (curvatures + self._damping)) @ axes - step[moving]
            room = np.where(move > 0, self._high, self._low) - step
            shares = np.divide(room, move, out=np.ones(len(step)), where=np.abs(move) > np.abs(room))
            if shares.min() == 1:
                return step + move
            # Going on along the limits, to the best corner of that path, spares an SVD for each variable.
            corners = np.unique(shares)
            path = step + np.minimum(corners[:, None], shares) * move
            costs = 2 * path @ self._gradient + np.square(path @ self._root.T).sum(axis=1)
            best = (costs + self._damping * np.square(path).sum(axis=1)).argmin()
            step = path[best]
            moving &= (shares > corners[best]) | (shares == 1)
        return step

    def corrected(self, step: Floats, shift: Floats) -> Floats:
        """The latest step, had the gradient been greater by `shift`."""
        curvatures, axes = self._spectrum(self._moving)
        moved = step.copy()
        moved[self._moving] -= (axes @ shift[self._moving] / (curvatures + self._damping)) @ axes
        return moved.clip(self._low, self._high)

    def _spectrum(self, moving: Mask) -> tuple[Floats, Floats]:
        if (key := moving.tobytes()) not in self._spectra:
            _, values, axes = np.linalg.svd(self._root[:, moving], full_matrices=False)
            self._spectra[key] = values**2, axes
        return self._spectra[key]


def damping_for(radius: float, slopes: Floats, curvatures: Floats, least: float, tolerance: float) -> float:
    """The least addition to the curvatures that keeps the step within `tolerance` radii (Moré, 1978)."""
    damping = max(least, float((np.abs(slopes) / radius - curvatures).max()))
    for _ in range(30):
        step = slopes / (curvatures + damping)
        length = math.sqrt(step @ step)
        if length <= tolerance * radius:
            break
        damping += (length / radius - 1) / float(np.square(step / length) @ (1 / (curvatures + damping)))
    return damping
