"""A bounded trust-region Gauss-Newton method: the local search of `eacop-plus` when there are residuals."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.solvers.candidate import Candidate
from eacop.solvers.jacobian import Differences, Linearised, Trial
from eacop.solvers.trust_region import Quadratic

NEAR_A_BOUND = 1e-3
# A variable is idle if its influence is below this share of the others'.
IDLE_BELOW = 1e-3

# Steps are measured in relative changes of the variables; see `Space.relative_steps`.
_FIRST_RADIUS, _LONGEST_STEP = 1.0, 2.0
# A bound is approached in stages, since landing on one often takes the influence of other variables.
_SHARE_OF_THE_ROOM = 0.9
# A weak variable's steps are stretched until they could change the residuals by this share, or it would
# never leave a plateau.
_STRETCHED_TO, _GREATEST_STRETCH = 0.1, 1e4
_CORRECTIONS = 2
# These gains are shares of the cost, or for `_HOPELESS` of the gap to the incumbent, over `_RECENT` points.
_CONVERGED, _CHEAP_CONVERGED = 1e-10, 0.01
_RECENT, _CRAWLING, _HOPELESS = 4, 0.003, 0.002


class Descent(NamedTuple):
    """Where a descent ended.

    Attributes:
        influence: (dim,) the norm of the residuals' slope by a relative change of each variable.
        paused: Whether it ended before it had converged or levelled off.
    """

    end: Candidate
    residuals: Floats
    influence: Floats
    paused: bool


class GaussNewton:
    """Descends over the continuous variables, and keeps the step of its differences between descents."""

    def __init__(self, evaluator: Evaluating) -> None:
        self._evaluator, self._differences = evaluator, Differences(evaluator)
        space = evaluator.space
        self._free = np.flatnonzero(~space.integer)
        self._cheap = np.flatnonzero(~space.integer & space.cheap)

    def descend(
        self,
        start: Floats,
        incumbent: float = math.inf,
        max_evals: float = math.inf,
        close_enough: float = 0.0,
        may_pause: bool = False,
    ) -> Descent:
        """Descend from `start` (dim,).

        Args:
            incumbent: The best cost found so far. The descent is abandoned once it levels off above it.
            max_evals: No iteration begins after this many evaluations.
            close_enough: A gain this small ends it.
            may_pause: It also ends if it crawls while some variable is idle, as a redraw then gains more.
        """
        deadline, influence, paused = self._evaluator.asked + max_evals, np.zeros(len(start)), False
        here = self._with_cheap_variables_fitted(self._differences.trials(start[None])[0])
        radius, recent, calibrated = _FIRST_RADIUS, deque([here.cost], maxlen=_RECENT), False
        while len(self._free) and here.cost < math.inf and not paused:
            linear = self._differences.linearised(here, self._free)
            influence[self._free] = strengths = np.linalg.norm(linear.jacobian, axis=0)
            least = max(_CONVERGED * self._scale(here), close_enough)
            here, radius, promised = self._iterate(here, self._free, linear, radius, least)
            gain = recent[-1] - here.cost
            recent.append(here.cost)
            if self._evaluator.asked >= deadline:
                paused = True
            elif gain <= least:
                # If much more was promised, the differences may not suit the model's accuracy here.
                if calibrated or promised <= 100 * least or here.cost - promised > incumbent:
                    break
                step, calibrated, radius = self._differences.step, True, _FIRST_RADIUS / 10
                self._differences.calibrate(here, self._free)
                if step == self._differences.step:
                    break
            elif len(recent) == _RECENT:
                if recent[0] - here.cost < _HOPELESS * (here.cost - incumbent):
                    break
                crawls = recent[0] - here.cost < _CRAWLING * self._scale(here)
                paused = may_pause and crawls and strengths.min() <= IDLE_BELOW * strengths.max()
        end = Candidate(here.x, here.cost, here.cost, 0.0 if here.cost < math.inf else math.inf)
        return Descent(end, here.residuals, influence, paused)

    def _with_cheap_variables_fitted(self, here: Trial) -> Trial:
        """Scales and noise levels that are far off would otherwise bend the whole model to them."""
        radius = _FIRST_RADIUS
        while 0 < len(self._cheap) < len(self._free) and here.cost < math.inf:
            before, least = here, _CHEAP_CONVERGED * self._scale(here)
            linear = self._differences.linearised(here, self._cheap)
            here, radius, _ = self._iterate(here, self._cheap, linear, radius, least / 10)
            if before.cost - here.cost <= least:
                break
        return here

    def _scale(self, here: Trial) -> float:
        """What gains are measured against. A likelihood's own size means nothing."""
        squares = float(here.residuals @ here.residuals)
        return (
            min(squares, abs(here.cost) + len(here.residuals) / 4) if self._evaluator.likelihood else squares
        )

    def _iterate(
        self, here: Trial, free: Ints, linear: Linearised, radius: float, least: float
    ) -> tuple[Trial, float, float]:
        """Returns the next point, the next radius, and the gain that the first step promised."""
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = _STRETCHED_TO * math.sqrt(self._scale(here)) / np.linalg.norm(linear.jacobian, axis=0)
        stretch = np.fmin(stretch, _GREATEST_STRETCH).clip(min=1.0)
        z, jacobian, sizes = here.x[free], linear.jacobian * stretch, linear.sizes * stretch
        room = np.array([z, 1 - z])
        room = np.where(room < NEAR_A_BOUND, room, _SHARE_OF_THE_ROOM * room)
        down, up = np.minimum(room, _LONGEST_STEP * linear.sizes) / sizes
        model = Quadratic(jacobian, linear.gradient * stretch, -down, up)

        def attempt(step: Floats) -> Trial:
            x = here.x.copy()
            x[free] = (z + step * sizes).clip(0.0, 1.0)
            return self._differences.trials(x[None])[0]

        best, promised = here, math.nan
        while True:
            first = step = model.step(radius)
            gain, length = model.gain(step), math.sqrt(step @ step)
            promised = gain if math.isnan(promised) else promised
            if not gain > least / 10:
                return best, radius, promised
            trial = attempt(step)
            # What the residuals did beyond the linear prediction shows how the valley bends.
            for _ in range(_CORRECTIONS):
                if not 0.75 * gain > here.cost - trial.cost > -math.inf:
                    break
                pull = (trial.residuals - here.residuals - jacobian @ step) @ jacobian
                hope, step = -model.gain(step, pull), model.corrected(first, pull)
                hope += model.gain(step, pull)
                if np.linalg.norm(step - first) > length or hope < max(0.1 * gain, trial.cost - here.cost):
                    break
                if (corrected := attempt(step)).cost >= trial.cost:
                    break
                trial = corrected
            ratio = (here.cost - trial.cost) / gain
            if best is not here and trial.cost >= best.cost:
                return best, radius / 2, promised
            if ratio > 0.75 and length > 0.9 * radius:
                best, radius = trial, 2 * radius
            elif ratio > 0:
                return trial, radius if ratio > 0.25 else length / 2, promised
            elif np.abs(first * stretch).max() < self._differences.step:
                return here, radius, promised
            else:
                radius = length / 4
