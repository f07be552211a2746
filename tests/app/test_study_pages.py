"""Launch, Progress, Fits and their commands. No coordinator can start, so studies stay as they are put."""

import numpy as np
import pytest
from typer.testing import CliRunner

from eacop import InputError
from eacop.app import cli
from eacop.app.cli import running
from eacop.experiments import control
from eacop.experiments.study.stored import changes, model_paths, snapshots_of
from eacop.problems import models
from eacop.storage import results
from eacop.storage.database import schema
from eacop.storage.database.values import RunStatus
from support.model_files import python_model, write
from support.stored_runs import finished_study, queued_study, report, store

GUESS = "def search(evaluator, rng):\n    while True: evaluator(rng.random((50, evaluator.space.dim)))"
WRONG = python_model("f = lambda x: [x[0] - 1, x[0] - 2, x[0] - 3]", "[(0, 4)], residuals=True")
RIGHT = WRONG.replace("[(0, 4)]", "[(0, 5)]")


@pytest.fixture(autouse=True)
def _nothing_runs(workspace, tab):
    with workspace.lock("coordinator").held(0):
        yield


def names(workspace):
    return [study.name for study in control.list_studies(workspace)]


def test_problems_are_found_and_a_link_opens_a_fresh_form(tab):
    page = tab("/launch?method=eacop&launch_name=earlier&launch_eacop_nchange=5+9")
    assert "40 problems × 2 methods" in page.press("Add all 40").text
    for words, button in {"CEC": "Add all 100", "bioprocess": "Add all 29", "lm/01": "Add the match"}.items():
        page.app.text_input("search").set_value(words)
        page.draw().find(button)
    page.choose("Suite", "BBOB").type("Instances", "1-2, 7")
    assert "112 problems × 2 methods" in page.press("Add all 72").text
    assert "112 problems × 2 methods" in page.open("Studies").open("Launch").text
    assert "112 problems × 2 methods" in page.reload().text

    assert "1 problem × 5 methods" in page.open("Problems").press("Launch a study").text
    assert page.find("Name", "text_input").value == ""
    page.find("Add all 40")


def test_launch_reads_each_number_as_it_was_meant(tab, workspace):
    page = tab("/launch", problem="lm/01")
    typed = {
        "Evaluations per run": "10.000",
        "Repeats": "2e0",
        "Seed": str(2**63 - 1),
        "Seconds per run": "2,5",
    }
    for label, text in typed.items():
        page.fill(label, text)
    page.app.text_input("launch_eacop_nchange").set_value("5 1e1 1 000")
    assert "'10.000' is read as 10000" in page.draw().text
    page.press("Launch")
    study = control.stored_study(workspace, "My study")
    assert (study.max_evals, study.runs, study.seed, study.max_time) == (10_000, 2, 2**63 - 1, 2.5)
    assert [m.options["nchange"] for m in study.methods if m.solver == "eacop"] == [5, 10, 1000]


def test_flags_are_read_as_fields_are(workspace):
    def run(flags):
        return CliRunner().invoke(cli.app, f"run -p lm/01 --detach {flags}".split())

    assert "could be 1.5 or 1500" in run("--max-time 1.500").output
    assert "'10.000' is read as 10000" in run("--max-evals 10.000 --runs 2e0 --max-time 2,5").output
    assert names(workspace) == ["study"]
    study = control.stored_study(workspace, "study")
    assert (study.max_evals, study.runs, study.max_time) == (10_000, 2, 2.5)


def test_a_faulty_field_never_launches_with_its_older_value(tab, workspace):
    page = tab("/launch", problem="lm/01")
    for label, text in {
        "Evaluations per run": "0",
        "Repeats": "2.5",
        "Seed": "-1",
        "Seconds per run": "3.600",
        "Workers": "two",
        "Workers per run": "1e",
        "nchange": "50,100",
    }.items():
        page.fill(label, text)
        assert f"is '{text}'" in page.press("Launch").text
        assert names(workspace) == []
        page.fill(label, "1")
    page.press("Launch")
    assert names(workspace) == ["My study"]


def test_launch_does_not_drop_a_ticked_method_whose_file_was_deleted(tab, workspace):
    path = write(workspace.methods / "guess", {"guess.py": GUESS})
    page = tab("/launch", problem="lm/01")
    page.app.checkbox("launch_use_guess/guess.py").check()
    page.draw()
    path.unlink()
    assert "Mend or remove the method" in page.press("Launch").text
    assert names(workspace) == []


@pytest.mark.parametrize("successor", [False, True])
@pytest.mark.parametrize(
    "presses", [["Run again"], ["Cancel"], ["Delete"], ["Delete", "Delete for good"]], ids=str
)
def test_a_button_acts_on_the_study_that_was_shown_or_on_none(tab, workspace, presses, successor):
    queued_study(workspace, "other")
    queued_study(workspace, "shown")
    page = tab("/progress", study="shown")
    for label in presses[:-1]:
        page.press(label)
    control.delete_study(workspace, "shown")
    if successor:
        queued_study(workspace, "shown")
    before = control.list_studies(workspace)
    assert "deleted" in page.press(presses[-1]).text
    assert control.list_studies(workspace) == before
    assert "Delete for good" not in [button.label for button in page.app.button]
    assert successor or not page.draw().app.button


def test_stopping_a_fit_spares_a_new_study_of_its_name(tab, workspace):
    queued_study(workspace)
    page = tab("/fit", study="study")
    control.delete_study(workspace, "study")
    queued_study(workspace)
    page.press("Stop here")
    assert control.status(workspace, "study").active


@pytest.mark.parametrize("page", ["/progress", "/fit"])
def test_a_study_whose_runs_were_all_deleted_says_so(tab, workspace, page):
    control.delete_runs(workspace, finished_study(workspace))
    assert "This study has no runs" in tab(page, study="study").text


def test_progress_names_runs_that_were_cut_short_and_failed_evaluations(tab, workspace):
    first, second, _ = queued_study(workspace)
    store(workspace, {first: report(failures=12, message="12 evaluations failed.")})
    assert "12 of 1,000 evaluations failed" in tab("/fit", study="study").text
    control.cancel(workspace, "study")
    store(workspace, {second: report(status=RunStatus.CANCELLED)})
    text = tab("/progress", study="study").text
    assert "Cut short by a time limit or by cancelling" in text
    assert "12 of 1,000 evaluations failed" in text


def test_extend_outlasts_the_study_s_end_and_refuses_what_is_there(tab, workspace):
    ids = queued_study(workspace)
    page = tab("/progress", study="study").press("Extend")
    page.fill("Total repeats", "2")
    store(workspace, {run_id: report() for run_id in ids})
    page.draw()
    assert "Give a whole number from 3" in page.press("Extend the study").text
    page.fill("Total repeats", "3")
    assert "There is nothing to add" in page.press("Extend the study").text
    page.fill("Total repeats", "1e1")
    page.press("Extend the study")
    assert control.status(workspace, "study").total == 10
    assert not page.app.text_input


def test_extend_raises_the_budget(tab, workspace):
    store(workspace, {run_id: report(reason="budget") for run_id in queued_study(workspace)})
    page = tab("/progress", study="study").press("Extend")
    page.fill("Total evaluations per run", "5")
    assert "can only be raised" in page.press("Extend the study").text
    page.fill("Total evaluations per run", "1e6")
    page.press("Extend the study")
    assert control.stored_study(workspace, "study").max_evals == 10**6
    assert control.status(workspace, "study").queued == 3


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
def fitted(workspace):
    """The model's file, and the id of its finished run."""
    model = write(workspace.models, {"m.py": WRONG, "rival.py": WRONG + "# another"})
    [run_id] = results.runs_table(workspace, [control.submit_fit(workspace, model)]).run_id
    store(workspace, {run_id: report(2.0, x=np.array([2.0]))})
    return model, run_id


def versions(workspace, name=None):
    runs = results.runs_table(workspace, [name or control.list_studies(workspace)[0].name])
    return dict(zip(runs.problem, runs.version, strict=True))


@pytest.mark.parametrize("button", ["Fit and compare", "Search longer", "Fit again"])
def test_each_button_fits_the_model_as_it_is_now(tab, workspace, fitted, button):
    model, _ = fitted
    page = tab("/fit", study="m", view="Rivals", rival="rival.py")
    assert "have changed" not in page.text
    assert page.app.multiselect("rivals").options == ["rival (rival.py)"]
    model.write_text(RIGHT)
    if button == "Fit again":
        assert "m.py or its data have changed" in page.draw().text
    page.press(button)
    new = control.list_studies(workspace)[0].name
    assert versions(workspace, new)["m.py"] == models.take(model).digest != versions(workspace, "m")["m.py"]
    assert (model_paths(workspace, new)["m.py"], changes(workspace, new)) == (model, "")


def test_a_fit_of_an_earlier_release_can_be_made_again(tab, workspace, fitted):
    with workspace.writing() as db:
        db.execute(schema.problems.update().values(earlier=True))
    tab("/fit", study="m").press("Fit again")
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


def test_what_goes_on_with_the_copy_says_so(tab, workspace, fitted, monkeypatch):
    assert not tab("/progress", study="m").said("info")
    fitted[0].write_text(RIGHT)
    assert "have changed since" in tab("/progress", study="m").said("info")
    monkeypatch.setattr(running, "_follow_and_rank", lambda *_: None)
    for command in (["resume", "m"], ["extend", "m", "--runs", "2"]):
        assert "have changed since" in CliRunner().invoke(cli.app, command).output
