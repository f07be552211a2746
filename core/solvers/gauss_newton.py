"""A bounded trust-region Gauss-Newton method: the local search of `eacop-plus` when there are residuals."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.evaluator import Evaluator
from eacop.solvers.candidate import Candidate
from eacop.solvers.jacobian import Differences, Linearised, Trial
from eacop.solvers.trust_region import Quadratic

K: dict[str, float] = dict(radius=1.0, approach=0.9, corr=2, window=4, gap=0.01, slow=0.03, cap=2, csr=0.1, cs=1, boost=1e4, accel=0, inner=1, tol=1e-10, every=0, idle=1e-3)
_NEAR_A_BOUND = 1e-3


class Descent(NamedTuple):
    """Where a descent ended.

    Attributes:
        influence: (dim,) the norm of the residuals' slope by a relative change of each variable.
        paused: Whether it was still gaining, though slowly.
    """

    end: Candidate
    residuals: Floats
    influence: Floats
    paused: bool


class GaussNewton:
    """Descends over the continuous variables. The step of the differences is kept from one descent to the next."""

    def __init__(self, evaluator: Evaluator) -> None:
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
        deadline, influence, paused = self._evaluator.nfev + max_evals, np.zeros(len(start)), False
        [here] = self._differences.trials(start[None])
        if K["inner"]:
            here = self._with_cheap_variables_fitted(here)
        radius, recent, calibrated = K["radius"], deque([here.cost], maxlen=K["window"]), False
        while len(self._free) and here.cost < math.inf and not paused:
            linear = self._differences.linearised(here, self._free)
            influence[self._free] = np.linalg.norm(linear.jacobian, axis=0)
            least = max(K["tol"] * self._scale(here), close_enough)
            here, radius, promised = self._iterate(here, self._free, linear, radius, least)
            if K["every"]:
                here = self._with_cheap_variables_fitted(here)
            gain, earlier_gain = recent[-1] - here.cost, recent[-2] - recent[-1] if len(recent) > 1 else math.inf
            recent.append(here.cost)
            if self._evaluator.nfev >= deadline:
                break
            if gain <= least:
                # If much more was promised, the differences may not suit the model's accuracy here.
                if calibrated or promised <= 100 * least or here.cost - promised > incumbent:
                    break
                step, calibrated, radius = self._differences.step, True, 0.1
                self._differences.calibrate(here, self._free)
                if step == self._differences.step:
                    break
            elif len(recent) == recent.maxlen and not (K["accel"] and gain > K["accel"] * earlier_gain):
                if recent[0] - here.cost < K["gap"] * (here.cost - incumbent):
                    break
                crawls = recent[0] - here.cost < K["slow"] * self._scale(here)
                paused = may_pause and crawls and bool(idle(influence[self._free]).any())
        end = Candidate(here.x, here.cost, here.cost, 0.0 if here.cost < math.inf else math.inf)
        return Descent(end, here.residuals, influence, paused)

    def _with_cheap_variables_fitted(self, here: Trial) -> Trial:
        """Scales and noise levels that are far off would otherwise bend the whole model to them."""
        radius = K["radius"]
        while 0 < len(self._cheap) < len(self._free) and here.cost < math.inf:
            before, least = here, K.get("itol", 0.01) * self._scale(here)
            here, radius, _ = self._iterate(here, self._cheap, self._differences.linearised(here, self._cheap), radius, least / 10, K.get("icap", 2))
            if before.cost - here.cost <= least:
                break
        return here

    def _scale(self, here: Trial) -> float:
        """What gains are measured against. A likelihood's own size means nothing."""
        squares = float(here.residuals @ here.residuals)
        return min(squares, abs(here.cost) + len(here.residuals) / 4) if self._evaluator.likelihood else squares

    def _iterate(self, here: Trial, free: Ints, linear: Linearised, radius: float, least: float, cap=None) -> tuple[Trial, float, float]:
        """Returns the next point, the next radius, and the gain that the first step promised."""
        # Weak variables get longer steps, or they would never leave a plateau.
        with np.errstate(divide="ignore", invalid="ignore"):
            boost = np.fmin(K["csr"] * math.sqrt(self._scale(here)) / np.linalg.norm(linear.jacobian, axis=0), K["boost"]).clip(min=1.0) ** K["cs"]
        z, jacobian, sizes = here.x[free], linear.jacobian * boost, linear.sizes * boost
        # A bound is approached in stages, since landing on one often takes the influence of other variables.
        room = np.array([z, 1 - z])
        down, up = np.minimum(np.where(room < _NEAR_A_BOUND, room, K["approach"] * room), (cap or K["cap"]) * linear.sizes) / sizes
        model = Quadratic(jacobian, linear.gradient * boost, -down, up)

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
            for _ in range(K["corr"]):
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
            elif np.abs(first * boost).max() < self._differences.step:
                return here, radius, promised
            else:
                radius = length / 4


def idle(influence: Floats) -> Mask:
    return influence <= K["idle"] * influence.max()
