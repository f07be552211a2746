"""Bringing a model through the browser."""

import io
import math
import re
import shutil
import tomllib

import openpyxl
import pytest
from playwright.sync_api import expect

from eacop.problems import get
from support import reaction
from support.dashboard import dashboard, open_page, settle, type_into, upload, visit
from support.model_files import EXAMPLES, python_model, value, write


@pytest.fixture(scope="module")
def server(shared_workspace):
    with dashboard(shared_workspace.home) as running:
        yield running


def fill(page, fields):
    for label, text in fields.items():
        type_into(page, label, text)


def choose(page, label, option):
    """Unlike the shared helper, this presses no Escape, which empties a box that can be cleared."""
    box = page.get_by_role("combobox", name=label)
    box.click()
    page.wait_for_timeout(300)  # the scrolling that a click may cause closes the list
    box.fill(option)
    page.get_by_role("option", name=option).click()
    settle(page)


def press(page, name):
    page.get_by_role("button", name=re.compile(f"{name}$")).click()
    settle(page)


def expect_objective(page, text):
    expect(page.get_by_test_id("stMetricValue").first).to_have_text(text)
    settle(page)


def is_marked(page, label):
    """Whether the field has a frame of its own."""
    return page.get_by_label(label, exact=True).evaluate(
        "field => getComputedStyle(field.closest('[data-testid$=RootElement]')).outlineStyle == 'solid'"
    )


# The browser does the counting: every click, every chosen file, and every line that is typed and ended.
COUNT_INPUTS = """
    window.inputs = 0;
    addEventListener("pointerdown", () => window.inputs++, true);
    addEventListener("change", event => window.inputs += event.target.type == "file", true);
    addEventListener("keydown", event => window.inputs += ["Enter", "Tab"].includes(event.key), true);
"""


@pytest.mark.parametrize(
    ("typed", "inputs"),
    [(True, 13), pytest.param(False, 8, marks=pytest.mark.extended)],
    ids=["typed", "template"],
)
def test_from_a_spreadsheet_to_a_fitted_report(server, page, tmp_path, typed, inputs):
    (tmp_path / "kinetics.xlsx").write_bytes(reaction.workbook())
    page.add_init_script(COUNT_INPUTS)
    visit(page, server.url)
    open_page(page, "My models")
    press(page, "Fit parameters to data")
    with page.expect_file_chooser() as chooser:
        page.locator("[data-testid=stFileUploaderDropzone][aria-label='Data file'] button").click()
    chooser.value.set_files(tmp_path / "kinetics.xlsx")
    expect(page.get_by_text("Left out as a summary ('Mean'): row 20.").first).to_be_visible()
    if typed:
        page.get_by_label("Equations", exact=True).click()
        first, *others = reaction.EQUATIONS.splitlines()
        page.keyboard.insert_text(first)  # key by key, the page would be drawn anew for each
        for line in others:
            page.keyboard.press("Enter")
            page.keyboard.insert_text(line)
        page.keyboard.press("Control+Enter")
    else:
        page.get_by_text("A → B → C, Arrhenius").click()
    expect(page.locator(".katex-display .mfrac")).to_have_count(9)
    expect(page.locator(".js-plotly-plot .scatterlayer .point")).to_have_count(48)
    expect(page.locator(".js-plotly-plot .scatterlayer .js-line")).to_have_count(6)
    settle(page)
    press(page, "Save and fit")
    with page.expect_download() as report:
        press(page, "Excel report")
    assert page.evaluate("window.inputs") == inputs < 15

    book = openpyxl.load_workbook(io.BytesIO(report.value.path().read_bytes()))
    fitted = {name: value for name, value, *_ in list(book["Parameters"].values)[1:]}
    assert fitted == pytest.approx(reaction.TRUTH | {"A0": 0.85}, rel=0.01)


def test_errors_mark_their_field_and_nothing_is_lost(server, page):
    visit(page, f"{server.url}/models?new=fit")
    upload(page, "Data file", {"Messung.csv": "Versuch 1\nc;Gehalt\n2;3,5\n".encode("utf-16")})
    fill(page, {"Equations": "y = 10 * exp(-lambda * c", "Name": "My *decay*"})
    expect(page.get_by_test_id("stAlert").first).to_contain_text("lacks a closing bracket")
    assert (is_marked(page, "Equations"), is_marked(page, "Name")) == (True, False)
    fill(page, {"Equations": "y = 10 * exp(-lambda * c)", "First guess of lambda": "0,5"})

    page.reload()
    expect(page.get_by_label("First guess of lambda")).to_have_value("0,5")
    settle(page)
    press(page, "Save")
    expect_objective(page, objective := f"{(10 / math.e - 3.5) ** 2:.6g}")
    expect(page.get_by_role("heading", name="My *decay*")).to_be_visible()

    press(page, "Edit")
    fill(page, {"Upper bound of lambda": "two"})
    press(page, "Save")
    expect(page.get_by_text("Not saved. Upper bound of lambda is 'two'.")).to_be_visible()
    assert (is_marked(page, "Upper bound of lambda"), is_marked(page, "Equations")) == (True, False)
    press(page, "Discard changes")
    expect_objective(page, objective)
    press(page, "Launch a study")
    expect(page.get_by_text("my-decay.toml").first).to_be_visible()


# Each message to the server is late, so that it is written before the answer to the last one has come.
SLOW_LINE = """
    const send = WebSocket.prototype.send;
    WebSocket.prototype.send = function (message) { setTimeout(() => send.call(this, message), window.lag) };
"""


def test_questions_are_answered_and_proposals_stay_proposals(server, page):
    page.add_init_script(SLOW_LINE)
    visit(page, f"{server.url}/models?new=fit")
    upload(page, "Data file", {"levels.csv": b"time,Conc (mg/L)\n1,8\n6,4\n12,2\n"})
    fill(page, {"Equations": "dA/dt = -k * A; A(0) = 100; Conc = A / V"})
    page.get_by_text("Events, such").click()
    fill(page, {"Changes of event 1": "A = A + 100", "Time of event 1": "0,12"})
    press(page, "The numbers 0; 12")
    expect(page.get_by_label("Time of event 1")).to_have_value("0; 12")
    expect(page.get_by_role("button", name="just before it")).to_be_visible()

    page.evaluate("window.lag = 1000")
    for label, text in (("Equations", "dA/dt = -k * A; A(0) = 1e8; Conc = A / V"), ("Name", "Levels")):
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Tab")
    page.wait_for_timeout(1000)
    page.evaluate("window.lag = 0")
    settle(page)
    expect(page.get_by_label("Upper bound of V")).to_have_value("1e+06")

    page.get_by_role("button", name="Remove levels.csv").click()
    expect(page.get_by_test_id("stDataFrame")).to_have_count(0)
    assert not list(server.home.glob("models/.drafts/*/levels.csv"))


@pytest.mark.extended
def test_an_event_an_algebraic_equation_and_an_input_from_its_own_file(server, page):
    visit(page, f"{server.url}/models?new=fit")
    upload(page, "Data file", {"samples.csv": b"time,A\n1,20\n"})
    fill(page, {"Equations": "dA/dt = k * z; A(0) = 0", "First guess of k": "1"})
    for title in ("Events, such", "Algebraic equations, such"):
        page.get_by_text(title).click()
    fill(page, {"Time of event 1": "0,5; 1", "Changes of event 1": "A = A + 10"})
    choose(page, "Samples at the time of an event", "Were taken after it")
    fill(page, {"Name of algebraic variable 1": "z", "Equation of algebraic variable 1": "2 * z = F"})
    choose(page, "Role of F", "Measured input")
    label = "A file with inputs and a time column, if they are not in the data file"
    upload(page, label, {"log.csv": b"time,Flow\n0,0\n1,12\n"})
    choose(page, "File of F", "log.csv")
    fill(page, {"Column of F": "Flow"})
    press(page, "Save")
    expect_objective(page, "9")
    expect(page.get_by_text("An event changes A at time 0.5; 1.")).to_be_visible()


@pytest.mark.extended
def test_an_example_is_copied_edited_and_deleted(server, page):
    visit(page, f"{server.url}/models")
    press(page, "The best feed for an ethanol reactor")
    expect(page.get_by_text("0 of 1")).to_be_visible()
    press(page, "Edit")
    expect(page.get_by_label("Equations", exact=True)).to_have_value(re.compile("dV/dt = u"))
    fill(page, {"Constraint 1": "V <= 400", "Constraint 2": "X <= 100"})
    choose(page, "Span of constraint 2", "throughout")
    fill(page, {"Steps": "4"})
    press(page, "Save")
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

    type_into(page, "Text", source)
    page.reload()
    expect(page.get_by_label("Text", exact=True)).to_have_value(source)
    press(page, "Save and check")
    expect(page.get_by_text("would stop working. mine.py, line 3: NameError")).to_be_visible()
    press(page, "Discard changes")
    expect(page.get_by_label("Text", exact=True)).to_have_value(source.replace("* y", "* x[0]"))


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
        page.get_by_role("link", name="placed").click()
        expect_objective(page, "2")
        page.locator("summary", has_text="placed.py").click()
        expect(page.get_by_text("Python is code")).to_be_visible()
        expect(page.get_by_text("Edit the text")).to_have_count(0)
