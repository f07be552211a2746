"""Renew the manual's pictures of the dashboard, from real studies in a temporary workspace.

Usage: make pictures [ARGS="compare launch"]
"""

import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

from playwright.sync_api import Page, expect

from eacop.experiments import control
from eacop.experiments.paper.presets import QUICK_START
from eacop.problems.models.folder import ModelFolder
from eacop.storage import Workspace
from support.dashboard import chromium, dashboard, new_page, settle, tick, type_into, visit
from support.shared import ROOT
from support.workspaces import close_workspace, new_workspace

IMAGES = ROOT / "docs" / "images"
STUDY, FIT, RECIPE = QUICK_START.title, "growth", "fed_batch recipe"
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
GROWTH = {kind: re.findall(rf"```{kind}\n(.*?)```", TUTORIAL, re.DOTALL)[0] for kind in ("csv", "toml")}
CHART, GRID = ".js-plotly-plot .main-svg", "[data-testid=stDataFrame] canvas"


class Picture(NamedTuple):
    """`shows` selects something that must be in the picture, once `prepare` has done its clicking."""

    path: str
    query: dict[str, object]
    height: int
    shows: str = CHART
    prepare: Callable[[Page], None] | None = None


def tick_two_runs(page: Page) -> None:
    page.wait_for_selector(GRID)
    tick(page, 0)
    tick(page, 1)


def write_the_growth_model(page: Page) -> None:
    file = {"name": "growth.csv", "mimeType": "text/csv", "buffer": GROWTH["csv"].encode()}
    page.locator("input[type=file]").first.set_input_files(file)
    expect(page.get_by_text("growth.csv").first).to_be_visible()
    settle(page)
    type_into(page, "Equations", "dX/dt = mu * X\ndS/dt = -mu * X / Y\nmu = mu_max * S / (Ks + S)")


LAUNCH = {
    "problem": "lm/2[1-9]",
    "method": ["eacop-plus", "eacop", "de"],
    "launch_max_evals": 2000,
    "launch_runs": 5,
    "launch_name": "first",
}
PICTURES = {
    "studies": Picture("", {}, 450, "text=/ leads?$/"),
    "launch": Picture("launch", LAUNCH, 800, "text=135 runs"),
    "progress": Picture("progress", {"study": STUDY}, 860),
    "compare": Picture("compare", {"study": STUDY}, 780),
    "significance": Picture("compare", {"study": STUDY, "view": "Significance"}, 1000),
    "history": Picture("history", {"study": STUDY}, 1060, prepare=tick_two_runs),
    "fit": Picture("fit", {"study": FIT}, 900),
    "recipe": Picture("solutions", {"study": RECIPE}, 900),
    "model-form": Picture("models", {"new": "fit"}, 1725, prepare=write_the_growth_model),
}


def fill(workspace: Workspace) -> None:
    """The tutorial's fit and recipe, and the quick start."""
    folder = workspace.models / "growth"
    folder.mkdir(parents=True)
    for kind, text in GROWTH.items():
        (folder / f"growth.{kind}").write_text(text, encoding="utf-8")
    control.wait(workspace, control.submit_fit(workspace, folder / "growth.toml"))
    fed_batch = ModelFolder(workspace.models).add_example("fed_batch/fed_batch.toml")
    control.wait(workspace, control.submit_planned(workspace, fed_batch, "control"))
    control.wait(workspace, control.submit(workspace, QUICK_START.study(STUDY)))


def take(page: Page, url: str, picture: Picture) -> bytes:
    visit(page, f"{url}/{picture.path}?{urlencode(picture.query, doseq=True)}")
    if picture.prepare:
        picture.prepare(page)
    expect(page.locator(picture.shows).first).to_be_in_viewport()
    page.mouse.move(0, 0)
    page.evaluate("document.activeElement.blur()")
    settle(page)
    page.wait_for_timeout(1500)  # charts and grids draw after the page has settled
    return page.screenshot()


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PICTURES):
        sys.exit(f"There is no picture {unknown.pop()!r}. The pictures are: {', '.join(PICTURES)}.")
    with tempfile.TemporaryDirectory() as scratch:
        workspace = new_workspace(Path(scratch, "workspace"))
        try:
            fill(workspace)
            with dashboard(workspace.home) as server, chromium() as browser:
                for name in names or PICTURES:
                    with new_page(browser, height=PICTURES[name].height) as page:
                        (IMAGES / f"{name}.png").write_bytes(take(page, server.url, PICTURES[name]))
                    print(f"Renewed {name}.png", flush=True)
        finally:
            close_workspace(workspace)


if __name__ == "__main__":
    main(sys.argv[1:])
