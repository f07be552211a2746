"""Evaluating one run's batches on several processes."""

import io
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import ModuleSpec
from pathlib import Path
from queue import SimpleQueue
from types import FunctionType
from typing import Any

import cloudpickle

from eacop.arrays import Floats
from eacop.dispatch import Attempt, Dispatcher, merged, one_by_one, split
from eacop.errors import EacopError, InputError
from eacop.model import Model, Values
from eacop.processes.child import Child, ChildEndedError, Send

# Enough pieces to balance points of unequal cost, few enough that a cheap model is not all messaging.
_PIECES_PER_WORKER = 16

_worker_model: Model


class ParallelDispatcher(Dispatcher):
    """Gives the same answers, in the same order, as `Dispatcher`."""

    def __init__(self, model: Model, workers: int) -> None:
        super().__init__(model)
        try:
            payload = _pickled(model)
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to other processes ({error}). Open files, locks and "
                "connections inside the function, or use workers=1."
            ) from error
        self._threads = ThreadPoolExecutor(workers)
        self._workers = [Child(__name__, {}, echo=True) for _ in range(workers)]
        self._idle: SimpleQueue[Child] = SimpleQueue()
        for worker in self._workers:
            worker.send((_adopt, sys.path, payload))
            self._idle.put(worker)

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        values, error = merged(list(self._spread(_whole, points, noise, len(self._workers))))
        return (values, None) if error is None else (Values.failed(len(points)), error)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _attempts(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        return self._spread(_pointwise, points, noise, len(self._workers) * _PIECES_PER_WORKER)

    def _spread(
        self, task: Callable[..., Attempt], points: Floats, noise: Floats | None, pieces: int
    ) -> Iterator[Attempt]:
        return self._threads.map(self._ask, [(task, *piece) for piece in split(points, noise, pieces)])

    def _ask(self, request: tuple[Any, ...]) -> Attempt:
        worker = self._idle.get()
        try:
            worker.send(request)
            reply = pickle.loads(worker.receive())
        except ChildEndedError as ending:
            raise EacopError(
                f"A worker process died while loading or evaluating the model: it {ending}. "
                "Run with workers=1 to see why."
            ) from None
        finally:
            self._idle.put(worker)
        if isinstance(reply, BaseException):
            raise reply
        return reply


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


def _pickled(model: Model) -> bytes:
    payload = io.BytesIO()
    _Pickler(payload).dump(model)
    return payload.getvalue()


def answer(request: tuple[Any, ...], send: Send) -> None:
    """In a worker. An error that is more than a failed point is sent back, to be raised there."""
    task, *arguments = request
    if task is _adopt:
        return _adopt(*arguments)
    try:
        reply = task(*arguments)
    except (InputError, SystemExit, KeyboardInterrupt) as error:
        reply = error
    send(cloudpickle.dumps(reply))


def _adopt(import_path: list[str], payload: bytes) -> None:
    global _worker_model
    sys.path[:] = import_path
    _worker_model = pickle.loads(payload)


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
