"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import errno
import sqlite3
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa

from eacop.errors import EacopError, InputError, missing_extra
from eacop.storage.database import sqlite
from eacop.storage.redaction import redact, without_spaces

T = TypeVar("T")

# The first with RETURNING.
OLDEST_SQLITE = (3, 35)
_IDS_PER_QUERY = 10_000
_WRITER_LOCK = 0x6561636F70

_FULL = "The disk is full or failing, so {where} cannot be written ({cause}). Free some space and try again."
_READ_ONLY = (
    "{where} is read-only or out of reach ({cause}). Make it writable, or set EACOP_HOME to another folder."
)
_BUSY = "Another program keeps {where} locked ({cause}). Close it and try again."
_DAMAGED = "{where} is damaged, or is not a database ({cause}). Restore a copy, or use another EACOP_HOME."
_UNREACHABLE = "The database at {where} cannot be used ({cause}). Check the server and EACOP_DATABASE_URL."
_BY_SQLITE_CODE = {
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_IOERR: _FULL,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_CANTOPEN: _READ_ONLY,
    sqlite3.SQLITE_BUSY: _BUSY,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
}
_BY_POSTGRES_CODE = {"53100": _FULL, "25006": _READ_ONLY, "42501": _UNREACHABLE}


class StorageError(EacopError):
    """The workspace cannot be read or written. What it already holds is unharmed."""


class UnavailableError(StorageError):
    """The database is locked or out of reach, which may pass."""


def parse_url(variable: str, text: str) -> sa.URL:
    """A database URL that means the same from any working directory."""
    try:
        url = sa.make_url(text.strip())
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "postgresql":
        return url
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(database=str(Path(url.database or "").expanduser().resolve()))
    raise InputError(
        f"{variable} is not a URL of the form sqlite:///path/to/file.db or postgresql://user@host/database."
    )


def as_ids(numbers: Iterable[int]) -> list[int]:
    """Python's own integers, without those that are too large for a database to look up."""
    return [int(number) for number in numbers if 0 < number < 2**31]


def in_chunks(items: Sequence[T], size: int = _IDS_PER_QUERY) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


class Database:
    """One writer at a time, and readers who see one moment.

    Attributes:
        file: The SQLite file, or None on PostgreSQL.
        shown: Where the database is, without credentials.
    """

    def __init__(self, url: sa.URL) -> None:
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self.shown = str(self.file or redact(without_spaces(url.render_as_string())))
        self.engine = (
            _postgres_engine(url) if self.file is None else _sqlite_engine(partial(sqlite.connect, self.file))
        )
        weakref.finalize(self, self.engine.dispose)  # a notebook does not close the workspaces that it opens

    def read_from_copy(self, prepare: Callable[["Database"], None]) -> None:
        """Serve an SQLite file that cannot be written from a copy in memory, which `prepare` may change."""
        connect = partial(sqlite.open_with, Path(uuid.uuid4().hex), "mode=memory&cache=shared")
        self._copy = connect()  # it lasts as long as a connection does
        with closing(sqlite.connect(Path(self.shown))) as file:
            file.backup(self._copy)
        self.engine.dispose()
        self.engine = _sqlite_engine(connect)
        prepare(self)
        self.engine.dispose()
        self.engine = _sqlite_engine(connect, query_only=True)
        weakref.finalize(self, self.engine.dispose)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self.explained(), self.engine.begin() as db:
            db.exec_driver_sql("BEGIN" if self.file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield db

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self.explained(), self.engine.begin() as db:
            db.exec_driver_sql(
                "BEGIN IMMEDIATE" if self.file else f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})"
            )
            yield db

    def is_read_only(self) -> bool:
        try:
            with self.writing():
                return False
        except UnavailableError:
            raise
        except StorageError:
            return True

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the failures of disks and servers into errors that name a remedy."""
        try:
            yield
        except (sa.exc.DBAPIError, sqlite3.Error) as error:
            cause = getattr(error, "orig", error)
            advice = _advice(cause, isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError))
            if advice is None:
                raise
            kind = UnavailableError if advice in (_BUSY, _UNREACHABLE) else StorageError
            first_line = redact(str(cause)).strip().partition("\n")[0]
            if advice == _READ_ONLY and self.file in sqlite.met_full_disk:
                advice, first_line = _FULL, "no space is left"
            elif advice == _FULL and self.file:
                sqlite.met_full_disk.add(self.file)
            raise kind(advice.format(where=self.shown, cause=first_line)) from None
        except OSError as error:
            advice = _FULL if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else _READ_ONLY
            where = error.filename or self.shown
            raise StorageError(advice.format(where=where, cause=error.strerror)) from None


def _advice(cause: Any, operational: bool) -> str | None:
    if isinstance(cause, sqlite3.Error):
        return _BY_SQLITE_CODE.get(sqlite.code(cause))
    return _BY_POSTGRES_CODE.get(getattr(cause, "sqlstate", ""), _UNREACHABLE if operational else None)


def _sqlite_engine(open_file: Callable[[], sqlite3.Connection], query_only: bool = False) -> sa.Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise StorageError(
            f"This Python comes with SQLite {sqlite3.sqlite_version}, and a workspace needs "
            f"{OLDEST_SQLITE[0]}.{OLDEST_SQLITE[1]} or later. Use a Python that brings its own SQLite, "
            "such as one from conda or uv."
        )

    def connect() -> sqlite3.Connection:
        connection = open_file()
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute(f"PRAGMA query_only = {query_only}")
        return connection

    return sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool, max_overflow=-1)


def _postgres_engine(url: sa.URL) -> sa.Engine:
    try:
        return sa.create_engine(
            url, pool_pre_ping=True, max_overflow=-1, connect_args={"connect_timeout": 10}
        )
    except ImportError:
        raise missing_extra("PostgreSQL", "postgres") from None
