"""Where unpacked snapshots and compiled equations are kept. Anything there may be deleted between studies."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from eacop.system import is_writable


def cache_folder(purpose: str) -> Path:
    """Under EACOP_HOME if that is set, else in the user's cache folder; temporary if that is read-only."""
    home = os.environ.get("EACOP_HOME")
    root = Path(home).expanduser().resolve() / "cache" if home else user_cache_path("eacop")
    with suppress(OSError):
        (root / purpose).mkdir(parents=True, exist_ok=True)
    if not is_writable(root / purpose):
        root = _temporary()
        (root / purpose).mkdir(exist_ok=True)
    return root / purpose


@cache
def _temporary() -> Path:
    folder = tempfile.mkdtemp(prefix="eacop-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
