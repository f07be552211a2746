"""Where unpacked snapshots and receipts of exports are kept.

Anything there may be deleted between studies.
"""

import atexit
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_cache_path

from eacop.system import has_room
from eacop.text import MEGABYTE

HOUR = 3600
KEPT_SECONDS = 30 * 24 * HOUR
KEPT_BYTES = 500 * MEGABYTE

_COPIES = re.compile(r"[0-9a-f]{32}")
_DISCARDED = ".discarded"

_claims: dict[Path, tuple[Path, BaseFileLock]] = {}


def cache_folder(purpose: str, usable: Callable[[Path], bool] = has_room) -> Path:
    """Under EACOP_HOME if that is set, else in the user's cache folder; temporary if that is not `usable`."""
    home = os.environ.get("EACOP_HOME")
    root = Path(home).expanduser().resolve() / "cache" if home else user_cache_path("eacop")
    with suppress(OSError):
        # Each apart, since `parents` would leave them open to other users. The first may be a new workspace.
        for folder in (root.parent, root, root / purpose):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not home:
            root.chmod(0o700)  # an earlier release left it open
    if not usable(root / purpose):
        root = _temporary()
        (root / purpose).mkdir(exist_ok=True)
    return root / purpose


def claim_copy(digest: str, elsewhere: Path | None = None) -> Path:
    """A folder for a copy of a snapshot, which is this process's for as long as it lives.

    Simulators write scratch files beside themselves, so two workers must never share a copy.

    Args:
        elsewhere: A folder to use in place of the cache. It is the caller's, and is never pruned.
    """
    root = Path(elsewhere or cache_folder("snapshots")).resolve()
    folder = root / digest[:32]
    if folder not in _claims:
        root.mkdir(parents=True, exist_ok=True)
        with _gate(root):
            folder.mkdir(exist_ok=True)
            _claims[folder] = _free_slot(folder)
            with suppress(OSError):
                os.utime(folder)
        if elsewhere is None:
            _prune_if_due(root)
    return _claims[folder][0]


def pruned_folder(purpose: str, digest: str) -> Path:
    """A folder that is discarded once it has not been asked for in a long while."""
    folder = cache_folder(purpose) / digest[:32]
    folder.mkdir(exist_ok=True)
    os.utime(folder)
    _prune_if_due(folder.parent)
    return folder


def _prune_if_due(root: Path) -> None:
    """At most once an hour. A cache that cannot be pruned still serves."""
    stamp = root / "pruned"
    with suppress(OSError):
        if not stamp.exists() or abs(time.time() - stamp.stat().st_mtime) > HOUR:
            stamp.touch()
            _prune_copies(root)


def _prune_copies(root: Path) -> None:
    folders = [path for path in root.iterdir() if _COPIES.fullmatch(path.name) and not path.is_symlink()]
    for folder in _surplus({path: (path.stat().st_mtime, _size(path.rglob("*"))) for path in folders}):
        with _gate(root), suppress(OSError):
            if not any(map(_is_held, folder.glob("*.lock"))):
                folder.rename(folder.with_suffix(_DISCARDED))  # at once, so that no half copy is claimed
    for discarded in root.glob(f"*{_DISCARDED}"):
        shutil.rmtree(discarded, ignore_errors=True)


def _surplus(entries: dict[Path, tuple[float, int]]) -> list[Path]:
    """Given each entry's last use and size, those that are too old or that newer ones leave no room for."""
    surplus, total = [], 0
    for path, (used, size) in sorted(entries.items(), key=lambda entry: entry[1], reverse=True):
        total += size
        if time.time() - used > (HOUR if total > KEPT_BYTES else KEPT_SECONDS):
            surplus.append(path)
    return surplus


def _size(paths: Iterable[Path]) -> int:
    total = 0
    for path in paths:
        with suppress(OSError):  # a running model's scratch files come and go
            total += path.lstat().st_size
    return total


def _gate(root: Path) -> BaseFileLock:
    """Held for a moment to claim a copy or to discard one, so that the two never cross."""
    return FileLock(root / "gate.lock")


def _free_slot(folder: Path) -> tuple[Path, BaseFileLock]:
    slots = count()
    while True:
        lock = FileLock(folder / f"{(slot := next(slots))}.lock", thread_local=False)
        with suppress(Timeout):
            lock.acquire(blocking=False)
            return folder / str(slot), lock


def _is_held(lock_file: Path) -> bool:
    try:
        with FileLock(lock_file).acquire(blocking=False):
            return False
    except Timeout:
        return True


@cache
def _temporary() -> Path:
    folder = tempfile.mkdtemp(prefix="eacop-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
