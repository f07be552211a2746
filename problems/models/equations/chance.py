"""Limits that each hold with a given probability, as the constraints of an ordinary problem.

A sample for each recipe would be too slow, so this is the inverse first-order reliability method. Secants
along each axis show in which direction the parameters endanger a limit most, and the recipe is simulated at
the quantile's distance in that direction. That is exact for any monotone function of a linear one, however
skewed or kinked.
"""

from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.model import Misfit, Outcome, Values
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.fields import Location, mention
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.uncertainty import MATTERS, Uncertainty, percent
from eacop.views import Findings

# A path constraint has a direction for each of at most so many stretches of time.
_STRETCHES = 8
# The quantile of a path's peak comes from at least so many draws beyond it, within these limits of all draws.
_BEYOND, _LEAST_DRAWS, _MOST_DRAWS = 50, 1024, 16_384
# It is a mean of the draws within about this distance in normal scores, so that it is smooth.
_SMOOTHING = 0.15
# A limit is not followed up if its margin is this many times what it changes across the star.
_REACH = 3.0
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
        axes = self._radius * np.eye(uncertainty.spread.axes.shape[1])
        self._star = uncertainty.spread(np.vstack([np.zeros(len(axes)), axes, -axes]))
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
        tried = np.vstack([self._star, self._critical(self._around(x[None], self.accuracy))[1]])
        case = self._uncertainty.failure(x, tried)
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

    def _around(self, x: Floats, level: int) -> Values:
        """Each field is (star, points, ...). Points with equal parameters are neighbours, to share steps."""
        values = self._uncertainty.simulate(x, self._star[:, None], level)
        return Values(*(each.reshape(len(self._star), len(x), -1) for each in _complete(values)))

    def _peaks(self, stepwise: Floats) -> Floats:
        """(..., steps, paths) a view of what `Profiles` describes."""
        return stepwise.reshape(*stepwise.shape[:-1], self._steps, 3, -1)[..., 1, : self._paths]

    def _critical(self, around: Values) -> tuple[Floats, Floats]:
        """The place of a point, and the parameters, for each way in which one of its limits may be broken."""
        watched = around.ineq[..., self._ends]
        if self._paths:
            peaks = np.maximum.reduceat(self._peaks(around.residuals), self._stretches, axis=2)
            watched = np.concatenate([watched, peaks.reshape(*watched.shape[:2], -1)], axis=2)
        directions, sizes = _rises(watched)
        near = (sizes > _ROUNDING) & (watched.max(axis=0) + _REACH * sizes > 0)
        return np.nonzero(near)[0], self._uncertainty.spread(self._radius * directions[near])

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, level: int) -> Outcome:
        around = self._around(x, level)
        objective, ineq, stepwise = around.objective[0, :, 0], around.ineq.max(0), around.residuals.max(0)
        places, parameters = self._critical(around)
        if len(places):
            critical = _complete(self._uncertainty.simulate(x[places], parameters, level))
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
        peaks = self._peaks(around).swapaxes(-1, -2)
        gains = (self._peaks(quantiles).swapaxes(-1, -2) - peaks[0]) / self._radius
        lines = np.concatenate([peaks[0, ..., None], gains[..., None] * _rises(peaks)[0]], axis=-1)
        whole = np.empty(gains.shape[:2])
        for i in np.ndindex(whole.shape):
            whole[i] = np.sort((lines[i] @ self._draws).max(axis=0)) @ self._weights
        return whole

    def _refuse_the_meaningless(self, where: Location) -> None:
        """Judged at a few recipes across the bounds."""
        uncertainty = self._uncertainty
        if not (uncertainty.equalities.any() or uncertainty.spread.unbounded.any()):
            return
        parameters = uncertainty.spread(uncertainty.variates(_PROBING_DRAWS))
        for x in dynamics.probes(uncertainty.decisions):
            shares = uncertainty.shares(x, parameters, uncertainty.outputs(x, parameters))[:, 1:]
            for i, j in np.argwhere((shares > 0) & uncertainty.equalities):
                raise where.error(
                    f"cannot be reached for {uncertainty.labels[j]}, since an equality that depends on "
                    f"{uncertainty.names[i]} holds only at its estimate. Give a band in ",
                    mention("control.end_constraints"),
                    " instead, as in '4.9 <= S <= 5.1'.",
                )
            for i, j in np.argwhere((shares > 2 * MATTERS) & uncertainty.spread.unbounded[:, None]):
                raise where.error(
                    f"has no meaning for {uncertainty.labels[j]}. It depends on {uncertainty.names[i]}, "
                    "which the data do not determine. Add an experiment that shows it, or make it a constant."
                )


def _complete(values: Values) -> Values:
    return values._replace(residuals=values.eq[:, :0]) if values.residuals is None else values


def _rises(around: Floats) -> tuple[Floats, Floats]:
    """From values (star, ...), the directions (..., axes) in which they rise, and by how much across it."""
    count = len(around) // 2
    rises = (around[1 : count + 1] - around[count + 1 :]).transpose(*range(1, around.ndim), 0)
    sizes = np.sqrt(np.square(rises).sum(axis=-1))
    return rises / (sizes[..., None] + 1e-300), sizes
