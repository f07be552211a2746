"""EACOP+: EACOP's population, with local searches, coordinate scans and covariance adaptation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.evaluator import Evaluator
from eacop.solvers import eacop
from eacop.solvers.base import Solver, setting
from eacop.solvers.covariance import adapt_covariance, default_population
from eacop.solvers.local import Solution, local_search
from eacop.solvers.scan import scan

P = dict(
    evolve=1.0, sweep=0.7, hop=1.0, wide=3.0, narrow=1.0, boost=3.0, first=3, gens=12, sig=0.2, its=5, pts=30
)
LOG = None


@dataclass(frozen=True)
class Options:
    evolution: bool = setting(True, "Evolve EACOP's population.")
    local_search: bool = setting(True, "Descend by SLSQP from promising points, and hop between basins.")
    scans: bool = setting(True, "Scan along each variable.")
    covariance: bool = setting(True, "Run CMA-ES, with growing and with small populations.")
    adaptive: bool = setting(True, "Give more of the budget to the moves that have lately set records.")


@dataclass
class Move:
    make: Callable[[], Solution]
    share: float
    charged: float = 0.0
    credit: float = 0.0


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    run = Search(evaluator, rng, options)
    moves = [
        Move(make, P[make.__name__])
        for make, wanted in (
            (run.sweep, options.scans and not run.noisy),
            (run.evolve, options.evolution),
            (run.hop, run.smooth),
            (run.narrow, options.covariance),
            (run.wide, options.covariance),
        )
        if wanted and P[make.__name__]
    ]
    while True:
        move = min(moves, key=lambda move: move.charged)
        began, record = evaluator.nfev, run.best
        end = move.make()
        run.offer(end)
        won = run.best.beats(record, 1e-6)
        move.credit = 1.0 if won and options.adaptive else move.credit / 2
        move.charged += (evaluator.nfev - began) / (move.share * (1 + P["boost"] * move.credit))
        if LOG is not None:
            LOG.append((move.make.__name__, evaluator.nfev - began, end.cost, won))


class Search:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
        self.evaluator, self.rng, self.options = evaluator, rng, options
        self.space, self.dim = evaluator.space, evaluator.space.dim
        size = min(eacop.population_size(self.dim), 12)
        count = max(size, min(10 * self.dim, evaluator.max_evals // 20, 1000))
        points = np.concatenate([evaluator.starts, self.space.latin_hypercube(rng, count)])
        batch = evaluator.evaluate(points)
        ranked = batch.value.argsort(kind="stable")
        chosen = np.concatenate(
            [ranked[: size // 2], rng.choice(ranked[size // 2 :], size // 2, replace=False)]
        )
        self.population = eacop.Population(
            points[chosen], batch.value[chosen], np.zeros(size, dtype=np.int64)
        )
        self.best = Solution.at(ranked[0], points, batch)
        self.noisy = not math.isclose(evaluator(self.best.x[None])[0], self.best.value, rel_tol=1e-9)
        self.smooth = options.local_search and not self.noisy and not self.space.integer.all()
        self.size = default_population(self.dim) * P["first"] / 2
        self.scanned = None
        for start in evaluator.starts[:1]:
            self.offer(self.descend(start))
        if ranked[0] or not len(evaluator.starts):
            self.offer(self.descend(points[ranked[0]]))

    def offer(self, end: Solution) -> None:
        if end.beats(self.best):
            self.best = end

    def descend(self, start: Floats) -> Solution:
        rival = self.best.cost if self.best.feasible else math.inf
        allowance = max(self.evaluator.remaining // 4, 40 * self.dim) if self.smooth else 0
        return local_search(self.evaluator, start, rival=rival, max_evals=allowance)

    def evolve(self) -> Solution:
        population = self.population
        for _ in range(P["its"]):
            eacop.iterate(population, self.evaluator, self.rng, eacop.Options())
        row = population.values.argmin()
        end = self.descend(population.members[row])
        if self.smooth:
            newcomer = self.space.uniform(self.rng, 1)
            population.replace(np.array([row]), newcomer, self.evaluator(newcomer))
        return end

    def sweep(self) -> Solution:
        points = int(np.clip(self.evaluator.remaining // (20 * self.dim), 5, P["pts"]))
        if self.scanned is None or self.best.beats(self.scanned, 1e-6):
            self.scanned = end = self.best
            end = scan(self.evaluator, self.rng, end.x, points, 1.0)
            end = scan(self.evaluator, self.rng, end.x, points, 0.1)
            if not end.beats(self.best):
                return end
        else:
            end = scan(self.evaluator, self.rng, self.space.uniform(self.rng, 1)[0], points, 1.0)
        return self.descend(end.x)

    def hop(self) -> Solution:
        rng = self.rng
        moved = rng.permutation(self.dim) < (self.dim + 1) ** rng.random() // 1 + 1
        reach = np.maximum(10 ** rng.uniform(-2.3, 0), self.space.integer_step)
        return self.descend((self.best.x + moved * reach * rng.standard_normal(self.dim)).clip(0.0, 1.0))

    def wide(self) -> Solution:
        least = default_population(self.dim)
        self.size = min(2 * self.size, 128 * least)
        size = int(max(least, min(self.size, self.evaluator.remaining / (100 + P["gens"] * self.dim))))
        mean = self.space.into_start_box(self.rng.uniform(0.1, 0.9, self.dim))
        return self.adapt(mean, P["sig"], size)

    def narrow(self) -> Solution:
        mean = self.best.x if self.rng.random() < 0.5 else self.space.uniform(self.rng, 1)[0]
        return self.adapt(mean, 10 ** self.rng.uniform(-2.3, -0.8), default_population(self.dim))

    def adapt(self, mean: Floats, sigma: float, size: int) -> Solution:
        evaluator = self.evaluator
        reserve = min(evaluator.max_evals // 20, 50 * self.dim) if self.smooth else 0
        if evaluator.remaining <= reserve:
            return self.descend(self.best.x)
        end = adapt_covariance(
            evaluator,
            self.rng,
            mean,
            np.full(self.dim, sigma),
            size,
            rival=self.best.value,
            max_evals=evaluator.remaining - reserve,
        )
        if end.beats(self.best) or evaluator.constrained or evaluator.remaining <= reserve:
            return self.descend(end.x)
        return end


SOLVER = Solver(
    name="eacop-plus",
    label="EACOP+",
    summary="Our own method: EACOP with local searches, coordinate scans and covariance adaptation.",
    options=Options,
    search=search,
)
