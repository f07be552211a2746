from contextlib import nullcontext

import pytest

from support.databases import postgres_database
from support.workspaces import close_workspace, new_workspace


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    """None stands for the default, SQLite in the workspace's folder."""
    with postgres_database() if request.param == "postgres" else nullcontext() as url:
        yield url


@pytest.fixture
def workspace(tmp_path, database_url):
    opened = new_workspace(tmp_path / "home", database_url)
    yield opened
    close_workspace(opened)
