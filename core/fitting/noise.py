"""What a fit's objective says about the noise, and so about the likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.measurements import Sigma
from eacop.problem import Problem

LEVEL = 0.95


@dataclass(frozen=True)
class Noise:
    """The noise of a fit at its best point.

    Attributes:
        count: The number of measurements.
        dof: The degrees of freedom.
        variance: The rise of the objective that one standard error causes. Infinite if nothing shows it.
        quantile: The half-width of a 95% interval, in standard errors.
        aic: Akaike's criterion, -2 ln L + 2k. An estimated noise is one of the k parameters.
    """

    kind: Sigma
    count: int
    dof: int
    variance: float
    quantile: float
    aic: float

    @classmethod
    def of(cls, problem: Problem, objective: float, residuals: Floats, rank: int, parameters: int) -> "Noise":
        from scipy import special

        data, normal = problem.measurements, float(special.ndtri((1 + LEVEL) / 2))
        count = len(data.values if data else residuals)
        # A detection limit that the model keeps says nothing about the noise.
        dof = (
            count
            - rank
            - (int(np.count_nonzero((data.censored != 0) & (residuals[:count] == 0))) if data else 0)
        )
        if problem.sigma == "modelled":
            return cls("modelled", count, dof, 0.5, normal, 2 * objective + 2 * parameters)
        constant = count * math.log(2 * math.pi) - (np.log(data.weights).sum() if data else 0.0)
        if problem.sigma == "given":
            return cls("given", count, dof, 1.0, normal, float(constant + objective + 2 * parameters))
        deviance = count * (math.log(objective / count) + 1) if objective > 0 else -math.inf
        aic = float(constant + deviance + 2 * (parameters + 1))
        if dof <= 0:
            return cls("estimated", count, dof, math.inf, normal, aic)
        return cls(
            "estimated", count, dof, objective / dof, float(special.stdtrit(dof, (1 + LEVEL) / 2)), aic
        )

    @property
    def threshold(self) -> float:
        """The rise of the objective at the ends of a 95% interval."""
        return self.variance * self.quantile**2

    def described(self, objective: float) -> str:
        freedom = f"{self.dof:,} degree{'s' * (self.dof != 1)} of freedom"
        if self.kind == "modelled":
            return "The noise is that of the problem's own noise model, with any of its parameters estimated."
        if self.kind == "given":
            reduced = f" The reduced chi-square is {objective / max(self.dof, 1):.3g}, on {freedom}."
            return "The noise was given." + reduced * (self.dof > 0)
        if self.dof <= 0:
            return "The noise was not given, and cannot be estimated."
        return (
            "The noise was estimated from the residuals. Their standard deviation is "
            f"{math.sqrt(self.variance):.4g}, on {freedom}."
        )
