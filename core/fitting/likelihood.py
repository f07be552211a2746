"""What a fit's noise means for its intervals and its AIC, and how that noise is told."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.fitting.noise import HUBER, HUBER_VARIANCE, Noise, NoiseGroup
from eacop.fitting.weighing import Examination
from eacop.measurements import Measurements, Sigma
from eacop.problem import Problem

LEVEL = 0.95
_DOUBT_OF_A_POWER = 0.7
# The integral of exp(-loss / 2) for Huber's loss, over that for the square.
_HUBER_AREA = math.erf(HUBER / math.sqrt(2)) + 2 * math.exp(-(HUBER**2) / 2) / HUBER / math.sqrt(2 * math.pi)


class Scatter(NamedTuple):
    """A row of `FitResult.noise`. Its variance is constant² + (proportional x value)²."""

    observable: str
    form: str
    constant: float
    proportional: float
    source: str


@dataclass(frozen=True, eq=False)
class FitLikelihood:
    """The likelihood of a fit at its best point.

    Attributes:
        count: The number of measurements.
        dof: The degrees of freedom.
        objective: What the fit minimised. A rise of it by 1 is shown as one of the problem's own by `unit`.
        variance: The rise of `objective` that one standard error causes. Infinite if nothing shows it.
        aic: Akaike's criterion, -2 ln L + 2k. The sizes of an estimated noise are among the k parameters.
        noise: What weighs the residuals, unless they count as the problem gives them.
        shares: (sizes, rank, rank) how the information depends on each estimated size of the noise.
        doubt: (sizes, sizes) half the covariance of the logarithms of their squares.
        excess: (rank, rank) the variance that the parameters gain because their weights are estimates.
    """

    kind: Sigma
    count: int
    dof: int
    objective: float
    variance: float
    aic: float
    scatters: tuple[Scatter, ...] = ()
    unit: float = 1.0
    noise: Noise | None = None
    shares: Floats | None = None
    doubt: Floats | None = None
    excess: Floats | None = None

    @classmethod
    def of(cls, problem: Problem, point: Examination) -> "FitLikelihood":
        linear, data = point.linear, problem.measurements
        parameters = linear.rank + linear.flat.shape[1] + int(point.space.integer.sum())
        if point.noise:
            return _of_noise(point, point.noise, parameters)
        residuals, objective = point.residuals, point.objective
        # A function's residual that stays zero is no measurement, like the imaginary part of a real one.
        moving = (residuals != 0) | point.slopes.any(axis=1) | (not point.slopes.any())
        count = len(data.values) if data else int(moving.sum())
        # A detection limit that the model keeps says nothing about the noise.
        dof = (
            count
            - linear.rank
            - (int(((data.censored != 0) & (residuals[:count] == 0)).sum()) if data else 0)
        )
        constant = count * math.log(2 * math.pi) - (np.log(data.weights).sum() if data else 0.0)
        if problem.sigma == "modelled":
            variance, deviance = 0.5, 2 * objective
        elif problem.sigma == "given":
            variance, deviance = 1.0, constant + objective
        else:
            variance = objective / dof if dof > 0 else math.inf
            deviance = (
                constant + 2 + (count * (math.log(objective / count) + 1) if objective > 0 else -math.inf)
            )
        scatters = tuple(_as_given(problem.sigma, data, variance))
        return cls(problem.sigma, count, dof, objective, variance, float(deviance + 2 * parameters), scatters)

    def quantiles(self, directions: Floats) -> Floats:
        """The half-widths of 95% intervals in standard errors, for slopes times the covariance's root.

        As in Kenward and Roger's method, each has the degrees of freedom of the noise that it depends on.
        """
        from scipy.special import stdtrit

        dofs = np.full(len(directions), self.dof if self.kind == "estimated" and self.dof > 0 else 1e12)
        if self.shares is not None and self.dof > 0:
            with np.errstate(all="ignore"):
                directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
                parts = np.stack([((directions @ each) * directions).sum(axis=1) for each in self.shares], 1)
                own = 1 / ((parts @ self.doubt) * parts).sum(axis=1)
                excess = ((directions @ self.excess) * directions).sum(axis=1)
            dofs = np.where(np.isnan(own), dofs, own.clip(1.0, 1e12))
            return stdtrit(dofs, (1 + LEVEL) / 2) * np.sqrt(1 + np.nan_to_num(excess).clip(0.0, 3.0))
        return stdtrit(dofs, (1 + LEVEL) / 2)

    @property
    def is_plain(self) -> bool:
        """Whether all residuals count as the problem's own objective has them."""
        return self.noise is None or self.noise.is_plain

    def described(self) -> Iterator[str]:
        freedom = f"{self.dof:,} degree{'s' * (self.dof != 1)} of freedom"
        if self.kind == "modelled":
            yield "The noise is that of the problem's own noise model, with any of its parameters estimated."
        elif self.kind == "given":
            reduced = f" The reduced chi-square is {self.objective / max(self.dof, 1):.3g}, on {freedom}."
            yield "The noise was given." + reduced * (self.dof > 0)
        elif self.dof <= 0:
            yield "The noise was not given, and cannot be estimated."
        elif self.is_plain:
            size = self.noise.groups[0].constant if self.noise else math.sqrt(self.variance)
            tested = " The data do not speak against a constant noise." * (
                self.scatters[0].source == "chosen"
            )
            yield (
                f"The noise was estimated from the residuals. Their standard deviation is {size:.4g}, on "
                f"{freedom}.{tested}"
            )
        else:
            assert self.noise
            yield " ".join(
                ["The noise was estimated from the residuals.", *map(_described, self.noise.groups)]
            )
        if self.noise and self.noise.huber:
            yield f"Huber's loss makes residuals beyond {HUBER} standard deviations count less."


def _of_noise(point: Examination, noise: Noise, parameters: int) -> FitLikelihood:
    used, absorbed = noise.informative, np.square(basis := point.basis).sum(axis=1)
    dof, estimated = int(used.sum()) - basis.shape[1], [each for each in noise.groups if each.form != "given"]

    # The likelihood is greatest with sigmas that make no allowance for the parameters.
    sigma, sizes = noise.sigma.copy(), list[tuple[Floats, float]]()
    for group in estimated:
        rows = group.rows[used[group.rows]]
        own = len(rows) - absorbed[rows].sum()
        borrowed = min(group.borrowed, max(dof - own, 0.0))
        sigma[group.rows] *= math.sqrt(max(own + borrowed, 1e-300) / max(len(rows) + borrowed, 1e-300))
        sizes += _influences(noise, group, point.raw, borrowed)
    spreads = sigma / noise.roots * math.sqrt(2 * math.pi) * (_HUBER_AREA if noise.huber else 1.0)
    spreads[noise.logarithmic] *= noise.values[noise.logarithmic]
    deviance = 2 * np.log(spreads[noise.censored == 0]).sum()
    deviance += np.square(replace(noise, sigma=sigma).residuals(point.raw)).sum()
    parameters += sum(1 + (group.form == "combined") for group in estimated)

    variance = HUBER_VARIANCE / noise.unclipped(point.raw) if noise.huber else 1.0
    return FitLikelihood(
        "estimated" if estimated else "given",
        len(sigma),
        dof,
        point.objective,
        variance if dof > 0 or not estimated else math.inf,
        float(deviance + 2 * parameters),
        tuple(each for group in noise.groups for each in _scatters(noise, group)),
        point.fun / point.objective if point.fun > 0 < point.objective else 1.0,
        noise,
        *(
            _uncertainty(point.slopes @ point.linear.root, used, *map(np.array, zip(*sizes, strict=True)))
            if sizes
            else ()
        ),
    )


def _influences(
    noise: Noise, group: NoiseGroup, raw: Floats, borrowed: float
) -> Iterator[tuple[Floats, float]]:
    """How the logarithms of the variances (rows,) depend on each estimate, and what else is known of it."""
    levels = noise.levels(group, raw)
    parts = [(np.ones(len(levels)), borrowed)]
    if group.form == "combined":
        constant = (group.constant / np.hypot(group.constant, group.share * levels)) ** 2
        parts = [(constant, borrowed), (1 - constant, borrowed)]
    elif not (group.stated or noise.is_plain):
        # The form was chosen from the data too, so the variance may follow the value by a power more or less.
        parts.append((np.log(levels / levels.max()).clip(-3.0), 2 / _DOUBT_OF_A_POWER**2))
    for part, known in parts:
        influence = np.zeros(len(noise.sigma))
        influence[group.rows] = part
        yield influence, known


def _uncertainty(
    basis: Floats, used: Mask, influences: Floats, known: Floats
) -> tuple[Floats, Floats, Floats]:
    """The `shares`, `doubt` and `excess` of a `FitLikelihood`."""
    shares, counted = (
        np.array([basis.T @ (row[:, None] * basis) for row in each])
        for each in (influences, influences * used)
    )
    flat, left = counted.reshape(len(counted), -1), used * (1 - 2 * np.square(basis).sum(axis=1))
    information = influences * left @ influences.T + flat @ flat.T + np.diag(known)
    scale = np.outer(*2 * [information.diagonal().clip(1e-12) ** -0.5])
    doubt = np.linalg.inv(information * scale + 1e-9 * np.eye(len(scale))) * scale
    by_row = ((doubt @ influences) * influences).sum(axis=0)
    excess = basis.T @ (by_row[:, None] * basis) - (shares @ np.tensordot(doubt, shares, 1)).sum(axis=0)
    return shares, doubt, 4 * excess


def _as_given(kind: Sigma, data: Measurements | None, variance: float) -> Iterator[Scatter]:
    labels, weights = (
        (np.array(data.observables), data.weights) if data else (np.array(["residuals"]), np.ones(1))
    )
    for label in dict.fromkeys(labels.tolist()):
        size = math.sqrt(variance) * _single(weights[labels == label] ** -0.5)
        if kind == "estimated":
            yield Scatter(label, "constant", size, 0.0, "pooled")
        else:
            yield Scatter(label, kind, size if kind == "given" else math.nan, math.nan, kind)


def _scatters(noise: Noise, group: NoiseGroup) -> Iterator[Scatter]:
    source = group.stated if group.stated in ("given", "pooled") else "stated" if group.stated else "chosen"
    for label in group.observables:
        rows = group.rows[noise.labels[group.rows] == label]
        if len(rows):
            factor = math.nan if noise.varying[rows].any() else _single(1 / noise.roots[rows])
            sizes = (0.0, group.constant) if group.form == "log" else (group.constant, group.share)
            constant, share = (size * factor for size in sizes)
            yield Scatter(label, group.form, constant, math.nan if source == "given" else share, source)


def _single(values: Floats) -> float:
    """The one value that all have, or NaN."""
    return float(values[0]) if np.allclose(values, values[0], rtol=1e-9, atol=0) else math.nan


def _described(group: NoiseGroup) -> str:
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
    few = " It has too few values of its own, so the other observables help to set it." * (
        group.borrowed > 0.5
    )
    return f"{names} {'has' if len(group.observables) == 1 else 'share'} {size}.{few}"
