"""eacop-plus: short EACOP runs, local searches, coordinate scans and CMA-ES, taking turns on one budget.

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
from eacop.solvers.agreement import Agreement
from eacop.solvers.base import Solver, setting
from eacop.solvers.candidate import Candidate
from eacop.solvers.covariance import adapt_covariance, default_population
from eacop.solvers.gauss_newton import Descent, GaussNewton
from eacop.solvers.local import local_search
from eacop.solvers.redraw import redrawn
from eacop.solvers.scan import scan

Turns = Iterator[None]

SHARES = {"sweep": 2.0, "restart": 0.5, "hop": 1.0, "evolve": 2.0, "narrow": 1.2, "wide": 4.0}
# With residuals, a descent does far more than any other move.
FIT_SHARES = {"redraw": 20.0, "chain": 20.0, "hop": 4.0}
# Redraws come first, since every other move begins as if it had spent this many evaluations per variable.
REDRAW_HEAD_START = 10
ITERATIONS_BEFORE_PAUSE = 30
MISSES = 2  # redraws in a row that gain nothing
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
    evolution: bool = setting(True, "Evolve short-lived populations of eacop.")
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
    while not (options.agreement and run.agreement.is_reached(options.agreement)):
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
    """The moves, and the best point that they share. It opens with a Latin hypercube and a descent.

    Attributes:
        lead: The best Gauss-Newton descent so far.
    """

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
        nothing = Candidate(first.x, math.inf, math.inf, math.inf)
        self.lead = Descent(nothing, np.empty(0), np.zeros(self.dim), paused=False)
        self.agreement = Agreement(evaluator, first)
        # The user's first guess is followed up even if a random point happens to look better.
        guesses = [x for x in evaluator.starts[:1] if not np.array_equal(x, first.x)]
        for start in [*guesses, first.x]:
            self.conclude(self.descend(start))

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
        shares = {name: factor * SHARES[name] for name, factor in factors.items() if factor}
        if not (self.gauss_newton and hopping):
            return [Move(name, getattr(self, name)(), share) for name, share in shares.items()]
        moves = [Move(name, getattr(self, name)(), share) for name, share in (shares | FIT_SHARES).items()]
        for move in moves:
            move.charged = (move.name != "redraw") * REDRAW_HEAD_START * self.dim / move.share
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

    def redraw(self) -> Turns:
        """Redraw the best point's idle variables and descend. If that fails, go on with a paused descent."""
        misses = 0
        while True:
            before = self.best
            self.descend(redrawn(self.evaluator, self.rng, self.lead))
            misses = misses + 1 if self.best is before else 0
            yield
            if misses >= MISSES and self.lead.paused:
                self.lead, misses = self.lead._replace(paused=False), 0
                self.fit_from(self.best.x, may_pause=False)
                yield

    def chain(self) -> Turns:
        """An independent search: descend from a fresh sample, then redraw and descend while that helps."""
        while True:
            sample = self.space.uniform(self.rng, 2 * self.dim)
            lead, misses = self.fit_from(Candidate.best_of(self.evaluator, sample).x), 0
            yield
            while misses < MISSES and not self.agreement.agrees(lead.end.cost):
                found = self.fit_from(redrawn(self.evaluator, self.rng, lead))
                misses = 0 if found.end.beats(lead.end, 1e-3) else misses + 1
                lead = found if found.end.beats(lead.end) else lead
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

    def descend(self, start: Floats) -> Candidate:
        if self.gauss_newton:
            return self.fit_from(start).end
        allowance = max(self.evaluator.remaining // 3, 60 * self.dim) if self.descends else 0
        return self.offer(
            local_search(
                self.evaluator, start, prefer_bfgs=True, incumbent=self.incumbent, max_evals=allowance
            )
        )

    def fit_from(self, start: Floats, may_pause: bool = True) -> Descent:
        assert self.gauss_newton
        allowance = ITERATIONS_BEFORE_PAUSE * (self.dim + 3)
        descent = self.gauss_newton.descend(start, self.incumbent, allowance, may_pause=may_pause)
        if descent.end.beats(self.lead.end):
            self.lead, self.agreement.sensitivity = descent, float(np.linalg.norm(descent.influence))
        self.offer(descent.end)
        return descent

    @property
    def incumbent(self) -> float:
        return self.best.cost if self.best.feasible else math.inf

    def offer(self, found: Candidate) -> Candidate:
        if found.beats(self.best):
            self.best = found
            self.agreement.set_best(found)
        return found

    def conclude(self, end: Candidate) -> None:
        """Note where an independent search ended."""
        if end.cost < math.inf and (self.gauss_newton or self.options.agreement):
            self.agreement.add(end)

    def random_point(self) -> Floats:
        return self.space.uniform(self.rng, 1)[0]


SOLVER = Solver(
    name="eacop-plus",
    label="EACOP+",
    summary="Our own method: eacop taking turns with local searches, coordinate scans and CMA-ES.",
    options=Options,
    search=search,
    revision=2,
    earlier={1: {"residuals": False}},
)
