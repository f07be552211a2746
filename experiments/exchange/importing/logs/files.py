"""The files of a folder or an archive, within limits. Nothing is unpacked to disk."""

import gzip
import io
import os
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from eacop.errors import InputError
from eacop.text import MAX_FILE_BYTES, MEGABYTE, Source, decode, read_bytes

MAX_FILES = 50_000
MAX_BYTES = 512 * MEGABYTE

_ZIP, _ZIP_ENTRY, _GZIP = b"PK", b"PK\x01\x02", b"\x1f\x8b"
_TAR_BLOCK = 512
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error),
    *(OSError, EOFError, RuntimeError, ValueError, OverflowError),
)


class _File(NamedTuple):
    path: str
    size: int
    read: Callable[[], bytes]


class LogFiles:
    """Files by their path within a folder, a zip or a tar archive. Each is read when it is asked for."""

    def __init__(self, source: Source) -> None:
        if not isinstance(source, tuple) and (folder := Path(source).expanduser()).is_dir():
            self.name, files = folder.resolve().name, _in_folder(folder)
        else:
            self.name, content = read_bytes(source, MAX_BYTES)
            files = _in_zip(self.name, content) if content.startswith(_ZIP) else _in_tar(self.name, content)
        try:
            self._files = dict(self._checked(files))
        except InputError:
            raise
        except _DAMAGE as error:
            raise self._unreadable(self.name, error) from None

    @property
    def paths(self) -> list[str]:
        return sorted(self._files)

    def __contains__(self, path: str) -> bool:
        return path in self._files

    def content(self, path: str) -> bytes:
        if self._files[path].size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MAX_FILE_BYTES // MEGABYTE} MB. Log only improvements."
            )
        try:
            return self._files[path].read()
        except _DAMAGE as error:
            raise self._unreadable(path, error) from None

    def text(self, path: str, encoding: str = "") -> str:
        return decode(path, self.content(path), encoding or None).text

    def _checked(self, files: Iterable[_File | None]) -> Iterator[tuple[str, _File]]:
        """None stands for an entry that is no file, which still counts towards the limit."""
        size = 0
        for count, file in enumerate(files, 1):
            size += file.size if file else 0
            _check_limits(self.name, count, size)
            # macOS packs a hidden twin beside each file.
            if file and not posixpath.basename(file.path).startswith("._"):
                yield file.path, file

    @staticmethod
    def _unreadable(name: str, error: Exception) -> InputError:
        return InputError(f"{name} cannot be read ({error}). Copy it again, or pack it as an ordinary zip.")


def is_folder_or_archive(source: Source) -> bool:
    """A workbook is a zip archive too, so a zip counts only if its name says so."""
    if isinstance(source, tuple):
        path, head = Path(source[0]), source[1][:_TAR_BLOCK]
    else:
        try:
            # A pipe cannot be looked into without using it up.
            if not (path := Path(source).expanduser()).is_file():
                return path.is_dir()
            with path.open("rb") as file:
                head = file.read(_TAR_BLOCK)
        except OSError:
            return False
    is_tar = head.startswith(_GZIP) or head[257:263] in (b"ustar\0", b"ustar ")
    return is_tar or (head.startswith(_ZIP) and path.suffix.lower() == ".zip")


def _check_limits(name: str, count: int, size: int) -> None:
    if count > MAX_FILES or size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_FILES:,} files or {MAX_BYTES // MEGABYTE} MB. "
            "Import its parts one at a time."
        )


def _in_folder(folder: Path) -> Iterator[_File | None]:
    def refuse(error: OSError) -> None:
        raise error

    for parent, _, names in os.walk(folder, onerror=refuse):
        yield None
        for path in (Path(parent, name) for name in names):
            inner = path.relative_to(folder).as_posix()
            yield _File(inner, path.stat().st_size, path.read_bytes) if path.is_file() else None


def _in_zip(name: str, content: bytes) -> Iterator[_File | None]:
    _check_limits(name, content.count(_ZIP_ENTRY), 0)  # before spending seconds on reading such a list
    archive = zipfile.ZipFile(io.BytesIO(content))

    def read(info: zipfile.ZipInfo) -> bytes:
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its compression is unusual")
        # Reading by size keeps a member that understates its size from unpacking any further.
        with archive.open(info) as file:
            return file.read(info.file_size)

    for info in archive.infolist():
        path = _inner_path(name, info.filename)
        yield None if info.filename.endswith("/") else _File(path, info.file_size, partial(read, info))


def _in_tar(name: str, content: bytes) -> Iterator[_File | None]:
    stream = io.BytesIO(content)
    if content.startswith(_GZIP):
        packed, stream = gzip.GzipFile(fileobj=stream), io.BytesIO()
        while stream.write(packed.read(MEGABYTE)):
            _check_limits(name, 0, stream.tell())
        stream.seek(0)
    try:
        archive = tarfile.open(fileobj=stream, mode="r:")  # noqa: SIM115
    except tarfile.ReadError:
        raise InputError(f"{name} cannot be read as a tar archive. If it is a table, unpack it.") from None

    def read(info: tarfile.TarInfo) -> bytes:
        file = archive.extractfile(info)
        return file.read() if file else b""

    for info in archive:
        path = _inner_path(name, info.name)
        yield _File(path, info.size, partial(read, info)) if info.isfile() else None


def _inner_path(archive: str, name: str) -> str:
    path = PureWindowsPath(name)
    if path.anchor or ".." in path.parts:
        raise InputError(f"{archive} holds {name!r}, which points outside its folder. Pack the folder again.")
    return path.as_posix()
