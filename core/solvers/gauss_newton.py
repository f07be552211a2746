"""A bounded trust-region Gauss-Newton method: the local search of `eacop-plus` when there are residuals."""

import json
import math
import os
from collections import deque
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluator import Evaluator
from eacop.solvers.candidate import Candidate
from eacop.solvers.jacobian import Differences, Linearised, Trial
from eacop.solvers.trust_region import Quadratic

K = dict(
    radius=1.0,
    approach=0.9,
    corr=2,
    window=4,
    gap=0.01,
    metric=1.0,
    grow=2.0,
    shrink=0.25,
    inner=1,
    near=1e-3,
    maxr=100.0,
    extend=1,
    cs=1,
    cap=2,
) | json.loads(os.environ.get("K", "{}"))
_TOLERANCE = 1e-10


class Descent(NamedTuple):
    """Where a descent ended, and how much the residuals there depend on each variable (dim,)."""

    end: Candidate
    influence: Floats


class GaussNewton:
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
        rough: bool = False,
    ) -> Descent:
        self._rough, self.unfinished = rough, False
        self._close = close_enough
        deadline = self._evaluator.nfev + max_evals
        [here] = self._differences.trials(start[None])
        influence = np.zeros(len(start))
        if here.cost < math.inf and len(self._free):
            if K["inner"] and 0 < len(self._cheap) < len(self._free):
                here, _ = self._descend(here, self._cheap, incumbent, deadline, 1e-3)
            here, influence[self._free] = self._descend(here, self._free, incumbent, deadline, _TOLERANCE)
        return Descent(
            Candidate(here.x, here.cost, here.cost, 0.0 if here.cost < math.inf else math.inf), influence
        )

    def _descend(
        self, here: Trial, free: Ints, incumbent: float, deadline: float, tolerance: float
    ) -> tuple[Trial, Floats]:
        radius, recent, calibrated = K["radius"], deque([here.cost], maxlen=K["window"]), False
        it = 0
        while True:
            if K.get("lazy") and it % K["lazy"] and (self._rough or incumbent < here.cost):
                busy = cols > 1e-4 * cols.max()
                part = self._differences.linearised(here, free[busy])
                J, g = np.zeros_like(linear.jacobian), np.zeros(len(free))
                J[:, busy], g[busy] = part.jacobian, part.gradient
                linear = Linearised(J, g, self._evaluator.space.relative_steps(here.x)[free])
            else:
                linear = self._differences.linearised(here, free)
                cols = np.linalg.norm(linear.jacobian, axis=0)
            it += 1
            before = here
            least = tolerance * (max(abs(here.cost), 1e2) if self._evaluator.likelihood else here.cost)
            least = max(least, self._close)
            here, radius, promised = self._iterate(here, free, linear, radius, least)
            recent.append(here.cost)
            if self._evaluator.nfev >= deadline or here.cost == 0:
                break
            if before.cost - here.cost <= least:
                if promised <= 100 * least or calibrated or here.cost - promised > incumbent:
                    break
                step, calibrated, radius = self._differences.step, True, 0.1
                self._differences.calibrate(here, free)
                if step == self._differences.step:
                    break
            elif len(recent) == recent.maxlen and recent[0] - here.cost < K["gap"] * (here.cost - incumbent):
                break
            elif (
                self._rough
                and len(recent) == recent.maxlen
                and recent[0] - here.cost < K.get("slow", 0.03) * (here.residuals @ here.residuals)
                and (cols < 1e-3 * cols.max()).any()
            ):
                self.unfinished = True
                break
        return here, np.linalg.norm(linear.jacobian, axis=0)

    def _iterate(
        self, here: Trial, free: Ints, linear: Linearised, radius: float, least: float
    ) -> tuple[Trial, float, float]:
        z, (jacobian, gradient, sizes) = here.x[free], linear
        if K["metric"] != 1:
            f = sizes ** (K["metric"] - 1)
            jacobian, gradient, sizes = jacobian * f, gradient * f, sizes * f
        if K.get("cs"):
            c = np.linalg.norm(jacobian, axis=0)
            f = (
                np.clip(np.sqrt(here.residuals @ here.residuals) * K.get("csr", 0.1) / (c + 1e-300), 1, 1e4)
                ** K["cs"]
            )
            jacobian, gradient, sizes = jacobian * f, gradient * f, sizes * f
        low, high = (
            room * np.where(np.abs(room) < K["near"], 1.0, K["approach"]) / sizes for room in (-z, 1 - z)
        )
        if K.get("cap"):
            cap = K["cap"] * linear.sizes / sizes
            low, high = np.maximum(low, -cap), np.minimum(high, cap)
        model = Quadratic(jacobian, gradient, low, high)

        def attempt(step: Floats) -> Trial:
            x = here.x.copy()
            x[free] = (z + step * sizes).clip(0.0, 1.0)
            return self._differences.trials(x[None])[0]

        best, promised = here, math.nan
        while True:
            first = step = model.step(radius)
            gain, length = model.gain(step), math.sqrt(step @ step)
            promised = gain if math.isnan(promised) else promised
            if gain <= least / 10 or length < 1e-13:
                return best, radius, promised
            trial = attempt(step)
            for _ in range(K["corr"]):
                if not 0.75 * gain > here.cost - trial.cost > -math.inf:
                    break
                bend = trial.residuals - here.residuals - jacobian @ step
                step = model.corrected(first, bend @ jacobian)
                if np.linalg.norm(step - first) > length or np.linalg.norm(
                    step - first
                ) < 1e-3 * length * K.get("tiny", 0):
                    break
                hoped = (
                    np.square(here.residuals + bend + jacobian @ step).sum()
                    - np.square(trial.residuals).sum()
                )
                if -hoped < 0.1 * gain or trial.cost + hoped > here.cost:
                    break
                again = attempt(step)
                if again.cost >= trial.cost:
                    break
                trial = again
            ratio = (here.cost - trial.cost) / gain
            if best is not here and trial.cost >= best.cost:
                return best, radius / K["grow"], promised
            if ratio > 0.75 and length > 0.9 * radius and radius < K["maxr"]:
                radius *= K["grow"]
                if K["extend"]:
                    best = trial
                    continue
            elif ratio < 0.25:
                radius = length * (0.5 if ratio > 0 else K["shrink"])
            if ratio > 0:
                return trial, radius, promised
            if length < self._differences.step:
                return best, radius, promised
