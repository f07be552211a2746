"""The Validation view of the Fits page, and a log in its Prediction view."""

import io
import tomllib

import numpy as np
import openpyxl
import pytest

from eacop.experiments import control, fit_report
from eacop.storage import results
from support.model_files import write
from support.stored_runs import report, store

MODEL = """
    states.V = 0
    unknowns.k = [0, 9]
    rates.V = "k * F"
    [fit]
    data = "data.csv"  # from the plant
    experiment = "run"
    inputs.F = { hold = true }
    observables.V = { formula = "V", sigma = 0.1 }
"""
DATA = "run,time,F,V\ncold,0,1,\ncold,1,,2.1\ncold,2,,3.95\nwarm,0,2,\nwarm,1,,4\nwarm,2,,8.1\n"
ADD = "Add data: a later experiment, or a sheet that you have filled in"


@pytest.fixture
def path(workspace):
    with workspace.lock("coordinator").held(0):
        yield write(workspace.models, {"m.toml": MODEL, "data.csv": DATA})


def finished(workspace, name):
    [run_id] = results.runs_table(workspace, [name]).run_id
    store(workspace, {run_id: report(1.25, x=np.array([2.0]))})
    return name


def save(page, sheet=None, use="predicted", **ticks):
    """A form's values arrive with its button."""
    for name, ticked in ticks.items():
        page.find(name, "checkbox").set_value(ticked)
    if sheet:
        page.find(ADD, "file_uploader").set_value((*sheet, "text/csv"))
    page.find("The added data are to be", "radio").set_value(use)
    page.press("Save and fit")


def test_experiments_are_held_out_and_added_without_editing_text(workspace, path, tab):
    page = tab("/fit", study=finished(workspace, control.submit_fit(workspace, path)), view="Validation")
    assert "No experiment is held out." in page.text
    before = path.read_text()
    save(page, cold=True, warm=True)
    assert "hold out every experiment" in page.said("error")
    save(page, ("next.csv", b"time,V,step: F\n0,,1\n2,,\n"), cold=False)
    assert "next.csv holds no measured value" in page.said("error")
    assert path.read_text() == before

    save(page, ("next.csv", b"time,V,step: F\n0,,1\n2,9,\n"), cold=False, warm=True)
    assert tomllib.loads(path.read_text())["fit"]["validate"] == ["warm", "next"]
    assert "# from the plant" in path.read_text()
    name = finished(workspace, "m 2")
    assert "The model predicts 1 of the 2 held-out experiments." in page.draw().text
    assert "Its V is too low at Time = 2, where it gives 4 for a measured 9." in page.text
    assert b"The model does not predict next." in page.download("HTML report")
    book = openpyxl.load_workbook(io.BytesIO(page.download("Excel report")))
    assert [row[-1] for row in list(book["Held-out measurements"].values)[:4]] == [
        "Inside",
        "yes",
        "yes",
        "no",
    ]
    assert fit_report(name, workspace=workspace).validation.predicted.tolist() == pytest.approx([4, 8, 4])

    save(page, ("third.csv", b"time,V,F\n0,,3\n1,6,\n"), "fitted", warm=False)
    fields = tomllib.loads(path.read_text())["fit"]
    assert (np.ravel(fields["validate"]).tolist(), fields["more_data"]) == (
        ["next"],
        ["next.csv", "third.csv"],
    )


def test_a_prediction_follows_an_uploaded_log(workspace, path, tab):
    page = tab("/fit", study=finished(workspace, control.submit_fit(workspace, path)), view="Prediction")
    log = ("feed.csv", b"t,F\n0,1\n1,5\n", "text/csv")
    page.find("A log of F, with its times and values", "file_uploader").set_value(log)
    page.press("Predict")
    assert "This is the prediction for F as in feed.csv." in page.text
    book = openpyxl.load_workbook(io.BytesIO(page.download("Excel report")))
    assert [row[2] for row in book["Predicted curves"].values if row[:2] == ("V", 2)] == [pytest.approx(12)]
    assert "Upload it as the log of F" in page.reload().said("error")
