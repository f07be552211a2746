"""What format 0006 added: a run's noise and failed evaluations, and which rules its study keeps."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from eacop.experiments import Study, compare, control
from eacop.experiments.execution.coordinator import StudyQueue
from eacop.experiments.study import planning
from eacop.experiments.study.fits import FIT
from eacop.storage import Workspace, results
from eacop.storage.database import schema, studies
from support.stored_runs import queued_study, report, store


def test_a_run_keeps_its_noise_and_its_failures(workspace):
    noise = [{"form": "combined", "constant": 0.1, "share": 1 / 3}]
    ids = queued_study(workspace, runs=2)
    store(workspace, {ids[0]: report(noise=noise, failures=12), ids[1]: report()})
    runs = [results.run_detail(workspace, run_id) for run_id in ids]
    assert [(run.noise, run.failures) for run in runs] == [(noise, 12), (None, 0)]


def test_earlier_failures_are_taken_from_the_messages(tmp_path):
    file = shutil.copy(Path(__file__).parent / "formats" / "0005.db", tmp_path / "eacop.db")
    messages = ["Spent 2,000 evaluations. 1,200 evaluations failed.", "1 evaluation failed.", "It failed."]
    with closing(sqlite3.connect(file)) as db, db:
        db.executemany(
            "UPDATE details SET message = ? WHERE run_id = ?", zip(messages, (1, 2, 3), strict=True)
        )
    with closing(Workspace.open(tmp_path)) as workspace:
        table = results.runs_table(workspace, ["small"]).sort_values("run_id")
    assert table.failures.tolist() == [1200, 1, 0, 0, 0, 0, 0, 0]


def queued(workspace, name, preset):
    study = Study(name, "alpha-pinene", "eacop", runs=1, preset=preset)
    with workspace.writing() as db:
        stored = studies.create(db, name, study.to_dict(), preset)
        studies.add_runs(db, stored, list(planning.new_runs(study, planning.plan(study).problems)))
    return int(results.runs_table(workspace, [name]).run_id[0])


@pytest.mark.parametrize(
    ("forms", "apart"), [(["constant"], False), (["proportional"], True), (["constant"] * 2, True)]
)
def test_a_fit_is_not_ranked_by_an_objective_that_it_did_not_minimise(workspace, forms, apart):
    noise = [{"form": form} for form in forms]
    store(workspace, {queued(workspace, "fit", FIT): report(30.0, noise=noise)})
    store(workspace, {queued(workspace, "plain", ""): report(20.0)})
    comparison = compare("fit", "plain", workspace=workspace)
    assert comparison.tables()["Results by problem"].Problem.nunique() == 1 + apart
    assert any("weighed by its noise" in note for note in comparison.notes) == apart


@pytest.mark.parametrize(
    ("preset", "earlier", "fitting"), [(FIT, False, True), (FIT, True, False), ("", False, False)]
)
def test_only_a_new_fit_study_estimates_the_noise(workspace, preset, earlier, fitting):
    queued(workspace, "study", preset)
    if earlier:
        with workspace.writing() as db:
            db.execute(schema.problems.update().values(earlier=True))
    waiting = StudyQueue(workspace, control.info(workspace, "study"))
    assert waiting.has_next((), 1)
    assert waiting.take(1)[1].fitting == fitting
