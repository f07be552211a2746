"""What each part of eacop-plus is worth: the method with one part switched off, or one number changed.

Usage: python benchmarks/ablation.py [--repeats N] [--suite NAME ...] [--without PART ...]
       [--tune NAME=VALUE ...]
With --tune, the default is compared with one `Tuning` that has all those values, as in --tune bonus=2.
Needs the `bench` extra. No seed or instance used here was used for tuning.
"""

import argparse
from ast import literal_eval
from functools import partial

import bbob
import designs
import numpy as np
import rivals
from spread import on_all_cores

from eacop import minimize
from eacop.problems import get
from eacop.problems.catalogue import select
from eacop.solvers.portfolio.tuning import Tuning

FIRST_SEED = 1000
# The suites on which each part has anything to do.
PARTS = {
    "local_search": ("small", "bbob", "lm", "designs"),
    "surrogate": ("small",),
    "scans": ("bbob", "lm", "designs"),
    "covariance": ("bbob", "lm", "designs"),
    "hops": ("bbob", "lm", "designs"),
    "adaptive": ("bbob", "lm", "designs"),
    "steps": ("designs",),
    "differential": ("hybrid",),
    "parts": ("hybrid",),
    "evolution": ("lm", "basins"),
}


def lm_run(ref: str, seed: int, options: dict) -> tuple[bool, int]:
    problem = get(ref)
    result = minimize(problem, max_evals=50_000, target=problem.solved_at, seed=seed, options=options)
    return result.success, result.nfev


def cec2005_gap(ref: str, seed: int, options: dict) -> float:
    return minimize(get(ref), seed=seed, options=options).fun - get(ref).best_known


def measure(suite: str, repeats: int, settings: list[dict]) -> list[str]:
    """One cell for each of the `settings`."""

    def table(run, cases, each: int) -> list[np.ndarray]:
        seeds = range(FIRST_SEED, FIRST_SEED + each * repeats)
        return [
            np.array(on_all_cores(run(options), [(*c, s) for c in cases for s in seeds]))
            for options in settings
        ]

    if suite == "small":
        return [bbob.mean_and_error(bbob.shares(2 * repeats, 5, 150, options=each)) for each in settings]
    if suite == "bbob":
        return [bbob.mean_and_error(bbob.shares(2 * repeats, options=each)) for each in settings]
    if suite == "designs":
        return [
            f"{each.mean():.0%}"
            for each in designs.solved([designs.costs(repeats, options=o) for o in settings])
        ]
    if suite == "lm":
        runs = table(lambda options: partial(lm_run, options=options), [(ref,) for ref in select(["lm"])], 2)
        return ["{:.1%} in {:,.0f}".format(*each.mean(axis=0)) for each in runs]
    if suite == "hybrid":
        gaps = table(
            lambda options: partial(rivals.gap, **options), [(2014, 20, n) for n in range(17, 23)], 1
        )
        return [f"{np.exp(np.log(each).mean()):.3g}" for each in gaps]
    cases = [(f"cec2005/f{number}-d30",) for number in (18, 19, 20)]
    gaps = table(lambda options: partial(cec2005_gap, options=options), cases, 10)
    return [f"{np.count_nonzero(each < 890)} of {len(each)}" for each in gaps]


if __name__ == "__main__":
    suites = ["small", "bbob", "lm", "designs", "hybrid", "basins"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--suite", action="append", choices=suites)
    parser.add_argument("--without", action="append", choices=list(PARTS))
    parser.add_argument("--tune", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    tuned = {name: literal_eval(value) for name, _, value in (each.partition("=") for each in arguments.tune)}
    print(
        "small, bbob: share of targets reached. lm, designs: runs solved. hybrid: geometric mean of the gaps."
    )
    print("basins: runs that get below the usual basin at 900. Target: each part pays somewhere.")
    for suite in arguments.suite or suites:
        parts = [part for part in arguments.without or ([] if tuned else PARTS) if suite in PARTS[part]]
        variants = {f"without {part}": {part: False} for part in parts}
        if tuned:
            variants["tuned"] = {"tuning": Tuning(**tuned)}
        if variants:
            cells = measure(suite, arguments.repeats, [{}, *variants.values()])
            for label, cell in zip(["default", *variants], cells, strict=True):
                print(f"{suite:10} {label:22}{cell:>20}", flush=True)
