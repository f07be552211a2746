"""The time that each feature takes, at a usual size and at ten times it.

Usage: PYTHONPATH=tests python benchmarks/features.py [--cpu] [GROUP ...]

The groups are data, models, form, python, studies, commands and pages. With --cpu, the clock is the processor
time of this process and all that it starts, which suits a busy machine. Each group is a generator of the
size's factor, 1 or 10, that yields labels and the actions to time. Only the commands, the pages and the first
deletion, which loads MLflow, pay for imports.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import tomli_w
from playwright.sync_api import expect

from eacop import EacopWarning, fit, minimize
from eacop.experiments import Study, control, fit_report
from eacop.problems import entries, get, models, select
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import EQUATIONS, FIT, Draft
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial
from eacop.problems.models.folder import ModelFolder
from eacop.storage import Workspace
from support.commands import EACOP
from support.dashboard import chromium, dashboard, new_page

Timed = Iterator[tuple[str, Callable[[], object]]]

ROOT = Path(__file__).resolve().parents[1]
SWARM = ROOT / "examples/particle_swarm/particle_swarm.py"
IDLE = "[data-test-script-state=notRunning]"
rng = np.random.default_rng(0)


def samples(rows: int, states: int = 5, batches: int = 1, unit: str = "g/L") -> pd.DataFrame:
    times = np.tile(np.linspace(0, 10, rows // batches), batches).round(5)
    values = {f"S{i} ({unit})": np.exp(-times / (i + 1)) + rng.uniform(0, 0.01, rows) for i in range(states)}
    names = np.repeat([f"run {i}" for i in range(batches)], rows // batches)
    return pd.DataFrame({"Batch": names, "Time (h)": times, **values}).round(5)


def chain(table: pd.DataFrame, states: int = 5, file: str = "data.csv", csv: Any = None, **more: Any) -> Path:
    """First-order reactions in a row, with their data, in a new folder. `more` adds to the model."""
    path = Path(tempfile.mkdtemp(dir=".")).resolve() / "model.toml"
    write = table.to_excel if file.endswith("xlsx") else table.to_csv
    write(path.with_name(file), index=False, **(csv or {}))
    model: dict[str, Any] = {
        "time_unit": "h",
        "states": {f"S{i}": {"initial": 1, "unit": "g/L"} for i in range(states)},
        "unknowns": {f"k{i}": [0.01, 10] for i in range(states)},
        "rates": {f"S{i}": f"k{i - 1} * S{i - 1}" * (i > 0) + f"-k{i} * S{i}" for i in range(states)},
        "fit": {"data": file, "experiment": "Batch"},
    }
    path.write_text(
        tomli_w.dumps(model | {key: model[key] | v if key in model else v for key, v in more.items()})
    )
    return path


def data(n: int) -> Timed:
    table = samples(10_000 * n)
    yield "Load 10,000 rows by 5 columns of CSV", partial(get, chain(table))
    yield "... with decimal commas", partial(get, chain(table, csv={"sep": ";", "decimal": ","}))
    gaps = table.apply(lambda each: each.mask(each.index % 100 == 7) if each.name[0] == "S" else each)
    yield "... with gaps written NA", partial(get, chain(gaps, csv={"na_rep": "NA"}))
    yield "... in other units", partial(get, chain(samples(10_000 * n, unit="mg/L")))
    dates = pd.Timestamp("2026-03-24") + pd.to_timedelta(table["Time (h)"], "h").dt.round("s")
    yield "... with dates", partial(get, chain(table.assign(**{"Time (h)": dates})))
    yield (
        "Load 10,000 rows in long format",
        partial(get, chain(samples(2000 * n).melt(["Batch", "Time (h)"]))),
    )
    yield "Load 2,000 rows of xlsx", partial(get, chain(samples(2000 * n), file="data.xlsx"))
    own = {"experiments": {f"run {i}": {"S0": i + 1} for i in range(50 * n)}}
    yield "Load 50 experiments with settings", partial(get, chain(samples(1000 * n, batches=50 * n), fit=own))
    logged = {"inputs": {"F": {"file": "log.csv", "column": "S0"}}}
    path = chain(samples(200, batches=10), fit=logged, rates={"S0": "F - k0 * S0"})
    samples(10_000 * n, 1, 10).to_csv(path.with_name("log.csv"), index=False)
    yield "Load an input of 10,000 logged rows", partial(get, path)


def model_files(n: int) -> Timed:
    path = chain(samples(50, 20 * n), 20 * n)
    yield "Load 20 states", partial(get, path)
    yield "Check them", partial(models.check, path)
    events = [{"time": i / (2 * n) + 0.01234, "set": {"S0": "S0 + 1"}} for i in range(20 * n)]
    yield "Load 20 events", partial(get, chain(samples(200, batches=10), events=events))
    algebraic = {f"H{i}": f"H{i}^2 = 1 + S0 + {i}" for i in range(5 * n)}
    rates = {"S0": f"-k0 * S0 / ({' + '.join(algebraic)})"}
    yield "Load 5 algebraic equations", partial(get, chain(samples(50), algebraic=algebraic, rates=rates))
    folder = Path(shutil.copytree(ROOT / "examples/reactor", f"reactor{n}"))
    for i in range(100 * n):
        (folder / f"result{i}.txt").write_text("1 2 3\n" * 1000)
    yield "Check a Python model among 100 files", partial(models.check, folder / "reactor.py")
    folder = Path(shutil.copytree(ROOT / "examples/enzyme", f"enzyme{n}"))
    rows, names = pd.read_csv(folder / "measurements.tsv", sep="\t"), [f"c{i}" for i in range(20 * n)]
    rows = pd.concat(rows.assign(simulationConditionId=name) for name in names)
    rows.to_csv(folder / "measurements.tsv", sep="\t", index=False)
    conditions = pd.DataFrame({"conditionId": names, "S": rng.uniform(1, 10, len(names))})
    conditions.to_csv(folder / "conditions.tsv", sep="\t", index=False)
    yield "Load PEtab with 20 conditions", partial(get, folder / "enzyme.yaml")
    yield "List the problems, and 120 of BBOB", lambda: (entries(), select([f"bbob/*-i{n}-d*"]))


def form(n: int) -> Timed:
    folder = ModelFolder(Path.cwd())
    for what, rows, states in ("5 states", 100, 5 * n), ("2,000 rows", 2000 * n, 3):
        path = chain(samples(rows, states, batches=4), states)
        draft = Draft(folder, FIT)
        draft.replace_data(("data.csv", path.with_name("data.csv").read_bytes()))
        draft[EQUATIONS] = open_draft(folder, path)[EQUATIONS]
        yield f"Propose a model of {what}", lambda: ModelTrial(propose(draft))  # noqa: B023
        draft["unknowns", "k0", "upper"] = "5"
        yield "... after an edit", lambda: ModelTrial(propose(draft))  # noqa: B023
        yield "... its preview", ModelTrial(propose(draft)).check
        yield "... save it", ModelTrial(propose(draft)).save


def bowl(x: Any) -> float:
    return float(np.sum((x - 0.3) ** 2 - np.cos(5 * x)))


def python(n: int) -> Timed:
    search = partial(minimize, bounds=[(-5, 5)] * 10, max_evals=10_000 * n, seed=0)
    yield "minimize, 10,000 evaluations", partial(search, bowl)
    yield "... with a checkpoint", partial(search, bowl, checkpoint=f"{n}.checkpoint")
    yield "... resumed from it", partial(search, bowl, checkpoint=f"{n}.checkpoint")
    yield "... on two workers", partial(search, bowl, workers=2)
    yield "... with integers", partial(search, bowl, integrality=[True, False] * 5)
    yield "... with constraints", partial(search, bowl, ineq=lambda x: 1 - x[:5] * x[5:])
    yield "... with noise", partial(search, lambda x: bowl(x) + rng.normal(0, 0.1))
    yield "... with a method file", partial(search, bowl, method=SWARM)
    for what, rows, terms in ("1,000 residuals", 1000 * n, 3), ("3 parameters", 200, 3 * n):
        basis = np.cos(np.outer(np.linspace(0, 3, rows), np.arange(terms)))
        measured = np.exp(basis.sum(axis=1) / terms) + rng.normal(0, 0.01, rows)
        yield from fitting(what, basis, measured)


def fitting(what: str, basis: Any, measured: Any) -> Timed:
    found, bounds = [], [(-1, 1)] * basis.shape[1]
    yield f"fit, {what}", lambda: found.append(fit(lambda x: np.exp(basis @ x) - measured, bounds, seed=0))
    yield "... its profile intervals", found[0].profile_intervals


def studies(n: int) -> Timed:
    workspace = Workspace.open(Path(f"studies{n}").resolve())
    study = Study("Large", "lm", ["eacop", "de"], runs=50 * n)
    yield "Plan and queue 4,000 runs", partial(control.submit, workspace, study, workers=1)
    yield "... add a method", partial(control.extend, workspace, "Large", methods=["ssm"])
    yield "... cancel them", partial(control.cancel, workspace, "Large")
    yield "... their status", partial(control.status, workspace, "Large")
    yield "... delete them", partial(control.delete_study, workspace, "Large")
    add_studies(workspace, 10 * n)
    yield "Open and list 10 studies", lambda: control.list_studies(Workspace.open(workspace.home))
    control.wait(workspace, control.submit_fit(workspace, chain(samples(200 * n, 2), 2), name="Fit"))
    report = fit_report("Fit", workspace=workspace)
    yield "Predict from a fit of 200 rows", partial(report.predict, {"S0": 2})
    yield "... its profiles", report.profiles
    old = Path(f"old{n}").resolve()
    old.mkdir()
    shutil.copy(ROOT / "tests/storage/formats/0001.db", old / "eacop.db")
    yield "Migrate a workspace (one size)", partial(Workspace.open, old)


def add_studies(workspace: Workspace, count: int) -> None:
    study = Study("Small", "lm/0[12]", ["eacop", "de"], runs=1, max_evals=200)
    for name in [control.submit(workspace, study, numbered=True) for _ in range(count)]:
        control.wait(workspace, name)


def commands(n: int) -> Timed:
    def command(*words: object) -> Callable[[], object]:
        return partial(subprocess.run, [*EACOP, *map(str, words)], capture_output=True, check=True)

    os.environ["EACOP_HOME"] = str(home := Path(f"commands{n}").resolve())
    add_studies(Workspace.open(home), 10 * n)
    for words in "--help", "problems", "methods":
        yield f"eacop {words} (one size)", command(words)
    yield "eacop check, a method (one size)", command("check", SWARM)
    yield "eacop check, 1,000 rows", command("check", chain(samples(1000 * n)))
    yield "eacop status, 10 studies", command("status")
    yield "eacop delete, one of them", command("delete", "Small", "--yes")


def pages(n: int) -> Timed:
    workspace = Workspace.open(Path(f"pages{n}").resolve())
    add_studies(workspace, 10 * n)
    workspace.models.mkdir(exist_ok=True)
    for i in range(10 * n):
        shutil.move(chain(samples(100, 3 * n), 3 * n).parent, workspace.models / f"m{i}")
    control.wait(workspace, control.submit_fit(workspace, chain(samples(200 * n, 2), 2), name="Fit"))
    ModelFolder(workspace.methods).root.mkdir(exist_ok=True)
    shutil.copy(SWARM, workspace.methods)
    starting = dashboard(workspace.home)
    with ExitStack() as stack:
        started = []
        yield "Start the dashboard", lambda: started.append(stack.enter_context(starting))
        page = new_page(stack.enter_context(chromium()))

        def visit(address: str) -> None:
            page.goto(f"{started[0].url}/{address}")
            page.wait_for_selector(f"{IDLE} h1")

        def edit() -> None:
            field = page.get_by_label("Upper bound of k0", exact=True)
            expect(field).not_to_be_empty()
            field.fill(str(int(field.input_value()) + 1))
            field.press("Enter")
            page.wait_for_selector("[data-test-script-state=running]")
            page.wait_for_selector(IDLE)

        for label, address in {
            "Studies, with 10, as the first page": "",
            "Problems": "problems",
            "Launch": "launch",
            "Solutions": "solutions?study=Small",
            "Fits, 200 rows": "fit?study=Fit",
            "History": "history",
            "One method": "methods?method=particle_swarm.py",
            "My models, with 10": "models",
            "One model of 3 states": "models?model=m0/model.toml",
            "Its form": "models?edit=m0/model.toml",
        }.items():
            yield label, partial(visit, address)
        yield "... an edit, with its preview", edit
        yield "... a second edit", edit


GROUPS = {"data": data, "models": model_files} | {
    f.__name__: f for f in (form, python, studies, commands, pages)
}


def processor_time() -> float:
    total, own = 0.0, psutil.Process()
    for process in own, *own.children(recursive=True):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def measure(group: Callable[[int], Timed], clock: Callable[[], float]) -> None:
    seconds: dict[tuple[int, str], list[float]] = {}
    for n in 1, 10:
        for place, (label, action) in enumerate(group(n)):
            began = clock()
            action()
            seconds.setdefault((place, label), []).append(clock() - began)
    for (_, label), (usual, tenfold) in seconds.items():
        print(f"| {label} | {usual:.2f} | {tenfold:.2f} |", flush=True)


def warm_up() -> None:
    get(chain(samples(10, unit="mg/L"), file="data.xlsx"))
    get(ROOT / "examples/enzyme/enzyme.yaml")
    get(chain(samples(10), algebraic={"H": "H^2 = 1 + S0"}))
    get(ROOT / "examples/dosing/dosing.toml")
    minimize(bowl, [(-1, 1)] * 2, ineq=lambda x: x[0], max_evals=2000)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, chdir(scratch):
        warnings.simplefilter("ignore", EacopWarning)
        warm_up()
        print("| feature, at its usual size | seconds | at ten times the size |\n|---|---|---|")
        for name in [each for each in sys.argv[1:] if each != "--cpu"] or GROUPS:
            measure(GROUPS[name], processor_time if "--cpu" in sys.argv else time.perf_counter)
