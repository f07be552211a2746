"""Reaching MLflow: quietly, without telemetry, and failing fast when it is not there."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import sqlalchemy as sa

from eacop.errors import EacopError
from eacop.storage.database import sqlite
from eacop.storage.mlflow import sqlite_file
from eacop.storage.mlflow.settings import our_settings
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace
from eacop.system import is_writable

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from sqlalchemy.orm import ORMExecuteState

_CREATION_SECONDS = 600
_LONGEST_CAUSE = 400
_LASTING_SETTING = re.compile(r"(PRAGMA (?:foreign_keys|busy_timeout|case_sensitive_like)) = ")
_AT = "MLflow at "


class _Opened(NamedTuple):
    """A client, with the inode of its SQLite file and the number of files that had that path before."""

    client: "MlflowClient"
    inode: int | None
    predecessors: int


_opened: dict[str, _Opened] = {}


class TrackingError(EacopError):
    """MLflow cannot be reached or refuses a request. Our own record is unaffected."""


@contextmanager
def connect(workspace: Workspace) -> Iterator["MlflowClient"]:
    """A client of the workspace's MLflow store, whose tables are created or upgraded on first use.

    Raises:
        TrackingError: For any failure of MLflow, also within the block.
    """
    with our_settings():
        from mlflow.exceptions import MlflowException

        try:
            client = _client(workspace)
        except Exception as error:
            raise TrackingError(_explained(workspace, error)) from None
        try:
            yield client
        except (MlflowException, sa.exc.SQLAlchemyError, sqlite3.Error, OSError) as error:
            raise TrackingError(_explained(workspace, error)) from None


def local_file(workspace: Workspace) -> Path | None:
    """MLflow's SQLite file, unless it uses a server."""
    uri = workspace.tracking_uri
    return Path(sa.make_url(uri).database or "") if uri.startswith("sqlite:") else None


def tune_for_logging(workspace: Workspace) -> None:
    """Make MLflow's SQLite file cheaper to write, in a process that only logs and calls `checkpoint`.

    It is spared four waits for the disk per run, and repeated settings that make SQLite prepare every
    statement anew.
    """
    from sqlalchemy.orm import Session

    file = local_file(workspace)

    @sa.event.listens_for(sa.Pool, "connect")
    def tune(connection: Any, _: Any) -> None:
        is_mlflows = isinstance(connection, sqlite3.Connection) and _file_of(connection) == file
        if is_mlflows and connection.execute("PRAGMA journal_mode").fetchone() == ("wal",):
            connection.execute("PRAGMA synchronous = NORMAL")

    if file is not None:
        sa.event.listen(Session, "do_orm_execute", _skip_repeated_setting)


def checkpoint(workspace: Workspace) -> None:
    """Move what SQLite's journal holds into MLflow's file, so that a copy of that file alone is whole."""
    if file := local_file(workspace):
        with closing(sqlite3.connect(file)) as store:
            store.execute("PRAGMA wal_checkpoint(PASSIVE)")


def is_server(workspace: Workspace) -> bool:
    return workspace.tracking_uri.startswith(("http", "databricks"))


def is_about_another_store(workspace: Workspace, error: str) -> bool:
    """Whether a `TrackingError`'s text came from a process with another MLFLOW_TRACKING_URI."""
    return error.startswith(_AT) and not error.startswith(f"{_AT}{workspace.shown_tracking_uri} ")


def _skip_repeated_setting(execution: "ORMExecuteState") -> object:
    """MLflow begins each of its sessions with these, which last as long as the connection."""
    statement = execution.statement
    if not (isinstance(statement, sa.TextClause) and (setting := _LASTING_SETTING.match(statement.text))):
        return None
    made = execution.session.connection().info
    if made.get(setting[1]) == statement.text:
        return True  # stands in for the result, which MLflow does not look at
    made[setting[1]] = statement.text
    return None


def _file_of(connection: sqlite3.Connection) -> Path:
    return Path(connection.execute("PRAGMA database_list").fetchone()[2])


def _client(workspace: Workspace) -> "MlflowClient":
    uri, file = workspace.tracking_uri, local_file(workspace)
    known = _opened.get(uri)
    if known is None or known.inode != _inode(file):
        predecessors = 0 if known is None else known.predecessors + 1
        # MLflow keeps its connections by URL, so a file that took another's place needs a new spelling.
        folder, _, name = uri.rpartition("/")
        spelling = f"{folder}/{'./' * predecessors}{name}" if predecessors else uri
        known = _opened[uri] = _Opened(_new_client(workspace, spelling), _inode(file), predecessors)
    return known.client


def _inode(file: Path | None) -> int | None:
    return file.stat().st_ino if file is not None and file.exists() else None


def _new_client(workspace: Workspace, uri: str) -> "MlflowClient":
    from mlflow import MlflowClient

    file = local_file(workspace)

    def unchecked() -> bool:
        # Any other store may be shared with programs that need it as it is.
        ours = file == workspace.home / "mlflow.db" and is_writable(workspace.home)
        return ours and not sqlite_file.is_checked(workspace.home / "mlflow.db")

    if file is not None and file.exists():
        sqlite.connect(file).close()  # finds out whether the disk is full
    if is_server(workspace) or (_inode(file) is not None and not unchecked()):
        return MlflowClient(uri)
    with workspace.lock("mlflow-tables").held(_CREATION_SECONDS):
        if file is not None and not file.exists():
            sqlite_file.create(file)
        elif file is not None and unchecked():
            sqlite_file.upgrade(file)
        return MlflowClient(uri)


def _explained(workspace: Workspace, error: Exception) -> str:
    cause = " ".join(redact(str(error)).partition("[SQL:")[0].split())[:_LONGEST_CAUSE]
    return f"{_AT}{workspace.shown_tracking_uri} cannot be used: {cause}"
