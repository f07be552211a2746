"""Coordinate scans: a global search along each variable through one point."""

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluator import Evaluator
from eacop.solvers.local import Solution

_BLOCK = 16
_DIPS = 3
_REFINEMENTS = 2


def scan(
    evaluator: Evaluator, rng: np.random.Generator, start: Floats, points: int, reach: float
) -> Solution:
    """Sweep once over the variables, a block of them to a batch, and return the best point met.

    Args:
        start: (dim,)
        points: Grid points along each variable, at least 3.
        reach: How far from `start` the grids extend.
    """
    best = Solution.at(0, start[None], evaluator.evaluate(start[None]))
    dim = len(start)
    for block in np.array_split(rng.permutation(dim), -(-dim // _BLOCK)):
        positions, values = _best_along(
            evaluator, best.x, block, _grids(evaluator, rng, best.x, block, points, reach)
        )
        order = values.argsort()[: np.count_nonzero(values < best.value)]
        if len(order):
            # The best move alone, the best two together, and so on: all of them, if variables are independent.
            trials = np.repeat(best.x[None], len(order), axis=0)
            trials[:, block[order]] = np.where(
                np.tri(len(order), dtype=bool), positions[order], best.x[block[order]]
            )
            batch = evaluator.evaluate(trials)
            best = Solution.at(int(batch.value.argmin()), trials, batch)
    return best


def _grids(
    evaluator: Evaluator, rng: np.random.Generator, x: Floats, block: Ints, points: int, reach: float
) -> Floats:
    """(block, points) increasing positions: both ends, and between them an even grid at a random offset."""
    reaches = np.maximum(reach, evaluator.space.integer_step[block])[:, None]
    low, high = np.maximum(x[block, None] - reaches, 0.0), np.minimum(x[block, None] + reaches, 1.0)
    shares = (np.arange(-1, points - 1) + rng.random((len(block), 1))) / (points - 2)
    return low + (high - low) * shares.clip(0.0, 1.0)


def _best_along(evaluator: Evaluator, x: Floats, block: Ints, positions: Floats) -> tuple[Floats, Floats]:
    """Each line's best position and value (block,), after refining its deepest dips by parabolas."""
    lines = np.arange(len(block))[:, None]

    def along(variables: Ints, where: Floats) -> Floats:
        trials = np.repeat(x[None], len(where), axis=0)
        trials[np.arange(len(where)), variables] = where
        return evaluator(trials).clip(-1e300, 1e300)

    values = along(block.repeat(positions.shape[1]), positions.ravel()).reshape(positions.shape)
    for _ in range(_REFINEMENTS):
        vertices, depths = _dips(positions, values)
        deepest = depths.argsort(axis=1)[:, :_DIPS]
        real = depths[lines, deepest] < np.inf
        # Lines with fewer dips repeat their last point, which keeps the arrays rectangular at no cost.
        extra = np.where(real, vertices[lines, deepest], positions[:, -1:])
        extra_values = np.repeat(values[:, -1:], extra.shape[1], axis=1)
        extra_values[real] = along(block[real.nonzero()[0]], extra[real])
        positions, values = np.hstack([positions, extra]), np.hstack([values, extra_values])
        order = positions.argsort(axis=1)
        positions, values = positions[lines, order], values[lines, order]
    best = lines[:, 0], values.argmin(axis=1)
    return positions[best], values[best]


def _dips(positions: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each inner point, the vertex of the parabola through it and its neighbours, and its own value.

    That value is infinite unless the point lies below both neighbours.
    """
    runs, rises = np.diff(positions), np.diff(values)
    left, right = -rises[:, :-1] * runs[:, 1:], rises[:, 1:] * runs[:, :-1]
    dip = (left > 0) & (right > 0)
    share = np.divide(left, left + right, out=np.zeros_like(left), where=dip)
    vertices = positions[:, 1:-1] + (share * runs[:, 1:] - (1 - share) * runs[:, :-1]) / 2
    return vertices, np.where(dip, values[:, 1:-1], np.inf)
