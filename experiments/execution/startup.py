"""Starting the coordinator, and knowing whether there is one.

The coordinator holds one lock for as long as it lives. Whoever tests that lock, adds work or retires
the coordinator first passes a second one, the gate. So work is never left to a coordinator that is
about to go, and a coordinator that is about to come is never taken for dead.
"""

import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import sqlalchemy as sa

from eacop.errors import EacopError
from eacop.processes.child import spawn
from eacop.storage.database import backlog, queue, studies
from eacop.storage.workspace import Workspace

COORDINATOR = "coordinator"
GATE = "gate"
# The caller of a tracked run holds this lock, with the run's id.
CALL = "call-{}"
LOG_FILE = "coordinator.log"
DIED = "Its coordinator was stopped, perhaps by a shutdown."

_GATE_SECONDS = 180
_GLANCE_SECONDS = 0.2
# A coordinator whose connection to PostgreSQL broke takes its lock back within this time.
_RECONNECT_SECONDS = 4
_START_SECONDS = 5
_LARGEST_LOG = 2**20
_PROGRAM = "import time; time.sleep({}); from eacop.experiments.execution.coordinator import main; main()"

# The workspaces whose coordinator a thread of this process is waiting for.
_starting: set[Workspace] = set()


@contextmanager
def handing_over(
    workspace: Workspace, head_start: Callable[[], float | None] = lambda: None
) -> Iterator[sa.Connection]:
    """A transaction after which a coordinator is at work, if it has left any.

    Args:
        head_start: Called after the transaction. If it gives seconds, results may come before a
            coordinator does. That then waits so long before it starts, and is awaited in the background.
    """
    with ExitStack() as gate:
        gate.enter_context(workspace.lock(GATE).held(_GATE_SECONDS))
        alive = _settle(workspace)
        with workspace.writing() as db:
            yield db
            has_work = bool(studies.active(db)) or backlog.pending(db)
        delay = head_start()
        if has_work and not alive:
            if delay is not None:
                process = _spawn(workspace, delay)
                _starting.add(workspace)
                gate.callback(_starting.remove, workspace)
                arguments = workspace, process, gate.pop_all()
                threading.Thread(target=_await_behind, args=arguments, daemon=False).start()
            else:
                start_coordinator(workspace)


def _await_behind(workspace: Workspace, process: subprocess.Popen[bytes], gate: ExitStack) -> None:
    with gate:
        try:
            _await(workspace, process)
        except EacopError as error:
            with suppress(EacopError), workspace.writing() as db:
                studies.abandon(db, str(error))


def settle(workspace: Workspace) -> bool:
    """Whether a coordinator is alive or on its way. If not, mark the studies that it left as interrupted."""
    gate = workspace.lock(GATE)
    if workspace in _starting or not gate.acquire(_GLANCE_SECONDS):
        return True
    try:
        return _settle(workspace)
    finally:
        gate.release()


def _settle(workspace: Workspace) -> bool:
    with workspace.reading() as db:
        calls = queue.tracked(db)
    for run_id in (run_id for run_id in calls if not _is_alive(workspace, CALL.format(run_id))):
        with workspace.writing() as db:
            queue.orphan(db, run_id, "The notebook or script that was making a run has ended.")
    if _is_alive(workspace):
        return True
    with workspace.reading() as db:
        left = studies.in_flight(db)
    if not left:
        return False
    patience = _left_to_start(workspace) if workspace.database.file else _RECONNECT_SECONDS
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        time.sleep(_GLANCE_SECONDS)
        if _is_alive(workspace):
            return True
    with workspace.writing() as db:
        studies.abandon(db, DIED)
    return False


def _left_to_start(workspace: Workspace) -> float:
    """Seconds in which a coordinator may yet come, whose starter was killed and so left the gate open."""
    with suppress(OSError):
        return _START_SECONDS - abs(time.time() - (workspace.home / LOG_FILE).stat().st_mtime)
    return 0.0


def _is_alive(workspace: Workspace, holder: str = COORDINATOR) -> bool:
    lock = workspace.lock(holder)
    if not lock.acquire():
        return True
    lock.release()
    return False


def start_coordinator(workspace: Workspace) -> None:
    _await(workspace, _spawn(workspace))


def _spawn(workspace: Workspace, delay: float = 0.0) -> subprocess.Popen[bytes]:
    path = workspace.home / LOG_FILE
    with workspace.database.explained():
        fresh = path.exists() and path.stat().st_size > _LARGEST_LOG
        with path.open("wb" if fresh else "ab") as log:
            with suppress(OSError):
                path.touch()  # see `_left_to_start`
            process = spawn(
                ["-c", _PROGRAM.format(delay)],
                workspace.environment(),
                cwd=workspace.home,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
    threading.Thread(target=process.wait, daemon=True).start()
    return process


def _await(workspace: Workspace, process: subprocess.Popen[bytes]) -> None:
    while not _is_alive(workspace) and process.returncode is None:
        time.sleep(0.02)
    if process.returncode:
        path = workspace.home / LOG_FILE
        raise EacopError(f"The coordinator could not start. {path} says why; then resume the study.")
