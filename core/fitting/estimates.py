"""What the best recipe and the next experiment need of a fit."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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
        noise: The rows of `FitResult.noise`.
        fixed: The values that the fit was made with in place of the model's own.
        origin: The stored fit that it came from, if any.
        bounds: (2, n) those of the fit.
        powers: By name, the scale on which each is drawn, as in `Spread`.
    """

    names: list[str]
    x: list[float]
    root: list[list[float]]
    null_space: list[list[float]]
    quantiles: list[float]
    undetermined: list[str]
    noise: list[dict[str, Any]]
    fixed: dict[str, float] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)
    bounds: list[list[float]] = field(default_factory=list)
    powers: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, result: FitResult, fixed: Mapping[str, float]) -> "Estimates":
        linear, size = result.linearisation, np.sqrt(result.likelihood.variance)
        spread = np.eye(len(result.x))[:, linear.free]
        root, null_space = spread @ linear.root, spread @ linear.null_space
        if size == np.inf:  # as many parameters as measurements
            root, null_space, size = root[:, :0], np.hstack([root, null_space]), 1.0
        powers = best_powers(result, size * root, null_space).tolist() if result.problem else []
        return cls(
            list(result.names),
            result.x.tolist(),
            (size * root).tolist(),
            (size * null_space).tolist(),
            result.quantiles.tolist(),
            list(result.undetermined),
            [each._asdict() for each in result.likelihood.by_observable],
            dict(fixed),
            bounds=linear.bounds.tolist(),
            powers=dict(zip(result.names, powers, strict=False)),
        )

    def distribution(self, names: list[str], logarithmic: Container[str]) -> tuple[Spread, float]:
        """That of some parameters, and the degrees of freedom with which each has its 95% interval.

        Args:
            logarithmic: Those that are searched on a log scale. It serves where `powers` are missing.
        """
        from scipy.special import stdtridf

        root, quantiles = np.array(self.root), np.array(self.quantiles)
        quantile = float(np.median(quantiles[root.any(axis=1)])) if root.any() else 0.0
        spread = Spread.of(
            np.array(self.x),
            root * quantiles[:, None] / quantile if quantile else root,
            np.array(self.null_space),
            np.array(self.bounds),
            np.array([self.powers.get(name, float(name not in logarithmic)) for name in self.names]),
        )
        # The normal distribution's own quantile would need infinitely many.
        return spread.only(list(map(self.names.index, names))), stdtridf(0.975, max(quantile, 1.96))
