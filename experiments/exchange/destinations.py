"""Writing exports without replacing anything of the user's.

An export is known again by its contents, since few formats have room for a mark, and none would show an edit.
The cache holds an empty file that is named after each one's digest.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from eacop.errors import InputError, listing
from eacop.files import is_stream, write_together
from eacop.problems.models.cache import cache_folder
from eacop.system import is_writable


def check_file(path: Path, force: bool) -> None:
    """Refuse a place that a file cannot or may not be written to."""
    with _explained(path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}, because it is a folder. Name a file.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}, because its folder does not exist. Choose another path.")
        if is_stream(path):
            return
        if not all(os.access(each, os.W_OK) for each in (path, path.resolve().parent) if each.exists()):
            raise InputError(
                f"Cannot write {path}, because it or its folder is read-only. Choose another path."
            )
        if not force and path.exists() and not is_export(path):
            raise InputError(
                f"{path} already exists, and is not an unchanged export of eacop. Choose another path, "
                "or replace it with --force (in Python, force=True)."
            )


def report_format(path: Path, force: bool, *others: str) -> str:
    """The format of a report, which may also be one of the `others`, if it may be written there."""
    if (name := path.suffix.lower()[1:]) not in (names := ("html", "xlsx", *others)):
        endings = listing((f".{each}" for each in names), word="or")
        raise InputError(f"The report cannot be called {path.name}. End its name in {endings}.")
    check_file(path, force)
    return name


def check_folder(folder: Path, files: Iterable[Path], force: bool) -> None:
    """The same for a folder, which need not exist yet, and some files in it."""
    with _explained(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name a folder, or a file that ends in .zip.")
        for path in filter(Path.exists, files):
            check_file(path, force)


def is_export(path: Path) -> bool:
    """Whether a file is just as it was exported, or is empty, so that nothing is lost with it."""
    with path.open("rb") as file:
        return not file.peek(1) or _receipt(hashlib.file_digest(file, "sha256").hexdigest()).exists()


def write_file(path: Path, content: bytes, force: bool) -> None:
    check_file(path, force)  # again, since the content may have taken minutes to make
    with _explained(path):
        _write({path: content})


def write_folder(folder: Path, files: Mapping[Path, bytes], force: bool, stale: Iterable[Path] = ()) -> None:
    """Also removes those of the `stale` files that are earlier exports."""
    check_folder(folder, files, force)
    with _explained(folder):
        for parent in {folder, *(path.parent for path in files)}:
            parent.mkdir(parents=True, exist_ok=True)
        _write(files)
        for path in filter(is_export, set(stale) - set(files)):
            path.unlink()
            with suppress(OSError):  # as far as that leaves them empty
                os.removedirs(path.parent)


def _write(files: Mapping[Path, bytes]) -> None:
    write_together(files)
    with suppress(OSError):  # without its receipt, a file is merely safe from the next export
        for content in files.values():
            _receipt(hashlib.sha256(content).hexdigest()).touch()


def _receipt(digest: str) -> Path:
    return cache_folder("exports", is_writable) / digest  # on a full disk too, since it takes no room


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
