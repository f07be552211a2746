"""A run of `eacop-plus`: sample, find the problem's traits, descend, and let the moves take turns."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.evaluator import Evaluator
from eacop.evaluation.space import Space
from eacop.solvers.base import Candidate, Solver, setting
from eacop.solvers.local.sqp import SQP_UP_TO
from eacop.solvers.local.surrogate import NOISY_UP_TO, SURROGATE_UP_TO, star
from eacop.solvers.portfolio.batching import Batcher
from eacop.solvers.portfolio.decomposition import Decomposition
from eacop.solvers.portfolio.design_search import design_search, suits
from eacop.solvers.portfolio.moves import FitPortfolio, Portfolio, Traits
from eacop.solvers.portfolio.refinement import Refinement
from eacop.solvers.portfolio.schedule import Task, one_at_a_time, planned_tasks, side_by_side
from eacop.solvers.portfolio.stopping import PatientRule, StoppingRule
from eacop.solvers.portfolio.tuning import Tuning

# With a larger budget the model is cheap, and a repeat costs less than remembering every point.
_CACHE_UP_TO = 10_000
# Once the moves ask for so many known points for each new one, the remaining designs are tried in turn.
_MOST_REPEATS = 4
_MOST_DESIGNS_LISTED, _DESIGNS_AT_A_TIME = 2e6, 16
_SMALLEST_SAMPLE, _SMALLEST_RADIUS, _NEAREST_SEEN = 6, 1e-3, 240
# More steps bring few new optima, so for its length a run counts so many beyond those of the coarsest mesh.
_FINER_VARIABLES = 10
# A surrogate's first points lie around a centre in this part of the start box.
_MIDDLE = 0.4, 0.6


@dataclass(frozen=True)
class Options:
    batch: int = setting(
        1, "Ask for about this many points at a time, to keep as many workers busy.", low=1, high=256
    )
    surrogate: bool | None = setting(
        None, "Choose points on a surrogate, which suits costly models; none to let the budget decide."
    )
    evolution: bool = setting(True, "Evolve short-lived populations of eacop, late in a long run.")
    local_search: bool = setting(True, "Descend by BFGS, or by SQP if there are constraints.")
    hops: bool = setting(
        True, "In a fit, descend from disturbed points. Without agreement, also from random ones."
    )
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
    differential: bool = setting(True, "Run success-history differential evolution if the budget is large.")
    parts: bool = setting(True, "Search groups of variables apart if the objective merely adds them up.")
    steps: bool = setting(True, "Change the integers that a linear model of the problem favours.")

    def __post_init__(self) -> None:
        if not (self.evolution or self.covariance):
            raise InputError("Options 'evolution' and 'covariance' are both false. Keep one of them true.")


@dataclass(frozen=True)
class _TunedOptions(Options):
    """For benchmarks. Forms do not offer a tuning, and studies do not store one."""

    tuning: Tuning = field(default_factory=Tuning)


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    tuning = options.tuning if isinstance(options, _TunedOptions) else Tuning()
    budget, wide, batcher = evaluator.remaining, options.batch > 1, Batcher(evaluator)
    run = _opening(evaluator, batcher, rng, options, tuning)
    if not wide:
        run.first_descents()

    decomposition = Decomposition.of(run) if options.parts and not run.stopping else None
    tasks = _tasks(run, options, budget)
    if decomposition:
        for group in decomposition.portfolios:
            tasks += map(decomposition.merging, _tasks(group, options, budget))
    if wide:  # the first descents would leave most of a batch empty, so they go on beside the moves
        first = min(tasks, key=lambda task: task.charged)
        first.start = partial(run.after_first_descents, first.start)

    free = evaluator.asked - evaluator.nfev if evaluator.has_earlier else 0
    reserve = min(budget // tuning.polish_divisor, tuning.polish_per_variable * run.dim)
    if run.traits.averages:
        reserve = min(budget // tuning.averaging_divisor, tuning.longest_averaging)
    designs = _every_design(run.space, rng, max(options.batch, _DESIGNS_AT_A_TIME))
    turns = side_by_side(batcher, tasks, options.batch) if wide else one_at_a_time(evaluator, tasks)
    with closing(turns):
        while not (options.agreement and run.stopping and run.stopping.is_met(options.agreement)):
            if evaluator.remaining <= reserve and (run.traits.averages or not wide):
                reserve = 0
                run.polish()
            while evaluator.asked - free > (1 + _MOST_REPEATS) * evaluator.nfev:
                run.offer(Candidate.best_of(evaluator, next(designs)))
            next(turns)


def conditions(run: Portfolio, options: Options) -> dict[str, Any]:
    """What the table's `needs` may name."""
    return vars(options) | {
        # The stopping rule counts independent searches, so they go on without hops.
        "restarts": run.traits.descends and (options.hops or options.agreement is not None),
        "noiseless": not run.traits.noisy,
        "integers": run.space.integer.any(),
        "profiles": run.refinement is not None,
        "sqp": run.traits.descends and run.dim <= SQP_UP_TO,
    }


def _tasks(run: Portfolio, options: Options, budget: int) -> list[Task]:
    """The moves of the table that apply, with the shares from the problem's column."""
    holds = conditions(run, options)
    if isinstance(run, FitPortfolio) and holds["restarts"]:
        column = "fit"
    elif run.traits.equalities:
        column = "eq"
    else:
        column = "ineq" if run.evaluator.constrained else "plain"
    shares = {
        move: float(getattr(move, column))
        for move in run.tuning.moves
        if getattr(move, column) and all(holds[need] for need in move.needs.split())
    }
    return planned_tasks(run, shares, budget)


def _opening(
    evaluator: Evaluator, batcher: Batcher, rng: np.random.Generator, options: Options, tuning: Tuning
) -> Portfolio:
    """Sample, find the problem's traits, and say where to descend from."""
    space, starts, budget, width = evaluator.space, evaluator.starts, evaluator.remaining, options.batch
    small = options.surrogate
    if small is None:
        batches = min(tuning.surrogate_budget, tuning.surrogate_budget_per_variable * space.dim)
        small = budget <= width * batches
    if budget <= _CACHE_UP_TO or small or width > 1:
        evaluator.remember()

    # Only a surrogate fills a wide batch with one descent, so it makes the first whatever the budget.
    wanted = small or (width > 1 and options.surrogate is None)
    has_residuals = options.residuals and evaluator.has_residuals
    unsuited = space.dim > SURROGATE_UP_TO or space.integer.any() or has_residuals or evaluator.constrained
    searcher = batcher if width > 1 else evaluator
    # Even without inputs, its descents see path constraints as smooth, and are enough for searches to agree.
    refines = space.profiles.size or (space.is_planned and options.agreement)
    refinement = Refinement(searcher) if options.local_search and refines else None
    surrogate = wanted and options.local_search and not unsuited
    start_box = float((space.start_upper - space.start_lower).mean())
    radius = tuning.guess_radius if len(starts) else max(tuning.opening_radius * start_box, _SMALLEST_RADIUS)
    # Earlier evaluations take the sample's place. Its last point is always new, for the test for noise.
    seen, before = evaluator.seen()
    earlier = len(seen) if evaluator.has_earlier and len(starts) else 0
    if surrogate and earlier > 1 and evaluator.earlier_are_free:
        sample, radius = _completed_star(rng, seen, before.cost, tuning.opening_radius)
    elif surrogate:
        centre = starts[0] if len(starts) else space.into_start_box(rng.uniform(*_MIDDLE, space.dim))
        sample = np.concatenate([starts[1:], star(rng, centre, radius, width)])
    else:
        mesh = refinement.meshes[0] if refinement else None
        size = max(tuning.sample_size((mesh or evaluator).space.dim, budget), _SMALLEST_SAMPLE)
        size = min(size, tuning.largest_fit_sample) if has_residuals else size
        size = size if options.agreement else max(size - earlier, 1)
        sample = space.latin_hypercube(rng, math.ceil(size / width) * width)
        sample = np.concatenate([starts, mesh.straightened(sample) if mesh else sample])
    batch = batcher.evaluate(sample)
    best = Candidate.best_in(sample, batch)

    continuous = not space.integer.all()
    noisy = continuous and evaluator.is_noisy()
    # Only a surrogate averages noise out, which makes it worth its time with more variables too.
    averages = evaluator.noise > 0 and options.local_search and options.surrogate is not False
    averages &= space.dim <= NOISY_UP_TO and not (evaluator.constrained or space.integer.any() or refinement)
    surrogate = surrogate and (averages or not (noisy or evaluator.constrained))
    traits = Traits(
        descends=options.local_search and continuous and (not noisy or (averages and small)),
        surrogate=(surrogate or averages) and small,
        averages=averages and (has_residuals or not small),
        noisy=noisy,
        equalities=batch.eq.shape[1] > 0,
        width=width,
        cma=options.covariance,
    )
    if not options.adaptive:
        tuning = replace(tuning, bonus=0.0)
    if not options.covariance:  # then EACOP is the only population search, and cannot wait
        tuning = replace(tuning, late_after=0.0)
    fit = traits.descends and has_residuals and not (evaluator.constrained or noisy)
    run = (FitPortfolio if fit else Portfolio)(searcher, rng, best, traits, tuning)
    run.refinement = refinement if traits.descends and not traits.surrogate else None
    if fit or (options.agreement and evaluator.has_residuals):
        run.stopping = StoppingRule(evaluator, best)
    elif options.agreement:
        size = run.refinement.meshes[0].space.dim + _FINER_VARIABLES if run.refinement else space.dim
        run.stopping = PatientRule(evaluator, best, batch.cost, min(size, space.dim))

    # The user's first guess is followed up even if a random point happens to look better.
    guess = [x for x in starts[:1] if not np.allclose(x, best.x, rtol=0, atol=1e-12)]
    run.user_starts = list(starts[:0:-1])
    if surrogate:
        run.user_starts += guess
        enough = tuning.surrogate_opening_per_variable * space.dim * math.sqrt(width)
        allowance = min(max(budget // tuning.descent_divisor, enough), tuning.surrogate_budget * width)
        allowance += len(sample) if earlier else 0
        run.conclude(run.offer(run.descend_on_surrogate(sample, radius, math.inf, allowance, width)))
    elif options.local_search and not has_residuals and suits(evaluator, options.surrogate):
        run.first_starts = [*guess, run.offer(design_search(evaluator, rng, width)).x]
    else:
        run.first_starts = [best.x, *guess]
    return run


def _completed_star(
    rng: np.random.Generator, seen: Floats, costs: Floats, widest: float
) -> tuple[Floats, float]:
    """In place of a `star`: the points `seen` around their best, and then new ones. Also their radius.

    A pair of new ones lies along each direction that the others leave open, and the last one anywhere.
    """
    centre, dim = seen[costs.argmin()], seen.shape[1]
    distances = np.linalg.norm(seen - centre, axis=1)
    rows = distances.argsort(kind="stable")[:_NEAREST_SEEN]
    radius = float(np.clip(distances[rows[: 2 * dim + 1]].max(), _SMALLEST_RADIUS, widest))
    offsets = ((seen - centre) / np.maximum(distances, radius)[:, None])[rows[costs[rows] < math.inf]]
    spreads, directions = np.linalg.eigh(offsets.T @ offsets)
    gaps = radius * directions.T[spreads < 0.05]
    last = radius * rng.uniform(0.2, 1, dim) * np.sign(0.5 - centre + 1e-9) / math.sqrt(dim)
    return np.vstack([seen[rows], centre + gaps, centre - gaps, centre + last]).clip(0.0, 1.0), radius


def _every_design(space: Space, rng: np.random.Generator, count: int) -> Iterator[Floats]:
    """Batches that go through all designs in a random order, if they are few, and then random points."""
    if space.designs <= _MOST_DESIGNS_LISTED:
        numbers = rng.permutation(int(space.designs))
        yield from map(space.numbered, np.array_split(numbers, math.ceil(len(numbers) / count)))
    while True:
        yield rng.random((count, space.dim))


class _Tunable(Solver):
    """Takes a `Tuning` among its options, beside the settings that can be typed."""

    def settings(self, given: Mapping[str, Any] | None = None) -> Options:
        if isinstance(given, Mapping) and isinstance(given.get("tuning"), Tuning):
            typed = {name: value for name, value in given.items() if name != "tuning"}
            return _TunedOptions(**self.parsed(typed), tuning=given["tuning"])
        return super().settings(given)


SOLVER = _Tunable(
    name="eacop-plus",
    label="EACOP+",
    summary="Our own method: local searches, scans, CMA-ES, differential evolution and eacop, taking turns.",
    options=Options,
    search=search,
    revision=7,
)
