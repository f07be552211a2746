"""Evaluating one run's batches on several processes."""

import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, Protocol, cast

import cloudpickle

from eacop.arrays import Floats
from eacop.errors import EacopError, InputError
from eacop.evaluation.dispatch import Attempt, Dispatcher, merged, one_by_one, split
from eacop.model import Model, Values
from eacop.problem import Simulated
from eacop.processes.child import Child, ChildEndedError, Send

# A function of this module, and its arguments.
Request = tuple[Any, ...]

# Enough pieces to balance points of unequal cost, few enough that a cheap model is not all messaging.
_PIECES_PER_WORKER = 16

_worker_model: Model


class WorkerEndedError(EacopError):
    """Its `ending` says how, as in "ended with exit code 3"."""

    def __init__(self, ending: str) -> None:
        self.ending = ending

    def __str__(self) -> str:
        return (
            f"A worker process died while loading or evaluating the model: it {self.ending}. "
            "Run with workers=1 to see why."
        )


class Team(Protocol):
    """Processes that each hold the model. So many threads as its `size` may ask it at once."""

    size: int

    def ask(self, request: Request) -> bytes:
        """One process's pickled reply. Raises `ChildEndedError` if that process has ended."""

    def close(self) -> None: ...


def model_process(recipe: bytes, environment: Mapping[str, str], echo: bool = False) -> Child:
    """A process that answers requests. `recipe` is a pickled model, or a function that returns one."""
    process = Child(__name__, environment, echo=echo)
    process.send((_adopt, sys.path, recipe))
    return process


class LocalTeam:
    def __init__(self, size: int, start: Callable[[], Child]) -> None:
        self.size, self._processes = size, [start() for _ in range(size)]
        self._idle: SimpleQueue[Child] = SimpleQueue()
        for process in self._processes:
            self._idle.put(process)

    def ask(self, request: Request) -> bytes:
        process = self._idle.get()
        try:
            process.send(request)
            return process.receive()
        finally:
            self._idle.put(process)

    def close(self) -> None:
        for process in self._processes:
            process.close()


class ParallelDispatcher(Dispatcher):
    """Gives the same answers, in the same order, as `Dispatcher`."""

    def __init__(self, model: Model, team: Team) -> None:
        super().__init__(model)
        self._team, self._threads = team, ThreadPoolExecutor(team.size)
        self._simulated = model.fun if isinstance(model.fun, Simulated) else None

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        values, error = merged(list(self._spread(_whole, points, noise, self._team.size)))
        return (values, None) if error is None else (Values.failed(len(points)), error)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._team.close()

    def _attempts(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        return self._spread(_pointwise, points, noise, self._team.size * _PIECES_PER_WORKER)

    def _spread(
        self, task: Callable[..., Attempt], points: Floats, noise: Floats | None, pieces: int
    ) -> Iterator[Attempt]:
        head = (task,) if self._simulated is None else (_at_accuracy, self._simulated.accuracy, task)
        return self._threads.map(self._ask, [(*head, *piece) for piece in split(points, noise, pieces)])

    def _ask(self, request: Request) -> Attempt:
        try:
            reply = pickle.loads(self._team.ask(request))
        except ChildEndedError as ending:
            raise WorkerEndedError(str(ending)) from None
        if isinstance(reply, BaseException):
            raise reply
        return reply


def answer(request: Request, send: Send) -> None:
    """In a worker. An error that is more than a failed point is sent back, to be raised there."""
    task, *arguments = request
    if task is _adopt:
        return _adopt(*arguments)
    try:
        reply = task(*arguments)
    except (InputError, SystemExit, KeyboardInterrupt) as error:
        reply = error
    send(cloudpickle.dumps(reply))


def _adopt(import_path: list[str], recipe: bytes) -> None:
    global _worker_model
    sys.path[:] = import_path
    made = pickle.loads(recipe)
    _worker_model = made if isinstance(made, Model) else made()


def _at_accuracy(level: int, task: Callable[..., Attempt], *arguments: Any) -> Attempt:
    if (simulated := cast(Simulated, _worker_model.fun)).accuracy != level:
        simulated.accuracy = level
    return task(*arguments)


def _whole(points: Floats, noise: Floats | None) -> Attempt:
    return _portable(_worker_model.attempt(points, noise))


def _pointwise(points: Floats, noise: Floats | None) -> Attempt:
    return _portable(merged(list(one_by_one(_worker_model, points, noise))))


def _portable(attempt: Attempt) -> Attempt:
    """Tracebacks, and some exceptions, do not survive pickling; their text does."""
    values, error = attempt
    if error is None:
        return attempt
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("".join(traceback.format_exception(error)))
    return values, copy
