"""One walk through the dashboard by clicking alone, which fails if it passes a button or a link by."""

import io
import os
import re
from pathlib import Path
from urllib.parse import urlparse

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect

from eacop.app.web.navigation import PAGES
from eacop.experiments import Study, control
from eacop.experiments.paper.presets import PROTOCOLS
from eacop.problems.models.folder import EXAMPLES, METHOD_EXAMPLES
from support.benchmark_logs import EARLIER_IOH, contents, zipped
from support.dashboard import choose, dashboard, open_page, settle, tick, type_into, upload, visit
from support.model_files import python_model, write
from support.workspaces import PATIENCE

CONTROLS = (
    ":is(.stButton, .stDownloadButton, .stFormSubmitButton, .stPopover) button:enabled:visible, "
    "[data-testid=stPageLink-NavLink]:visible"
)
LABELS = "controls => controls.map(control => control.querySelector('p')?.textContent ?? '')"
NOISY = "import random\nf = lambda x: x[0] + random.random()"
EXITS = "import sys\nf = lambda x: sys.exit('no licence') if sys.orig_argv[-1].endswith('.worker') else x[0]"
GUESS = "def search(evaluator, rng):\n    while True: evaluator(rng.random((50, evaluator.space.dim)))"


class Walk:
    """Notes each control that a page offers, and each that is pressed."""

    def __init__(self, page):
        self.page, self.offered, self.pressed = page, set(), set()

    def look(self):
        settle(self.page)
        self.offered.update(map(self._key, self.page.locator(CONTROLS).evaluate_all(LABELS)))
        if folder := os.environ.get("EACOP_TEST_SCREENSHOTS"):
            self.page.screenshot(path=Path(folder, f"{len(list(Path(folder).iterdir())):03}.png"))

    def press(self, label, then=None):
        """Click the last control with this label, and wait for the text `then`."""
        self.pressed.add(self._key(label))
        self.page.locator(CONTROLS).filter(has=self.page.get_by_text(label, exact=True)).last.click()
        self.see(then)

    def see(self, text):
        if text:
            expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()
        self.look()

    def download(self, label):
        with self.page.expect_download() as started:
            self.press(label)
        content = started.value.path().read_bytes()
        assert len(content) > 50
        return content

    def open(self, title, then=None):
        open_page(self.page, title)
        self.see(then)

    def tab(self, name, role="tab"):
        self.page.get_by_role(role, name=name, exact=True).click()
        self.look()

    def _key(self, label):
        kind = re.sub(r"^\S+\.(py|toml|yaml)$", "a model", label).removesuffix(" (1)")
        kind = "a model" if label in ("Logged temperature", "noisy") else kind
        kind = "an example" if label in EXAMPLES.values() else kind
        return urlparse(self.page.url).path, kind


def empty_workspace(walk, workspace):
    walk.see("Find the best method")
    assert f"MLflow: {workspace.tracking_uri}" in walk.page.get_by_test_id("stMain").inner_text()
    for link, evidence in {
        "Design a study": "1. Problems",
        "Bring your model": "No models yet",
        "Browse the problems": "Seed of the replay",
    }.items():
        walk.press(link, evidence)
        walk.open("Studies", "Find the best method")
    for title in ("Progress", "Compare", "Solutions", "History"):
        walk.open(title, "No studies yet")
        walk.press("Go to the quick start →", "Find the best method")
    walk.open("Fits", "No fits yet")
    walk.press("Go to my models →", "No models yet")
    walk.open("Studies", "Find the best method")


def ready_made_studies(walk, workspace):
    """With the coordinator's lock held, they stay queued."""
    with workspace.lock("coordinator").held(0):
        walk.press("Run the quick start", "0 of 240 runs done")
        walk.press("Full comparison", "No run has finished yet.")
        walk.press("See the study's progress →", "0 of 240 runs done")
        walk.press("Cancel", "does the rest")
        walk.press("Resume", "Queued")
        for button in ("Run the quick start", *(f"Reproduce {key}" for key in PROTOCOLS)):
            walk.press("Delete", "There is no undo")
            walk.press("Delete for good", "Find the best method")
            walk.open("Launch")
            walk.tab("Ready-made")
            walk.press(button, "runs done")
        assert [study.preset for study in control.list_studies(workspace)] == ["bioprocess"]
        control.delete_study(workspace, "reproduce-bioprocess")


def models(walk, workspace):
    walk.open("My models", "Add a model")
    for button in ("Fit parameters to data", "Optimise controls"):
        walk.press(button, "Discard changes")
        type_into(walk.page, "Name", "Unwanted")
        walk.press("All models", "A new model")
    walk.press("Unwanted", "Fit parameters to data")
    walk.press("Save and fit", "Not saved. Upload the measurements.")
    walk.press("Discard changes", "Add a model")
    walk.press("Discard", "Discard for good")
    walk.press("Discard for good")
    expect(walk.page.get_by_text("Unwanted")).to_have_count(0)
    for example in ("ethanol", "michaelis_menten", "warming"):
        walk.press(EXAMPLES[f"{example}/{example}.toml"], "The model works")
        walk.press("All models", "Add a model")

    walk.press("Ethanol reactor from equations", "The model works")
    walk.press("Duplicate", "from equations (copy)")
    walk.press("Edit", "Discard changes")
    walk.press("Save", "The model works")
    walk.press("Delete", "Studies keep their own copy")
    walk.press("Delete for good", "Add a model")
    assert [path.name for path in workspace.models.glob("ethanol/*.toml")] == ["ethanol.toml"]

    upload(walk.page, "Python files", {"noisy.py": python_model(NOISY).encode()})
    walk.press("Add these files", "The model works")
    walk.press("All models", "Add a model")
    walk.press("Launch →", "works: objective")
    walk.page.get_by_role("button", name="Clear all").click()
    walk.open("My models", "Add a model")
    walk.press("noisy", "The model works")
    walk.press("Check again", "The model works")
    walk.page.reload()
    walk.see("The model works")
    walk.press("Launch a study", "noisy.py works")


def methods(walk, workspace):
    walk.open("My methods", "No methods yet")
    for title in METHOD_EXAMPLES.values():
        walk.press(title, "It keeps the rules")
        walk.press("Delete", "Studies keep their own copy")
        walk.press("Delete for good", "No methods yet")
    upload(walk.page, "Python files", {"guess.py": GUESS.encode()})
    walk.press("Add these files", "It keeps the rules")
    walk.press("Launch a study", "guess keeps the rules")
    walk.press("Add my own method", "Path of a method file")
    walk.press("Write or upload one →", "Add a method")
    walk.press("Launch →", "guess keeps the rules")
    choose(walk.page, "Problems", "Branin")
    type_into(walk.page, "Evaluations per run", 100)
    type_into(walk.page, "Repeats", 1)
    type_into(walk.page, "Name", "Versions")
    walk.press("Launch", "2 of 2 runs done")

    write(workspace.methods / "guess", {"guess.py": GUESS.replace("50", "60")})
    walk.open("My methods", "Add a method")
    walk.press("guess/guess.py", "This study has version")
    walk.press("Check again", "This study has version")
    walk.press("Add this version", "3 of 3 runs done")
    walk.page.go_back()
    walk.press("Versions", "guess (version")
    walk.page.go_back()
    walk.press("All methods", "Add a method")
    control.delete_study(workspace, "Versions")


def launching(walk, workspace):
    walk.press("Check again", "noisy.py works")
    walk.press("Add all 40", "41 problems")
    walk.page.get_by_role("button", name="Clear all").click()
    walk.press("Add my own model", "Path of a model file")
    walk.press("noisy/noisy.py", "1 problem ×")
    walk.page.keyboard.press("Escape")
    walk.open("Problems", "Seed of the replay")
    walk.press("Launch a study", "1 problem ×")
    choose(walk.page, "Problems", "noisy")
    walk.see("2 problems ×")
    type_into(walk.page, "Evaluations per run", 200)
    type_into(walk.page, "Repeats", 1)
    walk.download("Save as TOML")
    walk.press("Launch", "10 of 10 runs done")
    walk.see("The model is noisy")


def following(walk, workspace):
    control.wait(workspace, "My study", timeout=PATIENCE)
    walk.look()
    walk.download("SVG")
    walk.download("PNG")
    walk.download("PDF")
    walk.press("Extend", "Only the new runs are made")
    choose(walk.page, "More methods", "multistart")
    walk.press("Add the runs", "12 of 12 runs done")
    control.wait(workspace, "My study", timeout=PATIENCE)
    walk.press("Catch up MLflow", "MLflow has every run")
    walk.press("Best solution", "Run, best first")

    failing = write(workspace.home / "elsewhere", {"exits.py": python_model(EXITS)})
    control.submit(workspace, Study("failing", failing, "de", runs=1, max_evals=50))
    walk.open("Studies", "failing")
    walk.press("New study", "1. Problems")
    walk.open("Progress")
    choose(walk.page, "Study", "failing")
    walk.see("no licence")
    before = control.wait(workspace, "failing", timeout=PATIENCE).revision
    walk.press("Retry failed runs")
    assert control.wait(workspace, "failing", timeout=PATIENCE).revision != before
    walk.press("Run again")
    walk.page.wait_for_url("**study=failing+2")
    walk.press("1 run of de on exits.py", "This run has no point to show")


def reading(walk, workspace):
    for link, evidence in {
        "Progress": "12 of 12 runs done",
        "Solutions": "Run, best first",
        "History": "Tick a run",
        "Compare": "The model is noisy",
    }.items():
        walk.open("Studies", "My study")
        walk.press(link, evidence)
    walk.press("Filters and ties", "All solved runs tie")
    choose(walk.page, "Precision", "Exact")
    walk.see("Only equal results tie")
    walk.page.get_by_role("heading", name="Compare").click()
    walk.download("SVG")
    walk.download("PNG")
    walk.download("PDF")
    walk.press("Axes and bands", "Bands between the quartiles")
    walk.page.get_by_role("heading", name="Compare").click()
    for view in ("By problem", "Heat map", "Curves", "Spread", "Running time", "Significance", "Export"):
        walk.tab(view, "radio")
    for label in walk.page.locator(".stDownloadButton button:visible").evaluate_all(LABELS):
        walk.download(label)
    walk.tab("Overview", "radio")
    choose(walk.page, "Problem", "noisy")
    walk.press("See the best solution →", "The model is noisy")


def history(walk, workspace):
    walk.open("History", "Tick a run")
    tick(walk.page, 0)
    walk.page.get_by_label("Note", exact=True).fill("worth keeping")
    walk.press("Save", "Saved.")
    walk.press("Start MLflow's pages", "Open in MLflow")
    walk.press("See the solution", "Run, best first")
    walk.open("History", "Tick a run")
    tick(walk.page, 0)
    walk.press("Untick all", "Tick a run")
    tick(walk.page, 0)
    walk.press("Run again", "1 of 1 run done")

    walk.open("Import", "Rank any optimiser")
    table = pd.DataFrame({"problem": "p", "method": "theirs", "objective": range(52)})
    results = "A table of runs (CSV, TSV or xlsx), or results from IOHprofiler, COCO or CEC (zip or tgz)"
    upload(walk.page, results, dict([zipped(contents(EARLIER_IOH / "0.3.2.8.3"))]))
    walk.see("3 runs of 1 method on 3 problems")
    upload(walk.page, results, {"many.csv": table.to_csv(index=False).encode()})
    walk.press("Import", "theirs made 52 runs")
    control.wait(workspace, "many", timeout=PATIENCE)
    walk.open("History", "52 runs. Page 1 of 2.")
    walk.press("Next", "Page 2 of 2.")
    tick(walk.page, 0)
    walk.press("Delete", "There is no undo")
    walk.press("Delete for good", "Deleted 1 run")
    assert control.info(workspace, "many").runs == 51
    walk.press("Previous", "51 runs. Page 1 of 2.")
    walk.press("Refresh", "Page 1 of 2.")
    walk.press("More", "Show the runs deleted")


def fitting(walk, workspace):
    walk.open("My models", "Add a model")
    walk.press("Michaelis–Menten curve", "The model works")
    with workspace.lock("coordinator").held(0):
        walk.press("Fit", "The search ends by itself")
        walk.press("Stop here", "The search did not finish")
    walk.press("Resume", "11.69 to 12.11")
    for view in ("Residuals", "Correlations", "Profiles"):
        walk.tab(view, "radio")
    walk.press("Compute profiles", "Profile of Km")
    walk.tab("Prediction", "radio")
    walk.page.get_by_label("at the end").fill("50")
    walk.press("Predict", "This is the prediction")
    assert b"95% profile interval" in walk.download("HTML report")
    book = openpyxl.load_workbook(io.BytesIO(walk.download("Excel report")))
    vmax, km = (row[1] for row in list(book["Parameters"].values)[1:])
    assert list(book["Predicted curves"].values)[-1][1:3] == pytest.approx((50, vmax * 50 / (km + 50)))

    walk.open("Studies", "michaelis_menten")
    walk.press("See the fit", "11.69 to 12.11")
    walk.open("Progress", "1 of 1 run done")
    walk.press("See the fit", "11.69 to 12.11")
    walk.open("Solutions", "Run, best first")
    walk.press("See how well the parameters are known →", "11.69 to 12.11")
    walk.tab("Rivals", "radio")
    choose(walk.page, "Rival models", "Logged temperature")
    walk.page.reload()
    walk.press("Fit and compare", "their data differ")
    walk.press("Open the model", "The model works")


STAGES = empty_workspace, ready_made_studies, models, launching, following, reading, history, fitting, methods


def test_a_method_file_is_added_launched_and_given_a_second_version(page, workspace):
    """The one stage whose page no other test uses."""
    with dashboard(workspace.home) as server:
        visit(page, server.url)
        methods(Walk(page), workspace)


@pytest.mark.timeout(900)
def test_every_page_is_reached_and_every_button_pressed(page, workspace):
    walk = Walk(page)
    with dashboard(workspace.home) as server:
        visit(page, server.url)
        for stage in STAGES:
            stage(walk, workspace)
    assert sorted(walk.offered - walk.pressed) == []
    assert {path for path, _ in walk.pressed} == {f"/{path}" for _, _, path in PAGES.values()}
