"""Evaluations that were made before a search begins: earlier results, or those of a run that goes on."""

from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.batch import Batch
from eacop.evaluation.dispatch import Attempt, Dispatcher
from eacop.evaluation.incumbent import ranked
from eacop.evaluation.journal import Diverged
from eacop.evaluation.space import Space
from eacop.model import Values

# In the unit cube: what rounding does to a point on its way through a solver.
_ROUNDING = 1e-14
# A start is one of so many best points, with no better one within this distance.
_MOST_STARTS, _AMONG_BEST, _APART = 5, 500, 0.3
_MOST_TRIALS = 10


class Known(NamedTuple):
    """Earlier results: points (points, variables) that the problem admits, and a sentence on their source.

    Unless `is_split`, some of their inequalities may be equalities: a name does not say which.
    """

    points: Floats
    values: Values
    remark: str = ""
    is_split: bool = True

    def distinct(self) -> tuple[Floats, Values]:
        """Each point once, with the mean of its rows that did not fail."""
        table = np.column_stack(self.values[:3])
        points, group = np.unique(self.points + 0.0, axis=0, return_inverse=True)
        worked = np.isfinite(table).all(axis=1)
        means, group, table = np.full((len(points), table.shape[1]), np.nan), group[worked], table[worked]
        means[group] = table  # so that equal rows keep their last bit
        np.add.at(means, group, (table - means[group]) / np.bincount(group)[group, None])
        objective, ineq, eq = np.hsplit(means, [1, 1 + self.values.ineq.shape[1]])
        return points, Values(objective[:, 0], ineq, eq)

    def split(
        self, dispatcher: Dispatcher, space: Space, budget: int, noise: np.random.Generator | None
    ) -> tuple["Known", list[tuple[Floats, Attempt]], Diverged | None]:
        """Learn which constraints are equalities from new points, or from the journal if that diverges."""
        if self.is_split:
            return self, [], None
        rng, trials, diverged = np.random.default_rng(len(self.points)), [], None
        try:
            for point in space.to_natural(space.uniform(rng, min(budget, _MOST_TRIALS)))[:, None]:
                (attempt,) = dispatcher.slices(point, noise.standard_normal(1) if noise else None)
                trials.append((point, attempt))
                if np.isfinite(attempt[0].objective).all():
                    break
            answers = [attempt for _, attempt in trials]
        except Diverged as error:
            records = list(error.records)
            answers, diverged = [each.attempt for each in records], Diverged(iter(records), error.foreseen)
        counts = (each.ineq.shape[1] for each, _ in answers if np.isfinite(each.objective).any())
        blocks = np.hsplit(self.values.constraints, [next(counts, self.values.ineq.shape[1])])
        return self._replace(values=Values(self.values.objective, *blocks)), trials, diverged

    def check(self, answer: Values) -> None:
        """Only an `answer` of the model shows which constraints it has."""
        given, needed = ((each.ineq.shape[1], each.eq.shape[1]) for each in (self.values, answer))
        if given != needed:
            raise InputError(
                "The model has {} ineq and {} eq constraints, but known has columns for {} and {}, so its "
                "rows cannot be judged. Give each constraint a column, headed as in constraint_names, or g1, "
                "g2, ... for ineq and h1, ... for eq. Or pass the best points as x0.".format(*needed, *given)
            )


class Index:
    """Recognises some points (points, variables), also if their last bits have changed."""

    def __init__(self, space: Space, points: Floats) -> None:
        self._space, self._direction = space, np.random.default_rng(0).uniform(1, 2, space.dim)
        along, rows = np.unique(space.to_unit(points) @ self._direction, return_index=True)
        self._points, self._borders = points[rows], (along[1:] + along[:-1]) / 2
        self._unit = space.to_unit(self._points)

    def restored(self, points: Floats) -> Floats:
        unit = self._space.to_unit(points)
        rows = self._borders.searchsorted(unit @ self._direction)
        same = (np.abs(unit - self._unit[rows]) <= _ROUNDING).all(axis=1, keepdims=True)
        return np.where(same, self._points[rows], points)


def runners_up(unit: Floats, batch: Batch) -> Floats:
    """Of points (points, dim), the best few after the first that may lie in basins of their own."""
    order = ranked(batch.cost, batch.violation)[: min(len(unit) - batch.failures, _AMONG_BEST)]
    unit = unit[order]
    alone = [i for i in range(1, len(unit)) if np.linalg.norm(unit[:i] - unit[i], axis=1).min() > _APART]
    return unit[alone[: _MOST_STARTS - 1]]
