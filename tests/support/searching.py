"""Testing solvers, and their parts on their own."""

import numpy as np

from eacop import Problem
from eacop.evaluation.evaluator import Evaluator, Limits
from eacop.solvers import SOLVERS

BLACK_BOX = [name for name, solver in SOLVERS.items() if not solver.needs_residuals]


def unit_evaluator(fun, dim, max_evals=10**6, **description):
    """For a vectorised function on the unit cube, where a solver's units are the natural ones."""
    return Evaluator(Problem(fun, [(0, 1)] * dim, vectorized=True, **description), Limits(max_evals))


def typical(measure, seeds=5):
    """The median of `measure(seed)`, since any one run of a stochastic method may be unlucky."""
    return np.median([measure(seed) for seed in range(seeds)], axis=0)
