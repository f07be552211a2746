"""Held-out experiments: what a fit predicts for them, and whether the measurements agree with that.

The misses of one experiment are correlated, since they share the errors of the parameters. So the verdict
does not count the measurements outside their intervals. It tests the mean and the size of each observable's
misses against their whole covariance.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.errors import EacopError
from eacop.evaluation.accuracy import settle
from eacop.fitting.likelihood import LEVEL, Likelihood, student
from eacop.fitting.linearisation import Linearisation, LinearisedFit
from eacop.fitting.noise import Group, Noise
from eacop.optimize import minimize
from eacop.problem import Problem
from eacop.solvers.local.differences import three_point
from eacop.views import Panel, Series

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("experiment", "observable", "time", "measured", "predicted", "lower", "upper", "inside")
# A direction has been used up by an experiment's own unknowns if less than this share of its noise is left.
_LEFT = 0.05
# Under Huber's loss, a miss counts as at most so many sigmas.
_MOST_SIGMAS = 2.5
# Data without noise can be predicted only to about this share of their values.
_ACCURACY = 1e-6
# The fitted data rule out a form of noise if its deviance is this much higher, which is the test at 1%.
_RULED_OUT = 6.63


@dataclass(frozen=True, eq=False)
class Validation:
    """One held-out experiment.

    Attributes:
        passed: None if it cannot be judged.
        rows: The columns of `FitResult.validation`. `axis` says what their times are.
        own: The unknowns that only this experiment uses, as it gives them.
        linear: Of the fitted parameters and those, under the noise of the fit.
    """

    experiment: str
    passed: bool | None
    verdict: str
    notes: tuple[str, ...]
    axis: str
    rows: dict[str, Any]
    own: dict[str, float]
    linear: Linearisation
    quantile: float
    panels: tuple[Panel, ...]

    def band(self, function: Callable[[Floats], Floats]) -> Floats:
        """As `FitResult.band`, for a function of this experiment's unknowns."""
        return self.quantile * self.linear.deviations(self.linear.gradients(function))


def validation_frame(validations: Sequence[Validation]) -> "pd.DataFrame":
    import pandas as pd

    frames = [pd.DataFrame(each.rows) for each in validations]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(_COLUMNS))


@np.errstate(all="ignore")
def validate(held: Problem, names: Sequence[str], fit: LinearisedFit, likelihood: Likelihood) -> Validation:
    """`held` is the fit to one experiment. Its variables are the fitted `names`, and any of its own."""
    return _Prediction(held, names, fit, likelihood).judged()


class _Prediction:
    """One held-out experiment, linearised. Arrays are (rows,), and misses are in sigmas of the fit's noise.

    Attributes:
        dofs: The degrees of freedom of each row's noise; 0 if the fit says nothing of it.
        own, inner: The experiment's own variables, and those of them that can move both ways.
        basis: (rows, rank) orthonormal, for the misses that those take up.
        shifts: (rows, rank) the misses that the errors of the fitted parameters cause.
        spread: The standard deviation of a new measurement about the prediction.
    """

    noise: Noise

    def __init__(self, held: Problem, names: Sequence[str], fit: LinearisedFit, likelihood: Likelihood):
        assert held.measurements is not None
        assert held.measurements.noise is not None
        self.held, self.data, self.fit = held, held.measurements, fit
        self.name, self.model = self.data.experiments[0], held.measurements.noise.raw
        shared = np.array([held.names.index(each) for each in names])
        self.own = np.setdiff1d(np.arange(held.dimension), shared)
        self.x = x = (held.start_lower + held.start_upper) / 2
        x[shared], sizes = fit.x, self._noise_of(likelihood)
        for _ in range(3 if len(self.own) else 1):  # the noise may follow the prediction
            x[self.own] = self._estimated() if len(self.own) else ()
            settle(held, x)
            self.raw = self.model(x[None]).residuals[0]
            self.noise = self.noise.restored(sizes, np.nan_to_num(self.raw))
        self.predicted = self.noise.fitted(self.raw)
        least = _ACCURACY * np.abs(self.predicted) * self.noise.roots
        least[self.noise.logarithmic] = _ACCURACY
        self.noise = replace(self.noise, sigma=np.fmax(self.noise.sigma, least))
        self.misses = self.noise.standardised(self.raw)
        # Any value beyond a limit agrees with it.
        self.tested = ~(self.misses * self.data.censored > 0) & np.isfinite(self.misses)
        self._linearise(shared[fit.free], math.sqrt(np.nan_to_num(likelihood.variance, posinf=1)))

    def _noise_of(self, likelihood: Likelihood) -> list[dict[str, Any]]:
        """Begin with a rough noise. Returns the sizes that the fit found."""
        noise, fitted = Noise.initial(self.data, always=True), self.fit.noise
        assert noise is not None
        self.noise, self.dofs, sizes = noise, np.zeros(len(noise.sigma)), noise.stored()
        measured = {each.observable for each in likelihood.by_observable}
        for group, size in zip(noise.groups, sizes, strict=True):
            if group.stated == "given" and (fitted or likelihood.kind == "given"):
                self.dofs[group.rows] = 1e12
            elif other := self._fitted_group(group):
                size |= {"form": other.form, "constant": other.constant, "share": other.share}
                self.dofs[group.rows] = min(self._left(other).sum() + other.borrowed, likelihood.dof)
            elif not fitted and likelihood.dof > 0 and measured & {*group.observables}:
                size |= {"form": "constant", "constant": math.sqrt(likelihood.variance) or 1e-14}
                self.dofs[group.rows] = likelihood.dof
        return sizes

    def _fitted_group(self, group: Group) -> Group | None:
        groups = self.fit.noise.groups if self.fit.noise else ()
        return next((each for each in groups if {*each.observables} & {*group.observables}), None)

    def _left(self, group: Group) -> Floats:
        """The degree of freedom that each row of a fitted group leaves for the noise."""
        assert self.fit.noise is not None
        return (self.fit.noise.informative * (1 - np.square(self.fit.basis).sum(axis=1)))[group.rows]

    def _estimated(self) -> Floats:
        """The own variables that fit best, with the others as they are."""
        held, own = self.held, self.own

        def residuals(values: Floats) -> Floats:
            points = np.tile(self.x, (len(values), 1))
            points[:, own] = values
            return self.noise.residuals(self.model(points).residuals)

        problem = Problem(
            residuals,
            np.column_stack([held.lower, held.upper])[own],
            start_bounds=np.column_stack([held.start_lower, held.start_upper])[own],
            log_scale=held.log_scale[own],
            integrality=held.integrality[own],
            allowed_values={i: held.allowed_values[j] for i, j in enumerate(own) if j in held.allowed_values},
            vectorized=True,
            residuals=True,
            deterministic=True,
        )
        with suppress(EacopError):  # it cannot be simulated anywhere, which the verdict will say
            return minimize(problem, max_evals=1_000 * len(own), seed=0, options={"agreement": 3}).x
        return self.x[own]

    def _linearise(self, shared: Ints, size: float) -> None:
        """The own variables have errors of their own, and make up for some of those of the `shared` ones."""
        held, x, own, fitted = self.held, self.x, self.own, self.fit.linear
        bounds = np.array([held.lower, held.upper])
        steps = 1e-4 * np.maximum(abs(x), 0.01 * (held.start_upper - held.start_lower) * ~held.log_scale)
        steps[shared] = fitted.steps
        self.inner = own[((abs(x - bounds).min(axis=0) > steps / 10) & ~held.discrete)[own]]
        free = np.append(shared, self.inner)

        def misses(points: Floats) -> Floats:
            return self.noise.standardised(self.model.beside(x, points).residuals)

        jacobian = np.zeros((len(self.misses), len(free)))
        if len(free) and self.tested.any():
            jacobian = np.nan_to_num(three_point(misses, x, self.misses, free, steps[free], bounds))
        by_shared, by_own = np.hsplit(jacobian * self.tested[:, None], [len(shared)])
        _, singular, axes = np.linalg.svd(by_own * steps[self.inner], full_matrices=False)
        kept = singular > 1e-6 * singular.max(initial=0)
        own_root = steps[self.inner, None] * axes[kept].T / singular[kept]
        self.basis = by_own @ own_root
        moves = size * np.vstack([np.eye(len(shared)), -own_root @ self.basis.T @ by_shared])
        root = np.hstack([moves @ fitted.root, np.pad(own_root, [(len(shared), 0), (0, 0)])])
        self.linear = Linearisation(x, free, root, moves @ fitted.null_space, steps[free], bounds)
        self.shifts = jacobian @ moves @ fitted.root
        self.spread = np.where(self.dofs > 0, np.hypot(1, self.linear.deviations(jacobian)), np.inf)

    def judged(self) -> Validation:
        name, rows = self.name, self._rows()
        faults, notes = self._tested()
        passed = None if faults is None else not faults
        count = f"{rows['inside'].sum():,} of {len(self.dofs):,} measurements lie inside their 95% intervals."
        verdict = {
            True: f"The model predicts {name} as well as the noise and the parameters' errors allow. {count}",
            False: " ".join([f"The model does not predict {name}.", *(faults or ()), count]),
            None: f"{name} cannot test the model, since nothing of it is left to compare with.",
        }[passed]
        if not np.isfinite(self.predicted).all():
            passed, verdict = False, f"The model does not predict {name}. {self.model.failure(self.x)}"
        own = {self.held.names[i]: float(self.x[i]) for i in self.own}
        quantile = student(np.array([self.dofs[self.dofs > 0].min(initial=1e12)]).clip(1)).item()
        panels = tuple(_banded(each, rows) for each in self.model.view(self.x) if each.kind == "fit")
        notes = (*self._notes(), *notes)
        return Validation(
            name, passed, verdict, notes, self.data.axis, rows, own, self.linear, quantile, panels
        )

    def _rows(self) -> dict[str, Any]:
        data, predicted, log = self.data, self.predicted, self.noise.logarithmic
        half = student(self.dofs.clip(1)) * self.spread * self.noise.sigma / self.noise.roots
        lower, upper = predicted - half, predicted + half
        lower[log], upper[log] = predicted[log] * np.exp(np.outer([-1, 1], half[log]))
        inside = ((data.values >= lower) | (data.censored > 0)) & (
            (data.values <= upper) | (data.censored < 0)
        )
        given = data.experiments, data.observables, data.positions, data.values
        return dict(zip(_COLUMNS, (*given, predicted, lower, upper, inside & ~np.isnan(lower)), strict=True))

    def _tested(self) -> tuple[list[str] | None, tuple[str, ...]]:
        """How each observable is missed, or None if nothing can be tested; and what qualifies that."""
        tested, labels = self.tested & (self.spread < np.inf), self.noise.labels
        most = _MOST_SIGMAS * self.spread if self.noise.huber else np.inf
        z = np.where(tested, self.misses.clip(-most, most), 0.0)
        z -= self.basis @ (z @ self.basis)

        def p_values(at: Ints, scale: Floats) -> dict[str, float]:
            shifts = self.shifts[at] / scale[at, None]
            return dict(_p_values(z[at] / scale[at], self.basis[at], shifts, self.dofs[at[0]]))

        blocks = [
            np.flatnonzero(tested & (labels == each)) for each in dict.fromkeys(labels[tested].tolist())
        ]
        tests = [p_values(at, np.ones(len(z))) for at in blocks]
        if not any(tests):
            return None, ()
        level, faults, notes = 1 - LEVEL ** (1 / sum(map(len, tests))), [], []  # after Šidák
        for at, found in zip(blocks, tests, strict=True):
            if min(found.values(), default=1.0) >= level:
                continue
            others = self._other_noises(labels[at[0]])
            if form := next((f for f, scale in others if min(p_values(at, scale).values()) >= level), ""):
                notes.append(
                    f"{labels[at[0]]} agrees in {self.name} only if its noise is {form}, which the fitted "
                    "data allow too. If you know the form of that noise, state it."
                )
            else:
                faults.append(self._fault(z / self.spread, at, found.get("mean", 1.0) < level))
        return faults, tuple(notes)

    def _other_noises(self, label: str) -> Iterator[tuple[str, Floats]]:
        """If the fit chose a noise's form: any that it could not rule out, and the ratio to its choice."""
        [group] = (each for each in self.noise.groups if label in each.observables)
        if not (fitted := self.fit.noise) or not (other := self._fitted_group(group)) or other.stated:
            return
        left, sigma = self._left(other), fitted.sigma[other.rows]
        misses = (fitted.standardised(self.fit.raw) * fitted.informative)[other.rows] * sigma
        for power, form in enumerate(("constant", "proportional")):
            shape = fitted.levels(other, self.fit.raw) ** power
            size, scale = np.sqrt(np.square(misses / shape).sum() / left.sum()), 1 / self.noise.sigma
            scale[group.rows] *= size * self.noise.levels(group, self.raw) ** power
            if form != other.form and 2 * left @ np.log(size * shape / sigma) < _RULED_OUT:
                yield form, scale

    def _fault(self, misses: Floats, at: Ints, on_the_whole: bool) -> str:
        """In which direction one observable is missed, and where most."""
        data, row = self.data, at[np.abs(misses[at]).argmax()]
        sign = np.sign(misses[at].sum() if on_the_whole else misses[row])
        how = "is too high" if sign > 0 else "is too low"
        if on_the_whole:
            how, row = f"{how} on the whole, as", at[(sign * (self.predicted - data.values))[at].argmax()]
        elif len(at) > 1:
            how = f"misses by more than the noise. At worst it {how},"
        return (
            f"Its {data.observables[row]} {how} at {data.axis} = {data.positions[row]:g}, where it gives "
            f"{self.predicted[row]:.4g} for a measured {data.values[row]:.4g}."
        )

    def _notes(self) -> Iterator[str]:
        def labels(rows: Mask) -> str:
            return ", ".join(dict.fromkeys(self.noise.labels[rows].tolist()))

        name, bounded = self.name, self.spread < np.inf
        for i in self.own:
            bound = "" if i in self.inner or self.held.discrete[i] else ", and lies on a bound"
            yield (
                f"No fitted experiment uses {self.held.names[i]}. It was estimated as {self.x[i]:.4g} from "
                f"{name} itself, with the parameters held{bound}. The verdict allows for that."
            )
        if found := labels(self.dofs <= 0):
            yield f"The fitted data do not show the noise of {found}, so that is not judged in {name}."
        if found := labels((self.dofs > 0) & ~bounded):
            yield f"The fit sets no limit to some predictions of {found} in {name}, so those are not judged."


def _p_values(z: Floats, basis: Floats, shifts: Floats, dof: float) -> Iterator[tuple[str, float]]:
    """Of the size and the mean of some misses, whose covariance is I - basis basis' + shifts shifts'."""
    from scipy import special

    axes = np.linalg.qr(np.hstack([basis, shifts]))[0]  # across these, the covariance is the identity
    a, b = axes.T @ basis, axes.T @ shifts
    variances, turned = np.linalg.eigh(np.eye(len(a)) - a @ a.T + b @ b.T)
    along, kept = z @ axes @ turned, variances > _LEFT
    squares = np.square(z - axes @ (z @ axes)).sum() + (along[kept] ** 2 / variances[kept]).sum()
    if count := len(z) - int((~kept).sum()):
        yield "size", special.fdtrc(count, dof, squares / count)
    variance = len(z) - np.square(basis.sum(axis=0)).sum() + np.square(shifts.sum(axis=0)).sum()
    if count > 1 and variance > _LEFT * len(z):
        yield "mean", special.fdtrc(1, dof, z.sum() ** 2 / variance)


def _banded(panel: Panel, rows: dict[str, Any]) -> Panel:
    """With a band through the intervals of the measurements. Without one curve, they go against the model."""
    title, own = f"{panel.title} in {rows['experiment'][0]}", np.array(rows["observable"]) == panel.title
    time, measured, predicted, lower, upper = (rows[column][own] for column in _COLUMNS[2:7])
    curve, *others = (each for each in panel.series if each.style != "points")
    if others or (panel.x_label, panel.y_label) == ("Fitted", "Measured"):
        at, points = predicted.argsort(), Series(curve.name, predicted, measured, "points")
        diagonal = Series(curve.name, predicted[at], predicted[at], band=(lower[at], upper[at]))
        return Panel("fit", title, "Predicted", "Measured", (diagonal, points))
    at = time.argsort()
    lower, upper = (curve.y + np.interp(curve.x, time[at], (end - predicted)[at]) for end in (lower, upper))
    points = Series(curve.name, time, measured, "points")
    return replace(panel, title=title, series=(replace(curve, band=(lower, upper)), points))
