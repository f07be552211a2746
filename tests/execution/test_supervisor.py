"""One run in a real worker process, with a model that misbehaves."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest

from eacop import InputError, minimize
from eacop.experiments import Study
from eacop.experiments.execution import supervisor
from eacop.experiments.execution.supervisor import Supervisor, Task
from eacop.experiments.study import planning
from eacop.problems.models.snapshot import freeze
from eacop.processes.child import STACK_SIGNAL
from support.model_files import python_model, write
from support.troubled_models import CRASH, PAUSE, STUCK, TroubledModel, assert_all_end, is_alive
from support.workspaces import eventually

pytestmark = pytest.mark.slow

TASK = Task("lm/01", None, True, "eacop", {}, 3, 500, None, None, None, None)


@pytest.fixture(autouse=True)
def _no_worker_left():
    yield
    supervisor.idle_workers.trim()


def frozen(path):
    """With all its neighbours, which spares the trials that `take` makes."""
    return freeze(path, list(path.parent.iterdir()))


def perform(model, heard=lambda report: None, stopped=lambda: False, **changes):
    return Supervisor(replace(TASK, snapshot=frozen(model.path), **changes), heard, stopped).run()


def at_one_point(tmp_path, trouble):
    """The tenth point of the undisturbed run, and a model that is in trouble there."""
    x = minimize(sum, [(-5, 5)] * 2, method="eacop", seed=3, max_evals=500).evaluations.iloc[9]
    return x, TroubledModel(tmp_path, f"if x[0] == {float(x.x1)!r}: {trouble}", after=0)


@pytest.mark.parametrize(
    ("trouble", "limits", "cause"),
    [
        (CRASH, {}, "(a segmentation fault)"),
        ("os._exit(7)", {"workers": 2}, "ended with exit code 7"),
        ("hoard = b'x' * 400_000_000; time.sleep(600)", {"max_memory": 300}, "more memory than max_memory"),
        ("time.sleep(600)", {"stall_time": 1}, "did not answer within 1 s"),
        ("time.sleep(600)", {}, "did not answer within"),
    ],
    ids=["segfault", "hard exit", "memory", "hang", "hang by default"],
)
def test_a_fatal_point_fails_and_the_run_goes_on(tmp_path, monkeypatch, trouble, limits, cause):
    if cause == "did not answer within":
        monkeypatch.setattr(supervisor, "STALL_SECONDS", 5.0)
        monkeypatch.setattr(supervisor, "PAUSE_FACTOR", 1)
    x, model = at_one_point(tmp_path, trouble)
    heard = []
    report = perform(model, heard.append, **limits)
    assert (report.status, report.evaluations, report.failures) == ("finished", 500, 1)
    assert report.objective == (report.x[0] - 1.5) ** 2 + abs(report.x[1]) < 0.5
    for text in (report.message, *report.warnings):
        assert f"At x1 = {x.x1:.6g} and x2 = {x.x2:.6g}, the model " in text
        assert cause in text
    assert not any(map(psutil.pid_exists, model.pids()))
    if trouble == CRASH or ("stall_time" in limits and STACK_SIGNAL):
        assert "bowl.py" in report.traceback
        model.calm()  # a resumed run would find the point sound, if it tried it again
        journal = b"".join(each.journal for each in [*heard, report])
        assert perform(model, journal=journal, **limits).failures == 1


def test_a_model_that_crashes_whenever_it_has_run_for_a_while_loses_no_point(tmp_path):
    model = TroubledModel(tmp_path, "os._exit(7)", after=200)
    report = perform(model)
    model.calm()
    assert (report.failures, report.trace) == (0, perform(model).trace)


def test_a_model_that_exits_fails_its_run_and_leaves_its_best_point(tmp_path):
    report = perform(TroubledModel(tmp_path, "sys.exit('no licence')", after=100))
    assert report.status == "failed"
    assert "called exit('no licence')" in report.error
    assert report.objective == (report.x[0] - 1.5) ** 2 + abs(report.x[1])


def test_the_time_limit_stops_a_stuck_evaluation_and_keeps_the_best_point(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "GRACE_SECONDS", 1.0)
    model = TroubledModel(tmp_path, STUCK, after=100)
    with ThreadPoolExecutor() as threads:
        outcome = threads.submit(perform, model, max_time=1)
        processes = model.in_trouble(3)
    report = outcome.result()
    assert (report.status, report.reason) == ("finished", "time")
    assert report.trace.objective[-1] == report.objective == (report.x[0] - 1.5) ** 2 + abs(report.x[1])
    assert_all_end(processes)


def test_progress_that_was_held_back_is_reported_when_the_model_hangs(tmp_path):
    heard = []
    model = TroubledModel(tmp_path, PAUSE, after=400)
    report = perform(model, heard.append, stopped=lambda: heard[-1].evaluations > 350)
    assert report.status == "cancelled"
    assert report.trace.objective[-1] == report.objective < 0.5


def test_a_model_may_print_read_and_use_global_generators(tmp_path):
    noisy = (
        "print('x' * 999); os.write(1, b'raw'); sys.stdin.read(); import numpy; x = x + numpy.random.rand()"
    )
    model = TroubledModel(tmp_path, noisy, after=0)
    first, second = perform(model), perform(model)
    assert first.status == "finished"
    assert first.trace == second.trace


def test_a_worker_has_one_blas_thread_and_no_credentials(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setenv("EACOP_DATABASE_URL", "secret")
    probe = (
        "from threadpoolctl import threadpool_info\n"
        "return max(p['num_threads'] for p in threadpool_info()) + len(os.environ['EACOP_DATABASE_URL'])"
    )
    assert perform(TroubledModel(tmp_path, probe, after=0), max_evals=1).objective == 1


def test_a_worker_that_died_idle_is_replaced():
    first = Supervisor(TASK, lambda _: None, lambda: False).run()
    [guard] = (child for child in psutil.Process().children() if child.cmdline()[-1].endswith(".worker"))
    guard.children(recursive=True)[-1].kill()  # on Windows, a console and launchers come before the worker
    eventually(lambda: not is_alive(guard))
    assert Supervisor(TASK, lambda _: None, lambda: False).run().trace == first.trace


STATEFUL = """
import os, pathlib, numpy as np
rng, drawn = np.random.default_rng(1), np.random.rand()
def f(x):
    np.evaluations = getattr(np, "evaluations", 0) + 1  # as a library with state of its own would
    with open("restart.txt", "a") as scratch:
        scratch.write(".")
    return x[0] + rng.random() + drawn + np.evaluations + os.path.getsize("restart.txt") + hash("a") % 97
"""


def test_no_state_of_a_model_reaches_the_next_run(tmp_path):
    path = write(tmp_path, {"stateful.py": python_model(STATEFUL)})
    task = replace(TASK, snapshot=frozen(path), max_evals=30)
    first, second = (Supervisor(task, lambda _: None, lambda: False).run() for _ in range(2))
    assert (first.status, first.trace) == ("finished", second.trace)
    assert "noisy" in first.warnings[0]


def slow_to_load(tmp_path, statement):
    """A model that runs `statement` as it loads, but only once it has been frozen."""
    cue = tmp_path / "cue"
    body = f"import os, time\nf = sum\nif os.path.exists({str(cue)!r}):\n    {statement}"
    snapshot = frozen(write(tmp_path / "model", {"slow.py": python_model(body)}))
    cue.touch()
    return replace(TASK, snapshot=snapshot, max_evals=20)


@pytest.mark.parametrize(
    ("statement", "limit"), [("time.sleep(9999)", "stall_time"), ("while True: pass", "max_time")]
)
def test_either_time_limit_ends_a_model_that_hangs_while_loading(tmp_path, monkeypatch, statement, limit):
    monkeypatch.setattr(supervisor, "_LEAST_LOAD_LIMIT", 0)
    task = replace(slow_to_load(tmp_path, statement), load_seconds=0.01, **{limit: 1})
    report = Supervisor(task, lambda _: None, lambda: False).run()
    assert report.status == "failed"
    assert "hung while loading: its file had not run to its end after 1 s" in report.error


def test_a_model_that_was_slow_to_load_in_its_check_is_given_the_time(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_LEAST_LOAD_LIMIT", 0)
    task = replace(slow_to_load(tmp_path, "time.sleep(1.5)"), load_seconds=1.5, max_time=1)
    assert Supervisor(task, lambda _: None, lambda: False).run().status == "finished"


def test_a_model_that_hangs_while_loading_at_launch_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("eacop.plugins.scripts._LEAST_LOAD_LIMIT", 0)
    path = write(tmp_path, {"hangs.py": python_model("import time; time.sleep(9999)")})
    with pytest.raises(InputError, match=r"hangs\.py, line 2: .* within 1 s while loading.*stall_time"):
        planning.plan(Study("study", path, "de", max_time=1))


FAILING = """
import itertools, time
calls = itertools.count(1)
def f(x):
    call = next(calls)
    time.sleep(600 * (call > 200))
    return float("nan") if 20 < call <= 27 else x[0] ** 2
"""


@pytest.mark.parametrize(("budget", "status"), [(100, "finished"), (500, "cancelled")])
def test_however_a_run_ends_it_keeps_the_count_of_failed_evaluations(tmp_path, budget, status):
    snapshot, heard = frozen(write(tmp_path, {"m.py": python_model(FAILING)})), []
    task = replace(TASK, snapshot=snapshot, max_evals=budget)
    report = Supervisor(task, heard.append, lambda: heard[-1].evaluations > 100).run()
    assert (report.status, report.failures) == (status, 7)
