"""Watching which files a model uses, as it loads and evaluates one point."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, NamedTuple

import eacop
from eacop import problems
from eacop.errors import InputError
from eacop.problems.models import isolation
from eacop.problems.models.checking import first_point
from eacop.problems.models.python.loader import read

# A model opens its files as an evaluation begins, so a slow one need not be waited for.
_EVALUATION_SECONDS = 3.0
# File systems stamp files with a coarser clock than the system's.
_CLOCK_SLACK = 0.02
_LOADED = "loaded"


class Usage(NamedTuple):
    """What one trial of a model touched, apart from installed libraries.

    Attributes:
        read: Files that were there before and were read, and folders that were handed to another program.
        written: Files that were opened for writing.
        began: When the trial started, in seconds since the epoch.
    """

    read: set[Path]
    written: set[Path]
    began: float


def trace(path: Path, log: Path, load_limit: float) -> Usage:
    """Try the model in another process. What it touched counts even if it crashes, or hangs once loaded."""
    log.touch()
    report = isolation.run(_trial, path, log, load_limit, root=path.parent)
    if report.timed_out and _LOADED not in report.messages:
        raise InputError(
            f"{report.death.rstrip('.')} while loading. If it is just slow, raise the study's stall_time."
        )
    usage = Usage(set(), set(), report.messages[0] if report.messages else time.time())
    for entry in log.read_bytes().split(b"\0")[:-1]:
        (usage.written if entry.startswith(b"w") else usage.read).add(Path(os.fsdecode(entry[1:])))
    return usage


def changed_since(path: Path, began: float) -> bool:
    return began <= path.stat().st_mtime <= time.time()


def _trial(path: Path, log: Path, load_limit: float) -> Iterator[Any]:
    began = time.time() - _CLOCK_SLACK
    yield began
    yield isolation.Within(load_limit)
    sys.addaudithook(_Recorder(path, log, began))
    with suppress(Exception, SystemExit):  # the check reports faults
        problem = read(path).problem
        yield _LOADED
        yield isolation.Within(_EVALUATION_SECONDS)
        x = first_point(problem)
        problem.evaluate(x, seed=0)
        if problem.view:
            problem.view(x)


class _Recorder:
    """An audit hook that logs paths at once."""

    def __init__(self, model: Path, log: Path, began: float) -> None:
        self._log = os.open(log, os.O_WRONLY | os.O_APPEND)
        self._began = began
        installed = map(Path, (sys.prefix, sys.base_prefix, *sys.path, *eacop.__path__, *problems.__path__))
        self._libraries = tuple(f"{place}{os.sep}" for place in installed if not model.is_relative_to(place))

    def __call__(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "open":
            self._record(details[0], written=bool(details[2] & (os.O_WRONLY | os.O_CREAT)))
        elif event in ("ctypes.dlopen", "sqlite3.connect"):
            self._record(details[0])
        elif event == "import":
            self._record(details[1])  # a compiled extension's file
        elif event == "os.system":
            self._record_command([details[0]], None)
        elif event == "subprocess.Popen":
            _, command, folder, _ = details
            self._record(folder)
            self._record_command([command] if isinstance(command, str | bytes) else command, folder)

    def _record_command(self, command: list[Any], folder: Any) -> None:
        for argument in map(os.fsdecode, command):
            for word in {argument, *argument.replace("=", " ").split()}:
                self._record(Path(os.fsdecode(folder or ""), word.strip("\"'")))

    def _record(self, given: Any, *, written: bool = False) -> None:
        with suppress(OSError, TypeError, ValueError):  # a descriptor, or not a path at all
            name = os.path.abspath(os.fsdecode(given))  # noqa: PTH100 (links keep their own names)
            if name.startswith(self._libraries):
                return
            path = Path(source_from_cache(name) if "__pycache__" in name else name)
            if written or path.is_dir() or not changed_since(path, self._began):
                os.write(self._log, (b"w" if written else b"r") + os.fsencode(path) + b"\0")
