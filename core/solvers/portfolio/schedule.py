"""Sharing one budget among moves: the next turn goes to the one that is furthest behind its share."""

import math
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from eacop.evaluation.batch import Evaluating
from eacop.evaluation.evaluator import UNLIMITED
from eacop.solvers.portfolio.batching import Batcher, Coroutine
from eacop.solvers.portfolio.moves import Portfolio, Turns
from eacop.solvers.portfolio.tuning import Move

# A run without a budget plans for so many evaluations per variable.
_UNLIMITED_PLAN = 10_000


@dataclass
class Task:
    """A move of one portfolio, with its account.

    Attributes:
        share: Its claim on the portfolio's evaluations. Those of the main moves add up to 1.
        charged: Its evaluations divided by its claim. A move that is to wait begins with a charge.
        bonus: How many times its share it now gets on top, for having improved the best point.
    """

    move: Move
    portfolio: Portfolio
    start: Callable[[], Turns]
    share: float
    charged: float = 0.0
    bonus: float = 0.0

    def charge(self, spent: int, so_far: int) -> None:
        self.charged += spent / (self.share * self.portfolio.portion * (1 + self.bonus))
        self.bonus *= 0.5 ** (spent / (self.portfolio.tuning.bonus_half_life * so_far))


def planned_tasks(run: Portfolio, shares: dict[Move, float], budget: int) -> list[Task]:
    """Turn the table's shares into claims and first charges, as `Move.phase` describes."""
    tuning = run.tuning
    phases: dict[str, list[Task]] = {"main": [], "late": [], "planned": []}
    for move, share in shares.items():
        phases[move.phase].append(Task(move, run, getattr(run, move.name), share))
    main, late, planned = phases.values()
    total, redraws = sum(task.share for task in main), any(move.name == "redraw" for move in shares)
    for task in main:
        task.share /= total
        if redraws and task.move.name != "redraw":
            task.charged = tuning.redraw_head_start * run.dim / task.share
    late_from = tuning.late_after * run.dim / run.portion
    for task in late:
        task.charged = late_from

    def charge_after(spent: float) -> float:
        """That of the main and late moves, once they have spent so many evaluations together."""
        return min(spent, late_from + (spent - late_from) / (1 + sum(task.share for task in late)))

    tasks = main + late
    if budget >= UNLIMITED // 2:
        budget = _UNLIMITED_PLAN * run.dim
    for task in planned:
        per_variable = budget * run.portion / run.dim
        fraction = task.share * float(np.interp(per_variable, *np.transpose(tuning.lshade_fraction)))
        if fraction:
            # It spends its fraction between the end of its wait and the end of the budget.
            others = (1 - fraction) * budget
            task.charged = charge_after(tuning.lshade_wait * others)
            task.share = fraction * budget / (charge_after(others) - task.charged)
            of_the_rest = fraction / (1 - tuning.lshade_wait * (1 - fraction))
            task.start = partial(getattr(run, task.move.name), of_the_rest)
            tasks.append(task)
    return tasks


def one_at_a_time(evaluator: Evaluating, tasks: list[Task]) -> Generator[None]:
    """Each turn is one step of one move."""
    started, charged = {id(task): task.start() for task in tasks}, attrgetter("charged")
    while True:
        task = min(tasks, key=charged)
        portfolio = task.portfolio
        began, before = evaluator.asked, portfolio.best
        next(started[id(task)])
        if portfolio.has_improved_on(before):
            task.bonus = portfolio.tuning.bonus
        asked = evaluator.asked
        task.charge(max(asked - began, portfolio.tuning.least_charge), asked)
        yield


def side_by_side(batcher: Batcher, tasks: list[Task], width: int) -> Generator[None]:
    """Each turn evaluates one batch of at most `width` points, which the moves fill in the same order."""
    with ExitStack() as stack:
        running = [
            (task, stack.enter_context(closing(Coroutine(batcher, task.start()))))
            for task in tasks
            for _ in range(math.ceil(width * task.share * task.portfolio.portion / task.move.width))
        ]
        while True:
            for task, coroutine in running:
                # A move that is to wait must not begin either, as it may plan for what is left of the budget.
                if not len(coroutine.pending) and (coroutine.asked or task.charged <= batcher.asked):
                    before = task.portfolio.best
                    coroutine.resume()
                    if task.portfolio.has_improved_on(before):
                        task.bonus = task.portfolio.tuning.bonus
            portions, room = [], width
            for task, coroutine in sorted(running, key=lambda pair: pair[0].charged):
                if count := min(room, len(coroutine.pending)):
                    portions.append((coroutine, count))
                    room -= count
                    task.charge(count, batcher.asked)
            batcher.serve(portions)
            yield
