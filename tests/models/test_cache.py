"""Pruning the cache of snapshots."""

import os
import subprocess
import sys
import time

import pytest

from eacop.problems.models import cache

DAY = 24 * cache.HOUR
CLAIM = "from eacop.problems.models.cache import claim_copy; print(claim_copy('a' * 64), flush=True); input()"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(tmp_path))
    return tmp_path


def age(path, days):
    os.utime(path, (time.time() - days * DAY,) * 2)


def old_copy(root, letter, days, size=10):
    folder = root / (letter * 32)
    (folder / "0").mkdir(parents=True)
    (folder / "0" / "model.py").write_bytes(b"#" * size)
    age(folder, days)
    return folder


def test_old_copies_go_and_all_else_stays(home):
    root = home / "cache" / "snapshots"
    old, recent = old_copy(root, "a", 31), old_copy(root, "b", 29)
    others = [old_copy(root, "z", 99), old_copy(home / "snapshots", "a", 99)]
    (root / ("d" * 32)).symlink_to(others[1])
    cache.claim_copy("c" * 64)
    assert not list(root.glob(f"{old.name}*"))
    assert all((folder / "0" / "model.py").exists() for folder in (recent, *others))


def test_past_the_size_limit_the_longest_unused_go_but_none_from_the_last_hour(home, monkeypatch):
    monkeypatch.setattr(cache, "KEPT_BYTES", 250_000)
    root = home / "cache" / "snapshots"
    copies = [old_copy(root, letter, days, 10**5) for letter, days in zip("abcd", (3, 1, 4, 2), strict=True)]
    cache.claim_copy("e" * 64)
    assert [folder.exists() for folder in copies] == [False, True, False, True]

    monkeypatch.setattr(cache, "KEPT_BYTES", 0)
    age(copies[1], 0.01)
    age(root / "pruned", 1)
    cache.claim_copy("f" * 64)
    assert [folder.exists() for folder in copies] == [False, True, False, False]


def test_a_copy_stays_for_as_long_as_a_process_holds_it(home):
    root = home / "cache" / "snapshots"
    held = root / ("a" * 32)
    with subprocess.Popen(
        [sys.executable, "-c", CLAIM], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline().decode().strip() == str(held.resolve() / "0")
        for path in (held, root / "pruned"):
            age(path, 99)
        own = cache.claim_copy("b" * 64).parent
        assert held.exists()
        other.communicate(b"\n")
    for path in (held, own, root / "pruned"):
        age(path, 99)
    cache.claim_copy("c" * 64)
    assert (held.exists(), own.exists()) == (False, True)


def test_a_folder_that_the_caller_names_is_never_pruned(home):
    old = old_copy(home / "mine", "a", 99)
    cache.claim_copy("b" * 64, home / "mine")
    assert old.exists()
