"""The Jacobian of the residuals at a fit's best point, and the covariance of the parameters from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.errors import EacopError
from eacop.evaluation.roughness import MOST_EVALUATIONS, Roughness, Scatter
from eacop.evaluation.space import ON_A_BOUND, Space
from eacop.fitting.noise import Noise, Stored, with_raw_residuals
from eacop.problem import FEASIBLE_WITHIN, Problem
from eacop.solvers.local.differences import Jacobian, accurate, three_point, with_values

# A singular value counts as zero below this multiple of the Jacobian's error, and always below the floor.
_ERROR_MARGIN, _LEAST_SINGULAR = 5.0, 1e-7
# Derivatives with a greater relative error show only the model's rounding or integration errors.
UNUSABLE_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Linearisation:
    """How quantities that depend on the `free` parameters vary when the residuals have unit noise.

    Attributes:
        root: (free, rank) whose product with its transpose is the covariance, as far as there is one.
        null_space: (free, free - rank) the directions along which the residuals do not change. Each has the
            length of the least standard error that the Jacobian's own error allows.
        steps: (free,) for differences.
        bounds: (2, variables)
    """

    x: Floats
    free: Ints
    root: Floats
    null_space: Floats
    steps: Floats
    bounds: Floats

    @classmethod
    def of(
        cls, x: Floats, free: Ints, differences: Jacobian, equalities: int, bounds: Floats
    ) -> "Linearisation":
        """The Jacobian's last rows are those of `equalities`, which tie the parameters together."""
        useful = differences.errors < UNUSABLE_ERROR
        matrix = np.where(useful, differences.matrix, 0.0)
        jacobian, tied = np.split(matrix, [len(matrix) - equalities])
        norms = np.linalg.norm(jacobian, axis=0)
        norms = np.where(norms > 0, norms, 1.0)
        basis = np.eye(len(free))
        if equalities and len(free):
            from scipy import linalg

            basis = linalg.null_space(tied / norms, rcond=_LEAST_SINGULAR)
        _, singular, axes = np.linalg.svd(np.linalg.qr(jacobian / norms @ basis, mode="r"))
        singular, axes = np.append(singular, np.zeros(len(axes) - len(singular))), basis @ axes.T
        errors = np.linalg.norm(np.where(useful, differences.errors, 0.0)[:, None] * axes, axis=0)
        least = np.maximum(_ERROR_MARGIN * errors, _LEAST_SINGULAR)
        scaled = axes / np.maximum(singular, least) / norms[:, None]
        root, null_space = scaled[:, singular > least], scaled[:, singular <= least]
        return cls(x, free, root, null_space, differences.steps, bounds)

    @property
    def rank(self) -> int:
        return self.root.shape[1]

    def deviations(self, gradients: Floats) -> Floats:
        """The standard deviations of quantities with these gradients (quantities, free)."""
        deviations = np.linalg.norm(gradients @ self.root, axis=1)
        undetermined = np.linalg.norm(gradients @ self.null_space, axis=1) > 3 * deviations
        return np.where(undetermined, np.inf, deviations)

    def gradients(self, function: Callable[[Floats], Floats]) -> Floats:
        """(quantities, free) of a function from one point to a vector."""
        at_x = function(self.x)
        if not len(self.free):
            return np.zeros((len(at_x), 0))

        def batched(points: Floats) -> Floats:
            return np.array([function(point) for point in points])

        return three_point(batched, self.x, at_x, self.free, self.steps, self.bounds)

    def bounded_limits(self, gradient: Floats, inwards: Floats, rises: Floats) -> Floats:
        """(free, 2) how far each parameter moves down and up until the linearised objective has risen so far.

        Args:
            gradient: Half the objective's.
            inwards: The sign in which each parameter may leave its bound, or 0 if it is on none.
        """
        from scipy.optimize import brentq, nnls

        # In these axes the objective is the squared distance from `minimum`, and the bounds are a cone.
        axes = np.column_stack([self.root, self.null_space])
        minimum = np.append(-gradient @ self.root, np.zeros(self.null_space.shape[1]))
        rows = axes / np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-300)
        normals = (inwards[:, None] * rows)[inwards != 0].T

        def projected(distance: float, along: Floats) -> Floats:
            aim = minimum + distance * along
            return aim + normals @ nnls(normals, -aim, maxiter=30 * normals.shape[1])[0]

        def objective(end: Floats) -> float:
            return float(end @ (end - 2 * minimum))

        def excess(distance: float, along: Floats, rise: float) -> float:
            return objective(projected(distance, along)) - lowest - rise

        lowest, limits = objective(projected(0.0, minimum)), np.zeros((len(axes), 2))
        for i, side in product(range(len(axes)), (0, 1)):
            along, farthest = (2 * side - 1) * rows[i], 1e6 * (np.sqrt(rises[i]) + np.linalg.norm(minimum))
            if excess(farthest, along, rises[i]) > 0:
                farthest = brentq(
                    excess, 0.0, farthest, (along, rises[i]), xtol=1e-6 * np.sqrt(rises[i]), maxiter=500
                )
            limits[i, side] = axes[i] @ projected(farthest, along)
        return limits


class LinearisedFit:
    """The residuals and their Jacobian at a point, in at most `max_evals` evaluations.

    Args:
        noise: With one, it is estimated anew, beginning with the `stored` sizes, and weighs the residuals.
        choose: Whether its forms may change.

    Attributes:
        fun, raw: The problem's own objective; and its residuals, which are the raw ones if there is a noise.
        objective: What the fit minimises: `fun`, or the deviance.
        residuals: Those of the `jacobian`. For a deviance they give its gradient.
        differences: The Jacobian, with the equalities' rows and each column's error.
        linear: The covariance from it.
        free: The continuous variables, with their natural `sizes`.
        blur: The objective's standard deviation, if the residuals are rounded or rough.
        active: Whether the point lies on an inequality.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        max_evals: float,
        noise: Noise | None = None,
        stored: Stored = (),
        choose: bool = True,
    ) -> None:
        self.x, self.nfev, self._model = x, 1, (with_raw_residuals(problem) if noise else problem).model
        values, error = self._model.attempt(x[None])
        if values.residuals is None or not np.isfinite(values.objective[0]):
            raise EacopError(
                f"The model now fails at its best point ({error or 'it returns NaN'}), so its errors "
                "cannot be computed. Make it give the same answer every time."
            )
        self.fun = self.objective = float(values.objective[0])
        self.raw = self.residuals = values.residuals[0]
        self.active = bool((values.ineq > -10 * FEASIBLE_WITHIN).any())
        self.noise = noise.restored(stored, self.raw) if noise and stored else noise

        self.space = space = Space(problem, x[None])
        self.free, self._bounds = space.free[~space.integer], np.array([problem.lower, problem.upper])
        self._unit, self._equalities = space.to_unit(x[None])[0], values.eq.shape[1]
        self.sizes = _natural_sizes(space, self._unit)
        self._at_x = self._row(self.raw, values.eq[0])
        sizes = self.sizes[self.free]
        # Our own integrators' accuracy is watched elsewhere.
        measures = not problem.simulated and max_evals > MOST_EVALUATIONS + 6 * len(sizes) > MOST_EVALUATIONS
        scatter = self._scatter(sizes) if measures else Scatter(0 * self._at_x)
        self.blur, left = scatter.of_squares(self._at_x), max_evals - self.nfev
        self.differences = accurate(
            self._rows, x, self._at_x, self.free, sizes, self._bounds, left, scatter.step
        )
        self.linear = self._linearised(self.differences)
        if self.noise:
            self._reweight(self.noise, choose)

    @property
    def jacobian(self) -> Floats:
        """(residuals, free)"""
        return self.differences.matrix[: len(self.residuals)]

    def on_bound(self, stderr: Floats) -> Mask:
        """Of the free variables. A tiny value that is well determined is not on the bound of a wide box."""
        x, unit = self.x[self.free], self._unit[~self.space.integer]
        gaps = np.abs(x - self._bounds[:, self.free]).min(axis=0)
        negligible = (gaps <= 0.01 * stderr) | (gaps <= 1e-9 * np.abs(x))
        return (np.abs(unit - 0.5) > 0.5 - ON_A_BOUND) & negligible

    @cached_property
    def basis(self) -> Floats:
        """(residuals, rank) an orthonormal basis of the Jacobian's columns."""
        return self._basis()

    def _basis(self) -> Floats:
        linear, differences = self.linear, self.differences
        # A parameter on a bound uses up no degree of freedom of the noise.
        if self.noise and (held := self.on_bound(linear.deviations(np.eye(len(self.free))))).any():
            linear = self._linearised(differences._replace(errors=np.where(held, np.inf, differences.errors)))
            return (differences.matrix * ~held) @ linear.root
        return differences.matrix[: len(differences.matrix) - self._equalities] @ linear.root

    def _reweight(self, before: Noise, choose: bool) -> None:
        self.noise = noise = before.estimated(self.raw, self._basis(), choose)
        scores, information = noise.scores(self.raw)
        roots = np.sqrt(information)
        factors = roots * before.sigma / noise.sigma
        self.differences = self.differences._replace(matrix=self.differences.matrix * factors[:, None])
        self.linear = self._linearised(self.differences)
        self.residuals = np.divide(scores, roots, out=np.zeros(len(roots)), where=roots > 0)
        self.objective = float(np.square(noise.residuals(self.raw)).sum())

    def _scatter(self, sizes: Floats) -> Scatter:
        def changes(moves: Floats) -> Floats:
            return self._rows(with_values(self.x, self.free, self.x[self.free] + moves)) - self._at_x

        return Roughness().at(changes, self._unit[~self.space.integer], self.fun, sizes, pooled=True)

    def _linearised(self, differences: Jacobian) -> Linearisation:
        return Linearisation.of(self.x, self.free, differences, self._equalities, self._bounds)

    def _row(self, residuals: Floats, equalities: Floats) -> Floats:
        return np.append(self.noise.standardised(residuals) if self.noise else residuals, equalities)

    def _rows(self, points: Floats) -> Floats:
        self.nfev += len(points)
        if self._model.shares_steps:
            values, _ = self._model.beside(self.x, points)
            assert values.residuals is not None
            values.residuals[~np.isfinite(values.objective)] = np.nan
            return self.noise.standardised(values.residuals) if self.noise else values.residuals
        rows = np.full((len(points), len(self._at_x)), np.nan)
        for row, point in zip(rows, points, strict=True):
            values, _ = self._model.attempt(point[None])
            if values.residuals is not None and np.isfinite(values.objective[0]):
                row[:] = self._row(values.residuals[0], values.eq[0])
        return rows


def _natural_sizes(space: Space, unit: Floats) -> Floats:
    """(variables,) `Space.relative_steps` in natural units."""
    moved = unit + 1e-3 * space.relative_steps(unit) * np.where(unit > 0.5, -1, 1)
    return 1e3 * np.abs(np.subtract(*space.to_natural(np.array([moved, unit]))))
