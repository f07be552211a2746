"""A best recipe and a next experiment, as the commands, the files, a notebook and the page give them."""

import io
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from eacop.errors import InputError
from eacop.experiments import Study, control, fit_report, solution_report
from eacop.experiments.exchange.exporting import report_file
from eacop.experiments.report import findings
from eacop.problems.models import Solution
from eacop.views import Findings
from support.commands import eacop
from support.pages import Tab, pages_of
from support.workspaces import in_process, new_workspace

# With x(0) = 1, the decay leaves exp(-2 k) at t = 2. The feed counts most at the end, and `most` of it is
# allowed, so the best recipe spends all of that in the last step.
MODEL = """
name = "=Tank *1*"
time_unit = "h"
[states]
x = 1
fed = 0
[constants]
most = 0.5
u = 0
[unknowns]
k = [0.01, 5]
[rates]
x = "u - k * x"
fed = "u"
[fit]
data = "data.csv"
observables = { x = { formula = "x", sigma = 0.02 } }
[control]
steps = 2
end_time = 2
maximize = "x + 0.01 * bonus"
end_constraints = ["fed <= most"]
unknowns = { bonus = { lower = 0, upper = 3, unit = "kg" } }
inputs = { u = { lower = 0, upper = 1, unit = "L/h" } }
[design]
samples = 2
end_time = 8
"""
TIMES = np.array([0.25, 0.5, 0.75, 1.0])


def gain(k, most=0.5):
    return np.exp(-2 * k) + most * (1 - np.exp(-k)) / k + 0.03


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    with closing(new_workspace(tmp_path / "home")) as workspace, pages_of(workspace), in_process():
        (folder := workspace.models / "tank").mkdir(parents=True)
        (folder / "tank.toml").write_text(MODEL)
        pd.DataFrame({"time": TIMES, "x": np.exp(-0.5 * TIMES)}).to_csv(folder / "data.csv", index=False)
        monkeypatch.chdir(folder)
        yield workspace


def sheets(source):
    return {sheet.title: list(sheet.values) for sheet in load_workbook(source)}


def test_the_command_fits_first_and_writes_the_recipe(workspace):
    printed = eacop("optimize", "tank.toml", "-o", "r.xlsx", "-o", "r.csv", "-o", "r.html")
    # The error of k from the slopes of the four measurements, carried to the objective by its own slope.
    error = 0.02 / np.linalg.norm(TIMES * np.exp(-0.5 * TIMES))
    low, high = gain(0.5 + 1.96 * error), gain(0.5 - 1.96 * error)
    report = solution_report("tank recipe")
    assert report.fun == pytest.approx(gain(0.5), rel=1e-4)
    assert report.interval == pytest.approx((low, high), rel=0.005)
    assert f"The highest x + 0.01 * bonus found is {gain(0.5):.3f}, with a 95% interval from 0.7" in printed
    for words in (
        "It reaches the limit “fed <= most at the end”",
        "It rests on the fit “tank”",
        "Set points",
    ):
        assert words in printed
    assert "u 1" not in printed

    book = sheets("r.xlsx")
    heading, *rows = next(iter(book.values()))
    assert heading == ("From (h)", "To (h)", "u (L/h)")
    assert np.array(rows) == pytest.approx(np.array([[0, 1, 0], [1, 2, 0.5]]), abs=1e-4)
    assert book["Other decisions"][1] == ("bonus", pytest.approx(3), "kg")
    notes = load_workbook("r.xlsx")["Notes"]["A"]
    assert {cell.data_type for cell in notes} == {"s"}
    assert any(cell.value.startswith("=Tank *1*") for cell in notes)
    table = pd.read_csv("r.csv")
    assert table.pop("bonus (kg)").tolist() == pytest.approx([3, 3])
    pd.testing.assert_frame_equal(table, report.tables["Set points"])

    eacop("export", "tank recipe", "-o", "again.xlsx")
    report.export("notebook.xlsx")
    assert sheets("again.xlsx") == book == sheets("notebook.xlsx")
    assert "How sure that is" in (workspace.models / "tank" / "r.html").read_text(encoding="utf-8")
    assert repr(report).startswith("The highest")
    assert any(trace.fill for trace in report.plot().data)


def test_a_wrong_output_is_refused_before_the_search(workspace):
    assert "End its name in .html, .xlsx or .csv" in eacop("design", "tank.toml", "-o", "s.pdf", code=1)
    assert "not an unchanged export" in eacop("optimise", "tank.toml", "-o", "data.csv", code=1)
    assert not control.list_studies(workspace)


def test_without_a_feasible_recipe_there_are_no_set_points(workspace):
    printed = eacop("optimize", "tank.toml:most=-1", "--max-evals", 300, code=1)
    assert "The search ran out of budget before it had settled" in printed
    assert "The nearest misses “fed <= most at the end” by 1." in printed
    with pytest.raises(InputError, match="No CSV file was written"):
        solution_report("tank recipe").export("r.csv")
    page = Tab("/solutions", study="tank recipe")
    assert "No recipe was found that meets the limits." in page.text
    assert "Set points (Excel)" not in page.text


def test_each_point_of_a_sweep_has_its_recipe(workspace):
    printed = eacop("optimize", "tank.toml:most=0.25 0.75", "--name", "front", "-o", "front.csv")
    assert printed.index("Trade-off") > printed.rindex("Set points")
    assert pd.read_csv("front.csv").groupby("Problem")["u (L/h)"].sum().tolist() == pytest.approx(
        [0.25, 0.75], abs=1e-4
    )
    assert solution_report("front", {"most": 0.75}).fun == pytest.approx(gain(0.5, 0.75), rel=1e-4)
    with pytest.raises(InputError, match=r"no result for \{'most': 2\}, only for .*0\.25"):
        solution_report("front", {"most": 2})

    page = Tab("/solutions", study="front").choose("Solution for", "0.75").reload()
    assert f"found is {gain(0.5, 0.75):.3f}" in page.text
    assert sheets(io.BytesIO(page.download("Set points (Excel)")))["Set points"][2][2] == pytest.approx(
        0.75, abs=1e-4
    )


def test_the_page_leads_round_the_cycle(workspace):
    recipe, design = (control.submit_planned(workspace, "tank.toml", task) for task in ("control", "design"))
    page = Tab().press("See the recipe")
    for words in ("What to do", "What it gives", "How sure that is"):
        assert words in page.text
    assert b"It rests on the fit" in page.download("HTML report")
    assert page.press("See the fit").path == "/fit"

    page = Tab("/progress", study=design).press("See the experiment")
    book = load_workbook(io.BytesIO(page.download("Sheet to fill in")))
    assert "view=Validation" in page.press("Add it to the fit").address
    heading, *rows = book.worksheets[0].rows
    time, x = ([cell.value.split()[0] for cell in heading].index(name) for name in ("time", "x"))
    for row in rows:
        assert (row[time].value, row[x].value) == (
            pytest.approx(2, abs=0.2),
            None,
        )  # a decay shows most at 1/k
        row[x].value = np.exp(-0.7 * row[time].value)
    book.save("sheet.xlsx")
    path = workspace.models / "tank" / "tank.toml"
    path.write_text(MODEL.replace("[fit]", '[fit]\nmore_data = ["sheet.xlsx"]'))

    page = Tab("/solutions", study=recipe)
    assert page.text.count("superseded") == 1
    assert b"superseded" in page.download("HTML report")
    assert "superseded" not in page.press("Optimise again").text
    assert "It rests on the fit “tank 2”" in page.text
    assert len(fit_report("tank 2").residuals()) == 6


def test_an_ordinary_study_of_a_recipe_keeps_its_runs_and_figures(workspace):
    control.submit_fit(workspace, "tank.toml")
    control.submit(workspace, Study("race", ["tank.toml:task=control"], ["de", "eacop"], 1, 300))
    page = Tab("/solutions", study="race")
    assert len(page.find("Run, best first", "selectbox").options) == 2
    for words in ("Objective (maximised)", "Set points", "Convergence"):
        assert words in page.text
    assert "had settled" not in page.text


@pytest.mark.parametrize(
    ("value", "interval", "words"),
    [
        (1.78084, (1.5004, 1.9266), "1.78, with a 95% interval from 1.50 to 1.93."),
        (123456.7, (90000.0, 150001.0), "1.23e+05, with a 95% interval from 9.00e+04 to 1.50e+05."),
        (163.2, (150.0, 176.4), "163, with a 95% interval from 150 to 176."),
        (350.01234, (350.0101, 350.0148), "350.0123, with a 95% interval from 350.0101 to 350.0148."),
        (0.0, (0.0, 0.0), "0.00, with a 95% interval from 0.00 to 0.00."),
        (2.0, (-np.inf, 3.0), "2.00, with a 95% interval from -∞ to 3.00."),
        (1.23456789, None, "1.23457."),
    ],
)
def test_the_objective_has_the_digits_that_its_interval_allows(value, interval, words):
    solution = Solution(value, 0.0, True, "min", (), (), findings=Findings(interval, goal="cost"))
    assert findings.sections(solution, [], [])[0].verdict == f"The lowest cost found is {words}"


def test_a_design_with_inputs_hands_out_its_sheet_first():
    tables = {"Set points": {"u": [1.0]}, "Sheet": {"Run": ["=E5"], "S": [0.002]}}
    solution = Solution(7.0, 0.0, True, "max", (), (), findings=Findings(None, ("It teaches.",), (), tables))
    handout = findings.handout(findings.sections(solution, [], []))
    assert handout.verdict == "It teaches."
    first = load_workbook(io.BytesIO(report_file(handout, "xlsx"))).worksheets[0]
    assert [(cell.value, cell.data_type) for cell in first[2]] == [("=E5", "s"), (0.002, "n")]
