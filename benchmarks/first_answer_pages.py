"""From a press of the dashboard's Fit or Launch button to the first result on the screen, in Chromium.

    PYTHONPATH=tests python benchmarks/first_answer_pages.py

It starts on a new workspace, so the first press is also that of a new dashboard and of a new browser.
"""

import shutil
import tempfile
import time
from pathlib import Path

import psutil

from support.dashboard import chromium, dashboard, new_page, settle, type_into, visit
from support.model_files import EXAMPLES

PRESSES = 3
# For the last study to be logged, so that no coordinator is there to help or to hinder.
PAUSE_SECONDS = 6


def pressed(page, button: str, result: str) -> float:
    time.sleep(PAUSE_SECONDS)
    began = time.perf_counter()
    page.get_by_test_id("stBaseButton-primary").filter(has_text=button).first.click()
    page.wait_for_function(f"{result}.test(document.body.innerText)", polling=25)
    seconds = time.perf_counter() - began
    settle(page)
    return seconds


def fit(page, url: str) -> float:
    visit(page, f"{url}/models?model=fermentation/fermentation.toml")
    return pressed(page, "Fit", "/The objective is/")


def launch(page, url: str, runs: int) -> float:
    visit(page, f"{url}/launch?problem=lm/01&method=eacop-plus")
    type_into(page, "Repeats", runs)
    type_into(page, "Evaluations per run", 100)
    return pressed(page, "Launch", r"/[1-9]\d* of \d+ runs? done[^]*Mean rank/")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        shutil.copytree(EXAMPLES / "fermentation", Path(folder, "home", "models", "fermentation"))
        with dashboard(Path(folder, "home")) as server, chromium() as browser:
            page = new_page(browser)
            for title, press in {
                "Fit, fermentation (target: 2 s)": lambda: fit(page, server.url),
                "Launch, one tiny run": lambda: launch(page, server.url, 1),
                "Launch, 25 tiny runs": lambda: launch(page, server.url, 25),
            }.items():
                print(f"{title}: {', '.join(f'{press():.2f}' for _ in range(PRESSES))} s", flush=True)
            time.sleep(PAUSE_SECONDS)
            children = psutil.Process(server.process.pid).children(recursive=True)
            held = sum(each.memory_full_info().uss for each in children if "isolation" in each.cmdline()[-1])
            print(f"The warm process and its guard hold {held / 2**20:.0f} MB of their own.")
