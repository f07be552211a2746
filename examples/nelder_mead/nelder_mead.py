"""SciPy's Nelder-Mead simplex, restarted from random points."""

import numpy as np
from scipy.optimize import minimize

from eacop.solvers.base import Evaluator


def search(
    evaluator: Evaluator, rng: np.random.Generator, adaptive: bool = True, tolerance: float = 1e-8
) -> None:
    starts = list(evaluator.starts)
    while True:  # the evaluator ends the run
        minimize(
            evaluator,  # given one point, it returns a float
            starts.pop(0) if starts else evaluator.space.uniform(rng, 1)[0],
            method="Nelder-Mead",
            bounds=[(0, 1)] * evaluator.space.dim,
            tol=tolerance,
            options={"adaptive": adaptive},
        )
