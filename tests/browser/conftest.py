import os

import pytest

from support.dashboard import UNOPTIMISED, chromium, find_chromium, new_page


@pytest.fixture(scope="module")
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
