"""The noise of each observable: its form and size, and the residuals whose squares are the deviance under it.

A fit alternates between the parameters, with the sigmas held, and the sigmas, which is generalised least
squares. The sigmas come from the restricted likelihood of the linearised model, which allows for what the
parameters absorb.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.evaluation.accuracy import negligible_squares
from eacop.measurements import Measurements
from eacop.model import Misfit
from eacop.problem import Problem

Stored = Sequence[Mapping[str, Any]]
"""The forms and sizes of a `Noise`, as a run's record keeps them."""

OUTLIER_RISK = 0.01
"""The chance that a fit to sound data names an outlier."""

# Huber's usual threshold in sigmas, which costs 5% of the precision; and the variance of a normal cut there.
HUBER, HUBER_VARIANCE = 1.345, 0.71016
# By how much the restricted deviance must fall to give up a constant noise, which is the one-sided test at
# 5%; and to add a constant part to a proportional noise.
_NOT_CONSTANT, _NOT_PROPORTIONAL = 2.71, 1.5
# The degrees of freedom that a group needs to show the size of its noise, and its form.
_FOR_A_SIZE, _FOR_A_FORM = 2.0, 4.0
# Relative to the data: the noise before anything is fitted, and a misfit that counts as none.
_FIRST_GUESS, _EXACT_WITHIN = 0.05, 1e-5
# A formula's sigma is raised where the model would otherwise be more sigmas off than this.
_MOST_SIGMAS_OFF = 100.0
# The forms are compared at so many crossovers, on at most so many rows.
_CROSSOVERS, _MOST_ROWS_FOR_A_FORM = 16, 2_000


class Group(NamedTuple):
    """Rows that share a noise, whose variance is constant² + (share x the model's value)².

    Attributes:
        stated: As in `NoiseModel`.
        form: One of the `FORMS`, or "given".
        borrowed: The degrees of freedom that it lacks, and takes from the other groups.
    """

    observables: tuple[str, ...]
    rows: Ints
    stated: str
    form: str
    constant: float
    share: float = 0.0
    borrowed: float = 0.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Arrays are (rows,), as in `Measurements`. Methods take `raw` residuals, as in `NoiseModel`.

    Attributes:
        labels: The observables.
        roots: The roots of the weights.
        sigma: What divides the weighted differences, or those of the logarithms.
        guess: A sigma that goes by the size of each observable alone.
        informative: The rows that say something about the noise.
    """

    labels: np.ndarray
    values: Floats
    roots: Floats
    censored: Ints
    varying: Mask
    huber: bool
    groups: tuple[Group, ...]
    sigma: Floats
    guess: Floats
    informative: Mask

    @classmethod
    def initial(cls, data: Measurements | None, always: bool = False) -> "Noise | None":
        """Before anything is fitted. None if the problem's own objective is already the one to minimise."""
        if data is None or (model := data.noise) is None:
            return None
        plain = set(model.stated.values()) in ({"pooled"}, {"given"})
        if plain and not (always or model.huber or model.varying.any() or data.censored.any()):
            return None
        labels, roots = np.array(data.observables), np.sqrt(data.weights)
        pooled = tuple(name for name, stated in model.stated.items() if stated == "pooled")
        groups, sigma, guess = [], np.ones(len(roots)), np.ones(len(roots))
        for names in dict.fromkeys(pooled if name in pooled else (name,) for name in data.observables):
            rows, stated = np.flatnonzero(np.isin(labels, names)), model.stated[names[0]]
            form = "constant" if stated in ("", "pooled") else stated
            sizes = roots[rows] * (1.0 if form == "log" else data.values[rows])
            guess[rows] = size = _FIRST_GUESS * (_rms(sizes) or 1.0)
            sigma[rows] = 1.0 if form == "given" and not model.varying[rows].any() else size
            groups.append(Group(names, rows, stated, form, 1.0 if form == "given" else size))
        given = labels, data.values, roots, data.censored, model.varying, model.huber
        return cls(*given, tuple(groups), sigma, guess, data.censored == 0)

    def stored(self) -> list[dict[str, Any]]:
        fields = ("form", "constant", "share")
        return [{name: getattr(group, name) for name in fields} for group in self.groups]

    def restored(self, stored: Stored, raw: Floats) -> "Noise":
        groups = tuple(group._replace(**fields) for group, fields in zip(self.groups, stored, strict=True))
        return replace(self, groups=groups, sigma=self._sigma(groups, raw))

    def standardised(self, raw: Floats) -> Floats:
        """(..., rows) the differences between model and data, in sigmas."""
        return self._differences(raw) / self.sigma

    def residuals(self, raw: Floats) -> Floats:
        """(..., rows) whose sum of squares is the deviance, apart from the sigmas' own part."""
        z = self.standardised(raw)
        if self.huber:
            size = np.abs(z)
            robust = np.where(size > HUBER, np.sqrt(np.abs(2 * HUBER * size - HUBER**2)), size)
            residuals = np.copysign(robust, z)
        else:
            residuals = z
        if len(rows := self._censored_rows):
            from scipy.special import log_ndtr

            side = self.censored[rows]
            residuals[..., rows] = -side * np.sqrt(-2 * log_ndtr(side * z[..., rows]))
        return residuals

    def scores(self, raw: Floats) -> tuple[Floats, Floats]:
        """Half the first and second derivatives of each row's deviance by `standardised`."""
        z, limits = self.standardised(raw), self._censored_rows
        scores = z.clip(-HUBER, HUBER) if self.huber else z.copy()
        curvatures = np.full(len(z), self.unclipped(raw) if self.huber else 1.0)
        margins = self.censored[limits] * z[limits]
        ratios = _inverse_mills(margins)
        scores[limits] = -self.censored[limits] * ratios
        curvatures[limits] = (ratios * (ratios + margins)).clip(0, 1)
        return scores, curvatures

    @property
    def size(self) -> float:
        """The norm of the data, in sigmas."""
        sizes = self.values.copy()
        sizes[self.logarithmic] = 1.0
        return float(np.linalg.norm(sizes * self.roots / self.sigma))

    def distance(self, other: "Noise") -> float:
        """The logarithm of the greatest factor by which another noise changes the sigmas that matter."""
        changes = np.log(other.sigma / self.sigma)
        return float(np.abs(changes).max() if self.huber or len(self._censored_rows) else np.ptp(changes))

    def unclipped(self, raw: Floats) -> float:
        """The share of the rows that Huber's loss takes in full."""
        inside = np.abs(self.standardised(raw)[self.informative]) <= HUBER
        return max(float(inside.mean()), 0.5) if len(inside) else 1.0

    def estimated(self, raw: Floats, basis: Floats, choose: bool = True) -> "Noise":
        """The noise that a fit's residuals show. With `choose`, forms that are not stated may change.

        Args:
            basis: (rows, rank) orthonormal, for the columns of the Jacobian of `standardised`.
        """
        noise = replace(self, informative=self._informative(raw, basis), sigma=self._sigma(self.groups, raw))
        jacobian = basis * self.sigma[:, None]
        noise = noise._solved(raw, jacobian, choose)
        ordinary = self.censored == 0
        if noise.is_plain and 0.75 * ordinary.sum() <= noise.informative.sum() < ordinary.sum():
            # Count the degrees of freedom as ordinary least squares does, where that changes little.
            return replace(noise, informative=ordinary)._solved(raw, jacobian, False)
        return noise

    @property
    def is_plain(self) -> bool:
        """Whether all rows have one constant noise."""
        return [group.form for group in self.groups] == ["constant"] and not self.varying.any()

    def _solved(self, raw: Floats, jacobian: Floats, choose: bool) -> "Noise":
        """Each group in turn, until none changes."""
        noise, dof = self, int(self.informative.sum()) - jacobian.shape[1]
        if dof <= 0:
            return noise
        relative = math.sqrt(np.square(self._differences(raw) / self.guess)[self.informative].sum() / dof)
        # No group may be so much more precise than the rest that these are lost in its rounding.
        least = max(1e-4 * relative, min(relative, _EXACT_WITHIN), 1e-14) if len(self.groups) > 1 else 1e-14
        rounds = 8 if len(self.groups) > 1 or len(self._censored_rows) else 1
        for _ in range(40 if self.huber else rounds):
            before = noise.sigma
            for i, group in enumerate(self.groups):
                if group.stated != "given":
                    likelihood = _RestrictedLikelihood(noise, noise.groups[i], raw, jacobian, relative, least)
                    found = likelihood.best(choose)
                    sigma = noise.sigma.copy()
                    sigma[group.rows] = self._sigma([found], raw)[group.rows]
                    groups = (*noise.groups[:i], found, *noise.groups[i + 1 :])
                    noise = replace(noise, groups=groups, sigma=sigma)
            if np.allclose(before, noise.sigma, rtol=1e-3, atol=0):
                break
        return noise

    def fitted(self, raw: Floats) -> Floats:
        return self.values + raw[: len(self.values)] / self.roots

    def levels(self, group: Group, raw: Floats) -> Floats:
        """(the group's rows,) the model's values, as far as a proportional noise follows them."""
        sizes, levels = np.abs(self.values[group.rows]), np.abs(self.fitted(raw)[group.rows])
        floor = sizes[sizes > 0].min(initial=sizes.max() or 1.0) / 100
        # A stated form cannot give way where the model is far too low.
        levels = np.maximum(levels, np.maximum(floor, sizes / 10) if group.stated else floor)
        return _above_zero(levels, sizes)

    def formulas(self, group: Group, raw: Floats) -> Floats:
        """(the group's rows,) the sigmas that formulas give, and 1 elsewhere."""
        count, sigmas = len(self.values), np.ones(len(self.values))
        if not self.varying[group.rows].any():
            return sigmas[group.rows]
        off = np.abs(raw[:count] / self.roots)[self.varying] / _MOST_SIGMAS_OFF
        sigmas[self.varying] = np.maximum(raw[count:], np.maximum(off, 1e-150))
        return _above_zero(sigmas[group.rows], self.values[group.rows])

    @cached_property
    def logarithmic(self) -> Ints:
        return np.concatenate([[], *(each.rows for each in self.groups if each.form == "log")]).astype(int)

    @cached_property
    def _censored_rows(self) -> Ints:
        return np.flatnonzero(self.censored)

    def _differences(self, raw: Floats) -> Floats:
        differences = raw[..., : len(self.values)]
        if len(rows := self.logarithmic):
            ratios = 1 + differences[..., rows] / (self.roots * self.values)[rows]
            differences = differences.copy()
            differences[..., rows] = self.roots[rows] * np.log(np.maximum(ratios, 1e-12))
        return differences

    def _sigma(self, groups: Sequence[Group], raw: Floats) -> Floats:
        sigma = np.ones(len(self.values))
        for group in groups:
            size = np.hypot(group.constant, group.share * self.levels(group, raw))
            sigma[group.rows] = size * self.formulas(group, raw)
        return sigma

    def _informative(self, raw: Floats, basis: Floats) -> Mask:
        """All rows but censored ones, the model's given initial values, and zeros where the model is too."""
        count, sizes = len(self.values), np.abs(self.values)
        exact = np.abs(raw[:count]) <= 1e-12 * self.roots * sizes
        uninformative = exact & (np.abs(basis) < 1e-9).all(axis=1)
        for rows in (group.rows for group in self.groups):
            least = sizes[rows][sizes[rows] > 0].min(initial=np.inf)
            if least < np.inf:
                uninformative[rows] |= (sizes[rows] == 0) & (np.abs(self.fitted(raw)[rows]) < least / 20)
        return ~uninformative & (self.censored == 0)


class _RestrictedLikelihood:
    """The restricted likelihood of one group's noise, with that of the others held.

    Args:
        jacobian: (rows, rank) of the differences.
        relative, least: The noise of all groups together, and the least of any, as multiples of the guess.
    """

    def __init__(
        self, noise: Noise, group: Group, raw: Floats, jacobian: Floats, relative: float, least: float
    ) -> None:
        z, rank, rows = noise.standardised(raw), jacobian.shape[1], group.rows
        self._group, self._rank = group, rank
        self._levels, self._formulas = noise.levels(group, raw), noise.formulas(group, raw)
        self._used, self._sides = noise.informative[rows], noise.censored[rows]
        self._margins = (noise.censored * z * noise.sigma)[rows]
        self._sigma = noise.sigma[rows]
        self._borrowable, self._least = (size * _rms(noise.guess[rows]) for size in (relative, least))
        sizes = np.abs(noise.values[rows])
        exact = np.abs(raw[rows] / noise.roots[rows]) <= _EXACT_WITHIN * np.maximum(sizes, self._levels)
        self._exact = bool(exact[self._used].all())

        # A limit acts on the parameters like a measurement with its deviance's slope and curvature.
        scores, curvatures = noise.scores(raw)
        roots = np.where(noise.censored, np.sqrt(curvatures), 1.0)
        scores = scores / np.maximum(roots, 1e-150) / math.sqrt(HUBER_VARIANCE if noise.huber else 1.0)
        whitened = np.column_stack([jacobian * (roots / noise.sigma)[:, None], scores])
        self._table = (whitened * noise.sigma[:, None])[rows]
        whitened[rows[self._used]] = 0.0
        # A little information on every parameter keeps all the factors regular.
        whitened = np.vstack([whitened, 1e-10 * np.eye(rank + 1) * (np.arange(rank + 1) < rank)])
        self._others = np.asarray(np.linalg.qr(whitened, mode="r"))

    def best(self, choose: bool) -> Group:
        group, used = self._group, np.flatnonzero(self._used)
        crossover = 0.0 if group.form == "proportional" else math.inf
        may_choose = choose and not group.stated
        if may_choose or group.form == "combined":
            by_level = used[np.argsort(self._levels[used], kind="stable")]
            stride = max(math.ceil(len(used) / _MOST_ROWS_FOR_A_FORM), 1)
            crossover = self._crossover(by_level[::stride], may_choose)
            form = {0.0: "proportional", math.inf: "constant"}.get(crossover, "combined")
            group = group._replace(form=form)
        [size], [dof], _ = self._solved(np.array([crossover]), used)
        constant, share = (size, 0.0) if crossover == math.inf else (size * crossover, size)
        return group._replace(
            constant=float(constant), share=float(share), borrowed=max(_FOR_A_SIZE - float(dof), 0.0)
        )

    def _crossover(self, rows: Ints, may_choose: bool) -> float:
        """The model's value at which both parts of the noise are equal; 0 or infinite if one is missing."""
        levels = self._levels[rows] if len(rows) else self._levels
        crossovers = np.geomspace(levels.min() / 10, levels.max() * 3, _CROSSOVERS)
        sizes, dofs, deviances = self._solved(np.append([np.inf, 0.0], crossovers), rows)
        if dofs[0] < _FOR_A_FORM or self._exact:
            return math.inf if may_choose else float(np.median(levels))
        i = int(deviances[2:].argmin())
        crossover, lowest = crossovers[i], deviances[2 + i]
        if 0 < i < _CROSSOVERS - 1:
            # The minimum of a parabola, so that the crossover follows the data smoothly.
            left, middle, right = deviances[1 + i : 4 + i]
            shift = (left - right) / (2 * (left + right - 2 * middle) or 1.0)
            crossover *= (crossovers[1] / crossovers[0]) ** shift
            lowest = middle - (left - right) * shift / 4
        if may_choose and lowest > deviances[0] - _NOT_CONSTANT:
            return math.inf
        # A noise as large as the values themselves is not what anyone means by a proportional one.
        if may_choose and lowest > deviances[1] - _NOT_PROPORTIONAL and sizes[1] < 1:
            return 0.0
        return float(crossover)

    def _solved(self, crossovers: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """For each crossover the best size, the group's degrees of freedom, and the restricted deviance."""
        from scipy.special import log_ndtr

        column = crossovers[:, None]
        shapes = np.where(column < np.inf, np.hypot(column, self._levels), 1.0) * self._formulas
        typical, limits = np.sqrt(np.mean(shapes**2, axis=1)), self._sides != 0
        table = self._table[rows] / shapes[:, rows, None]
        own = np.asarray(np.linalg.qr(table, mode="r")) if len(rows) > self._rank + 1 else table
        others = np.broadcast_to(self._others, (len(crossovers), *self._others.shape))
        sizes = np.exp(np.log(self._sigma / shapes).mean(axis=1))
        for _ in range(60):  # iterate until the variance is the squares over the degrees of freedom
            q, r = np.linalg.qr(np.concatenate([own / sizes[:, None, None], others], axis=1))
            parts = np.square(q[:, : own.shape[1]]).sum(axis=1)
            dof, squares = len(rows) - parts[:, :-1].sum(axis=1), parts[:, -1] * r[:, -1, -1] ** 2
            margins = self._margins[limits] / (sizes[:, None] * shapes[:, limits])
            pull, lacking = margins * _inverse_mills(margins), np.maximum(_FOR_A_SIZE - dof, 0.0)
            above = squares + (-pull).clip(0).sum(axis=1)
            above += lacking * (self._borrowable / typical / sizes) ** 2
            below = dof + pull.clip(0).sum(axis=1) + lacking
            before, sizes = sizes, np.maximum(sizes * np.sqrt(above / below), self._least / typical)
            if np.allclose(before, sizes, rtol=1e-4, atol=0):
                break
        diagonal = np.abs(np.diagonal(r, axis1=1, axis2=2))
        deviance = 2 * np.log(before[:, None] * shapes[:, rows]).sum(axis=1) + diagonal[:, -1] ** 2
        deviance += 2 * np.log(diagonal[:, :-1]).sum(axis=1) - 2 * log_ndtr(margins).sum(axis=1)
        if len(crossovers) > 1 and len(rows):
            deviance -= list(map(_outlier_gain, table / before[:, None, None], r))
        return sizes, dof, deviance


def worst_row(residuals: Floats, basis: Floats) -> tuple[int, float, float, float]:
    """The row of a group with the largest studentised residual: that which a fit without it misses most.

    Args:
        residuals, basis: The group's rows of a whole fit's, in sigmas. The whole basis is orthonormal.

    Returns:
        The row; its squared miss, in variances as they are and as the group's other rows suggest them; and
        the degrees of freedom of those rows.
    """
    left = 1 - np.square(basis).sum(axis=1)
    misses = np.divide(residuals**2, left, out=np.zeros(len(left)), where=left > 1e-6)
    if not misses[row := int(misses.argmax())]:
        return row, 0.0, 0.0, 0.0
    others = np.arange(len(left)) != row
    pulls = (basis @ basis[row])[others] / left[row]
    dof = float(left[others].sum() - pulls @ pulls * left[row])
    variance = np.square(residuals[others] + pulls * residuals[row]).sum() / max(dof, 1e-9)
    own = min((1 + pulls @ pulls) * left[row], 1.0)  # the group's share in the variance of the miss
    return row, float(misses[row]), float(misses[row] / max(own * variance + 1 - own, 1e-24)), dof


def _outlier_gain(table: Floats, r: Floats) -> float:
    """What a form gains if its worst row is an outlier, beyond what chance gives.

    Without it, one wrong value would decide on the form, and hide in it.
    """
    from scipy.special import stdtrit

    basis = table[:, :-1] @ np.linalg.inv(r[:-1, :-1])
    _, _, miss, dof = worst_row(table[:, -1] - basis @ r[:-1, -1], basis)
    if dof < _FOR_A_FORM or miss < (by_chance := stdtrit(dof, OUTLIER_RISK / 20 / len(table)) ** 2):
        return 0.0
    return float((dof + 1) * math.log((dof + miss) / (dof + by_chance)) - math.log(miss / by_chance))


def _inverse_mills(margin: Floats) -> Floats:
    """The normal density over its distribution function."""
    from scipy.special import erfcx

    return math.sqrt(2 / math.pi) / erfcx(-margin / math.sqrt(2))


def _above_zero(sizes: Floats, values: Floats) -> Floats:
    """A reading of zero is no more precise than the best of the others."""
    if not values.any():
        return sizes
    return np.where(values == 0, np.maximum(sizes, sizes[values != 0].min()), sizes)


def _rms(values: Floats) -> float:
    largest = float(np.abs(values).max())
    return largest * math.sqrt(np.mean(np.square(values / largest))) if largest else 0.0


def with_raw_residuals(problem: Problem) -> Problem:
    """The same problem with the residuals of `NoiseModel.raw`, if it has a noise model."""
    model = problem.measurements.noise if problem.measurements else None
    return _with_function(problem, model.raw) if model else problem


def weighted(problem: Problem, noise: Noise) -> Problem:
    """The problem whose objective is the deviance under a noise."""
    return _with_function(problem, Deviance(with_raw_residuals(problem).simulated, noise))


def _with_function(problem: Problem, function: Any) -> Problem:
    other = copy.copy(problem)
    other.model, other.simulated = replace(problem.model, fun=function), function
    return other


class Deviance:
    """A `Simulated` function, which weighs the residuals of a raw one."""

    def __init__(self, raw: Any, noise: Noise) -> None:
        self._raw, self._noise = raw, noise
        self.highest_accuracy, self.failure = raw.highest_accuracy, raw.failure
        self.shares_steps = raw.shares_steps

    def __call__(self, x: Floats) -> Misfit:
        return self.of(*self._raw(x))

    def beside(self, centre: Floats, points: Floats) -> Misfit:
        return self.of(*self._raw.beside(centre, points))

    def of(self, objective: Floats, raw: Floats) -> Misfit:
        with np.errstate(all="ignore"):
            residuals = self._noise.residuals(raw)
            # Adding 0 × the raw objective carries a failure over.
            return Misfit(np.square(residuals).sum(axis=1) + 0.0 * objective, residuals)

    def carefully(self, x: Floats) -> Misfit:
        return self.of(*self._raw.carefully(x))

    def negligible(self, objective: float) -> float:
        return negligible_squares(objective, self._noise.size)

    @property
    def accuracy(self) -> int:
        return int(self._raw.accuracy)

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        self._raw.accuracy = level
