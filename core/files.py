"""Writing files so that a failure loses nothing, and seeing which files this process uses."""

import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, Literal

# "passed" is a word of another program's command, which need not be a path at all.
Use = Literal["read", "written", "passed"]
Listener = Callable[[str, Use], object]

_listeners: list[Listener] = []


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    """Put all of `content` at `path`, or leave what was there. A `private` file is for its owner alone."""
    write_together({path: content}, private=private)


def write_together(files: Mapping[Path, bytes], *, private: bool = False) -> None:
    """Like `write_atomically`, and no file is replaced until all of them are on the disk."""
    drafts: dict[Path, Path] = {}
    try:
        for given, content in files.items():
            if is_stream(given):
                with given.open("ab") as stream:
                    stream.write(content)
                continue
            path = Path(os.path.realpath(given))  # write through a link, as `open` would
            if path.exists() and not os.access(path, os.W_OK):  # a rename would not ask
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(given))
            draft = path.with_name(f".eacop-{uuid.uuid4().hex}")
            drafts[draft] = path
            _write_draft(draft, path, content, private)
        for draft, path in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


def is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device, or a name like /dev/stdout, which may lead to an ordinary file."""
    try:
        if stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            return True
    except OSError:
        return False
    while path.parent.resolve() != Path("/dev/fd").resolve():
        if not path.is_symlink():
            return False
        path = path.parent / path.readlink()
    return True


def _write_draft(draft: Path, path: Path, content: bytes, private: bool) -> None:
    mode = 0o600 if private else 0o666
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        if not private:
            with suppress(OSError):  # a new file, or a file system without modes
                shutil.copymode(path, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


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
        name = os.path.abspath(os.fsdecode(given))  # noqa: PTH100, since it takes any text and keeps links
        name = source_from_cache(name) if "__pycache__" in name else name
        for listener in tuple(_listeners):
            listener(name, use)
