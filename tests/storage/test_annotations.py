"""What somebody wrote in MLflow, or in another tab, is never replaced unseen."""

import pytest

from eacop import InputError
from eacop.experiments import control
from eacop.experiments.execution.logger import description
from eacop.storage import edits, results
from eacop.storage.database import backlog, schema
from eacop.storage.mlflow import connection, mirror
from eacop.storage.mlflow.names import DESCRIPTION_DIGEST, NOTE
from support.databases import only_sqlite
from support.stored_runs import queued_study, report, store


class Run:
    """A logged run, whose study has two more."""

    def __init__(self, workspace, client):
        self.workspace, self.client, self.ids = workspace, client, queued_study(workspace)
        store(workspace, {run_id: report(failures=1200) for run_id in self.ids})
        mirror.catch_up(workspace, description)
        self.id = self.ids[0]
        self.theirs = results.run_detail(workspace, self.id).mlflow_run_id

    def write(self, name, text):
        self.client.set_tag(self.theirs, name, text)

    def logged(self):
        return self.client.get_run(self.theirs).data.tags

    def shown(self):
        return edits.annotations(self.workspace, self.id, self.logged())


@pytest.fixture
def run(workspace):
    with connection.connect(workspace) as client:
        yield Run(workspace, client)


def test_edits_and_logging_again_spare_what_was_written_in_mlflow(workspace, run):
    assert run.client.get_run(run.theirs).data.metrics["failures"] == 1200
    control.annotate(workspace, run.id, note="ours", tags={"a": "1", "b": "1"})
    for name in (NOTE, "a", "b", "c/d"):
        run.write(name, "theirs")
    control.annotate(workspace, run.id, tags={"a": "1", "e": "1"})
    with workspace.writing() as db:
        backlog.log_again(db, [run.id])
    mirror.catch_up(workspace)
    assert run.shown() == dict.fromkeys([NOTE, "a", "b", "c/d"], "theirs") | {"e": "1"}

    for note, both in (("new", "theirs\n\nnew"), ("newer", "theirs\n\nnewer"), ("", "theirs")):
        control.annotate(workspace, run.id, note=note)
        assert run.logged()[NOTE] == both


@only_sqlite
def test_a_form_changes_what_it_showed_or_nothing(workspace, run):
    run.write(NOTE, "theirs\n\nours")
    run.write("c/d", "1")
    first = second = run.shown()
    control.edit_annotations(workspace, run.id, first, {NOTE: "ours", "c/d": None})
    with pytest.raises(InputError, match="changed to “ours” elsewhere"):
        control.edit_annotations(workspace, run.id, second, {"lost": "1", NOTE: "stale"})
    control.edit_annotations(workspace, run.id, second, {"kept": "1"})
    assert run.shown() == {NOTE: "ours", "kept": "1"}
    assert (run.logged()[NOTE], results.run_detail(workspace, run.id).note) == ("ours", "ours")
    with pytest.raises(InputError, match="eacop or MLflow sets"):
        control.edit_annotations(workspace, run.id, run.shown(), {"eacop.run": "x"})


def test_an_edit_that_reaches_mlflow_late_is_shown_meanwhile_and_loses_nothing(workspace, run):
    with workspace.writing() as db:
        edits.annotate(db, run.id, "late", None)
    run.write(NOTE, "meanwhile")
    assert run.shown() == {NOTE: "late"}
    mirror.catch_up(workspace)
    assert run.shown() == {NOTE: "meanwhile\n\nlate"}


@only_sqlite
def test_an_edit_that_an_earlier_release_left_in_the_backlog_arrives(workspace, run):
    run.write("old", "1")
    with workspace.writing() as db:
        edits.annotate(db, run.id, "kept", {"new": "1"})
        db.execute(schema.backlog.update().values(dropped_tags=["old"]))
    mirror.catch_up(workspace)
    assert {name: run.logged().get(name) for name in (NOTE, "new", "old")} == {
        NOTE: "kept",
        "new": "1",
        "old": None,
    }


@pytest.mark.parametrize("earlier_release", [False, True])
@only_sqlite
def test_a_study_s_description_is_renewed_until_somebody_edits_it(workspace, run, earlier_release):
    def after_deleting(run_id, addition):
        experiment = run.client.get_experiment_by_name("study")
        run.client.set_experiment_tag(experiment.experiment_id, NOTE, experiment.tags[NOTE] + addition)
        if earlier_release:
            run.client.set_experiment_tag(experiment.experiment_id, DESCRIPTION_DIGEST, "")
        control.delete_runs(workspace, [run_id])
        return run.client.get_experiment_by_name("study").tags[NOTE]

    renewed = after_deleting(run.ids[1], "")
    assert "with 2 runs" in renewed
    assert after_deleting(run.ids[2], "\n\nFor the thesis.") == renewed + "\n\nFor the thesis."
