"""Named locks that end with the process that holds them, however it ends.

They are the only evidence of life that we use. Unlike a heartbeat, a lock outlasts a sleeping laptop
and a slow model, and unlike a process id it means the same in every container.
"""

import time
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from eacop.storage.database.connection import Database, UnavailableError

_POLL_SECONDS = 0.02
# Others take a lock for a moment just to see whether it is free.
_RETAKE_SECONDS = 3


class Lock(ABC):
    """Excludes every other holder of the same name on the same database, in this process too."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._name = name

    def acquire(self, timeout: float = 0) -> bool:
        deadline = time.monotonic() + timeout
        with self._database.explained():
            while not self._try():
                if time.monotonic() >= deadline:
                    return False
                time.sleep(_POLL_SECONDS)
        return True

    @contextmanager
    def held(self, timeout: float) -> Iterator[None]:
        if not self.acquire(timeout):
            raise UnavailableError(
                f"Another eacop process has held the {self._name} lock of {self._database.shown} for "
                f"{timeout:g} s. Try again when it has finished."
            )
        try:
            yield
        finally:
            self.release()

    @abstractmethod
    def release(self) -> None: ...

    @abstractmethod
    def intact(self) -> bool:
        """Whether an acquired lock still excludes others, or could be made to again."""

    @abstractmethod
    def _try(self) -> bool: ...


def named_lock(database: Database, name: str) -> Lock:
    if database.file is None:
        return _AdvisoryLock(database, name)
    return _FileLock(database, name, database.file.parent / "locks" / f"{database.file.name}.{name}")


class _FileLock(Lock):
    def __init__(self, database: Database, name: str, path: Path) -> None:
        from filelock import FileLock

        super().__init__(database, name)
        self._path = path
        self._lock = FileLock(path, thread_local=False)

    def release(self) -> None:
        self._lock.release()

    def intact(self) -> bool:
        return self._path.exists() and self._path.stat().st_ino == self._inode

    def _try(self) -> bool:
        try:
            self._lock.acquire(blocking=False)
        except TimeoutError:
            return False
        self._inode = self._path.stat().st_ino
        return True


class _AdvisoryLock(Lock):
    """Belongs to a connection, so it works across machines."""

    def release(self) -> None:
        with suppress(sa.exc.SQLAlchemyError), self._connection:
            self._call(sa.func.pg_advisory_unlock)

    def intact(self) -> bool:
        try:
            return self._connection.scalar(sa.select(sa.true())) is True
        except sa.exc.SQLAlchemyError:
            # The connection broke, in a laptop's sleep perhaps. Nobody else need have taken over.
            self._connection.close()
            return self.acquire(_RETAKE_SECONDS)

    def _try(self) -> bool:
        self._connection = self._database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        acquired = self._call(sa.func.pg_try_advisory_lock)
        if not acquired:
            self._connection.close()
        return acquired

    def _call(self, function: Any) -> bool:
        key = zlib.crc32(f"eacop.{self._name}".encode())
        return bool(self._connection.scalar(sa.select(function(sa.cast(key, sa.BigInteger)))))
