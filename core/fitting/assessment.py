"""From a fit's best point to what is known about it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.errors import EacopError
from eacop.fitting import doubts
from eacop.fitting.derivatives import Derivatives, derivatives
from eacop.fitting.linearisation import Linearisation
from eacop.fitting.noise import Noise
from eacop.fitting.result import FitResult, scaled
from eacop.problem import FEASIBLE_WITHIN, Problem
from eacop.result import Point
from eacop.solvers.agreement import resolution
from eacop.space import ON_A_BOUND, Space

# On a log scale, a parameter is undetermined if its interval reaches beyond this factor to each side.
_WIDEST_FACTOR = 100.0
_MOST_OTHER_OPTIMA = 5


class Search(NamedTuple):
    """What the run that found the point has to say; see `Result`."""

    nfev: int = 0
    seconds: float = 0.0
    seed: int = 0
    message: str = ""
    local_solutions: Sequence[Point] = ()
    warnings: Sequence[str] = ()


def assess(problem: Problem, x: Floats, search: Search, max_evals: int | None = None) -> FitResult:
    """Standard errors, intervals and doubts at the best point `x`, in at most `max_evals` evaluations."""
    outputs, space = _Outputs(problem, x), Space(problem, x[None])
    free, bounds = space.free[~space.integer], np.array([problem.lower, problem.upper])
    unit = space.to_unit(x[None])[0]
    natural_sizes = _natural_sizes(space, unit)
    sizes = natural_sizes[free]
    left = math.inf if max_evals is None else max_evals - 1
    found = derivatives(outputs, x, outputs.at_x, free, sizes, bounds, left)
    linear = Linearisation.of(x, free, found, outputs.equalities, bounds)
    residuals, objective = outputs.residuals, outputs.objective
    parameters = linear.rank + linear.flat.shape[1] + int(space.integer.sum())
    noise = Noise.of(problem, objective, _measured(problem, residuals, found), linear.rank, parameters)

    deviations, on_bound = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
    deviations[free], deviations[space.free[space.integer]] = linear.deviations(np.eye(len(free))), np.nan
    stderr = scaled(deviations, noise)
    on_bound[free] = _is_on_bound(unit[~space.integer], x[free], bounds[:, free], stderr[free])
    half = noise.quantile * stderr
    intervals = _intervals(problem, x, half, on_bound)
    too_wide = half > np.where(problem.log_scale, math.log(_WIDEST_FACTOR) * x, problem.upper - problem.lower)
    undetermined = (deviations == np.inf) | (too_wide & (noise.variance < np.inf))

    sensitivity = float(np.linalg.norm(found.slopes[: len(residuals)] * sizes))
    same = resolution(objective, problem.sigma == "modelled", sensitivity)
    ends = [each for each in search.local_solutions if each.violation <= FEASIBLE_WITHIN]
    about_as_good = objective + max(same, noise.threshold if noise.variance < np.inf else 0.0)
    apart = np.where(undetermined, np.inf, np.where(half < np.inf, half, 0.0) + 1e-3 * natural_sizes)
    others = _other_optima(x, [each for each in ends if each.fun <= about_as_good], apart)
    names = np.array(problem.names, dtype=object)
    result = FitResult(
        x=x,
        fun=objective,
        names=problem.names,
        units=problem.units,
        residuals=residuals,
        stderr=stderr,
        correlation=_correlation(linear, deviations),
        intervals=intervals,
        undetermined=names[undetermined].tolist(),
        on_bound=names[on_bound].tolist(),
        listed=[problem.names[i] for i in problem.allowed_values],
        searches=len(search.local_solutions),
        agreed=sum(each.fun <= objective + same for each in ends),
        other_optima=others,
        nfev=search.nfev + outputs.nfev,
        seconds=search.seconds,
        seed=search.seed,
        message=search.message,
        warnings=(),
        resolution=same,
        noise=noise,
        linearisation=linear,
        problem=problem,
    )
    found_doubts = doubts.about(result, problem, found, outputs.active)
    return replace(result, warnings=(*search.warnings, *found_doubts))


class _Outputs:
    """The residuals and then the equalities, as a batched function that counts its evaluations."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._model, self.nfev = problem.model, 1
        values, error = self._model.attempt(x[None])
        if values.residuals is None or not np.isfinite(values.objective[0]):
            raise EacopError(
                f"The model now fails at its best point ({error or 'it returns NaN'}), so its errors "
                "cannot be computed. Make it give the same answer every time."
            )
        self.objective, self.residuals = float(values.objective[0]), values.residuals[0]
        self.at_x, self.equalities = np.append(self.residuals, values.eq[0]), values.eq.shape[1]
        self.active = bool((values.ineq > -10 * FEASIBLE_WITHIN).any())

    def __call__(self, points: Floats) -> Floats:
        self.nfev += len(points)
        rows = np.full((len(points), len(self.at_x)), np.nan)
        for row, point in zip(rows, points, strict=True):
            values, _ = self._model.attempt(point[None])
            if values.residuals is not None and np.isfinite(values.objective[0]):
                row[:] = np.append(values.residuals, values.eq)
        return rows


def _measured(problem: Problem, residuals: Floats, found: Derivatives) -> Floats:
    """A function's residual that stays zero is no measurement, like the imaginary part of a real one."""
    if problem.measurements or not found.slopes.any():
        return residuals
    return residuals[(residuals != 0) | found.slopes[: len(residuals)].any(axis=1)]


def _natural_sizes(space: Space, unit: Floats) -> Floats:
    """(variables,) `Space.relative_steps` in natural units."""
    moved = unit + 1e-3 * space.relative_steps(unit) * np.where(unit > 0.5, -1, 1)
    return 1e3 * np.abs(np.subtract(*space.to_natural(np.array([moved, unit]))))


def _is_on_bound(unit: Floats, x: Floats, bounds: Floats, stderr: Floats) -> Mask:
    """A tiny value that is well determined is not on the bound of a wide box."""
    gaps = np.abs(x - bounds).min(axis=0)
    return (np.abs(unit - 0.5) > 0.5 - ON_A_BOUND) & ((gaps <= 0.01 * stderr) | (gaps <= 1e-9 * np.abs(x)))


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
