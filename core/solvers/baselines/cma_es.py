"""pycma with restarts and a doubling population: IPOP-CMA-ES, the paper's G-CMA-ES."""

import warnings
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Solver, setting
from eacop.solvers.portfolio.cma import default_population, integer_floor

# pycma's own limit on restarts. After it we begin again with the first population.
_GROWTHS = 9
_LARGEST_POPULATION = 100_000
# pycma takes differences of values, which must stay finite.
_LARGEST = 1e300


@dataclass(frozen=True)
class Options:
    sigma: float = setting(0.25, "First step size, as a share of each variable's range.", low=1e-9, high=1)
    population: int | None = setting(
        None, "Offspring in the first run; none for 4 + 3 ln(variables).", low=4, high=_LARGEST_POPULATION
    )
    growth: float = setting(2.0, "Factor on the population at each restart.", low=1, high=10)
    active: bool = setting(True, "Also learn from the worst offspring (active CMA).")


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    space = evaluator.space
    first = options.population or default_population(max(space.dim, 2))
    for restart in count():
        given = restart < len(evaluator.starts)
        mean = evaluator.starts[restart] if given else space.uniform(rng, 1)[0]
        size = min(int(first * options.growth ** (restart % (_GROWTHS + 1))), _LARGEST_POPULATION)
        _run(evaluator, rng, mean, size, options)


def _run(evaluator: Evaluator, rng: np.random.Generator, mean: Floats, size: int, options: Options) -> None:
    import cma

    space = evaluator.space

    def padded(vector: Floats) -> Floats:
        """pycma needs two variables, so a single one gets an idle twin."""
        return np.resize(vector, max(space.dim, 2))

    settings: dict[str, Any] = {
        "bounds": [0.0, 1.0],
        "popsize": size,
        "CMA_active": options.active,
        "CMA_stds": padded(np.maximum(space.start_upper - space.start_lower, 1e-3)),
        "verbose": -10,
        "verb_log": 0,
        "verb_disp": 0,
        "signals_filename": "",
        # Our generator replaces pycma's seed, where 0 means the clock. Its mirrored sampling, two-point
        # step-size rule and integer centring would each still draw from NumPy's global generator.
        "seed": np.nan,
        "randn": lambda *shape: rng.standard_normal(shape),
        "CMA_mirrors": 0,
        "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
    }
    if space.integer.any():
        settings["minstd"] = padded(integer_floor(space))
    with warnings.catch_warnings(action="ignore"):
        strategy = cma.CMAEvolutionStrategy(padded(mean), options.sigma, settings)
        offspring = strategy.ask()
    while True:
        values = evaluator(np.array(offspring)[:, : space.dim]).clip(-_LARGEST, _LARGEST)
        with warnings.catch_warnings(action="ignore"):
            strategy.tell(offspring, values.tolist())
            if strategy.stop():
                return
            offspring = strategy.ask()


SOLVER = Solver(
    name="cma-es",
    label="CMA-ES",
    summary="pycma with restarts and a doubling population (IPOP), the paper's G-CMA-ES.",
    options=Options,
    search=search,
)
