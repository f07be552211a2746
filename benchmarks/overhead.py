"""Each method's own time per evaluation, its growth with size and budget, and the cost of starting up.

Usage: OPENBLAS_NUM_THREADS=1 python benchmarks/overhead.py
"""

import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

from eacop import minimize
from eacop.arrays import Floats
from eacop.solvers import SOLVERS
from eacop.solvers.baselines import de, dual_annealing

REPEATS = 3


class Rastrigin:
    """A cheap batched objective that counts its points and times itself, so that it can be left out."""

    def __init__(self) -> None:
        self.points, self.seconds = 0, 0.0

    def __call__(self, X: Floats) -> Floats:
        began = time.perf_counter()
        values = (X * X - 10 * np.cos(2 * np.pi * X)).sum(axis=1)
        self.points += len(X)
        self.seconds += time.perf_counter() - began
        return values


def ours(method: str, objective: Rastrigin, dim: int, budget: int) -> None:
    minimize(objective, [(-2.56, 5.12)] * dim, vectorized=True, method=method, max_evals=budget, seed=0)


def scipy_de(objective: Rastrigin, dim: int, budget: int) -> None:
    differential_evolution(
        lambda X: objective(X.T),
        [(-2.56, 5.12)] * dim,
        maxiter=budget // (15 * dim),
        vectorized=True,
        updating="deferred",
        polish=False,
        tol=0,
        rng=0,
    )


def own_microseconds(run: Callable[[Rastrigin, int, int], None], dim: int, budget: int) -> float:
    objective = Rastrigin()
    began = time.perf_counter()
    run(objective, dim, budget)
    return (time.perf_counter() - began - objective.seconds) / objective.points * 1e6


def side_by_side() -> None:
    runs = {"SciPy's DE, called directly": scipy_de} | {
        name: partial(ours, name) for name, solver in SOLVERS.items() if not solver.needs_residuals
    }
    rounds = [[own_microseconds(run, 30, 100_000) for run in runs.values()] for _ in range(REPEATS)]
    best = np.min(rounds, axis=0)
    print("Own time per evaluation, 30 variables (targets: eacop 10 times below SciPy, eacop-plus below it)")
    for name, microseconds in zip(runs, best, strict=True):
        print(f"  {name:28} {microseconds:7.2f} µs   SciPy / this = {best[0] / microseconds:5.1f}")


def method_files() -> None:
    print("A built-in method's source as a method file, with its start, over the method itself")
    for name, module in {"de": de, "dual-annealing": dual_annealing}.items():
        runs = [partial(ours, method) for method in (name, str(module.__file__))]
        own, filed = np.min([[own_microseconds(run, 30, 100_000) for run in runs] for _ in range(REPEATS)], 0)
        print(f"  {name:28} {filed:7.2f} µs / {own:7.2f} µs = {filed / own:.1f}")


def growth(method: str) -> None:
    run = partial(ours, method)
    print(f"Growth of {method}")
    for dim in (10, 30, 100, 300, 1000):
        print(f"  {dim:>10,} variables    {own_microseconds(run, dim, 100_000):7.2f} µs")
    for budget in (10**5, 10**6, 10**7):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            microseconds, megabytes = fresh.submit(with_peak_memory, method, budget).result()
        print(f"  {budget:>10,} evaluations  {microseconds:7.2f} µs   peak memory {megabytes:.0f} MB")


def with_peak_memory(method: str, budget: int) -> tuple[float, float]:
    microseconds = own_microseconds(partial(ours, method), 30, budget)
    unit = 1 if sys.platform == "darwin" else 1024
    return microseconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def start_up() -> None:
    commands = {
        "import scipy.optimize": ["-c", "import scipy.optimize"],
        "import eacop": ["-c", "import eacop"],
        "eacop --help": ["-m", "eacop.app.cli", "--help"],
    }

    def seconds(arguments: list[str]) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-P", *arguments], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    best = np.min([[seconds(arguments) for arguments in commands.values()] for _ in range(REPEATS)], axis=0)
    print("Start-up (target: no more than scipy.optimize)")
    for name, value in zip(commands, best, strict=True):
        print(f"  {name:28} {value * 1e3:7.0f} ms   {value / best[0]:.2f} of scipy.optimize")


if __name__ == "__main__":
    side_by_side()
    method_files()
    start_up()
    growth("eacop")
    growth("eacop-plus")
