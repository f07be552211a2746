"""NIST's 27 certified fits, from a box and with no start.

Usage: python benchmarks/nist.py FOLDER [--seeds N] [--first-seed S] [--method M ...]
FOLDER holds the .dat files of NIST's Statistical Reference Datasets for nonlinear regression.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from eacop import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.nist import MODELS, read

BUDGET = 10_000


def evaluations(folder: Path, name: str, seeds: range, **run) -> list[float]:
    """The evaluations that each run needed, or infinity."""
    case = read(folder / f"{name}.dat")
    results = (
        minimize(case.problem, max_evals=BUDGET, target=case.solved_at, seed=seed, **run) for seed in seeds
    )
    return [result.nfev if result.success else np.inf for result in results]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--method", action="append")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print(
        f"Targets: 96% solved (78 of 81), in a geometric mean of 300 evaluations. A miss counts {BUDGET:,}."
    )
    for method in arguments.method or ["eacop-plus", "least-squares"]:
        table = np.array([evaluations(arguments.folder, name, seeds, method=method) for name in MODELS])
        mean = np.exp(np.log(table.clip(max=BUDGET)).mean())
        missed = [f"{name} {n}" for name, n in zip(MODELS, np.isinf(table).sum(axis=1), strict=True) if n]
        print(
            f"{method}: {np.isfinite(table).sum()} of {table.size}; {mean:.0f}. Missed: {', '.join(missed)}"
        )
