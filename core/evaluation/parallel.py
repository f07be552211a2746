"""Evaluating one run's batches on several processes, and pickling a model for them."""

import copy
import io
import math
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from threading import get_ident
from types import FunctionType
from typing import Any, NamedTuple, cast

import cloudpickle

from eacop.arrays import Floats
from eacop.errors import EacopError, InputError, NoAnswerError, NothingEvaluatedError
from eacop.evaluation.dispatch import Attempt, Dispatcher, by_cause, merged, one_by_one, split
from eacop.evaluation.evaluator import Stop
from eacop.labels import spelled
from eacop.model import Model, Values
from eacop.problem import Problem, Simulated
from eacop.processes.child import PAUSE_FACTOR, Child, ChildEndedError, ChildTimeoutError, Deadline, Send
from eacop.processes.pool import WorkerPool
from eacop.result import StopReason

# A function of this module, and its arguments.
Request = tuple[Any, ...]
Task = Callable[..., list[Attempt]]

# Enough pieces to balance points of unequal cost, few enough that a cheap model is not all messaging.
_PIECES_PER_WORKER, _PIECE_SECONDS = 16, 0.01
# A run ends once so many points in a row have hung or crashed: if none has been answered, and otherwise.
_UNANSWERED_AT_FIRST, _UNANSWERED_LATER = 10, 30
_LOAD_SECONDS, _IDLE_SECONDS = 600.0, 5.0
_REMEDY = "Leave out workers and eval_time"

_worker_model: Model


class WorkerEndedError(EacopError):
    """Its `ending` says how, as in "ended with exit code 3"."""

    def __init__(self, ending: str) -> None:
        self.ending = ending

    def __str__(self) -> str:
        return f"A worker process died while loading the model: it {self.ending}. {_REMEDY} to see why."


class EvalTime(NamedTuple):
    """How long an evaluation may take, and what the user calls that.

    Attributes:
        growing: As in a `Deadline`.
        singly: Points are sent one at a time from the start, and not only once some have hung together.
    """

    seconds: float = math.inf
    setting: str = "eval_time"
    growing: bool = False
    singly: bool = False


class ModelProcess(Child):
    """A process that answers requests. `recipe` is a pickled model, or a function that returns one."""

    def __init__(
        self, recipe: bytes, environment: Mapping[str, str], max_memory: float | None, echo: bool = False
    ) -> None:
        super().__init__(__name__, environment, echo=echo)
        self.max_memory, self._is_loaded = max_memory, False
        self.send((_adopt, sys.path, recipe))

    def reply(self, request: Request, seconds: float, on_wait: Callable[[], object] = tuple) -> bytes:
        """The pickled reply. The `seconds` begin once the model is loaded."""
        try:
            if not self._is_loaded:
                self._is_loaded = self._awaited(max(seconds, _LOAD_SECONDS), on_wait)
            self.send(request)
            return self._awaited(seconds, on_wait)
        except ChildEndedError as ending:
            ending.add_note(self.stack.removeprefix("):").strip("\n").partition("\n\n")[0])
            raise ending if self._is_loaded else WorkerEndedError(str(ending)) from None

    def _awaited(self, seconds: float, on_wait: Callable[[], object]) -> Any:
        deadline = Deadline(seconds)
        while (message := self.receive(1.0, deadline)) is None:
            on_wait()
        return message


class ParallelDispatcher(Dispatcher):
    """Gives the same answers, in the same order, as `Dispatcher`. Subclasses say where its `workers` are.

    A point fails if it takes longer than the `limit`, or ends two processes in turn.

    Attributes:
        waiting: The threads that wait for a worker.
    """

    def __init__(self, problem: Problem, workers: int, limit: EvalTime) -> None:
        super().__init__(model := problem.model)
        self._workers, self._threads = workers, ThreadPoolExecutor(workers)
        self._simulated = model.fun if isinstance(model.fun, Simulated) else None
        self._point_seconds = _PIECE_SECONDS
        self._limit, self._seconds, self._labelled = limit, limit.seconds, problem.labelled
        self._singly, self._has_answered = limit.singly and not model.vectorized, False
        self._lost: dict[bytes, NoAnswerError] = {}
        self._in_a_row: set[NoAnswerError] = set()
        self.waiting: set[int] = set()

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        attempts = list(self._spread(_whole, points, noise, self._workers))
        raised = [error for _, error in attempts if not isinstance(error, NoAnswerError | None)]
        return (Values.failed(len(points)), raised[0]) if raised else merged(attempts)

    def beside(self, centre: Floats, points: Floats) -> Attempt:
        return merged(list(self._spread(partial(_beside, centre), points, None, self._workers)))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def piece(self, head: Request, points: Floats, noise: Floats | None) -> list[Attempt] | None:
        """One worker's attempts. None if it was lost, and there is no telling at which of the points."""
        if len(points) == 1 and (error := self._lost.get(points.tobytes())):
            return [(Values.failed(1), error)]
        self.waiting.add(get_ident())
        try:
            for _ in range(2):  # a process may have been killed from outside
                began = self.seconds()
                try:
                    reply = pickle.loads(self._exchange((*head, points, noise), self._seconds))
                except ChildEndedError as ending:
                    if isinstance(cause := ending, ChildTimeoutError):
                        break
                    continue
                if isinstance(reply, BaseException):
                    raise reply
                if self._limit.growing:
                    self._seconds = max(self._seconds, PAUSE_FACTOR * (self.seconds() - began))
                return reply
        finally:
            self.waiting.discard(get_ident())
        self._singly = True
        if len(points) > 1:
            return None
        error = NoAnswerError(f"At {spelled(self._labelled(points[0]))}, the model {cause}.")
        error.__cause__, self._lost[points.tobytes()] = cause.with_traceback(None), error
        return [(Values.failed(1), error)]

    def _exchange(self, request: Request, seconds: float) -> bytes:
        """Like `ModelProcess.reply`, of any worker."""
        raise NotImplementedError

    def _attempts(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        pieces = min(1 + int(len(points) * self._point_seconds / _PIECE_SECONDS), _PIECES_PER_WORKER)
        began = self.seconds()
        yield from self._spread(_pointwise, points, noise, self._workers * pieces)
        # One slow batch raises the estimate at once, and it takes many quick ones to lower it.
        self._point_seconds = max((self.seconds() - began) / max(len(points), 1), 0.8 * self._point_seconds)

    def _spread(self, task: Task, points: Floats, noise: Floats | None, pieces: int) -> Iterator[Attempt]:
        head = (task,) if self._simulated is None else (_at_accuracy, self._simulated.accuracy, task)
        parts = list(split(points, noise, len(points) if self._singly else pieces))
        ahead: dict[int, list[Attempt] | None] = {}
        asked = self._threads.map(
            lambda i: ahead.setdefault(i, self.piece(head, *parts[i])), range(len(parts))
        )
        try:
            for i, attempts in enumerate(asked):
                if ahead.pop(i) is None:
                    yield from self._spread(task, *parts[i], pieces)
                for attempt in attempts or ():
                    self._count(attempt[1])
                    yield attempt
        except KeyboardInterrupt as interrupt:
            if task is _pointwise:  # other workers may have overtaken a slow point
                done = [(parts[i][0], merged(each)) for i, each in sorted(ahead.copy().items()) if each]
                vars(interrupt)["overtaking"] = done
            raise

    def _count(self, error: Exception | None) -> None:
        """Give up on a model that hangs or crashes everywhere."""
        if not isinstance(error, NoAnswerError):
            self._has_answered = True
            return self._in_a_row.clear()
        self._in_a_row.add(error)
        if (count := len(self._in_a_row)) >= _UNANSWERED_LATER:
            raise Stop(StopReason.NO_ANSWER)
        if count >= _UNANSWERED_AT_FIRST and not self._has_answered:
            hung = isinstance(error.__cause__, ChildTimeoutError)
            raise NothingEvaluatedError(
                f"The model hung or crashed at {count} points in a row. {error} "
                + (f"If it is just slow, raise {self._limit.setting}." if hung else "Try it at that point.")
            ) from error


class LocalDispatcher(ParallelDispatcher):
    """Its workers are on this machine. Each comes from `start`, or else has the model pickled for it."""

    def __init__(
        self, problem: Problem, workers: int, limit: EvalTime, start: Callable[[], ModelProcess] | None = None
    ) -> None:
        super().__init__(problem, workers, limit)
        self._start = start or partial(ModelProcess, pickled(problem.model), {}, None, echo=True)
        self.pool = WorkerPool[ModelProcess]()
        for _ in range(workers if workers > 1 else 0):
            self.pool.add(self._start())

    def close(self) -> None:
        super().close()
        self.pool.close()

    def _exchange(self, request: Request, seconds: float) -> bytes:
        with self.pool.borrowed(self._start) as process:
            return process.reply(request, seconds)


@dataclass(frozen=True)
class _GuardedModel(Model):
    dispatcher: Any = None

    def __call__(self, points: Floats, noise: Floats | None = None) -> Values:
        parts = split(points, noise, len(points))
        values, error = merged([self.dispatcher.piece((_whole,), *part)[0] for part in parts])
        if error is not None:
            raise error
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.fun, self.ineq, self.eq, self.vectorized, self.args, self.residuals)


@contextmanager
def guarded(problem: Problem, eval_time: float) -> Iterator[Problem]:
    """The problem for evaluations outside a search. Afterwards, it has a process only while it is in use."""
    dispatcher, limited = LocalDispatcher(problem, 1, EvalTime(eval_time)), copy.copy(problem)
    dispatcher.pool = WorkerPool(_IDLE_SECONDS)
    limited.model = _GuardedModel(**dict[str, Any](vars(problem.model), dispatcher=dispatcher))
    try:
        yield limited
    finally:
        dispatcher.pool.trim()


def answer(request: Request, send: Send) -> None:
    """In a worker. An error that is more than a failed point is sent back, to be raised there."""
    task, *arguments = request
    if task is _adopt:
        _adopt(*arguments)
        return send(True)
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


def _at_accuracy(level: int, task: Task, *arguments: Any) -> list[Attempt]:
    if (simulated := cast(Simulated, _worker_model.fun)).accuracy != level:
        simulated.accuracy = level
    return task(*arguments)


def _whole(points: Floats, noise: Floats | None) -> list[Attempt]:
    return [_portable(_worker_model.attempt(points, noise))]


def _beside(centre: Floats, points: Floats, _: None) -> list[Attempt]:
    return [_worker_model.beside(centre, points)]


def _pointwise(points: Floats, noise: Floats | None) -> list[Attempt]:
    return list(map(_portable, by_cause(one_by_one(_worker_model, points, noise))))


def _portable(attempt: Attempt) -> Attempt:
    """Tracebacks, and some exceptions, do not survive pickling; their text does."""
    values, error = attempt
    if error is None:
        return attempt
    try:
        sent = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        sent = RuntimeError(f"{type(error).__name__}: {error}")
    sent.add_note("".join(traceback.format_exception(error)))
    return values, sent


def pickled(model: Model) -> bytes:
    payload = io.BytesIO()
    try:
        _Pickler(payload).dump(model)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to other processes ({error}). Open files, locks and "
            f"connections inside the function, or {_REMEDY.lower()}."
        ) from error
    return payload.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Also sends by value whatever lives in a module that was loaded by path: workers cannot import it."""

    def reducer_override(self, obj: Any) -> Any:
        module = sys.modules.get(obj.__module__) if isinstance(obj, FunctionType | type) else None
        if module is not None and not _importable(obj.__module__.partition(".")[0]):
            cloudpickle.register_pickle_by_value(module)
        return super().reducer_override(obj)


def _importable(package: str) -> bool:
    """Whether importing this name would bring the package that has it here, and not a namesake."""
    found = next(filter(None, (finder.find_spec(package, None) for finder in sys.meta_path)), None)
    loaded = getattr(sys.modules.get(package), "__spec__", None) or found
    return found is not None and loaded is not None and _home(found) == _home(loaded)


def _home(spec: ModuleSpec) -> Path | None:
    return Path(spec.origin).resolve() if spec.origin and spec.has_location else None
