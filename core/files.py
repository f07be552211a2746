"""Writing files so that a failure loses nothing."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path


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
