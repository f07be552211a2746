"""The share of BBOB targets reached under noise, by the true value at the point that a method returns.

Usage: python benchmarks/noisy.py [--noise NAME ...] [--method M ...] [--functions F ...] [--instances I ...]
Needs the `bench` extra. eacop-plus was tuned on instances 1 to 4 of the default functions. The method
`pybads` is PyBADS, which is told of any noise, and takes seconds for a run.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from spread import on_all_cores

from eacop import minimize
from eacop.problems import get
from eacop.problems.suites.bbob import BOUND, problem_id

FUNCTIONS = 1, 2, 5, 6, 8, 10, 12, 14, 21
TARGETS = np.logspace(2, -3, 26)

# What is added to a value f, whose gap to the optimum is `gap`, at the point x.
NOISES = {
    "none": lambda f, gap, x, rng: 0.0,
    "jitter": lambda f, gap, x, rng: 1e-4 * f * rng.normal(),
    "jitter of the gap": lambda f, gap, x, rng: 1e-4 * gap * rng.normal(),
    "repeatable jitter": lambda f, gap, x, rng: 1e-4 * f * np.sin(1e9 * x @ np.sqrt(2 + np.arange(len(x)))),
    "added 1e-5": lambda f, gap, x, rng: 1e-5 * rng.normal(),
    "added 0.1": lambda f, gap, x, rng: 0.1 * rng.normal(),
    "added 3": lambda f, gap, x, rng: 3 * rng.normal(),
    "heavy tails": lambda f, gap, x, rng: 0.1 * rng.standard_t(2),
    "10% of the gap": lambda f, gap, x, rng: 0.1 * gap * rng.normal(),
}


def pybads(fun, dim: int, max_evals: int, seed: int, noisy: bool) -> np.ndarray:
    from pybads import BADS

    box = np.full(dim, float(BOUND))
    options = {
        "max_fun_evals": max_evals,
        "uncertainty_handling": noisy,
        "random_seed": seed,
        "display": "off",
    }
    start = np.random.default_rng(seed).uniform(-1, 1, dim)
    return BADS(fun, start, -box, box, -0.8 * box, 0.8 * box, options=options).optimize().x


def share_reached(function: int, instance: int, noise: str, method: str, dim: int, max_evals: int) -> float:
    problem, seed = get(problem_id(function, instance, dim)), 1000 * instance + function
    rng = np.random.default_rng(seed + 1)

    def gap(x):
        return problem.evaluate(x).objective.item() - problem.best_known

    def fun(x):
        true = gap(x := np.ravel(x))
        return problem.best_known + true + NOISES[noise](problem.best_known + true, true, x, rng)

    with warnings.catch_warnings(action="ignore"):
        if method == "pybads":
            x = pybads(fun, dim, max_evals, seed, noise != "none")
        else:
            x = minimize(fun, [(-BOUND, BOUND)] * dim, method=method, max_evals=max_evals, seed=seed).x
    return float(np.mean(gap(np.ravel(x)) <= TARGETS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--noise", nargs="+", choices=NOISES, default=list(NOISES))
    parser.add_argument("--method", nargs="+", default=["eacop-plus"])
    parser.add_argument("--functions", nargs="+", type=int, default=FUNCTIONS)
    parser.add_argument("--instances", nargs="+", type=int, default=(11, 12))
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--max-evals", type=int, default=300)
    given = parser.parse_args()
    cases = [(function, instance) for instance in given.instances for function in given.functions]
    print(f"Share of 26 targets, 1e2 to 1e-3, reached in {len(cases)} runs.")
    for noise in given.noise:
        for method in given.method:
            run = partial(share_reached, noise=noise, method=method, dim=given.dim, max_evals=given.max_evals)
            print(f"{noise:20}{method:12}{np.mean(on_all_cores(run, cases)):.2f}", flush=True)
