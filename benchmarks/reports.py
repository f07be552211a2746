"""Seconds for every kind of analysis, report, export and import, at a usual size and at ten times it.

Usage: PYTHONPATH=tests python benchmarks/reports.py FOLDER [PATTERN [SIZE]]

The first call fills FOLDER with a workspace. PATTERN is a regular expression that chooses rows. By default
they are those with an aim, and "." chooses all. SIZE is 1 or 10. Commands are timed whole.

A study has 5 methods with 10 runs on 10 or 100 problems of LM and BBOB, and real curves with scattered gaps.
"Many" are 5 or 50 methods on 20 problems. A fit has 10,000 or 100,000 rows of 5 measured columns.
"""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from eacop import Trace, minimize
from eacop.experiments import compare, control, fit_report
from eacop.experiments.exchange.importing.storing import _new_runs
from eacop.problems import get
from eacop.problems.catalogue import select
from eacop.storage import Workspace
from eacop.storage.database import schema, studies
from support.commands import EACOP

FOLDER = Path(sys.argv[1]).resolve()
os.environ["EACOP_HOME"] = str(FOLDER / "home")
PROBLEMS = [*select("lm"), *(f"bbob/f{f:02}-i01-d{size:02}" for f in range(1, 21) for size in (5, 10, 20))]
EXPORTS = "csv curves solutions ioh markdown latex xlsx html svg png pdf"
VIEWS = "Overview,Problems,Heat map,Curves,Spread,Fixed target,BBOB groups,Sweeps,Significance,Export"
CHAIN = """
[states]
A = "A0"
B = 0
C = 0
D = 0
E = 0
[constants]
A0 = 1
[unknowns]
k1 = { lower = 0.1, upper = 3 }
k2 = { lower = 0.1, upper = 3 }
[rates]
A = "-k1 * A"
B = "k1 * A - k2 * B"
C = "k2 * B - 0.3 * C"
D = "0.3 * C - 0.2 * D"
E = "0.2 * D"
[fit]
data = "NAME.csv"
time = "time"
experiment = "batch"
observables = { A = "A", B = "B", C = "C", D = "D", E = "E" }
[fit.experiments]
"""


def eacop(*arguments: object) -> str:
    """Run a command. For a file, also say how large it is, and how much memory all processes took for it."""
    command, memory, began = [*EACOP, *map(str, arguments)], 0, sum(os.times()[2:4])
    with psutil.Popen(command, cwd=FOLDER, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while "-o" in arguments and process.status() != psutil.STATUS_ZOMBIE:
            with suppress(psutil.NoSuchProcess):
                memory = max(memory, sum(p.memory_info().rss for p in (process, *process.children(True))))
            time.sleep(0.1)
        errors = process.communicate()[1]
    assert not process.returncode, errors.decode()
    sizes = (
        f", {memory / 1e6:.0f} MB, file {(FOLDER / command[-1]).stat().st_size / 1e6:.1f} MB"
        if memory
        else ""
    )
    return f" (CPU {sum(os.times()[2:4]) - began:.1f} s{sizes})"


def store_study(name: str, refs: list[str], methods: int) -> None:
    """As an import would, but for MLflow, whose logging would disturb the timings."""
    rng, rows, traces = np.random.default_rng(0), [], []
    for problem, ref in zip(map(get, refs), refs, strict=True):
        real, best = minimize(problem, method="eacop", max_evals=20_000, seed=0).trace, problem.best_known
        known = {"problem": ref, "problem_name": problem.name, "best_known": best, "solver": "eacop"}
        known |= {"solved_at": problem.solved_at, "evaluations": 20_000, "budget": 20_000, "seconds": 0.1}
        for method in np.arange(1, methods + 1).repeat(10).tolist():
            values = best + (real.objective - best) * rng.lognormal(2 * method / methods, 2)
            traces.append(Trace(real.evaluations, values, real.violation))
            setting = {"method": f"eacop:nchange={method}", "options": {"nchange": method}}
            rows.append(known | setting | {"objective": values[-1]})
    with Workspace.open().writing() as db:
        studies.add_runs(db, studies.create(db, name, spec=None), list(_new_runs(pd.DataFrame(rows), traces)))
        db.execute(schema.backlog.delete())


def store_fit(name: str, rows: int, batches: int) -> None:
    """A chain of five reactions, with noise and one outlier in each column."""
    rng, rates = np.random.default_rng(0), np.array([1.1, 0.6, 0.3, 0.2, 0])
    decays, modes = np.linalg.eig(np.diag(-rates) + np.diag(rates[:-1], -1))
    times, starts = np.tile(np.linspace(0, 20, rows // batches), batches), rng.uniform(1, 2, batches)
    values = (np.exp(np.outer(times, decays)) * np.linalg.inv(modes)[:, 0]) @ modes.T
    values = values * starts.repeat(rows // batches)[:, None] + rng.normal(0, 0.02, values.shape)
    values[rng.integers(rows, size=5), range(5)] += 0.6
    names = [f"b{number}" for number in range(batches)]
    table = pd.DataFrame(values.round(5), columns=list("ABCDE"))
    table.assign(time=times, batch=np.repeat(names, rows // batches)).to_csv(
        FOLDER / f"{name}.csv", index=False
    )
    settings = "".join(f"{batch} = {{ A0 = {start} }}\n" for batch, start in zip(names, starts, strict=True))
    (FOLDER / f"{name}.toml").write_text(CHAIN.replace("NAME", name) + settings)
    eacop("fit", f"{name}.toml", "--name", name)


def fill(size: int) -> None:
    stored = [study.name for study in control.list_studies(Workspace.open())]
    for name, store, *arguments in (
        (f"study{size}", store_study, PROBLEMS[:: 10 // size], 5),
        (f"many{size}", store_study, PROBLEMS[:40:2], 5 * size),
        (f"fit{size}", store_fit, 10_000 * size, 1),
        (f"batches{size}", store_fit, 10_000 * size, 200 if size == 1 else 500),
    ):
        if name not in stored:
            store(name, *arguments)


@cache
def importable(study: str, ending: str) -> Path:
    """The study's runs as a file of some kind."""
    if not (path := FOLDER / f"{study}-{ending}").exists():
        runs = compare(study).runs[["problem", "method", "run", "objective", "evaluations"]]
        if ending == "runs.xlsx":
            runs.to_excel(path, index=False)
        elif ending == "wide.csv":
            runs.pivot(index=["problem", "run"], columns="method", values="objective").to_csv(path)
        else:
            compare(study).export(path, path.stem.rpartition("-")[2])
    return path


@cache
def tab() -> tuple[Any, str]:
    from support.dashboard import chromium, dashboard, new_page, visit

    url = CLOSING.enter_context(dashboard(FOLDER / "home")).url
    visit(page := new_page(CLOSING.enter_context(chromium())), url)
    time.sleep(5)  # a person reads the first page
    return page, url


def show(address: str, upload: Path | None = None) -> None:
    (page, url), idle, name = tab(), "[data-test-script-state=notRunning]", address.partition("?")[0]
    page.goto(f"{url}/{address}")
    page.wait_for_selector(f"{idle} h1:has-text('{name}')")
    if upload:
        page.locator("input[type=file]").set_input_files(upload)
        page.wait_for_selector(f"{idle} h3:has-text('Preview')")
    page.wait_for_selector("[data-testid=stSkeleton]", state="detached")
    assert not page.get_by_test_id("stException").count()


def rows(size: int) -> Iterator[tuple[str, Callable[[], object], *tuple[Callable[[], object], ...]]]:
    """Each row's title and action, and whatever must be done before it."""
    study, many, out = f"study{size}", f"many{size}", ("--force", "-o")
    for name in ("fit", "batches"):
        report = partial(eacop, "export", f"{name}{size}", *out)
        yield f"export html: {name} (aim: 10 s, 4 MB)", partial(report, f"{name}{size}.html")
        yield f"export xlsx: {name}", partial(report, f"{name}{size}.xlsx")
        yield f"fit_report: {name}", lambda name=f"{name}{size}": fit_report(name)
        for part in ("residuals", "curves", "figures"):
            yield f"  .{part}: {name}", lambda n=f"{name}{size}", part=part: getattr(fit_report(n), part)()
        for view in ("Overview", "Residuals"):
            yield f"Fits page: {name}, {view}", partial(show, f"fit?study={name}{size}&view={view}"), tab
    yield "compare(): many (aim: 1 s)", lambda: compare(many).ranking
    yield "  .pairwise: many", lambda: compare(many).pairwise
    yield "eacop compare: many (aim: 1 s)", partial(eacop, "compare", many)
    yield "eacop compare --full: many", partial(eacop, "compare", many, "--full")
    yield "Compare page: many", partial(show, f"compare?study={many}"), tab
    yield "Compare page: many, Significance", partial(show, f"compare?study={many}&view=Significance"), tab
    yield "compare()", partial(compare, study)
    yield "compare(budget=)", partial(compare, study, budget=1000)
    for part in ("tables", "running_times", "plot_convergence", "plot_heat_map", "plot_runtime_distribution"):
        yield f"  .{part}", lambda part=part: getattr(compare(study), part)()
    yield "  .plot_sweep", lambda: compare(study).plot_sweep("eacop", "nchange")
    yield "eacop compare --full", partial(eacop, "compare", study, "--full")
    for kind in EXPORTS.split():
        file = f"{study}.{kind}" + (".zip" if kind in ("ioh", "svg", "png") else "")
        aim = " (aim: 5 s)" if kind == "html" else ""
        yield f"export {kind}{aim}", partial(eacop, "export", study, "--format", kind, *out, file)
    for ending in ("csv.csv", "wide.csv", "runs.xlsx", "curves.csv", "ioh.zip"):
        file = partial(importable, study, ending)
        yield f"import --preview: {ending}", lambda file=file: eacop("import", file(), "--preview"), file
        yield f"Import page: {ending}", lambda file=file: show("import", file()), file, tab
    for view in VIEWS.split(","):
        yield f"Compare page: {view}", partial(show, f"compare?study={study}&view={view}"), tab


with ExitStack() as CLOSING:
    FOLDER.mkdir(parents=True, exist_ok=True)
    fill(1), fill(10)
    for pair in zip(*(rows(int(size)) for size in sys.argv[3:] or (1, 10)), strict=True):
        if re.search(sys.argv[2] if sys.argv[2:] else "aim", pair[0][0]):
            print(f"{pair[0][0]:40}", end="")
            for _, action, *preparations in pair:
                for prepare in preparations:
                    prepare()
                began, used = time.perf_counter(), time.process_time()
                said = action()
                said = said if isinstance(said, str) else f" (CPU {time.process_time() - used:.2f} s)"
                print(f"{time.perf_counter() - began:6.2f} s{said:38}", end="", flush=True)
            print()
