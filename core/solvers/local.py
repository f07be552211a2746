"""Quasi-Newton local search, shared by `multistart`, `ssm` and `eacop-plus`.

Gradients are finite differences, evaluated as one batch. Constraints are used directly, not through the
penalty, and integer variables stay where they start.
"""

import math
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluator import Batch, Evaluator
from eacop.problem import FEASIBLE_WITHIN

# An SLSQP iteration is cubic in the variables. Beyond this many, L-BFGS-B takes over.
DENSE_UP_TO = 150

_FORWARD_STEP, _CENTRAL_STEP = 2e-8, 2e-6
_FIRST_STRIDE, _LATER_STRIDE = 0.3, 1e-3
_RELATIVE_TOLERANCE = 1e-10
_SHARE_OF_GAP = 1e-3
_WINDOW = 4
_PATIENCE = 25
_HUGE = 1e100


class Solution(NamedTuple):
    """A unit-cube point (dim,) with what the evaluator said of it; see `Batch`."""

    x: Floats
    value: float
    cost: float
    violation: float

    @classmethod
    def at(cls, row: int, points: Floats, batch: Batch) -> "Solution":
        numbers = batch.value[row], batch.cost[row], batch.violation[row]
        return cls(points[row].copy(), *map(float, numbers))

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE_WITHIN

    def rank(self) -> tuple[float, float]:
        """Sorts as results do: the feasible by cost, then the others by violation."""
        return 0.0 if self.feasible else self.violation, self.cost

    def beats(self, other: "Solution", margin: float = 0.0) -> bool:
        """Whether this ranks before `other`, by more than the relative `margin`."""
        if other.feasible:
            return self.feasible and self.cost < other.cost - margin * abs(other.cost)
        return self.feasible or self.violation < other.violation * (1 - margin)


def local_search(
    evaluator: Evaluator, start: Floats, *, rival: float = math.inf, max_evals: float = math.inf
) -> Solution:
    """Descend from `start` (dim,) and return the best point met.

    Forward differences come first. Central ones then take over, being exact enough for narrow valleys
    and wide enough for an integrator's noise, and the search restarts for as long as that gains.

    Args:
        rival: A cost to beat. The search is abandoned once it levels off far above it.
        max_evals: No iteration begins after this many evaluations.
    """
    surface = _Surface(evaluator, start, rival, max_evals)
    if surface.size == 0 or surface.best.cost == math.inf:
        return surface.best
    descend = _slsqp if surface.size <= DENSE_UP_TO else _augmented_lagrangian
    with suppress(_Abandoned):
        for central in (False, *[True] * 10):
            before = surface.best
            with suppress(_Stalled):
                descend(surface, surface.restart(central))
            if central and not surface.best.beats(before, 100 * _RELATIVE_TOLERANCE):
                break
    return surface.best


class _Stalled(Exception):
    """This descent has stopped gaining; a fresh one may not."""


class _Abandoned(Exception):
    """The whole search is over."""


class _Surface:
    """The problem as SciPy should see it: continuous variables only, well scaled and always finite.

    A point's terms are one vector: the cost, the inequalities, the equalities.
    """

    def __init__(self, evaluator: Evaluator, start: Floats, rival: float, max_evals: float) -> None:
        self._evaluator, self._rival = evaluator, rival
        self._deadline = evaluator.nfev + max_evals
        self._free = np.flatnonzero(~evaluator.space.integer)
        self.size = len(self._free)

        batch = evaluator.evaluate(start[None])
        self.best = self._here = Solution.at(0, start[None], batch)
        self._best_terms = self._terms = _terms(batch)[0]
        self._key = start[self._free].tobytes()
        self.ineq = slice(1, 1 + batch.ineq.shape[1])
        self.eq = slice(self.ineq.stop, len(self._terms))

        self._scale = np.ones(len(self._terms))
        self._slopes: Floats | None = None
        self._central = False
        self._recent: deque[Solution] = deque(maxlen=_WINDOW)
        self._idle = 0

    def restart(self, central: bool) -> Floats:
        """Go to the best point, and scale the terms by their slopes there."""
        z = self.best.x[self._free]
        self._here, self._terms, self._key = self.best, self._best_terms, z.tobytes()
        self._central, self._idle = central, 0
        self._recent.clear()
        self._slopes = self._differences()
        steepness = np.hypot.reduce(np.abs(self._slopes), axis=1)
        if not steepness.any():
            raise _Abandoned
        self._scale = np.where(steepness > 1 / _HUGE, steepness, 1.0)
        # SciPy's first step is the gradient itself, so this sets its length.
        self._scale[0] /= _LATER_STRIDE if central else _FIRST_STRIDE
        return z

    def terms(self, z: Floats) -> Floats:
        """(terms,) at the continuous variables z."""
        self._move_to(z)
        return self._terms / self._scale

    def slopes(self, z: Floats) -> Floats:
        """(terms, size). SciPy asks once an iteration, so this is also where progress is judged."""
        self._move_to(z)
        if self._slopes is None:
            self._check_progress()
            self._slopes = self._differences()
        return self._slopes / self._scale[:, None]

    def _move_to(self, z: Floats) -> None:
        if z.tobytes() == self._key:
            return
        if not np.isfinite(z).all():
            raise _Stalled
        points = self.best.x[None].copy()
        points[0, self._free] = z.clip(0.0, 1.0)
        batch = self._evaluator.evaluate(points)
        self._here, self._key, self._slopes = Solution.at(0, points, batch), z.tobytes(), None
        if self._here.cost == math.inf:
            # A wall, from which the line search backs away.
            self._terms = self._best_terms.copy()
            self._terms[0] = _HUGE
            return
        self._terms = _terms(batch)[0]
        if self._here.beats(self.best):
            self.best, self._best_terms, self._idle = self._here, self._terms, 0

    def _check_progress(self) -> None:
        here = self._here
        self._recent.append(here)
        self._idle += 1
        if here.cost == math.inf or self._idle > _PATIENCE:
            raise _Stalled
        if len(self._recent) < _WINDOW:
            return
        first = self._recent[0]
        if here.violation > 1e-3 * FEASIBLE_WITHIN and here.violation < 0.9 * first.violation:
            return
        change = max(abs(point.cost - here.cost) for point in self._recent)
        if change < _SHARE_OF_GAP * (here.cost - self._rival):
            raise _Abandoned
        if change <= _RELATIVE_TOLERANCE * abs(here.cost) or np.abs(here.x - first.x).max() < 1e-11:
            raise _Stalled

    def _differences(self) -> Floats:
        if self._evaluator.nfev >= self._deadline:
            raise _Abandoned
        z, every = self._here.x[self._free], np.arange(self.size)
        if self._central:
            steps = np.concatenate([np.minimum(_CENTRAL_STEP, 1 - z), -np.minimum(_CENTRAL_STEP, z)])
            rises, runs = self._probe(np.tile(every, 2), steps)
            rises, runs = rises[: self.size] - rises[self.size :], runs[: self.size] - runs[self.size :]
        else:
            rises, runs = self._probe(every, np.where(z + _FORWARD_STEP > 1, -_FORWARD_STEP, _FORWARD_STEP))
        return rises.T / np.where(runs == 0, 1.0, runs)

    def _probe(self, variables: Ints, steps: Floats) -> tuple[Floats, Floats]:
        """The terms' changes (steps, terms) and the steps. A step that fails counts as not taken."""
        points = np.repeat(self._here.x[None], len(steps), axis=0)
        points[np.arange(len(steps)), self._free[variables]] += steps
        batch = self._evaluator.evaluate(points)
        worked = batch.cost < math.inf
        if not worked.any():
            raise _Abandoned
        return np.where(worked[:, None], _terms(batch) - self._terms, 0.0), steps * worked


def _terms(batch: Batch) -> Floats:
    return np.concatenate([batch.cost[:, None], batch.ineq, batch.eq], axis=1).clip(-_HUGE, _HUGE)


def _slsqp(surface: _Surface, z: Floats) -> None:
    from scipy.optimize import Bounds, minimize

    def constraint(kind: str, rows: slice) -> dict[str, object]:
        # SciPy's inequalities are met where they are positive.
        return {
            "type": kind,
            "fun": lambda z: -surface.terms(z)[rows],
            "jac": lambda z: -surface.slopes(z)[rows],
        }

    kinds = {"ineq": surface.ineq, "eq": surface.eq}
    minimize(
        lambda z: surface.terms(z)[0],
        z,
        jac=lambda z: surface.slopes(z)[0].copy(),
        method="SLSQP",
        bounds=Bounds(0.0, 1.0),
        constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.stop > rows.start],
        options={"maxiter": 200 + 20 * surface.size, "ftol": 1e-16},
    )


def _augmented_lagrangian(surface: _Surface, z: Floats) -> None:
    """The method of multipliers around L-BFGS-B; without constraints, L-BFGS-B alone."""
    from scipy.optimize import Bounds, minimize

    multipliers, weight = np.zeros(surface.eq.stop), 10.0

    def forces(terms: Floats) -> Floats:
        pull = multipliers + weight * terms
        pull[surface.ineq] = np.maximum(pull[surface.ineq], 0.0)
        pull[0] = 1.0
        return pull

    def lagrangian(z: Floats) -> tuple[float, Floats]:
        terms = surface.terms(z)
        pull = forces(terms)
        return terms[0] + pull[1:] @ pull[1:] / (2 * weight), pull @ surface.slopes(z)

    rounds, iterations = (15, 12) if len(multipliers) > 1 else (1, 10_000)
    options = {"maxiter": iterations, "maxcor": 20, "ftol": 0.0, "gtol": 0.0}
    for _ in range(rounds):
        z = minimize(lagrangian, z, jac=True, method="L-BFGS-B", bounds=Bounds(0.0, 1.0), options=options).x
        multipliers = forces(surface.terms(z))
        weight *= 2
