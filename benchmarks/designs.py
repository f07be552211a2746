"""Methods on families of constrained design problems, with 10,000 evaluations a run.

Usage: python benchmarks/designs.py [--instances N] [--method M ...]
No optimum is known, so a run is solved within 0.1% of the best that any run has found on its instance. That
includes one of eacop-plus with 50,000 evaluations. It was tuned on instances 0 to 3; these begin at 1000.
"""

import argparse
import math

import numpy as np
from design_problems import FAMILIES
from spread import on_all_cores

from eacop import minimize
from eacop.errors import NothingEvaluatedError

FIRST_INSTANCE, BUDGET, LONG_BUDGET = 1000, 10_000, 50_000


def cost(family: int, instance: int, run: dict) -> float:
    """Infinite without a feasible point."""
    problem = FAMILIES[family](np.random.default_rng(instance))
    try:
        result = minimize(problem, **{"max_evals": BUDGET, "seed": instance, **run})
    except NothingEvaluatedError:
        return math.inf
    return result.fun if result.feasible else math.inf


def costs(instances: int, **run) -> np.ndarray:
    """(families, instances)"""
    cases = [(family, FIRST_INSTANCE + i, run) for family in range(len(FAMILIES)) for i in range(instances)]
    return np.reshape(on_all_cores(cost, cases), (-1, instances))


def solved(tables: list[np.ndarray]) -> np.ndarray:
    """(tables, families, instances)"""
    best = np.min([*tables, costs(tables[0].shape[1], max_evals=LONG_BUDGET, seed=0)], axis=0)
    return np.isfinite(tables) & (np.array(tables) <= best + 1e-3 * np.abs(best))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=2)
    parser.add_argument("--method", action="append")
    arguments = parser.parse_args()
    methods = arguments.method or ["eacop-plus", "multistart", "ssm", "l-shade"]
    tables = [costs(arguments.instances, method=method) for method in methods]
    counts = np.stack([solved(tables).sum(axis=2), np.isfinite(tables).sum(axis=2)], axis=2)
    print(
        f"Runs solved / feasible, of {arguments.instances}. Target: eacop-plus 89% solved, and all feasible."
    )
    print(f"{'':32}" + "".join(f"{method:>14}" for method in methods))
    names = [family.__name__ for family in FAMILIES]
    for name, row in zip([*names, "all"], [*counts.swapaxes(0, 1), counts.sum(axis=1)], strict=True):
        print(f"{name:32}" + "".join(f"{f'{a} / {b}':>14}" for a, b in row))
