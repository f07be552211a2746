"""Whole studies: extended, repeated, cancelled, retried and deleted."""

import os
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

from eacop import InputError
from eacop.experiments import Study, control
from eacop.storage import results
from support.stored_runs import assert_logged_once, logged
from support.troubled_models import CRASH, STUCK, TroubledModel, assert_all_end, assert_undisturbed
from support.workspaces import (
    PATIENCE,
    eventually,
    in_process,
    log_here,
    processes_of,
    run_study,
    without_logger,
)

NUMBERS = ["problem", "version", "method", "run", "seed", "evaluations", "objective"]


def table(workspace, name):
    return results.runs_table(workspace, [name])


@in_process(mlflow=True)
def test_a_study_can_be_extended_and_repeated_after_its_model_has_changed(workspace, tmp_path):
    model = TroubledModel(tmp_path, "pass")
    run_study(workspace, Study("first", ["lm/01", model.path], "eacop", runs=2, max_evals=300), workers=1)
    assert str(model.path) in tomllib.loads(control.study_toml(workspace, "first"))["problems"]
    before = {
        run_id: results.run_detail(workspace, run_id).updated for run_id in table(workspace, "first").run_id
    }
    model.path.with_name("shift.txt").write_text("-3")

    with pytest.raises(InputError, match="already has 2 repeats"):
        control.extend(workspace, "first", runs=1)
    assert control.extend(workspace, "first", runs=3, methods=["eacop", "eacop:nchange=2"], workers=2) == 8
    assert control.run_again(workspace, "first") == "first 2"
    control.run_again(workspace, "first", "one", run_ids=[max(before)])
    (tmp_path / "study.toml").write_text(
        control.study_toml(workspace, "first").replace('"first"', '"from file"')
    )
    control.submit(workspace, Study.from_toml(tmp_path / "study.toml"))

    for name, runs in {"first": 12, "first 2": 12, "from file": 12, "one": 1}.items():
        assert control.wait(workspace, name, timeout=PATIENCE).complete
        assert_undisturbed(workspace, name, runs)
        assert_logged_once(workspace, name)
    assert {run_id: results.run_detail(workspace, run_id).updated for run_id in before} == before
    pd.testing.assert_frame_equal(table(workspace, "first")[NUMBERS], table(workspace, "from file")[NUMBERS])
    assert control.source_of(workspace, max(before)).load().evaluate([1.5, 0]).objective == [0]


def test_a_small_study_passes_a_stuck_one_which_can_be_cancelled_and_resumed(workspace, tmp_path):
    without_logger(workspace)
    model = TroubledModel(tmp_path, STUCK, after=100)
    control.submit(workspace, Study("stuck", model.path, "eacop", runs=3, max_evals=300), workers=2)
    processes = model.in_trouble(6)
    run_study(workspace, Study("small", "Branin", "eacop", runs=2, stop_when_solved=True))
    assert table(workspace, "small").reason.tolist() == ["target"] * 2

    status = control.status(workspace, "stuck")
    assert (status.state, status.running, status.queued) == ("running", 2, 1)
    assert len(results.traces(workspace, table(workspace, "stuck").run_id)) == 2
    control.cancel(workspace, "stuck")
    assert_all_end(processes)
    status = control.wait(workspace, "stuck", timeout=PATIENCE)
    assert (status.state, status.cancelled) == ("cancelled", 3)
    assert table(workspace, "stuck").objective.notna().tolist() == [True, True, False]
    eventually(lambda: not processes_of(workspace), "an idle coordinator to leave")

    model.calm()
    log_here(workspace)
    with in_process(mlflow=True):
        control.resume(workspace, "stuck")
    assert control.status(workspace, "stuck").complete
    assert_undisturbed(workspace, "stuck", 3)
    assert_logged_once(workspace, "stuck")


def test_other_runs_go_on_past_a_crashing_model_which_can_be_retried(workspace, tmp_path):
    without_logger(workspace)
    model = TroubledModel(tmp_path, CRASH, after=0)
    status = run_study(workspace, Study("mixed", [model.path, "lm/01"], "eacop", runs=1, max_evals=300))
    assert (status.finished, status.failed) == (1, 1)
    [failure] = status.failures
    assert (failure.problem, failure.runs) == ("bowl.py", 1)
    assert "at 10 points in a row" in failure.error
    assert "segmentation fault" in failure.error
    eventually(lambda: not processes_of(workspace), "an idle coordinator to leave")
    log_here(workspace)
    assert sorted(run.info.status for run in logged(workspace, "mixed")) == ["FAILED", "FINISHED"]

    model.calm()
    with in_process(mlflow=True):
        control.resume(workspace, "mixed", retry_failed=True)
    assert control.status(workspace, "mixed").complete
    assert_undisturbed(workspace, "mixed", 2)
    assert_logged_once(workspace, "mixed")


def test_deleting_a_running_study_stops_it(workspace, tmp_path):
    without_logger(workspace)
    model = TroubledModel(tmp_path, STUCK, after=100)
    control.submit(workspace, Study("doomed", model.path, "eacop", runs=1))
    processes = model.in_trouble(3)
    control.delete_study(workspace, "doomed")
    assert_all_end(processes)
    eventually(lambda: not processes_of(workspace), "the coordinator to leave")
    assert control.list_studies(workspace) == []


def test_a_study_outlives_its_caller_and_ignores_the_modules_around_it(workspace, tmp_path):
    without_logger(workspace)
    model = TroubledModel(tmp_path, after=100)
    for module in ("numpy", "problems", "app", "queue", "psutil"):
        (workspace.home / f"{module}.py").write_text("raise SystemExit('the wrong module')")
    code = (
        "import sys; from eacop.storage import Workspace; from eacop.experiments import Study, control;"
        "control.submit(Workspace.open(), Study('detached', sys.argv[1], 'eacop', runs=1, max_evals=300))"
    )
    # This returns only once nobody holds its pipes, and the study cannot end before that.
    subprocess.run(
        [sys.executable, "-P", "-c", code, model.path],
        env=os.environ | workspace.environment(),
        cwd=workspace.home,
        capture_output=True,
        check=True,
        timeout=PATIENCE,
    )
    assert control.status(workspace, "detached").active
    model.calm()
    assert control.wait(workspace, "detached", timeout=PATIENCE).complete
    assert_undisturbed(workspace, "detached", 1)


def test_a_refused_study_leaves_no_trace(workspace, tmp_path):
    with pytest.raises(InputError, match="workers is past the limit"):
        control.submit(workspace, Study("a", "lm/01", "eacop"), workers=10**6)
    with pytest.raises(InputError, match=r"missing\.py"):
        control.submit(workspace, Study("a", ["lm/01", tmp_path / "missing.py"], "eacop"))
    assert control.list_studies(workspace) == []
