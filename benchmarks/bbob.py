"""The share of BBOB targets that each method reaches: 24 functions, 10 variables, 20,000 evaluations.

Usage: python benchmarks/bbob.py [--instances N] [--dim D] [--max-evals E] [--method M ...]
Needs the `bbob` extra. eacop-plus was tuned on instances 1 to 4 and 101 to 140; these begin at 11.
The method `cobyqa` is SciPy's, restarted from random points.
"""

import argparse
from functools import partial

import numpy as np
import scipy.optimize
from spread import on_all_cores

from eacop import minimize
from eacop.problems import get
from eacop.problems.suites.bbob import FUNCTIONS, GROUPS, problem_id

FIRST_INSTANCE = 11
TARGETS = np.logspace(2, -8, 51)


def cobyqa(evaluator, rng) -> None:
    start = np.full(evaluator.space.dim, 0.5)
    while True:
        options = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-10}
        scipy.optimize.minimize(
            evaluator, start, method="COBYQA", bounds=[(0, 1)] * len(start), options=options
        )
        start = rng.random(len(start))


def share_reached(function: int, instance: int, dim: int, **run) -> float:
    problem = get(problem_id(function, instance, dim))
    result = minimize(problem, target=problem.solved_at, seed=1000 * instance + function, **run)
    return float(np.mean(result.fun <= problem.best_known + TARGETS))


def shares(instances: int, dim: int = 10, max_evals: int = 20_000, **run) -> np.ndarray:
    """(instances, functions)"""
    cases = [(function, FIRST_INSTANCE + i) for i in range(instances) for function in FUNCTIONS]
    reached = on_all_cores(partial(share_reached, dim=dim, max_evals=max_evals, **run), cases)
    return np.reshape(reached, (instances, -1))


def mean_and_error(table: np.ndarray) -> str:
    """The mean, with its standard error over instances."""
    error = np.sqrt(table.var(axis=0, ddof=1).sum() / len(table)) / table.shape[1] if len(table) > 1 else None
    return f"{table.mean():.3f}" + ("" if error is None else f" ± {error:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=1)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--max-evals", type=int, default=20_000)
    parser.add_argument("--method", action="append")
    arguments = parser.parse_args()
    print("Share of 51 targets, 1e2 to 1e-8, reached. Target: eacop-plus at least level with cma-es.")
    print(f"{'':12}{'all':>14}" + "".join(f"  {group}" for group in GROUPS))
    for method in arguments.method or ["eacop-plus", "cma-es", "eacop"]:
        table = shares(
            arguments.instances,
            arguments.dim,
            arguments.max_evals,
            method=cobyqa if method == "cobyqa" else method,
        )
        groups = "".join(
            f"  {table[:, np.subtract(members, 1)].mean():{len(name)}.2f}" for name, members in GROUPS.items()
        )
        print(f"{method:12}{mean_and_error(table):>14}{groups}", flush=True)
