"""Several searches side by side, so that their small requests fill wide batches.

Each search has a thread, because a descent cannot be paused otherwise. Only one thread runs at a time, and
always in the same order, so a seed still fixes the result. The model is called from the caller's thread.
"""

import threading
from collections.abc import Iterator, Sequence
from queue import SimpleQueue

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch, Evaluating
from eacop.solvers.base import View

Answer = tuple[Batch, Floats]


class _Closed(BaseException):
    """Unwinds a coroutine."""


class Coroutine:
    """An endless search that is paused whenever it waits for evaluations.

    Attributes:
        pending: (points, dim) what it has asked for and has yet to be given.
    """

    def __init__(self, batcher: "Batcher", turns: Iterator[None]) -> None:
        self.asked = 0
        self.pending = np.empty((0, batcher.space.dim))
        self._batcher, self._answers = batcher, list[Answer]()
        self._resumed: SimpleQueue[bool] = SimpleQueue()
        self._paused: SimpleQueue[BaseException | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, args=(turns,), daemon=True)
        self._thread.start()

    def serve(self, answer: Answer) -> None:
        self._answers.append(answer)
        self.pending = self.pending[len(answer[1]) :]

    def resume(self) -> None:
        """Let it work until it asks for more."""
        self._batcher.current = self
        self._resumed.put(True)
        error = self._paused.get()
        self._batcher.current = None
        if error is not None:
            raise error

    def close(self) -> None:
        self._resumed.put(False)
        self._thread.join()

    def ask(self, points: Floats) -> Answer:
        self.pending, self._answers, self.asked = points, [], self.asked + len(points)
        self._paused.put(None)
        if not self._resumed.get():
            raise _Closed
        return _joined(self._answers)

    def _run(self, turns: Iterator[None]) -> None:
        try:
            if self._resumed.get():
                for _ in turns:
                    pass
        except BaseException as error:
            self._paused.put(error)


class Batcher(View):
    """What the searches call. Outside any coroutine it is just the `inner` evaluator."""

    def __init__(self, inner: Evaluating) -> None:
        super().__init__(inner)
        self._wants_residuals = False
        self.current: Coroutine | None = None

    @property
    def asked(self) -> int:
        return (self.current or self._inner).asked

    def evaluate(self, unit: Floats) -> Batch:
        if self.current and len(unit):
            return self.current.ask(unit)[0]
        batch = self._inner.evaluate(unit)
        self.constrained = self._inner.constrained
        return batch

    def with_residuals(self, unit: Floats) -> Answer:
        self._wants_residuals = True
        return self.current.ask(unit) if self.current and len(unit) else self._inner.with_residuals(unit)

    def beside(self, centre: Floats, unit: Floats) -> Answer:
        return self.with_residuals(unit) if self.current else self._inner.beside(centre, unit)

    def serve(self, portions: Sequence[tuple[Coroutine, int]]) -> None:
        """Evaluate so many of each coroutine's points, all as one batch."""
        points = np.concatenate([coroutine.pending[:count] for coroutine, count in portions])
        if self._wants_residuals:
            batch, residuals = self.with_residuals(points)
        else:
            batch, residuals = self.evaluate(points), points[:, :0]
        start = 0
        for coroutine, count in portions:
            rows = slice(start, start := start + count)
            coroutine.serve((_batch([field[rows] for field in batch[:-1]]), residuals[rows]))


def _batch(fields: list[Floats]) -> Batch:
    value, cost, violation, ineq, eq = fields
    return Batch(value, cost, violation, ineq, eq, int(np.count_nonzero(cost == np.inf)))


def _joined(answers: list[Answer]) -> Answer:
    if len(answers) == 1:
        return answers[0]
    *fields, residuals = map(_stacked, zip(*((*batch[:-1], rest) for batch, rest in answers), strict=True))
    return _batch(fields), residuals


def _stacked(blocks: Sequence[Floats]) -> Floats:
    """A batch in which every point failed may lack its columns."""
    shape = max(block.shape[1:] for block in blocks)
    return np.concatenate([b if b.shape[1:] == shape else np.full((len(b), *shape), np.nan) for b in blocks])
