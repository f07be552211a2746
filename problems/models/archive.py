"""Zip archives, written reproducibly and read without trusting them."""

import io
import stat
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from eacop.errors import InputError
from eacop.text import MEGABYTE

MAX_MEMBERS = 2_000
MAX_UNPACKED_BYTES = 256 * MEGABYTE

_LISTING = b"PK\x01\x02"


class Member(NamedTuple):
    """A file in an archive, or a folder if its name ends in a slash."""

    content: bytes
    executable: bool = False


def pack(members: Mapping[str, Member]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, member in sorted(members.items()):
            info = zipfile.ZipInfo(name)
            info.create_system = 3
            info.external_attr = (0o755 if member.executable or info.is_dir() else 0o644) << 16
            archive.writestr(info, member.content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unpack(name: str, content: bytes) -> dict[str, Member]:
    """The members of an archive, all of which lie inside its folder."""
    if (listed := content.count(_LISTING)) > 10 * MAX_MEMBERS:
        check_size(name, listed, len(content))  # before spending seconds on reading such a list
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            infos = archive.infolist()
            check_size(name, len(infos), sum(info.file_size for info in infos))
            return {_inner_name(name, info): _member(archive, info) for info in infos}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{name} is not a readable zip archive ({error}). Pack it again.") from None


def check_size(name: str, count: int, size: int) -> None:
    if count > MAX_MEMBERS or size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} takes {count:,} files and {size / MEGABYTE:,.0f} MB. The limit is {MAX_MEMBERS:,} files "
            f"and {MAX_UNPACKED_BYTES // MEGABYTE} MB: leave out what the model does not need."
        )


def write(members: Mapping[str, Member], folder: Path) -> None:
    """Write unpacked members. Files that are already right keep their dates, and so their compiled code."""
    for name, member in members.items():
        path = folder / name
        if name.endswith("/"):
            path.mkdir(parents=True, exist_ok=True)
        elif not (path.is_file() and path.read_bytes() == member.content):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            path.write_bytes(member.content)
        if member.executable and not is_executable(path):
            path.chmod(0o755)


def is_executable(path: Path) -> bool:
    """By its mode, which on Windows follows its suffix."""
    return bool(path.stat().st_mode & stat.S_IXUSR)


def _member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Member:
    # Reading by size keeps a member that understates its size from unpacking any further.
    with archive.open(info) as file:
        return Member(file.read(info.file_size), bool(info.external_attr >> 16 & stat.S_IXUSR))


def _inner_name(archive: str, info: zipfile.ZipInfo) -> str:
    name = info.filename.replace("\\", "/")
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or any(part[1:2] == ":" for part in path.parts):
        raise InputError(f"{archive} holds {name!r}, which points outside its folder. Pack the folder again.")
    if stat.S_ISLNK(info.external_attr >> 16):
        raise InputError(f"{archive} holds {name!r}, which is a link. Pack the file itself.")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{archive} uses an unusual compression for {name!r}. Pack it as an ordinary zip.")
    return f"{path}/" if name.endswith("/") else str(path)
