"""An evaluator for testing the parts of a solver on their own."""

from eacop import Problem
from eacop.evaluator import Evaluator, Limits


def unit_evaluator(fun, dim, max_evals=10**6, **description):
    """For a vectorised function on the unit cube, where a solver's units are the natural ones."""
    return Evaluator(Problem(fun, [(0, 1)] * dim, vectorized=True, **description), Limits(max_evals))
