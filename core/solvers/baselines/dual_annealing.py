"""SciPy's dual annealing, at its own defaults."""

from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Solver, setting

# Its local search squares slopes, and it gives up after too many infinite values.
_LARGEST = 1e100


@dataclass(frozen=True)
class Options:
    initial_temp: float = setting(5230.0, "The first temperature; higher searches wider.", low=0.02, high=5e4)
    local_search: bool = setting(True, "Run L-BFGS-B from each new best point.")


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    from scipy.optimize import dual_annealing

    def objective(point: Floats) -> float:
        return min(max(evaluator(point), -_LARGEST), _LARGEST)

    starts = list(evaluator.starts)
    # SciPy returns after 1,000 iterations. We then start afresh.
    while True:
        dual_annealing(
            objective,
            [(0.0, 1.0)] * evaluator.space.dim,
            x0=starts.pop(0) if starts else evaluator.space.uniform(rng, 1)[0],
            initial_temp=options.initial_temp,
            no_local_search=not options.local_search,
            rng=rng,
        )


SOLVER = Solver(
    name="dual-annealing",
    label="Dual annealing",
    summary="SciPy's dual annealing: generalised simulated annealing, with local searches.",
    options=Options,
    search=search,
)
