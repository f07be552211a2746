"""Studies that release 0.2.0 stored keep their meaning, though today their data are converted or refused.

`earlier/fits.db` is a workspace of that release, with a fit of X = a exp(-k t) to each kind of data file.
`earlier/fits.csv` holds what its `fit_report` gave for them.
"""

import csv
import shutil
from pathlib import Path

import pytest

from eacop.experiments import control
from eacop.fitting import Search, assess
from eacop.storage import Workspace, results
from support.workspaces import close_workspace, new_workspace

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parent / "earlier"
REPORTED = {row.pop("study"): row for row in csv.DictReader((FOLDER / "fits.csv").read_text().splitlines())}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    home = tmp_path_factory.mktemp("earlier")
    new_workspace(home).close()
    shutil.copy(FOLDER / "fits.db", home / "eacop.db")
    opened = Workspace.open(home)
    yield opened
    close_workspace(opened)


def runs_of(workspace, name):
    return [results.run_detail(workspace, each) for each in results.runs_table(workspace, [name]).run_id]


def assert_as_reported(result, run):
    count, *figures = map(float, REPORTED[run.study].values())
    assert (len(result.residuals), result.fun) == (count, pytest.approx(run.objective, rel=1e-5))
    assert [result.aic, *result.stderr] == pytest.approx(figures, rel=1e-2, nan_ok=True)


@pytest.mark.parametrize("name", REPORTED)
def test_the_data_are_read_as_they_were(earlier, name):
    run = runs_of(earlier, name)[0]
    problem = control.source_of(earlier, run.run_id).load()
    assert_as_reported(assess(problem, run.x, Search(0, 0.0, 0, "", (), ())), run)
