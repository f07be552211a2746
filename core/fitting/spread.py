"""The distribution of fitted parameters, from which they are drawn.

It is the linearisation's, with each parameter on a scale of Box and Cox: linear, logarithmic or reciprocal.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.fitting.noise import weighted
from eacop.fitting.result import FitResult

_POWERS = (1.0, 0.0, -1.0)
# A scale that cannot reach zero ends at this share of the estimate, if the bounds do not end it.
_NEAREST_ZERO = 1e-6
# In widths of the bounds, the standard deviation along a direction of which the data say nothing.
_ENDLESS = 1e3
_SWEEPS = 20

# The declared scales stand unless their mismatch is above the first, and another lowers it by the second.
_MISMATCH, _GAIN = 0.1, 0.03
# A scale matters only above this relative error. Parameters with this correlation may change it together.
_WIDE, _CORRELATED = 0.02, 0.7
_TRIAL_PAIRS = 16


@dataclass(frozen=True, eq=False)
class Spread:
    """Maps standard normal or Student variates (points, directions) to the parameters.

    Attributes:
        x, powers: (n,) the estimates, and the power of each one's scale.
        bounds: (2, n) in natural units.
        axes: (n, directions) how far one standard deviation moves each parameter on its scale.
        cuts: (directions,) the share of each axis that the bounds have left; below 1 if they cut it.
        unbounded: (n,) whether only its bounds limit a parameter, and the data do not.
    """

    x: Floats
    powers: Floats
    bounds: Floats
    axes: Floats
    cuts: Floats
    unbounded: Mask

    @classmethod
    def of(cls, x: Floats, root: Floats, null_space: Floats, bounds: Floats, powers: Floats) -> "Spread":
        """No standard deviation exceeds the width of the bounds. `root` is as in `Linearisation`."""
        widths = np.ptp(_reaches(x, powers, bounds), axis=0)[:, None]
        root, null_space = (each / np.where(widths > 0, widths, 1.0) for each in (root, null_space))
        null_space = _ENDLESS * null_space / np.linalg.norm(null_space, axis=0).clip(1e-300)
        axes, sizes, _ = np.linalg.svd(np.hstack([root, null_space]), full_matrices=False)
        unbounded = np.linalg.norm(axes[:, sizes > 1], axis=1) > 0.1
        return cls(x, powers, bounds, widths * axes * sizes.clip(max=1), 1 / sizes.clip(min=1), unbounded)

    def only(self, rows: list[int]) -> "Spread":
        """That of some parameters, along as few directions as they need."""
        is_cut = (self.cuts < 1) & self.unbounded[rows].any()
        cut, kept = (_fewest(self.axes[rows][:, each]) for each in (is_cut, ~is_cut))
        cuts = np.repeat([0.0, 1.0], [cut.shape[1], kept.shape[1]])
        x, powers, unbounded = self.x[rows], self.powers[rows], self.unbounded[rows]
        return Spread(x, powers, self.bounds[:, rows], np.hstack([cut, kept]), cuts, unbounded)

    @cached_property
    def _reaches(self) -> Floats:
        return _reaches(self.x, self.powers, self.bounds)

    def within_bounds(self, z: Floats) -> Floats:
        """A draw beyond a bound moves onto it, and takes the correlated parameters along, as a fit would.

        That of an `unbounded` parameter is reflected, so that it fills its range about evenly.
        """
        z, (low, high) = z.copy(), self._reaches
        for sweep in range(2 * _SWEEPS):
            moves = self._moves(z)
            beyond = (np.abs(moves - moves.clip(low, high)) > 1e-12 * np.abs(moves)).any(axis=1)
            if not beyond.any():
                break
            for i in np.flatnonzero(self.axes.any(axis=1)):
                axis, times = self.axes[i], 2 if self.unbounded[i] and sweep < _SWEEPS else 1
                move = (z[beyond] * axis).sum(axis=1)
                z[beyond] += np.outer(move.clip(low[i], high[i]) - move, times * axis / (axis @ axis))
        return z

    def _moves(self, z: Floats) -> Floats:
        # The last digit of a matrix product would depend on the size of the batch.
        return np.einsum("pk,nk->pn", np.ascontiguousarray(z), np.ascontiguousarray(self.axes))

    def __call__(self, z: Floats) -> Floats:
        """(points, n)"""
        from scipy.special import inv_boxcox

        moves, x = self._moves(self.within_bounds(z)), self.x
        with np.errstate(all="ignore"):
            moved = np.where(self.powers == 1, x + moves, x * inv_boxcox(moves / x, self.powers))
        return np.fmin(moved, self.bounds[1]).clip(self.bounds[0])


def _fewest(axes: Floats) -> Floats:
    """Uncorrelated axes that give the same covariance."""
    errors = np.linalg.norm(axes, axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(axes / errors.clip(1e-300), full_matrices=False)
    return (errors * axes * sizes)[:, sizes > 1e-12]


def _reaches(x: Floats, powers: Floats, bounds: Floats) -> Floats:
    """(2, n) the bounds on each scale, which has its origin and a slope of 1 at the estimate."""
    from scipy.special import boxcox

    with np.errstate(all="ignore"):
        return np.where(
            powers == 1, bounds - x, x * boxcox(np.where(bounds > 0, bounds / x, _NEAREST_ZERO), powers)
        )


def best_powers(result: FitResult, root: Floats, null_space: Floats) -> Floats:
    """(n,) the scales on which draws move the residuals most nearly as the linearisation says.

    On a wrong one they leave a ridge such as k0 exp(-E / RT) = constant, or reach values that the data rule
    out, as does an inhibition constant that is only known to be large.
    """
    problem, x, likelihood = result.problem, result.x, result.likelihood
    assert problem is not None
    powers = np.where(problem.log_scale, 0.0, 1.0)
    if not 0 < likelihood.variance < np.inf:
        return powers
    model = (weighted(problem, likelihood.noise) if likelihood.noise else problem).model
    first = Spread.of(x, root, null_space, result.linearisation.bounds, powers)
    half = np.random.default_rng(0).standard_normal((_TRIAL_PAIRS, len(first.cuts)))
    z = np.vstack([half, -half])

    def mismatch(powers: Floats) -> float:
        spread = Spread.of(x, root, null_space, first.bounds, powers)
        residuals = model.attempt(np.vstack([x, spread(z)]))[0].residuals
        if residuals is None:
            return np.inf
        with np.errstate(all="ignore"):
            found = np.square(residuals[1:] - residuals[0]).sum(axis=1) / likelihood.variance
            expected = np.square(spread.within_bounds(z) * spread.cuts).sum(axis=1)
            return float(np.fmin(np.abs(np.log1p(found) - np.log1p(expected)), 50).mean())

    errors = np.linalg.norm(first.axes, axis=1)
    wide, directions = (x > 0) & (errors > _WIDE * x), first.axes / errors.clip(1e-300)[:, None]
    together = (np.abs(directions @ directions.T) > _CORRELATED) & wide
    groups = np.unique(np.vstack([together, np.diag(wide)])[np.tile(wide, 2)], axis=0)
    least = mismatch(powers)
    for group, power in 2 * list(product(sorted(groups, key=sum, reverse=True), _POWERS)):
        other = np.where(group, power, powers)
        if least > _MISMATCH and (other != powers).any() and (found := mismatch(other)) < least - _GAIN:
            powers, least = other, found
    return powers
