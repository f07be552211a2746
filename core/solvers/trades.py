"""Trades: several variables move to other dips at once, so that their effects on the constraints cancel."""

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.solvers.prices import Priced
from eacop.solvers.scan import other_dips
from eacop.solvers.sqp import terms_of

_MOST_CHANGES, _BEAM_WIDTH = 5, 300
_NUDGE = 0.02
# The cost of making up for a constraint is known only roughly, so each call weighs it differently.
_DOUBT = 0.7


def trades(evaluator: Evaluating, rng: np.random.Generator, centre: Floats, grid: int, count: int) -> Floats:
    """At most `count` starts (starts, dim) for descents, the most promising first.

    The model adds up what each change does alone. What the changes leave of the active constraints must be
    made up for by small moves of all variables, whose cost is quadratic.
    """
    priced, identity = Priced(evaluator, centre), np.eye(len(centre))
    variables, positions = other_dips(priced, rng, centre, grid, reach=rng.choice([0.3, 1.0]))
    if not len(variables):
        return np.empty((0, len(centre)))
    jumps = identity[variables] * (positions - centre[variables])[:, None]
    moves = np.vstack([np.zeros_like(centre), jumps, _NUDGE * identity, -_NUDGE * identity])
    terms = terms_of(evaluator.evaluate((centre + moves).clip(0.0, 1.0)))
    if np.isnan(terms[0, 0]) or terms.shape[1] != 1 + len(priced.prices):  # the centre failed, now or before
        return jumps[:0]
    changes = np.nan_to_num(terms[1:] - terms[0])
    shifts = (changes[:, 1:] * priced.prices)[:, priced.prices > 0]  # in the cost's units, whatever their own
    rises = changes[:, 0] + shifts.sum(axis=1)
    dips, up, down = np.split(np.arange(len(changes)), [len(jumps), -len(centre)])
    weights = _making_up(rises[up] + rises[down], shifts[up] - shifts[down]) * rng.lognormal(0.0, _DOUBT / 2)
    chosen = _best_sets(variables, rises[dips], shifts[dips] @ weights)[:count]
    return np.array([centre + jumps[each].sum(axis=0) for each in chosen]).clip(0.0, 1.0)


def _making_up(bends: Floats, slopes: Floats) -> Floats:
    """A matrix W such that undoing a shift s of the constraints costs about |s W|^2, judged by the nudges."""
    cheapness = slopes / np.sqrt(2 * np.abs(bends) + 1e-9 * np.abs(slopes).sum(axis=1) + 1e-300)[:, None]
    _, sizes, axes = np.linalg.svd(cheapness, full_matrices=False)
    usable = sizes > 1e-8 * sizes.max(initial=0.0)
    return axes[usable].T / sizes[usable]


def _best_sets(variables: Ints, rises: Floats, shifts: Floats) -> list[Ints]:
    """Sets of changes, one to a variable, by their summed rises plus the square of their summed shifts."""
    beam, alone = np.empty((1, 0), dtype=np.int64), rises + np.square(shifts).sum(axis=1)
    costs, found = np.zeros(1), list[tuple[float, Ints]]()
    for _ in range(min(_MOST_CHANGES, len(set(variables.tolist())))):
        grown = costs[:, None] + alone + 2 * shifts[beam].sum(axis=1) @ shifts.T
        rows, added = np.nonzero((variables[beam][:, :, None] != variables).all(axis=1))
        best = grown[rows, added].argsort()[:_BEAM_WIDTH]
        rows, added = rows[best], added[best]
        beam, first = np.unique(np.sort(np.column_stack([beam[rows], added])), axis=0, return_index=True)
        costs = grown[rows, added][first]
        found += zip(costs.tolist(), beam, strict=True)
    return [changes for _, changes in sorted(found, key=lambda pair: pair[0])]
