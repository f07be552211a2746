import os

import pytest

from eacop.experiments import control
from support.dashboard import UNOPTIMISED, chromium, dashboard, find_chromium, new_page
from support.workspaces import PATIENCE, close_workspace, new_workspace


@pytest.fixture(scope="package")
def browser():
    if find_chromium() is None:
        give_up = pytest.fail if os.environ.get("EACOP_TEST_REQUIRE_BROWSER") else pytest.skip
        give_up("Chromium is not installed; install it, or set CHROMIUM to its path")
    # The made-up name lets a test play a site that has pointed its own name at this machine.
    with chromium(UNOPTIMISED, "--host-resolver-rules=MAP elsewhere.test 127.0.0.1") as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = new_page(browser)
    yield page
    page.close()


@pytest.fixture(scope="package")
def served(tmp_path_factory):
    """The workspace that `server` shows."""
    workspace = new_workspace(tmp_path_factory.mktemp("served") / "home")
    yield workspace
    close_workspace(workspace)


@pytest.fixture(scope="package")
def server(served):
    """One dashboard for all, since a new address also means that the browser loads Streamlit anew."""
    with dashboard(served.home) as running:
        yield running


@pytest.fixture
def queued(served):
    """The served workspace, in which nothing runs or is logged. The test's studies are deleted afterwards."""
    with served.lock("coordinator").held(PATIENCE):
        before = {study.name for study in control.list_studies(served)}
        yield served
        for name in {study.name for study in control.list_studies(served)} - before:
            control.delete_study(served, name)
