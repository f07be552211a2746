"""Reaching MLflow: quietly, without telemetry, and failing fast when it is not there."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from eacop.errors import EacopError
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace, sqlite_url

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # A request that MLflow's client repeats could create a run twice. Our own retries look first.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
}
_REQUEST_SECONDS = 20
_CREATION_SECONDS = 600
_LONGEST_CAUSE = 400
_AT = "MLflow at "

_clients: dict[str, "MlflowClient"] = {}


class TrackingError(EacopError):
    """MLflow cannot be reached or refuses a request. Our own record is unaffected."""


@contextmanager
def connect(workspace: Workspace) -> Iterator["MlflowClient"]:
    """A client of the workspace's MLflow store, whose tables are created on first use.

    Raises:
        TrackingError: For any failure of MLflow, also within the block.
    """
    os.environ.update(_SETTINGS)
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", str(_REQUEST_SECONDS))
    from mlflow.exceptions import MlflowException

    # What it logs we raise, and without the credentials.
    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    if workspace.tracking_uri not in _clients:
        try:
            _clients[workspace.tracking_uri] = _new_client(workspace)
        except Exception as error:
            raise TrackingError(_explained(workspace, error)) from None
    try:
        yield _clients[workspace.tracking_uri]
    except (MlflowException, sa.exc.SQLAlchemyError, sqlite3.Error, OSError) as error:
        raise TrackingError(_explained(workspace, error)) from None


def local_file(workspace: Workspace) -> Path | None:
    """MLflow's SQLite file, unless it uses a server."""
    uri = workspace.tracking_uri
    return Path(sa.make_url(uri).database or "") if uri.startswith("sqlite:") else None


def sync_only_at_checkpoints(workspace: Workspace) -> None:
    """Spare MLflow's SQLite file four waits for the disk a run, in a process that calls `checkpoint`."""
    file = local_file(workspace)

    @sa.event.listens_for(sa.Pool, "connect")
    def relax(connection: Any, _: Any) -> None:
        is_mlflows = isinstance(connection, sqlite3.Connection) and _file_of(connection) == file
        if is_mlflows and connection.execute("PRAGMA journal_mode").fetchone() == ("wal",):
            connection.execute("PRAGMA synchronous = NORMAL")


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


def _file_of(connection: sqlite3.Connection) -> Path:
    return Path(connection.execute("PRAGMA database_list").fetchone()[2])


def _new_client(workspace: Workspace) -> "MlflowClient":
    from mlflow import MlflowClient

    file = local_file(workspace)
    if is_server(workspace) or (file is not None and file.exists()):
        return MlflowClient(workspace.tracking_uri)
    with workspace.lock("mlflow-tables").held(_CREATION_SECONDS):
        if file is not None and not file.exists():
            _create_store(file)
        return MlflowClient(workspace.tracking_uri)


def _create_store(file: Path) -> None:
    """MLflow cannot finish tables that it began before a crash, so they are built aside and copied in."""
    from mlflow import MlflowClient

    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f"{file.name}.new")
    partial.unlink(missing_ok=True)
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Path(folder, file.name)
        with closing(sqlite3.connect(draft)) as source:
            source.execute("PRAGMA journal_mode = WAL")
            MlflowClient(sqlite_url(draft))
            with closing(sqlite3.connect(partial)) as target:
                source.backup(target)
    partial.replace(file)


def _explained(workspace: Workspace, error: Exception) -> str:
    cause = " ".join(redact(str(error)).partition("[SQL:")[0].split())[:_LONGEST_CAUSE]
    return f"{_AT}{workspace.shown_tracking_uri} cannot be used: {cause}"
