"""Placeholders for the files that a snapshot left out, which stop a script that reads one."""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from eacop.files import Use, listening
from eacop.model import ShapeError

# Beside a script, it lists the placeholders of its copy.
INDEX = ".eacop-placeholders"
# No script reads this one. A backup or a virus scanner reads it along with the others.
_DECOY = ".eacop-decoy"
_PLACEHOLDER = b"eacop: this file is not in the snapshot. List it in model_files.\n"
# A placeholder's times, in 2001. Writing changes the one, and on most file systems reading changes the other.
_UNTOUCHED = 1e9
# Looking at the placeholders may take this share of a script's time.
_LOOKING_SHARE = 0.02


class LeftOutError(ShapeError):
    """A script needs a file that its snapshot lacks. Like a wrong shape, that ends the run."""


class _Reached(BaseException):
    """Not an `Exception`, so that the script cannot take it for a failed point."""


def put_placeholders(root: Path, names: Iterable[str], folder: Path) -> None:
    """Stand in for the files and folders that a copy at `root` lacks, for the script in `folder`.

    The script then finds the same names as in the original, so it has no reason to take another branch.
    """
    index = []
    for name in [*names, os.path.relpath(folder / _DECOY, root)]:
        path = Path(os.path.normpath(root / name))
        with suppress(OSError):  # a name that this system cannot have
            (path if name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
            if not path.exists() or is_placeholder(path):
                path.write_bytes(_PLACEHOLDER)
                os.utime(path, (_UNTOUCHED, _UNTOUCHED))
                index.append(os.fsencode(Path(os.path.relpath(path, folder)).as_posix()))
    (folder / INDEX).write_bytes(b"\0".join(index))


def is_placeholder(path: str | Path) -> bool:
    return _placeholder_status(path) is not None


class Placeholders:
    """Makes an error of reading one of the placeholders of a script's `folder`, if it has any.

    Python's own reading is stopped at once. A program's or a library's shows in the time of access.
    """

    def __init__(self, folder: Path) -> None:
        index = (folder / INDEX).read_bytes().split(b"\0") if (folder / INDEX).exists() else []
        names = [name for name in map(os.fsdecode, index) if name != _DECOY]
        self._names = {os.path.normcase(os.path.normpath(folder / name)): name for name in names}
        self._decoy, self._reached, self._due = str(folder / _DECOY), "", 0.0
        self._listening = ExitStack()

    def watch(self) -> None:
        if self._names:
            self._listening.enter_context(listening(self._hear))

    def conclude(self, failed: bool) -> None:
        """Stop watching, once the script has returned or `failed`."""
        if not self._names:
            return
        self._listening.close()
        if failed or time.monotonic() >= self._due:
            self._look()
        if name := self._reached:
            self._reached = ""
            raise LeftOutError(
                f"The snapshot lacks {name}, which no trial had read, but this run does. Add "
                f"`model_files = [{name!r}]` to the Python file, or a pattern for all such files, and "
                "launch a new study."
            ) from None

    def _hear(self, path: str, use: Use) -> None:
        if use == "passed":
            self._due = 0.0
        elif (name := self._names.get(os.path.normcase(path))) and is_placeholder(path):
            if use == "read":
                self._reached = name
                raise _Reached
            Path(path).unlink()  # it is an output, and starts empty

    def _look(self) -> None:
        began = time.monotonic()
        read = list(filter(_was_read, self._names))
        self._due = time.monotonic() + (time.monotonic() - began) / _LOOKING_SHARE
        if _was_read(self._decoy):
            read.append(self._decoy)
        elif read:
            self._reached = self._names[read[0]]
        for path in read:
            os.utime(path, (_UNTOUCHED, _UNTOUCHED))


def _was_read(path: str) -> bool:
    return (status := _placeholder_status(path)) is not None and status.st_atime != _UNTOUCHED


def _placeholder_status(path: str | Path) -> os.stat_result | None:
    with suppress(OSError, ValueError):
        if (status := os.stat(path)).st_mtime == _UNTOUCHED and status.st_size == len(_PLACEHOLDER):
            return status
    return None
