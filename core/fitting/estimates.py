"""What the best recipe and the next experiment need of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eacop.fitting.likelihood import Likelihood
from eacop.fitting.result import FitResult
from eacop.fitting.spread import Spread, best_powers


@dataclass(frozen=True)
class Estimates:
    """A fit's parameters and how well they are known. Studies store it, so it is only what JSON can hold.

    Attributes:
        x: (n,) in natural units.
        root: (n, rank) whose product with its transpose is the covariance, as far as there is one.
        null_space: (n, directions) along which the data say nothing, as in `Linearisation`.
        quantiles: (n,) the half-widths of the 95% intervals, in standard errors.
        stderr: (n,) as the fit reports them.
        noise: By observable, for a weight of 1: the constant and the proportional part of its sigma, and the
            least sigma of any measurement. They are a guess unless the `noise_is_known`.
        bounds: (2, n) those of the fit.
        powers: By name, the scale on which each is drawn, as in `Spread`.
        fixed: The values that the fit was made with in place of the model's own.
        origin: The stored fit that it came from, if any.
    """

    names: list[str]
    x: list[float]
    root: list[list[float]]
    null_space: list[list[float]]
    quantiles: list[float]
    undetermined: list[str]
    stderr: list[float]
    noise: dict[str, list[float]]
    noise_is_known: bool
    bounds: list[list[float]]
    powers: dict[str, float]
    fixed: dict[str, float] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, result: FitResult, fixed: Mapping[str, float]) -> "Estimates":
        linear, size = result.linearisation, np.sqrt(result.likelihood.variance)
        spread = np.eye(len(result.x))[:, linear.free]
        root, null_space = spread @ linear.root, spread @ linear.null_space
        if size == np.inf:  # as many parameters as measurements
            root, null_space, size = root[:, :0], np.hstack([root, null_space]), 1.0
        return cls(
            list(result.names),
            result.x.tolist(),
            (size * root).tolist(),
            (size * null_space).tolist(),
            result.quantiles.tolist(),
            list(result.undetermined),
            result.stderr.tolist(),
            _noise(result.likelihood, float(size)),
            result.likelihood.variance < np.inf,
            linear.bounds.tolist(),
            dict(zip(result.names, best_powers(result, size * root, null_space).tolist(), strict=True)),
            dict(fixed),
        )

    def distribution(self, names: list[str]) -> tuple[Spread, float]:
        """That of some parameters, and the degrees of freedom with which each has its 95% interval."""
        from scipy.special import stdtridf

        root, quantiles = np.array(self.root), np.array(self.quantiles)
        quantile = float(np.median(quantiles[root.any(axis=1)])) if root.any() else 0.0
        spread = Spread.of(
            np.array(self.x),
            root * quantiles[:, None] / quantile if quantile else root,
            np.array(self.null_space),
            np.array(self.bounds),
            np.array([self.powers[name] for name in self.names]),
        )
        # The normal distribution's own quantile would need infinitely many.
        return spread.only(list(map(self.names.index, names))), stdtridf(0.975, max(quantile, 1.96))


def _noise(likelihood: Likelihood, size: float) -> dict[str, list[float]]:
    if (noise := likelihood.noise) is None:
        return {each.observable: [size, 0.0, 0.0] for each in likelihood.by_observable}
    found: dict[str, list[float]] = {}
    for group in noise.groups:
        is_log = group.form == "log"
        for label in group.observables:
            sigmas = (noise.sigma * noise.values if is_log else noise.sigma)[noise.labels == label]
            parts = (0.0, group.constant) if is_log else (group.constant, group.share)
            found |= {label: [*parts, float(sigmas.min())]} if len(sigmas) else {}
    return found
