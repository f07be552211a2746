"""SciPy's `least_squares` from random points: the baseline for fits."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Solver, setting
from eacop.solvers.candidate import Candidate

_HUGE = 1e50
# Constraints become residuals with this factor. They then hold within 1e-5 up to multipliers of 2,000.
_CONSTRAINT_FACTOR = 1e4


@dataclass(frozen=True)
class Options:
    starts: int | None = setting(
        None, "Local searches to make; none for as many as the budget allows.", low=1
    )
    step: float = setting(
        1e-6, "The step of the differences, as a share of each variable's range.", low=1e-14, high=0.1
    )


class _Residuals:
    """The residuals as SciPy should see them: of the continuous variables, and with the constraints."""

    def __init__(self, evaluator: Evaluator, start: Floats, step: float) -> None:
        self._evaluator, self._step = evaluator, step
        self.free = ~evaluator.space.integer
        self.best = Candidate(start, math.inf, math.inf, math.inf)
        self._z, self._floor = start[self.free], math.nan
        self._vector = self._evaluate(self._z[None])[0]

    def __call__(self, z: Floats) -> Floats:
        if not np.array_equal(z, self._z):
            self._z, self._vector = z.copy(), self._evaluate(z[None], len(self._vector))[0]
        return self._vector

    def jacobian(self, z: Floats) -> Floats:
        here, steps = self(z), np.where(z + self._step > 1, -self._step, self._step)
        return np.nan_to_num((self._evaluate(z + np.diag(steps), len(here)) - here).T / steps, nan=0.0)

    def _evaluate(self, zs: Floats, size: int = 1) -> Floats:
        points = np.repeat(self.best.x[None], len(zs), axis=0)
        points[:, self.free] = zs
        batch, residuals = self._evaluator.with_residuals(points)
        if batch.failures == len(zs):
            return np.full((len(zs), size), np.nan)
        if (found := Candidate.at(int(batch.value.argmin()), points, batch)).beats(self.best):
            self.best = found
        with np.errstate(all="ignore"):
            parts = [residuals, _CONSTRAINT_FACTOR * batch.ineq.clip(min=0), _CONSTRAINT_FACTOR * batch.eq]
            if self._evaluator.likelihood:
                # The rest of the likelihood is one more square, above a floor that it should not reach.
                rest = batch.cost - np.square(residuals).sum(axis=1)
                if math.isnan(self._floor):
                    self._floor = rest[0] - abs(rest[0]) - 200 * residuals.shape[1]
                parts.append(np.sqrt(rest - self._floor)[:, None])
        return np.where(np.isfinite(batch.value)[:, None], np.hstack(parts).clip(-_HUGE, _HUGE), np.nan)


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    from scipy.optimize import least_squares

    random_starts = (evaluator.space.uniform(rng, 1)[0] for _ in count())
    for made, start in enumerate(chain(evaluator.starts, random_starts), 1):
        residuals = _Residuals(evaluator, start, options.step)
        if residuals.best.cost < math.inf:
            # SciPy starts strictly inside the bounds, and refuses to if the model fails there.
            inside = start[residuals.free].clip(1e-9, 1 - 1e-9)
            if len(inside) and np.isfinite(residuals(inside)).all():
                with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                    least_squares(residuals, inside, residuals.jacobian, bounds=(0.0, 1.0))
            evaluator.keep_local_solution(residuals.best.x, residuals.best.cost, residuals.best.violation)
        if made == options.starts:
            return


SOLVER = Solver(
    name="least-squares",
    label="Least squares",
    summary="SciPy's least_squares from random starting points. It needs a fit, whose residuals it uses.",
    options=Options,
    search=search,
    needs_residuals=True,
)
