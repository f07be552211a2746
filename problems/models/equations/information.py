"""What new samples would add to a fit: their Fisher information, beside that of the data so far.

Parameters are measured along the principal axes of the fit's covariance, in standard deviations, and
measurements in sigmas. The information so far is then the identity, and samples with the Jacobian J
multiply its determinant by det(I + J'J). The logarithm of that is their gain. A parameter that only earlier
experiments have does not enter J, but its uncertainty is part of that of the others.

J comes from central differences, on one of two stencils. The narrow one gives true derivatives, and so the
expected errors. The search uses the wide one, which reaches as far as the parameters may be off. Where the
model is smooth, both agree. At a corner or a jump, as where a substrate runs out, a derivative promises much
that a sample would miss by minutes. The wide stencil sees the bend, and such a sample counts less.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.fitting.estimates import Estimates
from eacop.problems.expressions.parser import Apply, Expression, Step
from eacop.problems.models.equations.experiment import Data
from eacop.problems.models.equations.unknowns import Unknown
from eacop.solvers.local.differences import accurate

# No measurement is taken to be more than this many times as precise as the best one so far.
_MOST_PRECISE = 3
# A wide step is so many standard deviations. It changes no parameter by more than this share, nor by more
# than moves some typical samples by so many sigmas.
_REACH, _MOST_SHARE, _MOST_SIGMAS = 2, 0.02, 30
# If the slopes to the two sides differ by this share of their sum, a sigma counts e times as large.
_BENT = 0.1
_LOGARITHMS: dict[Step, float] = {
    Apply("log"): math.e,
    Apply("ln"): math.e,
    Apply("log10"): 10,
    Apply("log2"): 2,
}


class SampleNoise:
    """The noise that a fit found, for measurements that have yet to be made.

    Attributes:
        labels: The observables that the fit has measurements of.
        formulas: Theirs, and then for each the formula of its sigma, or 1.
    """

    def __init__(self, data: Data, estimates: Estimates) -> None:
        self.labels = [label for label in data.observables if label in estimates.noise]
        self.formulas = [data.observables[label] for label in self.labels]
        self.formulas += [data.sigmas.get(label, Expression((1.0,))) for label in self.labels]
        self._constant, self._share, self._best = np.transpose(
            [estimates.noise[each] for each in self.labels]
        )
        found = np.transpose([_from_data(data, label) for label in self.labels])
        self._lowest, self._highest, self._factor, self._power, self._below, self._above = found

    def weights(self, values: Floats) -> Floats:
        """From the `formulas` (..., 2 * observables) to 1 / sigma, which fades beyond a detection limit."""
        from scipy.special import ndtr

        y, formulas = values[..., : len(self.labels)], values[..., len(self.labels) :]
        sigma = np.hypot(self._constant, self._share * y) * np.abs(formulas)
        sigma = np.maximum(sigma, self._best / _MOST_PRECISE)
        sigma *= self._factor * np.abs(y).clip(self._lowest, self._highest) ** self._power
        return np.sqrt(ndtr((y - self._below) / sigma) * ndtr((self._above - y) / sigma)) / sigma


def _from_data(data: Data, label: str) -> tuple[float, ...]:
    """An observable's range of sizes, the power law that its weights follow there, and its two limits."""
    j = list(data.observables).index(label)
    y, weights, censored = (
        np.concatenate([getattr(each, field)[:, j] for each in data.experiments])
        for field in ("measured", "weights", "censored")
    )
    used = ~np.isnan(y) & (weights > 0)
    sizes = np.abs(y[used])
    sizes = sizes.clip(sizes[sizes > 0].min(initial=sizes.max() or 1.0))
    logs, log_sigmas = np.log(sizes), -np.log(weights[used]) / 2
    power = np.clip((logs - logs.mean()) @ log_sigmas / (len(logs) * logs.var() + 1e-9), 0, 1)
    factor = np.exp(np.median(log_sigmas - power * logs))

    below = np.median(y[censored < 0]) if (censored < 0).any() else data.limits.get(label, -np.inf)
    # The logarithm of what has run out is as tempting as a proportional noise.
    if base := _LOGARITHMS.get(data.observables[label].steps[-1]):
        below = max(below, y[used].min() - math.log(_MOST_PRECISE, base))
    return sizes.min(), sizes.max(), factor, power, below, y[censored > 0].min(initial=np.inf)


class Stencil(NamedTuple):
    """The fitted parameters, and a step each way along each axis.

    Attributes:
        points: (1 + 2 * axes, parameters)
        steps: (axes,) in standard deviations.
    """

    points: Floats
    steps: Floats

    @classmethod
    def of(cls, x: Floats, axes: Floats, reach: float, most: Floats, bounds: Floats) -> "Stencil":
        """Along `axes` (axes, parameters) by `reach`, unless a parameter would move by more than `most`."""
        most = np.minimum(most, np.ptp(bounds, axis=0) / 2).clip(1e-300)
        steps = 1 / np.abs(axes / most).max(axis=1).clip(1 / reach)
        moves = axes * steps[:, None]
        margin = np.abs(moves).max(axis=0)
        centre = x.clip(bounds[0] + margin, bounds[1] - margin)
        return cls(np.vstack([centre, centre + moves, centre - moves]), steps)


class Information:
    """Its methods take the `values` of the noise's formulas on a stencil, as (points, samples, formulas).

    Args:
        parameters: Those that the samples depend on.
        probe: From points (points, parameters) to the values of some typical samples.
        resolution: The least relative change of a prediction that is not its own error.

    Attributes:
        least_step: The shortest of the wide steps, relative to the parameters.
    """

    def __init__(
        self,
        noise: SampleNoise,
        estimates: Estimates,
        parameters: Sequence[Unknown],
        probe: Callable[[Floats], Floats],
        resolution: float,
    ) -> None:
        self._noise, self._estimates = noise, estimates
        places = [estimates.names.index(each.name) for each in parameters]
        x, bounds = np.take(estimates.x, places), np.transpose([each.limits for each in parameters])
        least = [0 if each.log_scale else 1e-3 * (each.upper - each.lower) for each in parameters]
        sizes, weights = np.maximum(np.abs(x), least), np.nan_to_num(noise.weights(probe(x[None])))

        def in_sigmas(points: Floats) -> Floats:
            return np.nan_to_num(probe(points)[..., : len(noise.labels)] * weights).reshape(len(points), -1)

        typical = in_sigmas(x[None])[0]
        found = accurate(in_sigmas, x, typical, np.arange(len(x)), sizes, bounds, math.inf)
        narrow = 10 * found.steps  # the longer of the two that agreed
        slopes = np.linalg.norm(found.matrix, axis=0).clip(1e-300)
        wide = np.minimum(_MOST_SHARE * sizes, _MOST_SIGMAS / slopes).clip(narrow)
        wide = np.where(np.take(estimates.stderr, places) < np.inf, wide, narrow)

        # What the errors of the differences could pretend to teach is taken as known already. A direction
        # that the data leave open still gains more than any other, once a design truly determines it.
        errors = resolution * max(math.sqrt(np.mean(typical**2)), 1.0) / narrow
        root = np.hstack([estimates.root, estimates.null_space])
        root = _shrunk(root, errors[:, None] * root[places])
        self._root = root @ np.linalg.svd(root[places] / sizes[:, None])[2].T
        axes = self._root[places, : len(x)].T
        self.narrow = Stencil.of(x, axes, 1e100, narrow, bounds)
        # Below the narrow steps, as with exact data, differences would be rounding.
        self.wide = Stencil.of(x, axes, max(_REACH, self.narrow.steps.min()), wide, bounds)
        self.least_step = float((np.abs(axes / sizes).max(axis=1) * self.wide.steps).min())

    def gain(self, values: Floats) -> Floats:
        """Of several designs, along a further first axis. NaN where a simulation failed."""
        jacobians = self._jacobians(values, self.wide)
        jacobians = jacobians.reshape(len(values), -1, jacobians.shape[-1])
        singular = np.linalg.svd(np.nan_to_num(jacobians), compute_uv=False)
        return np.log1p(singular**2).sum(axis=1) + 0.0 * jacobians.sum(axis=(1, 2))

    def picked(self, values: Floats, count: int) -> list[int]:
        """So many of the samples, each the one that adds most to those before it."""
        jacobians, picks = np.nan_to_num(self._jacobians(values, self.wide)), []
        identity = np.eye(jacobians.shape[1])
        for _ in range(count):
            picks.append(int(np.linalg.slogdet(identity + jacobians @ jacobians.swapaxes(1, 2))[1].argmax()))
            jacobians = _shrunk(jacobians, jacobians[picks[-1]])
        return picks

    def errors(self, values: Floats) -> Floats:
        """Those of all the fit's parameters after these samples. NaN if the noise is a guess."""
        jacobian = np.vstack(list(np.nan_to_num(self._jacobians(values, self.narrow))))
        jacobian = np.pad(jacobian, [(0, 0), (0, self._root.shape[1] - jacobian.shape[1])])
        before, after = (np.linalg.norm(each, axis=1) for each in (self._root, _shrunk(self._root, jacobian)))
        now = np.array(self._estimates.stderr)
        # At a bound, the fit may already know more than its linearisation says.
        errors = np.where((now == np.inf) & (after > before / 10), np.inf, np.minimum(after, now))
        return errors if self._estimates.noise_is_known else np.nan * now

    def _jacobians(self, values: Floats, stencil: Stencil) -> Floats:
        """(..., samples, observables, axes)"""
        y = values[..., : len(self._noise.labels)] * self._noise.weights(values[..., :1, :, :])
        y, count = np.moveaxis(y, -3, -1), len(stencil.steps)
        centre, up, down = y[..., :1], y[..., 1 : count + 1], y[..., count + 1 :]
        slopes, bends = up - down, up + down - 2 * centre
        # A bend within the noise does no harm.
        bent = np.square(bends).sum(axis=-1) / (1 + _BENT**2 * np.square(slopes).sum(axis=-1))
        return slopes / (2 * stencil.steps) * np.exp(-bent)[..., None]


def _shrunk(root: Floats, jacobian: Floats) -> Floats:
    """A root of a covariance, after measurements with this Jacobian along its columns."""
    _, singular, axes = np.linalg.svd(jacobian)
    return root @ (axes.T / np.hypot(1, np.append(singular, np.zeros(len(axes) - len(singular)))))
