"""The prior distributions of estimated parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from eacop.errors import InputError, suggest
from eacop.problems.models.sbml.files import unsupported

TAIL = 1e-6
"""Where a bound is infinite, the search leaves out this much of the prior at each end."""

# Each law from its PEtab parameters, and what those are.
_LAWS: dict[str, tuple[Callable[..., Any], str]] = {
    "uniform": (lambda low, high: stats.uniform(low, high - low), "lower;upper"),
    "normal": (stats.norm, "mean;standard deviation"),
    "laplace": (stats.laplace, "location;scale"),
    "log-normal": (lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)), "mean;standard deviation"),
    "log-laplace": (lambda at, scale: stats.loglaplace(1 / scale, scale=np.exp(at)), "location;scale"),
    "log-uniform": (stats.loguniform, "lower;upper"),
    "cauchy": (stats.cauchy, "location;scale"),
    "chisquare": (stats.chi2, "degrees of freedom"),
    "exponential": (lambda scale: stats.expon(scale=scale), "scale"),
    "gamma": (lambda shape, scale: stats.gamma(shape, scale=scale), "shape;scale"),
    "rayleigh": (lambda scale: stats.rayleigh(scale=scale), "scale"),
}
_FORMAT_1 = {
    "uniform": "uniform",
    "normal": "normal",
    "laplace": "laplace",
    "logNormal": "log-normal",
    "logLaplace": "log-laplace",
    "parameterScaleUniform": "uniform",
    "parameterScaleNormal": "normal",
    "parameterScaleLaplace": "laplace",
}
_LOG_OF_BASE = {"log": 1.0, "log10": math.log(10)}


@dataclass(frozen=True)
class Prior:
    """One parameter's term of the objective.

    Attributes:
        law: A frozen distribution of SciPy.
        scale: The law is that of the parameter on this scale: "lin", "log" or "log10".
        mass: The law's probability within the table's bounds if it is truncated to them, and otherwise 1.
        bounds: The part of the table's bounds that is worth searching, in natural units.
    """

    law: Any
    scale: str
    mass: float
    bounds: tuple[float, float]

    def standardised(self, value: float) -> float:
        """The distance from the median, in standard deviations of a like normal law. A flat law gives 0."""
        if self.law.dist.name in ("uniform", "loguniform", "reciprocal"):
            return 0.0
        scaled = value if self.scale == "lin" else np.log(value) / _LOG_OF_BASE[self.scale]
        logged = self.law.dist.name.startswith("log")
        low, middle, high, own = (np.log if logged else np.asarray)([*self._quantiles, scaled])
        return float(2 * (own - middle) / (high - low))

    @cached_property
    def _quantiles(self) -> list[float]:
        return self.law.ppf(stats.norm.cdf([-1, 0, 1])).tolist()

    def negative_log_density(self, value: float) -> float:
        scaled = value if self.scale == "lin" else np.log(value) / _LOG_OF_BASE[self.scale]
        if self.bounds[0] <= value <= self.bounds[1]:  # the logarithm of a bound may round to outside
            scaled = np.clip(scaled, *self.law.support())
        return math.log(self.mass) - float(self.law.logpdf(scaled))


@np.errstate(all="ignore")
def read(
    where: str, version: int, kind: str, given: Sequence[float], scale: str, bounds: tuple[float, float]
) -> Prior | None:
    """The prior in a row of the parameter table, if it has one."""
    if version == 1:
        kind = kind or "parameterScaleUniform"
    if not given and kind.lower() in ("", "parameterscaleuniform"):
        return None
    kinds = _FORMAT_1 if version == 1 else {name: name for name in _LAWS}
    name = next((name for name in kinds if name.lower() == kind.lower()), None)
    if name is None:
        raise unsupported(where, f"the prior {kind!r}", f"Use {', '.join(kinds)}.{suggest(kind, kinds)}")
    make, meaning = _LAWS[kinds[name]]
    scale = scale if name.startswith("parameterScale") else "lin"
    given = bounds if name == "uniform" and not given else given
    counted = len(given) == meaning.count(";") + 1 and np.isfinite(given).all()
    if not counted or np.isnan((law := make(*np.array(given))).support()).any() or np.isnan(law.median()):
        raise InputError(
            f"{where}: the prior {name} needs the parameters {meaning!r}, with a positive width. "
            f"It has {';'.join(f'{each:g}' for each in given) or 'none'}."
        )
    support = np.array(law.support())
    if scale != "lin":
        support = np.exp(support) if scale == "log" else 10.0**support
    low, high = float(np.maximum(bounds[0], support[0])), float(np.minimum(bounds[1], support[1]))
    mass = 1.0
    if version == 2 and low != high:
        mass = max(law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))  # one rounds to 0 in a far tail
    if low > high or mass <= 0:
        raise InputError(f"{where}: the prior allows no value between the bounds. Change one or the other.")
    if version == 2 and math.isinf(high - low):
        low, high = float(law.ppf(law.cdf(low) + TAIL * mass)), float(law.isf(law.sf(high) + TAIL * mass))
    return Prior(law, scale, mass, (low, high))
