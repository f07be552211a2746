"""A study keeps a slow model's evaluations, and shares one run among workers."""

from types import SimpleNamespace

import pytest

from eacop import InputError
from eacop.experiments import Study, control
from eacop.experiments.execution.coordinator import StudyQueue
from support.slow_model import SlowModel, kept_evaluations
from support.troubled_models import assert_all_end, assert_undisturbed
from support.workspaces import (
    PATIENCE,
    eventually,
    processes_of,
    without_logger,
)

pytestmark = pytest.mark.slow


def test_a_run_survives_its_worker_a_cancel_and_its_coordinator(workspace, tmp_path):
    without_logger(workspace)
    model = SlowModel(tmp_path)
    control.submit(workspace, Study("study", model.path, "eacop-plus", runs=1, max_evals=80))
    for stop, blow in ((60, "worker"), (65, "cancel"), (70, "coordinator")):
        model.hold_at(stop)
        [process] = model.held()
        eventually(lambda stop=stop: kept_evaluations(workspace) == stop)
        if blow == "worker":
            process.kill()
        elif blow == "cancel":
            control.cancel(workspace, "study")
        else:
            processes_of(workspace, "execution.coordinator")[0].kill()
            assert control.wait(workspace, "study", timeout=PATIENCE).state == "interrupted"
        assert_all_end([process])
        if blow != "worker":
            control.resume(workspace, "study")
    model.hold_at(1000)
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_undisturbed(workspace, "study", 1)
    assert len(model.simulations()) == 80
    assert kept_evaluations(workspace) == 80


def test_a_run_takes_as_many_workers_as_its_batch_and_outlives_one_of_them(workspace, tmp_path):
    without_logger(workspace)
    model = SlowModel(tmp_path)
    model.hold_at(160)
    control.submit(
        workspace, Study("study", model.path, "eacop-plus:batch=3", runs=1, max_evals=200), workers=4
    )
    team = model.held()
    eventually(lambda: kept_evaluations(workspace) >= 150)
    assert len(set(model.simulations())) == 3
    team[0].kill()
    model.hold_at(1000)
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_all_end(team)
    assert_undisturbed(workspace, "study", 1)
    assert len(model.simulations()) <= 200 + 20


@pytest.mark.parametrize(
    ("solver", "workers", "per_run", "scheduler", "shares"),
    [
        ("eacop-plus", None, None, "", [4]),
        ("eacop-plus", 13, None, "", [6, 6]),
        ("eacop-plus", 5, 2, "", [2, 2]),
        ("eacop-plus", None, None, "tcp://cluster", [6]),
        ("mine.py", None, None, "", [1, 1, 1, 1]),
        ("de", None, 8, "", [8]),
    ],
)
def test_shared_runs_fill_the_workers_and_no_more(solver, workers, per_run, scheduler, shares):
    study = SimpleNamespace(workers=workers, workers_per_run=per_run, scheduler=scheduler, preset="")
    study.spec = {"stop_when_solved": False}
    queue = StudyQueue(None, study)
    run = dict.fromkeys(
        ("problem", "snapshot", "method_snapshot", "seed", "max_evals", "max_time", "journal", "earlier")
    )
    queue._ahead.extend(run | {"id": i, "solver": solver, "options": {"batch": 6}} for i in range(9))
    started = []
    while queue.has_next((), capacity=4):
        started.append(queue.take(capacity=4)[1].workers)
    assert started == shares


def test_more_workers_for_a_run_than_for_its_study_are_refused(workspace):
    with pytest.raises(InputError, match="Raise workers, or lower workers_per_run"):
        control.submit(workspace, Study("study", "lm/01", "de"), workers=2, workers_per_run=3)
    assert control.list_studies(workspace) == []
