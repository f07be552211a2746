"""Finding the groups of variables that an objective merely adds up, so that each can be searched alone."""

from dataclasses import replace

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch, Evaluating
from eacop.evaluation.space import Space
from eacop.problem import Problem
from eacop.solvers.candidate import Candidate
from eacop.solvers.moves import Moves
from eacop.solvers.schedule import Move, Turns
from eacop.solvers.view import View

# A share of the values that is well above their rounding errors.
_ROUNDING = 1e-11
_MOST_VARIABLES, _SHARE_FOR_THE_TEST = 200, 0.02
# The test looks at one place only, so the problem is still searched as a whole, too.
_LEFT_TO_THE_WHOLE = 0.05


class Parts:
    """A search of each group, with the others held at the `run`'s best point of the time."""

    def __init__(self, run: Moves, groups: list[Ints]) -> None:
        self._run, self._centre = run, run.best
        # Variables that are linked to no other are easy, and are searched together.
        linked, single = [g for g in groups if len(g) > 1], [g[0] for g in groups if len(g) == 1]
        self._groups = [*linked, *[np.array(single)] * bool(single)]
        self._weights = np.array([len(g) ** 1.5 for g in linked] + [1.5 * len(single)] * bool(single))
        self.searches = [
            Moves(_Part(run.evaluator, run.best.x, g), run.rng, run.best._replace(x=run.best.x[g]), run.rules)
            for g in self._groups
        ]
        run.portion = _LEFT_TO_THE_WHOLE
        self._divide()

    @classmethod
    def of(cls, run: Moves) -> "Parts | None":
        """None if the objective has no such groups, or it cannot be told at a small cost."""
        suits = run.rules.descends and not (run.evaluator.constrained or run.space.integer.any())
        if (
            not suits
            or not 2 < run.dim <= _MOST_VARIABLES
            or run.dim**2 / 2 > _SHARE_FOR_THE_TEST * run.affordable
        ):
            return None
        groups = independent_groups(run.evaluator, run.rng, run.best)
        return cls(run, groups) if 1 < len(groups) < run.dim else None

    def merging(self, move: Move) -> Move:
        """A group's move, which also offers the run all the groups' best points put together."""

        def turns() -> Turns:
            merged, confirmations = move.owner.best, 0
            for _ in move.start():
                if move.owner.best is not merged:
                    merged, x = move.owner.best, self._centre.x.copy()
                    x[np.concatenate(self._groups)] = np.concatenate([each.best.x for each in self.searches])
                    self._run.offer(Candidate.best_of(self._run.evaluator, x[None]))
                if confirmations != (confirmations := sum(each.confirmed for each in self.searches)):
                    self._divide()
                yield

        return replace(move, start=turns)

    def _divide(self) -> None:
        """A group gets less for each independent search that has confirmed its best point."""
        weights = self._weights / [1 + each.confirmed for each in self.searches]
        for each, weight in zip(self.searches, weights.tolist(), strict=True):
            each.portion = (1 - _LEFT_TO_THE_WHOLE) * weight / float(weights.sum())


def independent_groups(evaluator: Evaluating, rng: np.random.Generator, centre: Candidate) -> list[Ints]:
    """Two variables are linked if moving both does not add up to moving each (Omidvar and others, 2017)."""
    dim, x = evaluator.space.dim, centre.x
    moved = x + rng.uniform(0.05, 0.3, dim) * np.where(x > 0.5, -1, 1)
    first, second = np.triu_indices(dim)
    variables = np.arange(dim)
    values = evaluator(np.where((variables == first[:, None]) | (variables == second[:, None]), moved, x))
    alone = values[first == second]
    terms = np.array([values, -alone[first], -alone[second], np.full(len(values), centre.value)])
    with np.errstate(all="ignore"):
        linked = ~(np.abs(terms.sum(axis=0)) / np.abs(terms).sum(axis=0).clip(min=1e-300) <= _ROUNDING)
    labels = variables.copy()
    for i, j in zip(first[linked].tolist(), second[linked].tolist(), strict=True):
        labels[labels == labels[j]] = labels[i]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


class _Part(View):
    """Some continuous `variables` as a problem of their own, with the others held at the `centre`."""

    def __init__(self, whole: Evaluating, centre: Floats, variables: Ints) -> None:
        super().__init__(whole)
        self._centre, self._variables = centre, variables
        start_box = list(
            zip(whole.space.start_lower[variables], whole.space.start_upper[variables], strict=True)
        )
        self.space = Space(Problem(np.sum, [(0, 1)] * len(variables), start_bounds=start_box))

    def evaluate(self, unit: Floats) -> Batch:
        points = np.repeat(self._centre[None], len(unit), axis=0)
        points[:, self._variables] = unit
        return self._inner.evaluate(points)
