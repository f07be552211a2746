"""The processes in which one worker runs method files. They are kept, since each takes a while to start."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from eacop.experiments.execution.task import THINKING, Task
from eacop.plugins.files import MethodProcess
from eacop.processes.child import Send
from eacop.scripts import seconds_to_load
from eacop.solvers.base import Solver

# Without a stall_time, a method may go this long between evaluations, or longer if it has paused before.
PATIENCE_SECONDS = 60.0

_KEPT = 4
_SAY_SECONDS = 0.15
_processes: dict[str, MethodProcess] = {}


class LoadedMethod(NamedTuple):
    solver: Solver
    options: dict[str, Any]
    libraries: dict[str, str]


def load(task: Task, send: Send) -> LoadedMethod:
    """Run the task's method file afresh, in a process that has run no other file."""
    assert task.method_snapshot is not None
    digest = task.method_snapshot.digest
    process = _processes.pop(digest, None)
    keep_at_most(0 if task.max_memory else _KEPT - 1)
    if process is None or not process.alive:
        process = MethodProcess()
    _processes[digest] = process
    process.patience, process.growing = task.stall_time or PATIENCE_SECONDS, task.stall_time is None
    process.on_wait = _now_and_then(lambda: send(THINKING))
    described = process.load(
        task.method_snapshot.working_copy(), seconds_to_load(task.stall_time, task.max_time)
    )
    defaults = {setting.name: setting.default for setting in described.settings}
    options = {name: value for name, value in task.options.items() if value != defaults.get(name)}
    return LoadedMethod(described.solver(process.search), options, described.libraries)


def keep_at_most(count: int) -> None:
    """End the processes that have been idle longest."""
    while len(_processes) > count:
        _processes.pop(next(iter(_processes))).close()


def _now_and_then(action: Callable[[], None]) -> Callable[[], None]:
    due = 0.0

    def when_due() -> None:
        nonlocal due
        if time.monotonic() >= due:
            action()
            due = time.monotonic() + _SAY_SECONDS

    return when_due
