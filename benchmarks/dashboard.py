"""How quickly Compare and History draw a 6,000-run study in a 60,000-run workspace, in Chromium.

Usage: PYTHONPATH=tests python benchmarks/dashboard.py FOLDER

The first call fills the workspace in FOLDER, which takes as long as MLflow needs to log 60,000 runs.
Its runs are real EACOP curves of 50,000 evaluations, repeated with scattered gaps.
"""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import Page

from eacop import Trace, minimize
from eacop.experiments import control
from eacop.problems import get
from eacop.problems.catalogue import select
from eacop.solvers import SOLVERS
from eacop.storage import Workspace, results
from eacop.storage.mlflow import connection, history, names
from support.dashboard import chromium, dashboard, new_page

STUDY = "scale"
WORKSPACE_RUNS = 60_000
DRAWN = {"compare": ".js-plotly-plot .main-svg", "history": "[data-testid=stDataFrame] canvas"}
IDLE = "[data-test-script-state=notRunning]"

# Times one script run in the page itself, from the key press until the frame after it has ended.
TIME_NEXT_RUN = """() => { window.timed = new Promise(done => {
    const app = document.querySelector('[data-testid=stApp]');
    let began;
    addEventListener('keydown', () => began = performance.now(), {once: true, capture: true});
    new MutationObserver(() => app.dataset.testScriptState === 'notRunning'
        && requestAnimationFrame(() => setTimeout(() => done((performance.now() - began) / 1000)))
    ).observe(app, {attributeFilter: ['data-test-script-state']});
}) }"""


def study_of_6000() -> tuple[pd.DataFrame, list[Trace]]:
    rng = np.random.default_rng(0)
    rows, traces = [], []
    for ref in select("lm"):
        problem = get(ref)
        known = {
            "problem_name": problem.name,
            "best_known": problem.best_known,
            "solved_at": problem.solved_at,
        }
        for seed, method in enumerate(list(SOLVERS)[:6]):
            real = minimize(problem, method="eacop", max_evals=50_000, seed=seed).trace
            for run in range(1, 26):
                values = problem.best_known + (real.objective - problem.best_known) * rng.lognormal()
                traces.append(Trace(real.evaluations, values, real.violation))
                outcome = {"objective": values[-1], "evaluations": 50_000, "budget": 50_000, "seconds": 0.2}
                rows.append({"problem": ref, "method": method, "run": run, **known, **outcome})
    return pd.DataFrame(rows), traces


def fill(workspace: Workspace) -> None:
    studies = control.list_studies(workspace)
    missing = WORKSPACE_RUNS - sum(study.runs for study in studies)
    if missing > 0 or STUDY not in [study.name for study in studies]:
        runs, traces = study_of_6000()
        for _ in range(max(1, -(-missing // len(runs)))):
            control.import_study(workspace, control.free_name(workspace, STUDY), runs, traces)
    control.catch_up(workspace)
    for study in control.list_studies(workspace):
        control.wait(workspace, study.name)
    print(f"{sum(study.runs for study in control.list_studies(workspace)):,} runs in the workspace")


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def curve_reading(workspace: Workspace) -> None:
    ids = results.runs_table(workspace, [STUDY]).run_id.tolist()
    ours = min(seconds(lambda: results.traces(workspace, ids)) for _ in range(3))
    query = history.Query((history.experiments(workspace)[STUDY],))
    sample = history.search(workspace, query, size=500).runs
    with connection.connect(workspace) as client:
        each = seconds(lambda: [client.get_metric_history(run.id, names.CURVE) for run in sample]) / 500
    print(
        f"6,000 curves: {ours:.2f} s from the record, {each * len(ids):.0f} s through MLflow (timed on 500)"
    )
    print(f"  ratio {each * len(ids) / ours:.0f} (aim: 50), though MLflow's curves are the thinned ones")


def load_seconds(page: Page, url: str, name: str) -> float:
    def load() -> None:
        page.goto(f"{url}/{name}?study={STUDY}")
        page.wait_for_selector(f"{IDLE} h1:has-text('{name.title()}')")
        page.wait_for_selector(f"{IDLE} {DRAWN[name]}", state="attached")

    return seconds(load)


def straight_from_a_link(home: Path) -> None:
    """Neither the server nor the browser has anything in its caches."""
    with dashboard(home) as server, chromium() as browser:
        time.sleep(5)
        taken = load_seconds(new_page(browser), server.url, "compare")
        print(f"compare as the very first page of a new browser and server: {taken:.1f} s")


def drawing(home: Path) -> None:
    with dashboard(home) as server, chromium() as browser:
        page = new_page(browser)
        page.goto(f"{server.url}/?study={STUDY}")
        page.wait_for_selector(f"{IDLE} h1")
        page.wait_for_timeout(5000)  # a person reads the first page

        def load(name: str) -> float:
            return load_seconds(page, server.url, name)

        def change(label: str, value: str) -> float:
            page.get_by_role("combobox", name=label).first.fill(value)
            page.get_by_role("option", name=value).first.wait_for()
            page.evaluate(TIME_NEXT_RUN)
            page.keyboard.press("Enter")
            taken = page.evaluate("window.timed")
            page.keyboard.press("Escape")
            return taken

        filters = {"compare": "Methods", "history": "Method"}
        for name, label in filters.items():
            first, again = load(name), statistics.median(load(name) for _ in range(3))
            if name == "compare":
                page.get_by_role("button", name="Filters and ties").click()
            changes = [change(label, method) for method in ("ssm", "cma-es", "multistart")]
            print(f"{name}: first load {first:.1f} s, reload {again:.1f} s (aim: about 2 s)")
            print(f"  first load over reload {first / again:.2f} (aim: 1.5)")
            usual, worst = statistics.median(changes), max(changes)
            print(f"  change of filter {usual:.2f} s, worst {worst:.2f} s (aim: under 1 s)")
        megabytes = psutil.Process(server.process.pid).memory_info().rss / 1e6
        print(f"Dashboard's memory: {megabytes:.0f} MB (aim: under 1,000)")


if __name__ == "__main__":
    home = Path(sys.argv[1]).resolve()
    workspace = Workspace.open(home)
    fill(workspace)
    curve_reading(workspace)
    drawing(home)
    straight_from_a_link(home)
