"""The moves of `eacop-plus`. Each is an endless generator, which works a little and then yields its turn."""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.evaluator import UNLIMITED
from eacop.solvers import eacop
from eacop.solvers.base import Candidate
from eacop.solvers.local.gauss_newton import Descent, GaussNewton
from eacop.solvers.local.quasi_newton import local_search
from eacop.solvers.local.sqp import SQP_UP_TO, Sqp
from eacop.solvers.local.surrogate import star, surrogate_descent
from eacop.solvers.portfolio.cma import cma_es, default_population
from eacop.solvers.portfolio.coordinate_search import scan
from eacop.solvers.portfolio.integer_search import IntegerSearch
from eacop.solvers.portfolio.lshade import lshade
from eacop.solvers.portfolio.multipliers import trades
from eacop.solvers.portfolio.optima import Optima, crossed, redrawn, slid
from eacop.solvers.portfolio.refinement import Refinement
from eacop.solvers.portfolio.stopping import StoppingRule
from eacop.solvers.portfolio.tuning import Tuning

Turns = Iterator[None]

# How far from an optimum a point is taken to be, by where it comes from. A surrogate first looks that far.
_USER_START, _BEST_POINT, _CONVERGED, _ROUGH = 1e-4, 1e-3, 0.01, 0.02
# The points that a surrogate's descent asks for at a time, when it shares a wide batch with other moves.
_SURROGATE_WIDTH = 4
# A wide CMA-ES run starts in this part of the start box, so that few of its first points lie outside.
_INNER_BOX = 0.1, 0.9
_FEWEST_EACOP_MEMBERS, _FEWEST_LSHADE_MEMBERS = 6, 10
# Without a budget, L-SHADE plans for so many evaluations per variable, and twice as many each time after.
_UNLIMITED_SPAN = 5000
# A chain goes on while a descent gains this share of the cost.
_CHAIN_GAIN = 1e-3


class Traits(NamedTuple):
    """What the opening of a run has settled.

    Attributes:
        descends: Whether local searches are of any use.
        surrogate: Whether they use a surrogate, which suits only continuous variables without constraints.
        averages: Whether only the closing descent uses one, to average noise out.
        noisy: Whether noise drowns the differences between nearby points.
        equalities: Whether there are any.
        width: The points in a batch.
        cma: Whether CMA-ES may be used.
    """

    descends: bool
    surrogate: bool
    averages: bool
    noisy: bool
    equalities: bool
    width: int
    cma: bool


class Portfolio:
    """The moves on a whole problem, or on one group of its variables, and what they share.

    Attributes:
        best: The best point so far.
        confirmations: How many independent searches have ended at its cost.
        first_starts: The points from which the run's first descents start, the next one last.
        user_starts: The user's other starting points, likewise.
        portion: About what share of the run's evaluations these moves get.
        refinement: Makes the descents of a control problem.
        stopping: Is told of the best point and of the independent searches, if there is one.
    """

    def __init__(
        self, evaluator: Evaluating, rng: np.random.Generator, best: Candidate, traits: Traits, tuning: Tuning
    ) -> None:
        self.evaluator, self.rng, self.best, self.traits, self.tuning = evaluator, rng, best, traits, tuning
        self.space, self.dim = evaluator.space, evaluator.space.dim
        self.confirmations, self.portion = 0, 1.0
        self.first_starts: list[Floats] = []
        self.user_starts: list[Floats] = []
        self.stopping: StoppingRule | None = None
        self.refinement: Refinement | None = None
        self._integers, self._estimate = IntegerSearch(evaluator, rng, tuning), math.inf

    # The moves

    def restart(self) -> Turns:
        """Descend from the user's other starting points, then from random ones."""
        while True:
            before = self.best
            if self.user_starts:
                end = self.descend(self.user_starts.pop(), _USER_START)
            else:
                end = self.descend(self._random_point())
            self.confirmations += self._same_cost(end, before)
            self.conclude(end)
            yield

    def refine(self) -> Turns:
        """Descend from a few coarse random profiles, and then from the best point while that gains."""
        assert self.refinement
        polished, meshes = None, self.refinement.meshes
        while True:
            for level in self.tuning.starting_meshes:
                mesh = meshes[min(level, len(meshes) - 1)]
                self.conclude(self.descend(mesh.straightened(self._random_point())))
            if polished is None or self.has_improved_on(polished):
                polished = self.best
                self.polish()
            yield

    def coordinate_search(self) -> Turns:
        """Scan through each new best point, widely and then closely; otherwise from a random point."""
        tuning, scanned = self.tuning, None
        while True:
            points = self._grid_points
            if scanned is None or self.has_improved_on(scanned):
                scanned, x = self.best, self.best.x
                scans = [(points, 1.0), (points, tuning.close_reach)]
            else:
                x = self._random_point()
                scans = [(min(points, tuning.random_grid_points), 1.0)] * tuning.random_scans
            for grid, reach in scans:
                x = self.offer(scan(self.evaluator, self.rng, x, grid, reach, tuning)).x
                yield
            if not np.array_equal(x, scanned.x):
                self.descend(x, _ROUGH)
                yield

    def integer_search(self) -> Turns:
        """Descend with the most promising new integers next to the best optimum that still has some."""
        while True:
            start = self._integers.next_near(self.best)
            self.descend(self._random_point() if start is None else start)
            yield

    def trade(self) -> Turns:
        """Descend from the trades that the best point offers, until one of them improves it."""
        while True:
            before = self.best
            starts = trades(self.evaluator, self.rng, before.x, self._grid_points, self.tuning)
            yield
            for start in starts:
                if self.has_improved_on(before):
                    break
                self.descend(start)
                yield

    def narrow_cma(self) -> Turns:
        """Small CMA-ES runs with short first steps, from the best point."""
        while True:
            yield from self._small_cma(self.best.x)

    def random_cma(self) -> Turns:
        """The same from random points."""
        while True:
            yield from self._small_cma(self._random_point())

    def wide_cma(self) -> Turns:
        """CMA-ES over the whole box, doubling its population as far as the budget can see a run through."""
        tuning, usual = self.tuning, default_population(self.dim)
        generations = tuning.wide_generations[0] + tuning.wide_generations[1] * self.dim
        for doublings in cycle(range(tuning.wide_doublings)):
            before, mean = self.best, self.space.into_start_box(self.rng.uniform(*_INNER_BOX, self.dim))
            if self.stopping and not self.traits.descends:
                # These are then the independent searches that must agree, so each is small but never cut off.
                end = yield from self._cma(mean, tuning.wide_sigma, usual, gap=0.0)
                self.conclude(end)
            else:
                size = min(tuning.wide_population * usual * 2**doublings, self.affordable // generations)
                end = yield from self._cma(mean, tuning.wide_sigma, max(size, usual), tuning.wide_gap)
            self.confirmations += self._same_cost(end, before)

    def evolve(self) -> Turns:
        """EACOP on a fresh population, for as long as descents from its best member are the best so far."""
        tuning, options = self.tuning, eacop.Options(clip="children")  # as when the shares were tuned
        while True:
            even = math.isqrt(self.affordable // tuning.eacop_divisor) // 2 * 2
            size = min(
                eacop.population_size(self.dim), tuning.eacop_members, max(even, _FEWEST_EACOP_MEMBERS)
            )
            sample_size = max(tuning.sample_size(self.dim, self.affordable), size)
            sample = self.space.latin_hypercube(self.rng, sample_size)
            population = eacop.chosen_from(sample, self.evaluator(sample), self.rng, size)
            end = self.best
            while end is self.best:
                for _ in range(tuning.eacop_iterations):
                    yield
                    eacop.iterate(population, self.evaluator, self.rng, options)
                end = self.descend(population.members[population.values.argmin()], _ROUGH)
            if self.traits.cma:
                yield from self._cma(end.x, _CONVERGED, default_population(self.dim), tuning.narrow_gap)
            elif not self.traits.descends:
                self.conclude(end)

    def lshade(self, fraction: float) -> Turns:
        """L-SHADE, which plans for this `fraction` of the evaluations that are left."""
        tuning = self.tuning
        for restarts in count():
            left = self.evaluator.remaining
            unlimited = left > UNLIMITED // 2
            span = _UNLIMITED_SPAN * self.dim * 2**restarts if unlimited else tuning.lshade_span * left
            size = int(span * self.portion * fraction) // tuning.lshade_evals_per_member
            size = min(max(size, _FEWEST_LSHADE_MEMBERS), tuning.lshade_members_per_variable * self.dim)
            for end in lshade(self.evaluator, self.rng, size, span, tuning):
                self.offer(end)
                yield
            self.descend(end.x, _CONVERGED)

    # Descents

    def descend(self, start: Floats, radius: float | None = None) -> Candidate:
        """A local search from `start` (dim,). A surrogate first looks as far around as `radius`."""
        evaluator, tuning, incumbent = self.evaluator, self.tuning, self._incumbent
        allowance = max(self.affordable // tuning.descent_divisor, tuning.descent_per_variable * self.dim)
        if not self.traits.descends:
            end = Candidate.best_of(evaluator, start[None])
        elif self.refinement and self.refinement.holds(start):
            end = self.refinement.descend(start, incumbent, allowance)
        elif evaluator.constrained and np.count_nonzero(~self.space.integer) <= SQP_UP_TO:
            end = Sqp(evaluator, start).descend(incumbent, allowance)
        elif self.traits.surrogate:
            radius, width = radius or tuning.restart_radius, min(self.traits.width, _SURROGATE_WIDTH)
            points = star(self.rng, start, radius)
            end = self.descend_on_surrogate(points, radius, incumbent, allowance * width, width)
        else:
            end = local_search(
                evaluator, start, prefer_bfgs=True, measures=True, incumbent=incumbent, max_evals=allowance
            )
        self._integers.note(end)
        return self.offer(end)

    def descend_on_surrogate(
        self, points: Floats, radius: float, incumbent: float, allowance: float, width: int
    ) -> Candidate:
        """Under noise it competes with what earlier ones estimated, since the best draw is a lucky one."""
        incumbent = self._estimate if self.evaluator.noise else incumbent
        end = surrogate_descent(self.evaluator, self.rng, points, radius, incumbent, allowance, width)
        self._estimate = min(self._estimate, end.cost)
        return end

    def first_descents(self) -> None:
        while self.first_starts:
            self.conclude(self.descend(self.first_starts.pop()))

    def after_first_descents(self, move: Callable[[], Turns]) -> Turns:
        self.first_descents()
        yield from move()

    def polish(self) -> None:
        if self.traits.averages:
            points = star(self.rng, self.best.x, _CONVERGED)
            self.offer(self.descend_on_surrogate(points, _CONVERGED, math.inf, math.inf, self.traits.width))
        else:
            self.descend(self.best.x, _BEST_POINT)

    # What the moves share

    def offer(self, found: Candidate) -> Candidate:
        """Keep a point if it is the best so far."""
        if found.beats(self.best):
            if not self._same_cost(found, self.best):
                self.confirmations = 0
            self.best = found
            if self.stopping:
                self.stopping.set_best(found)
        return found

    def conclude(self, end: Candidate) -> None:
        """Note where an independent search ended."""
        if self.stopping and end.cost < math.inf:
            self.stopping.add(end)

    def has_improved_on(self, before: Candidate) -> bool:
        gains = self.best is not before and self.best.beats(before, self.tuning.least_improvement)
        return gains and not (before.feasible and before.cost - self.best.cost < self.evaluator.noise)

    @property
    def affordable(self) -> int:
        """These moves' portion of the budget that is left."""
        return int(self.evaluator.remaining * self.portion)

    @property
    def _incumbent(self) -> float:
        return self.best.cost if self.best.feasible else math.inf

    @property
    def _grid_points(self) -> int:
        """The points that a scan can afford along each variable."""
        fewest, most = self.tuning.grid_points
        return min(max(self.affordable // (self.tuning.grid_divisor * self.dim), fewest), most)

    def _same_cost(self, one: Candidate, other: Candidate) -> bool:
        return math.isclose(one.cost, other.cost, rel_tol=1e-7, abs_tol=max(1e-9, 3 * self.evaluator.noise))

    def _random_point(self) -> Floats:
        return self.space.uniform(self.rng, 1)[0]

    def _small_cma(self, mean: Floats) -> Generator[None, None, Candidate]:
        sigma = 10 ** self.rng.uniform(*self.tuning.narrow_log_sigma)
        return self._cma(mean, sigma, default_population(self.dim), self.tuning.narrow_gap)

    def _cma(self, mean: Floats, sigma: float, size: int, gap: float) -> Generator[None, None, Candidate]:
        for end in cma_es(self.evaluator, self.rng, mean, sigma, size, self.best.value, gap):
            self.offer(end)
            yield
        # Next to a constraint, or with integers jumping about, CMA-ES stops well short of the optimum.
        if end is self.best or self.evaluator.constrained or self.space.integer.any():
            return self.descend(end.x, _CONVERGED)
        return end


class FitPortfolio(Portfolio):
    """With residuals there are four more moves, and every descent is by Gauss-Newton."""

    stopping: StoppingRule

    def __init__(
        self, evaluator: Evaluating, rng: np.random.Generator, best: Candidate, traits: Traits, tuning: Tuning
    ) -> None:
        super().__init__(evaluator, rng, best, traits, tuning)
        self._gauss_newton = GaussNewton(evaluator)
        self._best_descent = Descent(Candidate.failed(best.x), np.empty(0), np.zeros(self.dim), paused=False)
        self._optima = Optima(tuning.optima_kept)

    def redraw(self) -> Turns:
        """Redraw the best point's idle variables and descend. If that fails, go on with a paused descent."""
        misses = 0
        while True:
            before = self.best
            self._fit_again(self._best_descent, slide=False)
            misses = misses + 1 if self.best is before else 0
            yield
            if misses >= self.tuning.redraw_misses and self._best_descent.paused:
                self._best_descent, misses = self._best_descent._replace(paused=False), 0
                self._fit_from(self.best.x, may_pause=False)
                yield

    def slide(self) -> Turns:
        """Move one of the best optima far along its valleys and plateaus, and descend."""
        while True:
            self._fit_again(self._optima.next() or self._best_descent, slide=True)
            yield

    def chain(self) -> Turns:
        """An independent search: descend from a fresh sample, then slide or redraw while that helps."""
        rng, tuning = self.rng, self.tuning
        while True:
            sample = self.space.uniform(
                rng, int((tuning.chain_sample_per_variable * self.dim) ** rng.random())
            )
            lead, misses = self._fit_from(Candidate.best_of(self.evaluator, sample).x), 0
            yield
            while misses < tuning.redraw_misses and not self.stopping.agrees(lead.end.cost):
                found = self._fit_again(lead, slide=rng.random() < tuning.chain_slide_chance)
                misses = 0 if found.end.beats(lead.end, _CHAIN_GAIN) else misses + 1
                lead = found if found.end.beats(lead.end) else lead
                yield
            self.conclude(lead.end)

    def hop(self) -> Turns:
        """Disturb some variables of the best point, by a little or a lot, and descend."""
        rng = self.rng
        while True:
            moved = rng.permutation(self.dim)[: int((self.dim + 1) ** rng.random()) + rng.integers(2)]
            steps = 10 ** rng.uniform(*self.tuning.hop_log_step) * rng.standard_normal(len(moved))
            x = self.best.x.copy()
            x[moved] += np.where(np.abs(x[moved] + steps - 0.5) > 0.5, -steps, steps)
            labels = moved[self.space.categorical[moved]]
            x[labels] = rng.random(len(labels))
            self.descend(x.clip(0.0, 1.0))
            yield

    def descend(self, start: Floats, radius: float | None = None) -> Candidate:
        return self._fit_from(start).end

    def _fit_from(self, start: Floats, may_pause: bool = True) -> Descent:
        descent = self._descent(start, may_pause)
        self._optima.add(descent)
        return descent

    def _fit_again(self, parent: Descent, slide: bool) -> Descent:
        """Leave an optimum and descend, and once more if the two ends have different merits."""
        descent = self._descent((slid if slide else redrawn)(self.evaluator, self.rng, parent, self.tuning))
        if (start := crossed(self.evaluator, parent, descent)) is not None:
            descent = self._descent(start)
        # A slide that fails is not kept, or spoilt copies of one optimum would oust the others.
        if not slide or descent.end.beats(parent.end):
            self._optima.add(descent, parent)
        return descent

    def _descent(self, start: Floats, may_pause: bool = True) -> Descent:
        allowance = self.tuning.fit_iterations * (self.dim + 3)  # a Jacobian and about three trial steps
        descent = self._gauss_newton.descend(start, self._incumbent, allowance, may_pause=may_pause)
        if descent.end.beats(self._best_descent.end):
            self._best_descent = descent
            self.stopping.sensitivity = float(np.linalg.norm(descent.influence))
            self.stopping.blur = descent.blur
        self._integers.note(descent.end)
        self.offer(descent.end)
        return descent
