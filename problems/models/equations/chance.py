"""Limits that each hold with a given probability, as the constraints of an ordinary problem.

A sample for each recipe would be too slow, so this is the inverse first-order reliability method. A star of
points on the axes shows in which direction the parameters endanger a limit most, and the recipe is simulated
at the quantile's distance in that direction. That is exact for any monotone function of a linear one, however
skewed. Where the result shows a kink, the direction is found once more.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.model import Misfit, Outcome
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.fields import Location, mention
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.uncertainty import CHANCE, Sample, Uncertainty, percent
from eacop.views import Findings

# A path constraint has a direction for each of at most so many stretches of time.
_STRETCHES = 8
# The star lies the root of its dimension times further out than the quantile, so that it spans the whole
# sphere and misses no kink within that. It grows no more beyond this dimension.
_WIDEST_STAR = 9
# The quantile of a whole path is a mean of the draws within about this distance in normal scores, so that it
# is smooth. It takes more draws above this confidence.
_SMOOTHING, _HIGH_CONFIDENCE = 0.15, 0.96
# A limit is not followed up if the whole star keeps a margin of this share of its rise.
_REACH = 0.5
# A direction is revised, in part or wholly, if the rise along it is this far from what the star foretold.
_BENT, _NUDGE = (0.2, 0.4), 0.05
_SHORTEST_RADIUS, _ROUNDING = 0.01, 1e-12
# The chance that a simulation finds may be this many times the one that was asked for.
_TOLERATED = 1.5


class _Results(NamedTuple):
    """Each is (..., points, values). `stepwise` is what `Profiles` describes, and may be empty."""

    objective: Floats
    ineq: Floats
    eq: Floats
    stepwise: Floats


class ChanceConstrained:
    """A `Control` whose inequalities are their quantiles. The objective stays that at the estimates."""

    highest_accuracy = dynamics.HIGHEST_ACCURACY

    def __init__(self, uncertainty: Uncertainty, confidence: float, where: Location) -> None:
        from scipy.special import ndtri, stdtrit

        _refuse_the_meaningless(uncertainty, where)
        self._uncertainty, self._confidence = uncertainty, confidence
        size, goal = uncertainty.spread.axes.shape[1], uncertainty.goal
        self._radius = max(float(stdtrit(uncertainty.dof, confidence)), _SHORTEST_RADIUS)
        self._wider = math.sqrt(np.clip(size, 1, _WIDEST_STAR))
        axes = self._wider * self._radius * np.eye(size)
        self._star = np.vstack([np.zeros(size), axes, -axes])[:, None]

        self._paths, self._steps = len(goal.on_path), goal.recipe.steps
        self._inequalities = np.compress(~uncertainty.equalities, uncertainty.limits)
        self._stretches = np.unique(np.arange(_STRETCHES) * self._steps // _STRETCHES)
        if self._paths:
            count = 8192 if confidence > _HIGH_CONFIDENCE else 1024
            self._draws = np.vstack([np.ones(count), uncertainty.variates(count).T])
            distances = (ndtri((np.arange(count) + 0.5) / count) - ndtri(confidence)) / _SMOOTHING
            weights = np.exp(-(distances**2) / 2)
            self._weights = weights / weights.sum()

    @property
    def accuracy(self) -> int:
        return self._uncertainty.control.accuracy

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        self._uncertainty.control.accuracy = level

    @property
    def constraint_names(self) -> list[str]:
        names = self._uncertainty.goal.constraint_names
        for i in self._inequalities:
            names[i] += f", with a probability of {100 * self._confidence:g}%"
        return names

    def __call__(self, x: Floats) -> Outcome:
        return self._outcome(x, self.accuracy)

    def carefully(self, x: Floats) -> Outcome:
        return self._outcome(x[None], dynamics.careful_level(self.accuracy))

    def negligible(self, objective: float) -> float:
        return self._uncertainty.control.negligible(objective)

    def failure(self, x: Floats) -> str:
        if cause := self._uncertainty.control.failure(x):
            return cause
        case = Sample(self._uncertainty, x).failure()
        return case and f"The simulation fails with other parameters that the data allow. {case}"

    def findings(self, x: Floats) -> Findings:
        """The chances come from a simulation of their own, and so check the search's."""
        found, allowed = self._uncertainty.findings(x, advice=""), 1 - self._confidence
        limits, is_met = found.tables["Limits"], self(x[None]).ineq.max() <= FEASIBLE_WITHIN
        missed = [
            f"{name} is broken with a chance of {percent(chance)}, though {percent(allowed)} was asked for, "
            "since it depends on the parameters in more than one way. Ask for a higher probability."
            for name, chance in zip(limits["Limit"], limits[CHANCE], strict=True)
            if is_met and chance > _TOLERATED * allowed + 1e-3
        ]
        return replace(found, warnings=(*found.warnings, *missed))

    def _simulate(self, x: Floats, z: Floats, level: int) -> _Results:
        """For variates (..., points or 1, axes)."""
        parameters = self._uncertainty.spread(z.reshape(math.prod(z.shape[:-1]), -1))
        values = self._uncertainty.simulate(x, parameters.reshape(*z.shape[:-1], -1), level)
        fields = (*values[:3], values.eq[:, :0] if values.residuals is None else values.residuals)
        return _Results(*(each.reshape(*z.shape[:-2], len(x), -1) for each in fields))

    def _by_path(self, stepwise: Floats) -> Floats:
        """(..., paths, 3 * steps) a view without the rate limits."""
        table = stepwise.reshape(*stepwise.shape[:-1], 3 * self._steps, -1)
        return table.swapaxes(-1, -2)[..., : self._paths, :]

    def _watched(self, values: _Results) -> Floats:
        """(..., ways) a failure, each inequality at the end, and the peak of each path in each stretch."""
        ways = [np.isnan(values.objective), values.ineq[..., self._inequalities[self._paths :]]]
        if self._paths:
            peaks = np.maximum.reduceat(self._by_path(values.stepwise), 3 * self._stretches, axis=-1)
            ways.append(peaks.reshape(*peaks.shape[:-2], -1))
        return np.concatenate(ways, axis=-1)

    def _critical(self, x: Floats, star: _Results, level: int) -> Iterator[tuple[Ints, _Results]]:
        """Places in `x` and simulations of them, for each way in which a limit may be broken."""
        watched = self._watched(star)
        rises = _rises(watched)
        foretold = np.linalg.norm(rises, axis=-1) / self._wider
        near = (foretold > _ROUNDING) & (np.fmax.reduce(watched) + _REACH * foretold > 0)
        if not near.any():
            return
        (places, ways), directions = np.nonzero(near), _unit(rises[near])
        first = self._simulate(x[places], self._radius * directions, level)
        yield places, first

        # Beyond a kink, as where a substrate no longer runs out, the direction is another. It is found anew
        # there, and comes in gradually so that the quantile is continuous.
        heights = self._watched(first)[range(len(ways)), ways]
        surprise = np.abs((heights - watched[0][near]) / foretold[near] - 1)
        bent = (surprise > _BENT[0]) & (heights + foretold[near] > 0)
        if bent.any():
            places, ways, directions = places[bent], ways[bent], directions[bent]
            nudged = self._radius * (directions + _NUDGE * np.eye(directions.shape[1])[:, None])
            beside = self._watched(self._simulate(x[places], nudged, level))[:, range(len(ways)), ways]
            turn = _unit((beside - heights[bent]).T) - directions
            directions = _unit(directions + np.interp(surprise[bent], _BENT, [0, 1])[:, None] * turn)
            yield places, self._simulate(x[places], self._radius * directions, level)

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, level: int) -> Outcome:
        star, paths = self._simulate(x, self._star, level), self._paths
        objective, ineq, stepwise = star.objective[0, :, 0], star.ineq[0].copy(), star.stepwise[0].copy()
        for places, critical in self._critical(x, star, level):
            np.maximum.at(ineq, places, critical.ineq)
            np.maximum.at(stepwise, places, critical.stepwise)
        if paths:
            # Each step now holds by itself, which is not enough if different parameters break different ones.
            # The quantile of the whole path takes the place of its start, so that descents see both.
            stepwise[:, :paths] = whole = self._whole_paths(star.stepwise, stepwise)
            ineq[:, :paths] = np.maximum(ineq[:, :paths], whole / self._uncertainty.goal.scales[:paths])
        return Outcome(Misfit(objective, stepwise) if stepwise.size else objective, ineq, star.eq[0])

    def _whole_paths(self, star: Floats, quantiles: Floats) -> Floats:
        """(points, paths) by sampling, with each step's values taken as linear up to their own quantiles."""
        values = self._by_path(star)
        slopes = (self._by_path(quantiles) - values[0]) / self._radius
        lines = np.concatenate([values[0, ..., None], slopes[..., None] * _unit(_rises(values))], axis=-1)
        whole = np.empty(slopes.shape[:2])
        for i in np.ndindex(whole.shape):
            whole[i] = np.sort((lines[i] @ self._draws).max(axis=0)) @ self._weights
        return whole


def _refuse_the_meaningless(uncertainty: Uncertainty, where: Location) -> None:
    """Judged at a few recipes across the bounds."""
    if not (uncertainty.equalities.any() or uncertainty.spread.unbounded.any()):
        return
    names, labels = uncertainty.names, uncertainty.labels
    for x in dynamics.probes(uncertainty.decisions):
        sample = Sample(uncertainty, x)
        for i, j in np.argwhere((sample.shares[:, 1:] > 0) & uncertainty.equalities):
            raise where.error(
                f"cannot be reached for {labels[j]}, since an equality that depends on {names[i]} holds only "
                "at its estimate. Give a band in ",
                mention("control.end_constraints"),
                " instead, as in '4.9 <= S <= 5.1'.",
            )
        for i, j in np.argwhere(sample.rests_on_bounds()[:, 1:]):
            raise where.error(
                f"has no meaning for {labels[j]}. It depends on {names[i]}, which the data do not determine. "
                "Add an experiment that shows it, or make it a constant."
            )


def _rises(star: Floats) -> Floats:
    """(..., axes) from values (star, ...), the rise along each axis. What falls or fails has no say."""
    count, rises = len(star) // 2, np.fmax(star[1:] - star[0], 0)
    return (rises[:count] - rises[count:]).transpose(*range(1, star.ndim), 0)


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)
