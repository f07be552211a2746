"""A model and its data, frozen, so that a study can be stored, resumed and sent to other machines."""

import hashlib
import io
import os
import threading
import zipfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from eacop import rules
from eacop.errors import EacopError, InputError
from eacop.plugins import isolation
from eacop.plugins.placeholders import put_placeholders
from eacop.plugins.scripts import LOAD_SECONDS
from eacop.problem import Problem
from eacop.problems.models import archive, kinds
from eacop.problems.models.archive import Member
from eacop.problems.models.cache import claim_copy
from eacop.problems.models.python import dependencies
from eacop.problems.models.variant import AS_WRITTEN, Variant
from eacop.processes import warm
from eacop.processes.child import Send
from eacop.text import MAX_FILE_BYTES, MEGABYTE

_loading = threading.RLock()
_problems: dict[str, Problem] = {}
_PROBLEMS_KEPT = 16
# A member that lists the neighbours which a script might reach, relative to the archive. It is no part of the
# version, and archives of release 0.2.0 lack it.
_LEFT_OUT = ".eacop-left-out"
# A member that is part of the version, unless the model is taken as it is written.
_VARIANT = ".eacop-variant"


@dataclass(frozen=True)
class Snapshot:
    """One version of a model, or of a method file.

    Attributes:
        name: The model file's name without its suffix.
        entry: The model file's path in the archive.
        archive: A zip of the model file and of everything that it uses.
        digest: SHA-256 of the names and contents. It does not depend on dates or on where the folder lies.
        earlier: Whether its data are read by the earlier `rules`, as those of the study that holds it were.
        variant: Which problem is made of the model. It is read from the archive.
    """

    name: str
    entry: str
    archive: bytes = field(repr=False, compare=False)
    digest: str
    earlier: bool = False
    variant: Variant = field(default=AS_WRITTEN, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.archive and (stored := self._member(_VARIANT)):
            object.__setattr__(self, "variant", Variant.from_json(stored))

    @property
    def key(self) -> str:
        """The same for all snapshots that load as the same problem."""
        return f"{self.digest}-earlier" if self.earlier else self.digest

    @property
    def version(self) -> str:
        return self.digest[:8]

    @property
    def files(self) -> tuple[str, ...]:
        with zipfile.ZipFile(io.BytesIO(self.archive)) as packed:
            names = (name for name in packed.namelist() if name not in (_LEFT_OUT, _VARIANT))
            return tuple(name for name in names if not name.endswith("/"))

    def read_anew(self) -> "Snapshot":
        """The same files as another version, for when the earlier rules made other data of them."""
        return replace(self, digest=hashlib.sha256(f"{self.digest} read anew".encode()).hexdigest())

    def varied(self, variant: Variant) -> "Snapshot":
        """Another problem of the same files."""
        if variant == self.variant:
            return self
        members = archive.unpack(self.name, self.archive) | {_VARIANT: Member(variant.to_json())}
        if not variant:
            del members[_VARIANT]
        digest = _digest(self.entry, {name: each for name, each in members.items() if name != _LEFT_OUT})
        return replace(self, archive=archive.pack(members), digest=digest, variant=variant)

    def load(self, cache: Path | None = None, unpacked: Path | None = None) -> Problem:
        """The problem, loaded once per process from a copy under `cache`, or from one that is `unpacked`."""
        with _loading, rules.reading(as_earlier=self.earlier):
            if self.key not in _problems:
                if len(_problems) == _PROBLEMS_KEPT:
                    del _problems[next(iter(_problems))]
                _problems[self.key] = kinds.load(unpacked or self.working_copy(cache), self.variant)
            return _problems[self.key]

    def working_copy(self, cache: Path | None = None) -> Path:
        """The entry's path in a fresh copy that no other process uses."""
        with _loading:
            own = claim_copy(self.digest, cache)
            _sweep(own, keep=set(map(self._root(own).joinpath, self.files)))
            return self.unpack(own)

    def unpack(self, folder: Path) -> Path:
        """Write the files into `folder`, and return the model file's path."""
        members, root = archive.unpack(self.name, self.archive), self._root(folder)
        members.pop(_LEFT_OUT, None)
        members.pop(_VARIANT, None)
        archive.write(members, root)
        if left_out := self._left_out():
            put_placeholders(root, left_out, (root / self.entry).parent)
        return root / self.entry

    def path_in(self, folder: Path) -> Path:
        """Where `unpack` puts the model file."""
        return self._root(folder) / self.entry

    def _left_out(self) -> list[str]:
        listed = self._member(_LEFT_OUT)
        return os.fsdecode(listed).split("\0") if listed else []

    def _member(self, name: str) -> bytes:
        with zipfile.ZipFile(io.BytesIO(self.archive)) as packed:
            return packed.read(name) if name in packed.namelist() else b""

    def _root(self, folder: Path) -> Path:
        """Deep enough in `folder` for the placeholders that lie above the archive's own top."""
        return folder.joinpath(
            *"_" * max((name.split("/").count("..") for name in self._left_out()), default=0)
        )


def take(path: str | Path, load_limit: float = LOAD_SECONDS, variant: Variant = AS_WRITTEN) -> Snapshot:
    """Freeze a model file with the files that it uses. Its other neighbours are left out.

    Args:
        load_limit: Seconds to wait for a Python model, which is run to see what it uses.
    """
    path = kinds.model_path(path)
    if kinds.is_python(path):
        return freeze(path, *dependencies.find(path, load_limit)).varied(variant)
    # Reading the file takes libraries that a shared process has imported already.
    found = isolation.run(_list_files, path, root=None, shared=True).messages if warm.has_shared() else ()
    return freeze(path, found[0] if found else kinds.files(path)).varied(variant)


def _list_files(send: Send, path: Path) -> None:
    with suppress(EacopError):  # the caller then meets it too
        send(kinds.files(path))


def freeze(path: Path, used: Collection[Path], left_out: Collection[Path] = ()) -> Snapshot:
    """Pack the files that are `used`, of which `path` is one, and the names of those that are `left_out`."""
    root = Path(os.path.commonpath([file.parent for file in used]))
    try:
        archive.check_size(path.name, len(used) + bool(left_out), sum(file.stat().st_size for file in used))
        members = dict(_member(file, root) for file in used)
    except OSError as error:
        raise InputError(
            f"{path.name} uses {error.filename}, which cannot be read: {error.strerror}."
        ) from error
    names = sorted(_listed_name(other, root) for other in left_out)
    listed = {_LEFT_OUT: Member(os.fsencode("\0".join(names)))} if names else {}
    packed = archive.pack(members | listed)
    if len(packed) > MAX_FILE_BYTES:
        largest = max(members, key=lambda name: len(members[name].content))
        raise InputError(
            f"{path.name} and its files pack to more than the limit of {MAX_FILE_BYTES // MEGABYTE} MB. "
            f"The largest is {largest}: shrink it, or keep it elsewhere and open it by an absolute path."
        )
    entry = path.relative_to(root).as_posix()
    return Snapshot(path.stem, entry, packed, _digest(entry, members))


def _listed_name(path: Path, root: Path) -> str:
    name = Path(os.path.relpath(path, root)).as_posix()
    return f"{name}/" if path.is_dir() else name


def _member(path: Path, root: Path) -> tuple[str, Member]:
    name = path.relative_to(root).as_posix()
    if path.is_dir():
        return f"{name}/", Member(b"")
    return name, Member(path.read_bytes(), archive.is_executable(path))


def _digest(entry: str, members: dict[str, Member]) -> str:
    digest = hashlib.sha256(os.fsencode(entry) + b"\0")
    for name, member in sorted(members.items()):
        # Some file systems mark every file as executable, which matters for programs only.
        runs = member.executable and (member.content.startswith(b"#!") or b"\0" in member.content[:16])
        digest.update(os.fsencode(name) + bytes([0, runs]) + hashlib.sha256(member.content).digest())
    return digest.hexdigest()


def _sweep(folder: Path, keep: set[Path]) -> None:
    """Remove the files that an earlier process left in a copy, other than compiled code."""
    for path in list(folder.rglob("*")):
        if path not in keep and not path.is_dir() and "__pycache__" not in path.relative_to(folder).parts:
            path.unlink(missing_ok=True)
