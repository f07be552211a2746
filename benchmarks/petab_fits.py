"""How soon published PEtab problems are solved, in CPU seconds.

Usage: python benchmarks/petab_fits.py FOLDER [--problem NAME ...] [--seeds N] [--first-seed S] [--within GAP]
       [--seconds LIMIT]
FOLDER holds problems of the Benchmark-Models-PEtab collection, each in a folder of its own.
"""

import argparse
import math
import time
import warnings
from pathlib import Path

import numpy as np

from eacop import EacopWarning, Problem, minimize
from eacop.problems import get

# Published by Grein, Penas, Weindl, Lakrisenko, Banga and Hasenauer (2026), whose rule for "solved" is 1.92.
BEST_KNOWN = {
    "Boehm": 138.221968,
    "Bruno": -46.688198,
    "Elowitz": -65.635120,
    "Blasi": -1090.561825,
    "Crauste": 190.457066,
    "Fiedler": -58.583955,
    "Brannmark": 141.824854,
    "Fujita": -66.581023,
    "Armistead": -301.916188,
    "Schwen": 952.421725,
    "Beer": -61862.931653,
    "Raimundez": 632.330983,
}
LARGE = "Beer", "Raimundez"  # run only when they are named


def timed_run(problem: Problem, target: float, limit: float, **run) -> tuple[float, float, int]:
    """The CPU seconds spent, how far the run ended above the target, and its evaluations."""
    began = time.process_time()
    result = minimize(
        problem, target=target, max_evals=10**9, callback=lambda _: time.process_time() - began > limit, **run
    )
    return time.process_time() - began, result.fun - target, result.nfev


def report(problem: Problem, name: str, within: float, limit: float, seeds: range, method: str) -> None:
    runs = [timed_run(problem, BEST_KNOWN[name] + within, limit, seed=seed, method=method) for seed in seeds]
    solved = sum(gap <= 0 and seconds <= limit for seconds, gap, _ in runs)
    seconds, _, evaluations = np.sum(runs, axis=0)
    each = (f"{seconds:.1f} s" if gap <= 0 else f"+{gap + within:.5g}" for seconds, gap, _ in runs)
    expected = seconds / solved if solved else math.inf
    print(
        f"{name:10} {solved} of {len(runs)}, {expected:.1f} s for each solved run, "
        f"{1e3 * seconds / evaluations:.2f} ms per evaluation: {', '.join(each)}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problem", action="append", choices=BEST_KNOWN)
    parser.add_argument("--method", default="eacop-plus")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--within", type=float, default=1.92)
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EacopWarning)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for name in arguments.problem or [name for name in BEST_KNOWN if name not in LARGE]:
        problem = get(next(arguments.folder.glob(f"{name}_*/{name}_*.yaml")))
        report(problem, name, arguments.within, arguments.seconds, seeds, arguments.method)
