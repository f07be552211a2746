"""Counting, sorting and plotting runs. What MLflow itself finds is the independent value."""

from dataclasses import replace

import numpy as np
import pytest
from mlflow.entities import Metric, Param

from eacop.experiments.report.figures import across_runs
from eacop.storage.database import backlog
from eacop.storage.database.values import RunReport, RunStatus
from eacop.storage.mlflow import connection, history, listing, mirror, names
from eacop.storage.mlflow.history import LoggedRun, Query, SearchField
from eacop.storage.mlflow.listing import OBJECTIVE, Listing
from support.stored_runs import finished_study, queued_study, report, store
from support.workspaces import close_workspace, new_workspace

RUN, RATE = SearchField("params", "run"), SearchField("metrics", "parameter.rate")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Our runs 1 to 12, of which 4 failed and 7 was deleted in MLflow, and others' runs 2.5 and 100."""
    workspace = new_workspace(tmp_path_factory.mktemp("listing") / "home")
    ids = queued_study(workspace, runs=13)
    reports = {
        run_id: report(1.0 + 5 * run % 13, x=np.array([run / 10, 0]), parameters=("rate", "k"), seconds=run)
        for run, run_id in enumerate(ids[:12], start=1)
    }
    store(workspace, reports | {ids[3]: RunReport(RunStatus.FAILED, error="no")})
    assert mirror.catch_up(workspace)
    query = Query((history.experiments(workspace)["study"],))
    with connection.connect(workspace) as client:
        by_number = {run.params["run"]: run.id for run in history.search(workspace, query).runs}
        client.delete_run(by_number["7"])
        client.log_metric(by_number["3"], "grade", 1.0)
        for run, tags in (("100", {}), ("2.5", {names.STUDY_KEY: "another workspace's"})):
            theirs = client.create_run(query.experiment_ids[0], tags=tags).info.run_id
            client.log_batch(theirs, [Metric("loss", float(run), 0, 0)], [Param("run", run)])
    yield workspace, query
    close_workspace(workspace)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 13),
        ({"descending": False}, 13),
        ({"order": OBJECTIVE}, 13),
        ({"order": RATE, "descending": False}, 13),
        ({"status": "FAILED"}, 1),
        ({"params": (("option.nchange", "7"), ("problem", "lm/01"))}, 11),
        ({"params": (("method", "other"),)}, 0),
        ({"metrics": (("objective", "<=", 5.0), ("parameter.rate", ">", 0.35))}, 3),
        ({"metrics": (("grade", "=", 1.0),)}, 1),
        ({"metrics": (("loss", ">", 3.0),)}, 1),
        ({"deleted": True}, 1),
    ],
)
def test_a_listing_is_what_mlflow_finds(mixed, changes, expected):
    workspace, query = mixed
    query = replace(query, **changes)
    listed, found = Listing(workspace, query), history.search(workspace, query).runs
    assert (listed.complete, len(found)) == (True, expected)
    assert [run.id for run in listed.runs] == [run.id for run in found]
    assert listed.page(1) == found


def test_numbers_sort_as_numbers_across_pages(mixed, monkeypatch):
    monkeypatch.setattr(listing, "PAGE_SIZE", 5)
    workspace, query = mixed
    listed = Listing(workspace, replace(query, order=RUN, descending=False))
    pages = [" ".join(run.params["run"] for run in listed.page(number)) for number in (1, 2, 3, 9)]
    assert (listed.pages, pages) == (3, ["1 2 2.5 3 4", "5 6 8 9 10", "11 12 100", "11 12 100"])


def test_texts_follow_numbers_and_runs_without_the_field_come_last():
    texts = ["-3", "1e-08", "0.5", "2", "10", "f2", "F10", "nan", "none"]
    runs = [LoggedRun(t, "", "", "", 0, {"run": t} if t else {}, {}, {}) for t in ["", *sorted(texts)]]
    assert [run.id for run in listing.in_order(runs, RUN, descending=False)] == [*texts, ""]
    assert [run.id for run in listing.in_order(runs, RUN, descending=True)] == [*texts[::-1], ""]


def test_only_runs_that_must_be_read_from_mlflow_are_limited_and_it_is_said(mixed):
    workspace, query = mixed
    ours = Listing(workspace, query, most_read=5)
    theirs = Listing(workspace, replace(query, order=SearchField("metrics", "loss")), most_read=5)
    assert [(len(each.runs), each.complete) for each in (ours, theirs)] == [(13, True), (5, False)]


def test_options_variables_and_others_names_are_offered(mixed):
    choices = listing.choices(mixed[0], mixed[1].experiment_ids)
    assert {"nchange (option)", "rate (variable)", "loss"} <= set(map(listing.field_label, choices.fields))
    assert (choices.problems, choices.varied) == (["lm/01"], RATE)


def test_a_variable_against_the_result(mixed):
    listed = Listing(*mixed, also=[RATE, OBJECTIVE, *across_runs.FIELDS])
    chart = across_runs.scatter_chart(listed.runs, RATE, OBJECTIVE)
    [points] = chart.marks
    expected = [(run / 10, 1 + 5 * run % 13) for run in range(1, 13) if run not in (4, 7)]
    assert sorted(zip(points.x, points.y, strict=True)) == expected
    assert chart.remark == "Left out not finished: 3."


def test_a_plot_orders_an_options_texts_and_sets_infeasible_runs_apart():
    option = SearchField("params", "option.nchange")
    outcomes = [("none", 1.0, 0), ("10", 2.0, 0), ("2", 3.0, 0), ("2", -9.0, 0.1)]
    runs = [
        LoggedRun("", "", "", "FINISHED", 0, {option.key: text}, {"objective": y, "violation": by}, {})
        for text, y, by in outcomes
    ]
    chart = across_runs.scatter_chart(runs, option, OBJECTIVE)
    assert chart.x.categories == ["2", "10", "none"]
    drawn = {mark.name: (list(mark.x), list(mark.y)) for mark in chart.marks}
    assert drawn == {"runs": ([2, 1, 0], [1, 2, 3]), "infeasible": ([0], [-9])}


@pytest.mark.parametrize("lost", [0, 1])
def test_runs_that_mlflow_has_lost_are_not_counted(workspace, lost):
    ids = finished_study(workspace)
    assert mirror.catch_up(workspace)
    query = Query((history.experiments(workspace)["study"],))
    with connection.connect(workspace) as client, workspace.writing() as db:
        gone = backlog.logged(db, 1)[ids[lost]]
        client.delete_run(gone)
        backlog.link(db, {ids[lost]: "0" * 32})
    listed = Listing(workspace, query)
    assert (len(listed.page(1)), len(listed.runs)) == (2, 2)
