"""What differs from one machine or operating system to the next."""

import atexit
import errno
import gc
import io
import math
import os
import re
import shlex
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

# A container's share of processor time, in versions 2 and 1 of Linux's control groups.
_CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])
_LOW_NICE = 15
_MODULES_WORTH_FREEZING = 50
_ROOM_BYTES = 2**18
_frozen_modules = 0


@cache
def cores() -> int:
    """The cores that this process may use, also in a container or under a batch system."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            quota, period = map(int, " ".join((_CGROUP / name).read_text() for name in files).split())
            if quota > 0:
                return min(allowed, math.ceil(quota / period))
    return allowed


def lower_priority() -> None:
    """Let other processes go first, for good. It is for a process in a session of its own."""
    import psutil

    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _LOW_NICE))
    with suppress(OSError):  # Linux may share the processor among sessions before it looks at that
        Path("/proc/self/autogroup").write_text(str(_LOW_NICE))


def collect_garbage_rarely() -> None:
    """For our own processes, which otherwise spend a third of their start and their exit on it."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def freeze_new_libraries() -> None:
    """Spare later garbage collections the search of what has been imported since the last call.

    Cycles among the objects that are alive now will never be freed, so this acts only after many imports.
    """
    global _frozen_modules
    if len(sys.modules) >= _frozen_modules + _MODULES_WORTH_FREEZING:
        _frozen_modules = len(sys.modules)
        gc.freeze()


@contextmanager
def without_collections() -> Iterator[None]:
    """For work that makes many objects and few cycles, which would set off searches of the whole heap."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@without_collections()
def import_for_good(name: str) -> ModuleType:
    """Import without collecting garbage, in a process whose later garbage, a model's, is to go as usual."""
    try:
        return import_module(name)
    finally:
        freeze_new_libraries()


def print_any_text() -> None:
    """Write pipes and files in UTF-8, where Windows' Python would use a code page that few readers expect."""
    encoding = "utf-8" if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING") else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="replace")  # a narrow one must not cost a table


def is_writable(folder: Path) -> bool:
    """Whether files may be made in a folder. We try it, since on Windows `os.access` always says yes."""
    probe = folder / f".eacop-{uuid.uuid4().hex}"
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOENT, errno.ENOTDIR)
    return True


def has_room(folder: Path) -> bool:
    """Whether a file of some size can be written there. We try it, since there may be a quota."""
    probe = folder / f".eacop-{uuid.uuid4().hex}"
    try:
        probe.write_bytes(bytes(_ROOM_BYTES))
    except OSError:
        return False
    finally:
        with suppress(OSError):
            probe.unlink()
    return True


def find_scratch_space(*others: Path) -> None:
    """If the temporary folder is full, give this process and its children one in memory, or in `others`."""
    with suppress(OSError):
        if has_room(Path(tempfile.gettempdir())):
            return
    if folder := next(filter(has_room, (Path("/dev/shm"), *others)), None):
        tempfile.tempdir = os.environ["TMPDIR"] = tempfile.mkdtemp(prefix="eacop-", dir=folder.absolute())
        atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)


def command(action: str, argument: str) -> str:
    """One of our commands, quoted so that it can be pasted into this system's shell."""
    quoted = shlex.quote(argument)
    if sys.platform == "win32" and not re.fullmatch(r"[\w.-]+", argument):
        # Double quotes suit both of its shells. Only PowerShell can quote any text.
        plain = not re.search(r'["“”$`%\\]', argument)
        quoted = f'"{argument}"' if plain else "'" + re.sub("['‘’]", r"\g<0>\g<0>", argument) + "'"
    return f"eacop {action} {'-- ' if argument.startswith('-') else ''}{quoted}"


def open_in_browser(url: str, wait: float = 0) -> None:
    """Unless there is no screen, where `webbrowser` would start a text browser in the terminal."""
    import webbrowser

    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        opening = threading.Thread(target=webbrowser.open, args=(url,), daemon=True)
        opening.start()
        opening.join(wait)  # some browsers do not return until they are closed
