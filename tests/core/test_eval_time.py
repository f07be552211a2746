"""Models that hang or crash at some points, in real processes."""

import ctypes
import os
import re
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from eacop import InputError, NothingEvaluatedError, fit, minimize
from eacop.evaluation import parallel
from support.kernels import started_kernel
from support.shared import ROOT
from support.troubled_models import assert_all_end

pytestmark = pytest.mark.slow

BOX = [(0, 1), (0, 1)]
STARTS = [[0.5, 0.5], [0.95, 0.25], [0.2, 0.2], [0.99, 0.5]]
RUN = {"x0": STARTS, "max_evals": 12, "seed": 0, "method": "de"}


def bowl(trouble):
    def cost(x):
        if np.isin(np.asarray(x)[..., 0], (0.95, 0.99)).any():
            trouble()
        return ((x - 0.3) ** 2).sum(axis=-1)

    return cost


@pytest.mark.parametrize(("workers", "vectorized"), [(1, False), (2, False), (1, True)])
def test_only_the_points_that_hang_fail_and_all_that_they_started_ends(tmp_path, workers, vectorized):
    def stuck():
        simulator = subprocess.Popen([sys.executable, "-Sc", "import time; time.sleep(600)"])
        (tmp_path / str(simulator.pid)).touch()
        ctypes.PyDLL("kernel32").Sleep(600_000) if os.name == "nt" else ctypes.PyDLL(None).sleep(600)

    before = set(psutil.Process().children())
    result = minimize(bowl(stuck), BOX, eval_time=1, workers=workers, vectorized=vectorized, **RUN)
    expected = minimize(bowl(lambda: 1 / 0), BOX, **RUN)
    assert (result.nfev, result.failures, result.trace) == (12, expected.failures, expected.trace)
    assert result.message.endswith("At x1 = 0.95 and x2 = 0.25, the model did not answer within 1 s.")
    assert os.name == "nt" or "in stuck" in result.first_failure
    started = [int(path.name) for path in tmp_path.iterdir()]
    assert len(started) == 2 + vectorized
    assert not any(map(psutil.pid_exists, started))
    assert_all_end(set(psutil.Process().children()) - before)


def test_a_crash_fails_its_point_and_the_message_has_its_label():
    def cost(x):
        return os._exit(7) if x[1] == 1 else x[0]

    choice = {"names": ["T", "solvent"], "categories": {"solvent": ["water", "oil"]}}
    result = minimize(cost, BOX, x0=[[0.25, "oil"], [0, "water"]], max_evals=2, workers=2, **choice)
    assert (result.fun, result.failures) == (0, 1)
    assert result.message.endswith("At T = 0.25 and solvent = oil, the model ended with exit code 7.")


def test_a_process_that_is_lost_once_fails_no_point(tmp_path):
    def once():
        if not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os._exit(9)

    result = minimize(bowl(once), BOX, eval_time=60, **RUN)
    assert (result.failures, result.trace) == (0, minimize(bowl(int), BOX, **RUN).trace)


def test_loading_does_not_count_and_nor_do_the_other_points_of_a_batch():
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (2.5,)

    def cost(points, _):
        time.sleep(0.4 * len(points))
        return points[:, 0]

    settings = {
        "args": SlowToLoad(),
        "vectorized": True,
        "x0": np.linspace([0, 0], [1, 1], 7),
        "max_evals": 7,
    }
    assert minimize(cost, BOX, eval_time=2, **settings).failures == 0


@pytest.mark.parametrize(
    ("trouble", "told"),
    [
        (lambda x: time.sleep(600), "within 0.1 s. If it is just slow, raise eval_time"),
        (os._exit, "exit code 3"),
    ],
)
def test_a_model_that_never_answers_is_given_up(monkeypatch, trouble, told):
    monkeypatch.setattr(parallel, "_UNANSWERED_AT_FIRST", 2)
    with pytest.raises(NothingEvaluatedError, match=f"at 2 points in a row. At x1 = .*{re.escape(told)}"):
        minimize(lambda x: trouble(3), BOX, eval_time=0.1 if "slow" in told else 60)


def test_a_model_that_stops_answering_leaves_its_best_point(monkeypatch):
    monkeypatch.setattr(parallel, "_UNANSWERED_LATER", 2)
    result = minimize(lambda x: 4 if x[0] == 0.5 else os._exit(1), BOX, x0=[0.5, 0.5], eval_time=60, seed=0)
    assert (result.fun, result.reason) == (4, "no answer")


def test_a_checkpoint_does_not_wait_for_a_point_again(tmp_path):
    log = tmp_path / "hung.log"

    def stuck():
        with log.open("a") as file:
            file.write(".")
        time.sleep(600)

    first, second = (
        minimize(bowl(stuck), BOX, eval_time=1, checkpoint=tmp_path / "kept", **RUN) for _ in "12"
    )
    assert log.read_text() == ".."
    assert (second.trace, second.message) == (first.trace, first.message)


def test_a_fit_never_calls_the_model_in_this_process():
    times, caller = np.arange(5.0), os.getpid()
    data = 1 + 2 * times + [0.1, -0.1, 0, 0.1, -0.1]

    def residuals(p):
        if os.getpid() == caller:
            raise SystemExit
        time.sleep(600 * (p[0] == 5))
        return p[0] + p[1] * times - data

    found = fit(residuals, [(0, 5), (0, 5)], x0=[5, 1], eval_time=1, max_evals=200, seed=0)
    line, covariance = np.polyfit(times, data, 1, cov=True)
    assert found.x == pytest.approx(line[::-1])
    assert found.stderr == pytest.approx(np.sqrt(np.diag(covariance))[::-1], rel=1e-4)
    assert found.profile("x2").interval == pytest.approx(found.intervals[1], rel=1e-2)
    assert "At x1 = 5 and x2 = 1" in found.message


@pytest.mark.parametrize("section", ["Categories", "Evaluations that hang"])
def test_the_manuals_example_runs_in_a_notebook(tmp_path, section):
    page = (ROOT / "docs" / "costly.md").read_text(encoding="utf-8")
    example = page.partition(f"## {section}\n")[2].partition("```python\n")[2].partition("```")[0]
    with started_kernel(tmp_path) as kernel:
        assert kernel.run(f"{example}\nresult.success").text == "True"


def test_what_cannot_work_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent to other processes.*eval_time"):
        minimize(lambda x: lock.locked(), BOX, eval_time=5)
    for wrong in (0, "60", np.nan):
        with pytest.raises(InputError, match=r"eval_time is .* Give a positive number"):
            minimize(sum, BOX, eval_time=wrong)
