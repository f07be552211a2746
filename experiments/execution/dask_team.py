"""One run's evaluations as Dask tasks. On each Dask thread, the model still has a process of its own."""

import pickle
import threading
import uuid
from collections import defaultdict

from eacop.evaluation.parallel import Request, model_process
from eacop.experiments.execution.dask_link import LOOK_SECONDS, connect, unwanted
from eacop.processes.child import Child, ChildEndedError
from eacop.scripts import SCRIPT_ENVIRONMENT

# Nobody tells a Dask worker that a run is over, so it ends a process that has not been used for this long.
_IDLE_SECONDS = 20.0

_idle: defaultdict[str, list[tuple[Child, threading.Timer]]] = defaultdict(list)
_changing = threading.Lock()


class DaskTeam:
    """A `Team` on the cluster at `address`, for the model that a pickled `recipe` makes."""

    def __init__(self, size: int, address: str, recipe: bytes, max_memory: float | None) -> None:
        self.size, self._recipe, self._max_memory = size, recipe, max_memory
        self._client, self._name = connect(address), uuid.uuid4().hex

    def ask(self, request: Request) -> bytes:
        """The recipe, which can be large, is sent only if the task has found no process waiting."""
        return self._submit(request, b"") or self._submit(request, self._recipe)

    def close(self) -> None:
        self._client.close()

    def _submit(self, request: Request, recipe: bytes) -> bytes:
        from distributed import KilledWorker

        key = f"eacop-points-{uuid.uuid4().hex}"
        arguments = key, self._name, pickle.dumps(request), recipe, self._max_memory
        try:
            # Ahead of whole runs, which would keep a thread for long.
            return self._client.submit(_evaluate, *arguments, key=key, priority=1).result()
        except KilledWorker:
            raise ChildEndedError("was lost with several Dask workers in turn") from None


def _evaluate(key: str, team: str, request: bytes, recipe: bytes, max_memory: float | None) -> bytes:
    """On a Dask worker: a process's reply, or nothing if there is neither a process nor a recipe."""
    from distributed import Reschedule

    if (process := _borrow(team)) is None:
        if not recipe:
            return b""
        process = model_process(recipe, SCRIPT_ENVIRONMENT)
        process.max_memory = max_memory
    process.send(pickle.loads(request))
    with unwanted(key) as over:
        while (reply := process.receive(LOOK_SECONDS)) is None:
            if over.is_set():
                process.close()
                raise Reschedule
    with _changing:
        timer = threading.Timer(_IDLE_SECONDS, _dismiss, [team, process])
        timer.daemon = True
        _idle[team].append((process, timer))
        timer.start()
    return reply


def _borrow(team: str) -> Child | None:
    with _changing:
        if not _idle.get(team):
            return None
        process, timer = _idle[team].pop()
        timer.cancel()
        return process


def _dismiss(team: str, process: Child) -> None:
    with _changing:
        waiting = _idle.pop(team, [])
        if others := [pair for pair in waiting if pair[0] is not process]:
            _idle[team] = others
    if len(others) < len(waiting):
        process.close()
