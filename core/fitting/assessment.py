"""From a fit's best point to what is known about it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.evaluation.accuracy import settle
from eacop.evaluation.evaluator import Stop
from eacop.fitting import diagnostics
from eacop.fitting.likelihood import Likelihood
from eacop.fitting.linearisation import Linearisation, LinearisedFit
from eacop.fitting.noise import Noise, Stored
from eacop.fitting.profiles import Profile
from eacop.fitting.result import FitResult
from eacop.fitting.validation import validate
from eacop.problem import FEASIBLE_WITHIN, Problem
from eacop.result import Point
from eacop.solvers.portfolio.stopping import resolution

# On a log scale, a parameter is undetermined if its interval reaches beyond this factor to each side.
_WIDEST_FACTOR = 100.0
_MOST_OTHER_OPTIMA = 5
# Profiles take about 100 evaluations times the square of this.
_MOST_PROFILED = 10


class SearchSummary(NamedTuple):
    """What the run that found the point has to say; see `Result`.

    Attributes:
        noise: Its last estimate of the noise. None if it minimised the problem's own objective.
    """

    nfev: int = 0
    seconds: float = 0.0
    seed: int = 0
    message: str = ""
    local_solutions: Sequence[Point] = ()
    warnings: Sequence[str] = ()
    noise: Stored | None = None


def assess(problem: Problem, x: Floats, search: SearchSummary, max_evals: int | None = None) -> FitResult:
    """Standard errors, intervals and warnings at the best point `x`, in at most `max_evals` evaluations."""
    left = math.inf if max_evals is None else max_evals
    noise = None if search.noise is None else Noise.initial(problem.measurements)
    settle(problem, x)
    # With a noise, the fit sees raw residuals, and the problem's own cost one more evaluation.
    extra = 1 if noise else 0
    point = LinearisedFit(problem, x, left - extra, noise, search.noise or (), choose=False)
    residuals = problem.model(x[None]).residuals if noise else point.raw
    assert residuals is not None
    linear, space, free, likelihood = point.linear, point.space, point.free, Likelihood.of(problem, point)

    deviations, quantiles, on_bound = np.zeros(len(x)), np.ones(len(x)), np.zeros(len(x), dtype=bool)
    deviations[free] = linear.deviations(np.eye(len(free)))
    deviations[space.free[space.integer]] = np.nan
    stderr = likelihood.standard_errors(deviations)
    quantiles[free] = likelihood.quantiles(linear.root)
    on_bound[free] = point.on_bound(stderr[free])
    half = quantiles * stderr
    # Soft bounds lie far beyond the range that was thought likely.
    width = np.minimum(
        problem.upper - problem.lower, np.maximum(problem.start_upper - problem.start_lower, np.abs(x))
    )
    too_wide = half > np.where(problem.log_scale, math.log(_WIDEST_FACTOR) * x, width)
    undetermined = (deviations == np.inf) | (too_wide & (likelihood.variance < np.inf))

    # Another search agrees if it ends at the `same` objective. It has found another optimum if it ends about
    # as low, but outside the intervals.
    fun, unit = point.fun, likelihood.unit
    sensitivity = float(np.linalg.norm(point.jacobian * point.sizes[free]))
    same = unit * resolution(point.objective, problem.sigma == "modelled", sensitivity, point.blur)
    ends = [each for each in search.local_solutions if each.violation <= FEASIBLE_WITHIN]
    rise = unit * likelihood.variance * np.median(quantiles[free] if len(free) else 2.0) ** 2
    about_as_good = fun + max(same, rise if rise < np.inf else 0.0)
    apart = np.where(undetermined, np.inf, np.where(half < np.inf, half, 0.0) + 1e-3 * point.sizes)
    names = np.array(problem.names, dtype=object)
    result = FitResult(
        x=x,
        fun=fun,
        names=problem.names,
        variables=problem.labelled(x),
        categories=problem.categories,
        units=problem.units,
        residuals=residuals.ravel(),
        stderr=stderr,
        correlation=_correlation(linear, deviations),
        intervals=_intervals(problem, x, half, on_bound),
        undetermined=names[undetermined].tolist(),
        on_bound=names[on_bound].tolist(),
        listed=[problem.names[i] for i in problem.allowed_values],
        searches=len(search.local_solutions),
        agreed=sum(each.fun <= fun + same for each in ends),
        other_optima=_other_optima(x, [each for each in ends if each.fun <= about_as_good], apart),
        outliers=diagnostics.outliers(problem, point, likelihood, same / unit),
        nfev=search.nfev + point.nfev + extra,
        seconds=search.seconds,
        seed=search.seed,
        message=search.message,
        warnings=(),
        resolution=same,
        quantiles=quantiles,
        likelihood=likelihood,
        linearisation=linear,
        problem=problem,
    )
    profiles: list[Profile] = []
    if (on_bound.any() or point.active) and 0 < likelihood.variance < np.inf:
        result, profiles = _within_bounds(problem, result, point, search.nfev + left - result.nfev)
    better = list(filter(None, map(result.profile_warning, profiles)))[:1]
    warnings = (*search.warnings, *diagnostics.warnings(result, problem, point), *better)
    held_out = problem.measurements.held_out.values() if problem.measurements else ()
    validations = tuple(validate(make(), problem.names, point, likelihood) for make in held_out)
    if failed := ", ".join(each.experiment for each in validations if each.passed is False):
        warnings += (
            f"The model fails its validation. It does not predict {failed}. Check how that was run and "
            "measured, or improve the model, before you rely on its predictions.",
        )
    return replace(result, warnings=warnings, validations=validations)


def _within_bounds(
    problem: Problem, result: FitResult, point: LinearisedFit, max_evals: float
) -> tuple[FitResult, list[Profile]]:
    """With the intervals of the profiles, or if those are too costly, of the linearised model's profiles."""
    on_bound, undetermined = (np.isin(result.names, each) for each in (result.on_bound, result.undetermined))
    # A parameter may seem undetermined only because another was let go beyond its bound.
    wanted = (result.stderr > 0) & (result.stderr < np.inf) & ~(undetermined & on_bound)
    limits, profiles, profiler = np.full((len(wanted), 2), np.inf), [], result.profiler(max_evals)
    if len(point.free) <= _MOST_PROFILED:
        with suppress(Stop):
            profiles = list(map(profiler.profile, np.flatnonzero(wanted).tolist()))
    result = replace(result, nfev=result.nfev + profiler.nfev)
    if profiles:
        limits[wanted] = [each.interval for each in profiles]
    elif wanted.any() and not point.active:
        limits, wanted = _linearised_limits(problem, result, point, on_bound), wanted & ~undetermined
    else:
        return result, []

    wanted &= ~undetermined | np.isfinite(limits).all(axis=1)
    limits = limits.clip(problem.lower[:, None], problem.upper[:, None])
    stderr = np.ptp(limits, axis=1) / np.where(on_bound, 1, 2) / result.quantiles
    return replace(
        result,
        intervals=np.where(wanted[:, None], limits, result.intervals),
        stderr=np.where(wanted, stderr, result.stderr),
        undetermined=[name for name in result.undetermined if not wanted[result.names.index(name)]],
        bounded=True,
    ), profiles


def _linearised_limits(problem: Problem, result: FitResult, point: LinearisedFit, on_bound: Mask) -> Floats:
    """(variables, 2) on the scale on which each is searched, unless it is on a bound."""
    x, free, reaches = result.x[:, None], point.free, np.zeros((len(result.x), 2))
    inwards = np.sign(problem.upper + problem.lower - 2 * result.x) * on_bound
    # A modelled noise has its part in the objective's gradient, which the residuals do not show.
    gradient = point.residuals @ point.jacobian * (problem.sigma != "modelled")
    rises = result.likelihood.variance * result.quantiles[free] ** 2
    reaches[free] = point.linear.bounded_limits(gradient, inwards[free], rises)
    with np.errstate(all="ignore"):
        return np.where((problem.log_scale & ~on_bound)[:, None], x * np.exp(reaches / x), x + reaches)


def _intervals(problem: Problem, x: Floats, half: Floats, on_bound: Mask) -> Floats:
    intervals, log = x[:, None] + np.outer(half, [-1, 1]), problem.log_scale & np.isfinite(half)
    with np.errstate(over="ignore"):
        intervals[log] = x[log, None] * np.exp(np.outer(half[log] / x[log], [-1, 1]))
    nearer_end = (problem.upper - x < x - problem.lower).astype(int)
    one_sided = on_bound & np.isfinite(half)
    intervals[one_sided, nearer_end[one_sided]] = x[one_sided]
    return intervals


def _correlation(linear: Linearisation, deviations: Floats) -> Floats:
    directions = np.full((len(deviations), max(linear.rank, 1)), np.nan)
    own = deviations[linear.free]
    known = (own > 0) & (own < np.inf)
    directions[linear.free[known], : linear.rank] = linear.root[known] / own[known, None]
    return (directions @ directions.T).clip(-1.0, 1.0)


def _other_optima(x: Floats, ends: Sequence[Point], apart: Floats) -> tuple[Point, ...]:
    """Those that lie more than `apart` (variables,) from `x` and from each other, in some variable."""
    kept: list[Point] = []
    for end in sorted(ends, key=lambda each: each.fun):
        if all((np.abs(end.x - other) > apart).any() for other in (x, *(each.x for each in kept))):
            kept.append(end)
    return tuple(kept[:_MOST_OTHER_OPTIMA])
