"""History acts on the runs and the texts that it showed, whatever another tab or MLflow has done since."""

import pytest
from playwright.sync_api import expect

from eacop.experiments import control
from eacop.experiments.report.figures import interactive
from eacop.experiments.report.figures.chart import Axis, Chart, Line
from eacop.storage import results
from eacop.storage.mlflow import connection, mirror
from eacop.storage.mlflow.names import NOTE
from support.dashboard import dashboard, settle, tick, visit
from support.stored_runs import finished_study, queued_study, report, store


@pytest.fixture(scope="module")
def url(shared_workspace):
    with dashboard(shared_workspace.home) as server:
        yield server.url


def press(page, name):
    page.get_by_role("button", name=name).first.click()
    settle(page)


def test_ticks_outlast_a_page_and_a_stale_button_does_nothing(page, url, shared_workspace):
    ids = queued_study(shared_workspace, "many", runs=52)
    reports = {run_id: report() for run_id in ids}
    store(shared_workspace, reports | {ids[0]: report(violation=0.5, failures=7)})
    mirror.catch_up(shared_workspace)
    visit(page, f"{url}/history?study=many&sort=params.run")
    first = page.locator("[data-testid=stDataFrame] tbody tr").first
    expect(first.locator("td", has_text="infeasible")).to_have_count(1)
    expect(first.locator("td").nth(-3)).to_have_text("7")
    tick(page, 0)
    press(page, "Next")
    tick(page, 0)
    expect(page.get_by_role("heading", name="2 runs (1 not on this page)")).to_be_visible()
    expect(page.locator(".legendtext")).to_have_text(
        ["eacop:nchange=7 on Branin, run 1 (infeasible)", "eacop:nchange=7 on Branin, run 51"]
    )

    control.delete_runs(shared_workspace, ids[:1])
    press(page, "Run again")
    expect(page.get_by_text("No longer here: 1 ticked run.")).to_be_visible()
    expect(page.get_by_role("heading", name="on Branin, run 51")).to_be_visible()
    assert "many 2" not in [study.name for study in control.list_studies(shared_workspace)]


def test_a_note_replaces_only_what_its_form_showed(page, url, shared_workspace):
    [run_id] = finished_study(shared_workspace, "noted", runs=1)
    mirror.catch_up(shared_workspace)
    theirs = results.run_detail(shared_workspace, run_id).mlflow_run_id
    with connection.connect(shared_workspace) as client:
        client.set_tag(theirs, NOTE, "first")
        visit(page, f"{url}/history?study=noted&ticked={theirs}")
        note = page.get_by_label("Note", exact=True)
        expect(note).to_have_value("first")

        client.set_tag(theirs, NOTE, "second")
        note.fill("mine")
        press(page, "Save")
        expect(page.get_by_text("changed to “second” elsewhere")).to_be_visible()
        expect(note).to_have_value("mine")
        assert client.get_run(theirs).data.tags[NOTE] == "second"
        press(page, "Save")
        expect(page.get_by_text("Saved.")).to_be_visible()
        assert client.get_run(theirs).data.tags[NOTE] == "mine"


@pytest.mark.parametrize(("log", "text"), [(False, "2,000"), (True, "2000")])
def test_an_axis_writes_two_thousand_in_full(page, log, text):
    chart = Chart("", Axis(log=log), Axis(), [Line([1800, 12_000], [0, 1])])
    page.set_content(interactive.figure(chart).to_html())
    expect(page.locator(".xtick").first).to_have_text(text)
