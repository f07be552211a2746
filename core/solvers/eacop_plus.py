"""EACOP+: short EACOP runs, local searches, coordinate scans and CMA-ES, taking turns on one budget.

Each move is an endless generator that works a little and yields. The next turn goes to the move that is
furthest behind its share of the evaluations, and a move that lately improved the best point gets more.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluator import Evaluator
from eacop.solvers import eacop
from eacop.solvers.agreement import resolution
from eacop.solvers.base import Solver, setting
from eacop.solvers.candidate import Candidate
from eacop.solvers.covariance import adapt_covariance, default_population
from eacop.solvers.gauss_newton import GaussNewton, K
from eacop.solvers.local import local_search
from eacop.solvers.scan import scan

Turns = Iterator[None]

SHARES = {
    "redraw": 1,
    "chain": 1,
    "sweep": 2.0,
    "restart": 0.5,
    "hop": 1.0,
    "evolve": 2.0,
    "narrow": 1.2,
    "wide": 4.0,
}
# Descents alone see constraints as more than a penalty, so their moves then get this much more.
CONSTRAINED_FAVOUR = 3.0
# What is left to find late in a run lies in small basins. The shares of the moves that reach those
# double over this many evaluations per variable, and stop at three times their first size.
LATE_MOVES, LATE_AFTER = ("evolve", "narrow"), 3000

IMPROVEMENT_MARGIN = 1e-5
IMPROVEMENT_BONUS = 3.0
BONUS_HALF_LIFE = 0.05  # as a share of the evaluations made so far

MOST_MEMBERS = 12
ITERATIONS = 25


@dataclass(frozen=True)
class Options:
    evolution: bool = setting(True, "Evolve short-lived EACOP populations.")
    local_search: bool = setting(True, "Descend by BFGS, or by SLSQP if there are constraints.")
    hops: bool = setting(True, "Descend from random points, and from disturbed copies of the best one.")
    scans: bool = setting(True, "Search along each variable in turn.")
    covariance: bool = setting(True, "Run CMA-ES, with wide and with narrow first steps.")
    adaptive: bool = setting(
        True, "Give more of the budget to the moves that lately improved the best point."
    )
    residuals: bool = setting(True, "In a fit, descend by Gauss-Newton and redraw idle parameters.")
    agreement: int | None = setting(
        None,
        "Stop once this many independent searches agree on the best point; none to spend the budget.",
        low=2,
    )

    def __post_init__(self) -> None:
        if not (self.evolution or self.covariance):
            raise InputError("Options 'evolution' and 'covariance' are both false. Keep one of them true.")


@dataclass
class Move:
    name: str
    turns: Turns
    share: float
    bonus: float = 0.0
    charged: float = 0.0


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    run = Run(evaluator, rng, options)
    moves = run.moves()
    reserve = min(evaluator.max_evals // 20, 100 * run.dim)
    while not run.is_settled():
        if evaluator.remaining <= reserve:
            reserve = 0
            run.descend(run.best.x)
        move = min(moves, key=lambda move: move.charged)
        began, before = evaluator.nfev, run.best
        next(move.turns)
        spent = evaluator.nfev - began
        move.bonus *= 0.5 ** (spent / (BONUS_HALF_LIFE * evaluator.nfev))
        if options.adaptive and run.best.beats(before, IMPROVEMENT_MARGIN):
            move.bonus = IMPROVEMENT_BONUS
        lateness = min(evaluator.nfev / (LATE_AFTER * run.dim), 2.0) if move.name in LATE_MOVES else 0.0
        move.charged += spent / (move.share * (1 + move.bonus) * (1 + lateness))


class Run:
    """The moves, and the best point that they share. It opens with a Latin hypercube and a descent."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
        self.evaluator, self.rng, self.options = evaluator, rng, options
        self.space, self.dim = evaluator.space, evaluator.space.dim
        self.sample_size = max(6, min(10 * self.dim, evaluator.max_evals // 30, 500))
        points = np.concatenate([evaluator.starts, self.space.latin_hypercube(rng, self.sample_size)])
        self.best = first = Candidate.best_of(evaluator, points)
        # A simulator that fails now and then is not noisy for that.
        again = float(evaluator(first.x[None])[0])
        self.noisy = again < math.inf and not math.isclose(again, first.value, rel_tol=1e-6)
        self.descends = options.local_search and not self.noisy and not self.space.integer.all()
        fits = self.descends and options.residuals and evaluator.has_residuals and not evaluator.constrained
        self.gauss_newton = GaussNewton(evaluator) if fits else None
        self.lead = None
        self.influence, self.ends, self.improved_at = np.zeros(self.dim), [], 0
        # The user's first guess is followed up even if a random point happens to look better.
        guesses = [x for x in evaluator.starts[:1] if not np.array_equal(x, first.x)]
        for start in [*guesses, first.x]:
            self.conclude(self.descend(start))

    def conclude(self, end):
        if end.cost < math.inf and (self.gauss_newton or self.options.agreement):
            self.evaluator.keep_local_solution(end.x, end.cost, end.violation)
            self.ends.append(end)

    def same(self):
        return resolution(self.best.cost, self.evaluator.likelihood, np.linalg.norm(self.influence))

    def is_settled(self):
        if not self.options.agreement:
            return False
        agreed = sum(end.feasible and end.cost <= self.best.cost + self.same() for end in self.ends)
        return agreed >= self.options.agreement and self.evaluator.nfev >= max(
            K.get("twice", 2) * self.improved_at, K.get("least", 300) * self.dim
        )

    def moves(self) -> list[Move]:
        options, hopping = self.options, self.options.hops and self.descends
        favour = CONSTRAINED_FAVOUR if self.evaluator.constrained else 1.0
        factors = {
            "sweep": options.scans and not self.noisy,
            "restart": hopping * favour,
            "hop": hopping * favour,
            "evolve": options.evolution,
            "narrow": options.covariance,
            "wide": options.covariance,
        }
        if self.gauss_newton and hopping:
            factors |= {
                "hop": K.get("hop", 4),
                "restart": K.get("restart", 1),
                "redraw": K.get("redraw", 20),
                "chain": K.get("chain", 20),
            }
        moves = [Move(name, getattr(self, name)(), k * SHARES[name]) for name, k in factors.items() if k]
        if self.gauss_newton and hopping:
            for m in moves:
                m.charged = 0 if m.name == "redraw" else K.get("late", 10) * self.dim / m.share
        return moves

    def sweep(self) -> Turns:
        """Scan through each new best point, widely and then closely; otherwise thrice from anywhere."""
        scanned = None
        while True:
            points = min(max(self.evaluator.remaining // (20 * self.dim), 5), 30)
            if scanned is None or self.best.beats(scanned, IMPROVEMENT_MARGIN):
                scanned, x, plan = self.best, self.best.x, [(points, 1.0), (points, 0.1)]
            else:
                x, plan = self.random_point(), [(min(points, 10), 1.0)] * 3
            for grid, reach in plan:
                x = self.offer(scan(self.evaluator, self.rng, x, grid, reach)).x
                yield
            if not np.array_equal(x, scanned.x):
                self.descend(x)
                yield

    def restart(self) -> Turns:
        """Descend from the user's other starting points, then from random ones."""
        waiting = list(self.evaluator.starts[:0:-1])
        while True:
            self.conclude(self.descend(waiting.pop() if waiting else self.random_point()))
            yield

    def hop(self) -> Turns:
        """Disturb some variables of the best point, by a little or a lot, and descend."""
        rng, integers = self.rng, np.flatnonzero(self.space.integer)
        while True:
            among = integers if len(integers) and rng.random() < 0.7 else np.arange(self.dim)
            moved = rng.permutation(among)[: int((len(among) + 1) ** rng.random()) + rng.integers(2)]
            steps = 10 ** rng.uniform(-2.3, 0) * rng.standard_normal(len(moved))
            steps += np.sign(steps) * self.space.integer_step[moved]
            x = self.best.x.copy()
            x[moved] += np.where(np.abs(x[moved] + steps - 0.5) > 0.5, -steps, steps)
            self.descend(x.clip(0.0, 1.0))
            yield

    def draw(self, count):
        b = K.get("beta", 1)
        return self.space.into_start_box(self.rng.beta(b, b, (count, self.dim)))

    def redrawn(self, descent):
        rng, x, influence = self.rng, descent.end.x, descent.influence
        if descent.end.cost == math.inf:
            return self.random_point()
        ref = influence.max() if K.get("refmax", 0) else np.median(influence[influence > 0] if influence.any() else 1)
        lazy = (influence <= K.get("ridle", 1e-3) * ref) | (np.abs(x - 0.5) > 0.5 - 1e-3)
        tries = max(1, int(K.get("tries", 5) + K.get("triesn", 0) * self.dim))
        rows = tries if K.get("own", 0) else 1
        chosen = (lazy & (rng.random((rows, self.dim)) < K.get("pidle", 0.9))) | (rng.random((rows, self.dim)) < K.get("share", 0.5) * rng.random())
        chosen[~chosen.any(axis=1), rng.integers(self.dim)] = True
        fresh = self.draw(tries)
        if rng.random() < K.get("local", 0):
            near = x + 10 ** rng.uniform(-1.5, -0.7) * rng.standard_normal((tries, self.dim))
            near = 1 - np.abs(1 - np.abs(near)).clip(0, 1)
            fresh, chosen = np.where(lazy & chosen, fresh, near), True
        points = np.where(chosen, fresh, x)
        if rng.random() < K.get("pot", 0):
            batch, residuals = self.evaluator.with_residuals(points)
            with np.errstate(all="ignore"):
                moved = residuals - descent.residuals
                m2 = np.square(moved).sum(axis=1)
                slope = (batch.cost - descent.end.cost - m2) / 2
                a = np.clip(-slope / m2, 0, K.get("amax", 100))
                gain = np.nan_to_num(-(2 * a * slope + a * a * m2), nan=-np.inf)
            return points[gain.argmax()]
        return Candidate.best_of(self.evaluator, points).x

    def redraw(self) -> Turns:
        fails = 0
        while True:
            before = self.best
            self.descend(self.redrawn(self.lead))
            fails = fails + 1 if self.best is before else 0
            yield
            if fails >= K.get("pol", 2) and self.lead.paused:
                self.descend(self.best.x, rough=False)
                self.lead = self.lead._replace(paused=False)
                yield

    def chain(self) -> Turns:
        while True:
            start = Candidate.best_of(self.evaluator, self.draw(max(1, int(K.get("sample", 2) * self.dim))))
            self.descend(start.x)
            lead = self.latest
            yield
            misses = 0
            while misses < K.get("misses", 2) and lead.end.cost > self.best.cost + self.same():
                found = self.descend(self.redrawn(lead))
                misses = 0 if found.beats(lead.end, 1e-3) else misses + 1
                if found.beats(lead.end):
                    lead = self.latest
                yield
            self.conclude(lead.end)

    def evolve(self) -> Turns:
        """EACOP on a fresh population, for as long as descents from its best member are the best so far."""
        # The shares were tuned with clipped children.
        evaluator, rng, rules = self.evaluator, self.rng, eacop.Options(clip="children")
        while True:
            affordable = 2 * max(3, math.isqrt(evaluator.remaining // 800))
            size = min(eacop.population_size(self.dim), MOST_MEMBERS, affordable)
            population = self.populate(size)
            end = self.best
            while end is self.best:
                for _ in range(ITERATIONS):
                    yield
                    eacop.iterate(population, evaluator, rng, rules)
                end = self.descend(population.members[population.values.argmin()])
            if self.options.covariance:
                yield from self.adapt(end.x, 0.01, default_population(self.dim), gap_tolerance=0.2)

    def narrow(self) -> Turns:
        """Small CMA-ES runs with short first steps, one in six from the best point and the rest at random."""
        for near in cycle([True] + 5 * [False]):
            mean = self.best.x if near else self.random_point()
            sigma = 10 ** self.rng.uniform(-2.3, -1)
            yield from self.adapt(mean, sigma, default_population(self.dim), gap_tolerance=0.2)

    def wide(self) -> Turns:
        """CMA-ES over the whole box, doubling its population as far as the budget can see a run through."""
        least = default_population(self.dim)
        for doublings in cycle(range(6)):
            affordable = self.evaluator.remaining // (100 + 25 * self.dim)
            size = max(least, min(3 * least * 2**doublings, affordable))
            mean = self.space.into_start_box(self.rng.uniform(0.1, 0.9, self.dim))
            yield from self.adapt(mean, 0.2, size, gap_tolerance=0.02)

    def populate(self, size: int) -> eacop.Population:
        """Half by quality and half at random, as EACOP does, but from a sample that suits the budget."""
        sample = self.space.latin_hypercube(self.rng, max(self.sample_size, size))
        values = self.evaluator(sample)
        rows = values.argsort(kind="stable")
        self.rng.shuffle(rows[size // 2 :])
        return eacop.Population(sample[rows[:size]], values[rows[:size]], np.zeros(size, dtype=np.int64))

    def adapt(self, mean: Floats, sigma: float, size: int, gap_tolerance: float) -> Turns:
        for end in adapt_covariance(
            self.evaluator, self.rng, mean, sigma, size, self.best.value, gap_tolerance
        ):
            self.offer(end)
            yield
        # Next to a constraint, or with integers jumping about, CMA-ES stops well short of the optimum.
        if end is self.best or self.evaluator.constrained or self.space.integer.any():
            self.descend(end.x)

    def descend(self, start: Floats, rough=True) -> Candidate:
        incumbent = self.best.cost if self.best.feasible else math.inf
        allowance = max(self.evaluator.remaining // 3, 60 * self.dim) if self.descends else 0
        if self.gauss_newton:
            self.latest = self.gauss_newton.descend(start, incumbent, allowance, may_pause=rough)
            end = self.latest.end
            if self.lead is None or end.beats(self.lead.end):
                self.lead, self.influence = self.latest, self.latest.influence
            return self.offer(end)
        return self.offer(
            local_search(self.evaluator, start, prefer_bfgs=True, incumbent=incumbent, max_evals=allowance)
        )

    def offer(self, found: Candidate) -> Candidate:
        if found.beats(self.best):
            if not self.best.feasible or found.cost < self.best.cost - self.same():
                self.improved_at = self.evaluator.nfev
            self.best = found
        return found

    def random_point(self) -> Floats:
        return self.space.uniform(self.rng, 1)[0]


SOLVER = Solver(
    name="eacop-plus",
    label="EACOP+",
    summary="Our own method: EACOP taking turns with local searches, coordinate scans and CMA-ES.",
    options=Options,
    search=search,
    revision=2,
    earlier={1: {"residuals": False}},
)
