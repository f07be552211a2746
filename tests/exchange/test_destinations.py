"""An export replaces nothing but an unchanged export, and a failed one loses nothing."""

import errno
import os
import subprocess
import sys
import threading

import openpyxl
import pytest
from typer.testing import CliRunner

from eacop import InputError
from eacop.app.cli import app
from eacop.experiments import control
from eacop.experiments.report import figures
from eacop.files import write_atomically
from support.run_tables import awkward_runs
from support.workspaces import in_process

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs pipes, links and /dev")


@pytest.fixture(scope="module")
def workspace(shared_workspace):
    runs = awkward_runs()
    with in_process():
        control.import_study(shared_workspace, "study", runs)
        control.import_study(shared_workspace, "part", runs[runs.method == runs.method.iloc[0]])
    return shared_workspace


@pytest.fixture
def eacop(workspace, monkeypatch):
    monkeypatch.setattr(figures, "image", lambda chart, kind: chart.title.encode())  # drawing is slow

    def invoke(*arguments):
        environment = {"EACOP_HOME": str(workspace.home)}
        result = CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)
        assert result.exit_code == 0, result.output

    return invoke


def everything(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "kind"), [("a.toml", "csv"), ("a.xlsx", "xlsx"), ("a.zip", "svg"), ("a.zip", "ioh")]
)
def test_only_an_unchanged_export_is_replaced(eacop, tmp_path, name, kind):
    path, flags = tmp_path / name, ("--format", kind, "--output", tmp_path / name)
    path.touch()  # as by mktemp
    eacop("export", "study", *flags)
    first = path.read_bytes()
    eacop("export", "part", *flags)
    assert path.read_bytes() not in (first, b"")
    for mine in (path.read_bytes() + b"my note", b"my model"):
        path.write_bytes(mine)
        with pytest.raises(InputError, match=f"{name} already exists.*--force"):
            eacop("export", "study", *flags)
        assert path.read_bytes() == mine
    eacop("export", "study", *flags, "--force")
    assert path.read_bytes()[:4] == first[:4]


@pytest.mark.parametrize("kind", ["svg", "ioh"])
def test_an_edited_file_in_a_folder_stops_the_whole_export(eacop, tmp_path, kind):
    flags = "--format", kind, "--output", tmp_path
    eacop("export", "study", *flags)
    eacop("export", "study", *flags)
    whole = everything(tmp_path)
    (tmp_path / min(whole)).unlink()
    (tmp_path / max(whole)).write_text("retouched")
    before = everything(tmp_path)
    with pytest.raises(InputError, match="already exists"):
        eacop("export", "study", *flags)
    assert everything(tmp_path) == before
    (tmp_path / "notes.txt").write_text("mine")
    eacop("export", "study", *flags, "--force")
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "notes.txt").unlink()
    assert everything(tmp_path) == whole


def test_older_logs_do_not_mix_with_new_ones(eacop, tmp_path):
    for study, folder in (("study", "used"), ("part", "used"), ("part", "new")):
        eacop("export", study, "--format", "ioh", "--output", tmp_path / folder)
    assert everything(tmp_path / "used") == everything(tmp_path / "new")


@pytest.mark.parametrize(("name", "kind", "room"), [("a.csv", "csv", 0), ("figures", "svg", 1)])
def test_a_full_disk_leaves_the_earlier_export(eacop, tmp_path, monkeypatch, name, kind, room):
    flags, written = ("--format", kind, "--output", tmp_path / name), []
    eacop("export", "part", *flags)
    before = everything(tmp_path)

    def fsync(descriptor):
        if len(written) == room:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left"):
        eacop("export", "study", *flags)
    assert everything(tmp_path) == before


def test_a_fit_is_refused_before_it_starts_if_its_report_would_replace_the_data(eacop, workspace, tmp_path):
    book, data = openpyxl.Workbook(), tmp_path / "growth.xlsx"
    for row in (["x", "y"], [1, 2.1], [2, 3.9], [3, 6.1]):
        book.active.append(row)
    book.save(data)
    before, model = data.read_bytes(), tmp_path / "growth.toml"
    model.write_text('[unknowns]\na=[0,10]\n[fit]\ndata="growth.xlsx"\nobservables={y="a*x"}\n')
    with pytest.raises(InputError, match=r"growth\.xlsx already exists"):
        eacop("fit", model, "--output", data)
    assert data.read_bytes() == before
    assert "growth" not in [study.name for study in control.list_studies(workspace)]


@POSIX
def test_a_pipe_is_written_to_and_stays_a_pipe(eacop, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    eacop("export", "study", "--output", pipe)
    reader.join()
    assert received[0].startswith("problem,method")
    assert pipe.is_fifo()


@POSIX
def test_standard_output_is_added_to_even_if_it_is_a_file(tmp_path):
    (log := tmp_path / "log").write_text("before ")
    code = "from eacop.files import *; write_atomically(Path('/dev/stdout'), b'export '); print('after')"
    with log.open("a") as file:
        subprocess.run([sys.executable, "-c", code], stdout=file, check=True)
    assert log.read_text() == "before export after\n"


@POSIX
def test_a_link_and_a_mode_are_kept(tmp_path):
    (target := tmp_path / "target").touch(0o640)
    (link := tmp_path / "link").symlink_to(target)
    write_atomically(link, b"new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)
