"""The cost of a random point of each process model, beside SciPy or straightforward numba.

SciPy gets the loosest tolerance, in powers of ten, at which it is as accurate as we are, but never a
tighter one than ours. Errors are the worst, relative to LSODA at a tolerance of 1e-12.

Usage: python benchmarks/simulation.py
"""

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
from eacop.problems.suites.bio import alpha_pinene, ethanol, lee_ramirez, park_ramirez, penicillin
from eacop.problems.suites.bio.fed_batch import Batches, Reactor

POINTS = 20


def lsoda(
    rates: Callable[..., None], span: tuple, y: Floats, p: list, u: list, rtol: float, **more
) -> Floats:
    def slope(t: float, y: Floats) -> list[float]:
        out = [0.0] * len(y)
        rates(t, y.tolist(), p, u, out)
        return out

    return solve_ivp(slope, span, y, "LSODA", rtol=rtol, atol=rtol / 100, **more).y


def reactor_by_scipy(reactor: Reactor, x: Floats, rtol: float) -> float:
    y, feeds = np.array(reactor.initial, float), x.reshape(len(reactor.feeds), -1).T
    for span, u in zip(pairwise(np.linspace(0, reactor.hours, len(feeds) + 1)), feeds, strict=True):
        y = lsoda(reactor.rates, span, y, [], u.tolist(), rtol)[:, -1]
    return reactor.outcome(Batches(y[:, None], np.zeros((reactor.watched, 1)), feeds[None])).objective[0]


def pinene_by_scipy(x: Floats, rtol: float) -> float:
    times, measured = alpha_pinene.TIMES, alpha_pinene.MEASURED
    states = lsoda(
        alpha_pinene.SIMULATOR.rates, (0, times[-1]), measured[0], x.tolist(), [], rtol, t_eval=times
    )
    return ((states.T - measured) ** 2).sum()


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
    against_scipy("bio/ethanol-10", partial(reactor_by_scipy, ethanol.REACTOR), 50)
    against_scipy("bio/lee-ramirez-10", partial(reactor_by_scipy, lee_ramirez.REACTOR), 50)
    against_scipy("bio/park-ramirez-10", partial(reactor_by_scipy, park_ramirez.REACTOR), 50)
    against_scipy("bio/penicillin-10", partial(reactor_by_scipy, penicillin.REACTOR), 5)
    against_scipy("bio/alpha-pinene", pinene_by_scipy, 5)
    against_plain_numba("bio/wastewater", plain.wastewater)
    against_plain_numba("bio/drying", plain.drying)
