"""Sharing one budget among moves: the next turn goes to the one that is furthest behind its share."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Protocol

from eacop.evaluation.batch import Evaluating
from eacop.solvers.candidate import Candidate
from eacop.solvers.lanes import Lane, Lanes

Turns = Iterator[None]

IMPROVEMENT_MARGIN = 1e-5
_BONUS_HALF_LIFE = 0.05  # as a share of the evaluations made so far
# A turn takes its own time, so none is charged for fewer evaluations than this.
_LEAST_CHARGE = 8
# About how many points a move asks for at a time. A wide batch needs several copies of a narrow move.
_DESCENT_WIDTH = 3
_WIDTHS = {"differential": 1e9, "evolve": 32, "wide": 24, "sweep": 16, "trade": 8, "narrow": 8, "scatter": 8}


class Owner(Protocol):
    """The search that a move belongs to, with its `portion` of the budget."""

    best: Candidate
    portion: float


@dataclass
class Move:
    """An endless generator that works a little and yields.

    Attributes:
        share: Its claim on its owner's portion.
        reward: How many times its share it gets on top when it has improved its owner's best point.
    """

    name: str
    start: Callable[[], Turns]
    owner: Owner
    share: float
    reward: float
    charged: float = 0.0
    bonus: float = 0.0

    def charge(self, spent: int, so_far: int) -> None:
        self.charged += spent / (self.share * self.owner.portion * (1 + self.bonus))
        self.bonus *= 0.5 ** (spent / (_BONUS_HALF_LIFE * so_far))

    def credit(self, before: Candidate) -> None:
        if self.owner.best is not before and self.owner.best.beats(before, IMPROVEMENT_MARGIN):
            self.bonus = self.reward


def one_at_a_time(evaluator: Evaluating, moves: list[Move]) -> Generator[None]:
    started = [(move, move.start()) for move in moves]
    while True:
        move, turns = min(started, key=lambda pair: pair[0].charged)
        began, before = evaluator.asked, move.owner.best
        next(turns)
        move.credit(before)
        move.charge(max(evaluator.asked - began, _LEAST_CHARGE), evaluator.asked)
        yield


def side_by_side(lanes: Lanes, moves: list[Move], width: int) -> Generator[None]:
    """Each turn evaluates one batch of at most `width` points, which the moves fill in the same order."""
    with ExitStack() as stack:
        running = [
            (move, stack.enter_context(closing(Lane(lanes, move.start()))))
            for move in moves
            for _ in range(_copies(move, width))
        ]
        while True:
            for move, lane in running:
                # A move that is to wait must not begin either, as it may plan for what is left of the budget.
                if not len(lane.unserved) and (lane.asked or move.charged <= lanes.asked):
                    before = move.owner.best
                    lane.resume()
                    move.credit(before)
            portions, room = [], width
            for move, lane in sorted(running, key=lambda pair: pair[0].charged):
                if count := min(room, len(lane.unserved)):
                    portions.append((lane, count))
                    room -= count
                    move.charge(count, lanes.asked)
            lanes.serve(portions)
            yield


def _copies(move: Move, width: int) -> int:
    return math.ceil(width * move.share * move.owner.portion / _WIDTHS.get(move.name, _DESCENT_WIDTH))
