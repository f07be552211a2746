"""Held-out experiments: what a fit predicts for them, and whether the measurements agree with that.

The misses of one experiment are correlated, since they share the errors of the parameters. So the verdict
does not count the measurements outside their intervals. It tests the mean and the size of each observable's
misses against their whole covariance.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.evaluation.accuracy import settle
from eacop.fitting.likelihood import LEVEL, Likelihood, student
from eacop.fitting.linearisation import Linearisation
from eacop.fitting.noise import Noise, with_raw_residuals
from eacop.measurements import Measurements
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
def validate(
    held: Problem, names: Sequence[str], fitted: Linearisation, likelihood: Likelihood
) -> Validation:
    """`held` is the fit to one experiment. Its variables are the fitted `names`, and any of its own."""
    data = held.measurements
    assert data is not None
    assert data.noise is not None
    raw = data.noise.raw
    name, shared = data.experiments[0], np.array([held.names.index(each) for each in names])
    own, x = np.setdiff1d(np.arange(held.dimension), shared), (held.start_lower + held.start_upper) / 2
    x[shared] = fitted.x
    noise, sizes, dofs = _noise(data, likelihood)
    for _ in range(3 if len(own) else 1):  # the noise may follow the prediction
        x[own] = _estimated(held, x, own, noise) if len(own) else ()
        settle(held, x)
        at_x = raw(x[None]).residuals[0]
        if cause := "" if np.isfinite(at_x).all() else raw.failure(x):
            break
        noise = noise.restored(sizes, at_x)

    def standardised(points: Floats) -> Floats:
        return noise.standardised(raw.beside(x, points).residuals)

    z, predicted, bounds = noise.standardised(at_x), noise.fitted(at_x), np.array([held.lower, held.upper])
    steps = 1e-4 * np.maximum(abs(x), 0.01 * (held.start_upper - held.start_lower) * ~held.log_scale)
    steps[shared[fitted.free]] = fitted.steps
    inner = own[(np.abs(x - bounds).min(axis=0) > steps / 10)[own] & ~held.discrete[own]]
    free = np.append(shared[fitted.free], inner)
    jacobian = np.nan_to_num(three_point(standardised, x, z, free, steps[free], bounds))
    tested = ~(z * data.censored > 0) & np.isfinite(z)  # any value beyond a limit agrees with it

    # The experiment's own unknowns have errors of their own, and make up for some of the parameters'.
    by_fitted, by_own = np.hsplit(jacobian * tested[:, None], [len(fitted.free)])
    _, singular, axes = np.linalg.svd(by_own * steps[inner], full_matrices=False)
    kept = singular > 1e-6 * singular.max(initial=0)
    own_root = steps[inner, None] * axes[kept].T / singular[kept]
    basis, size = by_own @ own_root, math.sqrt(likelihood.variance if likelihood.variance < np.inf else 1)
    moves = size * np.vstack([np.eye(len(fitted.free)), -own_root @ basis.T @ by_fitted])
    root = np.hstack([moves @ fitted.root, np.pad(own_root, [(len(fitted.free), 0), (0, 0)])])
    linear = Linearisation(x, free, root, moves @ fitted.null_space, steps[free], bounds)

    spread = np.where(dofs > 0, np.hypot(1, linear.deviations(jacobian)), np.inf)
    half, log = student(dofs.clip(1)) * spread * noise.sigma / noise.roots, noise.logarithmic
    lower, upper = predicted - half, predicted + half
    lower[log], upper[log] = predicted[log] * np.exp(np.outer([-1, 1], half[log]))
    inside = ((data.values >= lower) | (data.censored > 0)) & ((data.values <= upper) | (data.censored < 0))
    values = data.experiments, data.observables, data.positions, data.values, predicted, lower, upper, inside
    rows = dict(zip(_COLUMNS, values, strict=True))

    tested &= spread < np.inf
    shifts, z = jacobian @ moves @ fitted.root, np.where(tested, z, 0.0)
    z = z.clip(-_MOST_SIGMAS, _MOST_SIGMAS) if noise.huber else z
    z, tests = z - basis @ (z @ basis), []
    for label in dict.fromkeys(noise.labels[tested].tolist()):
        at = np.flatnonzero(tested & (noise.labels == label))
        tests += [(p, at, kind) for p, kind in _p_values(z[at], basis[at], shifts[at], dofs[at[0]])]
    # Šidák's level for each test. An observable that fails both is described by its mean.
    failed = {at[0]: (at, kind) for p, at, kind in tests if p < 1 - LEVEL ** (1 / len(tests))}
    count = f"{inside.sum():,} of {len(inside):,} measurements lie inside their 95% intervals."
    if cause:
        verdict = f"The model does not predict {name}. {cause}"
    elif failed:
        faults = (_fault(data, predicted, z / spread, *each) for each in failed.values())
        verdict = " ".join([f"The model does not predict {name}.", *faults, count])
    elif tests:
        verdict = f"The model predicts {name} as well as the noise and the parameters' errors allow. {count}"
    else:
        verdict = f"{name} cannot test the model."
    notes = _notes(held, x, own, inner, dofs, spread) if not cause else ()
    passed = False if cause or failed else True if tests else None
    panels = () if cause or not held.view else [each for each in held.view(x) if each.kind == "fit"]
    found = {held.names[i]: float(x[i]) for i in own}
    quantile = student(np.array([max(dofs.max(), 1.0)])).item()
    drawn = tuple(_banded(each, rows) for each in panels)
    return Validation(name, passed, verdict, tuple(notes), data.axis, rows, found, linear, quantile, drawn)


def _noise(data: Measurements, likelihood: Likelihood) -> tuple[Noise, list[dict[str, Any]], Floats]:
    """A first noise; the sizes that the fit found; and each row's degrees of freedom, 0 if it found none."""
    noise, fitted = Noise.initial(data, always=True), likelihood.noise
    assert noise is not None
    sizes, dofs = noise.stored(), np.zeros(len(data.values))
    measured = {each.observable for each in likelihood.by_observable}
    for group, size in zip(noise.groups, sizes, strict=True):
        known = group.stated == likelihood.kind or not measured.isdisjoint(group.observables)
        if group.stated == "given" and (fitted or likelihood.kind == "given"):
            dofs[group.rows] = 1e12
        elif fitted:
            for other in (each for each in fitted.groups if each.observables == group.observables):
                size |= {"form": other.form, "constant": other.constant, "share": other.share}
                share = fitted.informative[other.rows].sum() / fitted.informative.sum()
                dofs[group.rows] = min(share * likelihood.dof + other.borrowed, likelihood.dof)
        elif known and likelihood.dof > 0:
            size |= {"form": "constant", "constant": math.sqrt(likelihood.variance)}
            dofs[group.rows] = likelihood.dof
        size["constant"] = size["constant"] or (0.0 if size["share"] else 1e-12)
    return noise, sizes, dofs


def _estimated(held: Problem, x: Floats, own: Ints, noise: Noise) -> Floats:
    """The `own` variables that fit best, with the others as they are."""
    model = with_raw_residuals(held).model

    def residuals(values: Floats) -> Floats:
        points = np.tile(x, (len(values), 1))
        points[:, own] = values
        return noise.residuals(model.fun(points).residuals)

    problem = Problem(
        residuals,
        np.column_stack([held.lower, held.upper])[own],
        start_bounds=np.column_stack([held.start_lower, held.start_upper])[own],
        log_scale=held.log_scale[own],
        integrality=held.integrality[own],
        allowed_values={i: held.allowed_values[at] for i, at in enumerate(own) if at in held.allowed_values},
        vectorized=True,
        residuals=True,
        deterministic=True,
    )
    return minimize(problem, max_evals=1_000 * len(own), seed=0, options={"agreement": 3}).x


def _p_values(z: Floats, basis: Floats, shifts: Floats, dof: float) -> Iterator[tuple[float, str]]:
    """Of the size and the mean of some misses, whose covariance is I - basis basis' + shifts shifts'."""
    from scipy import special

    axes = np.linalg.qr(np.hstack([basis, shifts]))[0]  # across these, the covariance is the identity
    a, b = axes.T @ basis, axes.T @ shifts
    variances, turned = np.linalg.eigh(np.eye(len(a)) - a @ a.T + b @ b.T)
    along, kept = z @ axes @ turned, variances > _LEFT
    squares = np.square(z - axes @ (z @ axes)).sum() + (along[kept] ** 2 / variances[kept]).sum()
    if count := len(z) - int((~kept).sum()):
        yield special.fdtrc(count, dof, squares / count), "size"
    variance = len(z) - np.square(basis.sum(axis=0)).sum() + np.square(shifts.sum(axis=0)).sum()
    if count > 1 and variance > _LEFT * len(z):
        yield special.fdtrc(1, dof, z.sum() ** 2 / variance), "mean"


def _fault(data: Measurements, predicted: Floats, misses: Floats, at: Ints, kind: str) -> str:
    """In which direction one observable is missed, and where most."""
    sign = np.sign(misses[at].sum() if kind == "mean" else misses[at[np.abs(misses[at]).argmax()]])
    row, direction = at[(sign * misses[at]).argmax()], "high" if sign > 0 else "low"
    where = f"{data.axis} = {data.positions[row]:g}"
    example = f"{where}, where it gives {predicted[row]:.4g} for a measured {data.values[row]:.4g}"
    how = "on the whole, and most of all at" if kind == "mean" else "at"
    course = "" if kind == "mean" or len(at) == 1 else "misses by more than the noise. It "
    return f"Its {data.observables[row]} {course}is too {direction} {how} {example}."


def _notes(held: Problem, x: Floats, own: Ints, inner: Ints, dofs: Floats, spread: Floats) -> Iterator[str]:
    data = held.measurements
    assert data is not None
    name = data.experiments[0]

    def labels(rows: Mask) -> str:
        return ", ".join(dict.fromkeys(np.array(data.observables)[rows].tolist()))

    if len(own):
        bound = {i: " (on a bound)" for i in own if i not in inner and not held.discrete[i]}
        found = ", ".join(f"{held.names[i]} = {x[i]:.4g}{bound.get(i, '')}" for i in own)
        yield (
            f"No fitted experiment gives {found}. That was estimated from {name} itself, with the parameters "
            "held, and the verdict allows for it."
        )
    if unknown := labels(dofs <= 0):
        yield f"The fitted data do not show the noise of {unknown}, so that is not judged in {name}."
    if unbounded := labels((dofs > 0) & (spread == np.inf)):
        yield f"The fit sets no limit to some predictions of {unbounded} in {name}, so those are not judged."
    if vague := labels((spread < np.inf) & (spread > 10)):
        yield f"Some predictions of {vague} in {name} are over ten times as uncertain as a measurement."


def _banded(panel: Panel, rows: dict[str, Any]) -> Panel:
    """With a band on each curve that passes through the intervals of its measurements."""
    is_diagonal, series = (panel.x_label, panel.y_label) == ("Fitted", "Measured"), []
    along, own = rows["predicted" if is_diagonal else "time"], np.array(rows["observable"]) == panel.title
    for each in panel.series:
        points = [s for s in panel.series if s.style == "points" and (is_diagonal or s.name == each.name)]
        shown = np.concatenate([[], *(s.x + 1j * s.y for s in points)])
        at = np.flatnonzero(own & (is_diagonal | np.isin(along + 1j * rows["measured"], shown)))
        if each.style != "points" and len(at := at[np.argsort(along[at])]):
            x, y = (along[at], along[at]) if is_diagonal else (each.x, each.y)
            ends = (
                np.interp(x, along[at], (rows[end] - rows["predicted"])[at]) for end in ("lower", "upper")
            )
            each = Series(each.name, x, y, band=(y + next(ends), y + next(ends)))
        series.append(each)
    return replace(panel, title=f"{panel.title} in {rows['experiment'][0]}", series=tuple(series))
