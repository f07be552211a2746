"""Bringing a model in through My models, and changing it in the form."""

import io
import math
import shutil
import tomllib

import openpyxl
import pytest

from eacop.problems import get
from support import reaction
from support.model_files import EXAMPLES, python_model, value, write
from support.workspaces import in_process


def objective(page):
    return page.app.metric[0].value


def shown(page, label):
    return page.find(label, "text_input", "text_area", "selectbox").value


def test_from_a_spreadsheet_to_a_fitted_report(tab):
    page = tab("/models?new=fit").upload("Data file", {"kinetics.xlsx": reaction.workbook()})
    assert "Left out as a summary ('Mean'): row 20." in page.said("info")
    page.choose("Start from a template, or type your own", "A → B → C, Arrhenius")
    with in_process():
        page.press("Save and fit")
    book = openpyxl.load_workbook(io.BytesIO(page.download("Excel report")))
    fitted = {name: value for name, value, *_ in list(book["Parameters"].values)[1:]}
    assert fitted == pytest.approx(reaction.TRUTH | {"A0": 0.85}, rel=0.01)


def test_a_fault_stops_the_saving_and_nothing_is_lost(tab):
    page = tab("/models?new=fit")
    page.upload("Data file", {"Messung.csv": "Versuch 1\nc;Gehalt\n2;3,5\n".encode("utf-16")})
    assert "lacks a closing bracket" in page.type("Equations", "y = 10 * exp(-lambda * c").said("error")
    page.type("Equations", "y = 10 * exp(-lambda * c)").type("First guess of lambda", "0,5")
    assert shown(page.reload(), "First guess of lambda") == "0,5"
    assert objective(page.press("Save")) == f"{(10 / math.e - 3.5) ** 2:.6g}"

    page.press("Edit").type("Upper bound of lambda", "two").press("Save")
    assert "Not saved. Upper bound of lambda is 'two'." in page.said("error")
    assert objective(page.press("Discard changes")) == f"{(10 / math.e - 3.5) ** 2:.6g}"


def test_questions_are_answered_and_a_removed_upload_is_forgotten(tab, workspace):
    page = tab("/models?new=fit").upload("Data file", {"levels.csv": b"time,Conc (mg/L)\n1,8\n6,4\n12,2\n"})
    page.fill("Equations", "dA/dt = -k * A; A(0) = 100; Conc = A / V")
    page.fill("Changes of event 1", "A = A + 100").type("Time of event 1", "0,12").press("The numbers 0; 12")
    assert (shown(page, "Time of event 1"), "just before it" in page.text) == ("0; 12", True)

    page.fill("Time of event 1", "").type("Condition of event 1", "A < 200")
    assert "Condition of event 1 already holds at the start" in page.said("info")
    page.press("It waits until the condition has been false")
    assert (shown(page, "Start of event 1"), "at the first guesses" in page.text) == (False, True)

    page.find("Data file", "file_uploader").clear()
    assert not page.draw().app.dataframe
    assert not list(workspace.models.glob(".drafts/*/levels.csv"))


def test_an_event_an_algebraic_equation_and_an_input_from_its_own_file(tab):
    page = tab("/models?new=fit").upload("Data file", {"samples.csv": b"time,A\n1,20\n"})
    page.fill("Equations", "dA/dt = k * z; A(0) = 0").fill("Time of event 1", "0,5; 1")
    page.fill("Changes of event 1", "A = A + 10").fill("Name of algebraic variable 1", "z")
    page.type("Equation of algebraic variable 1", "2 * z = F").choose("Role of F", "Measured input")
    label = "A file with inputs and a time column, if they are not in the data file"
    page.upload(label, {"log.csv": b"time,Flow\n0,0\n1,12\n"}).choose("File of F", "log.csv")
    page.fill("Column of F", "Flow").fill("First guess of k", "1")
    page.choose("Samples at the time of an event", "Were taken after it").press("Save")
    assert (objective(page), "An event changes A at time 0.5; 1." in page.text) == ("9", True)


def test_an_example_is_edited_with_its_comments_while_another_tab_edits_it_too(tab, workspace):
    page = tab("/models").press("The best feed for an ethanol reactor")
    path = workspace.models / "ethanol" / "ethanol.toml"
    original, other = path.read_text(), tab("/models?edit=ethanol/ethanol.toml")
    assert "dV/dt = u" in shown(page.press("Edit"), "Equations")
    page.fill("Constraint 1", "V <= 400").fill("Constraint 2", "X <= 100").fill("Steps", "4")
    page.choose("Span of constraint 2", "throughout").press("Save")
    expected = original.replace("= 10\nmax", "= 4\nmax").replace(
        '200"]', '400"]\npath_constraints = "X <= 100"'
    )
    assert (path.read_text(), value(get(path), 3, 3, 3, 3)) == (expected, pytest.approx(12470.89117))

    assert "Saving makes a new model" in other.type("End time", "50").said("warning")
    other.press("Save")
    [copy] = set(workspace.models.glob("*/*.toml")) - {path}
    assert (path.read_text(), tomllib.loads(copy.read_text())["control"]["end_time"]) == (expected, 50)
    page.press("Delete for good")
    assert not path.parent.exists()


def test_a_petab_zip(tab, tmp_path):
    pytest.importorskip("roadrunner")
    shutil.make_archive(tmp_path / "enzyme", "zip", EXAMPLES, "enzyme")
    page = tab("/models").upload("PEtab zip", {"enzyme.zip": (tmp_path / "enzyme.zip").read_bytes()})
    assert "negative log-likelihood of 24 measurements" in page.text


def test_python_is_uploaded_with_its_neighbours_and_mended(tab):
    source = python_model("from helper import TWO\nf = lambda x: TWO * y")
    page = tab("/models").upload("Python files", {"helper.py": b"TWO = 2", "mine.py": source.encode()})
    assert "mine.py, line 3: NameError" in page.press("Add these files").said("error")
    assert page.find("Launch a study").disabled
    page.switch("Edit the text").type("Text", mended := source.replace("* y", "* x[0]"))
    assert shown(page.reload(), "Text") == mended
    assert objective(page.press("Save and check")) == "4"


def test_beyond_loopback_python_runs_but_cannot_be_uploaded_or_edited(tab, workspace):
    write(workspace.models, {"placed.py": python_model("f = sum")})
    page = tab("/models")
    page.app.secrets["loopback"] = False
    assert [label for label, _ in page.draw().controls("file_uploader")] == ["PEtab zip"]
    assert (objective(page.press("placed")), "Python is code" in page.text) == ("2", True)
    assert not page.controls("toggle", "text_area")


def test_a_long_table_is_edited_a_page_at_a_time(tab, workspace):
    def turn_to(number):
        [key] = [each.key for each in page.app.get("pagination")]
        page.app.session_state[key] = number
        return page.draw()

    page = tab("/models?new=fit").upload("Data file", {"line.csv": b"x,y\n1,20\n2,30\n"})
    page.type("Equations", f"y = x * ({' + '.join(f'k{i}' for i in range(1, 13))})")
    bounds = [each.label for each in page.app.text_input if each.label.startswith("Upper bound")]
    assert bounds == [f"Upper bound of k{i}" for i in range(1, 11)]

    turn_to(2).type("Upper bound of k12", "two")
    assert "See the marked fields on page 2." in turn_to(1).said("error")
    assert shown(turn_to(2), "Upper bound of k12") == "two"
    page.type("Upper bound of k12", "12345")
    turn_to(1).press("Save")
    [path] = workspace.models.glob("*/*.toml")
    assert tomllib.loads(path.read_text())["unknowns"]["k12"]["upper"] == 12345


def test_the_second_page_of_a_model_s_charts(tab, workspace):
    names = [f"y{i}" for i in range(11)]
    lines = ["[unknowns]", "k = [0, 1]", "[fit]", 'data = "data.csv"', "[fit.observables]"]
    data = "\n".join(",".join(row) for row in (["x", *names], "1" * 12, "2" * 12))
    model = "\n".join([*lines, *(f'{name} = "k * x"' for name in names)])
    write(workspace.models, {"wide.toml": model, "data.csv": data})
    page = tab("/models?model=wide.toml")
    assert len(page.app.get("plotly_chart")) == 9
    assert len(tab("/models?model=wide.toml&fit_page=2").draw().app.get("plotly_chart")) == 2
