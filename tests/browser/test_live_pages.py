"""What only a browser shows: text that is not yet sent, the back button, and pages that redraw themselves."""

import tomllib

import numpy as np
from playwright.sync_api import expect

from eacop import Trace
from eacop.experiments import control
from eacop.storage.database.values import RunStatus
from support.dashboard import choose, settle, visit
from support.stored_runs import queued_study, report, store

# While `held` is a list, the server's messages wait in it, as they do in a browser that is busy drawing.
SLOW_BROWSER = """
    const listen = WebSocket.prototype.addEventListener;
    WebSocket.prototype.addEventListener = function (kind, heed) {
        const later = event => window.held ? window.held.push(() => heed(event)) : heed(event);
        listen.call(this, kind, kind === "message" ? later : heed);
    };
"""
CATCH_UP = """async () => {
    for (const heed of window.held) {
        heed();
        for (let turn = 0; turn < 20; turn++) await null;  // lets Streamlit finish with the message
    }
    window.held = null;
}"""


def button(page, name):
    return page.get_by_role("button", name=name).last


def test_launch_takes_what_is_still_being_typed_and_back_shows_the_whole_form(page, server, queued):
    visit(page, f"{server.url}/problems?search=lm/0")
    page.get_by_test_id("stDataFrame").first.click(position={"x": 90, "y": 50 + 33 * 2})
    page.wait_for_url("**problem=lm%2F03*")
    expect(page.get_by_role("heading", name="Easom")).to_be_visible()
    settle(page)
    button(page, "Launch a study").click()
    page.get_by_test_id("stCheckbox").get_by_text("eacop-plus").click()
    expect(page.get_by_text("1 problem × 4 methods")).to_be_visible()
    budget = page.get_by_label("Evaluations per run", exact=True)
    budget.fill("2e3")
    with page.expect_download() as started:
        button(page, "Save as TOML").click()
    assert tomllib.loads(started.value.path().read_text())["max_evals"] == 2000

    budget.fill("0")
    button(page, "Launch").click()
    expect(page.get_by_text("Give a whole number from 1")).to_be_visible()
    settle(page)
    budget.fill("1e4")
    button(page, "Launch").click()
    expect(page.get_by_text(" of 40 runs done").first).to_be_visible()
    assert control.stored_study(queued, "My study").max_evals == 10_000
    page.go_back()
    expect(page.get_by_text("1 problem × 4 methods × 10 repeats = 40 runs, up to 400,000")).to_be_visible()


def test_extend_stays_open_as_the_study_ends_and_forgets_what_was_abandoned(page, server, queued):
    ids = queued_study(queued, "ending")
    visit(page, f"{server.url}/progress?study=ending")
    repeats = page.get_by_label("Total repeats", exact=True)
    button(page, "Extend").click()
    repeats.fill("7")
    choose(page, "More methods", "multistart")
    store(queued, {run_id: report() for run_id in ids})
    expect(page.get_by_text("3 of 3 runs done").first).to_be_visible()
    settle(page)
    expect(repeats).to_have_value("7")
    button(page, "Close").click()
    expect(repeats).to_have_count(0)
    settle(page)

    button(page, "Extend").click()
    expect(repeats).to_have_value("3")
    repeats.fill("4")
    button(page, "Extend the study").click()
    expect(page.get_by_text("3 of 4 runs done").first).to_be_visible()
    expect(repeats).to_have_count(0)


def test_a_comparison_redraws_itself_as_runs_end(page, server, queued):
    [run_id] = queued_study(queued, runs=1)
    visit(page, f"{server.url}/compare?study=study")
    expect(page.locator(".verdict p")).to_have_text("No run has finished yet.")
    control.cancel(queued, "study")
    store(queued, {run_id: report(status=RunStatus.CANCELLED)})
    expect(page.locator(".verdict p")).to_contain_text("It is the only method")
    expect(page.locator(".verdict")).to_contain_text("Cut short")
    expect(page.locator(".js-plotly-plot .legendtext")).to_have_text(["eacop:nchange=7"])


def test_a_download_whose_id_has_been_withdrawn_still_arrives(page, server, queued):
    first, *_ = queued_study(queued, "live")
    store(queued, {first: report()})
    watch_and_fall_behind(page, f"{server.url}/progress?study=live")
    miss_redraws(page)
    with page.expect_download() as started:
        button(page, "SVG").click()
        page.evaluate(CATCH_UP)
    assert b"<svg" in started.value.path().read_bytes()
    expect(page.get_by_test_id("stDownloadButtonError")).to_be_hidden()


def test_a_chart_that_goes_and_comes_back_does_not_freeze_the_page(page, server, queued):
    """As when a resumed run arrives at the curve that it had before."""
    first, *others = queued_study(queued, "resumed")
    steps = np.arange(1, 1000)
    before = report(status=RunStatus.RUNNING, trace=Trace(steps, 0.5 + 1 / steps, 0.0 * steps))
    store(queued, {first: before})
    watch_and_fall_behind(page, f"{server.url}/progress?study=resumed")
    for shown in (report(status=RunStatus.RUNNING), before):
        store(queued, {first: shown})
        miss_redraws(page)
    page.evaluate(CATCH_UP)
    store(queued, {run_id: report() for run_id in (first, *others)})
    expect(page.get_by_text("3 of 3 runs done").first).to_be_visible()


def watch_and_fall_behind(page, address):
    page.add_init_script(SLOW_BROWSER)
    visit(page, address)
    expect(button(page, "SVG")).to_be_visible()
    page.evaluate("window.held = []")


def miss_redraws(page):
    """A redraw takes about 30 messages."""
    page.wait_for_function(f"window.held.length > {page.evaluate('window.held.length') + 150}")
