"""A study from the first release goes on with today's revision of its methods, and says so."""

import shutil
import tomllib
from unittest.mock import patch

import numpy as np
import pytest

from eacop import minimize
from eacop.evaluation.journal import Record, packed
from eacop.experiments import Study, control
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.execution import startup
from eacop.problems import get
from eacop.solvers import SOLVERS
from eacop.storage import Workspace, results
from eacop.storage.database import schema
from support.shared import ROOT
from support.workspaces import PATIENCE, close_workspace, in_process, new_workspace

pytestmark = pytest.mark.slow


@pytest.fixture
def old(tmp_path):
    """Its study "small" ran eacop:nchange=5 and multistart twice on Branin and on a Python model."""
    new_workspace(tmp_path).close()
    shutil.copy(ROOT / "tests" / "storage" / "formats" / "0001.db", tmp_path / "eacop.db")
    workspace = Workspace.open(tmp_path)
    with in_process():
        yield workspace
    close_workspace(workspace)


def on_branin(workspace, name):
    assert control.wait(workspace, name, timeout=PATIENCE).complete
    return results.runs_table(workspace, [name]).query("problem == 'lm/01' and solver == 'eacop'")


def test_new_runs_get_the_present_revision_and_the_mix_is_stated(old):
    present = SOLVERS["eacop"].revision
    control.extend(old, "small", runs=3, methods=["eacop", "eacop:nchange=5,label=again"])
    extended = on_branin(old, "small")
    assert extended.groupby("method").revision.agg(list).to_dict() == {
        "eacop:nchange=5": [1, 1, present],
        "eacop": [present] * 3,
    }
    for run in extended[extended.revision == present].itertuples():
        again = minimize(get("lm/01"), method="eacop", options=run.options, max_evals=300, seed=run.seed)
        assert run.objective == again.fun
    assert f"revision 1 of eacop; new runs use revision {present}" in control.status(old, "small").message
    notes = " ".join(Comparison(results.runs_table(old, ["small"])).notes)
    assert "mix revisions of eacop" in notes
    assert "Runs on bowl mix releases" in notes


def test_a_repeat_is_a_new_study_of_the_present_revision(old):
    stored = results.runs_table(old, ["small"]).query("problem == 'lm/01' and solver == 'eacop'")
    name = control.run_again(old, "small", run_ids=stored.run_id.tolist())
    repeated = on_branin(old, name)
    assert repeated.seed.tolist() == stored.seed.tolist()
    assert set(repeated.revision) == {SOLVERS["eacop"].revision}
    assert not control.status(old, name).outdated
    exported = Study.from_dict(tomllib.loads(control.study_toml(old, "small")))
    assert exported.methods == control.stored_study(old, "small").methods


def test_the_journal_of_another_revision_is_counted_and_not_replayed(workspace):
    problem, points = get("lm/01"), np.array([[np.pi, 2.275], [1.0, 1.0]])  # the first is a global optimum
    journal = packed(Record(0, 2.0, points, problem.model.attempt(points)))
    with patch.object(startup, "start_coordinator"):
        control.submit(workspace, Study("slow", "lm/01", "eacop", runs=1, max_evals=50))
    with workspace.writing() as db:
        db.execute(schema.journals.insert().values(run_id=1, records=journal))
    with in_process():
        control.resume(workspace, "slow")
    run = results.run_detail(workspace, 1)
    assert (run.evaluations, run.x.tolist()) == (50, points[0].tolist())
    assert "kept" in str(run.warnings)
