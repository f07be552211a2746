"""A Gaussian process for each output of a model, all worked out together as stacks of matrices.

The kernel is an inverse multiquadric with a length for each input, plus a linear trend and a nugget. Each
output is warped first (Snelson and others, 2004). Since a positive variable also enters by its logarithm,
the power laws of engineering become linear. The likelihood chooses the lengths, the nugget and the warp.
"""

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.evaluation.space import Space

# For the logarithms of an inverse squared length, the trend's variance and the nugget: the prior's mean and
# standard deviation, and the limits.
_PRIORS = np.array([[-1.0, 2.0, -12, 7], [0.0, 3.0, -8, 8], [-14.0, 6.0, -23, 0]])
# A warp turns logarithmic so many typical distances from its centre. The first leaves it linear.
_KNEES = np.array([1e4, 10, 3, 1, 0.3, 0.1, 0.03])
_FITTED_ON, _FIT_STEPS = 90, 12
# The nugget of a point that failed, which then has no effect.
_IGNORED = 1e12


class Inputs:
    """Maps the unit cube to what the kernel compares. Ordered integers may lie between their values.

    Attributes:
        low, high: (dim,) the part of the cube between the least and the greatest values.
        variables: (inputs, dim) ones where an input depends on a variable.
        lengths: (inputs, lengths) ones where it has a length. The labels of a category share one.
    """

    def __init__(self, space: Space) -> None:
        self.space, grid = space, np.linspace(np.zeros(space.dim), 1.0, 201)
        natural = space.to_natural(grid)
        self._knots = space.to_unit(natural), natural[:, space.free]
        (self.low, self.high), self._ends = (each[[0, -1]] for each in self._knots)
        ordered, labels = np.flatnonzero(~space.categorical), np.flatnonzero(space.categorical)
        self._labelled = labels.repeat(counts := space.counts[labels].astype(int))
        self._labels = np.concatenate([[], *map(np.arange, counts)])
        linear, curved = self._scales(self._knots[0])
        self._curved = ordered[np.abs(linear - curved).max(axis=0)[ordered] > 0.08]
        self.variables = np.eye(space.dim)[np.concatenate([ordered, self._curved, self._labelled])]
        own = np.concatenate([ordered, space.dim + self._curved, self._labelled])
        self.lengths = (own[:, None] == np.unique(own)).astype(float)

    def __call__(self, unit: Floats) -> Floats:
        (linear, curved), space = self._scales(unit), self.space
        chosen = (unit * space.counts).astype(int)[:, self._labelled] == self._labels
        return np.hstack([linear[:, ~space.categorical] - 0.5, curved[:, self._curved] - 0.5, 0.5 * chosen])

    def _scales(self, unit: Floats) -> tuple[Floats, Floats]:
        values, (low, high) = self.space.to_natural(unit)[:, self.space.free], self._ends
        for i in np.flatnonzero(self.space.integer & ~self.space.categorical):
            values[:, i] = np.interp(unit[:, i], self._knots[0][:, i], self._knots[1][:, i])
        with np.errstate(all="ignore"):
            curved = np.where(low > 0, np.log(values / low) / np.log(high / low), unit)
        return (values - low) / (high - low), curved


class GaussianProcesses:
    """Fitted to `points` (points, dim) and their `outputs` (points, outputs), which are NaN where unknown.

    The most telling points come first. A fit starts from the `logs` of an earlier one's parameters.
    """

    _weights: Floats

    def __init__(self, inputs: Inputs, points: Floats, outputs: Floats, logs: Floats) -> None:
        self.inputs, self._x, self._y = inputs, inputs(points), outputs.T
        rows = distinct(points)[:_FITTED_ON]
        self._fit(self._x[rows], self._y[:, rows], logs)
        self._matrix = self._covariance(self._x, np.isnan(self._y))[0]
        self._root = np.linalg.inv(np.linalg.cholesky(self._matrix))
        self._solve()

    def add(self, point: Floats, outputs: Floats | None = None) -> None:
        """Take in a point (dim,) with the parameters as they are. No array is changed in place.

        Without `outputs`, it is believed to give what is predicted, so that only the doubt there is gone.
        """
        self._x = np.vstack([self._x, self.inputs(point[None])])
        column = self._kernel(self._x[-1:], self._x)[0]
        column[:, :, -1] += self._nuggets(np.isnan(0.0 if outputs is None else outputs[:, None]))
        self._matrix = np.hstack([np.dstack([self._matrix, column.mT[:, :-1]]), column])
        root, self._weights = (np.dstack([a, np.zeros(a.shape[:2])]) for a in (self._root, self._weights))
        row = np.eye(1, len(self._x), len(self._x) - 1)
        for _ in range(2):  # Gram-Schmidt, whose errors would grow with each point if it were done once
            row = row - row @ self._matrix @ root.mT @ root
        self._root = np.hstack([root, row / np.sqrt(np.abs(row @ self._matrix @ row.mT))])
        if outputs is not None:
            self._y = np.column_stack([self._y, outputs])
            self._solve()

    def warped(self, outputs: Floats) -> Floats:
        """(outputs, points) on the scale of the predictions."""
        return (_symlog((outputs - self._centre) / self._knee) - self._mean) / self._spread

    def predict(self, points: Floats, slopes: bool = False) -> Floats:
        """(2, outputs, points, 1) means and standard deviations; with `slopes`, followed by dim of those."""
        step, variables = np.where(points > 0.5, -1e-6, 1e-6), self.inputs.variables
        x = self.inputs(np.vstack([points, points + step]) if slopes else points)
        x, moved = x[: len(points)], x[len(points) :]
        (both, near), half, variance = self._posterior(x)
        scale, deviation = self._scale[:, :, None], np.sqrt(variance)[:, :, None]
        values = np.array([both @ self._weights.mT, scale * deviation])
        if not slopes:
            return values
        weights = np.array(np.broadcast_arrays(self._weights, -(half @ self._root) * (scale / deviation)))
        pulls = weights * (near * near * near)
        rates = self._theta * (pulls @ self._x - pulls.sum(axis=3, keepdims=True) * x)
        rates += self._trend * (weights @ self._x)
        rates[1] += self._trend * x * (scale / deviation)
        return np.concatenate([values, (rates * ((moved - x) / (step @ variables.T))) @ variables], axis=3)

    def _kernel(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """(outputs, a, b) the whole kernel, and its part that fades with distance."""
        near = (-2 * self._theta * a) @ b.T
        near += (self._theta @ np.square(a).T).mT + 1
        near += self._theta @ np.square(b).T
        np.reciprocal(np.sqrt(near, out=near), out=near)
        return self._trend * (a @ b.T + 1) + near, near

    def _posterior(self, x: Floats) -> tuple[tuple[Floats, Floats], Floats, Floats]:
        kernels = self._kernel(x, self._x)
        half, prior = kernels[0] @ self._root.mT, 1 + self._trend[:, 0] * (np.square(x).sum(axis=1) + 1)
        return kernels, half, np.abs(prior - np.vecdot(half, half)) + 1e-14 * prior

    def _nuggets(self, unknown: Mask) -> Floats:
        rounding = 1e-11 * (self._trend + self._theta).sum(axis=2)
        return np.where(unknown, _IGNORED, np.exp(self.logs[:, -1:]) + rounding)

    def _covariance(self, x: Floats, unknown: Mask) -> tuple[Floats, Floats]:
        both, near = self._kernel(x, x)
        both[:, range(len(x)), range(len(x))] += self._nuggets(unknown)
        return both, near

    def _solve(self) -> None:
        half = np.nan_to_num(self.warped(self._y))[:, None] @ self._root.mT
        self._weights = half @ self._root
        self._scale = np.sqrt(np.vecdot(half, half) / np.isfinite(self._y).sum(axis=1, keepdims=True))

    def _fit(self, x: Floats, y: Floats, logs: Floats) -> None:
        """Climb the posterior density by Rprop, each step with the likeliest of a few warps."""
        lengths, unknown, each = self.inputs.lengths, np.isnan(y), np.arange(len(y))
        mean, deviation, *limits = _PRIORS.repeat([lengths.shape[1], 1, 1], axis=0).T
        warps, z, log_slopes = _warps(y)
        self.logs = np.tile(mean, (len(y), 1)) if len(logs) != len(y) else logs
        steps, before, count = np.full(self.logs.shape, 0.6), np.zeros(1), (~unknown).sum(axis=1)[:, None]
        for left in reversed(range(_FIT_STEPS)):
            self._theta = (np.exp(self.logs[:, :-2]) @ lengths.T)[:, None]
            self._trend = np.exp(self.logs[:, -2, None, None])
            both, near = self._covariance(x, unknown)
            weights = z @ (inverse := np.linalg.inv(both))
            variances = np.maximum(np.vecdot(weights, z) / count, 1e-12)
            best = each, (count / 2 * np.log(variances) - log_slopes).argmin(axis=1)
            if not left:
                break
            alpha = weights[best] / np.sqrt(variances[best])[:, None]
            pull = (alpha[:, :, None] * alpha[:, None] - inverse) / 2
            pulls = pull * (near * near * near)
            by_input = self._theta[:, 0] * (((pulls @ x) * x).sum(axis=1) - pulls.sum(axis=2) @ np.square(x))
            others = np.column_stack([(pull * (x @ x.T + 1)).sum(axis=(1, 2)), pull.trace(axis1=1, axis2=2)])
            slope = np.hstack([by_input @ lengths, others * np.exp(self.logs[:, -2:])])
            signs = np.sign(slope - (self.logs - mean) / deviation**2)
            steps, before = steps * np.where(signs * before < 0, 0.5, 1.2), signs
            self.logs = (self.logs + steps * signs).clip(*limits)
        self._centre, self._knee, self._mean, self._spread = warps[:, *best]


def distinct(points: Floats) -> Ints:
    """The first row of each cluster, since a search that has converged says little of the whole."""
    return np.sort(np.unique(points.round(3), axis=0, return_index=True)[1])


def _symlog(t: Floats) -> Floats:
    return np.copysign(np.log1p(np.abs(t)), t)


def _warps(y: Floats) -> tuple[Floats, Floats, Floats]:
    """Logarithms about the least value, the greatest and zero, for (outputs, points).

    Returns:
        (4, outputs, warps, 1) the centre, knee, mean and spread of each, the standardised values
        (outputs, warps, points), and the summed logarithms of the slopes (outputs, warps).
    """
    centre = np.transpose([np.nanmin(y, axis=1), np.nanmax(y, axis=1), np.zeros(len(y))])[:, :, None]
    away = np.abs(y[:, None] - centre)
    typical = np.exp(np.log(away, out=np.zeros_like(away), where=away > 0).sum(2) / (away > 0).sum(2).clip(1))
    # The last two make an exact logarithm of a positive cost, and of a ratio less one.
    knee = np.dstack([typical[:, :, None] * _KNEES, np.abs(centre), np.abs(np.abs(centre) - 1)])
    knee = np.maximum(knee, _KNEES[-1] * typical[:, :, None]).reshape(len(y), -1, 1)
    centre = centre.repeat(len(_KNEES) + 2, axis=1)
    z = _symlog((y[:, None] - centre) / knee)
    mean, spread = np.nanmean(z, axis=2, keepdims=True), np.nanstd(z, axis=2, keepdims=True)
    spread[spread < 1e-14] = 1.0
    log_slopes = -np.nansum(np.abs(z) + np.log(knee * spread), axis=2)
    return np.array([centre, knee, mean, spread]), np.nan_to_num((z - mean) / spread), log_slopes
