"""Where studies are kept."""

import os
from pathlib import Path

import sqlalchemy as sa
from platformdirs import user_data_path

from eacop.errors import InputError
from eacop.storage import migrations
from eacop.storage.database.connection import Database, parse_url
from eacop.storage.database.locks import Lock, named_lock
from eacop.storage.redaction import redact, without_spaces
from eacop.system import find_scratch_space, has_room


class Workspace:
    """A folder, the database that records its studies, and the MLflow store that mirrors them.

    Use `Workspace.open`. One workspace may be shared by threads.

    Attributes:
        home: The folder.
        models: The folder for users' model files.
        methods: The folder for their method files.
        database_url: May hold credentials; show `shown_database_url`.
        tracking_uri: May hold credentials; show `shown_tracking_uri`.
    """

    def __init__(self, home: Path, database_url: str | None = None, tracking_uri: str | None = None) -> None:
        self.home = home.expanduser().resolve()
        self.models, self.methods = self.home / "models", self.home / "methods"
        url = parse_url("EACOP_DATABASE_URL", database_url or sqlite_url(self.home / "eacop.db"))
        self.database_url = _as_text(url)
        self.tracking_uri = _absolute(tracking_uri or sqlite_url(self.home / "mlflow.db"))
        if self.tracking_uri == self.database_url:
            raise InputError(
                "EACOP_DATABASE_URL and MLFLOW_TRACKING_URI name the same database. Give each its own."
            )
        self.shown_database_url = redact(self.database_url)
        self.shown_tracking_uri = redact(self.tracking_uri)
        self.database = Database(url)
        self.reading, self.writing = self.database.reading, self.database.writing

    @classmethod
    def open(
        cls, home: str | Path | None = None, database_url: str | None = None, tracking_uri: str | None = None
    ) -> "Workspace":
        """Open a workspace, creating or migrating it if need be. A new folder is private to its owner.

        The arguments default to EACOP_HOME, EACOP_DATABASE_URL and MLFLOW_TRACKING_URI.

        Raises:
            EacopError: It is out of reach, damaged, or was written by a newer release.
        """
        find_scratch_space()
        workspace = cls(
            Path(home or os.environ.get("EACOP_HOME") or user_data_path("eacop", appauthor=False)),
            database_url or os.environ.get("EACOP_DATABASE_URL"),
            tracking_uri or os.environ.get("MLFLOW_TRACKING_URI"),
        )
        try:
            with workspace.database.explained():
                if not workspace.home.exists():  # a folder that the user made keeps its permissions
                    workspace.home.mkdir(mode=0o700, parents=True, exist_ok=True)
                migrations.bring_up_to_date(workspace.database)
                if has_room(workspace.home):
                    workspace.models.mkdir(exist_ok=True)
                    workspace.methods.mkdir(exist_ok=True)
        except BaseException:
            workspace.close()
            raise
        return workspace

    def environment(self) -> dict[str, str]:
        """The variables with which another process opens this same workspace."""
        return {
            "EACOP_HOME": str(self.home),
            "EACOP_DATABASE_URL": self.database_url,
            "MLFLOW_TRACKING_URI": self.tracking_uri,
        }

    def lock(self, name: str) -> Lock:
        return named_lock(self.database, name)

    def close(self) -> None:
        self.database.engine.dispose()

    def __repr__(self) -> str:
        return f"<Workspace {self.home}>"


def sqlite_url(file: Path) -> str:
    """Escapes as little as it can, because MLflow also reads the URL as a plain path."""
    plain = f"sqlite:///{file}"
    if sa.make_url(plain).database == str(file):
        return plain
    return sa.URL.create("sqlite", database=str(file)).render_as_string()


def _as_text(url: sa.URL) -> str:
    if url.get_backend_name() == "sqlite":
        return sqlite_url(Path(url.database or ""))
    return without_spaces(url.render_as_string(hide_password=False))


def _absolute(tracking_uri: str) -> str:
    """Background processes work in another folder, and we install psycopg, not MLflow's usual driver."""
    uri = tracking_uri.strip()
    if uri.startswith(("sqlite:", "postgres")):
        return _as_text(parse_url("MLFLOW_TRACKING_URI", uri))
    is_folder = ":" not in uri and uri != "databricks"
    return str(Path(uri).resolve()) if is_folder else without_spaces(uri)
