"""`minimize(..., workers=2)` on a model that computes for 20 ms per evaluation. Run it on an idle machine.

Usage: python benchmarks/workers.py [EVALUATIONS]
"""

import sys
import time

import numpy as np

from eacop import minimize

COST, TARGET = 0.02, 1.8


def compute_for(seconds: float) -> float:
    """Keep a core busy. Sleeping would speed up on any number of cores."""
    until = time.process_time() + seconds
    while time.process_time() < until:
        sum(range(1000))
    return 0.0


def timed(method: str, options: dict, evaluations: int, workers: int) -> tuple[float, list[float]]:
    began = time.perf_counter()
    result = minimize(
        lambda x: compute_for(COST) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x)),
        [(-5, 4)] * 10,
        method=method,
        options=options,
        max_evals=evaluations,
        seed=0,
        workers=workers,
    )
    return time.perf_counter() - began, [result.fun, *result.x]


if __name__ == "__main__":
    evaluations = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(f"Wall-clock seconds for {evaluations:,} evaluations, start-up included. Target: {TARGET}x.")
    for method, options in (("eacop", {}), ("eacop-plus", {}), ("eacop-plus", {"batch": 2})):
        (one, alone), (two, shared) = (timed(method, options, evaluations, workers) for workers in (1, 2))
        same = "the same result" if alone == shared else "DIFFERENT RESULTS"
        label = f"{method} {options or ''}"
        print(f"{label:24}{one:6.1f} with one worker{two:6.1f} with two  {one / two:.2f}x, {same}")
