"""A program written against a release keeps working. The lists in `released/` only ever grow."""

from pathlib import Path

import pytest

from eacop.app.cli import app
from eacop.app.web.navigation import PAGES
from eacop.app.web.pages.compare.views import VIEWS
from eacop.experiments.exchange.csv_files import RUN_COLUMNS
from support.public_surface import surface

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))
TODAY = surface(app, PAGES, VIEWS, RUN_COLUMNS)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_name_argument_flag_page_and_column_is_still_there(release):
    released = release.read_text(encoding="utf-8").splitlines()
    assert "eacop.minimize(0: fun)" in released
    assert [line for line in released if line not in TODAY] == []
    # An argument that was added since must have a default.
    added = [line for line in TODAY if line not in released and line.partition("(")[0] in released]
    assert [line for line in added if "=" not in line] == []
