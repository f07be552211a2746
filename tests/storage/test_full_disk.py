"""On a full disk a workspace is read as ever, writes are refused with the cause, and nothing is lost.

A limit of zero on the size of a process's files stands in for the disk, since it needs no privileges.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from eacop import system
from eacop.storage import Workspace
from eacop.storage.database import sqlite
from eacop.storage.mlflow import mirror
from support.commands import eacop
from support.shared import ROOT
from support.stored_runs import finished_study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a process's files.")

PRELUDE = """
import os, resource, subprocess, sys
from eacop import EacopError
from eacop.experiments import control
from eacop.storage import Workspace

_, MOST = resource.getrlimit(resource.RLIMIT_FSIZE)
def room(size=MOST):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, MOST))
def refusal(action, *arguments, **keywords):
    try:
        action(*arguments, **keywords)
    except EacopError as error:
        return str(error)
"""
# Ends without closing the database, so that the deletion is in SQLite's log alone.
KILLED_WRITER = """
from eacop.storage import edits
with (workspace := Workspace.open()).writing() as db:
    edits.delete_runs(db, [1])
os._exit(0)
"""


@pytest.fixture
def database_url():
    return None


def run(workspace, code):
    command = [sys.executable, "-P", "-c", PRELUDE + code]
    done = subprocess.run(command, env=os.environ | workspace.environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("killed", [False, True])
def test_the_commands_print_what_they_would_with_room(workspace, killed, monkeypatch):
    finished_study(workspace)
    workspace.close()
    commands = ["status", "compare", "export"]
    code = f"""
room(0)
from eacop.app.cli import app
for command in {commands}:
    app([command, "study"], standalone_mode=False)
    sys.stdout.flush()
"""
    if killed:
        run(workspace, KILLED_WRITER)
        assert (workspace.home / "eacop.db-wal").stat().st_size
    printed = run(workspace, code)
    assert printed.count(",finished,") == 3 - killed
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    with_room = "".join(eacop(command, "study") for command in commands)
    assert printed.splitlines() == with_room.splitlines()


def test_a_process_that_stays_follows_the_disk_from_full_to_free(workspace, tmp_path):
    finished_study(workspace)
    mirror.catch_up(workspace)
    home = tmp_path / "closed"  # MLflow keeps the first one open
    home.mkdir()
    for name in ("eacop.db", "mlflow.db"):
        sqlite.copy(workspace.home / name, home / name)
    code = f"""
from eacop.experiments import compare
from eacop.storage import results
from eacop.storage.mlflow import history

room(0)
workspace = Workspace.open()
def in_both():
    logged = history.search(workspace, history.Query((history.experiments(workspace)["study"],))).runs
    return len(results.runs_table(workspace, ["study"])), len(logged)

assert in_both() == (3, 3)
assert len(compare("study").runs) == 3
assert "The disk is full" in refusal(control.delete_runs, workspace, [1])
assert "The disk is full" in refusal(control.run_again, workspace, "study")
assert in_both() == (3, 3)
room()
subprocess.run([sys.executable, "-Pc", {PRELUDE + KILLED_WRITER!r}], check=True)
assert in_both() == (2, 3)
assert control.delete_runs(workspace, [2]) == ""
assert in_both() == (1, 1)
"""
    run(Workspace(home), code)


def test_an_older_format_is_read_without_being_migrated(workspace):
    workspace.close()
    older = ROOT / "tests" / "storage" / "formats" / "0001.db"
    shutil.copy(older, workspace.home / "eacop.db")
    code = """
workspace = Workspace.open()
print(control.status(workspace, "small").finished, refusal(control.delete_runs, workspace, [1]))
"""
    for size in (0, 40_000):  # the second has room for SQLite's index, but not for a backup
        assert run(workspace, f"room({size}){code}").startswith("8 The disk is full")
        assert (workspace.home / "eacop.db").read_bytes() == older.read_bytes()
        assert not list(workspace.home.glob("*.backup_*"))
    assert run(workspace, code) == "8 None\n"


def test_a_full_temporary_folder_is_exchanged_for_one_with_room(tmp_path, monkeypatch):
    assert (system.has_room(tmp_path), system.has_room(tmp_path / "none")) == (True, False)
    monkeypatch.setattr(system, "has_room", lambda folder: folder == tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setenv("TMPDIR", "")
    system.find_scratch_space(tmp_path)
    assert [Path(tempfile.gettempdir())] == [Path(os.environ["TMPDIR"])] == list(tmp_path.iterdir())
