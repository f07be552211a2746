"""What a control's search loses by stopping by itself, on the built-in reactors without their budgets.

Usage: python benchmarks/stopping.py [--seeds N] [PROBLEM ...]
A loss is the share by which a run falls short of the best known value. Times are processor times.
"""

import argparse
import time

import numpy as np

from eacop import minimize
from eacop.problems import get

PROBLEMS = (
    *("catalyst-blend", "stirred-tank-10", "ethanol-10", "ethanol-40", "lee-ramirez-20", "lee-ramirez-q5-80"),
    *("park-ramirez-15", "park-ramirez-45", "penicillin-10", "penicillin-20"),
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("names", nargs="*", default=[f"bio/{name}" for name in PROBLEMS])
    arguments = parser.parse_args()
    print(f"{'':24}{'worst loss':>12}{'evaluations':>13}{'most':>8}{'seconds':>9}")
    for name in arguments.names:
        problem = get(name)
        problem.budget, sign, began = None, 1 if problem.sense == "min" else -1, time.process_time()
        runs = [minimize(problem, seed=seed) for seed in range(arguments.seeds)]
        seconds, spent = (time.process_time() - began) / len(runs), [run.nfev for run in runs]
        loss = max(sign * (run.fun / problem.best_known - 1) if run.feasible else np.inf for run in runs)
        print(f"{name:24}{loss:12.0e}{np.median(spent):13,.0f}{max(spent):8,}{seconds:9.1f}", flush=True)
