"""Quasi-Newton local search, shared by `multistart`, `ssm` and `eacop-plus`.

Gradients are finite differences, evaluated as one batch. Constraints are used directly, not through the
penalty, and integer variables stay where they start.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.solvers.bfgs import Bfgs
from eacop.solvers.candidate import Candidate
from eacop.solvers.local_problem import COARSE, FINE, FINEST, FORWARD, Abandoned, LocalProblem, Stalled

# An SLSQP iteration is cubic in the variables. Beyond this many, BFGS takes over.
SLSQP_UP_TO = 150

_RESTARTS = 6
_WORTH_A_RESTART = 1e-6
# The length of SLSQP's first step. It soon learns to shorten its steps, but is slow to lengthen them.
# Only constraints, which it takes to be linear, call for caution.
_STRIDE, _CONSTRAINED_STRIDE = 1000.0, 3.0


def local_search(
    evaluator: Evaluating,
    start: Floats,
    *,
    prefer_bfgs: bool = False,
    incumbent: float = math.inf,
    max_evals: float = math.inf,
) -> Candidate:
    """Descend from `start` (dim,) by SLSQP and return the best point met.

    Forward differences come first. Central ones of three widths then take turns for as long as they gain.

    Args:
        prefer_bfgs: Use BFGS instead if there are no constraints.
        incumbent: The best cost found so far. The search is abandoned once it levels off above it.
        max_evals: No iteration begins after this many evaluations.
    """
    local = LocalProblem(evaluator, start, incumbent, max_evals)
    if local.size == 0 or local.best.cost == math.inf:
        return local.best
    descend = _method(local, prefer_bfgs)
    with suppress(Abandoned):
        for stencils in [(FORWARD,), *[(COARSE, FINE, FINEST)] * _RESTARTS]:
            before = local.best
            for stencil in stencils:
                with suppress(Stalled):
                    descend(local.restart(stencil))
            if FINE in stencils and not local.best.beats(before, _WORTH_A_RESTART):
                break
    return local.best


def _method(local: LocalProblem, prefer_bfgs: bool) -> Callable[[Floats], object]:
    large, iterations = local.size > SLSQP_UP_TO, 200 + 20 * local.size
    if not local.constrained and (large or prefer_bfgs):
        bfgs = Bfgs(lambda z: float(local.terms(z)[0]), lambda z: local.slopes(z)[0], local.visit)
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
            "jac": lambda z: local.slopes(z)[rows] * factors[:, None],
        }

    kinds = {"ineq": local.ineq, "eq": local.eq}
    factor = (_CONSTRAINED_STRIDE if local.constrained else _STRIDE) / local.scale[0]
    minimize(
        lambda z: local.terms(z)[0] * factor,
        z,
        jac=lambda z: local.slopes(z)[0] * factor,
        method="SLSQP",
        bounds=Bounds(0.0, 1.0),
        constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.stop > rows.start],
        options={"maxiter": iterations, "ftol": 1e-14},
    )


def _augmented_lagrangian(local: LocalProblem, z: Floats) -> None:
    """The method of multipliers, around BFGS."""
    multipliers, weight = np.zeros(len(local.scale)), 10.0

    def forces(z: Floats) -> Floats:
        """The Lagrangian's derivatives by the scaled terms."""
        pull = multipliers + weight * local.terms(z) / local.scale
        pull[local.ineq] = np.maximum(pull[local.ineq], 0.0)
        pull[0] = 1.0
        return pull

    def lagrangian(z: Floats) -> float:
        return float(local.terms(z)[0] / local.scale[0] + np.square(forces(z)[1:]).sum() / (2 * weight))

    bfgs = Bfgs(lagrangian, lambda z: forces(z) / local.scale @ local.slopes(z), local.visit)
    for _ in range(30):
        z = bfgs.descend(z, iterations=5)
        multipliers = forces(z)
        weight *= 1.5
