"""The database's format: creating it, upgrading it after a backup, and refusing a newer one."""

import time
from pathlib import Path

import sqlalchemy as sa

from eacop.storage.database import schema, sqlite
from eacop.storage.database.connection import Database, StorageError
from eacop.storage.database.locks import named_lock
from eacop.system import is_writable

# The revisions in `versions`, oldest first. Listed here so that opening a workspace need not load Alembic.
FORMATS = ("0001", "0002", "0003", "0004", "0005", "0006")
SCRIPTS = Path(__file__).parent

_PATIENCE_SECONDS = 600


def bring_up_to_date(database: Database) -> None:
    found, file = _format(database), database.file
    if found == FORMATS[-1]:
        return
    if found and file and (not is_writable(file.parent) or database.is_read_only()):
        database.read_from_copy(_upgrade)
        return
    try:
        with database.explained():
            _migrate(database)
    except StorageError:
        if not found or file not in sqlite.met_full_disk:
            raise
        database.read_from_copy(_upgrade)


def _migrate(database: Database) -> None:
    with named_lock(database, "migration").held(_PATIENCE_SECONDS):
        found = _format(database)
        if found == FORMATS[-1]:
            return
        if found is None:
            _create(database)
            return
        _back_up(database, f"backup_{found}_{time.strftime('%Y%m%d_%H%M%S')}")
        _upgrade(database)


def _format(database: Database) -> str | None:
    """The stored revision, or None for an empty database."""
    if database.file is not None and not database.file.exists():
        return None
    with database.reading() as db:
        tables = sa.inspect(db).get_table_names()
        if "alembic_version" not in tables and not {"studies", "runs"} & set(tables):
            return None
        if "alembic_version" not in tables or "studies" not in tables:
            raise StorageError(f"{database.shown} belongs to another program. Give eacop its own database.")
        found = db.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found not in FORMATS:
        raise StorageError(
            f"{database.shown} was written by a newer release of eacop (format {found}; this one reads up to "
            f"{FORMATS[-1]}) and has been left untouched. Upgrade eacop, or use another EACOP_HOME."
        )
    return str(found)


def _back_up(database: Database, name: str) -> None:
    """Copy SQLite's file beside it, or PostgreSQL's tables into a schema of their own."""
    if database.file is not None:
        sqlite.copy(database.file, database.file.with_suffix(f".{name}.db"))
        return
    with database.writing() as db:
        db.exec_driver_sql(f"CREATE SCHEMA {name}")
        for table in map(db.dialect.identifier_preparer.quote, sa.inspect(db).get_table_names()):
            db.exec_driver_sql(f"CREATE TABLE {name}.{table} AS TABLE {table}")


def _create(database: Database) -> None:
    """In today's format at once, which spares a new workspace the import of Alembic."""
    _write_ahead(database)
    key = sa.PrimaryKeyConstraint("version_num", name="alembic_version_pkc")
    version = sa.Table("alembic_version", sa.MetaData(), sa.Column("version_num", sa.String(32)), key)
    with database.writing() as db:
        schema.metadata.create_all(db, checkfirst=False)
        version.create(db)
        db.execute(version.insert().values(version_num=FORMATS[-1]))


def _write_ahead(database: Database) -> None:
    if database.file is not None:
        with database.engine.connect() as db:
            db.exec_driver_sql("PRAGMA journal_mode = WAL")


def _upgrade(database: Database) -> None:
    from alembic import command
    from alembic.config import Config

    _write_ahead(database)
    config = Config()
    config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    with database.writing() as db:
        config.attributes["connection"] = db
        command.upgrade(config, FORMATS[-1])
