"""How long each step of the fed-batch example takes: in Python, by command, and by clicking in Chromium.

    PYTHONPATH=tests python benchmarks/cycle.py [python] [command] [page]

The figures are wall-clock seconds until the answer can be read. Each way starts on a new workspace.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from eacop import fit, minimize
from eacop.problems import get
from support.commands import EACOP
from support.dashboard import chromium, dashboard, new_page, settle, type_into, visit
from support.model_files import EXAMPLES

SWEEP = ["0.25", "0.27", "0.29", "0.31"]
# A reader's time between two steps, in which the last study is logged.
PAUSE_SECONDS = 4

Steps = Iterator[tuple[str, float]]


def timed(action: Callable[[], object], pause: float = PAUSE_SECONDS) -> float:
    time.sleep(pause)
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def with_confidence(model: Path) -> Path:
    other = model.with_name("sure.toml")
    other.write_text(model.read_text().replace("[control]", "[control]\nconfidence = 0.95"))
    return other


def python(model: Path) -> Steps:
    warnings.simplefilter("ignore")
    fits = []
    yield "fit and validate", timed(lambda: fits.append(fit(get(model), seed=0)), 0)

    def solve(path: Path, task: str = "control", **values: float) -> None:
        minimize(get(path, task=task, fit=fits[0], values=values), seed=0)

    yield "best recipe", timed(lambda: solve(model), 0)
    yield "with 95% probability", timed(lambda: solve(with_confidence(model)), 0)
    yield "trade-off of 4", timed(lambda: [solve(model, Y_min=float(each)) for each in SWEEP], 0)
    yield "next experiment", timed(lambda: solve(model, "design"), 0)


def command(model: Path) -> Steps:
    def run(*arguments: object) -> float:
        env = os.environ | {"EACOP_HOME": str(model.parents[2])}
        time.sleep(PAUSE_SECONDS)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*EACOP, *arguments], env=env, **pipes) as process:
            seconds = timed(process.stdout.readline, 0)  # it goes on until MLflow has the runs
            process.communicate()
        assert process.returncode == 0
        return seconds

    yield "fit and validate", run("fit", model)
    yield "best recipe", run("optimize", model)
    yield "with 95% probability", run("optimize", with_confidence(model), "--fit", "fed_batch")
    yield "trade-off of 4", run("optimize", f"{model}:Y_min={' '.join(SWEEP)}")
    yield "next experiment", run("design", model)


def page(model: Path) -> Steps:
    with dashboard(model.parents[2]) as server, chromium() as browser:
        tab = new_page(browser)

        def press(button: str, answer: str) -> float:
            def click() -> None:
                tab.get_by_role("button", name=re.compile(button)).first.click()
                tab.wait_for_function(f"/{answer}/.test(document.body.innerText)", polling=25)

            seconds = timed(click)
            settle(tab)
            return seconds

        visit(tab, f"{server.url}/models?model=fed_batch/fed_batch.toml")
        yield "fit and validate", press("Fit$", "The objective is [\\d.]+ for")
        yield "open the goal", press("Optimise", "The simulation at")
        yield "best recipe", press("Find the best recipe", "95% interval from")
        for title, value in ("with 95% probability", SWEEP[0]), ("trade-off of 4", "; ".join(SWEEP)):
            press("Change the goal", "The simulation at")
            tab.get_by_text("Hold the limits with").click()  # on, and then off again
            settle(tab)
            type_into(tab, "Value of Y_min", value)
            yield title, press("Find the", "95% interval from")
        press("See the fit", "The objective is [\\d.]+ for")
        press("Next experiment", "The simulation at")
        yield "next experiment", press("Find the next experiment", "expected to")


if __name__ == "__main__":
    for way in (python, command, page):
        if way.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                copy = shutil.copytree(EXAMPLES / "fed_batch", Path(folder, "home", "models", "fed_batch"))
                for step, seconds in way(copy / "fed_batch.toml"):
                    print(f"{way.__name__:9}{step:22}{seconds:5.1f}", flush=True)
                time.sleep(PAUSE_SECONDS)
