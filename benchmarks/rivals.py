"""eacop-plus against three recent winners among differential evolutions, on CEC 2014 and CEC 2017.

Usage: python benchmarks/rivals.py [--runs N] [--suite YEAR-VARIABLES ...]
Needs the `minion` extra. Each run has 5,000 evaluations per variable. eacop-plus was tuned on 2014-20 and
2017-10, with seeds below 10.
"""

import argparse

import minionpy
import numpy as np
from scipy.stats import rankdata
from spread import on_all_cores

from eacop import minimize

FIRST_SEED = 1000
RIVALS = ("RDEX", "ARRDE", "LSRTDE")
EVALS_PER_VARIABLE, SOLVED = 5000, 1e-8
GROUPS = {
    2014: {"simple": range(1, 17), "hybrid": range(17, 23), "composed": range(23, 31)},
    2017: {"simple": [1, *range(3, 11)], "hybrid": range(11, 21), "composed": range(21, 31)},
}


def gap(year: int, dim: int, number: int, seed: int, method: str = "eacop-plus", **options) -> float:
    """The rivals run as minionpy has them, on the function's own bounds."""
    function, bounds = getattr(minionpy, f"CEC{year}Functions")(number, dim), [(-100.0, 100.0)] * dim
    budget, optimum = EVALS_PER_VARIABLE * dim, 100.0 * number
    if method in RIVALS:
        best = getattr(minionpy, method)(function, bounds, maxevals=budget, seed=seed).optimize().fun
    else:
        run = {"max_evals": budget, "seed": seed, "target": optimum + SOLVED, "options": options}
        best = minimize(lambda X: function(X.tolist()), bounds, vectorized=True, **run).fun
    return float(f"{max(best - optimum, SOLVED):.5g}")


def compare(suite: str, runs: int) -> None:
    year, dim = map(int, suite.split("-"))
    numbers, methods = [n for group in GROUPS[year].values() for n in group], ("eacop-plus", *RIVALS)
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    cases = [(year, dim, n, seed, method) for seed in seeds for n in numbers for method in methods]
    ranks = rankdata(np.reshape(on_all_cores(gap, cases), (runs, len(numbers), -1)), axis=2)
    print(f"CEC {year}, {dim} variables, {runs} runs: the mean rank of a run among the four of its seed")
    for column, method in enumerate(methods):
        own = ranks[:, :, column]
        error = np.sqrt(own.var(axis=0, ddof=1).sum() / runs) / len(numbers)
        groups = (
            f"{name} {own[:, np.isin(numbers, group)].mean():.2f}" for name, group in GROUPS[year].items()
        )
        print(f"  {method:12}{own.mean():.2f} ± {error:.2f}   {'   '.join(groups)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--suite", action="append")
    arguments = parser.parse_args()
    print("Target: eacop-plus ahead of each rival by 0.4.")
    for suite in arguments.suite or ["2014-20", "2017-10", "2017-30"]:
        compare(suite, arguments.runs)
