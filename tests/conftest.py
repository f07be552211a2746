import os

import pytest
from hypothesis import settings

from eacop.system import collect_garbage_rarely
from support.workspaces import close_workspace, new_workspace

# One worker has the browser while the other compiles the integrators for both. Short files end the run.
FIRST = {name: place for place, name in enumerate(["browser", "problems", "execution", "app", "models"])}

collect_garbage_rarely()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The tests must never reach a workspace or a server that the person running them has configured.
for variable in ("EACOP_DATABASE_URL", "MLFLOW_TRACKING_URI", "EACOP_PASSWORD"):
    os.environ.pop(variable, None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"


@pytest.fixture(autouse=True, scope="session")
def _scratch_home(tmp_path_factory):
    os.environ["EACOP_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.fixture
def database_url():
    """None stands for the default, SQLite in the workspace's folder. The storage tests try PostgreSQL too."""


@pytest.fixture
def workspace(tmp_path, database_url):
    opened = new_workspace(tmp_path / "home", database_url)
    yield opened
    close_workspace(opened)


@pytest.fixture(scope="module")
def shared_workspace(tmp_path_factory):
    """One workspace for all the tests of a file."""
    opened = new_workspace(tmp_path_factory.mktemp("shared") / "home")
    yield opened
    close_workspace(opened)


@pytest.fixture
def tab(workspace):
    """Opens an address of the workspace's dashboard, without a browser. See `support.pages.Tab`."""
    from support.pages import pages_of

    with pages_of(workspace) as opener:
        yield opener


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a worker, and so their fixtures. So do all those that share the browser."""
    for item in items:
        folder = item.path.parent.name
        item.add_marker(pytest.mark.xdist_group(folder if folder == "browser" else item.path.stem))
        if {"workspace", "shared_workspace", "served", "browser"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: FIRST.get(item.path.parent.name, len(FIRST)))
