"""What shortens the wait: warm processes, the head start, printing before logging, and a lowered logger."""

import os
import subprocess
import sys
from unittest.mock import Mock, patch

import psutil
import pytest

from eacop import minimize
from eacop.experiments import Study, control, fit_report
from eacop.experiments.execution import head_start, startup
from eacop.problems import get, models
from eacop.processes import warm
from eacop.storage import results
from eacop.storage.database.values import RunStatus
from support.commands import EACOP
from support.model_files import EXAMPLES, python_model, write
from support.stored_runs import assert_logged_once, report, store
from support.troubled_models import TroubledModel, assert_all_end
from support.workspaces import PATIENCE, eventually, in_process, processes_of, without_logger

MODEL = EXAMPLES / "michaelis_menten" / "michaelis_menten.toml"
LINE = '[unknowns]\nk = [0, 4]\n[fit]\ndata = "data.csv"\n[fit.observables]\ny = "k * x"\n'


@pytest.fixture(scope="module")
def _warm():
    with warm.keeping(warm.FOR_FITS, renew=True), patch.object(head_start, "SECONDS", PATIENCE):
        yield


@pytest.fixture
def alone(workspace, _warm):
    """A workspace whose coordinator seems to be alive, but never makes a run."""
    with workspace.lock(startup.COORDINATOR).held(0):
        yield without_logger(workspace)


def shared_process():
    with warm.process(shared=True) as child:
        return psutil.Process(eventually(lambda: child.pid))


def only_run(workspace, name):
    [run_id] = results.ids_of_runs(workspace, name)
    return results.run_detail(workspace, run_id)


@pytest.mark.usefixtures("_warm")
def test_equation_models_share_a_process_which_sees_every_edit(tmp_path):
    before = shared_process()
    for y, objective in ((3, 1 + 4), (5, 9 + 0), (3, 1 + 4)):
        path = write(tmp_path, {"m.toml": LINE, "data.csv": f"x,y\n1,{y}\n2,{4 if y == 5 else 6}\n"})
        assert models.check(path).point.objective == pytest.approx(objective)
    assert shared_process() == before


@pytest.mark.usefixtures("_warm")
def test_python_never_runs_in_a_process_that_is_kept(tmp_path):
    path = write(tmp_path, {"m.py": python_model("import os\nf = lambda x: os.getpid()")})
    pids = {int(models.check(path).point.objective) for _ in range(2)}
    assert len(pids - {shared_process().pid}) == 2
    assert not any(map(psutil.pid_exists, pids))


@pytest.mark.usefixtures("_warm")
def test_a_file_that_was_saved_just_now_is_not_taken_for_the_model_s_output(tmp_path):
    model = python_model("shift = float(open('SHIFT.txt'.lower()).read())\nf = lambda x: shift")
    for _ in range(2):  # the second finds a process waiting
        assert "shift.txt" in models.take(write(tmp_path, {"m.py": model, "shift.txt": "2"})).files


@pytest.mark.usefixtures("_warm")
def test_a_shared_process_is_replaced_if_it_dies_is_interrupted_or_grows(monkeypatch):
    seen = [shared_process()]
    seen[0].kill()
    assert_all_end(seen)
    eventually(lambda: not models.check(MODEL).error)
    seen.append(shared_process())
    with pytest.raises(ZeroDivisionError):
        models.check(MODEL, listen=lambda _: 1 / 0)
    seen.append(shared_process())
    monkeypatch.setattr(warm, "_MOST_BYTES", 0)
    warm._keep_small(warm._kept, Mock(wait=Mock(side_effect=[False, True])))
    assert len(set(seen)) == 3
    assert_all_end(seen)
    assert warm.has_shared()


def test_a_head_start_gives_the_fit_that_the_coordinator_would(alone, tmp_path):
    name = control.submit_fit(alone, MODEL, seed=3)
    assert control.wait(alone, name, timeout=PATIENCE, logged=False).finished == 1
    early, errors = only_run(alone, name), fit_report(name, workspace=alone).result.stderr
    assert not processes_of(alone, "execution.worker")

    other = type(alone).open(tmp_path / "other")
    with in_process(), patch.object(warm, "has_shared", bool):
        usual = only_run(other, control.submit_fit(other, MODEL, seed=3))
        assert fit_report(name, workspace=other).result.stderr.tolist() == errors.tolist()
    assert (early.x.tolist(), early.evaluations, early.noise) == (
        usual.x.tolist(),
        usual.evaluations,
        usual.noise,
    )


def test_a_head_start_leaves_a_cancelled_study_cancelled(alone):
    with patch.object(head_start.threading, "Thread") as thread:
        control.submit(alone, Study("study", "Branin", "eacop", runs=1, max_evals=100))
    control.cancel(alone, "study")
    thread.call_args.kwargs["target"](*thread.call_args.kwargs["args"])
    assert only_run(alone, "study").status == "cancelled"


def test_a_run_that_both_make_is_stored_and_logged_once(alone, monkeypatch):
    monkeypatch.setattr(head_start, "SECONDS_AMONG_OTHERS", PATIENCE)
    with patch.object(head_start, "threading") as threading:
        control.submit(alone, Study("study", "Branin", ["eacop", "de"], runs=2, max_evals=100))
    first, second, third, last = ids = sorted(results.ids_of_runs(alone, "study"))
    store(alone, {first: report(status=RunStatus.RUNNING), third: report(0.25)})
    head_start._try_in_turn(*threading.Thread.call_args.kwargs["args"])
    early = results.run_detail(alone, first).objective
    for status in (RunStatus.RUNNING, RunStatus.CANCELLED, RunStatus.FINISHED):
        store(alone, {first: report(status=status), second: report(status=status)})
    runs = [results.run_detail(alone, run_id) for run_id in ids]
    assert [run.status for run in runs] == ["finished"] * 3 + ["queued"]
    assert (runs[0].objective, runs[2].objective) == (early, 0.25)
    assert early == minimize(get("Branin"), method="eacop", max_evals=100, seed=runs[0].seed).fun
    store(alone, {last: report()})
    with alone.reading() as db:
        assert sorted(db.exec_driver_sql("SELECT run_id FROM diverted").scalars()) == ids


def test_a_study_outlives_a_command_that_is_killed_while_its_coordinator_starts(workspace):
    without_logger(workspace)
    command, environment = [*EACOP, "fit", MODEL, "-n", "study"], os.environ | workspace.environment()
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        assert any("is kept as" in line for line in process.stderr)
        process.kill()
    with patch.object(startup, "_START_SECONDS", PATIENCE):
        assert control.wait(workspace, "study", timeout=PATIENCE).complete


@pytest.mark.parametrize(
    ("changes", "tried"),
    [({}, 1), ({"runs": 3}, 3), ({"max_memory": 500}, 0), ({"max_time": 5}, 0), ({"problems": "m.py"}, 0)],
)
def test_which_runs_get_a_head_start(alone, tmp_path, monkeypatch, changes, tried):
    monkeypatch.chdir(write(tmp_path, {"m.py": python_model("f = sum")}).parent)
    study = {"name": "study", "problems": "Branin", "methods": "eacop", "runs": 1}
    with patch.object(head_start, "threading") as threading:
        control.submit(alone, Study(**study | changes))
    assert sum(len(call.kwargs["args"][-1]) for call in threading.Thread.call_args_list) == tried


@pytest.mark.parametrize(
    ("arguments", "cue"),
    [(["fit", MODEL], "The objective is"), (["run", "-p", "Branin", "--runs", "1"], "Mean rank")],
)
def test_a_command_prints_before_it_has_logged_and_ends_after(workspace, arguments, cue):
    command, environment = [*EACOP, *arguments, "--name", "study"], os.environ | workspace.environment()
    lock = workspace.lock("mlflow")
    assert lock.acquire()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        assert any(cue in line for line in process.stdout)
        started = [each for each in psutil.Process(process.pid).children(True) if is_isolated(each)]
        assert (process.poll(), control.status(workspace, "study").backlog) == (None, 1)
        lock.release()
        process.stdout.read()
    assert process.returncode == 0
    assert_logged_once(workspace, "study")
    assert_all_end(started)


def is_isolated(process):
    try:
        return "eacop.plugins.isolation" in process.cmdline()
    except psutil.Error:
        return False


def test_a_command_on_a_new_workspace_imports_only_what_it_needs(tmp_path):
    code = """
import sys
from eacop.app.cli import main
assert "numpy" not in sys.modules
sys.argv[1:] = "status",
try:
    main()
finally:
    print(sorted({"alembic", "mlflow", "numba", "pandas", "scipy"} & set(sys.modules)))
"""
    environment = os.environ | {"EACOP_HOME": str(tmp_path / "new")}
    assert subprocess.check_output([sys.executable, "-Pc", code], env=environment, text=True).endswith("[]\n")


def test_the_logger_gives_way_to_runs_but_not_to_someone_who_waits(workspace, tmp_path):
    model = TroubledModel(tmp_path, spared=1)
    control.submit(workspace, Study("study", model.path, "eacop", runs=2, max_evals=300), workers=1)
    model.in_trouble()
    [logger] = eventually(lambda: processes_of(workspace, "execution.logger"))
    eventually(lambda: logger.nice() != logger.parent().nice() or logger.nice() >= 15)
    with workspace.writing():  # so that it is not stopped while it writes
        logger.suspend()
    model.calm()
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_all_end([logger])
    assert_logged_once(workspace, "study")
