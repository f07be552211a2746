"""Journeys through the dashboard in a real browser. The logic of the pages is tested in tests/app."""

import re
import tomllib

import pytest
from playwright.sync_api import expect

from eacop.charts import interactive
from eacop.charts.chart import Axis, Chart, Line
from eacop.experiments import control
from eacop.problems.models.folder import ModelFolder
from eacop.storage.mlflow import mirror
from support.dashboard import choose, open_page, settle, tick, type_into, visit
from support.races import import_race
from support.run_tables import AWKWARD_NAMES, awkward_runs
from support.stored_runs import finished_study
from support.workspaces import eventually, processes_of

# Evaluates freely up to a point, then waits for a file: the test decides how long "mid-run" lasts.
GATED = """
import itertools, pathlib, time
from eacop import Problem

calls = itertools.count()

def bowl(x):
    if next(calls) > 150 and not pathlib.Path({gate!r}).exists():
        time.sleep(0.3)
    return float(x @ x)

problem = Problem(bowl, [(-5, 5)] * 2, name="Gated bowl")
"""
AWKWARD_NAME = "<b>it's</b> *mine* :smile: $x$ [a](b) -- www.a.org a@b.org <= :streamlit: http://a.org"


def press(page, name):
    page.get_by_role("button", name=name).last.click()
    settle(page)


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("button", name=name).first.click()
    return started.value.path().read_bytes()


def curves(page):
    return page.locator(".js-plotly-plot .scatterlayer .trace")


def ranked(page):
    return page.get_by_role("table", name="Ranking").locator("td.name")


def test_a_study_is_launched_followed_cancelled_interrupted_resumed_and_read(page, server, served, tmp_path):
    """With a real coordinator, workers and logger."""
    model, gate = tmp_path / "model" / "gated.py", tmp_path / "gate"
    model.parent.mkdir()
    model.write_text(GATED.format(gate=str(gate)))
    visit(page, f"{server.url}/launch?method=eacop&method=eacop-plus&method=ssm&launch_workers=1")
    choose(page, "Problems", "Branin")
    press(page, "Add my own model")
    type_into(page, "Path of a model file", model)
    page.keyboard.press("Escape")
    expect(page.get_by_test_id("stAlert")).to_contain_text("objective 0")
    page.get_by_test_id("stCheckbox").get_by_text("eacop-plus").click()
    for label, text in {"Evaluations per run": 1500, "Repeats": 2, "Name": AWKWARD_NAME}.items():
        type_into(page, label, text)
    open_page(page, "Studies")
    open_page(page, "Launch")
    expect(page.get_by_text("2 problems × 2 methods × 2 repeats = 8 runs")).to_be_visible()
    press(page, "Launch")
    page.wait_for_url("**/progress?study=*")
    expect(page.get_by_placeholder("Gated bowl (running now)")).to_be_visible()
    page.reload()
    expect(curves(page).first).to_be_attached()

    press(page, "Cancel")
    press(page, "Resume")
    eventually(lambda: control.status(served, AWKWARD_NAME).running)
    for coordinator in processes_of(served, "execution.coordinator"):
        coordinator.kill()
    expect(page.get_by_text("Interrupted", exact=True)).to_be_visible()
    gate.touch()
    press(page, "Resume")
    expect(page.get_by_text("8 of 8 runs done")).to_be_visible()
    control.wait(served, AWKWARD_NAME)

    press(page, "Full comparison")
    expect(ranked(page)).to_have_count(2)
    assert sorted(ranked(page).all_inner_texts()) == ["eacop", "ssm"]
    expect(curves(page).first).to_be_attached()
    open_page(page, "History")
    choose(page, "Method", "ssm")
    expect(page.get_by_test_id("stDataFrame").first.locator("tbody tr")).to_have_count(4)
    tick(page, 0)
    expect(curves(page)).to_have_count(1)

    open_page(page, "Studies")
    page.get_by_role("searchbox").fill("GATED ssm")
    page.get_by_role("searchbox").press("Enter")
    page.wait_for_url("**search=GATED*")
    for text in (AWKWARD_NAME, "2 problems: Branin and Gated bowl", "1 study"):
        expect(page.get_by_text(text).first).to_be_visible()


def test_a_comparison_fits_the_first_screen_and_follows_its_controls_and_the_back_button(
    page, server, queued
):
    import_race(queued)
    visit(page, f"{server.url}/compare?study=race&problem=lm/07")
    verdict = page.locator(".verdict p")
    expect(verdict).to_contain_text(
        "deep leads across 40 problems with a mean rank of 1.00, and the evidence"
    )
    expect(ranked(page)).to_have_text(["deep", "quick", "poor"])
    expect(page.locator(".js-plotly-plot .legendtext")).to_have_text(["quick", "deep", "poor"])
    expect(page.locator(".js-plotly-plot")).to_be_in_viewport(ratio=1)
    assert download(page, "PNG").startswith(b"\x89PNG")

    page.get_by_role("slider").press("Home")
    expect(verdict).to_contain_text("quick leads across 40 problems after 10 evaluations")
    page.get_by_role("radio", name="By problem", exact=True).click()
    expect(page.locator("tr.ahead td:nth-child(3)")).to_have_text(["quick"] * 40)
    settle(page)
    page.go_back()
    expect(page.get_by_role("heading", name="Results on lm/07")).to_be_visible()
    press(page, "Axes and bands")
    expect(page.get_by_text("Bands between the quartiles")).to_be_visible()
    page.keyboard.press("Escape")
    press(page, "Filters and ties")
    choose(page, "Methods", "poor")
    expect(ranked(page)).to_have_text(["poor"])


def test_names_stay_text_on_the_page_and_in_an_offline_report(page, server, queued, tmp_path):
    control.import_study(queued, "awkward", awkward_runs())
    visit(page, f"{server.url}/compare?study=awkward")
    assert sorted(ranked(page).all_inner_texts()) == sorted(AWKWARD_NAMES)
    expect(page.locator(".verdict")).to_contain_text("No optimum is known for @profit;<i>")
    page.get_by_role("radio", name="Export", exact=True).click()
    settle(page)

    (report := tmp_path / "report.html").write_bytes(download(page, "Report (HTML)"))
    page.context.set_offline(True)
    page.goto(report.as_uri())
    assert sorted(ranked(page).all_inner_texts()) == sorted(AWKWARD_NAMES)
    assert page.locator("b, i, a, script").count() == 0
    assert min(page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")) > 0


def test_history_fills_the_window_and_its_toolbar_covers_no_filter(page, server, queued):
    finished_study(queued, runs=20)
    mirror.catch_up(queued)
    visit(page, f"{server.url}/history?study=study")
    pager = page.get_by_role("button", name="Next").bounding_box()
    assert 0 < page.viewport_size["height"] - pager["y"] - pager["height"] < 60
    page.get_by_test_id("stDataFrame").hover()
    toolbar = page.get_by_test_id("stElementToolbarButtonContainer").bounding_box()
    more = page.get_by_role("button", name="More").bounding_box()
    assert toolbar["y"] >= more["y"] + more["height"]
    press(page, "More")
    expect(page.get_by_text("Show the runs deleted")).to_be_visible()


def test_the_population_is_replayed_and_all_chosen_problems_are_in_sight(page, server):
    visit(page, f"{server.url}/launch")
    page.get_by_role("tab", name="Ready-made").click()  # a link must lead back to the form all the same
    open_page(page, "Problems")
    expect(page.locator(".contourlayer .contour")).to_have_count(1)
    expect(page.get_by_text("after 20 evaluations")).to_be_visible()
    page.get_by_text("▶ Play").click(force=True)
    expect(page.get_by_text("after 20 evaluations")).to_have_count(0)
    press(page, "Launch a study")
    press(page, "Add all 40")
    expect(page.get_by_text("Ackley(30)", exact=True)).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize(("log", "text"), [(False, "2,000"), (True, "2000")])
def test_an_axis_writes_two_thousand_in_full(page, log, text):
    chart = Chart("", Axis(log=log), Axis(), [Line([1800, 12_000], [0, 1])])
    page.set_content(interactive.figure(chart).to_html())
    expect(page.locator(".xtick").first).to_have_text(text)


def test_from_a_fit_to_the_best_recipe_and_the_next_experiment(page, server, served):
    example = ModelFolder(served.models).add_example("fed_batch/fed_batch.toml")
    fitted = example.read_text().partition("[control]")[0]
    example.write_text(fitted)
    visit(page, f"{server.url}/models?model={ModelFolder(served.models).label(example)}")
    page.get_by_role("button", name=re.compile("Fit$")).click()
    press(page, "Optimise")
    expect(page.get_by_label("Upper bound of F")).to_have_value("0.04")
    for label, text in {"Objective": "P * V / t", "Constraint 1": "V <= 1.3", "Steps": 4}.items():
        type_into(page, label, text)
    expect(curves(page).first).to_be_attached()
    page.get_by_label("End time", exact=True).fill("20")  # a click must take along what is still being typed
    press(page, "Find the best recipe")
    expect(page.get_by_text("Set points").first).to_be_visible()
    assert example.read_text().startswith(fitted)
    assert tomllib.loads(example.read_text())["control"]["end_time"] == 20
    page.go_back()
    expect(page.get_by_label("End time", exact=True)).to_have_value("20")

    open_page(page, "Fits")
    expect(page.get_by_role("link", name="fed_batch recipe")).to_be_visible()
    expect(page.get_by_text("Outdated")).to_have_count(0)
    press(page, "Next experiment")
    type_into(page, "Samples", 3)
    press(page, "Find the next experiment")
    expect(page.get_by_text("Standard errors").first).to_be_visible()
    for study in control.list_studies(served):
        if study.name.startswith("fed_batch"):
            control.wait(served, study.name)
            control.delete_study(served, study.name)
