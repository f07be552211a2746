"""The steps of a constrained descent: quadratic programmes that have a solution whatever their constraints.

Balances that repeat each other, and units that a binary has switched off, make the usual programme singular.
Here each constraint may give a little, and the dual is a non-negative least-squares problem (Lawson and
Hanson, 1974, chapter 23).
"""

import numpy as np

from eacop.arrays import Floats


def elastic_step(
    slope: Floats, root: Floats, rows: Floats, excess: Floats, low: Floats, high: Floats, give: float
) -> tuple[Floats, Floats]:
    """The step d between `low` and `high` that minimises a quadratic subject to excess + rows d <= 0.

    Args:
        slope: (size,) the quadratic's gradient.
        root: (size, size) a matrix R such that R Rᵀ is the inverse of its Hessian.
        rows: (constraints, size), each of unit length or zero.
        give: Missing a constraint by this much costs as much as a step of length 1.

    Returns:
        The step, and the constraints' multipliers.
    """
    reachable = rows.any(axis=1) & (excess + np.maximum(rows * low, rows * high).sum(axis=1) > 0)
    count, newton = int(reachable.sum()), -root @ (slope @ root)
    normals = np.concatenate([rows[reachable] @ root, root, -root])
    room = np.concatenate([-excess[reachable] - rows[reachable] @ newton, high - newton, newton - low])
    slack = np.eye(len(room), count) * (-give * np.linalg.norm(normals[:count], axis=1))
    multipliers = np.zeros(len(excess))
    forces = _least_distance(np.hstack([normals, slack]), room)
    multipliers[reachable] = forces[:count]
    return (newton - root @ (forces @ normals)).clip(low, high), multipliers


def bounded_step(slope: Floats, root: Floats, low: Floats, high: Floats) -> Floats:
    """Likewise, without constraints."""
    return elastic_step(slope, root, np.empty((0, len(slope))), np.empty(0), low, high, 0.0)[0]


def _least_distance(normals: Floats, room: Floats) -> Floats:
    """The multipliers of the shortest w with normals w <= room. That w is -multipliers @ normals."""
    from scipy.optimize import nnls

    unit = -float(room.min())
    if not unit > 1e-150:
        return np.zeros(len(room))
    columns = np.vstack([normals.T, np.minimum(room, 1e12 * unit) / unit])
    lengths, goal = np.linalg.norm(columns, axis=0), np.zeros(len(columns))
    goal[-1] = -1.0
    try:
        weights = nnls(columns / lengths, goal, maxiter=20 * len(room))[0] / lengths
    except RuntimeError:  # it cycles
        return np.zeros(len(room))
    return unit * weights / max(1 + columns[-1] @ weights, 1e-16)
