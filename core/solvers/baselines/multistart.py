"""Local searches from random points, by SLSQP or by SciPy's `least_squares`.

They are baselines, and the way to see how multimodal a problem is.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Candidate, Solver, setting
from eacop.solvers.local.differences import forward, with_values
from eacop.solvers.local.quasi_newton import local_search

_HUGE = 1e50
# Constraints become residuals with this factor. They then hold within 1e-5 up to multipliers of 2,000.
_CONSTRAINT_FACTOR = 1e4


@dataclass(frozen=True)
class _Starts:
    starts: int | None = setting(
        None, "Local searches to make; none for as many as the budget allows.", low=1
    )

    def points(self, evaluator: Evaluator, rng: np.random.Generator) -> Iterator[Floats]:
        """The user's starting points, and then random ones."""
        random_points = (evaluator.space.uniform(rng, 1)[0] for _ in count())
        for made, start in enumerate(chain(evaluator.starts, random_points), 1):
            yield start
            if made == self.starts:
                return


@dataclass(frozen=True)
class MultistartOptions(_Starts):
    local_evals: int | None = setting(
        None, "Evaluations after which a local search is cut short; none to let it converge.", low=1
    )


@dataclass(frozen=True)
class LeastSquaresOptions(_Starts):
    step: float = setting(
        1e-6, "The step of the differences, as a share of each variable's range.", low=1e-14, high=0.1
    )


def multistart(evaluator: Evaluator, rng: np.random.Generator, options: MultistartOptions) -> None:
    for start in options.points(evaluator, rng):
        end = local_search(evaluator, start, max_evals=options.local_evals or math.inf)
        if end.cost < math.inf:
            evaluator.keep_local_solution(end.x, end.cost, end.violation)


def least_squares(evaluator: Evaluator, rng: np.random.Generator, options: LeastSquaresOptions) -> None:
    from scipy import optimize

    for start in options.points(evaluator, rng):
        residuals = _Residuals(evaluator, start, options.step)
        if residuals.best.cost == math.inf:
            continue
        # SciPy starts strictly inside the bounds, and refuses to if the model fails there.
        inside = start[residuals.free].clip(1e-9, 1 - 1e-9)
        if len(inside) and np.isfinite(residuals(inside)).all():
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                optimize.least_squares(residuals, inside, residuals.jacobian, bounds=(0.0, 1.0))
        evaluator.keep_local_solution(residuals.best.x, residuals.best.cost, residuals.best.violation)


class _Residuals:
    """The residuals as SciPy should see them: of the continuous variables, and with the constraints."""

    def __init__(self, evaluator: Evaluator, start: Floats, step: float) -> None:
        self._evaluator, self._step = evaluator, step
        self.free = np.flatnonzero(~evaluator.space.integer)
        self.best = Candidate.failed(start)
        self._z, self._floor = start[self.free], math.nan
        self._vector = self._evaluate(self._z[None])[0]

    def __call__(self, z: Floats) -> Floats:
        if not np.array_equal(z, self._z):
            self._z, self._vector = z.copy(), self._evaluate(z[None], len(self._vector))[0]
        return self._vector

    def jacobian(self, z: Floats) -> Floats:
        here = self(z)
        return forward(lambda moves: self._evaluate(z + moves, len(here), z) - here, z, self._step)

    def _evaluate(self, zs: Floats, size: int = 1, centre: Floats | None = None) -> Floats:
        points, evaluator = with_values(self.best.x, self.free, zs), self._evaluator
        if centre is None:
            batch, residuals = evaluator.with_residuals(points)
        else:
            batch, residuals = evaluator.beside(with_values(self.best.x, self.free, centre[None])[0], points)
        if batch.failures == len(zs):
            return np.full((len(zs), size), np.nan)
        if centre is None and (found := Candidate.best_in(points, batch)).beats(self.best):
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


MULTISTART = Solver(
    name="multistart",
    label="Multistart",
    summary="SLSQP from random starting points, keeping every local solution.",
    options=MultistartOptions,
    search=multistart,
)
LEAST_SQUARES = Solver(
    name="least-squares",
    label="Least squares",
    summary="SciPy's least_squares from random starting points. It needs a fit, whose residuals it uses.",
    options=LeastSquaresOptions,
    search=least_squares,
    needs_residuals=True,
    revision=2,
)
