"""One walk through the dashboard by clicking alone, which fails if it passes a button or a link by."""

import io
import re
from contextlib import contextmanager, nullcontext
from unittest.mock import Mock, patch

import openpyxl
import pandas as pd
import pytest

from eacop.app.web.navigation import PAGES
from eacop.experiments import Study, control
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.paper.presets import PROTOCOLS
from eacop.problems.models.folder import EXAMPLES, METHOD_EXAMPLES
from eacop.storage.mlflow import own_pages
from support.benchmark_logs import EARLIER_IOH, contents, zipped
from support.model_files import python_model, write
from support.pages import PRESSED, Tab, pages_of
from support.workspaces import PATIENCE, eventually, in_process

NOISY = "import random\nf = lambda x: x[0] + random.random()"
UNLICENSED = "import sys\nf = lambda x: sys.exit('no licence') if 'pytest' in sys.modules else x[0]"
GUESS = "def search(evaluator, rng):\n    while True: evaluator(rng.random((50, evaluator.space.dim)))"
FORMATS = {"SVG": b"<svg", "PNG": b"PNG", "PDF": b"%PDF"}


class Walk(Tab):
    """Notes each control that a page offers, and each that is pressed."""

    def __init__(self):
        self.offered, self.pressed = set(), set()
        super().__init__()

    def draw(self):
        super().draw()
        self.offered |= {
            self._key(label) for label, each in self.controls(*PRESSED) if not each.proto.disabled
        }
        return self

    def see(self, text):
        assert text in self.text, self.text

    def press(self, label, then=""):
        self.pressed.add(self._key(label))
        super().press(label).see(then)

    def open(self, title, then=""):
        super().open(title).see(then)

    def download(self, label):
        self.pressed.add(self._key(label))
        content = super().download(label)
        assert len(content) > 50
        return content

    def _key(self, label):
        """Buttons that differ only in the model that they name count as one. So do a chart's on each page."""
        if label in FORMATS:
            return "/progress", label
        if re.fullmatch(r"\S+\.(py|toml|yaml)", label) or label in ("Logged temperature", "noisy"):
            label = "a model"
        return self.path, "an example" if label in EXAMPLES.values() else label


@contextmanager
def queueing(workspace):
    """With the coordinator's lock held, studies stay queued."""
    with workspace.lock("coordinator").held(0):
        yield


def empty_workspace(walk, workspace):
    walk.see("Find the best method")
    walk.see(f"MLflow: {workspace.tracking_uri}")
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
    with queueing(workspace):
        walk.press("Run the quick start", "0 of 240 runs done")
        walk.press("Full comparison", "No run has finished yet.")
        walk.press("See the study's progress →", "0 of 240 runs done")
        walk.press("Cancel", "does the rest")
        walk.press("Resume", "Queued")
        for button in ("Run the quick start", *(f"Reproduce {key}" for key in PROTOCOLS)):
            walk.press("Delete", "There is no undo")
            walk.press("Delete for good", "Find the best method")
            walk.open("Launch")
            walk.press(button, "runs done")
        assert [study.preset for study in control.list_studies(workspace)] == ["bioprocess"]
        control.delete_study(workspace, "reproduce-bioprocess")


def models(walk, workspace):
    walk.open("My models", "Add a model")
    for button in ("Fit parameters to data", "Optimise controls"):
        walk.press(button, "Discard changes")
        walk.type("Name", "Unwanted")
        walk.press("All models", "A new model")
    walk.press("Unwanted", "Fit parameters to data")
    walk.press("Save and fit", "Not saved. Upload the measurements.")
    walk.press("Discard changes", "Add a model")
    walk.press("Discard for good")
    assert "Unwanted" not in walk.text
    for example in ("ethanol", "michaelis_menten", "warming"):
        walk.press(EXAMPLES[f"{example}/{example}.toml"], "The model works")
        walk.press("All models", "Add a model")

    walk.press("Ethanol reactor from equations", "The model works")
    walk.press("Duplicate", "from equations (copy)")
    walk.press("Edit", "Discard changes")
    walk.press("Save", "The model works")
    with queueing(workspace):
        walk.press("Edit")
        walk.press("Save and optimise", "The search ends by itself")
        walk.press("Stop here", "The search did not finish")
        walk.press("Resume", "The search ends by itself")
        control.delete_study(workspace, "ethanol-copy recipe")
    walk.open("My models")
    walk.press("Ethanol reactor from equations (copy)", "The model works")
    walk.press("Delete for good", "Add a model")
    assert [path.name for path in workspace.models.glob("ethanol/*.toml")] == ["ethanol.toml"]

    walk.upload("Python files", {"noisy.py": python_model(NOISY).encode()})
    walk.press("Add these files", "The model works")
    walk.press("All models", "Add a model")
    walk.press("Launch →", "works: objective")
    walk.open("My models", "Add a model")
    walk.press("noisy", "The model works")
    walk.press("Check again", "The model works")
    walk.reload().see("The model works")
    walk.press("Launch a study", "noisy.py works")


def launching(walk, workspace):
    walk.press("Check again", "noisy.py works")
    walk.press("Add all 40", "41 problems")
    walk.find("Chosen: 41", "multiselect").set_value([])
    walk.draw().press("noisy/noisy.py", "1 problem ×")
    walk.open("Problems", "Seed of the replay")
    walk.press("Launch a study", "1 problem ×")
    walk.choose("Problems", "noisy").see("2 problems ×")
    walk.fill("Evaluations per run", 200).type("Repeats", 1)
    assert b"max_evals = 200" in walk.download("Save as TOML")
    walk.press("Launch", "10 of 10 runs done")
    walk.see("The model is noisy")


def following(walk, workspace):
    for kind, signature in FORMATS.items():
        assert signature in walk.download(kind)[:400]
    walk.press("Extend", "Its results are kept")
    walk.choose("More methods", "multistart")
    walk.press("Extend the study", "12 of 12 runs done")
    walk.press("Catch up MLflow", "MLflow has every run")
    walk.press("Best solution", "Run, best first")
    walk.choose("Problem", "noisy").see("Which variables matter")
    assert walk.download("Evaluations (CSV)").count(b"\n") == 201
    walk.download("Evaluations (Excel)")

    failing = write(workspace.home / "elsewhere", {"exits.py": python_model(UNLICENSED)})
    control.submit(workspace, Study("failing", failing, "de", runs=1, max_evals=50))
    walk.open("Studies", "failing")
    walk.press("New study", "1. Problems")
    walk.open("Progress")
    walk.choose("Study", "failing").see("no licence")
    before = control.status(workspace, "failing").revision
    walk.press("Retry failed runs")
    assert control.wait(workspace, "failing", timeout=PATIENCE).revision != before
    walk.press("Run again")
    assert "study=failing+2" in walk.address
    walk.press("1 run of de on exits.py", "This run has no point to show")
    for name in ("failing", "failing 2"):
        control.delete_study(workspace, name)


def reading(walk, workspace):
    for link, evidence in {
        "Progress": "12 of 12 runs done",
        "Solutions": "Run, best first",
        "History": "Tick a run",
        "Compare": "The model is noisy",
    }.items():
        walk.open("Studies", "My study")
        walk.press(link, evidence)
    walk.choose("Precision", "Exact").see("Only equal results tie")
    assert FORMATS["SVG"] in walk.download("SVG")
    walk.choose("Tab", "By problem")
    for view in ("Heat map", "Curves", "Spread"):
        walk.choose("View", view)
    for tab in ("Running time", "Significance", "Export"):
        walk.choose("Tab", tab)
    for label, _ in walk.controls("download_button"):
        walk.download(label)
    walk.choose("Tab", "Overview").choose("Problem", "noisy")
    walk.press("See the best solution →", "The model is noisy")


def history(walk, workspace):
    walk.open("History", "Tick a run")
    walk.tick(0).fill("Note", "worth keeping")
    walk.press("Save", "Saved.")
    serving = Mock(return_value=nullcontext())  # tests/browser starts the real server
    with patch.multiple(own_pages, serving=serving, address=lambda _: "/mlflow/" if serving.called else None):
        walk.press("Start MLflow's pages", "Open in MLflow")
    walk.draw().press("See the solution", "Run, best first")
    walk.open("History", "Tick a run")
    walk.tick(0).press("Untick all")
    assert "Untick all" not in walk.text
    walk.tick(0).press("Run again", "1 of 1 run done")

    walk.open("Import", "Rank any optimiser")
    [(results, _)] = walk.controls("file_uploader")
    walk.upload(results, dict([zipped(contents(EARLIER_IOH / "0.3.2.8.3"))]))
    walk.see("3 runs of 1 method on 3 problems")
    table = pd.DataFrame({"problem": "p", "method": "theirs", "objective": range(52)})
    walk.upload(results, {"many.csv": table.to_csv(index=False).encode()})
    walk.press("Import", "theirs made 52 runs")
    walk.open("History", "52 runs. Page 1 of 2.")
    walk.press("Next", "Page 2 of 2.")
    walk.tick(0).press("Delete", "There is no undo")
    walk.press("Delete for good", "Deleted 1 run")
    assert control.info(workspace, "many").runs == 51
    walk.press("Previous", "51 runs. Page 1 of 2.")
    walk.press("Refresh", "Page 1 of 2.")


def fitting(walk, workspace):
    walk.open("My models", "Add a model")
    walk.press("Michaelis–Menten curve", "The model works")
    with queueing(workspace):
        walk.press("Fit", "The search ends by itself")
        walk.press("Stop here", "The search did not finish")
    walk.press("Resume", "11.69 to 12.11")
    for view in ("Residuals", "Correlations", "Profiles"):
        walk.choose("View", view)
    with patch.object(FittedRun, "compute_profiles", lambda _, heed_stop: eventually(heed_stop)):
        walk.press("Compute profiles", "0 of 2 profiles done")
        walk.press("Stop profiling", "Compute profiles")
    walk.press("Compute profiles")
    eventually(lambda: "Profile of Km" in walk.draw().text)
    walk.choose("View", "Prediction")
    walk.fill(next(label for label, _ in walk.controls("text_input") if "at the end" in label), 50)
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
    walk.choose("View", "Rivals").choose("Rival models", "Logged temperature")
    walk.reload().press("Fit and compare", "their data differ")
    walk.press("Open the model", "The model works")


def planning(walk, workspace):
    for button, what, change, again, cell in (
        ("Optimise", "recipe", "Change the goal", "Optimise again", "Lower bound of S"),
        ("Next experiment", "experiment", "Change the experiment", "Design again", "Samples"),
    ):
        find = "Find the best recipe" if what == "recipe" else "Find the next experiment"
        walk.open("Fits", "11.69 to 12.11")
        walk.press(button, f"{what} for Michaelis")
        walk.press("With the parameters of “michaelis_menten” →", "11.69 to 12.11")
        walk.press(button, "Before the search")
        walk.type(cell, 2).press(find, change)
        first = control.list_studies(workspace)[0].name
        for label, _ in walk.controls("download_button"):
            walk.download(label)
        walk.press("See the fit" if what == "recipe" else "Add it to the fit", "Made with this fit")
        walk.press(f"{first} →", change)
        for page in ("Progress", "Studies"):
            walk.open(page)
            walk.press(f"See the {what}", change)
        walk.press(change, "Before the search")
        walk.type(cell, 1).press(find, change)
        walk.choose("Study", first).press(again, change)
        walk.open("My models")
        walk.press("Michaelis–Menten curve", "The model works")
        walk.press(button, change)
        for name in (first, *(f"{first} {number}" for number in (2, 3, 4))):
            control.delete_study(workspace, name)
    walk.open("Fits", "11.69 to 12.11")
    walk.choose("View", "Validation").press("Save and fit")


def methods(walk, workspace):
    walk.open("My methods", "No methods yet")
    for title in METHOD_EXAMPLES.values():
        walk.press(title, "It keeps the rules")
        walk.press("Delete for good", "No methods yet")
    walk.upload("Python files", {"guess.py": GUESS.encode()})
    walk.press("Add these files", "It keeps the rules")
    walk.press("Launch a study", "guess keeps the rules")
    walk.press("Write or upload one →", "Add a method")
    walk.press("Launch →", "guess keeps the rules")
    walk.choose("Problems", "Branin")
    walk.fill("Evaluations per run", 100).fill("Repeats", 1).fill("Name", "Versions")
    walk.press("Launch", "2 of 2 runs done")

    write(workspace.methods / "guess", {"guess.py": GUESS.replace("50", "60")})
    walk.open("My methods", "Add a method")
    walk.press("guess/guess.py", "This study has version")
    walk.press("Check again", "This study has version")
    walk.press("Add this version", "3 of 3 runs done")
    for button, evidence in {"Versions": "guess (version", "All methods": "Add a method"}.items():
        walk.open("My methods")
        walk.press("guess/guess.py")
        walk.press(button, evidence)


STAGES = (
    empty_workspace,
    ready_made_studies,
    models,
    launching,
    following,
    reading,
    history,
    fitting,
    planning,
    methods,
)


def test_every_page_is_reached_and_every_button_pressed(workspace):
    with pages_of(workspace), in_process(mlflow=True):
        walk = Walk()
        for stage in STAGES:
            stage(walk, workspace)
    assert sorted(walk.offered - walk.pressed) == []
    assert {path for path, _ in walk.pressed} == {f"/{path}" for _, _, path in PAGES.values()}
