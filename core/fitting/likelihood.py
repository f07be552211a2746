"""What a fit's noise means for its intervals and its AIC, and how it is reported."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.fitting.linearisation import LinearisedFit
from eacop.fitting.noise import HUBER, HUBER_VARIANCE, Group, Noise
from eacop.measurements import Measurements, Sigma
from eacop.problem import Problem

LEVEL = 0.95
# If the form of a noise was chosen from the data, this is the standard deviation of its exponent.
_EXPONENT_SIGMA = 0.7
# The integral of exp(-loss / 2) for Huber's loss, over that for the square.
_HUBER_AREA = math.erf(HUBER / math.sqrt(2)) + 2 * math.exp(-(HUBER**2) / 2) / HUBER / math.sqrt(2 * math.pi)


class ObservableNoise(NamedTuple):
    """A row of `FitResult.noise`. Its variance is constant² + (proportional x value)²."""

    observable: str
    form: str
    constant: float
    proportional: float
    source: str


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of a fit at its best point.

    Attributes:
        count: The number of measurements.
        dof: The degrees of freedom.
        objective: What the fit minimised.
        unit: The rise of the problem's own objective that is shown for a rise of this by 1.
        variance: The rise of `objective` that one standard error causes. Infinite if nothing shows it.
        aic: Akaike's criterion, -2 ln L + 2k. The sizes of an estimated noise are among the k parameters.
        noise: What weighs the residuals, unless they count as the problem gives them.
        sensitivities: (sizes, rank, rank) how the information depends on each estimated size of the noise.
        size_covariance: (sizes, sizes) half the covariance of the logarithms of their squares.
        inflation: (rank, rank) the variance that the parameters gain because their weights are estimates.
    """

    kind: Sigma
    count: int
    dof: int
    objective: float
    variance: float
    aic: float
    by_observable: tuple[ObservableNoise, ...] = ()
    unit: float = 1.0
    noise: Noise | None = None
    sensitivities: Floats | None = None
    size_covariance: Floats | None = None
    inflation: Floats | None = None

    @classmethod
    def of(cls, problem: Problem, point: LinearisedFit) -> "Likelihood":
        linear, data = point.linear, problem.measurements
        parameters = linear.rank + linear.null_space.shape[1] + int(point.space.integer.sum())
        if point.noise:
            return _of_noise(point, point.noise, parameters)
        residuals, objective = point.residuals, point.objective
        # A function's residual that stays zero is no measurement, like the imaginary part of a real one.
        moving = (residuals != 0) | point.jacobian.any(axis=1) | (not point.jacobian.any())
        count = len(data.values) if data else int(moving.sum())
        # A detection limit that the model keeps says nothing about the noise.
        dof = count - linear.rank
        if data:
            dof -= int(((data.censored != 0) & (residuals[:count] == 0)).sum())
        constant = count * math.log(2 * math.pi) - (np.log(data.weights).sum() if data else 0.0)
        if problem.sigma == "modelled":
            variance, deviance = 0.5, 2 * objective
        elif problem.sigma == "given":
            variance, deviance = 1.0, constant + objective
        else:
            variance = objective / dof if dof > 0 else math.inf
            deviance = -math.inf
            if objective > 0:
                deviance = constant + 2 + count * (math.log(objective / count) + 1)
        aic, by_observable = float(deviance + 2 * parameters), tuple(_as_given(problem.sigma, data, variance))
        return cls(problem.sigma, count, dof, objective, variance, aic, by_observable)

    def standard_errors(self, deviations: Floats) -> Floats:
        """From standard deviations under unit noise. What is 0 or infinite stays so."""
        errors = deviations.copy()
        errors[(deviations > 0) & (deviations < np.inf)] *= np.sqrt(self.variance)
        return errors

    def quantiles(self, directions: Floats) -> Floats:
        """The half-widths of 95% intervals in standard errors, for gradients times the covariance's root.

        As in Kenward and Roger's method, each has the degrees of freedom of the noise that it depends on.
        """
        dofs = np.full(len(directions), self.dof if self.kind == "estimated" and self.dof > 0 else 1e12)
        if self.sensitivities is not None and self.dof > 0:
            with np.errstate(all="ignore"):
                directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
                quadratics = [((directions @ each) * directions).sum(axis=1) for each in self.sensitivities]
                parts = np.column_stack(quadratics)
                own = 1 / ((parts @ self.size_covariance) * parts).sum(axis=1)
                inflation = ((directions @ self.inflation) * directions).sum(axis=1)
            dofs = np.where(np.isnan(own), dofs, own.clip(1.0, 1e12))
            return student(dofs) * np.sqrt(1 + np.nan_to_num(inflation).clip(0.0, 3.0))
        return student(dofs)

    @property
    def is_plain(self) -> bool:
        """Whether all residuals count as the problem's own objective has them."""
        return self.noise is None or self.noise.is_plain

    def described(self) -> Iterator[str]:
        freedom = "1 degree of freedom" if self.dof == 1 else f"{self.dof:,} degrees of freedom"
        estimated = "The noise was estimated from the residuals."
        if self.kind == "modelled":
            yield "The noise is that of the problem's own noise model, with any of its parameters estimated."
        elif self.kind == "given" and self.dof <= 0:
            yield "The noise was given."
        elif self.kind == "given":
            reduced = self.objective / self.dof
            yield f"The noise was given. The reduced chi-square is {reduced:.3g}, on {freedom}."
        elif self.dof <= 0:
            yield "The noise was not given, and cannot be estimated."
        elif self.noise and not self.noise.is_plain:
            yield " ".join([estimated, *map(_described, self.noise.groups)])
        else:
            size = self.noise.groups[0].constant if self.noise else math.sqrt(self.variance)
            text = f"{estimated} Their standard deviation is {size:.4g}, on {freedom}."
            if self.by_observable[0].source == "chosen":
                text += " The data do not speak against a constant noise."
            yield text
        if self.noise and self.noise.huber:
            yield f"Huber's loss makes residuals beyond {HUBER} standard deviations count less."


def _of_noise(point: LinearisedFit, noise: Noise, parameters: int) -> Likelihood:
    used, basis = noise.informative, point.basis
    leverages = np.square(basis).sum(axis=1)
    dof, estimated = int(used.sum()) - basis.shape[1], [each for each in noise.groups if each.form != "given"]

    # The likelihood is greatest with sigmas that make no allowance for the parameters.
    sigma, sizes = noise.sigma.copy(), list[tuple[Floats, float]]()
    for group in estimated:
        rows = group.rows[used[group.rows]]
        own = len(rows) - leverages[rows].sum()
        borrowed = min(group.borrowed, max(dof - own, 0.0))
        sigma[group.rows] *= math.sqrt(max(own + borrowed, 1e-300) / max(len(rows) + borrowed, 1e-300))
        sizes += _influences(noise, group, point.raw, borrowed)
    spreads = sigma / noise.roots * math.sqrt(2 * math.pi) * (_HUBER_AREA if noise.huber else 1.0)
    spreads[noise.logarithmic] *= noise.values[noise.logarithmic]
    deviance = 2 * np.log(spreads[noise.censored == 0]).sum()
    deviance += np.square(replace(noise, sigma=sigma).residuals(point.raw)).sum()
    parameters += sum(2 if group.form == "combined" else 1 for group in estimated)

    variance = HUBER_VARIANCE / noise.unclipped(point.raw) if noise.huber else 1.0
    likelihood = Likelihood(
        kind="estimated" if estimated else "given",
        count=len(sigma),
        dof=dof,
        objective=point.objective,
        variance=variance if dof > 0 or not estimated else math.inf,
        aic=float(deviance + 2 * parameters),
        by_observable=tuple(each for group in noise.groups for each in _by_observable(noise, group)),
        unit=point.fun / point.objective if point.fun > 0 < point.objective else 1.0,
        noise=noise,
    )
    if not sizes:
        return likelihood
    influences, known = map(np.array, zip(*sizes, strict=True))
    return _kenward_roger(likelihood, point.jacobian @ point.linear.root, used, influences, known)


def _influences(noise: Noise, group: Group, raw: Floats, borrowed: float) -> Iterator[tuple[Floats, float]]:
    """How the logarithms of the variances (rows,) depend on each estimate, and what else is known of it."""
    levels = noise.levels(group, raw)
    parts = [(np.ones(len(levels)), borrowed)]
    if group.form == "combined":
        constant = (group.constant / np.hypot(group.constant, group.share * levels)) ** 2
        parts = [(constant, borrowed), (1 - constant, borrowed)]
    elif not (group.stated or noise.is_plain):
        # The form was chosen from the data too, so the variance may follow the value by a power more or less.
        parts.append((np.log(levels / levels.max()).clip(-3.0), 2 / _EXPONENT_SIGMA**2))
    for part, known in parts:
        influence = np.zeros(len(noise.sigma))
        influence[group.rows] = part
        yield influence, known


def _kenward_roger(
    likelihood: Likelihood, basis: Floats, used: Mask, influences: Floats, known: Floats
) -> Likelihood:
    """Add what the intervals need to allow for the uncertainty of the noise (Kenward and Roger, 1997)."""
    sensitivities = np.array([basis.T @ (row[:, None] * basis) for row in influences])
    counted = np.array([basis.T @ (row[:, None] * basis) for row in influences * used])
    flat, left = counted.reshape(len(counted), -1), used * (1 - 2 * np.square(basis).sum(axis=1))
    information = influences * left @ influences.T + flat @ flat.T + np.diag(known)
    inverse_roots = information.diagonal().clip(1e-12) ** -0.5
    scale = np.outer(inverse_roots, inverse_roots)
    covariance = np.linalg.inv(information * scale + 1e-9 * np.eye(len(scale))) * scale
    by_row = ((covariance @ influences) * influences).sum(axis=0)
    inflation = basis.T @ (by_row[:, None] * basis)
    inflation -= (sensitivities @ np.tensordot(covariance, sensitivities, 1)).sum(axis=0)
    return replace(
        likelihood, sensitivities=sensitivities, size_covariance=covariance, inflation=4 * inflation
    )


def _as_given(kind: Sigma, data: Measurements | None, variance: float) -> Iterator[ObservableNoise]:
    labels = np.array(data.observables if data else ["residuals"])
    weights = data.weights if data else np.ones(1)
    for label in dict.fromkeys(labels.tolist()):
        size = math.sqrt(variance) * _single(weights[labels == label] ** -0.5)
        if kind == "estimated":
            yield ObservableNoise(label, "constant", size, 0.0, "pooled")
        else:
            yield ObservableNoise(label, kind, size if kind == "given" else math.nan, math.nan, kind)


def _by_observable(noise: Noise, group: Group) -> Iterator[ObservableNoise]:
    source = group.stated if group.stated in ("given", "pooled") else "stated" if group.stated else "chosen"
    for label in group.observables:
        rows = group.rows[noise.labels[group.rows] == label]
        if len(rows):
            factor = math.nan if noise.varying[rows].any() else _single(1 / noise.roots[rows])
            sizes = (0.0, group.constant) if group.form == "log" else (group.constant, group.share)
            constant, share = (size * factor for size in sizes)
            yield ObservableNoise(
                label, group.form, constant, math.nan if source == "given" else share, source
            )


def _single(values: Floats) -> float:
    """The one value that all have, or NaN."""
    return float(values[0]) if np.allclose(values, values[0], rtol=1e-9, atol=0) else math.nan


def _described(group: Group) -> str:
    names = ", ".join(group.observables)
    if group.form == "given":
        return f"The noise of {names} was given."
    constant, share = f"{group.constant:.3g}", f"{100 * group.share:.3g}%"
    size = {
        "constant": f"a constant noise of {constant}",
        "proportional": f"a proportional noise of {share}",
        "combined": f"a combined noise of {constant} and {share}",
        "log": f"a log-normal noise of {constant} in the natural logarithm",
    }[group.form]
    text = f"{names} {'has' if len(group.observables) == 1 else 'share'} {size}."
    if group.borrowed > 0.5:
        text += " It has too few values of its own, so the other observables help to set it."
    return text


def student(dofs: Floats) -> Floats:
    """Student's quantile for `LEVEL`. A band may need a million, and SciPy iterates for each."""
    z = NormalDist().inv_cdf((1 + LEVEL) / 2)
    # Abramowitz and Stegun's 26.7.5, which has twelve digits from 1,000 degrees of freedom.
    terms = [(3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384, (5 * z**5 + 16 * z**3 + 3 * z) / 96]
    quantiles = np.polyval([*terms, (z**3 + z) / 4, z], 1 / dofs)
    if (few := dofs < 1000).any():
        from scipy.special import stdtrit

        distinct, places = np.unique(dofs[few], return_inverse=True)
        quantiles[few] = stdtrit(distinct, (1 + LEVEL) / 2)[places]
    return quantiles.astype(float)
