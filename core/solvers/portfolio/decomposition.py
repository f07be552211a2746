"""Finding the groups of variables that an objective merely adds up, so that each can be searched alone."""

from dataclasses import replace

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch, Evaluating
from eacop.evaluation.space import Space
from eacop.problem import Problem
from eacop.solvers.base import Candidate, View
from eacop.solvers.local.differences import with_values
from eacop.solvers.portfolio.moves import Portfolio, Turns
from eacop.solvers.portfolio.schedule import Task

# A share of the values that is well above their rounding errors.
_ROUNDING = 1e-11
_MOST_VARIABLES = 200
# The test moves each variable by a random distance in this range.
_TEST_STEP = 0.05, 0.3


class Decomposition:
    """A portfolio for each group, with the other variables held at the `run`'s best point of the time."""

    def __init__(self, run: Portfolio, groups: list[Ints]) -> None:
        self._run, self._centre, tuning = run, run.best.x, run.tuning
        self._groups = [group for group in groups if len(group) > 1]
        weights = [len(group) ** tuning.group_exponent for group in self._groups]
        # Variables that are linked to no other are easy, and are searched together.
        if separable := [group[0] for group in groups if len(group) == 1]:
            self._groups.append(np.array(separable))
            weights.append(tuning.separable_weight * len(separable))
        self._weights = np.array(weights)
        self.portfolios = []
        for group in self._groups:
            subspace, best = (
                _Subspace(run.evaluator, self._centre, group),
                run.best._replace(x=self._centre[group]),
            )
            self.portfolios.append(Portfolio(subspace, run.rng, best, run.traits, tuning))
        run.portion = tuning.decomposition_whole
        self._divide_budget()

    @classmethod
    def of(cls, run: Portfolio) -> "Decomposition | None":
        """None if the objective has no such groups, or it cannot be told at a small cost."""
        suits = run.traits.descends and not (run.evaluator.constrained or run.space.integer.any())
        cheap = run.dim**2 / 2 <= run.tuning.decomposition_test * run.affordable
        if run.evaluator.noise or not (suits and cheap and 2 < run.dim <= _MOST_VARIABLES):
            return None
        groups = independent_groups(run.evaluator, run.rng, run.best)
        return cls(run, groups) if 1 < len(groups) < run.dim else None

    def merging(self, task: Task) -> Task:
        """A group's move, which also offers the run all the groups' best points put together."""

        def turns() -> Turns:
            merged, confirmations = task.portfolio.best, 0
            for _ in task.start():
                if task.portfolio.best is not merged:
                    merged, x = task.portfolio.best, self._centre.copy()
                    for group, portfolio in zip(self._groups, self.portfolios, strict=True):
                        x[group] = portfolio.best.x
                    self._run.offer(Candidate.best_of(self._run.evaluator, x[None]))
                if (now := sum(each.confirmations for each in self.portfolios)) != confirmations:
                    confirmations = now
                    self._divide_budget()
                yield

        return replace(task, start=turns)

    def _divide_budget(self) -> None:
        """A group gets less for each independent search that has confirmed its best point."""
        weights = self._weights / [1 + each.confirmations for each in self.portfolios]
        for each, weight in zip(self.portfolios, weights.tolist(), strict=True):
            each.portion = (1 - self._run.portion) * weight / float(weights.sum())


def independent_groups(evaluator: Evaluating, rng: np.random.Generator, centre: Candidate) -> list[Ints]:
    """Two variables are linked if moving both does not add up to moving each (Omidvar and others, 2017)."""
    dim, x = evaluator.space.dim, centre.x
    moved = x + rng.uniform(*_TEST_STEP, dim) * np.where(x > 0.5, -1, 1)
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


class _Subspace(View):
    """Some continuous `variables` as a problem of their own, with the others held at the `centre`."""

    def __init__(self, whole: Evaluating, centre: Floats, variables: Ints) -> None:
        super().__init__(whole)
        self._centre, self._variables = centre, variables
        start_box = np.column_stack([whole.space.start_lower, whole.space.start_upper])[variables]
        self.space = Space(Problem(np.sum, [(0, 1)] * len(variables), start_bounds=start_box))

    def evaluate(self, unit: Floats) -> Batch:
        return self._inner.evaluate(with_values(self._centre, self._variables, unit))
