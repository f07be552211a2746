"""SciPy's differential evolution: vectorised, without polishing and without its early stop."""

from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Solver, setting

STRATEGIES = tuple(
    base + crossover
    for base in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for crossover in ("bin", "exp")
)

# SciPy squares values to measure their spread, and takes infinite ones for not yet evaluated.
_LARGEST = 1e150


@dataclass(frozen=True)
class Options:
    strategy: str = setting("best1bin", "SciPy's mutation and crossover scheme.", choices=STRATEGIES)
    population: int | None = setting(
        None,
        "Members; none for 15 per variable, or fewer (10 to 1,000) to afford 300 generations.",
        low=6,
        high=100_000,
    )
    mutation_low: float = setting(
        0.5, "Lower end of the range of F, drawn each generation.", low=0, high=1.99
    )
    mutation_high: float = setting(1.0, "Upper end of that range.", low=0, high=1.99)
    recombination: float = setting(0.9, "The crossover probability CR.", low=0, high=1)

    def __post_init__(self) -> None:
        if self.mutation_low > self.mutation_high:
            raise InputError(
                f"Option 'mutation_low' is {self.mutation_low:g}, above 'mutation_high' "
                f"({self.mutation_high:g}). Lower the one or raise the other."
            )


class _Carried(BaseException):
    """Takes an error past SciPy, which would reword it as a complaint about its map function."""


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    from scipy.optimize import differential_evolution

    def objective(columns: Floats) -> Floats:
        try:
            return evaluator(np.ascontiguousarray(columns.T)).clip(-_LARGEST, _LARGEST)
        except Exception as error:
            raise _Carried(error) from None

    space, starts = evaluator.space, evaluator.starts
    size = options.population or max(10, min(15 * space.dim, evaluator.max_evals // 300, 1000))
    # Even without tolerances SciPy returns once all members have one value. We then start afresh.
    while True:
        try:
            differential_evolution(
                objective,
                [(0.0, 1.0)] * space.dim,
                strategy=options.strategy,
                maxiter=evaluator.remaining,
                init=np.concatenate([starts, space.latin_hypercube(rng, max(size - len(starts), 5))]),
                mutation=(options.mutation_low, options.mutation_high),
                recombination=options.recombination,
                tol=0.0,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=rng,
            )
        except _Carried as carried:
            raise carried.args[0] from None
        starts = starts[:0]


SOLVER = Solver(
    name="de",
    label="DE",
    summary="SciPy's differential evolution, without polishing or its early convergence stop.",
    options=Options,
    search=search,
)
