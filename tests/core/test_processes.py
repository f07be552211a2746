"""The two rules that hold for every child process, and what differs between operating systems."""

import os
import shlex
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from eacop import EacopError, Problem, minimize, system
from eacop.evaluation.parallel import EvalTime, ParallelDispatcher
from eacop.problems import models
from eacop.processes.child import STACK_SIGNAL, Child, ChildEndedError, ChildTimeoutError, Deadline
from eacop.processes.pool import WorkerPool
from support.model_files import python_model, write
from support.troubled_models import CRASH, assert_all_end, is_alive
from support.workspaces import eventually

# The launcher ends at once, which leaves the simulator without a parent and outside the process group.
DAEMON = """
import subprocess, sys
def start_daemon():
    sleep = "[sys.executable, '-c', 'import time; time.sleep(600)'], stdout=-3, start_new_session=True"
    launcher = f"import subprocess, sys; print(subprocess.Popen({sleep}).pid)"
    return int(subprocess.check_output([sys.executable, "-c", launcher]))
"""
SERVED = """
import ctypes, os
def answer(code, send):
    exec(code, globals() | {"send": send})
"""
keeps_orphans = pytest.mark.skipif(sys.platform == "darwin", reason="macOS has only the process group.")


@pytest.fixture
def child(tmp_path):
    write(tmp_path, {"served.py": DAEMON + SERVED})
    with closing(Child("served", {"PYTHONPATH": str(tmp_path)})) as started:
        yield started


@keeps_orphans
@pytest.mark.parametrize(
    ("code", "ending"),
    [("os._exit(0)", "ended with exit code 0"), (CRASH, "crashed with .*segmentation fault")],
)
def test_what_a_child_started_ends_with_it_and_nothing_else_does(child, code, ending):
    child.send("send(start_daemon())")
    daemon = psutil.Process(child.receive())
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        assert is_alive(daemon)
        child.send(code)
        with pytest.raises(ChildEndedError, match=ending):
            child.receive()
        assert not is_alive(daemon)
        bystander.communicate(b"\n")
    assert bystander.returncode == 0


def test_a_child_ends_even_if_its_guard_was_killed(child):
    child.send("send(os.getpid()); import time; time.sleep(600)")
    process = psutil.Process(child.receive())
    process.parent().kill()
    with pytest.raises(ChildEndedError):
        child.receive()
    assert_all_end([process])


def test_a_child_that_misses_its_deadline_is_ended_and_says_where(child):
    child.send("send(os.getpid()); import time; time.sleep(600)")
    process = psutil.Process(child.receive())
    with pytest.raises(ChildTimeoutError, match=r"did not answer within 0\.1 s"):
        child.receive(deadline=Deadline(0.1))
    assert not is_alive(process)
    assert "served.py" in child.stack or STACK_SIGNAL is None


def test_a_deadline_ignores_a_night_of_sleep_and_may_grow_with_the_pauses(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("eacop.processes.child.time", SimpleNamespace(monotonic=lambda: clock.now))
    fixed, growing = Deadline(10), Deadline(10, growing=True)

    def after(seconds):
        clock.now += seconds
        return fixed.passed(), growing.passed()

    assert after(8 * 3600) == (False, False)
    assert [after(1) for _ in range(10)] == [(False, False)] * 9 + [(True, True)]
    fixed.renew()
    growing.renew()
    assert (fixed.seconds, growing.seconds, after(1)) == (10, 20 * 11, (False, False))


class Worker:
    alive = True

    def close(self):
        self.alive = False


def test_a_pool_reuses_sound_workers_of_the_same_key():
    pool = WorkerPool()

    def used(key):
        with pool.borrowed(Worker, key) as worker:
            return worker

    first, other = used("a"), used("b")
    assert first is used("a") is not other
    pool.trim(1)
    assert (first.alive, other.alive) == (True, False)
    first.close()
    with pytest.raises(KeyError), pool.borrowed(Worker, "a") as second:
        raise KeyError
    assert second is not first
    assert not second.alive
    with pool.borrowed(Worker) as busy:
        idle = used("")
        pool.close()
        assert (busy.alive, idle.alive) == (False, False)
    with pytest.raises(ChildEndedError):
        used("")


def test_a_pool_ends_a_worker_that_is_idle_for_too_long():
    WorkerPool(idle_seconds=0.01).add(worker := Worker())
    eventually(lambda: not worker.alive)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"other": ""}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "1600000 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_the_cores_are_limited_by_affinity_and_by_a_quota(tmp_path, monkeypatch, files, cores):
    write(tmp_path, files)
    monkeypatch.setattr(system, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    assert system.cores.__wrapped__() == cores


HOARD = "subprocess.run([sys.executable, '-c', 'import time; x = b\"x\" * 2**28; time.sleep(600)'])"


def test_the_memory_of_what_a_child_started_counts_against_it(child):
    child.max_memory = 200
    child.send(HOARD)
    with pytest.raises(ChildEndedError, match="more memory than max_memory, 200 MB"):
        child.receive()


def test_a_check_whose_simulator_exhausts_the_machine_is_ended(tmp_path, monkeypatch):
    total = 2 * psutil.cpu_count() * 250 * 2**20  # a fair share is 250 MB
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=total, available=0))
    path = write(tmp_path, {"m.py": python_model(f"import subprocess, sys\nf = lambda x: {HOARD}")})
    assert "The model exhausted the machine's memory" in models.check(path).error


@keeps_orphans
@pytest.mark.parametrize(
    "use", [models.check, lambda path: minimize(models.load(path), max_evals=2, workers=2)]
)
def test_checks_and_parallel_runs_leave_no_simulator_behind(tmp_path, use):
    (pids := tmp_path / "pids").mkdir()
    body = f"{DAEMON}\ndef f(x):\n    open({str(pids)!r} + f'/{{start_daemon()}}', 'w').close()\n    return 1"
    use(write(tmp_path / "model", {"m.py": python_model(body)}))
    started = [int(path.name) for path in pids.iterdir()]
    assert started
    assert not [pid for pid in started if psutil.pid_exists(pid) and is_alive(psutil.Process(pid))]


def test_a_check_gets_no_credentials(tmp_path, monkeypatch):
    monkeypatch.setenv("EACOP_DATABASE_URL", "secret")
    model = python_model("import os\nf = lambda x: len(os.environ['EACOP_DATABASE_URL'])")
    assert models.check(write(tmp_path, {"m.py": model})).point.objective == 0


def test_parallel_workers_pass_on_what_the_model_prints_and_how_it_ended(capsys):
    def model(x):
        print("licence expired")
        os._exit(4)

    with pytest.raises(EacopError, match="ended with exit code 4"):
        minimize(model, [(0, 1)], max_evals=5, workers=2)
    assert "licence expired" in capsys.readouterr().err


def test_a_child_may_print_any_text_whatever_the_system_s_encoding(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    write(tmp_path, {"served.py": SERVED})
    with closing(Child("served", {"PYTHONPATH": str(tmp_path)})) as child:
        child.send("print('µ → 0'); send(True)")
        assert child.receive()
    assert child.output == "µ → 0\n"


def test_pipes_on_windows_get_utf_8():
    code = "import sys; from eacop import system; sys.stdout.reconfigure(encoding='cp1252'); "
    code += "sys.platform = 'win32'; system.print_any_text(); print('2 × μ', end='')"
    environment = os.environ | {"PYTHONIOENCODING": ""}
    assert subprocess.check_output([sys.executable, "-Pc", code], env=environment) == "2 × μ".encode()


def test_libraries_are_frozen_as_they_arrive_and_other_cycles_are_still_freed():
    code = """
import gc, weakref
from eacop.system import freeze_new_libraries

def searched(thing):
    return any(each is thing for each in gc.get_objects())

freeze_new_libraries()
import sqlalchemy
assert searched(sqlalchemy.Table)
freeze_new_libraries()
assert not searched(sqlalchemy.Table)

cycle = lambda: None
cycle.itself, alive = cycle, weakref.ref(cycle)
freeze_new_libraries()
del cycle
gc.collect()
assert alive() is None
"""
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_folder_is_tried_and_not_just_asked(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: True)  # as on Windows
    (tmp_path / "file").touch()
    assert [system.is_writable(tmp_path / name) for name in ("", "file", "none")] == [True, False, False]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize(
    ("name", "on_windows"),
    [
        ("first", "first"),
        ("Quick start", '"Quick start"'),
        ("it's", '"it\'s"'),
        ("a,b", '"a,b"'),
        ("-1", "-- -1"),
        ("it's $5", "'it''s $5'"),
    ],
)
def test_hints_are_quoted_for_the_shell_at_hand(monkeypatch, name, on_windows):
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="linux"))
    assert shlex.split(system.command("resume", name))[-1] == name
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="win32"))
    assert system.command("resume", name) == f"eacop resume {on_windows}"


def test_a_quick_model_gets_few_messages_until_it_turns_slow():
    class Clocked(ParallelDispatcher):
        def seconds(self):
            return sum(spent)

        def piece(self, head, points, noise):
            spent.append(cost * len(points))
            return [problem.model.attempt(points, noise)]

    problem, spent, messages = Problem(lambda x: x[0], [(0, 1)]), [], []
    with closing(Clocked(problem, 2, EvalTime())) as dispatcher:
        for cost in [1e-6] * 40 + [1.0] * 2:  # noqa: B007
            before = len(spent)
            list(dispatcher.slices(np.zeros((20, 1)), None))
            messages.append(len(spent) - before)
    assert (messages[0], messages[39], messages[41]) == (20, 2, 20)
