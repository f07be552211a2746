"""A bounded trust-region Gauss-Newton method: the local search of `eacop-plus` when there are residuals."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.roughness import Scatter
from eacop.solvers.base import Candidate
from eacop.solvers.local.differences import WIDER, central, forward, with_values
from eacop.solvers.local.qp import TrustRegionModel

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
# A step is good or poor by the share of its predicted gain that it makes. One that is not good is corrected.
_GOOD, _POOR, _CORRECTIONS = 0.75, 0.25, 2
# These gains are shares of the cost, or for `_HOPELESS` of the gap to the incumbent, over `_RECENT` points.
_CONVERGED, _CHEAP_CONVERGED = 1e-10, 0.01
_RECENT, _CRAWLING, _HOPELESS = 4, 0.003, 0.05
# The relative step of the differences, unless the model is rough; and that above which they are central.
_STEP, _WIDEST_FORWARD = 3e-7, 3e-3
_HUGE = 1e100


class Trial(NamedTuple):
    """A unit-cube point (dim,) with its residuals. Its cost is infinite if it failed."""

    x: Floats
    cost: float
    residuals: Floats


class Linearised(NamedTuple):
    """Near a point, the cost changes by 2 gradient·p + |jacobian p|² for a move of `sizes` times p.

    Attributes:
        norms: Of the Jacobian's columns.
        root: A square matrix with the same |root p| as |jacobian p|.
    """

    jacobian: Floats
    gradient: Floats
    sizes: Floats
    norms: Floats
    root: Floats


class Descent(NamedTuple):
    """Where a descent ended.

    Attributes:
        influence: (dim,) the norm of the residuals' slope by a relative change of each variable.
        paused: Whether it ended before it had converged or levelled off.
        scale: What gains of the cost are measured against.
        root: (continuous, continuous) a move p of the continuous variables through the unit cube changes the
            residuals by |root p|. It is empty if the start failed.
        touched: (residuals, continuous) where the Jacobian is not zero.
        blur: The standard deviation of the cost, if the residuals are rounded or rough.
    """

    end: Candidate
    residuals: Floats
    influence: Floats
    paused: bool
    scale: float = 0.0
    root: Floats = np.empty((0, 0))
    touched: Mask = np.empty((0, 0), dtype=bool)
    blur: float = 0.0


class GaussNewton:
    """Descends over the continuous variables."""

    def __init__(self, evaluator: Evaluating) -> None:
        self._evaluator, self._step, self._scatter = evaluator, _STEP, Scatter(np.zeros(1))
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
        here = self._with_cheap_variables_fitted(self.trial(start))
        radius, recent, calibrated = _FIRST_RADIUS, deque([here.cost], maxlen=_RECENT), False
        linear = None
        while len(self._free) and here.cost < math.inf and not paused:
            linear = self.linearised(here, self._free)
            influence[self._free] = linear.norms
            least = max(
                _CONVERGED * self._scale(here), close_enough, self._scatter.of_squares(here.residuals) / 10
            )
            here, radius, predicted = self._iterate(here, self._free, linear, radius, least)
            gain = recent[-1] - here.cost
            recent.append(here.cost)
            if self._evaluator.asked >= deadline:
                paused = True
            elif gain <= least:
                # If much more was predicted, the differences may not suit the model's accuracy here.
                if calibrated or predicted <= 100 * least or here.cost - predicted > incumbent:
                    break
                step, calibrated, radius = self._step, True, _FIRST_RADIUS / 10
                self._calibrate(here, self._free, anew=True)
                if 0.5 < step / self._step < 2:
                    break
            elif len(recent) == _RECENT:
                if recent[0] - here.cost < _HOPELESS * (here.cost - incumbent):
                    break
                crawls = recent[0] - here.cost < _CRAWLING * self._scale(here)
                paused = may_pause and crawls and linear.norms.min() <= IDLE_BELOW * linear.norms.max()
        end = Candidate(here.x, here.cost, here.cost, 0.0 if here.cost < math.inf else math.inf)
        if linear is None:
            return Descent(end, here.residuals, influence, paused)
        root, touched = linear.root / linear.sizes, linear.jacobian != 0
        return Descent(
            end,
            here.residuals,
            influence,
            paused,
            self._scale(here),
            root,
            touched,
            self._scatter.of_squares(here.residuals),
        )

    def trial(self, x: Floats) -> Trial:
        batch, residuals = self._evaluator.with_residuals(x[None])
        cost = float(batch.cost[0])
        return Trial(x, cost if cost < _HUGE else math.inf, residuals[0])

    def linearised(self, here: Trial, free: Ints) -> Linearised:
        """By forward differences, or backward ones where those fail. If both do, the variable is held."""
        self._calibrate(here, self._free)
        sizes = self._evaluator.space.relative_steps(here.x)[free]
        changes, z = partial(self._changes, here, free), here.x[free]
        if self._step > _WIDEST_FORWARD:
            slopes = central(changes, z, WIDER * self._step * sizes)[0] * sizes
        else:
            slopes = forward(changes, z, self._step, sizes, retry=True)
        jacobian = slopes[1:]
        gradient = here.residuals @ jacobian + slopes[0] / 2
        # With unit columns, their products keep as many digits as differences have, sooner than QR.
        products = jacobian.T @ jacobian
        norms = np.sqrt(products.diagonal())
        units = np.where(norms > 0, norms, 1.0)
        values, axes = np.linalg.eigh(products / units / units[:, None])
        return Linearised(jacobian, gradient, sizes, norms, np.sqrt(np.abs(values))[:, None] * axes.T * norms)

    def _calibrate(self, here: Trial, free: Ints, anew: bool = False) -> None:
        sizes = self._evaluator.space.relative_steps(here.x)[free]
        self._scatter = self._evaluator.roughness.at(
            lambda moves: self._changes(here, free, moves)[:, 1:],
            here.x[free],
            here.cost,
            sizes,
            pooled=True,
            anew=anew,
        )
        self._step = max(self._scatter.step, _STEP)

    def _changes(self, here: Trial, free: Ints, moves: Floats) -> Floats:
        """(moves, 1 + residuals) of the part of the cost that is not the squares, and of the residuals."""
        batch, residuals = self._evaluator.beside(here.x, with_values(here.x, free, here.x[free] + moves))
        changes = np.zeros((len(moves), 1 + len(here.residuals)))
        rest, rises = changes[:, 0], changes[:, 1:]
        np.subtract(residuals, here.residuals, out=rises)
        changes[batch.cost >= _HUGE] = np.nan
        if self._evaluator.likelihood:
            squares = np.einsum("ij,ij->i", rises, rises) + 2 * (rises @ here.residuals)
            rest += batch.cost - here.cost - squares
        return changes

    def _with_cheap_variables_fitted(self, here: Trial) -> Trial:
        """Scales and noise levels that are far off would otherwise bend the whole model to them."""
        radius = _FIRST_RADIUS
        while 0 < len(self._cheap) < len(self._free) and here.cost < math.inf:
            before, least = here, _CHEAP_CONVERGED * self._scale(here)
            linear = self.linearised(here, self._cheap)
            here, radius, _ = self._iterate(here, self._cheap, linear, radius, least / 10)
            if before.cost - here.cost <= least:
                break
        return here

    def _scale(self, here: Trial) -> float:
        """What gains are measured against. A likelihood's own size means nothing."""
        squares = float(here.residuals @ here.residuals)
        if self._evaluator.likelihood:
            return min(squares, abs(here.cost) + len(here.residuals) / 4)
        return squares

    def _iterate(
        self, here: Trial, free: Ints, linear: Linearised, radius: float, least: float
    ) -> tuple[Trial, float, float]:
        """Returns the next point, the next radius, and the gain that the first step predicted."""
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = _STRETCHED_TO * math.sqrt(self._scale(here)) / linear.norms
        stretch = np.fmin(stretch, _GREATEST_STRETCH).clip(min=1.0)
        z, jacobian, sizes = here.x[free], linear.jacobian, linear.sizes * stretch
        room = np.array([z, 1 - z])
        room = np.where(room < NEAR_A_BOUND, room, _SHARE_OF_THE_ROOM * room)
        down, up = np.minimum(room, _LONGEST_STEP * linear.sizes) / sizes
        # Gauss-Newton leaves out the residuals' own curvature. On a plateau that is about as great as the
        # slope, and without it the weak variables' wrong steps would shrink the radius for all.
        bends = np.diag(np.sqrt(np.abs(linear.gradient) / _LONGEST_STEP))[stretch > 1]
        root = np.vstack([linear.root, bends]) * stretch
        model = TrustRegionModel(root, linear.gradient * stretch, -down, up)

        def attempt(step: Floats) -> Trial:
            x = here.x.copy()
            x[free] = (z + step * sizes).clip(0.0, 1.0)
            return self.trial(x)

        best, predicted = here, math.nan
        while True:
            first = step = model.step(radius)
            gain, length = model.gain(step), math.sqrt(step @ step)
            predicted = gain if math.isnan(predicted) else predicted
            if not gain > least / 10:
                return best, radius, predicted
            trial = attempt(step)
            # What the residuals did beyond the linear prediction gives a second-order correction.
            for _ in range(_CORRECTIONS):
                if not _GOOD * gain > here.cost - trial.cost > -math.inf:
                    break
                shift = (trial.residuals - here.residuals - jacobian @ (stretch * step)) @ jacobian * stretch
                hope, step = -model.gain(step, shift), model.corrected(first, shift)
                hope += model.gain(step, shift)
                if np.linalg.norm(step - first) > length or hope < max(0.1 * gain, trial.cost - here.cost):
                    break
                if (corrected := attempt(step)).cost >= trial.cost:
                    break
                trial = corrected
            ratio = (here.cost - trial.cost) / gain
            if best is not here and trial.cost >= best.cost:
                return best, radius / 2, predicted
            if ratio > _GOOD and length > 0.9 * radius:
                best, radius = trial, 2 * radius
            elif ratio > 0:
                return trial, radius if ratio > _POOR else length / 2, predicted
            elif np.abs(first * stretch).max() < self._step:
                return here, radius, predicted
            else:
                radius = length / 4
