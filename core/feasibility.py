"""When a constraint counts as met, whatever its units.

A point is feasible if no constraint's excess, divided by the constraint's scale, is above `FEASIBLE_WITHIN`.
Every scale is 1 until a point is about to count as feasible only thanks to that tolerance. The constraint is
then measured there, since one such as exp(-x) <= 1e-6 is large in most of the box and tiny where it matters.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.model import Model, Values, changing_count

FEASIBLE_WITHIN = 1e-5

# Relative to each variable: the step of a measurement, and how far from its point a measurement holds.
_STEP, _REACH = 1e-4, 0.05
_LONGEST_SHARE = 1.5  # of that step, which varies at random
# So that it can pass through zero, a variable counts as at least this share of its range, up to 1.
_LEAST_SHARE = 1e-5
# Beyond this size, rounding alone would keep a constraint from the tolerance.
_HUGE = 1e8
# What rounding leaves of a constraint that no variable moves, as of fractions that add up to 1 by design.
_ROUNDING = 1e-15
# The tolerance covers so many times the error that a constraint's values show.
_ERROR_MARGIN = 3.0
# A method starts again if a scale has fallen this far below the one that it knows.
_MISLEADING = 300
_PENALTY_MARGIN = 100

Probe = Callable[[Floats], Values]
"""Evaluates one point (1, variables)."""


class Described(Protocol):
    """What is needed here of a `Problem`."""

    lower: Floats
    upper: Floats
    log_scale: Mask
    allowed_values: dict[int, Floats]
    model: Model
    noisy: bool
    benchmark: bool
    simulated: Any

    @property
    def discrete(self) -> Mask: ...


class Scales:
    """The scales of a run's constraints, and the place where they were last measured.

    Attributes:
        current: (constraints,) the scales.
        floors: (constraints,) the least scales, which `cover` sets.
        are_measured: False for a benchmark, whose scales stay 1.
    """

    def __init__(self, problem: Described) -> None:
        self._problem, self._rng = problem, np.random.default_rng(0)
        self.current = self._units = self._trusted = self._largest = self.floors = np.empty(0)
        self._place, self._reach = np.full((2, len(problem.lower)), np.nan)
        self.are_measured = not problem.benchmark
        self._rescaled, self._next_review, self._points = False, 0, 0

    def violation(self, values: Values) -> Floats:
        """(points,) the largest scaled excess."""
        return values.violation(self.current if self._applies_to(values) else None)

    def in_units(self, values: Values) -> tuple[Floats, Floats]:
        """The inequalities and the equalities for a method. Their units change only with `renew_units`."""
        if not self._applies_to(values):
            return values.ineq, values.eq
        for_ineq, for_eq = np.split(self._units, [values.ineq.shape[1]])
        return values.ineq / for_ineq, values.eq / for_eq

    def units(self, count: int) -> Floats:
        """(count,) by what `in_units` divides the first inequalities."""
        return self._units[:count]

    def renew_units(self) -> bool:
        """Let the units follow the scales if they have become misleading, and say whether they had."""
        misleading = bool((self.current * _MISLEADING < self._units).any())
        if misleading:
            self._units = np.minimum(self.current, self._units)
        return misleading

    def least_weight(self, values: Values) -> float:
        """A penalty weight that outweighs the objective, by how far each varies in a sample; 0 if unknown."""
        scales = self.current if self._applies_to(values) else 1.0
        table = np.column_stack([values.objective, values.constraints / scales])
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) < 4:
            return 0.0
        objective, *spreads = np.subtract(*np.percentile(table, [75, 25], axis=0)).tolist()
        return _PENALTY_MARGIN * objective / min(filter(None, spreads), default=np.inf)

    def observe(self, values: Values) -> None:
        sizes = np.abs(values.constraints)
        if sizes.shape[1] != len(self.current):
            if len(self.current):
                raise changing_count("ineq and eq", len(self.current), sizes.shape[1])
            self.current, self._units = np.ones((2, sizes.shape[1]))
            self._trusted, self._largest, self.floors = np.zeros((3, sizes.shape[1]))
        np.fmax(self._largest, np.fmax.reduce(sizes), out=self._largest)
        self._points += len(sizes)

    def cover(self, levels: Floats) -> None:
        """Let constraints be met within these levels of scatter, which are in a method's units."""
        floors = _ERROR_MARGIN * levels[: len(self.current)] * self._units / FEASIBLE_WITHIN
        self.floors = np.where(self.are_measured & (floors > self.current), floors, self.floors)
        self.current, self._rescaled = np.maximum(self.current, self.floors), True

    def unproven(self, points: Floats, values: Values, violation: Floats, wanted: Mask) -> Mask:
        """The `wanted` points that are feasible only within the tolerance, with no measurement nearby."""
        borderline = wanted & (violation > 0) & (violation <= FEASIBLE_WITHIN) & self.are_measured
        if borderline.any():
            proven = self._near(points) & (values.excess() <= self._trusted).all(axis=1)
            borderline &= ~proven
        return borderline

    def worth_a_review(self, points: Floats, values: Values, wanted: Mask, nfev: int) -> Mask:
        """Now and then, the `wanted` points that a scale from elsewhere may be too strict for."""
        loosest = np.maximum(self._largest / _HUGE, 1.0)
        if nfev < self._next_review or (loosest <= self.current).all():
            return np.zeros(len(points), dtype=bool)
        rows = wanted & (values.violation(loosest) <= FEASIBLE_WITHIN)
        if rows.any():
            rows &= (self.violation(values) > FEASIBLE_WITHIN) & ~self._near(points)
        if rows.any():
            self._next_review = nfev + max(50, nfev // 5)
        return rows

    def measure(self, x: Floats, values: Values, probe: Probe) -> None:
        """Find the scales at a point (variables,) that gave these `values`."""
        excess, problem = values.excess()[0], self._problem
        scales = _measured(problem, x, values, excess, probe, self._rng)
        # Without a measurement, the run's other values are all that there is to go by.
        scales[np.isnan(scales)] = (
            np.minimum(self._largest[np.isnan(scales)], 1.0) if self._points > 1 else 1.0
        )
        if not self._near(x[None])[0]:
            self._place, self._reach = x.copy(), _REACH * _sizes(problem, x)
            self._trusted = np.zeros(len(excess))
        # A measurement errs on the small side, so a scale changes only where that decides the matter.
        trusted = np.maximum(self._trusted, FEASIBLE_WITHIN * np.maximum(scales, self.floors))
        changed = (excess > trusted) != (excess > FEASIBLE_WITHIN * self.current)
        self.current = np.where(changed, _rounded(trusted / FEASIBLE_WITHIN, excess), self.current)
        self._trusted = np.where(changed, np.maximum(trusted, FEASIBLE_WITHIN * self.current), trusted)
        self._rescaled |= bool(changed.any())

    def _applies_to(self, values: Values) -> bool:
        """A failure may come without its constraints."""
        return self._rescaled and values.ineq.shape[1] + values.eq.shape[1] == len(self.current)

    def _near(self, points: Floats) -> Mask:
        return (np.abs(points - self._place) <= self._reach).all(axis=1)


def scales_at(problem: Described, x: Floats, values: Values, excess: Floats) -> Floats:
    """The scales of one point outside any run. They are 1 where that judges the `excess` rightly."""
    if problem.benchmark or not (excess > 0).any():
        return np.ones(len(excess))
    rng = np.random.default_rng(0)

    def probe(point: Floats) -> Values:
        return problem.model.attempt(point, rng.standard_normal(1) if problem.noisy else None)[0]

    scales = _measured(problem, x, values, excess, probe, rng)
    if problem.simulated and ((excess > FEASIBLE_WITHIN * scales) & (excess <= FEASIBLE_WITHIN)).any():
        scales = np.fmax(scales, _covering(_summed_changes(problem, x, values, probe)))
    changed = np.isfinite(scales) & ((excess > FEASIBLE_WITHIN * scales) != (excess > FEASIBLE_WITHIN))
    return np.where(changed, _rounded(scales, excess), 1.0)


def _summed_changes(problem: Described, x: Floats, values: Values, probe: Probe) -> Floats:
    """The most that a step of all variables could change each constraint, taken one variable at a time.

    What one random step shows of a control varies widely, since its many changes cancel and its peaks have
    kinks. A run that saw more has taken the point for feasible, and must not be contradicted.
    """
    steps = np.diag(_LONGEST_SHARE * _STEP * _sizes(problem, x))[~problem.discrete]
    changes = np.zeros((2, len(steps), values.constraints.shape[1]))
    for side, points in zip(changes, (x + steps, x - steps), strict=True):
        for change, point in zip(side, points.clip(problem.lower, problem.upper), strict=True):
            if (there := probe(point[None]).constraints).shape == values.constraints.shape:
                change[:] = np.nan_to_num(np.abs(there - values.constraints)[0], posinf=0.0)
    return changes.max(axis=0).sum(axis=0)


def _rounded(scales: Floats, excess: Floats) -> Floats:
    """To the nearest power of ten that still lets pass what passed."""
    with np.errstate(all="ignore"):
        nearest = 10.0 ** np.round(np.log10(scales))
    return (
        np.where((excess <= FEASIBLE_WITHIN * scales) & (excess > FEASIBLE_WITHIN * nearest), 10, 1) * nearest
    )


def _measured(
    problem: Described, x: Floats, values: Values, excess: Floats, probe: Probe, rng: np.random.Generator
) -> Floats:
    """How much each constraint changes when the variables change by their own sizes; NaN if unknown.

    It stops as soon as the scales are large enough for the `excess`, which mostly takes one evaluation.
    """
    here, scales = values.constraints[0], np.full(len(excess), np.nan)

    def rise(point: Floats, probe: Probe = probe) -> Floats:
        there = probe(point[None]).constraints
        return there[0] - here if there.shape == (1, len(here)) else np.full(len(here), np.nan)

    def evidence() -> Iterator[Floats]:
        if (step := _step(problem, x, rng)).any():
            yield np.minimum(np.abs(first := rise(x + step)) / _STEP, 1.0)
            second = rise(x + 2 * step) - first
            # Both steps must show a huge size, so that a jump is not taken for one.
            yield np.minimum(np.abs(first), np.abs(second)) / _STEP / _HUGE
            yield _covering(second - first)
            yield np.minimum(np.abs(rise(x + _step(problem, x, rng))) / _STEP, 1.0)
        for neighbour in _neighbours(problem, x):
            if (scales[excess > 0] > 0).all():
                break
            yield np.where(scales > 0, 0.0, np.minimum(np.abs(rise(neighbour)), 1.0))
        if problem.simulated:
            careful = Model(problem.simulated.carefully, None, None, vectorized=False)
            yield _covering(rise(x, lambda at: careful.attempt(at)[0]))

    with np.errstate(invalid="ignore"):
        for found in evidence():
            scales = np.fmax(scales, np.where(np.isfinite(found), found, np.nan))
            if not (excess > FEASIBLE_WITHIN * np.nan_to_num(scales)).any():
                break
    # A constraint that nothing moves is its own scale, unless it is mere rounding.
    flat = (scales == 0) & (excess > 0)
    return np.where(
        flat, np.where(excess <= _ROUNDING, _ROUNDING / FEASIBLE_WITHIN, np.minimum(excess, 1.0)), scales
    )


def _covering(error: Floats) -> Floats:
    return np.minimum(_ERROR_MARGIN * np.abs(error) / FEASIBLE_WITHIN, 1.0)


def _sizes(problem: Described, x: Floats) -> Floats:
    width = problem.upper - problem.lower
    least = np.where(problem.log_scale, 0.0, np.minimum(_LEAST_SHARE * width, 1.0))
    return np.minimum(np.maximum(np.abs(x), least), width)


def _step(problem: Described, x: Floats, rng: np.random.Generator) -> Floats:
    """A small step of all continuous variables, which can be taken twice within the bounds."""
    step = _STEP * _sizes(problem, x) * rng.uniform(0.5, _LONGEST_SHARE, len(x)) * rng.choice([-1, 1], len(x))
    step[problem.discrete] = 0.0
    return np.where((x + 2 * step < problem.lower) | (x + 2 * step > problem.upper), -step, step)


def _neighbours(problem: Described, x: Floats) -> Iterator[Floats]:
    """The point with one discrete variable after another at a next value."""
    lists: Mapping[int, Floats] = problem.allowed_values
    for i in np.flatnonzero(problem.discrete).tolist():
        others = lists[i][lists[i] != x[i]] if i in lists else x[i] + np.array([1.0, -1.0])
        others = others[(problem.lower[i] <= others) & (others <= problem.upper[i])]
        if len(others):
            yield np.where(np.arange(len(x)) == i, others[np.abs(others - x[i]).argmin()], x)
