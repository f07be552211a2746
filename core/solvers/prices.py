"""Constraints as prices. A scan of one variable may then cross a constraint, for others to make up for it."""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch, Evaluating
from eacop.solvers.elastic import elastic_step
from eacop.solvers.sqp import Sqp, terms_of
from eacop.solvers.view import View

# The multipliers are those of a step this short, so that only constraints near the point get one.
_REACH = 0.03


class Priced(View):
    """A point's value is the Lagrangian, whose `prices` are the multipliers at a `point` (dim,)."""

    def __init__(self, inner: Evaluating, point: Floats) -> None:
        super().__init__(inner)
        local = Sqp(inner, point)
        z, terms = local.here
        self.prices = np.zeros(len(terms) - 1)
        if local.best.cost < math.inf:
            local.linearise()
            steepness = math.hypot(*local.slopes[0].tolist()) or 1.0
            slope, root, excess = (
                local.slopes[0] / steepness,
                _REACH * np.eye(len(z)),
                terms[1:] / local.lengths,
            )
            forces = elastic_step(slope, root, local.rows, excess, -z, 1 - z, 1e-5)[1]
            self.prices = steepness * forces / local.lengths

    def evaluate(self, unit: Floats) -> Batch:
        batch = self._inner.evaluate(unit)
        terms = terms_of(batch)
        if terms.shape[1] != 1 + len(self.prices):  # a failure has come without its constraints
            return batch
        return batch._replace(value=np.nan_to_num(terms[:, 0] + terms[:, 1:] @ self.prices, nan=np.inf))
