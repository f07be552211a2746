"""The processes in which models are tried, started ahead of need by the commands and the dashboard.

One that runs a user's Python is ended afterwards. One that runs only our own code, as for an equation model,
is `shared` by one task after another, and so keeps its libraries and the models that it has loaded.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar

from eacop.processes.child import SCRIPT_ENVIRONMENT, Child, ChildEndedError
from eacop.processes.pool import WorkerPool

# Modules to import ahead.
FOR_SCRIPTS = ("eacop.problems.models", "scipy.special")
FOR_RUNS = ("eacop.experiments.execution.worker",)
FOR_FITS = (*FOR_RUNS, "scipy.special")
FOR_ANY_METHOD = (*FOR_RUNS, "scipy.optimize")
FOR_EQUATIONS = ("eacop.problems.models.equations.problem",)
FOR_PETAB = ("eacop.problems.models.petab.problem",)

_SHARED, _FRESH = "shared", "fresh"
# Processes that are renewed are weighed this often, and the others end when they have been idle this long.
_IDLE_SECONDS = 30.0
_MOST_BYTES = 400 * 2**20
# Most tasks are over long before a second process could have started.
_TURN_SECONDS = 0.5


class _Kept:
    def __init__(self, shared: Sequence[str], renew: bool) -> None:
        self.shared, self.renew = shared, renew
        self.pool = WorkerPool[Child](math.inf if renew else _IDLE_SECONDS)
        self.turn = threading.Lock()
        self.unweighed = False

    def start(self, key: str) -> Child:
        return _started(self.shared if key == _SHARED else FOR_SCRIPTS)

    def replenish(self, key: str) -> None:
        if self.renew:
            self.pool.provide(lambda: self.start(key), key)


_kept: _Kept | None = None
_own: ContextVar[_Kept | None] = ContextVar("own", default=None)


@contextmanager
def keeping(shared: Sequence[str], fresh: int = 0, *, renew: bool = False) -> Iterator[None]:
    """Start processes now, and end them on leaving. Outside of this, every task starts its own.

    Args:
        shared: The modules to import in the shared process. Without any, it starts when it is first needed.
        fresh: How many to start for users' Python.
        renew: Replace those that are used up.
    """
    global _kept
    kept = _kept = _Kept(shared, renew)
    left = threading.Event()
    try:
        with closing(kept.pool):
            for key in [_SHARED] * bool(shared) + [_FRESH] * fresh:
                kept.pool.add(kept.start(key), key)
            if renew:
                threading.Thread(target=_keep_small, args=(kept, left), daemon=True).start()
            yield
    finally:
        _kept = None
        left.set()


@contextmanager
def sharing() -> Iterator[None]:
    """Meanwhile this thread's tasks share one process, also in a program that keeps none."""
    own = _Kept((), renew=False)
    token = _own.set(_own.get() or own)
    try:
        with closing(own.pool):
            yield
    finally:
        _own.reset(token)


def has_shared() -> bool:
    return _kept is not None and _kept.pool.has(_SHARED)


@contextmanager
def process(shared: bool) -> Iterator[Child]:
    """A process that runs `eacop.plugins.isolation`. Close it if it is not to be used again."""
    kept = _kept or _own.get()
    with ExitStack() as stack:
        if kept is None or (shared and not kept.turn.acquire(timeout=_TURN_SECONDS)):
            yield stack.enter_context(closing(_started()))
            return
        if shared:
            kept.unweighed = True
            stack.callback(kept.turn.release)
            stack.callback(kept.replenish, _SHARED)
        child = stack.enter_context(kept.pool.borrowed(_started, _SHARED if shared else _FRESH))
        if not shared:
            kept.replenish(_FRESH)
        child.output = ""
        yield child
        if not shared:
            child.close()


def _keep_small(kept: _Kept, left: threading.Event) -> None:
    """Only after a task, since the libraries alone may pass the limit."""
    while not left.wait(_IDLE_SECONDS):
        if kept.unweighed and has_shared():
            with suppress(ChildEndedError, OSError), process(shared=True) as child:
                kept.unweighed = False
                if child.memory() > _MOST_BYTES:
                    child.close()


def _started(modules: Sequence[str] = ()) -> Child:
    child = Child("eacop.plugins.isolation", SCRIPT_ENVIRONMENT)
    for module in modules:
        child.send(module)
    return child
