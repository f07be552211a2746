"""What the best recipe and the next experiment need of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eacop.fitting.result import FitResult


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
            [each._asdict() for each in result.likelihood.by_observable],
            dict(fixed),
        )
