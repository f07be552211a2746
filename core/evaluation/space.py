"""The map between the unit cube that solvers search and a problem's natural units."""

import math

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.problem import Problem

# A range of more than this many times a variable's size is too coarse for it on a linear scale.
# Without a start the size is a guess, so the range has to be wider still.
_VAST, _VAST_WITHOUT_START = 1e5, 5e5
# Between ordinary bounds, a start below this is a rounded zero.
_ROUNDED_ZERO = 1e-15
# On a linear scale, a variable's size is at least this share of its range, so that it can pass through zero.
_LEAST_SIZE = 1e-3

ON_A_BOUND = 1e-6
"""A point this near a face of the cube lies on it."""


class Space:
    """The unit cube over a problem's free variables.

    A variable whose range is vast for its size, as when 1e12 stands for infinity, gets a scale that is
    logarithmic from that size upwards and linear near the far bounds, so that both can be searched.
    A variable with a list of allowed values is an integer here: the position in that list.

    Args:
        starts: (points, variables) the starting points, which show the variables' sizes.

    Attributes:
        free: (dim,) the places of the variables that are free to move.
        dim: How many those are.
        integer: (dim,) mask of the integer variables.
        categorical: (dim,) mask of those among them whose values have no order.
        counts: (dim,) how many values each integer can take; 0 if continuous.
        cheap: (dim,) mask of the variables that can change without a new simulation.
        profiles: (inputs, steps) the continuous variables that are one input at successive times.
        is_planned: Whether the problem has `Profiles`, even if they hold no continuous input.
        integer_step: (dim,) the width of one integer (the narrowest, on a log scale); 0 if continuous.
        designs: How many different points there are; infinite if a variable is continuous.
        start_lower, start_upper: (dim,) the part of the cube in which searches start.
    """

    def __init__(self, problem: Problem, starts: Floats | None = None) -> None:
        whole, log = problem.discrete, problem.log_scale.copy()
        lower = np.where(whole, np.ceil(problem.lower), problem.lower)
        upper = np.where(whole, np.floor(problem.upper), problem.upper)
        self._lists = problem.allowed_values
        for i, values in self._lists.items():
            lower[i], upper[i] = values.searchsorted(problem.lower[i]), (values <= problem.upper[i]).sum() - 1
            log[i] = False
        self._template = lower
        self.free = np.flatnonzero(lower < upper)
        self._lower, self._upper = lower[self.free], upper[self.free]
        self.dim = len(self.free)
        self.integer = whole[self.free]
        self.categorical = np.isin(self.free, list(problem.categories))
        self.counts = (self._upper - self._lower + 1) * self.integer
        self.cheap = problem.cheap[self.free]
        self.is_planned = problem.profiles is not None
        profiles = problem.profiles.variables if problem.profiles else np.empty((0, 1), np.int64)
        self.profiles = self.free.searchsorted(profiles[((lower < upper) & ~whole)[profiles].all(axis=1)])
        self._log = log[self.free]
        self.designs = math.prod(self.counts.tolist()) if self.integer.all() else math.inf
        self._any_integer, self._any_log = bool(self.integer.any()), bool(self._log.any())

        starts = problem.x0 if starts is None else starts
        sizes = _sizes(lower, upper, whole, None if starts is None else self._positions(starts))[self.free]
        least_sizes = (self._upper - self._lower) / (_VAST_WITHOUT_START if starts is None else _VAST)
        self._vast = np.flatnonzero((sizes < least_sizes) & ~self._log)
        reach = np.maximum(-self._lower, self._upper)[self._vast]
        self._size = np.maximum(sizes[self._vast], 1e-300 * reach)
        # With the scale turning linear here, each part gets about half of the cube.
        self._knee = reach / np.log(reach / self._size)
        self._bend = np.arcsinh(self._knee / self._size)
        curved = self._log.copy()
        curved[self._vast] = True

        # Half a step of margin gives the end integers as wide a slice as the others.
        margin = 0.5 * self.integer
        bottom, top = self._scaled(self._lower - margin), self._scaled(self._upper + margin)
        # Rounding must not leave a face of the cube just short of its bound, where optima often lie.
        slack = 4 * np.spacing(np.abs(bottom) + np.abs(top) + 1) * curved
        self._origin = bottom - slack
        self._width = top + slack - self._origin
        short = self._origin + self._width < top
        self._width[short] = np.nextafter(self._width[short], np.inf)
        self._map = [_compact(v) for v in (self._width, self._origin, self._lower, self._upper)]
        self.integer_step = (top - self._scaled(self._upper - margin)) / self._width

        box = np.array([problem.start_lower, problem.start_upper])
        (low, high), (start_lower, start_upper) = self._positions(box)[:, self.free], self.to_unit(box)
        self.start_lower = np.where(low <= self._lower, 0.0, start_lower)
        self.start_upper = np.where(high >= self._upper, 1.0, start_upper)

    def to_natural(self, unit: Floats) -> Floats:
        """Map (points, dim) to (points, variables). Whatever comes in, the result is within bounds."""
        width, origin, lower, upper = self._map
        x = unit * width
        x += origin
        if self._any_log:
            with np.errstate(over="ignore"):
                x[:, self._log] = np.exp(x[:, self._log])
        if len(self._vast):
            scaled = x[:, self._vast]
            inner = scaled.clip(-self._bend, self._bend)
            with np.errstate(over="ignore"):
                x[:, self._vast] = self._size * np.sinh(inner) + self._knee * (scaled - inner)
        if self._any_integer:
            x[:, self.integer] = np.rint(x[:, self.integer]) + 0.0  # adding 0 turns -0 into 0
        # Unlike clip, fmax also replaces a NaN from a diverged solver.
        np.fmin(np.fmax(x, lower, out=x), upper, out=x)
        if self.dim < len(self._template):
            x, moving = np.tile(self._template, (len(x), 1)), x
            x[:, self.free] = moving
        for i, values in self._lists.items():
            x[:, i] = values[x[:, i].astype(int)]
        return x

    def to_unit(self, points: Floats) -> Floats:
        """Map (points, variables) to (points, dim)."""
        return self._unit(self._positions(points)[:, self.free])

    def levels(self, unit: Floats) -> Floats:
        """(3, dim) a point (dim,) with its integers one lower, as they are, and one higher, within bounds."""
        values = self._positions(self.to_natural(unit[None]))[:, self.free]
        return self._unit((values + np.outer([-1, 0, 1], self.integer)).clip(self._lower, self._upper))

    def labels(self, i: int) -> Floats:
        """(count,) where a categorical variable takes each of its values."""
        return (np.arange(self.counts[i]) + 0.5) / self.counts[i]

    def numbered(self, numbers: Ints) -> Floats:
        """(numbers, dim) the designs that have these numbers, from 0 to below `designs`."""
        return self._unit(self._lower + np.transpose(np.unravel_index(numbers, list(map(int, self.counts)))))

    def relative_steps(self, unit: Floats) -> Floats:
        """(dim,) how far from a point (dim,) each variable has changed by about its own size; at most 1."""
        steps = np.abs(unit + self._origin / self._width).clip(_LEAST_SIZE, 1.0)
        steps[self._log] = np.minimum(1 / self._width[self._log], 1.0)
        beyond = np.abs(unit * self._width + self._origin)[self._vast] - self._bend
        steps[self._vast] = np.minimum((1 + np.maximum(beyond, 0.0)) / self._width[self._vast], 1.0)
        return steps

    def snapped(self, points: Floats) -> Floats:
        """Round the integer variables of natural points and leave the others exactly as they are."""
        rounded = self.to_natural(self.to_unit(points))
        continuous = self.free[~self.integer]
        rounded[:, continuous] = points[:, continuous]
        return rounded

    def uniform(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, dim) random points of the start box."""
        return self.into_start_box(rng.random((count, self.dim)))

    def latin_hypercube(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, dim) points of the start box, one in each of `count` equal slices of every variable."""
        slices = rng.permuted(np.broadcast_to(np.arange(count), (self.dim, count)), axis=1).T
        return self.into_start_box((rng.random((count, self.dim)) + slices) / count)

    def into_start_box(self, unit: Floats) -> Floats:
        return self.start_lower + unit * (self.start_upper - self.start_lower)

    def _unit(self, values: Floats) -> Floats:
        return np.clip((self._scaled(values) - self._origin) / self._width, 0.0, 1.0)

    def _positions(self, points: Floats) -> Floats:
        """Natural points, with the position of the nearest allowed value wherever there is a list."""
        points = points.astype(float)
        for i, values in self._lists.items():
            points[:, i] = np.abs(points[:, i, None] - values).argmin(axis=1)
        return points

    def _scaled(self, values: Floats) -> Floats:
        scaled = np.log(values, out=values.astype(float), where=self._log)
        natural = scaled[..., self._vast]
        inner = natural.clip(-self._knee, self._knee)
        scaled[..., self._vast] = np.arcsinh(inner / self._size) + (natural - inner) / self._knee
        return scaled


def first_point(problem: Problem) -> Floats:
    """The problem's own start, or the centre of its box."""
    space = Space(problem)
    if problem.x0 is not None:
        return space.snapped(problem.x0)[0]
    return space.to_natural(space.into_start_box(np.full((1, space.dim), 0.5)))[0]


def _sizes(lower: Floats, upper: Floats, whole: Mask, starts: Floats | None) -> Floats:
    """Each variable's likely magnitude: that of its start, or else 1, or its nearer bound if that is more."""
    usual = np.maximum(np.abs(np.clip(0.0, lower, upper)), 1.0)
    if starts is None:
        return usual
    given = np.abs(starts).max(axis=0)
    on_a_bound = ((starts == lower) | (starts == upper)).all(axis=0)
    informative = (given > _ROUNDED_ZERO * np.minimum(upper - lower, 1.0)) & ~on_a_bound & ~whole
    return np.where(informative, given, np.maximum(given, usual))


def _compact(vector: Floats) -> Floats:
    """A constant vector as a scalar, with which NumPy treats a batch as one long row: much quicker."""
    return np.array(vector[0]) if len(set(vector.tolist())) == 1 else vector
