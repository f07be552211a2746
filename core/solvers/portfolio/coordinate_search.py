"""Coordinate search: a scan of the whole range of each variable through one point."""

import math

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.space import Space
from eacop.solvers.base import Candidate
from eacop.solvers.portfolio.tuning import Tuning

# So many variables are scanned in one batch, from the same point.
_BLOCK = 16


def scan(
    evaluator: Evaluating, rng: np.random.Generator, start: Floats, points: int, reach: float, tuning: Tuning
) -> Candidate:
    """Pass once over the variables, a block of them to a batch, and return the best point met.

    Args:
        start: (dim,)
        points: Grid points along each variable, at least 3.
        reach: How far from `start` the grids extend.
    """
    best = Candidate.best_of(evaluator, start[None])
    for block in np.array_split(rng.permutation(len(start)), math.ceil(len(start) / _BLOCK)):
        grids = _grids(evaluator.space, rng, best.x, block, reach, points)
        positions, values = _lines(evaluator, best.x, block, grids, tuning)
        lowest = np.arange(len(block)), values.argmin(axis=1)
        positions, values = positions[lowest], values[lowest]
        gains = values.argsort()[: np.count_nonzero(values < best.value)]
        if len(gains):
            # The best change alone, the best two together, and so on. Independent variables take them all.
            changed, taken = block[gains], np.tri(len(gains), dtype=bool)
            trials = np.repeat(best.x[None], len(gains), axis=0)
            trials[:, changed] = np.where(taken, positions[gains], best.x[changed])
            best = Candidate.best_of(evaluator, trials)
    return best


def other_dips(
    evaluator: Evaluating, rng: np.random.Generator, centre: Floats, points: int, reach: float, tuning: Tuning
) -> tuple[Ints, Floats]:
    """The variable and the position of each local minimum on the lines through `centre`, but for its own."""
    space, variables = evaluator.space, np.arange(len(centre))
    grids = _grids(space, rng, centre, variables, reach, points)
    positions, values = _lines(evaluator, centre, variables, grids, tuning)
    labels = (np.diff(positions, prepend=0.0) > 0) & (positions != space.levels(centre)[1][:, None])
    values = np.pad(values, ((0, 0), (1, 1)), constant_values=1e300)
    dips = (values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:])
    spacing = (grids[:, -1:] - grids[:, :1]) / points
    dips &= np.abs(positions - centre[:, None]) > spacing
    dips[space.categorical] = labels[space.categorical]  # without an order, each is a dip of its own
    return dips.nonzero()[0], positions[dips]


def _grids(
    space: Space, rng: np.random.Generator, x: Floats, block: Ints, reach: float, points: int
) -> Floats:
    """(block, points) increasing positions: both ends, and between them an even grid at a random offset.

    A category has as many of its labels as there is room for, whatever the reach.
    """
    centres, reaches = x[block], np.maximum(reach, space.integer_step[block])
    low, high = np.maximum(centres - reaches, 0.0)[:, None], np.minimum(centres + reaches, 1.0)[:, None]
    shares = (np.arange(-1, points - 1) + rng.random(low.shape)) / (points - 2)
    grids = low + (high - low) * shares.clip(0.0, 1.0)
    for row in np.flatnonzero(space.categorical[block]):
        grids[row] = np.sort(np.resize(rng.permutation(space.labels(block[row])), points))
    return grids


def _lines(
    evaluator: Evaluating, x: Floats, block: Ints, positions: Floats, tuning: Tuning
) -> tuple[Floats, Floats]:
    """Each line's increasing positions and their values, after refining its deepest dips by parabolas."""
    lines = np.arange(len(block))[:, None]

    def along(variables: Ints, where: Floats) -> Floats:
        trials = np.repeat(x[None], len(where), axis=0)
        trials[np.arange(len(where)), variables] = where
        return evaluator(trials).clip(-1e300, 1e300)

    values = along(block.repeat(positions.shape[1]), positions.ravel()).reshape(positions.shape)
    for _ in range(tuning.refinements):
        vertices, depths = _dips(positions, values)
        deepest = depths.argsort(axis=1)[:, : tuning.refined_dips]
        real = (depths[lines, deepest] < np.inf) & ~evaluator.space.categorical[block, None]
        # Lines with fewer dips repeat their last point, which keeps the arrays rectangular at no cost.
        extra = np.where(real, vertices[lines, deepest], positions[:, -1:])
        extra_values = np.repeat(values[:, -1:], extra.shape[1], axis=1)
        extra_values[real] = along(block[real.nonzero()[0]], extra[real])
        positions, values = np.hstack([positions, extra]), np.hstack([values, extra_values])
        order = positions.argsort(axis=1)
        positions, values = positions[lines, order], values[lines, order]
    return positions, values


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
