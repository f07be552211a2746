"""Opening SQLite's files, ours and MLflow's, so that they can be read where nothing can be written.

Even to read, SQLite makes a write-ahead log and an index of it beside the file, unless it is told not to.
"""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy as sa

from eacop.system import is_writable

BUSY_SECONDS = 30
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)

# The files for which this process has found no room.
met_full_disk: set[Path] = set()


class _Connection(sqlite3.Connection):
    file: Path


def connect(file: Path) -> sqlite3.Connection:
    """On a full or read-only disk, the connection refuses to write."""
    log, index = Path(f"{file}-wal"), Path(f"{file}-shm")
    if not log.exists() and not is_writable(file.parent):
        return open_with(file, "immutable=1")
    connection = open_with(file)
    try:
        connection.execute("PRAGMA schema_version")  # the first read makes the log and its index
        return connection
    except sqlite3.Error as error:
        connection.close()
        if code(error) not in _NO_ROOM or not is_writable(file.parent):
            raise
        met_full_disk.add(file)
        if log.exists() and index.exists():
            return open_with(file, "mode=ro&readonly_shm=1")  # reads the log, and keeps its index in memory
        if log.exists() and log.stat().st_size:
            raise  # the file alone would lack the latest changes
        return open_with(file, "immutable=1")


def open_with(file: Path, options: str = "") -> sqlite3.Connection:
    """Takes the options of SQLite's URIs."""
    connection = sqlite3.connect(
        f"file:{quote(os.fsencode(file), safe='')}?{options}",
        uri=True,
        timeout=BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
        factory=_Connection,
    )
    connection.file = file
    connection.execute("PRAGMA temp_store = MEMORY")  # or else a large sort needs room on a disk
    return connection


def copy(source: Path, target: Path) -> None:
    """Copy one moment of a file that may be in use, in one transaction. A failure leaves no new file."""
    is_new = not target.exists()
    try:
        with closing(connect(source)) as reader, closing(open_with(target)) as writer:
            reader.backup(writer)
    except BaseException:
        if is_new:
            target.unlink(missing_ok=True)
        raise


def code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@sa.event.listens_for(sa.Engine, "do_connect")
def _connect_for_mlflow(dialect: sa.Dialect, _: object, arguments: list[Any], __: object) -> Any:
    """MLflow makes its own engine, which is left alone unless the disk has been full."""
    if dialect.name != "sqlite" or (file := Path(arguments[0])) not in met_full_disk:
        return None
    connection = connect(file)
    connection.isolation_level = "DEFERRED"
    return connection


@sa.event.listens_for(sa.Pool, "checkin")
def _close_after_full_disk(connection: object, entry: sa.pool.ConnectionPoolEntry) -> None:
    """A connection that was kept would stay read-only when there is room again, and make later ones so."""
    if isinstance(connection, _Connection) and connection.file in met_full_disk:
        entry.close()
