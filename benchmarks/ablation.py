"""What each part of eacop-plus is worth: the method with one part switched off at a time.

Usage: python benchmarks/ablation.py [--repeats N] [--suite bbob|lm|constrained|cec ...] [--without PART ...]
Needs the `bench` extra. No seed or instance used here was used for tuning.
"""

import argparse

import bbob
import numpy as np

from eacop import minimize
from eacop.problems import get
from eacop.problems.catalogue import select
from eacop.solvers import SOLVERS

FIRST_SEED = 1000


def solved(ids: list[str], seeds: range, max_evals: int, options: dict[str, bool]) -> str:
    """The share of runs that reach the problem's target, and their mean number of evaluations."""
    runs = [
        minimize(problem, max_evals=max_evals, target=problem.solved_at, seed=seed, options=options)
        for problem in map(get, ids)
        for seed in seeds
    ]
    return f"{np.mean([run.success for run in runs]):.1%} in {np.mean([run.nfev for run in runs]):,.0f}"


def best_gaps(ids: list[str], seeds: range, options: dict[str, bool]) -> str:
    """Table 4's measure: each problem's best gap over the runs, at its default budget."""
    gaps = [
        min(minimize(problem, seed=seed, options=options).fun for seed in seeds) - problem.best_known
        for problem in map(get, ids)
    ]
    return " / ".join(f"{gap:.0f}" for gap in gaps)


def measure(suite: str, repeats: int, options: dict[str, bool]) -> str:
    def seeds(each: int) -> range:
        return range(FIRST_SEED, FIRST_SEED + each * repeats)

    if suite == "bbob":
        return bbob.mean_and_error(bbob.shares(repeats, options=options))
    if suite == "lm":
        return solved(select(["lm"]), seeds(1), 50_000, options)
    if suite == "constrained":
        return solved(select(["constrained-examples"]), seeds(3), 2000, options)
    return best_gaps(["cec2005/f22-d10", "cec2005/f19-d30"], seeds(1), options)


if __name__ == "__main__":
    parts = ["nothing", *SOLVERS["eacop-plus"].describe()]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--suite", action="append", choices=["bbob", "lm", "constrained", "cec"])
    parser.add_argument("--without", action="append", choices=parts)
    arguments = parser.parse_args()
    suites = arguments.suite or ["bbob", "lm", "constrained"]
    print("bbob: share of targets reached. lm, constrained: runs solved, in so many evaluations on average.")
    print("cec: best gap on F22 (10-D) and F19 (30-D). Target: each part pays in some column.")
    print(f"{'without':14}" + "".join(f"{suite:>20}" for suite in suites))
    for part in arguments.without or parts:
        options = {} if part == "nothing" else {part: False}
        cells = (measure(suite, arguments.repeats, options) for suite in suites)
        print(f"{part:14}" + "".join(f"{cell:>20}" for cell in cells), flush=True)
