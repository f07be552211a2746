"""A study that is given a larger budget goes on from what it knows."""

from dataclasses import replace

import pytest

from eacop import InputError, fit
from eacop.experiments import Study, control
from eacop.experiments.analysis.stored import evaluations_of
from eacop.experiments.execution import worker
from eacop.problems import get
from eacop.storage import results
from eacop.storage.mlflow import connection
from support.stored_runs import logged
from support.workspaces import PATIENCE, eventually, in_process, run_study, without_logger

MODEL = """
import time
from pathlib import Path
import numpy as np
from eacop import Problem

def model(x):
    while Path({log!r} + ".pause").exists():
        time.sleep(0.05)
    with open({log!r}, "a") as log:
        log.write("*")
    if x[0] > 2.5:
        raise RuntimeError("flooded")
    return {answer}

problem = Problem(model, [(-2, 3)] * 3, {keywords})
"""
RUGGED = "(x * x + 3 * np.sin(7 * x)).sum()"


@pytest.fixture
def log(tmp_path):
    return tmp_path / "calls"


def model(log, answer=RUGGED, keywords=""):
    (path := log.parent / "model" / "model.py").parent.mkdir()
    path.write_text(MODEL.format(log=str(log), answer=answer, keywords=keywords))
    return path


def runs(workspace):
    return results.runs_table(workspace, ["study"])


@in_process()
@pytest.mark.parametrize("form", [(), ("np.append(x, np.sin(7 * x) + 1.5)", "residuals=True")])
def test_costly_runs_pay_only_for_new_evaluations_each_time(workspace, log, form):
    run_study(workspace, Study("study", model(log, *form), ["eacop-plus", "cma-es"], runs=1, max_evals=40))
    for old, new in ((40, 70), (70, 100)):
        before = runs(workspace)
        tables = [evaluations_of(workspace, run_id).frame() for run_id in before.run_id]
        log.write_text("")
        assert control.extend(workspace, "study", max_evals=new) == 2
        after = runs(workspace)
        assert len(log.read_text()) == 2 * (new - old)
        assert {*after.evaluations, *after.budget, control.stored_study(workspace, "study").max_evals} == {
            new
        }
        assert (after.objective <= before.objective).all()
        for run_id, table in zip(after.run_id, tables, strict=True):
            run, longer = results.run_detail(workspace, run_id), evaluations_of(workspace, run_id).frame()
            assert (f"went on from {old} " in run.message, run.warnings, len(longer)) == (True, (), new)
            assert longer[:old].drop(columns="seconds").equals(table.drop(columns="seconds"))


@in_process(mlflow=True)
def test_cheap_runs_are_made_again_and_mlflow_keeps_one_run_for_each(workspace):
    study = Study("study", ["lm/01", "lm/33"], "eacop-plus", runs=1, max_evals=300, stop_when_solved=True)
    run_study(workspace, study)
    assert runs(workspace).reason.tolist() == ["target", "budget"]
    with connection.connect(workspace) as client:
        for run in logged(workspace, "study"):
            client.set_tag(run.info.run_id, "reviewed", "yes")

    assert control.extend(workspace, "study", max_evals=500, runs=2) == 3
    run_study(workspace, replace(study, name="fresh", max_evals=500, runs=2))
    ours, fresh = runs(workspace), results.runs_table(workspace, ["fresh"])
    assert ours.objective[1:].tolist() == fresh.objective[1:].tolist()
    theirs = logged(workspace, "study")
    assert sorted(run.data.metrics["objective"] for run in theirs) == sorted(ours.objective)
    assert {(run.data.params["max_evals"], run.info.status) for run in theirs} == {("500", "FINISHED")}
    assert [run.data.params["run"] for run in theirs if "reviewed" in run.data.tags] == ["1", "1"]
    assert {results.run_detail(workspace, each).mlflow_run_id for each in ours.run_id} == {
        run.info.run_id for run in theirs
    }


@in_process()
def test_a_limit_can_only_be_raised(workspace):
    run_study(workspace, Study("study", "lm/01", "de", runs=1, max_evals=100))
    for smaller, cause in (({"max_evals": 99}, "100 evaluations"), ({"max_time": 60}, "unlimited seconds")):
        with pytest.raises(InputError, match=cause):
            control.extend(workspace, "study", runs=2, **smaller)
    assert control.extend(workspace, "study", max_evals=100) == 0
    assert runs(workspace).budget.tolist() == [100]


@in_process()
def test_only_the_limit_that_ended_a_run_lets_it_go_on(workspace, log):
    path = model(log, f"time.sleep(0.01) or {RUGGED}")
    run_study(workspace, Study("study", path, "de", runs=1, max_evals=500, max_time=0.05))
    (before,) = runs(workspace).evaluations
    assert control.extend(workspace, "study", max_evals=600) == 0
    assert control.extend(workspace, "study", max_time=3 * runs(workspace).seconds[0]) == 1
    assert f"went on from {before} " in results.run_detail(workspace, runs(workspace).run_id[0]).message


@in_process()
def test_a_run_whose_limit_is_raised_while_it_runs_goes_on(workspace, log, monkeypatch):
    def finished(*given):
        with workspace.writing() as db:
            control.studies.raise_limits(db, control.studies.find(db, "study"), 50, None)
        return real(*given)

    real = worker.finished
    monkeypatch.setattr(worker, "finished", finished)
    run_study(workspace, Study("study", model(log), "de", runs=1, max_evals=30))
    assert runs(workspace).evaluations.tolist() == [50]


def test_cancelling_it_loses_nothing(workspace, log):
    without_logger(workspace)
    run_study(workspace, Study("study", model(log), "de", runs=2, max_evals=30), workers=1)
    before, pause = runs(workspace), log.with_suffix(".pause")
    pause.touch()
    log.write_text("")
    control.extend(workspace, "study", max_evals=50)
    eventually(lambda: control.status(workspace, "study").running)
    control.cancel(workspace, "study")
    cancelled = runs(workspace)
    assert cancelled.status.tolist() == ["cancelled"] * 2
    assert cancelled[["objective", "evaluations"]].equals(before[["objective", "evaluations"]])

    pause.unlink()
    control.resume(workspace, "study")
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert (runs(workspace).evaluations.tolist(), len(log.read_text())) == ([50, 50], 40)


@in_process()
def test_a_fit_that_estimates_its_noise_goes_on_too(workspace, tmp_path):
    (tmp_path / "d.csv").write_text(
        "x,A,B\n1,74,0.41\n2,57,0.33\n3,39,0.28\n4,31,0.22\n5,21,0.19\n6,18,0.15\n"
    )
    (path := tmp_path / "m.toml").write_text(
        '[unknowns]\nk = [0.01, 2]\nm = [0.01, 2]\n[fit]\ndata = "d.csv"\n'
        'observables = { A = "100 * exp(-k * x)", B = "0.5 * exp(-m * x)" }'
    )
    control.submit_fit(workspace, path, name="study", max_evals=25)
    (run_id,) = runs(workspace).run_id
    before = evaluations_of(workspace, run_id).points
    assert control.extend(workspace, "study", max_evals=3000) == 1
    run = results.run_detail(workspace, run_id)
    assert (run.warnings, f"went on from {len(before)} " in run.message) == ((), True)
    assert evaluations_of(workspace, run_id).points[: len(before)].tolist() == before.tolist()
    assert run.x == pytest.approx(fit(get(path), seed=0).x, rel=1e-3)
