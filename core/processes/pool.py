"""Keeping child processes between uses, since each takes a while to start."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, Protocol, TypeVar

from eacop.processes.child import ChildEndedError


class Closable(Protocol):
    """A `Child`, or something that holds one."""

    @property
    def alive(self) -> bool: ...

    def close(self) -> None: ...


W = TypeVar("W", bound=Closable)


class WorkerPool(Generic[W]):
    """Lends each of its workers to one thread at a time. A worker that has ended is replaced.

    Args:
        idle_seconds: A worker is ended once nobody has borrowed it for this long.
    """

    def __init__(self, idle_seconds: float = math.inf) -> None:
        self._idle_seconds = idle_seconds
        self._idle: dict[W, _Idle] = {}  # the one that has waited longest comes first
        self._lent: set[W] = set()
        self._closed = False
        self._changing = threading.RLock()

    @contextmanager
    def borrowed(self, start: Callable[[], W], key: str = "") -> Iterator[W]:
        """An idle worker that was last used for `key`, or else a new one from `start`.

        It goes back to the pool, unless the borrower closes it or raises an exception.
        """
        with self._changing:
            if self._closed:
                raise ChildEndedError("was dismissed")
            worker = self._take(key) or start()
            self._lent.add(worker)
        try:
            yield worker
        except BaseException:
            worker.close()
            raise
        finally:
            with self._changing:
                self._lent.remove(worker)
                if worker.alive:
                    self.add(worker, key)

    def add(self, worker: W, key: str = "") -> None:
        timer = None
        if self._idle_seconds < math.inf:
            timer = threading.Timer(self._idle_seconds, self._dismiss, [worker])
            timer.daemon = True
        with self._changing:
            self._idle[worker] = _Idle(key, timer)
            if timer:
                timer.start()

    def has(self, key: str) -> bool:
        """Whether a worker is idle that was last used for `key`."""
        with self._changing:
            return any(idle.key == key for idle in self._idle.values())

    def provide(self, start: Callable[[], W], key: str) -> None:
        """Have an idle worker for `key` ready, unless the pool is closed."""
        with self._changing:
            if not (self._closed or self.has(key)):
                self.add(start(), key)

    def trim(self, most_idle: int = 0) -> None:
        """End the workers that have been idle longest, until at most so many wait."""
        with self._changing:
            for worker in list(self._idle)[::-1][most_idle:]:
                self._dismiss(worker)

    def close(self) -> None:
        """End all workers, also those at work, and start no more."""
        with self._changing:
            self._closed = True
            for worker in self._lent:
                worker.close()
            self.trim()

    def _take(self, key: str) -> W | None:
        for worker in [worker for worker, idle in reversed(self._idle.items()) if idle.key == key]:
            if timer := self._idle.pop(worker).timer:
                timer.cancel()
            if worker.alive:
                return worker
            worker.close()
        return None

    def _dismiss(self, worker: W) -> None:
        with self._changing:
            if self._idle.pop(worker, None):
                worker.close()


class _Idle(NamedTuple):
    key: str
    timer: threading.Timer | None
