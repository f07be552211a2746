"""Throw-away databases and loopback servers for the storage tests."""

import ctypes
import os
import socket
import subprocess
import sys
import uuid
from contextlib import contextmanager

import psutil
import pytest
import sqlalchemy as sa

from eacop.processes import guard
from eacop.storage.database.connection import parse_url
from support.workspaces import eventually

UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
# The storage tests run on both databases. This marks those that add no SQL to what the others try.
only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@contextmanager
def postgres_database():
    """The URL of an empty database on the server that EACOP_TEST_POSTGRES_URL names."""
    if not os.environ.get("EACOP_TEST_POSTGRES_URL"):
        pytest.skip("Needs PostgreSQL: `source .ci/postgres`, or set EACOP_TEST_POSTGRES_URL.")
    server = parse_url("EACOP_TEST_POSTGRES_URL", os.environ["EACOP_TEST_POSTGRES_URL"])
    name = f"eacop_test_{uuid.uuid4().hex}"
    with sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as db:
        db.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield server.set(database=name).render_as_string(hide_password=False)
        finally:
            db.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def refusing_port():
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@contextmanager
def running(module, *arguments, env=None, **options):
    """A Python module as a process, which ends with the block, its children included."""
    command = [sys.executable, "-P", guard.__file__, sys.executable, "-m", module, *map(str, arguments)]
    streams = {"stdin": subprocess.PIPE, **options}
    with subprocess.Popen(
        command, start_new_session=True, env=os.environ | (env or {}), **streams
    ) as guarding:
        yield eventually(psutil.Process(guarding.pid).children)[0]
