"""History acts on the runs and the texts that it showed, whatever another tab or MLflow has done since."""

import json
from functools import partial

from eacop.app.web.pages import history as history_page
from eacop.experiments import Study, control
from eacop.storage import results
from eacop.storage.mlflow import connection, history, listing, mirror
from eacop.storage.mlflow.names import NOTE
from support.stored_runs import finished_study, logged, queued_study, report, store
from support.workspaces import run_in_process


def grid(page):
    return page.app.dataframe[0].value


def chart(page):
    return json.loads(page.app.get("plotly_chart")[0].proto.spec)


def curves(page):
    return [trace["name"] for trace in chart(page)["data"]]


def test_runs_are_overlaid_annotated_and_deleted_in_both_stores(tab, workspace):
    finished_study(workspace)
    mirror.catch_up(workspace)
    with connection.connect(workspace) as client:
        foreign = client.create_run(history.experiments(workspace)["study"], run_name="someone else's")
        client.log_metric(foreign.info.run_id, "loss", 2.0, step=1)
    page = tab("/history?study=study")
    assert grid(page).Name.tolist() == ["someone else's", "", "", ""]

    page.tick(1).fill("Note", "looks *good*").press("Save")
    assert grid(page).Note[1] == "looks *good*"
    noted = results.find_run(workspace, *page.app.query_params["ticked"].split())
    assert results.run_detail(workspace, noted).note == "looks *good*"

    assert len(curves(page.tick(0, 1))) == len(curves(page.reload())) == 2
    page.press("Delete").press("Delete for good")
    assert len(grid(page)) == len(logged(workspace, "study")) == 2
    assert noted not in results.runs_table(workspace, ["study"]).run_id.tolist()


def test_runs_are_counted_sorted_and_plotted_and_the_address_holds_the_view(tab, workspace):
    study = Study("swept", ["Booth"], ["eacop:nchange=2", "eacop:nchange=10"], runs=11, max_evals=50)
    run_in_process(workspace, study, mlflow=True)
    page = tab("/history?study=swept&method=eacop:nchange%3D2&page=x&sort=nonsense&than=inf")
    assert "11 runs. Page 1 of 1." in page.text
    assert grid(page.choose("Sort by", "run").reload()).Run.tolist() == list(range(1, 12))

    page = tab("/history?study=swept")
    assert set(grid(page.choose("Method", "eacop:nchange=10")).Method) == {"eacop:nchange=10"}
    page = tab("/history?study=swept").choose("View", "Plot")
    assert chart(page)["layout"]["xaxis"]["title"]["text"] == "nchange (option)"
    page.choose("Against", "x2 (variable)").reload()
    assert chart(page)["layout"]["xaxis"]["title"]["text"] == "x2 (variable)"
    assert "22 runs" in page.text


def test_ticks_outlast_a_page_and_a_stale_button_does_nothing(tab, workspace, monkeypatch):
    monkeypatch.setattr(listing, "PAGE_SIZE", 2)
    ids = queued_study(workspace, runs=4)
    store(workspace, {run_id: report() for run_id in ids} | {ids[0]: report(violation=0.5, failures=7)})
    mirror.catch_up(workspace)
    page = tab("/history?study=study&sort=params.run")
    assert (grid(page).Status[0], grid(page)["Failed evaluations"][0]) == ("infeasible", 7)
    assert "2 runs (1 not on this page)" in page.tick(0).press("Next").tick(0).text
    assert curves(page) == [
        "eacop:nchange=7 on Branin, run 1 (infeasible)",
        "eacop:nchange=7 on Branin, run 3",
    ]

    control.delete_runs(workspace, ids[:1])
    assert "No longer here: 1 ticked run." in page.press("Run again").said("toast")
    assert "on Branin, run 3" in page.said("subheader")
    assert [study.name for study in control.list_studies(workspace)] == ["study"]


def test_a_note_replaces_only_what_its_form_showed(tab, workspace):
    [run_id] = finished_study(workspace, runs=1)
    mirror.catch_up(workspace)
    theirs = results.run_detail(workspace, run_id).mlflow_run_id
    with connection.connect(workspace) as client:
        client.set_tag(theirs, NOTE, "first")
        page = tab("/history", study="study", ticked=theirs)
        assert page.find("Note", "text_area").value == "first"

        client.set_tag(theirs, NOTE, "second")
        assert "changed to “second” elsewhere" in page.fill("Note", "mine").press("Save").text
        assert page.find("Note", "text_area").value == "mine"
        assert client.get_run(theirs).data.tags[NOTE] == "second"
        assert "Saved." in page.press("Save").text
        assert client.get_run(theirs).data.tags[NOTE] == "mine"


def test_runs_beyond_the_limit_are_read_on_request(tab, workspace, monkeypatch):
    monkeypatch.setattr(history_page, "OnShow", partial(history_page.OnShow, most_read=2))
    with connection.connect(workspace) as client:
        experiment = client.create_experiment("theirs")
        for _ in range(3):
            client.create_run(experiment)
    page = tab("/history?study=theirs")
    assert "More than 2 runs" in page.text
    assert "3 runs. Page 1 of 1." in page.press("Read them all").text
