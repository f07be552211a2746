"""Launch, Progress, Fits and their commands. No coordinator can start, so studies stay as they are put."""

import numpy as np
import pytest
import streamlit as st
from streamlit.testing.v1 import AppTest
from typer.testing import CliRunner

from eacop import InputError
from eacop.app import cli
from eacop.app.cli import running
from eacop.app.web import navigation
from eacop.app.web.widgets import state
from eacop.experiments import control
from eacop.experiments.study.stored import changes, model_paths, snapshots_of
from eacop.problems import models
from eacop.storage import results
from eacop.storage.database import schema
from eacop.storage.database.values import RunStatus
from support.model_files import python_model, write
from support.stored_runs import finished_study, queued_study, report, store
from support.workspaces import PATIENCE

GUESS = "def search(evaluator, rng):\n    while True: evaluator(rng.random((50, evaluator.space.dim)))"
WRONG = python_model("f = lambda x: [x[0] - 1, x[0] - 2, x[0] - 3]", "[(0, 4)], residuals=True")
RIGHT = WRONG.replace("[(0, 4)]", "[(0, 5)]")


@pytest.fixture
def show(workspace, monkeypatch):
    """Opens a page with a query."""
    monkeypatch.setattr(state.Workspace, "open", lambda: workspace)
    monkeypatch.setattr(navigation, "go_to", lambda *_, **__: st.stop())
    monkeypatch.setattr(navigation, "link", lambda *_, **__: None)
    monkeypatch.setattr(control, "_tell_mlflow", lambda _: "")
    state.workspace.clear()

    def opened(page, **query):
        app = AppTest.from_string(
            f"from eacop.app.web.pages.{page} import render; render()", default_timeout=PATIENCE
        )
        app.query_params.update(query)
        return redrawn(app)

    with workspace.lock("coordinator").held(0):
        yield opened
    state.workspace.clear()


def redrawn(app):
    assert not app.run().exception
    return app


def fill(app, label, text):
    next(field for field in app.text_input if field.label == label).set_value(text)


def press(app, label):
    next(button for button in app.button if button.label == label).click()
    return redrawn(app)


def said(app):
    texts = [each.value for each in (*app.error, *app.warning, *app.caption, *app.markdown, *app.subheader)]
    return " ".join([*texts, *(each.proto.body for each in app.get("html"))]).replace("\\", "")


def names(workspace):
    return [study.name for study in control.list_studies(workspace)]


def test_launch_reads_each_number_as_it_was_meant(show, workspace):
    app = show("launch", problem="lm/01")
    typed = {
        "Evaluations per run": "10.000",
        "Repeats": "2e0",
        "Seed": str(2**63 - 1),
        "Seconds per run": "2,5",
    }
    for label, text in typed.items():
        fill(app, label, text)
    app.text_input("launch_eacop_nchange").set_value("5 1e1 1 000")
    assert "'10.000' is read as 10000" in said(redrawn(app))
    press(app, "Launch")
    study = control.stored_study(workspace, "My study")
    assert (study.max_evals, study.runs, study.seed, study.max_time) == (10_000, 2, 2**63 - 1, 2.5)
    assert [m.options["nchange"] for m in study.methods if m.solver == "eacop"] == [5, 10, 1000]


@pytest.mark.usefixtures("show")
def test_flags_are_read_as_fields_are(workspace):
    def run(flags):
        return CliRunner().invoke(cli.app, f"run -p lm/01 --detach {flags}".split())

    assert "could be 1.5 or 1500" in run("--max-time 1.500").output
    assert "'10.000' is read as 10000" in run("--max-evals 10.000 --runs 2e0 --max-time 2,5").output
    assert names(workspace) == ["study"]
    study = control.stored_study(workspace, "study")
    assert (study.max_evals, study.runs, study.max_time) == (10_000, 2, 2.5)


def test_a_faulty_field_never_launches_with_its_older_value(show, workspace):
    app = show("launch", problem="lm/01")
    for label, text in {
        "Evaluations per run": "0",
        "Repeats": "2.5",
        "Seed": "-1",
        "Seconds per run": "3.600",
        "Workers": "two",
        "Workers per run": "1e",
        "nchange": "50,100",
    }.items():
        fill(app, label, text)
        assert f"is '{text}'" in said(press(app, "Launch"))
        assert names(workspace) == []
        fill(app, label, "1")
    press(app, "Launch")
    assert names(workspace) == ["My study"]


def test_launch_does_not_drop_a_ticked_method_whose_file_was_deleted(show, workspace):
    path = write(workspace.methods / "guess", {"guess.py": GUESS})
    app = show("launch", problem="lm/01")
    app.checkbox("launch_use_guess/guess.py").check()
    redrawn(app)
    path.unlink()
    assert "Mend or remove the method" in said(press(app, "Launch"))
    assert names(workspace) == []


@pytest.mark.parametrize("successor", [False, True])
@pytest.mark.parametrize(
    "presses", [["Run again"], ["Cancel"], ["Delete"], ["Delete", "Delete for good"]], ids=str
)
def test_a_button_acts_on_the_study_that_was_shown_or_on_none(show, workspace, presses, successor):
    queued_study(workspace, "other")
    queued_study(workspace, "shown")
    app = show("progress", study="shown")
    for label in presses[:-1]:
        press(app, label)
    control.delete_study(workspace, "shown")
    if successor:
        queued_study(workspace, "shown")
    before = control.list_studies(workspace)
    assert "deleted" in said(press(app, presses[-1]))
    assert control.list_studies(workspace) == before
    assert "Delete for good" not in [button.label for button in app.button]
    assert successor or not redrawn(app).button


def test_stopping_a_fit_spares_a_new_study_of_its_name(show, workspace):
    queued_study(workspace)
    app = show("fits", study="study")
    control.delete_study(workspace, "study")
    queued_study(workspace)
    press(app, "Stop here")
    assert control.status(workspace, "study").active


@pytest.mark.parametrize("page", ["progress", "fits"])
def test_a_study_whose_runs_were_all_deleted_says_so(show, workspace, page):
    control.delete_runs(workspace, finished_study(workspace))
    assert "This study has no runs" in said(show(page, study="study"))


def test_progress_names_runs_that_were_cut_short_and_failed_evaluations(show, workspace):
    first, second, _ = queued_study(workspace)
    store(workspace, {first: report(failures=12, message="12 evaluations failed.")})
    assert "12 of 1,000 evaluations failed" in said(show("fits", study="study"))
    control.cancel(workspace, "study")
    store(workspace, {second: report(status=RunStatus.CANCELLED)})
    text = said(show("progress", study="study"))
    assert "Cut short by a time limit or by cancelling" in text
    assert "12 of 1,000 evaluations failed" in text


def test_extend_outlasts_the_study_s_end_and_refuses_what_is_there(show, workspace):
    ids = queued_study(workspace)
    app = press(show("progress", study="study"), "Extend")
    fill(app, "Total repeats", "2")
    store(workspace, {run_id: report() for run_id in ids})
    redrawn(app)
    assert "Give a whole number from 3" in said(press(app, "Add the runs"))
    fill(app, "Total repeats", "3")
    assert "There is nothing to add" in said(press(app, "Add the runs"))
    fill(app, "Total repeats", "1e1")
    press(app, "Add the runs")
    assert control.status(workspace, "study").total == 10
    assert not app.text_input


@pytest.mark.usefixtures("show")
def test_extending_leaves_cancelled_runs_cancelled(workspace):
    queued_study(workspace)
    control.cancel(workspace, "study")
    assert control.extend(workspace, "study") == 0
    assert control.status(workspace, "study").state == "cancelled"
    assert control.extend(workspace, "study", runs=4) == 1
    table = results.runs_table(workspace, ["study"])
    assert table.status.tolist() == ["cancelled"] * 3 + ["queued"]
    store(workspace, {int(table.run_id.iloc[-1]): report()})
    assert control.status(workspace, "study").state == "cancelled"


@pytest.mark.usefixtures("show")
def test_extending_adds_no_method_that_is_there_in_another_spelling(workspace):
    queued_study(workspace)
    twins = ["EACOP:nchange=7.0", "eacop:nchange=7,go_beyond=true", "eacop:nchange=7,label=Mine"]
    assert control.extend(workspace, "study", methods=[*twins, "de", "de:label=Again"]) == 3
    assert [method.label for method in control.stored_study(workspace, "study").methods] == [
        "eacop:nchange=7",
        "de",
    ]
    files = control.prepare_methods(workspace, "study", twins[2:])
    assert control.repeated_methods(workspace, "study", files) == [
        "The study already has Mine, as eacop:nchange=7."
    ]


@pytest.fixture
def fitted(workspace, show):
    """The model's file, and the id of its finished run."""
    model = write(workspace.models, {"m.py": WRONG, "rival.py": WRONG + "# another"})
    [run_id] = results.runs_table(workspace, [control.submit_fit(workspace, model)]).run_id
    store(workspace, {run_id: report(2.0, x=np.array([2.0]))})
    return model, run_id


def versions(workspace, name=None):
    runs = results.runs_table(workspace, [name or control.list_studies(workspace)[0].name])
    return dict(zip(runs.problem, runs.version, strict=True))


@pytest.mark.parametrize("button", ["Fit and compare", "Search longer", "Fit again"])
def test_each_button_fits_the_model_as_it_is_now(show, workspace, fitted, button):
    model, _ = fitted
    app = show("fits", study="m", view="Rivals", rival="rival.py")
    assert "have changed" not in said(app)
    assert app.multiselect("rivals").options == ["rival (rival.py)"]
    model.write_text(RIGHT)
    if button == "Fit again":
        assert "m.py or its data have changed" in said(app.run())
    press(app, button)
    new = control.list_studies(workspace)[0].name
    assert versions(workspace, new)["m.py"] == models.take(model).digest != versions(workspace, "m")["m.py"]
    assert (model_paths(workspace, new)["m.py"], changes(workspace, new)) == (model, "")


def test_a_fit_of_an_earlier_release_can_be_made_again(show, workspace, fitted):
    with workspace.writing() as db:
        db.execute(schema.problems.update().values(earlier=True))
    press(show("fits", study="m"), "Fit again")
    assert [each.earlier for name in ("m", "m 2") for each in snapshots_of(workspace, name)] == [True, False]


def test_a_model_that_is_broken_is_refused_and_one_that_is_gone_is_taken_from_its_study(workspace, fitted):
    model, run_id = fitted
    model.write_text("broken")
    with pytest.raises(InputError, match="broken"):
        control.fit_again(workspace, run_id, rivals=[model.with_name("rival.py")])
    model.unlink()
    assert versions(workspace, control.fit_again(workspace, run_id, current=True)) == versions(workspace, "m")


def test_a_study_of_the_outdated_copy_leads_back_to_the_model(workspace, fitted):
    model, run_id = fitted
    model.write_text(RIGHT)
    copied = control.fit_again(workspace, run_id)
    assert versions(workspace, copied) == versions(workspace, "m")
    assert model_paths(workspace, copied) == {"m.py": model}
    assert "m.py or its data have changed" in changes(workspace, copied)


def test_what_goes_on_with_the_copy_says_so(show, workspace, fitted, monkeypatch):
    assert not show("progress", study="m").info
    fitted[0].write_text(RIGHT)
    assert "have changed since" in show("progress", study="m").info[0].value
    monkeypatch.setattr(running, "_follow_and_rank", lambda *_: None)
    for command in (["resume", "m"], ["extend", "m", "--runs", "2"]):
        assert "have changed since" in CliRunner().invoke(cli.app, command).output
