"""Studies that release 0.2.0 stored keep their meaning, though today their data are converted or refused.

`earlier/fits.db` is a workspace of that release, with a fit of X = a exp(-k t) to each kind of data file.
`earlier/fits.csv` holds what its `fit_report` gave for them.
"""

import csv
import shutil
from pathlib import Path

import pytest

from eacop import InputError
from eacop.experiments import compare, control, fit_report
from eacop.fitting import SearchSummary, assess
from eacop.problems import models
from eacop.storage import Workspace, results
from eacop.storage.database import schema
from support.checks import checking_here
from support.workspaces import PATIENCE, close_workspace, in_process, new_workspace

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parent / "earlier"
REPORTED = {row.pop("study"): row for row in csv.DictReader((FOLDER / "fits.csv").read_text().splitlines())}
CONVERTED, REFUSED = "unit-ppb_to_ppm", "calendar-years"


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    home = tmp_path_factory.mktemp("earlier")
    new_workspace(home).close()
    shutil.copy(FOLDER / "fits.db", home / "eacop.db")
    opened = Workspace.open(home)
    with in_process(), checking_here():
        yield opened
    close_workspace(opened)


def runs_of(workspace, name):
    return [results.run_detail(workspace, each) for each in results.runs_table(workspace, [name]).run_id]


def assert_as_reported(result, run):
    count, *figures = map(float, REPORTED[run.study].values())
    assert (len(result.residuals), result.fun) == (count, pytest.approx(run.objective, rel=1e-5))
    assert result.aic == pytest.approx(figures[0], rel=1e-2)
    # On a bound the errors now respect it.
    assert result.bounded or result.stderr == pytest.approx(figures[1:], rel=1e-2, nan_ok=True)


@pytest.mark.parametrize("name", REPORTED)
def test_the_data_are_read_as_they_were(earlier, name):
    run = runs_of(earlier, name)[0]
    problem = control.source_of(earlier, run.run_id).load()
    assert_as_reported(assess(problem, run.x, SearchSummary(0, 0.0, 0, "", (), ())), run)


@pytest.mark.parametrize(("name", "misread"), [("plain", False), (CONVERTED, True), (REFUSED, True)])
def test_a_report_says_if_today_the_data_are_read_otherwise(earlier, name, misread):
    result = fit_report(name, workspace=earlier).result
    assert_as_reported(result, runs_of(earlier, name)[0])
    assert any("an earlier release" in warning for warning in result.warnings) == misread


def test_a_new_study_reads_by_todays_rules_and_is_pooled_only_if_they_agree(earlier, tmp_path):
    """One worker has both readings of the same files in turn."""
    with earlier.writing() as db:
        run_id = runs_of(earlier, CONVERTED)[0].run_id
        db.execute(schema.runs.update().where(schema.runs.c.id == run_id).values(status="cancelled"))
    control.resume(earlier, CONVERTED, workers=1)
    control.wait(earlier, CONVERTED, timeout=PATIENCE)
    again = control.run_again(earlier, CONVERTED)
    control.extend(earlier, CONVERTED, runs=2)
    path = control.source_of(earlier, run_id).unpack(tmp_path)
    names = [CONVERTED, again, control.submit_fit(earlier, path), control.run_again(earlier, "plain")]
    for name in names:
        control.wait(earlier, name, timeout=PATIENCE)

    levels = [[run.x[0] for run in runs_of(earlier, name)] for name in names[:3]]
    assert levels == [pytest.approx(each, rel=0.05) for each in ([10.2, 10.2], [0.0102], [0.0102])]
    for studies, problems in ((names[:2], 2), (names[1:3], 1), (["plain", names[3]], 1)):
        assert compare(*studies, workspace=earlier).runs.version.nunique() == problems


def test_what_is_refused_today_is_not_run_again(earlier, tmp_path):
    with pytest.raises(InputError, match=r"cannot be launched again.*start_time"):
        control.run_again(earlier, REFUSED)
    snapshot = control.source_of(earlier, runs_of(earlier, REFUSED)[0].run_id)
    assert models.check(snapshot).launchable
    assert not models.check(snapshot.unpack(tmp_path)).launchable
