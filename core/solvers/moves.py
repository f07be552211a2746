"""The moves of `eacop-plus`, and the points that they share."""

import math
from collections.abc import Callable, Generator
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.evaluator import UNLIMITED
from eacop.solvers import eacop
from eacop.solvers.agreement import Agreement
from eacop.solvers.candidate import Candidate
from eacop.solvers.covariance import adapt_covariance, default_population
from eacop.solvers.differential import evolve_by_differences
from eacop.solvers.lattice import Lattice
from eacop.solvers.local import SLSQP_UP_TO, local_search
from eacop.solvers.scan import scan
from eacop.solvers.schedule import IMPROVEMENT_MARGIN, Turns
from eacop.solvers.sqp import Sqp
from eacop.solvers.surrogate import star, surrogate_descent
from eacop.solvers.trades import trades

# Differential evolution ends when this share of what was left is spent. Each member gets so many evaluations.
EVOLUTION_SPAN, EVALS_PER_MEMBER, MEMBERS_PER_VARIABLE = 0.97, 280, 18
# The points that a surrogate's descent asks for at a time, when it shares a wide batch with other moves.
LANE_WIDTH = 4
# An EACOP population has at most so many members, and a descent follows after so many iterations.
MOST_MEMBERS, ITERATIONS = 12, 25
# After so many descents, the trades are worked out anew.
TRADES_TRIED = 4


class Rules(NamedTuple):
    """What the opening of a run has settled.

    Attributes:
        descends: Whether local searches are of any use.
        surrogate: Whether they use a surrogate, which suits only continuous variables without constraints.
        noisy: Whether a point gives another value each time.
        equalities: Whether there are any.
        width: The points in a batch.
    """

    descends: bool
    surrogate: bool
    noisy: bool
    equalities: bool
    width: int


class Moves:
    """A search of a whole problem, or of one of its parts. Each move is an endless generator.

    Attributes:
        best: The best point so far.
        confirmed: How many independent searches have ended at its cost.
        openings: The points from which the run's first descents start, the next one last.
        starts: The user's other starting points, likewise.
        portion: About what share of the run's evaluations these moves get.
        agreement: Is told of the best point and of the independent searches, if there is one.
    """

    def __init__(
        self, evaluator: Evaluating, rng: np.random.Generator, best: Candidate, rules: Rules
    ) -> None:
        self.evaluator, self.rng, self.best, self.rules = evaluator, rng, best, rules
        self.space, self.dim = evaluator.space, evaluator.space.dim
        self.confirmed, self.portion = 0, 1.0
        self.openings: list[Floats] = []
        self.starts: list[Floats] = []
        self.agreement: Agreement | None = None
        self._lattice = Lattice(evaluator, rng)

    def open(self) -> None:
        while self.openings:
            self.conclude(self.descend(self.openings.pop()))

    def after_opening(self, move: Callable[[], Turns]) -> Turns:
        self.open()
        yield from move()

    def differential(self, share: float) -> Turns:
        """Success-history DE, which plans for this `share` of the evaluations that are left."""
        for restarts in count():
            left = self.evaluator.remaining
            span = 5000 * self.dim * 2**restarts if left > UNLIMITED // 2 else EVOLUTION_SPAN * left
            size = min(
                max(int(span * self.portion * share) // EVALS_PER_MEMBER, 10), MEMBERS_PER_VARIABLE * self.dim
            )
            for end in evolve_by_differences(self.evaluator, self.rng, size, span):
                self.offer(end)
                yield
            self.descend(end.x, 0.01)

    def wide(self) -> Turns:
        """CMA-ES over the whole box, doubling its population as far as the budget can see a run through."""
        least = default_population(self.dim)
        # Without descents, these are the independent searches that must agree, so each is small but whole.
        independent = self.agreement is not None and not self.rules.descends
        for doublings in cycle(range(6)):
            size = max(least, min(3 * least * 2**doublings, self.affordable // (100 + 25 * self.dim)))
            before, mean = self.best, self.space.into_start_box(self.rng.uniform(0.1, 0.9, self.dim))
            end = yield from self._adapt(mean, 0.2, *((least, 0.0) if independent else (size, 0.02)))
            self._confirm(before, end)
            if independent:
                self.conclude(end)

    def narrow(self, anywhere: bool = False) -> Turns:
        """Small CMA-ES runs with short first steps, from the best point or from `anywhere`."""
        while True:
            mean, sigma = self.random_point() if anywhere else self.best.x, 10 ** self.rng.uniform(-2.3, -1)
            yield from self._adapt(mean, sigma, default_population(self.dim), gap_tolerance=0.2)

    def sweep(self) -> Turns:
        """Scan through each new best point, widely and then closely; otherwise thrice from anywhere."""
        scanned = None
        while True:
            points = self._grid
            if scanned is None or self.best.beats(scanned, IMPROVEMENT_MARGIN):
                scanned, x, plan = self.best, self.best.x, [(points, 1.0), (points, 0.1)]
            else:
                x, plan = self.random_point(), [(min(points, 10), 1.0)] * 3
            for grid, reach in plan:
                x = self.offer(scan(self.evaluator, self.rng, x, grid, reach)).x
                yield
            if not np.array_equal(x, scanned.x):
                self.descend(x, 0.02)
                yield

    def trade(self) -> Turns:
        """Descend from the trades that the best point offers, until one of them improves it."""
        while True:
            before = self.best
            starts = trades(self.evaluator, self.rng, before.x, self._grid, TRADES_TRIED)
            yield
            for start in starts:
                if self.best.beats(before, IMPROVEMENT_MARGIN):
                    break
                self.descend(start)
                yield

    def restart(self) -> Turns:
        """Descend from the user's other starting points, then from random ones."""
        while True:
            before = self.best
            end = self.descend(self.starts.pop(), 1e-4) if self.starts else self.descend(self.random_point())
            self._confirm(before, end)
            self.conclude(end)
            yield

    def evolve(self, polish: bool) -> Turns:
        """EACOP on a fresh population, for as long as descents from its best member are the best so far."""
        rules = eacop.Options(clip="children")  # the shares were tuned with clipped children
        while True:
            size = min(
                eacop.population_size(self.dim), MOST_MEMBERS, 2 * max(3, math.isqrt(self.affordable // 800))
            )
            sample = self.space.latin_hypercube(
                self.rng, max(min(10 * self.dim, self.affordable // 30, 500), size)
            )
            population = eacop.chosen_from(sample, self.evaluator(sample), self.rng, size)
            end = self.best
            while end is self.best:
                for _ in range(ITERATIONS):
                    yield
                    eacop.iterate(population, self.evaluator, self.rng, rules)
                end = self.descend(population.members[population.values.argmin()], 0.02)
            if polish:
                yield from self._adapt(end.x, 0.01, default_population(self.dim), gap_tolerance=0.2)
            elif not self.rules.descends:
                self.conclude(end)

    def step(self) -> Turns:
        """Descend with the most promising new integers next to the best optimum that still has some."""
        while True:
            start = self._lattice.next_near(self.best)
            self.descend(self.random_point() if start is None else start)
            yield

    def descend(self, start: Floats, radius: float = 0.2) -> Candidate:
        """A local search from `start` (dim,). A surrogate first looks as far around as `radius`."""
        evaluator, incumbent, allowance = (
            self.evaluator,
            self.incumbent,
            max(self.affordable // 3, 60 * self.dim),
        )
        if not self.rules.descends:
            end = Candidate.best_of(evaluator, start[None])
        elif evaluator.constrained and np.count_nonzero(~self.space.integer) <= SLSQP_UP_TO:
            end = Sqp(evaluator, start).descend(incumbent, allowance)
        elif self.rules.surrogate:
            width = min(self.rules.width, LANE_WIDTH)
            end = surrogate_descent(
                evaluator,
                self.rng,
                star(self.rng, start, radius),
                radius,
                incumbent,
                allowance * width,
                width,
            )
        else:
            end = local_search(evaluator, start, prefer_bfgs=True, incumbent=incumbent, max_evals=allowance)
        self._lattice.note(end)
        return self.offer(end)

    def offer(self, found: Candidate) -> Candidate:
        if found.beats(self.best):
            self.confirmed *= _same_cost(found, self.best)
            self.best = found
            if self.agreement:
                self.agreement.set_best(found)
        return found

    def conclude(self, end: Candidate) -> None:
        """Note where an independent search ended."""
        if self.agreement and end.cost < math.inf:
            self.agreement.add(end)

    def random_point(self) -> Floats:
        return self.space.uniform(self.rng, 1)[0]

    @property
    def affordable(self) -> int:
        return int(self.evaluator.remaining * self.portion)

    @property
    def incumbent(self) -> float:
        return self.best.cost if self.best.feasible else math.inf

    @property
    def _grid(self) -> int:
        """The points that a scan can afford along each variable."""
        return min(max(self.affordable // (20 * self.dim), 5), 30)

    def _adapt(
        self, mean: Floats, sigma: float, size: int, gap_tolerance: float
    ) -> Generator[None, None, Candidate]:
        for end in adapt_covariance(
            self.evaluator, self.rng, mean, sigma, size, self.best.value, gap_tolerance
        ):
            self.offer(end)
            yield
        # Next to a constraint, or with integers jumping about, CMA-ES stops well short of the optimum.
        if end is self.best or self.evaluator.constrained or self.space.integer.any():
            return self.descend(end.x, 0.01)
        return end

    def _confirm(self, before: Candidate, end: Candidate) -> None:
        self.confirmed += _same_cost(end, before)


def _same_cost(one: Candidate, other: Candidate) -> bool:
    return math.isclose(one.cost, other.cost, rel_tol=1e-7, abs_tol=1e-9)
