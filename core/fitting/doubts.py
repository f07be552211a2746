"""Signs that a fit or its intervals are not what they seem. First sentences hold no figures, as in a run."""

from collections.abc import Iterable, Iterator

import numpy as np

from eacop.fitting.derivatives import Derivatives
from eacop.fitting.linearisation import NOISE_ONLY
from eacop.fitting.result import FitResult
from eacop.problem import Problem

_ROUGH_SLOPES = 0.02
_UNLIKELY = 1e-3
_LEAST_AGREEMENT = 3
# A fit has converged if a Gauss-Newton step would move it by less than this many standard errors.
_CONVERGED_WITHIN = 0.3


def about(result: FitResult, problem: Problem, found: Derivatives, constrained: bool) -> Iterator[str]:
    """`constrained` says whether an inequality is active."""
    yield from _on_the_search(result, problem, found, constrained)
    yield from _on_the_parameters(result, problem)
    yield from _on_the_noise(result)
    if constrained:
        yield (
            "The best point lies on a constraint, which the standard errors ignore. Use the profile "
            "intervals, which respect it."
        )
    rough = (found.errors > _ROUGH_SLOPES) & (found.errors < NOISE_ONLY)
    if rough.any() or (len(found.errors) and (found.errors >= NOISE_ONLY).all()):
        yield (
            "The model is not smooth at the best point, so the standard errors are rough or missing. Tighten "
            "the tolerances of its integrator, or use the profile intervals."
        )


def _on_the_search(
    result: FitResult, problem: Problem, found: Derivatives, constrained: bool
) -> Iterator[str]:
    if result.searches and result.agreed < _LEAST_AGREEMENT:
        yield (
            f"Few searches reached this fit, so a better one may exist. It was reached by {result.agreed} of "
            f"{result.searches:,}. Fit again with a larger budget, or narrow the bounds."
        )
    elif problem.sigma != "modelled" and not (constrained or result.on_bound):
        slope = result.residuals @ found.slopes[: len(result.residuals)] @ result.linearisation.root
        if slope @ slope > max(_CONVERGED_WITHIN**2 * result.noise.variance, result.resolution):
            yield (
                "The search ended before the objective stopped falling, so the estimates are not the best "
                "ones. Fit again with a larger budget."
            )
    if count := len(result.other_optima):
        yield (
            "Other parameter values fit about as well, and the intervals do not cover them. The searches "
            f"found {count} such {'optimum' if count == 1 else 'optima'}. Exclude them by bounds if you "
            "can, or add data that tell them apart."
        )


def _on_the_parameters(result: FitResult, problem: Problem) -> Iterator[str]:
    if result.undetermined:
        yield (
            f"The data do not determine {_listed(result.undetermined)}. Very different values fit about as "
            "well. Fix a value from other knowledge, simplify the model, or measure under other conditions."
        )
    if result.on_bound:
        yield (
            f"The fit ends on a bound of {_listed(result.on_bound)}. The intervals are then only a guide. "
            "Widen the bound unless it is a physical limit."
        )
    reaches_zero = (problem.lower >= 0) & (result.noise.quantile * result.stderr > result.x)
    named = {*result.undetermined, *result.on_bound}
    weak = [name for name in np.array(result.names)[reaches_zero].tolist() if name not in named]
    if weak and result.noise.variance < np.inf:
        yield (
            f"The data determine {_listed(weak)} only weakly, with an uncertainty as large as the value. "
            "The profile intervals are more reliable there."
        )


def _on_the_noise(result: FitResult) -> Iterator[str]:
    from scipy import special

    noise = result.noise
    if noise.variance == np.inf:
        yield (
            "There are no more measurements than parameters, so there are no standard errors. Add data, or "
            "give the standard deviations of the measurements."
        )
    if noise.kind == "given" and noise.dof > 0 and special.chdtrc(noise.dof, result.fun) < _UNLIKELY:
        yield (
            "The residuals are larger than the given noise explains, so the intervals are too narrow. They "
            f"are {np.sqrt(result.fun / noise.dof):.3g} times as large. Improve the model, or correct or "
            "leave out the standard deviations."
        )


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
