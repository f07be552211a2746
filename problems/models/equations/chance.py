"""Limits that each hold with a given probability, as the constraints of an ordinary problem.

A sample for each recipe would be too slow, so this is the inverse first-order reliability method. Secants
along each axis show in which direction the parameters endanger a limit most, and the recipe is simulated at
the quantile's distance in that direction. That is exact for any monotone function of a linear one, however
skewed. Where the result shows a kink, the direction is found once more.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.model import Misfit, Outcome, Values
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.fields import Location, mention
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.uncertainty import Uncertainty, percent
from eacop.views import Findings

# A path constraint has a direction for each of at most so many stretches of time.
_STRETCHES = 8
_WIDEST_STAR = 9
# The quantile of a path's peak comes from at least so many draws beyond it, within these limits of all draws.
_BEYOND, _LEAST_DRAWS, _MOST_DRAWS = 50, 1024, 16_384
# It is a mean of the draws within about this distance in normal scores, so that it is smooth.
_SMOOTHING = 0.15
# A limit is not followed up if the whole star keeps a margin of this share of its rise.
_REACH = 0.5
# A direction is revised, in part or wholly, if the rise along it is this far from what the star foretold.
_BENT, _NUDGE = (0.2, 0.4), 0.05
_SHORTEST_RADIUS, _ROUNDING, _PROBING_DRAWS = 0.01, 1e-12, 256
# The chance that a simulation finds may be this many times the one that was asked for.
_TOLERATED = 1.5


class ChanceConstrained:
    """A `Control` whose inequalities are their quantiles. The objective stays that at the estimates."""

    highest_accuracy = dynamics.HIGHEST_ACCURACY

    def __init__(self, uncertainty: Uncertainty, confidence: float, where: Location) -> None:
        from scipy.special import ndtri, stdtrit

        self._uncertainty, self._confidence, goal = uncertainty, confidence, uncertainty.goal
        self._refuse_the_meaningless(where)
        self._radius = max(float(stdtrit(uncertainty.dof, confidence)), _SHORTEST_RADIUS)
        # With the root of the dimension, the star spans the whole sphere, so no kink within that is missed.
        size = uncertainty.spread.axes.shape[1]
        self._wider = math.sqrt(min(max(size, 1), _WIDEST_STAR))
        axes = self._wider * self._radius * np.eye(size)
        self._star = np.vstack([np.zeros(len(axes)), axes, -axes])[:, None]
        self._paths, self._steps = len(goal.on_path), goal.recipe.steps
        self._ends = np.array(uncertainty.limits)[~uncertainty.equalities][self._paths :]
        self._stretches = np.linspace(0, self._steps, min(self._steps, _STRETCHES), endpoint=False).astype(
            int
        )
        if self._paths:
            count = 2 ** int(np.ceil(np.log2(np.clip(_BEYOND / (1 - confidence), _LEAST_DRAWS, _MOST_DRAWS))))
            self._draws = np.vstack([np.ones(count), uncertainty.variates(count).T])
            distances = (ndtri((np.arange(count) + 0.5) / count) - ndtri(confidence)) / _SMOOTHING
            weights = np.exp(-(distances**2 - np.min(distances**2)) / 2)
            self._weights = weights / weights.sum()

    @property
    def accuracy(self) -> int:
        return self._uncertainty.control.accuracy

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        self._uncertainty.control.accuracy = level

    @property
    def constraint_names(self) -> list[str]:
        uncertainty, suffix = self._uncertainty, f", with a probability of {100 * self._confidence:g}%"
        inequalities = np.compress(~uncertainty.equalities, uncertainty.limits)
        return [
            name + suffix * (i in inequalities) for i, name in enumerate(uncertainty.goal.constraint_names)
        ]

    def __call__(self, x: Floats) -> Outcome:
        return self._outcome(x, self.accuracy)

    def carefully(self, x: Floats) -> Outcome:
        return self._outcome(x[None], dynamics.careful_level(self.accuracy))

    def negligible(self, objective: float) -> float:
        return self._uncertainty.control.negligible(objective)

    def failure(self, x: Floats) -> str:
        if cause := self._uncertainty.control.failure(x):
            return cause
        case = self._uncertainty.failure(x, self._uncertainty.draws(_PROBING_DRAWS))
        return case and f"The simulation fails with other parameters that the data allow. {case}"

    def findings(self, x: Floats) -> Findings:
        """The chances come from a simulation of their own, and so check the search's."""
        found, allowed = self._uncertainty.findings(x, advice=""), 1 - self._confidence
        limits, is_met = found.tables["Limits"], self(x[None]).ineq.max() <= FEASIBLE_WITHIN
        missed = [
            f"{name} is broken with a chance of {percent(chance)}, though {percent(allowed)} was asked for, "
            "since it depends on the parameters in more than one way. Ask for a higher probability."
            for name, chance in zip(limits["Limit"], limits["Chance that it is broken"], strict=True)
            if is_met and chance > _TOLERATED * allowed + 1e-3
        ]
        return replace(found, warnings=(*found.warnings, *missed))

    def _simulate(self, x: Floats, z: Floats, level: int) -> Values:
        """For variates (..., points or 1, axes), so that each field is (..., points, values)."""
        parameters = self._uncertainty.spread(z.reshape(math.prod(z.shape[:-1]), -1))
        values = self._uncertainty.simulate(x, parameters.reshape(*z.shape[:-1], -1), level)
        fields = values._replace(residuals=values.eq[:, :0]) if values.residuals is None else values
        return Values(*(each.reshape(*z.shape[:-2], len(x), -1) for each in fields))

    def _by_path(self, stepwise: Floats) -> Floats:
        """(..., paths, 3 * steps) a view of what `Profiles` describes, without the rate limits."""
        return stepwise.reshape(*stepwise.shape[:-1], 3 * self._steps, -1)[..., : self._paths].swapaxes(
            -1, -2
        )

    def _watched(self, values: Values) -> Floats:
        """(..., ways) a failure, each inequality at the end, and the peak of each path in each stretch."""
        ends = np.concatenate([np.isnan(values.objective), values.ineq[..., self._ends]], axis=-1)
        if not self._paths:
            return ends
        peaks = np.maximum.reduceat(self._by_path(values.residuals), 3 * self._stretches, axis=-1)
        return np.concatenate([ends, peaks.reshape(*ends.shape[:-1], -1)], axis=-1)

    def _critical(self, x: Floats, around: Values, level: int) -> Iterator[tuple[Ints, Values]]:
        """Places in `x` and simulations of them, for each way in which a limit may be broken."""
        watched, radius = self._watched(around), self._radius
        sizes = np.linalg.norm(rises := _rises(watched), axis=-1) / self._wider
        near = (sizes > _ROUNDING) & (np.fmax.reduce(watched) + _REACH * sizes > 0)
        if not near.any():
            return
        (places, ways), directions = np.nonzero(near), _unit(rises[near])
        yield places, (first := self._simulate(x[places], radius * directions, level))

        # Beyond a kink, as where a substrate no longer runs out, the direction is another. It is found anew
        # there, and comes in gradually so that the quantile is continuous.
        heights = self._watched(first)[range(len(ways)), ways]
        surprise = np.abs((heights - watched[0][near]) / sizes[near] - 1)
        if (bent := surprise > _BENT[0]).any():
            places, ways, directions = places[bent], ways[bent], directions[bent]
            nudged = radius * (directions + _NUDGE * np.eye(directions.shape[1])[:, None])
            rises = self._watched(self._simulate(x[places], nudged, level))[:, range(len(ways)), ways]
            turned = _unit((rises - heights[bent]).T) - directions
            directions = _unit(directions + np.interp(surprise[bent], _BENT, [0, 1])[:, None] * turned)
            yield places, self._simulate(x[places], radius * directions, level)

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, level: int) -> Outcome:
        around = self._simulate(x, self._star, level)
        objective, ineq, stepwise = (
            around.objective[0, :, 0],
            around.ineq[0].copy(),
            around.residuals[0].copy(),
        )
        for places, critical in self._critical(x, around, level):
            np.maximum.at(ineq, places, critical.ineq)
            np.maximum.at(stepwise, places, critical.residuals)
        if self._paths:
            # Each step now holds by itself, which is not enough if different parameters break different ones.
            # The quantile of the whole path takes the place of its start, so that descents see both.
            stepwise[:, : self._paths] = whole = self._whole_paths(around.residuals, stepwise)
            ineq[:, : self._paths] = np.maximum(
                ineq[:, : self._paths], whole / self._uncertainty.goal.scales[: self._paths]
            )
        return Outcome(Misfit(objective, stepwise) if stepwise.size else objective, ineq, around.eq[0])

    def _whole_paths(self, around: Floats, quantiles: Floats) -> Floats:
        """(points, paths) by sampling, with each step's peak taken as linear up to its own quantile."""
        peaks = self._by_path(around)
        gains = (self._by_path(quantiles) - peaks[0]) / self._radius
        lines = np.concatenate([peaks[0, ..., None], gains[..., None] * _unit(_rises(peaks))], axis=-1)
        whole = np.empty(gains.shape[:2])
        for i in np.ndindex(whole.shape):
            whole[i] = np.sort((lines[i] @ self._draws).max(axis=0)) @ self._weights
        return whole

    def _refuse_the_meaningless(self, where: Location) -> None:
        """Judged at a few recipes across the bounds."""
        uncertainty = self._uncertainty
        if not (uncertainty.equalities.any() or uncertainty.spread.unbounded.any()):
            return
        parameters = uncertainty.draws(_PROBING_DRAWS)
        for x in dynamics.probes(uncertainty.decisions):
            shares = uncertainty.shares(x, parameters, uncertainty.outputs(x, parameters))
            for i, j in np.argwhere((shares[:, 1:] > 0) & uncertainty.equalities):
                raise where.error(
                    f"cannot be reached for {uncertainty.labels[j]}, since an equality that depends on "
                    f"{uncertainty.names[i]} holds only at its estimate. Give a band in ",
                    mention("control.end_constraints"),
                    " instead, as in '4.9 <= S <= 5.1'.",
                )
            for i, j in np.argwhere(uncertainty.rests_on_bounds(x, shares)[:, 1:]):
                raise where.error(
                    f"has no meaning for {uncertainty.labels[j]}. It depends on {uncertainty.names[i]}, "
                    "which the data do not determine. Add an experiment that shows it, or make it a constant."
                )


def _rises(around: Floats) -> Floats:
    """(..., axes) from values (star, ...), the rise along each axis. What falls or fails has no say."""
    count, rises = len(around) // 2, np.fmax(around[1:] - around[0], 0)
    return (rises[:count] - rises[count:]).transpose(*range(1, around.ndim), 0)


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)
