"""The moves of `eacop-plus` on a fit, where every descent is by Gauss-Newton."""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.solvers.agreement import Agreement
from eacop.solvers.candidate import Candidate
from eacop.solvers.gauss_newton import Descent, GaussNewton
from eacop.solvers.moves import Moves, Rules
from eacop.solvers.redraw import redrawn
from eacop.solvers.schedule import Turns

_ITERATIONS_BEFORE_PAUSE = 30
_MISSES = 2  # redraws in a row that gain nothing


class FitMoves(Moves):
    agreement: Agreement

    def __init__(
        self, evaluator: Evaluating, rng: np.random.Generator, best: Candidate, rules: Rules
    ) -> None:
        super().__init__(evaluator, rng, best, rules)
        self._gauss_newton = GaussNewton(evaluator)
        nothing = Candidate(best.x, math.inf, math.inf, math.inf)
        self._lead = Descent(nothing, np.empty(0), np.zeros(self.dim), paused=False)

    def redraw(self) -> Turns:
        """Redraw the best point's idle variables and descend. If that fails, go on with a paused descent."""
        misses = 0
        while True:
            before = self.best
            self._fit_from(redrawn(self.evaluator, self.rng, self._lead))
            misses = misses + 1 if self.best is before else 0
            yield
            if misses >= _MISSES and self._lead.paused:
                self._lead, misses = self._lead._replace(paused=False), 0
                self._fit_from(self.best.x, may_pause=False)
                yield

    def chain(self) -> Turns:
        """An independent search: descend from a fresh sample, then redraw and descend while that helps."""
        while True:
            sample = self.space.uniform(self.rng, 2 * self.dim)
            lead, misses = self._fit_from(Candidate.best_of(self.evaluator, sample).x), 0
            yield
            while misses < _MISSES and not self.agreement.agrees(lead.end.cost):
                found = self._fit_from(redrawn(self.evaluator, self.rng, lead))
                misses = 0 if found.end.beats(lead.end, 1e-3) else misses + 1
                lead = found if found.end.beats(lead.end) else lead
                yield
            self.conclude(lead.end)

    def hop(self) -> Turns:
        """Disturb some variables of the best point, by a little or a lot, and descend."""
        rng = self.rng
        while True:
            moved = rng.permutation(self.dim)[: int((self.dim + 1) ** rng.random()) + rng.integers(2)]
            steps = 10 ** rng.uniform(-2.3, 0) * rng.standard_normal(len(moved))
            x = self.best.x.copy()
            x[moved] += np.where(np.abs(x[moved] + steps - 0.5) > 0.5, -steps, steps)
            self.descend(x.clip(0.0, 1.0))
            yield

    def descend(self, start: Floats, radius: float = 0.2) -> Candidate:
        return self._fit_from(start).end

    def _fit_from(self, start: Floats, may_pause: bool = True) -> Descent:
        allowance = _ITERATIONS_BEFORE_PAUSE * (self.dim + 3)
        descent = self._gauss_newton.descend(start, self.incumbent, allowance, may_pause=may_pause)
        if descent.end.beats(self._lead.end):
            self._lead, self.agreement.sensitivity = descent, float(np.linalg.norm(descent.influence))
        self._lattice.note(descent.end)
        self.offer(descent.end)
        return descent
