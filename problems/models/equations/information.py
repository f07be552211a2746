"""What new samples would add to a fit: their Fisher information, beside that of the data so far.

Sensitivities are differences, so they know nothing of how a model is simulated.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from eacop.arrays import Floats
from eacop.fitting.estimates import Estimates
from eacop.problems.expressions.parser import Apply, Expression
from eacop.problems.models.equations.experiment import Data
from eacop.problems.models.equations.unknowns import Unknown
from eacop.solvers.local.differences import accurate

# No measurement is taken to be more than this many times as precise as the best one so far.
_MOST_GAIN = 10
# A wide step is so many standard errors, but at most this share of the parameter, and moves the predictions
# by at most so many sigmas.
_REACH, _MOST_STEP, _MOST_SIGMAS = 2, 0.02, 30
# If the slopes to the two sides differ by this share of their sum, the sigma counts e times as large.
_BENT = 0.3
_LOGARITHMS = {Apply(name): math.log(base) for name, base in (("log2", 2), ("log10", 10))}
_LOGARITHMS |= dict.fromkeys([Apply("log"), Apply("ln")], 1.0)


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
        self._constant, self._share, best = np.transpose([estimates.noise[label] for label in self.labels])
        self._least = best / _MOST_GAIN
        found = np.transpose([_measured(data, label) for label in self.labels])
        self._lowest, self._highest, self._power, self._factor, self._below, self._above = found

    def weights(self, values: Floats) -> Floats:
        """From the `formulas` (..., 2 * observables) to 1 / sigma, which fades beyond a detection limit."""
        y, formulas = values[..., : len(self.labels)], values[..., len(self.labels) :]
        sigma = np.maximum(np.hypot(self._constant, self._share * y) * np.abs(formulas), self._least)
        sigma *= self._factor * np.abs(y).clip(self._lowest, self._highest) ** self._power
        return np.sqrt(ndtr((y - self._below) / sigma) * ndtr((self._above - y) / sigma)) / sigma


def _measured(data: Data, label: str) -> tuple[float, ...]:
    """An observable's range, the power law within it that its weights follow, and its detection limits."""
    j = list(data.observables).index(label)
    y, weights, censored = (
        np.concatenate([getattr(each, field)[:, j] for each in data.experiments])
        for field in ("measured", "weights", "censored")
    )
    used = ~np.isnan(y) & (weights > 0)
    below = np.median(y[censored < 0]) if (censored < 0).any() else data.limits.get(label, -np.inf)
    # The logarithm of what has run out is as tempting as a proportional noise.
    if base := _LOGARITHMS.get(data.observables[label].steps[-1]):  # type: ignore[arg-type]
        below = max(below, y[used].min() - math.log(_MOST_GAIN) / base)
    sizes = np.abs(y[used])
    lowest = sizes[sizes > 0].min(initial=sizes.max() or 1.0)
    x, sigmas = np.log(sizes.clip(lowest)), -np.log(weights[used]) / 2
    power = np.clip((x - x.mean()) @ sigmas / (len(x) * x.var() + 1e-9), 0, 1)
    factor = np.exp(np.median(sigmas - power * x))
    return lowest, max(sizes.max(), lowest), power, factor, below, y[censored > 0].min(initial=np.inf)


class Stencil(NamedTuple):
    """The fitted parameters, and a step each way along each principal axis of their covariance.

    Attributes:
        points: (1 + 2 * axes, parameters)
        steps: (axes,) in standard deviations.
    """

    points: Floats
    steps: Floats


class Information:
    """The D-criterion of samples, given a fit.

    Parameters that the samples do not depend on, such as an earlier experiment's inoculum, drop out of the
    ratio of the determinants, but their uncertainty is part of that of the others.

    Args:
        parameters: Those that the samples depend on.
        probe: From values of them (points, parameters) to some typical samples (points, samples, formulas).
        resolution: The least relative change of a prediction that is not its own error.

    Attributes:
        narrow: For derivatives.
        wide: For the search. Its steps show where a derivative holds for less than the fit's uncertainty.
    """

    def __init__(
        self,
        noise: SampleNoise,
        estimates: Estimates,
        parameters: Sequence[Unknown],
        probe: Callable[[Floats], Floats],
        resolution: float,
    ) -> None:
        self._noise, axes = noise, np.hstack([estimates.root, estimates.null_space])
        self._now = np.array(estimates.stderr)
        places = [estimates.names.index(each.name) for each in parameters]
        x, bounds = np.take(estimates.x, places), np.transpose([each.limits for each in parameters])
        least = [0 if each.log_scale else 1e-3 * (each.upper - each.lower) for each in parameters]
        sizes, weights = np.maximum(np.abs(x), least), np.nan_to_num(noise.weights(probe(x[None])))

        def scaled(points: Floats) -> Floats:
            return np.nan_to_num(probe(points)[..., : len(noise.labels)] * weights).reshape(len(points), -1)

        found = accurate(scaled, x, at_x := scaled(x[None])[0], np.arange(len(x)), sizes, bounds, math.inf)
        narrow = 10 * found.steps  # the longer of the two that agreed
        wide = np.minimum(
            _MOST_STEP * sizes, _MOST_SIGMAS / np.linalg.norm(found.matrix, axis=0).clip(1e-300)
        )
        # So much is taken as known of each parameter. Errors of the differences then add nothing, while a
        # direction that a design does determine gains more than any other could.
        floor = resolution * max(math.sqrt(np.mean(at_x**2)), 1.0) / narrow[:, None]
        axes = _shrunk(axes, floor * axes[places])
        self._axes = axes = axes @ np.linalg.svd(axes[places] / sizes[:, None])[2].T
        rows = axes[places, : len(x)].T

        def stencil(most: Floats, deviations: float) -> Stencil:
            most = np.minimum(most, np.ptp(bounds, axis=0) / 2).clip(1e-300)
            steps = 1 / np.abs(rows / most).max(axis=1).clip(1 / deviations)
            moves = rows * steps[:, None]
            centre = x.clip(bounds[0] + abs(moves).max(axis=0), bounds[1] - abs(moves).max(axis=0))
            return Stencil(np.vstack([centre, centre + moves, centre - moves]), steps)

        self.narrow = stencil(narrow, 1e100)
        wide = np.where(self._now[places] < np.inf, np.maximum(wide, narrow), narrow)
        self.wide = stencil(wide, max(_REACH, self.narrow.steps.min()))

    def gain(self, values: Floats) -> Floats:
        """ln(det after / det now), from `wide` predictions (designs, points, samples, formulas)."""
        jacobians = self._jacobians(values, self.wide.steps)
        failed = ~np.isfinite(jacobians).all(axis=(1, 2))
        jacobians[failed] = 0.0
        gains = np.log1p(np.linalg.svd(jacobians, compute_uv=False) ** 2).sum(axis=1)
        return np.where(failed, np.nan, gains)

    def errors(self, values: Floats) -> Floats:
        """Of all the fit's parameters, from one design's `narrow` predictions. Infinite if undetermined."""
        [jacobian] = np.nan_to_num(self._jacobians(values[None], self.narrow.steps))
        after = np.pad(jacobian, [(0, 0), (0, self._axes.shape[1] - jacobian.shape[1])])
        errors, before = (np.linalg.norm(each, axis=1) for each in (_shrunk(self._axes, after), self._axes))
        # At a bound, the fit may already know more than its linearisation says.
        return np.where((self._now == np.inf) & (errors > before / 10), np.inf, np.minimum(errors, self._now))

    def _jacobians(self, values: Floats, steps: Floats) -> Floats:
        """(designs, measurements, axes) in sigmas for each standard deviation.

        A measurement counts less if its slopes to the two sides differ. It then lies at a corner or a jump,
        as where a substrate runs out, and nobody knows yet when that will come.
        """
        count = len(steps)
        y = values[..., : len(self._noise.labels)] * self._noise.weights(values[:, :1])
        up, down = y[:, 1 : count + 1], y[:, count + 1 :]
        slopes, bends = up - down, up + down - 2 * y[:, :1]
        bent = np.square(bends).sum(axis=1) / (1 + _BENT**2 * np.square(slopes).sum(axis=1))
        slopes *= np.exp(-bent)[:, None]
        return slopes.reshape(len(y), count, -1).transpose(0, 2, 1) / (2 * steps)


def _shrunk(root: Floats, jacobian: Floats) -> Floats:
    """A root of a covariance after measurements with this Jacobian along its columns."""
    _, singular, axes = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    return root @ axes.T / np.hypot(1, np.append(singular, np.zeros(len(axes) - len(singular))))
