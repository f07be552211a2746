"""Seeing which files users' code touches, and stopping it at one that its snapshot left out."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, Literal

from eacop.model import ShapeError

# "passed" is a word of another program's command, which need not be a path at all.
Use = Literal["read", "written", "passed"]
Listener = Callable[[str, Use], object]

_listeners: list[Listener] = []

# Beside a script, it lists the placeholders of its copy.
_INDEX = ".eacop-placeholders"
# No script reads this one. A backup or a virus scanner reads it along with the others.
_DECOY = ".eacop-decoy"
_PLACEHOLDER = b"eacop: this file is not in the snapshot. List it in model_files.\n"
# A placeholder's times, in 2001. Writing changes the one, and on most file systems reading changes the other.
_UNTOUCHED = 1e9
# Looking at the placeholders may take this share of a script's time.
_LOOKING_SHARE = 0.02


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tell `listener` the absolute path of each file that this process is about to use."""
    _hook()
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@cache
def _hook() -> None:
    sys.addaudithook(_audit)  # once, since it cannot be removed


def _audit(event: str, details: tuple[Any, ...]) -> None:
    if not _listeners:
        return
    if event == "open":
        _tell(details[0], "written" if details[2] & (os.O_WRONLY | os.O_CREAT) else "read")
    elif event in ("ctypes.dlopen", "sqlite3.connect", "import"):
        _tell(details[event == "import"], "read")  # an import names the file of a compiled extension
    elif event in ("subprocess.Popen", "os.system"):
        command, folder = details[1:3] if event == "subprocess.Popen" else (details[0], None)
        arguments = [*map(os.fsdecode, [command] if isinstance(command, str | bytes) else command)]
        for word in ("", *arguments, *" ".join(arguments).replace("=", " ").split()):
            _tell(Path(os.fsdecode(folder or ""), word.strip("\"'")), "passed")


def _tell(given: Any, use: Use) -> None:
    with suppress(OSError, TypeError, ValueError):  # a descriptor, or not a path at all
        name = os.path.abspath(os.fsdecode(given))
        name = source_from_cache(name) if "__pycache__" in name else name
        for listener in tuple(_listeners):
            listener(name, use)


class LeftOutError(ShapeError):
    """A script needs a file that its snapshot lacks. Like a wrong shape, that ends the run."""


class _Reached(BaseException):
    """Not an `Exception`, so that the script cannot take it for a failed point."""


def put_placeholders(folder: Path, names: Iterable[str]) -> None:
    """Stand in for the files that the original of a script's `folder` has, and this copy lacks.

    The script then finds the same names as in the original, so it has no reason to take another branch.
    """
    placed = []
    for name in [*names, _DECOY]:
        path = Path(os.path.normpath(folder / name))
        with suppress(OSError):  # a name that this system cannot have, or takes for that of another file
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(_PLACEHOLDER)
            os.utime(path, (_UNTOUCHED, _UNTOUCHED))
            placed.append(os.fsencode(name))
    (folder / _INDEX).write_bytes(b"\0".join(placed))


class Placeholders:
    """While entered, reading one of the placeholders of a script's `folder` leads to a `LeftOutError`.

    Python's own reading is stopped at once. That of a program or a library shows in the file's times.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._reached, self._due = folder, "", 0.0
        *names, self._decoy = map(os.fsdecode, (folder / _INDEX).read_bytes().split(b"\0"))
        self._decoy = str(folder / self._decoy)
        self._names = {os.path.normcase(os.path.normpath(folder / name)): name for name in names}
        _hook()

    @classmethod
    def of(cls, folder: Path) -> "Placeholders | None":
        return cls(folder) if (folder / _INDEX).exists() else None

    def __enter__(self) -> None:
        _listeners.append(self._hear)

    def __exit__(self, *exception: object) -> None:
        _listeners.remove(self._hear)
        if exception[0] is not None or time.monotonic() >= self._due:
            self._look()
        if name := self._reached:
            raise LeftOutError(
                f"The run reads {name}, which was not seen to be needed, and so is not in its snapshot. "
                f"Add `model_files = [{name!r}]` to the Python file, or a pattern for all such files, "
                "and launch it again."
            ) from None

    def _hear(self, path: str, use: Use) -> None:
        if use != "passed" and (name := self._names.get(os.path.normcase(path))) and _times(path)[1]:
            if use == "read":
                self._reached = name
                raise _Reached
            Path(path).unlink()  # it is an output, and starts empty

    def _look(self) -> None:
        began = time.monotonic()
        if read := [path for path in self._names if _times(path) == (False, True)]:
            if _times(self._decoy)[0]:
                self._reached = self._names[read[0]]
            else:
                for path in (*read, self._decoy):
                    os.utime(path, (_UNTOUCHED, _UNTOUCHED))
        self._due = time.monotonic() + (time.monotonic() - began) / _LOOKING_SHARE


def _times(path: str) -> tuple[bool, bool]:
    """Whether a placeholder is still unread, and whether it is still unwritten."""
    try:
        status = os.stat(path)
    except OSError:
        return False, False
    return status.st_atime == _UNTOUCHED, status.st_mtime == _UNTOUCHED
