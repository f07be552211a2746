"""The covariance of the parameters, from the slopes of the residuals at the best point."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.fitting import derivatives

# A singular value counts as zero below this multiple of the slopes' error, and below the floor in any case.
_ERROR_MARGIN, _LEAST_SINGULAR = 5.0, 1e-7
# Slopes with a greater relative error show only the noise of the model's own arithmetic.
NOISE_ONLY = 0.1


@dataclass(frozen=True, eq=False)
class Linearisation:
    """How quantities that depend on the `free` parameters vary when the residuals have unit noise.

    Attributes:
        root: (free, rank) whose product with its transpose is the covariance, as far as there is one.
        flat: (free, free - rank) the directions that the residuals do not feel, each as long as the errors
            of the slopes would allow it to seem.
        steps: (free,) for differences.
        bounds: (2, variables)
    """

    x: Floats
    free: Ints
    root: Floats
    flat: Floats
    steps: Floats
    bounds: Floats

    @classmethod
    def of(
        cls, x: Floats, free: Ints, found: derivatives.Derivatives, equalities: int, bounds: Floats
    ) -> "Linearisation":
        """The last rows of the slopes are those of `equalities`, along which the parameters cannot move."""
        useful = found.errors < NOISE_ONLY
        jacobian, tied = np.split(np.where(useful, found.slopes, 0.0), [len(found.slopes) - equalities])
        norms = np.linalg.norm(jacobian, axis=0)
        norms = np.where(norms > 0, norms, 1.0)
        basis = np.eye(len(free))
        if equalities and len(free):
            from scipy.linalg import null_space

            basis = null_space(tied / norms, rcond=_LEAST_SINGULAR)
        _, singular, axes = np.linalg.svd(np.linalg.qr(jacobian / norms @ basis, mode="r"))
        singular, axes = np.append(singular, np.zeros(len(axes) - len(singular))), basis @ axes.T
        errors = np.linalg.norm(np.where(useful, found.errors, 0.0)[:, None] * axes, axis=0)
        least = np.maximum(_ERROR_MARGIN * errors, _LEAST_SINGULAR)
        scaled = axes / np.maximum(singular, least) / norms[:, None]
        return cls(x, free, scaled[:, singular > least], scaled[:, singular <= least], found.steps, bounds)

    @property
    def rank(self) -> int:
        return self.root.shape[1]

    def deviations(self, slopes: Floats) -> Floats:
        """The standard deviations of quantities with these slopes (quantities, free)."""
        deviations = np.linalg.norm(slopes @ self.root, axis=1)
        return np.where(self._unbounded(slopes, deviations), np.inf, deviations)

    def slopes_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """(quantities, free) of a function from one point to a vector."""
        at_x = function(self.x)
        if not len(self.free):
            return np.zeros((len(at_x), 0))
        return derivatives.slopes(
            lambda points: np.array(list(map(function, points))),
            self.x,
            at_x,
            self.free,
            self.steps,
            self.bounds,
        )

    def bounded(self, gradient: Floats, inwards: Floats, rises: Floats) -> Floats:
        """(free, 2) how far each parameter moves down and up until the linearised objective has risen so far.

        Args:
            gradient: Half the objective's.
            inwards: The sign in which each parameter may leave its bound, or 0 if it is on none.
        """
        from scipy.optimize import brentq, nnls

        # In these coordinates the objective is the squared distance from `least`, and the bounds are a cone.
        axes = np.column_stack([self.root, self.flat])
        least = np.append(-gradient @ self.root, np.zeros(self.flat.shape[1]))
        rows = axes / np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-300)
        walls = (inwards[:, None] * rows)[inwards != 0].T

        def pulled(pull: float, along: Floats) -> Floats:
            aim = least + pull * along
            return aim + walls @ nnls(walls, -aim, maxiter=30 * walls.shape[1])[0]

        def height(end: Floats) -> float:
            return float(end @ (end - 2 * least))

        def excess(pull: float, along: Floats, rise: float) -> float:
            return height(pulled(pull, along)) - lowest - rise

        lowest, reaches = height(pulled(0.0, least)), np.zeros((len(axes), 2))
        for i, side in product(range(len(axes)), (0, 1)):
            along, most = (2 * side - 1) * rows[i], 1e6 * (np.sqrt(rises[i]) + np.linalg.norm(least))
            if excess(most, along, rises[i]) > 0:
                most = brentq(
                    excess, 0.0, most, (along, rises[i]), xtol=1e-6 * np.sqrt(rises[i]), maxiter=500
                )
            reaches[i, side] = axes[i] @ pulled(most, along)
        return reaches

    def _unbounded(self, slopes: Floats, deviations: Floats) -> Mask:
        return np.linalg.norm(slopes @ self.flat, axis=1) > 3 * deviations
