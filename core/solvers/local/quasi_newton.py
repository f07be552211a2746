"""Quasi-Newton local search, shared by `multistart`, `ssm` and `eacop-plus`.

Gradients are finite differences, evaluated as one batch. Constraints are used directly, not through the
penalty, and integer variables stay where they start.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.evaluation.batch import Batch, Evaluating
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.local.differences import CENTRAL_STEP, FORWARD_STEP, WIDER, central, forward, with_values

# An SLSQP iteration is cubic in the variables. Beyond this many, BFGS takes over.
SLSQP_UP_TO = 150

# The steps of central differences; the last is short enough for very narrow valleys.
_CENTRAL_STEPS = CENTRAL_STEP, 1e-7, 2e-9
# They are tried again so often, while they gain this share of the cost.
_RESTARTS, _WORTH_A_RESTART = 6, 1e-6
# The length of SLSQP's first step. It soon learns to shorten its steps, but is slow to lengthen them.
# Only constraints, which it takes to be linear, call for caution.
_STRIDE, _CONSTRAINED_STRIDE = 1000.0, 3.0
# The augmented Lagrangian: its first penalty weight and its growth; its rounds, and BFGS iterations in each.
_FIRST_WEIGHT, _WEIGHT_GROWTH, _WEIGHT_ROUNDS, _INNER_ITERATIONS = 10.0, 1.5, 30, 5

# Progress is judged over so many iterations. A descent stalls after so many that gain nothing.
_WINDOW, _PATIENCE = 4, 15
# Changes of the cost, relative to it, that mean convergence; and that do if the incumbent is better.
_CONVERGED, _SAME_OPTIMUM = 1e-10, 1e-7
# A search is abandoned once it gains less than this share of its gap to the incumbent.
_SHARE_OF_GAP = 1e-2
# It goes on in any case while the violation is above this, and falls below this share within the window.
_NEGLIGIBLE_VIOLATION, _RESTORING = 1e-3 * FEASIBLE_WITHIN, 0.9
_SHORTEST_PATH, _HUGE = 1e-11, 1e100

# BFGS: the length of its first step, and the most by which an update scales the inverse Hessian up.
_FIRST_STEP, _MOST_GROWTH = 0.1, 1e3
# Its line search ends after so many rounds, or this near to the vertex of its parabola.
_LINE_ROUNDS, _NEAR_ENOUGH = 12, 0.3
# A round changes its step by a factor between these.
_LEAST_FACTOR, _GREATEST_FACTOR = 0.1, 5.0
_SHORTEST_STEP = 1e-13


class Stalled(Exception):
    """This descent has stopped gaining; a fresh one may not."""


class Abandoned(Exception):
    """The whole search is over."""


def local_search(
    evaluator: Evaluating,
    start: Floats,
    *,
    prefer_bfgs: bool = False,
    measures: bool = False,
    incumbent: float = math.inf,
    max_evals: float = math.inf,
) -> Candidate:
    """Descend from `start` (dim,) by SLSQP and return the best point met.

    Forward differences come first. Central ones then follow for as long as they gain: of three widths in
    turn, or of the one that a rough model calls for.

    Args:
        prefer_bfgs: Use BFGS instead if there are no constraints.
        measures: Look for rounding and noise, and suit the differences to them.
        incumbent: The best cost found so far. The search is abandoned once it levels off above it.
        max_evals: No iteration begins after this many evaluations.
    """
    local = LocalProblem(evaluator, start, incumbent, max_evals)
    if local.size == 0 or local.best.cost == math.inf:
        return local.best
    descend = _method(local, prefer_bfgs)

    def attempt(step: float) -> None:
        with suppress(Stalled):
            descend(local.restart(step))

    with suppress(Abandoned):
        if measures and local.measure():
            attempt(FORWARD_STEP)
            while local.measure(anew=True):
                before = local.best
                attempt(CENTRAL_STEP)
                if before.cost - local.best.cost <= local.level:
                    return local.best
        attempt(FORWARD_STEP)
        for _ in range(_RESTARTS):
            before = local.best
            for step in _CENTRAL_STEPS:
                attempt(step)
            if not local.best.beats(before, _WORTH_A_RESTART):
                break
    return local.best


class LocalProblem:
    """The problem as a local method should see it: continuous variables only, and always finite.

    A point's terms are one vector: the cost, the inequalities, the equalities.
    """

    def __init__(self, evaluator: Evaluating, start: Floats, incumbent: float, max_evals: float) -> None:
        self._evaluator, self._incumbent = evaluator, incumbent
        self._deadline = evaluator.asked + max_evals
        self._free = np.flatnonzero(~evaluator.space.integer)
        self.size = len(self._free)

        batch = evaluator.evaluate(start[None])
        self.best = self._here = Candidate.at(0, start[None], batch)
        self._best_terms = self._terms = _terms(batch)[0]
        self._key = start[self._free].tobytes()
        self.ineq = slice(1, 1 + batch.ineq.shape[1])
        self.eq = slice(self.ineq.stop, len(self._terms))
        self.constrained = len(self._terms) > 1

        self.scale = np.ones(len(self._terms))
        self._jacobian: Floats | None = None
        self._step, self._wide, self.level = FORWARD_STEP, 0.0, 0.0
        self._recent: deque[Candidate] = deque(maxlen=_WINDOW)
        self._idle = 0
        self._visited: dict[bytes, tuple[Candidate, Floats]] = {}

    def measure(self, anew: bool = False) -> float:
        """Look up the cost's `level` of scatter here, and return the step that the model calls for."""
        here = self._here
        scatter = self._evaluator.roughness.at(self._changes, here.x[self._free], here.cost, anew=anew)
        self._wide, self.level = scatter.step, scatter.levels[0]
        return self._wide

    def restart(self, step: float) -> Floats:
        """Go to the best point, and measure the terms' `scale`, their steepness, with this `step`."""
        z = self.best.x[self._free]
        self._here, self._terms, self._key = self.best, self._best_terms, z.tobytes()
        self._step, self._idle = step, 0
        self._recent.clear()
        self._jacobian = self._differences()
        steepness = np.hypot.reduce(np.abs(self._jacobian), axis=1)
        if not steepness.any():
            raise Stalled
        self.scale = np.where(steepness > 1 / _HUGE, steepness, 1.0)
        return z

    def terms(self, z: Floats) -> Floats:
        """(terms,) at the continuous variables z."""
        self._move_to(z)
        return self._terms

    def jacobian(self, z: Floats) -> Floats:
        """(terms, size). It is asked for once per iteration, so this is where progress is judged."""
        self._move_to(z)
        if self._jacobian is None:
            self._visited.clear()
            self._check_progress()
            self._jacobian = self._differences()
        return self._jacobian

    def visit(self, zs: Floats) -> None:
        """Evaluate (points, size) as one batch, ahead of being asked for their terms."""
        if not np.isfinite(zs).all():
            raise Stalled
        points = with_values(self.best.x, self._free, zs.clip(0.0, 1.0))
        batch = self._evaluator.evaluate(points)
        for row, terms in enumerate(_terms(batch)):
            point = Candidate.at(row, points, batch)
            if point.cost == math.inf:
                # A wall, from which the line search backs away.
                terms = np.append(_HUGE, self._best_terms[1:])
            elif point.beats(self.best):
                self.best, self._best_terms, self._idle = point, terms, 0
            self._visited[zs[row].tobytes()] = point, terms

    def _move_to(self, z: Floats) -> None:
        key = z.tobytes()
        if key != self._key:
            if key not in self._visited:
                self.visit(z[None])
            (self._here, self._terms), self._key, self._jacobian = self._visited[key], key, None

    def _check_progress(self) -> None:
        here = self._here
        self._recent.append(here)
        first = self._recent[0]
        self._idle += here.cost >= first.cost and here.violation >= first.violation / 2
        if here.cost == math.inf or self._idle > _PATIENCE:
            raise Stalled
        if len(self._recent) < _WINDOW:
            return
        if _NEGLIGIBLE_VIOLATION < here.violation < _RESTORING * first.violation:
            return
        change = max(abs(point.cost - here.cost) for point in self._recent)
        gap = here.cost - self._incumbent
        if change < _SHARE_OF_GAP * gap or (gap > 0 and change < _SAME_OPTIMUM * abs(here.cost)):
            raise Abandoned
        if (
            change <= _CONVERGED * abs(here.cost) + self.level / 10
            or np.abs(here.x - first.x).max() < _SHORTEST_PATH
        ):
            raise Stalled

    def _differences(self) -> Floats:
        if self._evaluator.asked >= self._deadline:
            raise Abandoned
        z = self._here.x[self._free]
        wide = self._wide and self.measure()
        if self._step == FORWARD_STEP:
            return forward(self._changes, z, wide) if wide else forward(self._checked_changes, z, self._step)
        jacobian, (worked_up, worked_down) = central(self._changes, z, WIDER * wide or self._step)
        if not (worked_up | worked_down).any():
            raise Stalled
        # A variable that is drawn to where the model fails is held, so that the others can still move.
        jacobian[:, ~np.where(jacobian[0] < 0, worked_up, worked_down)] = 0.0
        return jacobian

    def _changes(self, moves: Floats) -> Floats:
        """(moves, terms), with NaN where a move fails."""
        x = self._here.x
        batch = self._evaluator.evaluate(with_values(x, self._free, x[self._free] + moves))
        if batch.failures == len(moves):
            return np.full((len(moves), len(self._terms)), np.nan)
        changes = _terms(batch) - self._terms
        if batch.failures:
            changes[batch.cost == math.inf] = np.nan
        return changes

    def _checked_changes(self, moves: Floats) -> Floats:
        """One more point moves every variable. If the others do not predict it, they have measured noise."""
        changes = self._changes(np.concatenate([moves, moves.diagonal()[None] / 2]))
        costs, check = changes[:-1, 0], changes[-1, 0]
        if not abs(check - costs.sum() / 2) <= math.hypot(*costs.tolist()) / 4:  # or any has failed
            raise Stalled
        return changes[:-1]


def _terms(batch: Batch) -> Floats:
    return np.concatenate([batch.cost[:, None], batch.ineq, batch.eq], axis=1).clip(-_HUGE, _HUGE)


def _method(local: LocalProblem, prefer_bfgs: bool) -> Callable[[Floats], object]:
    large, iterations = local.size > SLSQP_UP_TO, 200 + 20 * local.size
    if not local.constrained and (large or prefer_bfgs):
        bfgs = Bfgs(
            lambda z: float(local.terms(z)[0]),
            lambda z: local.jacobian(z)[0],
            local.visit,
            lambda: local.level,
        )
        return partial(bfgs.descend, iterations=iterations)
    return partial(_augmented_lagrangian, local) if large else partial(_slsqp, local, iterations)


def _slsqp(local: LocalProblem, iterations: int, z: Floats) -> None:
    from scipy.optimize import Bounds, minimize

    def constraint(kind: str, rows: slice) -> dict[str, object]:
        # SciPy's inequalities are met where they are positive.
        factors = -1 / local.scale[rows]
        return {
            "type": kind,
            "fun": lambda z: local.terms(z)[rows] * factors,
            "jac": lambda z: local.jacobian(z)[rows] * factors[:, None],
        }

    kinds = {"ineq": local.ineq, "eq": local.eq}
    factor = (_CONSTRAINED_STRIDE if local.constrained else _STRIDE) / local.scale[0]
    minimize(
        lambda z: local.terms(z)[0] * factor,
        z,
        jac=lambda z: local.jacobian(z)[0] * factor,
        method="SLSQP",
        bounds=Bounds(0.0, 1.0),
        constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.stop > rows.start],
        options={"maxiter": iterations, "ftol": 1e-14},
    )


def _augmented_lagrangian(local: LocalProblem, z: Floats) -> None:
    """The method of multipliers, around BFGS."""
    multipliers, weight = np.zeros(len(local.scale)), _FIRST_WEIGHT

    def forces(z: Floats) -> Floats:
        """The Lagrangian's derivatives by the scaled terms."""
        pull = multipliers + weight * local.terms(z) / local.scale
        pull[local.ineq] = np.maximum(pull[local.ineq], 0.0)
        pull[0] = 1.0
        return pull

    def lagrangian(z: Floats) -> float:
        return float(local.terms(z)[0] / local.scale[0] + np.square(forces(z)[1:]).sum() / (2 * weight))

    bfgs = Bfgs(lagrangian, lambda z: forces(z) / local.scale @ local.jacobian(z), local.visit)
    for _ in range(_WEIGHT_ROUNDS):
        z = bfgs.descend(z, _INNER_ITERATIONS)
        multipliers = forces(z)
        weight *= _WEIGHT_GROWTH


class Bfgs:
    """BFGS in the unit cube, for functions whose gradient costs as many evaluations as there are variables.

    At that price a careful line search on values alone is nearly free, and saves many iterations.
    It keeps its curvature from one descent to the next, in case only the gradient was at fault.
    `visit` is told of points (count, dim) just before their `value` is asked for, one by one.
    `level` gives the scatter of the values, far below which no gain is sought.
    """

    def __init__(
        self,
        value: Callable[[Floats], float],
        gradient: Callable[[Floats], Floats],
        visit: Callable[[Floats], None],
        level: Callable[[], float] = float,
    ) -> None:
        self._value, self._gradient, self._visit, self._level = value, gradient, visit, level
        self._model: InverseHessian | None = None
        self._failures = 0

    def descend(self, z: Floats, iterations: int) -> Floats:
        """Iterate from z until no step gains, and return the last point."""
        f, g = self._value(z), self._gradient(z)
        for _ in range(iterations):
            free = ~_leaving(z, -g)
            steepness = math.hypot(*g[free].tolist())
            if steepness < 1e-150:
                break
            if self._model is None or self._failures > 1:
                self._model, self._failures = InverseHessian(free, _FIRST_STEP / steepness), 0
            self._model.confine(free)
            direction = -(self._model.matrix @ g)
            direction[_leaving(z, direction)] = 0.0
            found = self._line_search(z, f, direction, float(g @ direction))
            if found is None:
                self._failures += 1
                break
            self._failures = 0
            step, (z, f) = found[0] - z, found
            previous, g = g, self._gradient(z)
            self._model.update(step, g - previous)
        return z

    def _line_search(
        self, z: Floats, f: float, direction: Floats, slope: float
    ) -> tuple[Floats, float] | None:
        """A point near the least value along the path bent onto the cube, and that value; None if none gains.

        Steps are tried two at a time, so that a second worker has something to do.
        """
        length = float(np.abs(direction).max())
        if not slope < 0 < length:
            return None
        t, best = min(1.0, 1 / length), None
        steps = [t, 2 * t]
        for _ in range(_LINE_ROUNDS):
            points = (z + np.array(steps)[:, None] * direction).clip(0.0, 1.0)
            self._visit(points)
            values = [self._value(point) for point in points]
            row = values.index(min(values)) if min(values) < f else steps.index(min(steps))
            t, trial = steps[row], values[row]
            if best is not None and trial >= best[1]:
                break
            curvature = trial - f - slope * t
            vertex = -slope * t / (2 * curvature) if curvature > 0 else math.inf  # as a multiple of t
            if trial < f:
                best = points[row], trial
                if abs(vertex - 1) < _NEAR_ENOUGH:
                    break
            t *= min(max(vertex, _LEAST_FACTOR), _GREATEST_FACTOR)
            if t * length < _SHORTEST_STEP or -slope * t < self._level() / 10:
                break
            steps = [t, t * (2 if vertex > 1 else 1 / 3)]
        return best


class InverseHessian:
    """Over the free variables: the rows and columns of those held on a bound are zero."""

    def __init__(self, free: Mask, diagonal: float) -> None:
        self.matrix, self._free = np.diag(free * diagonal), free

    def confine(self, free: Mask) -> None:
        """Hold and release variables, keeping what is known about the others."""
        if (free == self._free).all():
            return
        matrix = self.matrix
        typical = np.median(matrix.diagonal()[self._free])
        for i in np.flatnonzero(self._free & ~free):
            if matrix[i, i] > 0:
                matrix -= np.outer(matrix[i] / matrix[i, i], matrix[i])
            matrix[i] = matrix[:, i] = 0.0
        released = np.flatnonzero(free & ~self._free)
        matrix[released, released] = typical
        self._free = free

    def update(self, s: Floats, y: Floats) -> None:
        """Learn that the step s changed the gradient by y."""
        hy = self.matrix @ y
        sy, yhy = float(s @ y), float(y @ hy)
        if sy <= 0 or yhy <= 0:
            return
        # BFGS is slow to correct steps that are too short, so we scale up but never down (after Al-Baali).
        growth = min(max(sy / yhy, 1.0), _MOST_GROWTH)
        half = ((1 + growth * yhy / sy) / 2 * s - growth * hy)[:, None] * (s / sy)
        self.matrix *= growth
        self.matrix += half + half.T


def _leaving(z: Floats, direction: Floats) -> Mask:
    return ((z <= 0) & (direction <= 0)) | ((z >= 1) & (direction >= 0))
