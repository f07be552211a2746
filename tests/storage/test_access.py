"""What other users of the machine can read of a workspace."""

import errno
import os
import stat
import subprocess
import sys
import tempfile

import pytest

from eacop import system
from eacop.problems.models import cache
from eacop.storage import Workspace, access

with_modes = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
token_at_a_start = access.token.__wrapped__


@pytest.fixture(autouse=True)
def _usual_machine(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@with_modes
def test_a_workspace_that_we_create_is_private_and_one_that_the_user_made_stays_as_it_is(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    for home in (tmp_path / "new" / "home", shared):
        Workspace.open(home).close()
    assert (mode(tmp_path / "new" / "home"), mode(shared)) == (0o700, 0o755)
    token = access.token(shared).encode()
    (holder,) = (path for path in shared.rglob("*") if path.is_file() and token in path.read_bytes())
    assert (mode(shared), mode(holder.parent), mode(holder)) == (0o755, 0o700, 0o600)


@with_modes
def test_caches_are_private_and_so_is_a_workspace_that_begins_as_one(tmp_path, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(tmp_path / "home"))
    assert mode(cache.cache_folder("snapshots").parent) == mode(tmp_path / "home") == 0o700
    monkeypatch.delenv("EACOP_HOME")
    (earlier := tmp_path / "user-cache").mkdir()
    monkeypatch.setattr(cache, "user_cache_path", lambda name: earlier)
    assert mode(cache.cache_folder("snapshots").parent) == mode(earlier) == 0o700


def test_a_token_lasts_and_is_one_workspaces_own(tmp_path):
    (other := tmp_path / "other").mkdir()
    assert token_at_a_start(tmp_path) == token_at_a_start(tmp_path) != token_at_a_start(other)


@pytest.mark.parametrize("content", [b"", b"short", b"\xff" * 48])
def test_a_damaged_token_is_replaced(tmp_path, content):
    token_at_a_start(tmp_path)
    (access.private_folder(tmp_path) / "token").write_bytes(content)
    assert len(token_at_a_start(tmp_path)) == 48
    assert token_at_a_start(tmp_path) == token_at_a_start(tmp_path)


@with_modes
def test_a_token_that_others_could_read_is_replaced(tmp_path):
    first, folder = token_at_a_start(tmp_path), access.private_folder(tmp_path)
    subprocess.run(["chmod", "-R", "go+rX", tmp_path], check=True)
    assert token_at_a_start(tmp_path) != first
    assert (mode(folder), mode(folder / "token")) == (0o700, 0o600)


@with_modes
def test_a_folder_that_another_user_made_is_not_trusted(tmp_path, monkeypatch):
    someone_else = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: someone_else)
    assert token_at_a_start(tmp_path) != token_at_a_start(tmp_path)
    assert list(tmp_path.rglob("token")) == []


def test_a_read_only_workspace_keeps_its_token_elsewhere(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setattr(system, "is_writable", lambda folder: folder.parent != home)
    assert token_at_a_start(home) == token_at_a_start(home)
    assert list(home.rglob("token")) == []


def test_on_a_full_disk_the_token_lasts_as_long_as_the_process(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert access.token(tmp_path) == access.token(tmp_path) != token_at_a_start(tmp_path)


def test_the_browser_gets_the_token_through_a_private_file(tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(system, "open_in_browser", lambda url, wait: opened.append(url))
    access.open_in_browser("http://127.0.0.1:8501/?token=abc", tmp_path)
    (page,) = access.private_folder(tmp_path).glob("*.html")
    assert opened == [page.as_uri()]
    assert "url=http://127.0.0.1:8501/?token=abc" in page.read_text()
