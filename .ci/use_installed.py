"""Use an installed eacop as a newcomer would, so that every library that it declares does some work.

Usage: python use_installed.py [WHEEL], from a scratch folder, with the tests folder on PYTHONPATH.
"""

import json
import os
import re
import subprocess
import sys
import zipfile
from contextlib import closing
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import nbformat
import numpy as np
import pytest
from distributed import LocalCluster
from packaging.utils import canonicalize_name
from playwright.sync_api import expect

from eacop import fit, minimize
from eacop.app.web.navigation import PAGES
from eacop.app.web.pages.compare.views import VIEWS
from eacop.experiments import control
from eacop.problems import get
from eacop.solvers import SOLVERS
from eacop.storage import Workspace
from support.commands import eacop
from support.dashboard import UNOPTIMISED, chromium, dashboard, new_page, visit
from support.databases import postgres_database
from support.model_files import EXAMPLES, value, write
from support.pages import Tab, pages_of
from support.petab_problems import each_integrator
from support.stored_runs import finished_study
from support.workspaces import eventually, in_process, processes_of

DECAY = """
time_unit = "h"
states.A = { initial = 1, unit = "g/L" }
unknowns.k = [0, 5]
rates.A = "-k * A"
fit.data = "decay.csv"
control = { end_time = "T", minimize = "T", unknowns.T = [1, 9], end_constraints = "A<0.1", confidence = 0.9 }
design = { samples = 1, end_time = 9 }
"""
MEASURED = "time (min);A (µg/mL)\n30;778,8\n60;606,5\n120;367,9\n240;135,3\n"  # k = 0.5


def methods_and_problems() -> None:
    for name, solver in SOLVERS.items():
        residuals = solver.needs_residuals
        bowl = (lambda x: x - 1) if residuals else (lambda x: (x - 1) @ (x - 1))
        result = minimize(bowl, [(-5, 5)] * 2, residuals=residuals, method=name, max_evals=1000, seed=0)
        assert result.fun < 0.1, name
    assert minimize(lambda x: x @ x, [(-1, 2)], max_evals=50, workers=2).nfev == 50
    assert minimize(lambda x: x @ x, [(-1, 2)], ineq=lambda x: 1 - x, max_evals=50).fun == pytest.approx(
        1, 1e-3
    )
    result = minimize(lambda x: x[1] ** 2, [(-1, 2)] * 2, max_evals=99, seed=0)
    assert result.importance().idxmax() == "x2"
    shown = {"application/vnd.plotly.v1+json": json.loads(result.plot().to_json())}
    nbformat.v4.new_output("display_data", shown)  # which validates it
    enzyme = get(EXAMPLES / "enzyme" / "enzyme.yaml")
    middle = np.sqrt(enzyme.lower * enzyme.upper)
    ours, roadrunners = (value(enzyme, *middle) for _ in each_integrator(enzyme))
    assert ours == pytest.approx(roadrunners, rel=1e-3)


def a_study_on_a_cluster() -> None:
    """Through the installed command, with a real coordinator, workers and logger."""
    study = "run --name installed -p Branin -p Booth -m eacop -m de --runs 2 --max-evals 300"
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        command = [Path(sys.executable).with_name("eacop"), *study.split()]
        assert b"Mean rank" in subprocess.check_output([*command, "--scheduler", cluster.scheduler_address])


def fits_and_exchange() -> None:
    model = write(Path("decay"), {"decay.toml": DECAY})
    model.with_name("decay.csv").write_text(MEASURED, encoding="cp1252")
    fitted = fit(get(model), seed=0)
    assert fitted.x == pytest.approx([0.5], rel=1e-3)
    best, plan = (minimize(get(model, task=task, fit=fitted), seed=0) for task in ("control", "design"))
    assert best.interval == pytest.approx((4.605, 4.605), rel=1e-3)  # ln(10) / k
    assert plan.x == pytest.approx([2], rel=1e-2)  # 1 / k
    assert fitted.plot().data
    eacop("fit", model, "--output", "fit.xlsx")
    suites = "run -p cec2005/f09-d2 -p bbob/f01-i01-d02 -m de --runs 2 --max-evals 100"
    eacop(*suites.split())
    Path("theirs.csv").write_text("problem,method,objective\np,α,1\np,β,2\n", encoding="utf-8")
    eacop("import", "theirs.csv", "--name", "theirs")
    eacop("export", "theirs", "--output", "theirs.tex")
    assert "alpha" in Path("theirs.tex").read_text(encoding="utf-8")
    assert eacop("export", "installed", "--format", "csv").count(",finished,") == 8
    for ending in ("html", "xlsx", "toml", "png"):
        eacop("export", "installed", "--output", f"installed.{ending}")


def every_page() -> None:
    addresses = [f"/{path}?study=installed" for *_, path in PAGES.values() if path != "fit"]
    addresses += [f"/compare?study=installed&view={view}" for view in VIEWS]
    for address in (*addresses, "/fit?study=decay", "/solutions?study=decay", "/models?new=fit"):
        assert Tab(address).said("error") == "", address
    assert "8 runs" in Tab("/history?study=installed").text
    assert "The model works" in Tab("/models").press("A Michaelis–Menten curve").text


def the_real_dashboard(home: Path) -> None:
    with dashboard(home) as server, chromium(UNOPTIMISED) as browser:
        page = new_page(browser)
        visit(page, f"{server.url}/compare?study=installed")
        expect(page.locator(".js-plotly-plot").first).to_be_visible()
        page.goto(page.get_by_role("link", name="Help").get_attribute("href"))
        assert page.locator("main img").first.evaluate("picture => picture.naturalWidth") > 0


def postgres() -> None:
    with postgres_database() as url, closing(Workspace.open("postgres", url)) as workspace:
        finished_study(workspace)
        assert control.status(workspace, "study").finished == 3


def unused_libraries() -> set[str]:
    """Those that eacop declares, but for development, and that this process has not imported."""
    lines = [line for line in requires("eacop") if not re.search(r'extra == "(dev|bench)"', line)]
    declared = {canonicalize_name(re.match(r"[\w.-]+", line)[0]) for line in lines}
    owners = packages_distributions()
    return declared - {canonicalize_name(name) for module in sys.modules for name in owners.get(module, ())}


def main(wheels: list[str]) -> None:
    for wheel in wheels:
        top_level = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
        assert {name for name in top_level if not name.endswith(".dist-info")} == {"eacop"}, top_level
    for name in ("app", "problems", "storage"):
        Path(f"{name}.py").write_text("raise SystemExit('a file of the user was imported')\n")
    os.environ["EACOP_HOME"] = str(Path("workspace").resolve())
    methods_and_problems()
    a_study_on_a_cluster()
    with closing(Workspace.open()) as workspace, pages_of(workspace), in_process():
        eventually(lambda: not processes_of(workspace, "execution.coordinator"), "the coordinator to leave")
        fits_and_exchange()
        every_page()
    the_real_dashboard(workspace.home)
    used_elsewhere = {"markdown-it-py", "uvicorn"}  # by the dashboard's process
    if "EACOP_TEST_POSTGRES_URL" in os.environ:
        postgres()
    else:
        used_elsewhere.add("psycopg")
    unused = unused_libraries() - used_elsewhere
    assert not unused, f"Use these here, or stop declaring them: {unused}"
    print("The installed package works.")


if __name__ == "__main__":
    main(sys.argv[1:])
