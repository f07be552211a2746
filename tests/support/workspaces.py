"""Workspaces for tests: quick to make, and leaving no process behind."""

import hashlib
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import psutil
import sqlalchemy as sa
from filelock import FileLock

from eacop.experiments import control
from eacop.experiments.execution import coordinator, startup
from eacop.experiments.execution.logger import description
from eacop.storage import Workspace, migrations
from eacop.storage.database import schema
from eacop.storage.mlflow import connection, mirror
from support.checks import checking_here

PATIENCE = 180
_ENTRY = [column.name for column in schema.backlog.c if column.name != "id"]


@cache
def _template():
    """Both databases with their tables, made once for each version of either format."""
    scripts = b"".join(path.read_bytes() for path in sorted(migrations.SCRIPTS.glob("versions/*.py")))
    versions = f"{version('mlflow')}{version('eacop')}{Path.home()}"
    stamp = hashlib.sha256(scripts + versions.encode()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), f"eacop-test-template-{stamp}")
    with FileLock(f"{folder}.lock"):
        if not (folder / "mlflow.db").exists():
            workspace = Workspace.open(
                folder, f"sqlite:///{folder}/eacop.db", f"sqlite:///{folder}/mlflow.db"
            )
            with closing(workspace), connection.connect(workspace):
                pass
    return folder


def new_workspace(path, database_url=None, tracking_uri=None):
    """An empty workspace whose folder can also serve as EACOP_HOME."""
    Path(path).mkdir(parents=True, exist_ok=True)
    for name in ["mlflow.db"] if database_url else ["mlflow.db", "eacop.db"]:
        source, target = sqlite3.connect(_template() / name), sqlite3.connect(Path(path, name))
        with closing(source), closing(target):
            source.backup(target)
    return Workspace.open(path, database_url, tracking_uri)


@contextmanager
def in_process(mlflow=False):
    """Meanwhile, what this process submits, resumes or extends is run to its end at once, in this process.

    That covers `control`, commands called through typer's runner, and pages under `AppTest`. Unless `mlflow`
    is asked for, its backlog is dropped, so that studies still count as complete. Equation models and
    PEtab problems are checked here too.
    """

    def work(workspace):
        coordinator.run_here(workspace)
        if mlflow:
            log_here(workspace)
        else:
            with workspace.writing() as db:
                db.execute(schema.backlog.delete())

    with patch.object(startup, "start_coordinator", work), checking_here():
        yield


def without_logger(workspace):
    """Divert MLflow's backlog, so that a real coordinator starts no logger and studies count as complete.

    The logger's import of MLflow costs more than most studies. `log_here` sends what was diverted.
    """
    divert = f"INSERT INTO diverted VALUES ({', '.join(f'NEW.{name}' for name in _ENTRY)})"
    with workspace.writing() as db:
        db.exec_driver_sql(f"CREATE TABLE diverted AS SELECT {', '.join(_ENTRY)} FROM backlog LIMIT 0")
        db.exec_driver_sql(
            f"CREATE TRIGGER divert BEFORE INSERT ON backlog BEGIN {divert}; SELECT RAISE(IGNORE); END"
            if workspace.database.file
            else f"CREATE RULE divert AS ON INSERT TO backlog DO INSTEAD {divert}"
        )
    return workspace


def log_here(workspace):
    """Do the logger's work in this process. From now on nothing is diverted."""
    with workspace.writing() as db:
        if sa.inspect(db).has_table("diverted"):
            db.exec_driver_sql(
                "DROP TRIGGER divert" if workspace.database.file else "DROP RULE divert ON backlog"
            )
            db.exec_driver_sql(f"INSERT INTO backlog ({', '.join(_ENTRY)}) SELECT * FROM diverted")
            db.exec_driver_sql("DROP TABLE diverted")
    mirror.catch_up(workspace, description)


def run_in_process(workspace, study, mlflow=False):
    with in_process(mlflow):
        return run_study(workspace, study)


def run_study(workspace, study, **choices):
    """Run a study to its end, MLflow included, with a real coordinator, workers and logger."""
    control.submit(workspace, study, **choices)
    status = control.wait(workspace, study.name, timeout=PATIENCE)
    assert status.complete, status.message
    return status


def processes_of(workspace, module=""):
    """This workspace's live background processes: those that run a module, or all with their guards."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            command = " ".join(process.cmdline())
            wanted = "eacop.experiments.execution." in command and module in command
            left_out = module and ("guard.py" in command or _is_launcher(command))
            if wanted and not left_out and process.environ().get("EACOP_HOME") == str(workspace.home):
                found.append(process)
    return found


def _is_launcher(command):
    """On Windows, a virtual environment's Python only starts the real one."""
    return sys.platform == "win32" and sys.prefix != sys.base_prefix and command.startswith(sys.executable)


def eventually(condition, what="the condition"):
    """Wait for a true value, and return it. Looking takes at most a tenth of the time."""
    deadline, began = time.monotonic() + PATIENCE, time.thread_time()
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(min(max(10 * (time.thread_time() - began), 0.03), 0.3))
        began = time.thread_time()
    return value


def close_workspace(workspace):
    """End the workspace's coordinator, which takes its children with it."""
    for process in processes_of(workspace, "execution.coordinator"):
        with suppress(psutil.Error):
            process.kill()
    eventually(lambda: not processes_of(workspace), "the background processes to end")
    workspace.close()
