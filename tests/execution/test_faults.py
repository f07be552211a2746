"""Real processes are killed, starved and raced. Afterwards nothing is missing, different or doubled."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, nullcontext, suppress

import psutil
import pytest

from eacop.experiments import Study, control
from eacop.experiments.execution import startup
from eacop.storage import Workspace, results
from support.databases import postgres_database
from support.shared import ROOT
from support.stored_runs import assert_logged_once, finished_study, logged, queued_study
from support.troubled_models import PAUSE, STUCK, TroubledModel, assert_all_end, assert_undisturbed
from support.workspaces import (
    PATIENCE,
    close_workspace,
    eventually,
    in_process,
    log_here,
    new_workspace,
    processes_of,
    without_logger,
)

pytestmark = pytest.mark.slow

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="Uses Linux's limits on processes.")

PRELUDE = """
import sys
from eacop import EacopError
from eacop.experiments import Study, control
from eacop.storage import Workspace
"""


def client(environment, code, *arguments, prefix=()):
    """A process that uses the workspace as the dashboard and the command line do."""
    return subprocess.Popen(
        [*prefix, sys.executable, "-P", "-c", PRELUDE + code, *arguments],
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def at_once(environment, code, arguments):
    """Let several clients load their modules, and then set off together."""
    with ExitStack() as stack:
        clients = [
            stack.enter_context(client(environment, f"print(flush=True); sys.stdin.read()\n{code}", a))
            for a in arguments
        ]
        for process in clients:
            process.stdout.readline()
        for process in clients:
            process.stdin.close()
        for process in clients:
            process.stdout.read()
    assert [process.returncode for process in clients] == [0] * len(clients)


def coordinator(workspace):
    [process] = processes_of(workspace, "execution.coordinator")
    return process


def until(workspace, condition, name="study"):
    return eventually(lambda: condition(status := control.status(workspace, name)) and status)


def assert_whole(workspace, runs, name="study"):
    status = control.wait(workspace, name, timeout=PATIENCE)
    assert status.complete, status.message
    assert_undisturbed(workspace, name, runs)
    log_here(workspace)
    assert_logged_once(workspace, name)


def stored_times(workspace):
    table = results.runs_table(workspace, ["study"]).query("status == 'finished'")
    return {run_id: results.run_detail(workspace, run_id).updated for run_id in table.run_id}


@pytest.mark.parametrize("victims", ["caller worker", "caller coordinator worker", "coordinator postgres"])
def test_sigkill_loses_nothing(tmp_path, victims):
    model = TroubledModel(tmp_path, STUCK if "coordinator" in victims else PAUSE, spared=1)
    code = """
control.submit(Workspace.open(), Study("study", sys.argv[1], "eacop", runs=4, max_evals=300), workers=2)
input()
"""
    with ExitStack() as stack:
        url = stack.enter_context(postgres_database() if "postgres" in victims else nullcontext())
        workspace = without_logger(new_workspace(tmp_path / "home", url))
        stack.callback(close_workspace, workspace)
        caller = stack.enter_context(client(workspace.environment(), code, model.path))
        stack.callback(caller.kill)
        busy = model.in_trouble(6 if "coordinator" in victims else 2)
        until(workspace, lambda status: (status.finished, status.running) == (1, 2))
        before, everyone = stored_times(workspace), processes_of(workspace)

        if "caller" in victims:
            caller.kill() if sys.platform == "win32" else os.killpg(caller.pid, signal.SIGKILL)
        doomed = [coordinator(workspace)] if "coordinator" in victims else []
        for process in doomed + processes_of(workspace, "execution.worker")[: "worker" in victims]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        model.calm()
        if "coordinator" in victims:
            assert_all_end(busy + everyone)
            status = control.wait(workspace, "study", timeout=PATIENCE)
            assert (status.state, status.finished, status.queued) == ("interrupted", 1, 3)
            assert "`eacop resume study`" in status.message
            control.resume(workspace, "study")
        assert_whole(workspace, 4)
        assert before.items() <= stored_times(workspace).items()


def test_sigkill_between_storing_and_logging_doubles_nothing(workspace):
    with workspace.lock("mlflow").held(0):
        control.submit(workspace, Study("study", "lm/01", "eacop", runs=45, max_evals=50))
        until(workspace, lambda status: (status.state, status.backlog) == ("finished", 45))
    eventually(lambda: logged(workspace, "study"))
    coordinator(workspace).kill()
    eventually(lambda: not processes_of(workspace))
    status = control.wait(workspace, "study", timeout=PATIENCE)
    assert status.backlog + len(logged(workspace, "study")) >= 45

    with in_process(mlflow=True):
        control.resume(workspace, "study")
    assert_whole(workspace, 45)


def test_two_resumes_do_each_run_once(workspace, tmp_path):
    without_logger(workspace)
    tally = "with open(CUES / 'calls', 'a') as file: file.write('.')"
    model = TroubledModel(tmp_path, tally, after=0)
    with workspace.lock("coordinator").held(0):
        control.submit(workspace, Study("study", model.path, "eacop", runs=3, max_evals=100))
    assert control.status(workspace, "study").state == "interrupted"
    (model.cues / "calls").unlink()

    at_once(workspace.environment(), "control.resume(Workspace.open(), sys.argv[1])", ["study"] * 2)
    assert_whole(workspace, 3)
    assert (model.cues / "calls").stat().st_size == 3 * 100


def test_a_frozen_study_is_alive_and_an_interrupted_one_waits_to_be_resumed(workspace, tmp_path):
    without_logger(workspace)
    queued_study(workspace, "left behind")
    model = TroubledModel(tmp_path, after=100)
    control.submit(workspace, Study("study", model.path, "eacop", runs=1, max_evals=300))
    model.in_trouble()
    until(workspace, lambda status: status.running)
    with workspace.lock("gate").held(PATIENCE), workspace.writing():
        everyone = processes_of(workspace)
        for process in everyone:
            process.suspend()
    assert control.wait(workspace, "study", timeout=1).state == "running"
    for process in everyone:
        process.resume()
    model.calm()
    assert_whole(workspace, 1)
    assert control.status(workspace, "left behind").state == "interrupted"


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_three_clients_start_on_one_new_workspace(workspace, tmp_path, database):
    code = "control.submit(Workspace.open(), Study(sys.argv[1], 'lm/01', 'eacop', runs=2, max_evals=200))"
    with postgres_database() if database == "postgres" else nullcontext() as url:
        # MLflow takes long to make its tables, so it does that in one of the two cases.
        store = workspace.tracking_uri if url else None
        at_once(Workspace(tmp_path / "new", url, store).environment(), code, "abc")
        workspace = Workspace.open(tmp_path / "new", url, store)
        try:
            for name in "abc":
                assert_whole(workspace, 2, name)
        finally:
            close_workspace(workspace)


def test_unnamed_studies_that_start_together_get_a_name_each(workspace):
    without_logger(workspace)
    code = """
from eacop.app.cli import app
app("run -p lm/01 -m de --runs 1 --max-evals 50 --detach".split())
"""
    at_once(workspace.environment(), code, "ab")
    assert sorted(study.name for study in control.list_studies(workspace)) == ["study", "study 2"]


@pytest.mark.parametrize("back_in_time", [True, False])
def test_a_coordinator_whose_connections_broke_keeps_its_study(tmp_path, monkeypatch, back_in_time):
    """A restart of PostgreSQL ends every connection, and so frees the coordinator's lock."""
    model = TroubledModel(tmp_path)
    with postgres_database() as url, ExitStack() as stack:
        workspace = without_logger(new_workspace(tmp_path / "home", url))
        stack.callback(close_workspace, workspace)
        control.submit(workspace, Study("study", model.path, "eacop", runs=2, max_evals=300), workers=1)
        model.in_trouble()
        until(workspace, lambda status: status.running)
        process = coordinator(workspace)
        process.suspend()
        with workspace.reading() as db:
            db.exec_driver_sql(
                "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid != pg_backend_pid()"
            )
        if back_in_time:
            monkeypatch.setattr(startup, "_RECONNECT_SECONDS", PATIENCE)
            threading.Timer(0.5, process.resume).start()
            assert control.status(workspace, "study").state == "running"
        else:
            assert control.status(workspace, "study").state == "interrupted"
            process.resume()
            until(workspace, lambda status: status.active)
        model.calm()
        assert_whole(workspace, 2)


def test_runs_go_on_while_mlflow_is_locked_and_its_logger_is_killed(workspace):
    with closing(sqlite3.connect(workspace.home / "mlflow.db")) as other_program:
        other_program.execute("BEGIN EXCLUSIVE")
        control.submit(workspace, Study("study", "lm/01", "eacop", runs=4, max_evals=200))
        status = until(workspace, lambda status: status.state == "finished")
        assert (status.backlog, status.complete) == (4, False)
        eventually(lambda: processes_of(workspace, "execution.logger"))[0].kill()
    control.resume(workspace, "study")
    assert_whole(workspace, 4)


@in_process(mlflow=True)
def test_runs_go_on_while_mlflow_has_a_newer_schema(workspace):
    with closing(sqlite3.connect(workspace.home / "mlflow.db", isolation_level=None)) as store:
        [(current,)] = store.execute("SELECT version_num FROM alembic_version")
        store.execute("UPDATE alembic_version SET version_num = 'from the future'")
        control.submit(workspace, Study("study", "lm/01", "eacop", runs=4, max_evals=200))
        status = control.wait(workspace, "study", timeout=PATIENCE)
        assert (status.finished, status.backlog, status.settled) == (4, 4, True)
        assert "Install a newer MLflow" in status.message
        assert not list(workspace.home.glob("mlflow.backup*"))
        store.execute("UPDATE alembic_version SET version_num = ?", [current])
    control.catch_up(workspace)
    assert control.status(workspace, "study").complete
    assert_whole(workspace, 4)


def test_workers_that_cannot_start_interrupt_the_study_and_fail_no_run(workspace, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nif sys.orig_argv[-1].endswith('.worker'): sys.modules['numpy'] = None"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    control.submit(workspace, Study("study", "lm/01", "eacop", runs=3))
    status = control.wait(workspace, "study", timeout=PATIENCE)
    assert (status.state, status.queued) == ("interrupted", 3)
    assert "numpy" in status.message


@linux_only
def test_a_full_disk_interrupts_the_study_and_damages_nothing(workspace, tmp_path):
    without_logger(workspace)
    model = TroubledModel(tmp_path, spared=1)
    control.submit(workspace, Study("study", model.path, "eacop", runs=2, max_evals=300), workers=1)
    model.in_trouble()
    coordinator(workspace).rlimit(psutil.RLIMIT_FSIZE, (1024, 1024))
    model.calm()
    eventually(lambda: not processes_of(workspace), "the coordinator to give up")

    code = """
import resource
workspace = Workspace.open()
resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))
print(control.wait(workspace, "study").message)
"""
    message, _ = client(workspace.environment(), code).communicate()
    assert message.startswith("Interrupted")
    assert "The disk is full" in message
    with workspace.reading() as db:
        assert db.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
    with in_process(mlflow=True):
        control.resume(workspace, "study")
    assert_whole(workspace, 2)


@linux_only
@pytest.mark.parametrize("older", [False, True])
def test_a_read_only_workspace_can_be_read_and_says_why_it_cannot_be_written(workspace, older):
    finished_study(workspace, "small", runs=8)
    workspace.close()
    if older:
        shutil.copy(ROOT / "tests" / "storage" / "formats" / "0001.db", workspace.home / "eacop.db")
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if prefix and (not shutil.which("setpriv") or subprocess.call([*prefix, "true"])):
        pytest.skip("Root cannot give up its right to write here.")
    code = """
workspace = Workspace.open()
print(control.status(workspace, "small").finished)
for action, argument in [(control.submit, Study("b", "lm/01", "eacop")), (control.delete_runs, [1])]:
    try:
        action(workspace, argument)
    except EacopError as error:
        print(error)
"""
    subprocess.check_call(["chmod", "-R", "a-w", workspace.home])
    output, _ = client(workspace.environment(), code, prefix=prefix).communicate()
    subprocess.check_call(["chmod", "-R", "u+w", workspace.home])
    finished, *errors = output.splitlines()
    assert finished == "8"
    assert ["read-only" in error and "EACOP_HOME" in error for error in errors] == [True, True]
