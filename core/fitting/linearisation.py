"""The covariance of the parameters, from the slopes of the residuals at the best point."""

from collections.abc import Callable
from dataclasses import dataclass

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

    def deviations_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """Likewise for a function from one point to a vector."""
        at_x = function(self.x)
        if not len(self.free):
            return np.zeros(len(at_x))
        return self.deviations(
            derivatives.slopes(
                lambda points: np.array(list(map(function, points))),
                self.x,
                at_x,
                self.free,
                self.steps,
                self.bounds,
            )
        )

    def _unbounded(self, slopes: Floats, deviations: Floats) -> Mask:
        return np.linalg.norm(slopes @ self.flat, axis=1) > 3 * deviations
