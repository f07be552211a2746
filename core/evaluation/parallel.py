"""Evaluating one run's batches on several processes, and pickling a model for them."""

import io
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import cloudpickle

from eacop.arrays import Floats
from eacop.errors import EacopError, InputError
from eacop.evaluation.dispatch import Attempt, Dispatcher, by_cause, merged, one_by_one, split
from eacop.model import Model, Values
from eacop.problem import Simulated
from eacop.processes.child import Child, ChildEndedError, Send
from eacop.processes.pool import WorkerPool

# A function of this module, and its arguments.
Request = tuple[Any, ...]

# Enough pieces to balance points of unequal cost, few enough that a cheap model is not all messaging.
_PIECES_PER_WORKER, _PIECE_SECONDS = 16, 0.01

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


def model_process(recipe: bytes, environment: Mapping[str, str], echo: bool = False) -> Child:
    """A process that answers requests. `recipe` is a pickled model, or a function that returns one."""
    process = Child(__name__, environment, echo=echo)
    process.send((_adopt, sys.path, recipe))
    return process


class ParallelDispatcher(Dispatcher):
    """Gives the same answers, in the same order, as `Dispatcher`. Subclasses say where its `workers` are."""

    def __init__(self, model: Model, workers: int) -> None:
        super().__init__(model)
        self._workers, self._threads = workers, ThreadPoolExecutor(workers)
        self._simulated = model.fun if isinstance(model.fun, Simulated) else None
        self._point_seconds = _PIECE_SECONDS

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        values, error = merged(list(self._spread(_whole, points, noise, self._workers)))
        return (values, None) if error is None else (Values.failed(len(points)), error)

    def beside(self, centre: Floats, points: Floats) -> Attempt:
        return merged(list(self._spread(partial(_beside, centre), points, None, self._workers)))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _exchange(self, request: Request) -> bytes:
        """One worker's pickled reply. Raises `ChildEndedError` if that worker has ended."""
        raise NotImplementedError

    def _attempts(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        pieces = min(1 + int(len(points) * self._point_seconds / _PIECE_SECONDS), _PIECES_PER_WORKER)
        began = self.seconds()
        for piece in self._spread(_pointwise, points, noise, self._workers * pieces):
            yield from piece
        # One slow batch raises the estimate at once, and it takes many quick ones to lower it.
        self._point_seconds = max((self.seconds() - began) / max(len(points), 1), 0.8 * self._point_seconds)

    def _spread(
        self, task: Callable[..., Any], points: Floats, noise: Floats | None, pieces: int
    ) -> Iterator[Any]:
        head = (task,) if self._simulated is None else (_at_accuracy, self._simulated.accuracy, task)
        return self._threads.map(self._ask, [(*head, *piece) for piece in split(points, noise, pieces)])

    def _ask(self, request: Request) -> Any:
        try:
            reply = pickle.loads(self._exchange(request))
        except ChildEndedError as ending:
            raise WorkerEndedError(str(ending)) from None
        if isinstance(reply, BaseException):
            raise reply
        return reply


class LocalDispatcher(ParallelDispatcher):
    """Its workers are on this machine, and each comes from `start`, as from `model_process`."""

    def __init__(self, model: Model, workers: int, start: Callable[[], Child]) -> None:
        super().__init__(model, workers)
        self._start, self._pool = start, WorkerPool[Child]()
        for _ in range(workers):
            self._pool.add(start())

    def close(self) -> None:
        super().close()
        self._pool.close()

    def _exchange(self, request: Request) -> bytes:
        with self._pool.borrowed(self._start) as process:
            process.send(request)
            return process.receive()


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


def _at_accuracy(level: int, task: Callable[..., Any], *arguments: Any) -> Any:
    if (simulated := cast(Simulated, _worker_model.fun)).accuracy != level:
        simulated.accuracy = level
    return task(*arguments)


def _whole(points: Floats, noise: Floats | None) -> Attempt:
    return _portable(_worker_model.attempt(points, noise))


def _beside(centre: Floats, points: Floats, _: None) -> Attempt:
    return _worker_model.beside(centre, points)


def _pointwise(points: Floats, noise: Floats | None) -> list[Attempt]:
    return list(map(_portable, by_cause(one_by_one(_worker_model, points, noise))))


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


def pickled(model: Model) -> bytes:
    payload = io.BytesIO()
    try:
        _Pickler(payload).dump(model)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to other processes ({error}). Open files, locks and "
            "connections inside the function, or use workers=1."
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
