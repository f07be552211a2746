"""How much sooner 16 workers with batch=16 reach the quality of one worker at the default width.

Usage: python benchmarks/wide_batches.py [--instances N] [--sleep SECONDS]
Needs the `bbob` extra. The first part counts rounds of 16 evaluations on BBOB in 5 variables, as if only
the model took time. The second times a model that sleeps, with the start of the workers.
"""

import argparse
import math
import time
from functools import partial

import numpy as np
from bbob import FIRST_INSTANCE, TARGETS, mean_and_error, shares
from spread import on_all_cores

from eacop import minimize
from eacop.problems import get
from eacop.problems.suites.bbob import FUNCTIONS, problem_id

WORKERS, DIM = 16, 5


def share_within(function: int, instance: int, rounds: int) -> float:
    problem, used, before = get(problem_id(function, instance, DIM)), 0, 0
    best = math.inf

    def count(progress) -> bool:
        nonlocal used, before, best
        used, before = used + math.ceil((progress.nfev - before) / WORKERS), progress.nfev
        best = progress.fun if used <= rounds else best
        return used >= rounds

    run = {"max_evals": WORKERS * rounds, "target": problem.solved_at, "seed": 1000 * instance + function}
    minimize(problem, options={"batch": WORKERS}, callback=count, **run)
    return float(np.mean(best <= problem.best_known + TARGETS))


def counted(instances: int) -> None:
    cases = [(function, FIRST_INSTANCE + i) for i in range(instances) for function in FUNCTIONS]
    print("Share of BBOB's targets. Target: 16 workers reach as many in a tenth of the time.")
    for budget in (150, 500, 1000, 2000, 5000):
        wide = np.reshape(on_all_cores(partial(share_within, rounds=budget // 10), cases), (instances, -1))
        alone = mean_and_error(shares(instances, DIM, budget))
        print(f"  one worker, {budget:5,} evaluations: {alone}", end="   ")
        print(f"16 workers, {budget // 10:3} rounds: {mean_and_error(wide)}", flush=True)


def rastrigin_after(seconds: float, x: np.ndarray) -> float:
    time.sleep(seconds)
    return float(np.sum(x * x + 10 * (1 - np.cos(2 * np.pi * x))))


def timed(seconds: float, rounds: int = 100) -> None:
    """One worker cannot be quicker than its sleeps, so only the 16 need to be timed."""
    run = {"max_evals": WORKERS * rounds, "seed": 0, "workers": WORKERS, "options": {"batch": WORKERS}}
    began = time.perf_counter()
    minimize(partial(rastrigin_after, seconds), [(-2.56, 5.12)] * DIM, **run)
    taken = time.perf_counter() - began
    print(
        f"A model that sleeps for {seconds:g} s: {WORKERS * rounds:,} evaluations in {taken:.1f} s, which is"
    )
    print(f"  {10 * rounds * seconds / taken:.1f} times sooner than one worker's {10 * rounds:,}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=2)
    parser.add_argument("--sleep", type=float, default=0.5)
    arguments = parser.parse_args()
    counted(arguments.instances)
    timed(arguments.sleep)
