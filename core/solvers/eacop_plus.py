"""eacop-plus: descents, scans and population searches, taking turns on one budget.

This file opens a run and gives each move its share. The moves are in `moves` and `fit_moves`, and `schedule`
lets them take turns.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.evaluator import UNLIMITED, Evaluator
from eacop.evaluation.space import Space
from eacop.solvers.agreement import Agreement
from eacop.solvers.base import Solver, setting
from eacop.solvers.candidate import Candidate
from eacop.solvers.fit_moves import FitMoves
from eacop.solvers.lanes import Lanes
from eacop.solvers.local import SLSQP_UP_TO
from eacop.solvers.moves import Moves, Rules
from eacop.solvers.parts import Parts
from eacop.solvers.schedule import Move, one_at_a_time, side_by_side
from eacop.solvers.surrogate import SURROGATE_UP_TO, star, surrogate_descent

SHARES = {"wide": 4.0, "narrow": 0.5, "sweep": 2.4, "restart": 1.0, "trade": 6.0, "step": 3.0}
# Descents alone see constraints as more than a penalty, and nothing else can meet an equality.
INEQUALITY_FAVOUR, EQUALITY_FAVOUR, RESTART_FAVOUR = 3.0, 10.0, 2.0
# With residuals, a descent does far more than any other move.
FIT_SHARES = {"redraw": 20.0, "chain": 20.0, "hop": 4.0}
# Redraws come first, since every other move begins as if it had spent this many evaluations per variable.
REDRAW_HEAD_START = 10
# The part of the budget that differential evolution gets, by the evaluations per variable.
DIFFERENTIAL = {2000: 0.0, 4500: 0.8, 6000: 0.8, 10_000: 0.33}
# It waits until the other moves have spent this much of their part, since they find the easy optima sooner.
DIFFERENTIAL_WAIT = 0.6
# What is left to find late in a run lies in small basins. So once the moves above have spent so many
# evaluations per variable, these join in, with so many times what those get together.
LATE_AFTER, LATE_SHARES = 2000, {"evolve": 2.0, "scatter": 1.0}
IMPROVEMENT_BONUS = 3.0

# A surrogate takes half a millisecond for a point. It is for budgets of at most so many
# batches, in all and for each variable.
SMALL_BUDGET, SMALL_BUDGET_PER_VARIABLE = 2000, 400
OPENING_RADIUS, GUESS_RADIUS = 0.3, 0.1
# With a larger budget the model is cheap, and a repeat costs less than remembering every point.
REMEMBER_UP_TO = 10_000
# Once the moves ask for so many known points for each new one, the remaining designs are tried in turn.
REPEATS_BORNE = 4


@dataclass(frozen=True)
class Options:
    batch: int = setting(
        1, "Ask for about this many points at a time, to keep as many workers busy.", low=1, high=256
    )
    surrogate: bool | None = setting(
        None, "Descend on a quadratic surrogate, which suits costly models; none to let the budget decide."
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


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    budget, lanes = evaluator.remaining, Lanes(evaluator)
    run = _opened(evaluator, lanes, rng, options)
    wide = options.batch > 1
    if not wide:
        run.open()
    parts = Parts.of(run) if options.parts and not run.agreement else None
    moves = _moves(run, options, budget)
    if parts:
        moves += [parts.merging(move) for each in parts.searches for move in _moves(each, options, budget)]
    if wide:  # the first descent would leave most of a batch empty, so it goes on beside the moves
        first = min(moves, key=lambda move: move.charged)
        first.start = partial(run.after_opening, first.start)
    reserve, designs = min(budget // 20, 100 * run.dim), _every_design(run.space, rng, max(options.batch, 16))
    turns = side_by_side(lanes, moves, options.batch) if wide else one_at_a_time(evaluator, moves)
    with closing(turns):
        while not (options.agreement and run.agreement and run.agreement.is_reached(options.agreement)):
            if evaluator.remaining <= reserve and not wide:
                reserve = 0
                run.descend(run.best.x, 1e-3)
            while evaluator.asked > (1 + REPEATS_BORNE) * evaluator.nfev:
                run.offer(Candidate.best_of(evaluator, next(designs)))
            next(turns)


def _opened(evaluator: Evaluator, lanes: Lanes, rng: np.random.Generator, options: Options) -> Moves:
    """Sample, find out what kind of problem this is, and say where to descend from."""
    space, starts, width, budget = evaluator.space, evaluator.starts, options.batch, evaluator.remaining
    small = budget <= width * min(SMALL_BUDGET, SMALL_BUDGET_PER_VARIABLE * space.dim)
    small = small if options.surrogate is None else options.surrogate
    has_residuals = options.residuals and evaluator.has_residuals
    unsuited = space.dim > SURROGATE_UP_TO or space.integer.any() or has_residuals or evaluator.constrained
    wanted = small or (width > 1 and options.surrogate is None)
    modelled = wanted and options.local_search and not unsuited
    if budget <= REMEMBER_UP_TO or small or width > 1:
        evaluator.remember()

    start_box = float((space.start_upper - space.start_lower).mean())
    radius = GUESS_RADIUS if len(starts) else max(OPENING_RADIUS * start_box, 1e-3)
    if modelled:
        centre = starts[0] if len(starts) else space.into_start_box(rng.uniform(0.4, 0.6, space.dim))
        sample = np.concatenate([starts[1:], star(rng, centre, radius, width)])
    else:
        size = max(6, min(10 * space.dim, budget // 30, 500))
        sample = np.concatenate([starts, space.latin_hypercube(rng, size + -size % width)])
    batch = lanes.evaluate(sample)
    first = Candidate.at(int(batch.value.argmin()), sample, batch)

    descends = options.local_search and not space.integer.all()
    noisy = not space.integer.all() and evaluator.is_noisy(first.x, first.value)
    modelled = modelled and not (noisy or evaluator.constrained)
    rules = Rules(descends and not noisy, modelled and small, noisy, batch.eq.shape[1] > 0, width)
    fits = rules.descends and has_residuals and not evaluator.constrained
    run = (FitMoves if fits else Moves)(lanes if width > 1 else evaluator, rng, first, rules)
    run.agreement = Agreement(evaluator, first) if fits or options.agreement else None

    # The user's first guess is followed up even if a random point happens to look better.
    guesses = [x for x in starts[:1] if not np.allclose(x, first.x, rtol=0, atol=1e-12)]
    run.starts = [*starts[:0:-1], *(guesses if modelled else [])]
    if modelled:
        allowance = min(max(budget // 3, 80 * space.dim * math.sqrt(width)), SMALL_BUDGET * width)
        run.conclude(run.offer(surrogate_descent(lanes, rng, sample, radius, math.inf, allowance, width)))
    else:
        run.openings = [first.x, *guesses]
    return run


def _moves(run: Moves, options: Options, budget: int) -> list[Move]:
    shares = _shares(run, options)
    total, reward = sum(shares.values()), IMPROVEMENT_BONUS * options.adaptive
    moves = [Move(name, getattr(run, name), run, share / total, reward) for name, share in shares.items()]
    fits = "redraw" in shares
    for move in moves:
        if fits and move.name != "redraw":
            move.charged = REDRAW_HEAD_START * run.dim / move.share

    by_descents = fits or run.rules.equalities
    after = LATE_AFTER * run.dim / run.portion if options.covariance else 0.0
    starts = {
        "evolve": partial(run.evolve, options.covariance),
        "scatter": partial(run.narrow, anywhere=True),
    }
    late = [
        Move(name, starts[name], run, LATE_SHARES[name] * (0.05 if by_descents else 1.0), reward, after)
        for name, wanted in (("evolve", options.evolution), ("scatter", options.covariance))
        if wanted
    ]

    planned = budget if budget < UNLIMITED // 2 else 10_000 * run.dim
    part = float(np.interp(planned * run.portion / run.dim, *np.transpose(list(DIFFERENTIAL.items()))))
    if not (part and options.differential) or by_descents:
        return moves + late
    # How far the other moves are charged when it begins, and when the budget ends.
    others, crowd = (1 - part) * planned, 1 + sum(move.share for move in late)
    begin, end = (
        min(spent, after + (spent - after) / crowd) for spent in (DIFFERENTIAL_WAIT * others, others)
    )
    start = partial(run.differential, part / (1 - DIFFERENTIAL_WAIT * (1 - part)))
    return [*moves, *late, Move("differential", start, run, part * planned / (end - begin), reward, begin)]


def _shares(run: Moves, options: Options) -> dict[str, float]:
    """Of the moves that suit the problem, and that take part from the start."""
    rules, constrained = run.rules, run.evaluator.constrained
    favour = EQUALITY_FAVOUR if rules.equalities else INEQUALITY_FAVOUR if constrained else 1.0
    # The stopping rule counts independent searches, so they go on without hops.
    restarts = rules.descends and (options.hops or options.agreement is not None)
    factors = {
        "restart": favour * restarts * (RESTART_FAVOUR if constrained else 1.0),
        "sweep": options.scans and not rules.noisy,
        "step": favour * (options.steps and run.space.integer.any() and not rules.noisy),
        "trade": options.scans and constrained and rules.descends and run.dim <= SLSQP_UP_TO,
        "narrow": options.covariance,
        "wide": options.covariance,
    }
    shares = {name: float(factor * SHARES[name]) for name, factor in factors.items() if factor}
    if not (isinstance(run, FitMoves) and restarts):
        return shares
    return {name: share for name, share in FIT_SHARES.items() if options.hops or name != "hop"} | shares


def _every_design(space: Space, rng: np.random.Generator, count: int) -> Iterator[Floats]:
    """Batches that go through all designs in a random order, if they are few, and then random points."""
    if space.designs <= 2e6:
        numbers = rng.permutation(int(space.designs))
        yield from map(space.numbered, np.array_split(numbers, math.ceil(len(numbers) / count)))
    while True:
        yield rng.random((count, space.dim))


SOLVER = Solver(
    name="eacop-plus",
    label="EACOP+",
    summary="Our own method: local searches, scans, CMA-ES, differential evolution and eacop, taking turns.",
    options=Options,
    search=search,
    revision=5,
)
