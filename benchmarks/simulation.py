"""The cost of a random point of each process model, beside SciPy or straightforward numba.

SciPy gets the loosest tolerance, in powers of ten, at which it is as accurate as we are, but never a
tighter one than ours. Errors are the worst, relative to LSODA at a tolerance of 1e-12.

Usage: python benchmarks/simulation.py
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import plain_case_studies as plain
from scipy.integrate import solve_ivp
from side_by_side import best_seconds

from eacop import Problem
from eacop.arrays import Floats
from eacop.problems import get
from eacop.problems.models.built_in import PINENE_DATA

POINTS = 20


def lsoda(rates: Callable[..., list], span: tuple, y: Floats, given: Floats, rtol: float, **more) -> Floats:
    values = given.tolist()
    return solve_ivp(
        lambda t, y: rates(*y.tolist(), *values), span, y, "LSODA", rtol=rtol, atol=rtol / 100, **more
    ).y


def ethanol(x, s, p, v, u):
    growth, production = 0.408 * s / ((1 + p / 16) * (0.22 + s)), s / ((1 + p / 71.5) * (0.44 + s))
    return [(growth - u / v) * x, -10 * growth * x + (150 - s) * u / v, production * x - p * u / v, u]


def lee_ramirez(v, x, s, p, inducer, shock, recovery, u, w):
    uptake, dilution = s / (14.35 + s + s**2 / 111.5), (u + w) / v
    growth = uptake * (shock + 0.22 * recovery / (0.22 + inducer))
    adaptation = 0.09 * inducer / (0.034 + inducer)
    return [
        u + w,
        (growth - dilution) * x,
        100 * u / v - dilution * s - growth * x / 0.51,
        0.233 * uptake * (0.0005 + inducer) / (0.022 + inducer) * x - dilution * p,
        4 * w / v - dilution * inducer,
        -adaptation * shock,
        adaptation * (1 - recovery),
    ]


def park_ramirez(secreted, total, x, s, v, u):
    growth, dilution = 21.87 * s / ((s + 0.4) * (s + 62.5)), u / v
    return [
        4.75 * growth / (0.12 + growth) * (total - secreted) - dilution * secreted,
        s * math.exp(-5 * s) / (0.1 + s) * x - dilution * total,
        (growth - dilution) * x,
        -7.3 * growth * x + dilution * (20 - s),
        u,
    ]


def penicillin(x, p, s, v, u):
    growth, production = 0.11 * s / (0.006 * x + s), 0.0055 * s / (0.0001 + s + 10 * s**2)
    uptake, dilution = growth / 0.47 + production / 1.2 + 0.029 * s / (0.0001 + s), u / (500 * v)
    return [
        (growth - dilution) * x,
        production * x - (0.01 + dilution) * p,
        dilution * (500 - s) - x * uptake,
        u / 500,
    ]


def pinene(a, b, c, d, e, p1, p2, p3, p4, p5):
    return [-(p1 + p2) * a, p1 * a, p2 * a - (p3 + p4) * c + p5 * e, p3 * c, p4 * c - p5 * e]


def reactor_by_scipy(
    rates: Callable[..., list], hours: float, initial: list, product: list[int], x: Floats, rtol: float
) -> float:
    """The objective is the `product` of two final states."""
    y = np.array(initial, float)
    for span, u in zip(pairwise(np.linspace(0, hours, 11)), x.reshape(-1, 10).T, strict=True):
        y = lsoda(rates, span, y, u, rtol)[:, -1]
    return y[product].prod()


def pinene_by_scipy(x: Floats, rtol: float) -> float:
    times, measured = PINENE_DATA[:, 0], PINENE_DATA[:, 1:]
    return ((lsoda(pinene, (0, times[-1]), measured[0], x, rtol, t_eval=times).T - measured) ** 2).sum()


def random_points(problem: Problem, count: int) -> Floats:
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, problem.dimension))


def worst_error(values: Floats | list[float], truth: Floats | list[float]) -> float:
    return np.abs(np.divide(values, truth) - 1).max()


def report(problem: Problem, points: Floats, baseline: Callable[[], object], target: int, note: str) -> None:
    seconds = best_seconds(
        baseline, partial(problem.evaluate, points), lambda: [problem.evaluate(x) for x in points], repeats=5
    )
    theirs, batched, alone = 1e6 * np.array(seconds) / len(points)
    print(
        f"{problem.name:34}{theirs:9.0f}{batched:9.0f}{alone:7.0f}{theirs / batched:6.0f}x{target:6}x  {note}"
    )


def against_scipy(id: str, by_scipy: Callable[[Floats, float], float], target: int) -> None:
    problem = get(id)
    points = random_points(problem, POINTS)

    def baseline(rtol: float) -> list[float]:
        return [by_scipy(x, rtol) for x in points]

    truth = baseline(1e-12)
    ours = worst_error(problem.evaluate(points).objective, truth)
    for rtol in (1e-5, 1e-6, 1e-7, 1e-8):
        theirs = worst_error(baseline(rtol), truth)
        if theirs <= ours:
            break
    note = f"error {ours:.0e}; LSODA {theirs:.0e} at rtol {rtol:.0e}"
    report(problem, points, partial(baseline, rtol), target, note)


def against_plain_numba(id: str, simulate: Callable[[Floats], tuple]) -> None:
    problem = get(id)
    points = random_points(problem, 200)

    def baseline() -> list[float]:
        return [simulate(x)[0] for x in points]

    difference = worst_error(problem.evaluate(points).objective, baseline())
    report(problem, points, baseline, 3, f"differs from plain numba by {difference:.0e}")


if __name__ == "__main__":
    print(f"{'µs per evaluation':34}{'baseline':>9}{'batched':>9}{'alone':>7}{'ratio':>7}{'target':>7}")
    against_scipy("bio/ethanol-10", partial(reactor_by_scipy, ethanol, 54, [1, 150, 0, 10], [2, 3]), 50)
    against_scipy(
        "bio/lee-ramirez-10", partial(reactor_by_scipy, lee_ramirez, 10, [1, 0.1, 40, 0, 0, 1, 0], [0, 3]), 50
    )
    against_scipy(
        "bio/park-ramirez-10", partial(reactor_by_scipy, park_ramirez, 15, [0, 0, 1, 5, 1], [0, 4]), 50
    )
    against_scipy("bio/penicillin-10", partial(reactor_by_scipy, penicillin, 132, [1.5, 0, 0, 7], [1, 3]), 5)
    against_scipy("bio/alpha-pinene", pinene_by_scipy, 5)
    against_plain_numba("bio/wastewater", plain.wastewater)
    against_plain_numba("bio/drying", plain.drying)
