"""Outliers, and warnings that a fit or its intervals may be wrong.

A warning's first sentence holds no figures, so that those of several runs can be counted together.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.fitting.likelihood import Likelihood
from eacop.fitting.linearisation import UNUSABLE_ERROR, LinearisedFit
from eacop.fitting.noise import OUTLIER_RISK, Noise, worst_row
from eacop.fitting.result import FitResult
from eacop.problem import Problem

# A column of the Jacobian with a greater relative error gives only a rough standard error.
_ROUGH = 0.02
# The level of the chi-square tests of given sigmas.
_UNLIKELY = 1e-3
_LEAST_AGREEMENT = 3
# A fit has converged if a Gauss-Newton step would move it by less than this many standard errors.
_CONVERGED_WITHIN = 0.3
_MOST_OUTLIERS = 10
# Given sigmas are far too large if the residuals are under this share of them.
_FAR_TOO_LARGE = 0.5


def warnings(result: FitResult, problem: Problem, point: LinearisedFit) -> Iterator[str]:
    yield from _on_the_search(result, problem, point)
    yield from _on_the_parameters(result, problem)
    yield from _on_the_noise(result, problem, point)
    if point.active and not result.bounded:
        yield (
            "The best point lies on a constraint, which the standard errors ignore. Use the profile "
            "intervals, which respect it."
        )
    errors = point.differences.errors
    usable, hidden = errors < UNUSABLE_ERROR, point.blur and point.linear.rank < len(errors)
    if (errors[usable] > _ROUGH).any() or (len(errors) and not usable.any()) or hidden:
        yield (
            "The model is not smooth at the best point, so the standard errors are rough or missing. Tighten "
            "the tolerances of its integrator, let it print more digits, or use the profile intervals."
        )


class _Rows(NamedTuple):
    """The linearised fit of the rows that are `used`. Those of one of the `groups` share a noise."""

    residuals: Floats
    basis: Floats
    used: Mask
    groups: Ints
    known: Mask

    @classmethod
    def of(cls, problem: Problem, point: LinearisedFit) -> "_Rows":
        basis, count, data = point.basis, len(point.residuals), problem.measurements
        groups, known = np.zeros(count, dtype=np.int64), np.full(count, problem.sigma == "given")
        if noise := point.noise:
            for i, group in enumerate(noise.groups):
                groups[group.rows], known[group.rows] = i, group.form == "given"
            return cls(noise.standardised(point.raw), basis, noise.informative, groups, known)
        if data and problem.sigma == "given":
            groups = np.unique(data.observables, return_inverse=True)[1]
        used = ((point.residuals != 0) | basis.any(axis=1)) & (data.censored == 0 if data else True)
        return cls(point.residuals, basis, used, groups, known)

    def without(self, rows: Iterable[int]) -> tuple[Floats, Floats]:
        """The residuals and the basis of a fit without some rows, with zeros in those."""
        used = self.used.copy()
        used[list(rows)] = False
        axes, sizes, _ = np.linalg.svd(self.basis * used[:, None], full_matrices=False)
        axes, residuals = axes[:, sizes > 1e-8], self.residuals * used
        return residuals - axes @ (residuals @ axes), axes

    def members(self, without: Iterable[int]) -> Iterator[Ints]:
        """The used rows of each group."""
        used = self.used.copy()
        used[list(without)] = False
        present = np.flatnonzero(np.bincount(self.groups[used]))
        return (np.flatnonzero(used & (self.groups == group)) for group in present)


def outliers(
    problem: Problem, point: LinearisedFit, likelihood: Likelihood, negligible: float
) -> tuple[int, ...]:
    """By Rosner's test: take out the worst rows in turn, up to the last that is too large for the rest."""
    from scipy import special

    if likelihood.kind == "modelled" or point.objective <= negligible:
        return ()
    rows, suspects, count = _Rows.of(problem, point), list[int](), 0
    level = OUTLIER_RISK / 2 / max(int(rows.used.sum()), 1)
    for _ in range(min(_MOST_OUTLIERS, 1 + likelihood.dof // 10)):
        (residuals, basis), p_values = rows.without(suspects), {}
        for own in rows.members(suspects):
            row, miss, relative, dof = worst_row(residuals[own], basis[own])
            if rows.known[own[0]]:
                squared = min(miss, relative) if dof >= 1 else miss
                p_values[int(own[row])] = special.ndtr(-np.sqrt(squared))
            elif dof >= 3 and miss > negligible:
                p_values[int(own[row])] = special.stdtr(dof, -np.sqrt(relative))
        if not (least := min(p_values.values(), default=1.0)) < 0.01:
            break
        suspects.append(min(p_values, key=p_values.__getitem__))
        # Each further step is one more test, so its level is lower.
        count = len(suspects) if least < level / len(suspects) else count
    return tuple(sorted(suspects[:count]))


def _on_the_search(result: FitResult, problem: Problem, point: LinearisedFit) -> Iterator[str]:
    if result.searches and result.agreed < _LEAST_AGREEMENT:
        yield (
            f"Few searches reached this fit, so a better one may exist. It was reached by {result.agreed} of "
            f"{result.searches:,}. Fit again with a larger budget, or narrow the bounds."
        )
    elif problem.sigma != "modelled" and not (point.active or result.on_bound):
        step, likelihood = point.residuals @ point.jacobian @ point.linear.root, result.likelihood
        negligible = max(_CONVERGED_WITHIN**2 * likelihood.variance, result.resolution / likelihood.unit)
        if step @ step > negligible:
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
        yield f"The fit ends on a bound of {_listed(result.on_bound)}. Widen it, unless it is physical."
    reaches_zero = (problem.lower >= 0) & (result.quantiles * result.stderr > result.x)
    named = {*result.undetermined, *result.on_bound}
    weak = [name for name in np.array(result.names)[reaches_zero].tolist() if name not in named]
    if weak and result.likelihood.variance < np.inf:
        text = f"The data determine {_listed(weak)} only weakly, with an uncertainty as large as the value."
        yield text if result.bounded else f"{text} The profile intervals are more reliable there."


def _on_the_noise(result: FitResult, problem: Problem, point: LinearisedFit) -> Iterator[str]:
    likelihood, data = result.likelihood, problem.measurements
    if likelihood.variance == np.inf:
        yield (
            "There are no more measurements than parameters, so there are no standard errors. Add data, or "
            "give the standard deviations of the measurements."
        )
    elif likelihood.kind != "modelled":
        yield from _on_given_sigmas(result, problem, point)
    if result.outliers:
        remedy = "Correct or remove what is a mistake"
        if likelihood.noise and likelihood.noise.huber:
            remedy = "Huber's loss makes such values count less. " + remedy
        elif data and data.noise:
            remedy += ', or make such values count less with loss = "huber"'
        elif not data:
            remedy += ". If the noise grows with the values, divide each residual by its size"
        yield (
            "Some measurements lie too far from the fit to be noise. That holds for "
            f"{_listed(_place(problem, row) for row in result.outliers)}. {remedy}."
        )
    if not likelihood.noise and _needs_weights(problem, point):
        yield (
            "This run minimised the plain sum of squares, which does not suit the noise of these data, so "
            "its intervals may be wrong. A fit of the model estimates that noise."
        )


def _needs_weights(problem: Problem, point: LinearisedFit) -> bool:
    """Whether a fit would find some weighted residuals more than twice as noisy as others."""
    if (first := Noise.initial(problem.measurements)) is None or first.varying.any():
        return False
    plain = replace(first, sigma=np.ones(len(first.sigma)))
    found = plain.estimated(point.raw, point.basis)
    return bool(found.sigma.max() > 2 * found.sigma.min())


def _on_given_sigmas(result: FitResult, problem: Problem, point: LinearisedFit) -> Iterator[str]:
    from scipy import special

    rows, data = _Rows.of(problem, point), problem.measurements
    if not rows.known.any():
        return
    residuals, basis = rows.without(result.outliers)
    if (point.active or result.on_bound) and not result.outliers:
        residuals = rows.residuals  # the linearised model would ignore the bound or constraint
    larger, smaller = [], []
    for own in rows.members(result.outliers):
        squares, dof = np.square(residuals[own]).sum(), len(own) - np.square(basis[own]).sum()
        if rows.known[own[0]] and dof > 0.5:
            ratio, subject = np.sqrt(squares / dof), f" for {data.observables[own[0]]}" if data else ""
            if special.chdtrc(dof, squares) < _UNLIKELY:
                larger.append(f"{ratio:.3g} times as large{subject}")
            elif special.chdtr(dof, squares) < _UNLIKELY and ratio < _FAR_TOO_LARGE:
                smaller.append(f"{ratio:.2g} times the sigmas{subject}")
    if larger:
        yield (
            "The residuals are larger than the given noise explains, so the intervals are too narrow. They "
            f"are {_listed(larger)}. Improve the model, or correct or leave out the standard deviations."
        )
    if smaller:
        yield (
            "The given sigmas are far larger than the scatter of the data, so the intervals are too wide. "
            f"The residuals are only {_listed(smaller)}. Correct the sigmas, or leave them out to have the "
            "noise estimated."
        )


def _place(problem: Problem, row: int) -> str:
    if (data := problem.measurements) is None:
        return f"residuals[{row}]"
    experiment = f" in {data.experiments[row]}" if data.experiments[row] else ""
    place = f" ({data.places[data.experiments[row]]} {data.lines[row]})" if data.lines is not None else ""
    position = f"{data.axis} = {data.positions[row]:g}"
    return f"{data.observables[row]} = {data.values[row]:g}{experiment} at {position}{place}"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
