"""Searching a real MLflow store in which somebody else has logged the runs."""

import pytest
from mlflow.entities import Metric, Param

from eacop import InputError
from eacop.storage.mlflow import connection, history
from eacop.storage.mlflow.history import Query, SearchField
from support.workspaces import close_workspace, new_workspace

AWKWARD = ["it's", "it_s", 'say "x"', "a' OR params.method = 'b", "100%", "back\\", "b", "(1) AND -- ;"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    workspace = new_workspace(tmp_path_factory.mktemp("history") / "home")
    with connection.connect(workspace) as client:
        experiment = client.create_experiment("theirs")
        for i, method in enumerate(AWKWARD):
            run = client.create_run(experiment, run_name=f"run {i}").info.run_id
            losses = [Metric("loss", 1.0, 0, 0), Metric("loss", (i - 2) * 1e-9, 0, 5)]
            client.log_batch(run, metrics=losses, params=[Param("method", method)])
    yield workspace, (experiment,)
    close_workspace(workspace)


def names(page):
    return [run.name for run in page.runs]


@pytest.mark.parametrize("method", AWKWARD)
def test_a_value_is_matched_as_text(store, method):
    workspace, ids = store
    page = history.search(workspace, Query(ids, params=(("method", method),)), size=1)
    assert [run.params["method"] for run in page.runs] == [method]


def test_pages_cover_every_run_in_order(store):
    workspace, ids = store
    query = Query(ids, order=SearchField("metrics", "loss"), descending=False)
    pages = [history.search(workspace, query, size=3)]
    while pages[-1].next_token:
        pages.append(history.search(workspace, query, pages[-1].next_token, size=3))
    assert [name for page in pages for name in names(page)] == [f"run {i}" for i in range(8)]


def test_metric_conditions_take_tiny_and_negative_numbers(store):
    workspace, ids = store
    query = Query(ids, metrics=(("loss", ">", -1.5e-9), ("loss", "<", 1.5e-9)), status="RUNNING")
    assert sorted(names(history.search(workspace, query))) == ["run 1", "run 2", "run 3"]


def test_a_metric_curve(store):
    workspace, ids = store
    (run,) = history.search(workspace, Query(ids, params=(("method", "b"),))).runs
    steps, values = history.metric_curve(workspace, run.id, "loss")
    assert (steps.tolist(), values.tolist()) == ([0, 5], [1.0, 4e-9])


def test_deleted_runs_move_to_the_bin(store):
    workspace, _ = store
    with connection.connect(workspace) as client:
        ids = (client.create_experiment("short-lived"),)
        history.delete(workspace, [client.create_run(ids[0], run_name="gone").info.run_id])
    assert history.experiments(workspace)["short-lived"] == ids[0]
    assert names(history.search(workspace, Query(ids))) == []
    assert names(history.search(workspace, Query(ids, deleted=True))) == ["gone"]


def test_a_name_that_could_break_out_of_the_filter_is_refused(store):
    workspace, ids = store
    with pytest.raises(InputError, match="without quotes"):
        history.search(workspace, Query(ids, params=(("a` = 'b", "c"),)))
