"""A study from the first release goes on under the rule that it began with."""

import shutil
import tomllib
from dataclasses import replace

import pytest

from eacop import minimize
from eacop.experiments import Study, control
from eacop.experiments.analysis.comparison import Comparison
from eacop.problems import get
from eacop.solvers import SOLVERS
from eacop.storage import Workspace, results
from eacop.storage.database import schema
from support.shared import ROOT
from support.workspaces import PATIENCE, close_workspace, new_workspace, run_study

pytestmark = pytest.mark.slow


@pytest.fixture
def old(tmp_path):
    """Its study "small" ran eacop:nchange=5 and multistart twice on Branin and on a Python model."""
    new_workspace(tmp_path).close()
    shutil.copy(ROOT / "tests" / "storage" / "formats" / "0001.db", tmp_path / "eacop.db")
    workspace = Workspace.open(tmp_path)
    yield workspace
    close_workspace(workspace)


def on_branin(workspace, name):
    assert control.wait(workspace, name, timeout=PATIENCE).complete
    return results.runs_table(workspace, [name]).query("problem == 'lm/01' and solver == 'eacop'")


def test_extending_repeating_and_exporting_keep_the_old_rule(old):
    control.extend(old, "small", runs=3, methods=["eacop", "eacop:clip=corners"])
    extended = on_branin(old, "small")
    assert extended.groupby("method").revision.agg(list).to_dict() == {
        "eacop:nchange=5": [1] * 3,
        "eacop": [1] * 3,
        "eacop:clip=corners": [2] * 3,
    }
    for run in extended.itertuples():
        options = {"clip": "children"} | run.options
        again = minimize(get("lm/01"), method="eacop", options=options, max_evals=300, seed=run.seed)
        assert run.objective == pytest.approx(again.fun, rel=1e-9)
    notes = " ".join(Comparison(results.runs_table(old, ["small"])).notes)
    assert "mix revisions of eacop" in notes
    assert "Runs on bowl mix releases" in notes

    stored = extended[:2]
    repeated = on_branin(old, control.run_again(old, "small", run_ids=stored.run_id.tolist()))
    exported = Study.from_dict(tomllib.loads(control.study_toml(old, "small")))
    run_study(old, replace(exported, name="from the file", problems=("lm/01",), runs=2))
    for rerun in (repeated, on_branin(old, "from the file")[:2]):
        assert rerun.objective.tolist() == pytest.approx(stored.objective.tolist(), rel=1e-9)


def test_a_revision_that_is_not_kept_gives_way_to_the_present_one_and_the_mix_is_stated(old):
    with old.writing() as db:
        db.execute(schema.methods.update().values(revision=-1))
    control.extend(old, "small", runs=3)
    runs = on_branin(old, "small")
    assert runs.revision.tolist() == [1, 1, SOLVERS["eacop"].revision]
    assert "mix revisions of eacop" in Comparison(runs).notes[0]
