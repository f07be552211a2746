"""What the list of studies says about each, and what the quick start can show."""

import pytest

from eacop.experiments import compare, control, overview
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.paper.presets import QUICK_START
from support.run_tables import runs_of
from support.stored_runs import queued_study


@pytest.fixture(autouse=True)
def _nothing_runs(shared_workspace, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(shared_workspace.home))
    with shared_workspace.lock("coordinator").held(0):
        yield


@pytest.mark.parametrize(
    ("name", "results", "words"),
    [
        ("clear", {"a": [2, 3], "b": [0, 1]}, "b leads"),
        ("shared", {"a": [0, 1], "b": [0, 1], "c": [2, 3]}, "a and b share the lead"),
        ("level", {"a": [1], "b": [1]}, "No method leads"),
        ("alone", {"a": [1]}, ""),
    ],
)
def test_the_leader(shared_workspace, name, results, words):
    control.import_study(shared_workspace, name, runs_of({"p": results}))
    assert overview.leader(shared_workspace, control.info(shared_workspace, name)) == words


def test_a_queued_study_has_contents_but_no_leader(shared_workspace):
    queued_study(shared_workspace, "Waiting")
    study = control.info(shared_workspace, "Waiting")
    problems, methods, text = overview.contents(shared_workspace, study)
    assert (problems, methods) == (["Branin"], ["eacop:nchange=7"])
    assert {"waiting", "branin", "lm/01", "lm"} <= set(text.split())
    assert overview.leader(shared_workspace, study) == ""


def test_results_on_a_cec_function_are_found_by_its_short_name(shared_workspace):
    runs = runs_of({"cec2005/f09-d10": {"a": [1]}, "other": {"a": [2]}})
    runs.loc[0, "problem_name"] = "CEC F9 Rastrigin (10-D)"
    control.import_study(shared_workspace, "short", runs)
    assert compare("short", problems="F9 (10-D)").runs.objective.tolist() == [1]


def test_the_quick_start_is_large_enough_to_show_a_lead():
    study = QUICK_START.study("quick")
    in_order = {method.label: [place] * study.runs for place, method in enumerate(study.methods)}
    verdict = Comparison(runs_of(dict.fromkeys(study.problems, in_order))).verdict
    assert "significantly better than every other method" in verdict
