"""Creating and upgrading MLflow's SQLite file.

MLflow cannot finish tables that it began before a crash, so both are done on a draft that is then copied in.
"""

import sqlite3
import subprocess
import sys
import time
import uuid
import zlib
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from eacop.errors import EacopError
from eacop.storage.database import sqlite
from eacop.storage.workspace import sqlite_url


def create(file: Path) -> None:
    from mlflow import MlflowClient

    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f"{file.name}.new")
    # The journal of a file that was lost must not be played into its successor.
    for leftover in (partial, Path(f"{file}-wal"), Path(f"{file}-shm")):
        leftover.unlink(missing_ok=True)
    # MLflow never closes what it has opened, and Windows removes no open file, so this draft is in memory.
    draft = f"file:{uuid.uuid4().hex}?mode=memory&cache=shared"
    with closing(sqlite3.connect(draft, uri=True)) as tables, closing(sqlite3.connect(partial)) as store:
        MlflowClient(f"sqlite:///{draft}&uri=true")
        tables.backup(store)
        store.execute("PRAGMA journal_mode = WAL")
    _mark_checked(partial)
    partial.replace(file)


def is_checked(file: Path) -> bool:
    """Whether the file's schema is known to be the installed MLflow's.

    This cannot be left to MLflow's client, which migrates some older files by itself, with no backup.
    """
    with closing(sqlite.connect(file)) as store:
        return store.execute("PRAGMA user_version").fetchone() == (_stamp(file),)


def upgrade(file: Path) -> None:
    """Bring the file to the installed MLflow's schema. If that changes it, keep the old one beside it."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Path(folder, file.name)
        sqlite.copy(file, draft)
        command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", sqlite_url(draft)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", cwd=folder)
        if done.returncode:
            cause = next((line for line in done.stderr.splitlines()[::-1] if "Error" in line), "")
            raise EacopError(
                "it was written by another version of MLflow, and this one cannot upgrade it. Install a "
                f"newer MLflow, or move the file away and log the studies again with `eacop log`. ({cause})"
            )
        if _schema(draft) != _schema(file):
            sqlite.copy(file, file.with_suffix(f".backup_{time.strftime('%Y%m%d_%H%M%S')}.db"))
            sqlite.copy(draft, file)
    _mark_checked(file)


def _mark_checked(file: Path) -> None:
    with closing(sqlite.connect(file)) as store:
        store.execute(f"PRAGMA user_version = {_stamp(file)}")


def _stamp(file: Path) -> int:
    """Stands for MLflow's version with the file's schema, in a field that SQLite leaves to applications."""
    import mlflow

    return zlib.crc32(f"{mlflow.__version__} {_schema(file)}".encode()) >> 1


def _schema(file: Path) -> list[tuple[str]]:
    with closing(sqlite.connect(file)) as store:
        versioned = store.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone()
        return store.execute("SELECT version_num FROM alembic_version").fetchall() if versioned else []
