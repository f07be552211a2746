"""Bringing a model through the browser."""

import math
import shutil
import tomllib

import pytest
from playwright.sync_api import expect

from eacop.problems import get
from support.dashboard import dashboard, settle, upload, visit
from support.model_files import EXAMPLES, python_model, value, write


@pytest.fixture(scope="module")
def server(shared_workspace):
    with dashboard(shared_workspace.home) as running:
        yield running


def fill(page, row=None, **fields):
    """Type into fields, or into the cells of a row such as "State 1". A _ in a label stands for a space."""
    for label, text in fields.items():
        field = page.get_by_label(f"{row}: " * bool(row) + label.replace("_", " "), exact=True)
        field.fill(text)
        field.press("Tab")
    settle(page)


def choose(page, label, option):
    """Unlike the shared helper, this presses no Escape, which empties a box that can be cleared."""
    box = page.get_by_role("combobox", name=label)
    box.click()
    page.wait_for_timeout(300)  # the scrolling that a click may cause closes the list
    box.fill(option)
    page.get_by_role("option", name=option).click()
    settle(page)


def press(page, name):
    page.get_by_role("button", name=name).click()
    settle(page)


def expect_objective(page, text):
    expect(page.get_by_test_id("stMetricValue").first).to_have_text(text)
    settle(page)


def test_from_a_spreadsheet_to_a_checked_fit(server, page):
    visit(page, f"{server.url}/models")
    press(page, "Fit parameters to data")
    fill(page, Name="My *decay*")
    fill(page, "State 1", Name="S", Initial_value="10", Rate_of_change="-lamda * S")
    fill(page, "Unknown 1", Name="lambda", Lower_bound="0,25", Upper_bound="0.75")
    upload(page, "Data file", {"Messung.csv": "Versuch 1\nZeit;Gehalt\n2;3,5\n".encode("utf-16")})
    expect(page.get_by_text("Read as UTF-16, separated by semicolons")).to_be_visible()
    choose(page, "Time column", "Zeit")
    choose(page, "Observable 1: Column", "Gehalt")
    fill(page, "Observable 1", State_or_formula="S")
    press(page, "Save and check")
    expect(page.get_by_test_id("stAlert")).to_contain_text("unknown symbol 'lamda'. Did you mean 'lambda'?")

    press(page, "All models")  # what was typed survives leaving the form
    press(page, "Fit parameters to data")
    fill(page, "State 1", Rate_of_change="-lambda * S")
    press(page, "Save and check")
    expect_objective(page, f"{(10 / math.e - 3.5) ** 2:.6g}")
    expect(page.get_by_role("heading", name="My *decay*")).to_be_visible()
    expect(page.get_by_role("heading", name="Fit against data")).to_be_visible()
    press(page, "Launch a study")
    expect(page.get_by_text("my-decay/my-decay.toml").first).to_be_visible()


@pytest.mark.extended
def test_an_event_an_algebraic_equation_and_an_input_from_its_own_file(server, page):
    visit(page, f"{server.url}/models?new=fit")
    fill(page, Name="Dosed")
    fill(page, "State 1", Name="A", Initial_value="0", Rate_of_change="k * z")
    fill(page, "Unknown 1", Name="k", Lower_bound="0", Upper_bound="2")
    for title in ("Events, such", "Algebraic equations, such", "Measured inputs, such"):
        page.get_by_text(title).click()
    fill(page, "Event 1", At_time="0,5; 1", Changes="A = A + 10")
    fill(page, "Algebraic variable 1", Name="z", Equation="2 * z = F")
    upload(
        page, "Files with inputs, if they are not in the data file", {"log.csv": b"time,Flow\n0,0\n1,12\n"}
    )
    fill(page, "Input 1", Name="F", Column="Flow")
    choose(page, "Input 1: File", "log.csv")
    upload(page, "Data file", {"samples.csv": b"time,A\n1,20\n"})
    press(page, "Save and check")
    expect_objective(page, "9")
    expect(page.get_by_text("An event changes A at time 0.5; 1.")).to_be_visible()


@pytest.mark.extended
def test_an_example_is_copied_edited_and_deleted(server, page):
    visit(page, f"{server.url}/models")
    press(page, "The best feed for an ethanol reactor")
    expect(page.get_by_text("0 of 1")).to_be_visible()
    press(page, "Edit")
    expect(page.get_by_label("State 4: Rate of change")).to_have_value("u")
    fill(page, "Constraint 1", Constraint="V <= 400")
    fill(page, "Constraint 2", Constraint="X <= 100")
    choose(page, "Constraint 2: Holds", "throughout")
    fill(page, Steps="4")
    press(page, "Save and check")
    expect(page.get_by_text("2 of 2")).to_be_visible()
    path = server.home / "models" / "ethanol" / "ethanol.toml"
    assert tomllib.loads(path.read_text())["control"]["path_constraints"] == ["X <= 100"]
    assert value(get(path), 3, 3, 3, 3) == pytest.approx(12470.89117)
    press(page, "Delete")
    press(page, "Delete for good")
    expect(page.get_by_role("heading", name="Add a model")).to_be_visible()
    assert not path.parent.exists()


@pytest.mark.extended
def test_a_petab_zip(server, page, tmp_path):
    pytest.importorskip("roadrunner")
    shutil.make_archive(tmp_path / "enzyme", "zip", EXAMPLES, "enzyme")
    visit(page, f"{server.url}/models")
    upload(page, "PEtab zip", {"enzyme.zip": (tmp_path / "enzyme.zip").read_bytes()})
    expect(page.get_by_text("negative log-likelihood of 24 measurements")).to_be_visible()


def test_python_is_uploaded_and_mended_on_loopback(server, page):
    source = python_model("from helper import TWO\nf = lambda x: TWO * y")
    visit(page, f"{server.url}/models")
    upload(page, "Python files", {"helper.py": b"TWO = 2", "mine.py": source.encode()})
    press(page, "Add these files")
    expect(page.get_by_test_id("stAlert")).to_contain_text("mine.py, line 3: NameError")
    expect(page.get_by_role("button", name="Launch a study")).to_be_disabled()
    page.get_by_text("Edit the text").click()
    page.get_by_label("Text", exact=True).fill(source.replace("* y", "* x[0]"))
    press(page, "Save and check")
    expect_objective(page, "4")


def test_beyond_loopback_python_runs_but_cannot_be_uploaded_or_edited(page, tmp_path):
    write(tmp_path / "home" / "models", {"placed.py": python_model("f = sum")})
    with dashboard(
        tmp_path / "home", "--host", "0.0.0.0", env={"EACOP_PASSWORD": "a test password"}
    ) as shared:
        page.goto(f"{shared.url}/models")
        page.get_by_label("Password").fill("a test password")
        press(page, "Sign in")
        expect(page.get_by_text("Python is code")).to_be_visible()
        expect(page.locator("input[type=file]")).to_have_count(1)  # the PEtab zip
        page.get_by_role("link", name="placed.py").click()
        expect_objective(page, "2")
        page.locator("summary", has_text="placed.py").click()
        expect(page.get_by_text("Python is code")).to_be_visible()
        expect(page.get_by_text("Edit the text")).to_have_count(0)
