"""Launching, following and browsing studies as a user does."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from eacop.experiments import Study, control
from eacop.storage import results
from eacop.storage.mlflow import connection, history
from support.dashboard import choose, dashboard, open_page, settle, tick, type_into, visit
from support.workspaces import close_workspace, eventually, new_workspace, processes_of, run_study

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


@pytest.fixture(scope="module")
def url(shared_workspace):
    with dashboard(shared_workspace.home) as server:
        yield server.url


@pytest.fixture
def gated(tmp_path):
    """A model file, and the file whose existence lets its runs finish."""
    model, gate = tmp_path / "model" / "gated.py", tmp_path / "gate"
    model.parent.mkdir()
    model.write_text(GATED.format(gate=str(gate)))
    return model, gate


def press(page, name):
    page.get_by_role("button", name=name).last.click()
    settle(page)


def search(page, words):
    page.get_by_role("searchbox").fill(words)
    page.get_by_role("searchbox").press("Enter")
    settle(page)


def grid_rows(page):
    return page.get_by_test_id("stDataFrame").first.locator("tbody tr")


def curves(page):
    return page.locator(".js-plotly-plot .scatterlayer .trace")


def test_launch_reload_mid_run_then_read_ranking_curve_and_history(page, url, shared_workspace, gated):
    model, gate = gated
    visit(page, f"{url}/launch")
    choose(page, "Problems", "Branin")
    press(page, "Add my own model")
    type_into(page, "Path of a model file", model)
    page.keyboard.press("Escape")
    expect(page.get_by_test_id("stAlert")).to_contain_text("objective 0")
    page.get_by_test_id("stCheckbox").get_by_text("eacop-plus").click()
    type_into(page, "Evaluations per run", 1500)
    type_into(page, "Repeats", 2)
    type_into(page, "Name", AWKWARD_NAME)

    open_page(page, "Problems")
    open_page(page, "Launch")
    expect(page.get_by_text("2 problems × 4 methods × 2 repeats = 16 runs")).to_be_visible()
    press(page, "Launch")
    page.wait_for_url("**/progress?study=*")
    expect(page.get_by_placeholder("Gated bowl (running now)")).to_be_visible()

    page.reload()
    expect(page.get_by_role("button", name="Cancel")).to_be_visible()
    expect(curves(page).first).to_be_attached()
    gate.touch()
    expect(page.get_by_text("16 of 16 runs done")).to_be_visible()
    control.wait(shared_workspace, AWKWARD_NAME)

    press(page, "Full comparison")
    expect(page.get_by_role("heading", name="Compare")).to_be_visible()
    methods = page.locator("table").first.locator("tbody tr td:nth-child(2)")
    expect(methods).to_have_count(4)
    assert sorted(text.strip() for text in methods.all_inner_texts()) == ["cma-es", "de", "eacop", "ssm"]
    expect(curves(page).first).to_be_attached()

    open_page(page, "History")
    choose(page, "Method", "ssm")
    expect(grid_rows(page)).to_have_count(4)
    tick(page, 0)
    expect(curves(page)).to_have_count(1)
    open_page(page, "Studies")
    search(page, "GATED ssm")
    page.wait_for_url("**search=GATED*")
    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value("GATED ssm")
    for text in (AWKWARD_NAME, "2 problems: Branin and Gated bowl", "1 study"):
        expect(page.get_by_text(text).first).to_be_visible()
    search(page, "gated multistart")
    expect(page.get_by_text("No study matches")).to_be_visible()


def test_problems_are_found_and_a_link_opens_a_fresh_form(page, url):
    visit(page, f"{url}/launch?method=eacop&launch_name=earlier&launch_eacop_nchange=5+9")
    press(page, "Add all 40")
    expect(page.get_by_text("40 problems × 2 methods")).to_be_visible()
    expect(page.get_by_text("Ackley(30)", exact=True)).to_be_in_viewport(ratio=1)
    for words, button in {"CEC": "Add all 100", "bioprocess": "Add all 29", "lm/01": "Add the match"}.items():
        search(page, words)
        expect(page.get_by_role("button", name=button)).to_be_visible()
    choose(page, "Suite", "BBOB")
    type_into(page, "Instances", "1-2, 7")
    press(page, "Add all 72")
    expect(page.get_by_text("112 problems × 2 methods")).to_be_visible()
    open_page(page, "Studies")
    open_page(page, "Launch")
    page.reload()
    expect(page.get_by_text("112 problems × 2 methods")).to_be_visible()

    page.get_by_role("tab", name="Ready-made").click()
    open_page(page, "Problems")
    press(page, "Launch a study")
    expect(page.get_by_text("1 problem × 5 methods")).to_be_visible()
    expect(page.get_by_label("Name", exact=True)).to_have_value("")
    expect(page.get_by_role("button", name="Add all 40")).to_be_visible()


def test_the_first_page_offers_a_quick_start_that_outlives_the_dashboard(page, tmp_path):
    workspace = new_workspace(tmp_path / "home")
    try:
        with dashboard(workspace.home) as server:
            for path in ("progress", "solutions", "history"):
                visit(page, f"{server.url}/{path}")
                expect(page.get_by_text("No studies yet")).to_be_visible()
            page.get_by_text("Go to the quick start").click()
            press(page, "Run the quick start")
            expect(page.get_by_role("heading", name="Progress")).to_be_visible()
        done = control.status(workspace, "Quick start").done
        eventually(lambda: control.status(workspace, "Quick start").done > done + 3)
    finally:
        close_workspace(workspace)


def test_cancel_resume_and_the_button_for_an_interrupted_study(page, url, shared_workspace, gated):
    model, gate = gated
    control.submit(shared_workspace, Study("halting", [model], ["eacop"], runs=1, max_evals=2000))
    visit(page, f"{url}/progress?study=halting")
    expect(curves(page).first).to_be_attached()
    press(page, "Cancel")
    press(page, "Resume")
    eventually(lambda: control.status(shared_workspace, "halting").running)
    for coordinator in processes_of(shared_workspace, "execution.coordinator"):
        coordinator.kill()
    expect(page.get_by_text("Interrupted", exact=True)).to_be_visible()
    gate.touch()
    press(page, "Resume")
    expect(page.get_by_text("1 of 1 run done")).to_be_visible()


def test_history_overlays_annotates_and_deletes_in_both_stores(page, url, shared_workspace):
    run_study(shared_workspace, Study("kept", ["Booth"], ["eacop"], runs=3, max_evals=300))
    query = history.Query((history.experiments(shared_workspace)["kept"],))
    with connection.connect(shared_workspace) as client:
        foreign = client.create_run(query.experiment_ids[0], run_name="someone else's").info.run_id
        client.log_metric(foreign, "loss", 2.0, step=1)
    visit(page, f"{url}/history?study=kept")
    expect(grid_rows(page)).to_have_count(4)

    tick(page, 1)
    page.get_by_label("Note", exact=True).fill("looks *good*")
    press(page, "Save")
    expect(grid_rows(page).nth(1)).to_contain_text("looks *good*")
    noted = results.find_run(shared_workspace, history.search(shared_workspace, query).runs[1].id)
    assert results.run_detail(shared_workspace, noted).note == "looks *good*"

    tick(page, 0)
    expect(curves(page)).to_have_count(2)
    page.reload()
    expect(curves(page)).to_have_count(2)
    press(page, "Delete")
    press(page, "Delete for good")
    expect(grid_rows(page)).to_have_count(2)
    assert len(history.search(shared_workspace, query).runs) == 2
    assert noted not in results.runs_table(shared_workspace, ["kept"]).run_id.tolist()


def test_history_counts_sorts_and_plots_and_its_address_holds_the_view(page, url, shared_workspace):
    run_study(
        shared_workspace,
        Study("swept", ["Booth"], ["eacop:nchange=2", "eacop:nchange=10"], runs=11, max_evals=50),
    )
    visit(page, f"{url}/history?study=swept&method=eacop:nchange%3D2&page=x&sort=nonsense&than=inf")
    expect(page.get_by_text("11 runs. Page 1 of 1.")).to_be_visible()
    choose(page, "Sort by", "run")
    page.reload()
    repeats = page.locator("[data-testid^=glide-cell-3-]")
    expect(repeats).to_have_text([str(run) for run in range(1, 12)])

    page.get_by_test_id("stDataFrame").hover()
    toolbar = page.get_by_test_id("stElementToolbarButtonContainer").bounding_box()
    more = page.get_by_role("button", name="More").bounding_box()
    assert toolbar["y"] >= more["y"] + more["height"]

    visit(page, f"{url}/history?study=swept")
    pager = page.get_by_role("button", name="Next").bounding_box()
    assert 0 < page.viewport_size["height"] - pager["y"] - pager["height"] < 60
    page.get_by_role("radio", name="Plot").click()
    expect(page.locator(".xtitle")).to_have_text("nchange (option)")
    choose(page, "Against", "x2 (variable)")
    page.reload()
    expect(page.locator(".xtitle")).to_have_text("x2 (variable)")
    expect(page.locator(".scatterlayer .point")).to_have_count(22)


def test_a_solution_shows_controls_states_and_active_constraints(page, url, shared_workspace):
    run_study(shared_workspace, Study("reactor", ["bio/ethanol-10"], ["multistart"], runs=1, max_evals=1000))
    visit(page, f"{url}/solutions?study=reactor")
    for heading in ("Control profile", "State trajectories", "Variables", "Constraints"):
        expect(page.get_by_role("heading", name=heading)).to_be_visible()
    expect(page.get_by_text("1 active")).to_be_visible()


def test_the_population_is_replayed_over_the_paper_s_illustration(page, url):
    visit(page, f"{url}/problems")
    expect(page.locator(".contourlayer .contour")).to_have_count(1)
    expect(page.get_by_text("after 20 evaluations")).to_be_visible()
    page.get_by_text("▶ Play").click(force=True)
    expect(page.get_by_text("after 20 evaluations")).to_have_count(0)
    press(page, "Launch a study")
    expect(page.get_by_text("1 problem × 5 methods")).to_be_visible()


def test_every_page_takes_an_imported_study(page, url, shared_workspace):
    runs = pd.DataFrame({"problem": ["theirs"], "method": ["=SUM(A1)"], "objective": [1.5]})
    control.import_study(shared_workspace, "imported", runs)
    for path in ("progress", "solutions", "history"):
        visit(page, f"{url}/{path}?study=imported")
        expect(page.get_by_test_id("stAlert")).to_have_count(0)
