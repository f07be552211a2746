import json
import logging
import os
import shutil
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy.orm import sessionmaker

from eacop import EacopError, InputError, Trace
from eacop.experiments import control
from eacop.storage import Workspace, results
from eacop.storage.database import studies
from eacop.storage.database.values import RunStatus
from eacop.storage.mlflow import connection, history, mirror, run_format
from support.databases import only_sqlite, refusing_port
from support.stored_runs import assert_logged_once, finished_study, logged, queued_study, report, store
from support.workspaces import PATIENCE, in_process, new_workspace


@pytest.fixture
def client(workspace):
    with connection.connect(workspace) as connected:
        return connected


@pytest.fixture
def offline(workspace):
    """The same workspace, with an MLflow server that is down."""
    with refusing_port() as port:
        uri = f"http://ada:hunter2@127.0.0.1:{port}"
        with closing(Workspace.open(workspace.home, workspace.database_url, uri)) as opened:
            yield opened


def theirs(workspace, run_id):
    return results.run_detail(workspace, run_id).mlflow_run_id


def test_a_run_is_logged_with_all_that_describes_it(workspace, client):
    name = 'Ada\'s "50%" `run` / é'
    [run_id] = finished_study(workspace, name, runs=1)
    assert mirror.catch_up(workspace)

    [run] = logged(workspace, name)
    seed = results.run_detail(workspace, run_id).seed
    expected = {
        "problem": "lm/01",
        "solver": "eacop",
        "seed": str(seed),
        "max_evals": "1000",
        "option.nchange": "7",
    }
    assert expected.items() <= run.data.params.items()
    assert run.data.metrics == {
        "objective": 0.5,
        "best_objective": 0.5,
        "violation": 0,
        "evaluations": 1000,
        "seconds": 0.25,
        "gap": pytest.approx(0.5 - 0.397887, abs=1e-6),
        "solved": 0,
    }
    curve = client.get_metric_history(run.info.run_id, "best_objective")
    assert sorted((point.step, point.value) for point in curve) == [
        (1, 9.5),
        (10, 3.5),
        (400, 0.5),
        (1000, 0.5),
    ]
    assert json.loads(run.data.tags["best_point"]) == [0.1, 1 / 3]
    assert json.loads(run.data.tags["eacop.versions"]) == {"eacop": "0.1.0"}
    assert run.info.artifact_uri.startswith(workspace.home.as_uri())
    assert results.find_run(workspace, run.info.run_id) == run_id
    assert control.status(workspace, name).complete


@only_sqlite
def test_a_long_point_is_logged_whole(workspace):
    x = np.random.default_rng(0).random(1000)
    store(workspace, {queued_study(workspace, runs=1)[0]: report(x=x)})
    mirror.catch_up(workspace)
    tags = logged(workspace, "study")[0].data.tags
    assert json.loads("".join(tags[name] for name in sorted(tags) if name.startswith("best_point"))) == list(
        x
    )


@given(st.sets(st.integers(1, 10**7), min_size=1, max_size=200))
def test_a_thinned_curve_lies_on_the_whole_one(counts):
    counts = np.array(sorted(counts))
    curve = run_format.thinned(Trace(counts, -counts.astype(float), np.zeros(len(counts))), 10**7)
    assert len(curve) <= run_format.CURVE_POINTS
    assert {counts[0], counts[-1], 10**7} <= curve.keys()
    assert all(value == -counts[counts <= step].max() for step, value in curve.items())


@pytest.mark.parametrize(
    ("step", "database_url"),
    [(step, "sqlite") for step in ("create_experiment", "create_run", "log_batch", "set_terminated")]
    + [("create_run", "postgres")],
    indirect=["database_url"],
)
def test_losing_the_answer_to_any_step_logs_nothing_twice(workspace, client, monkeypatch, step):
    ids = finished_study(workspace)
    real = getattr(client, step)

    def answer_lost(*arguments, **keywords):
        real(*arguments, **keywords)
        raise ConnectionResetError("The answer was lost.")

    with monkeypatch.context() as patch:
        patch.setattr(client, step, answer_lost)
        assert not mirror.catch_up(workspace)
    assert mirror.catch_up(workspace)
    assert_logged_once(workspace, "study")
    assert len(client.get_metric_history(theirs(workspace, ids[0]), "best_objective")) == 4


@pytest.mark.parametrize(("first", "shown"), [(RunStatus.CANCELLED, "KILLED"), (RunStatus.FAILED, "FAILED")])
def test_a_run_that_is_done_again_keeps_its_place(workspace, first, shown):
    [run_id] = queued_study(workspace, runs=1)
    with workspace.writing() as db:
        studies.cancel(db, studies.find(db, "study"))
    store(workspace, {run_id: report(3.5, status=first, error="It broke.", evaluations=20)})
    mirror.catch_up(workspace)
    assert [run.info.status for run in logged(workspace, "study")] == [shown]

    with workspace.writing() as db:
        studies.reopen(db, studies.find(db, "study"), [first])
    store(workspace, {run_id: report(0.5)})
    mirror.catch_up(workspace)
    assert_logged_once(workspace, "study")
    assert "error" not in logged(workspace, "study")[0].data.tags


def test_notes_and_tags_agree_in_both_stores(workspace, client):
    run_id = finished_study(workspace)[0]
    assert control.annotate(workspace, run_id, note="Before *logging*", tags={"keep": "1", "drop": "2"}) == ""
    mirror.catch_up(workspace)
    assert client.get_run(theirs(workspace, run_id)).data.tags["mlflow.note.content"] == "Before *logging*"

    control.annotate(workspace, run_id, tags={"keep": "it's é"})
    assert results.run_detail(workspace, run_id).note == "Before *logging*"
    control.annotate(workspace, run_id, note="")
    tags = client.get_run(theirs(workspace, run_id)).data.tags
    assert tags["keep"] == "it's é"
    assert not {"drop", "mlflow.note.content"} & tags.keys()
    assert results.run_detail(workspace, run_id).tags == {"keep": "it's é"}


@only_sqlite
def test_what_mlflow_would_refuse_is_stored_in_neither(workspace):
    run_id = finished_study(workspace)[0]
    for tags in (
        {"a'b": ""},
        {"../x": ""},
        {"": ""},
        {"eacop.run": ""},
        {"best_point": ""},
        {"a": "x" * 5001},
    ):
        with pytest.raises(InputError):
            control.annotate(workspace, run_id, note="lost", tags=tags)
    assert results.run_detail(workspace, run_id).note == ""


def test_deleted_runs_leave_both_stores(workspace, client):
    ids = finished_study(workspace, runs=4)
    control.delete_runs(workspace, ids[:1])
    mirror.catch_up(workspace)
    client.delete_run(theirs(workspace, ids[1]))
    assert control.annotate(workspace, ids[1], note="Someone has deleted it there.") == ""
    assert control.delete_runs(workspace, ids[1:3]) == ""
    assert [run.data.params["run"] for run in logged(workspace, "study")] == ["4"]
    assert results.runs_table(workspace, ["study"]).run.tolist() == [4]
    status = control.status(workspace, "study")
    assert (status.total, status.complete) == (1, True)


@pytest.mark.parametrize("meddling", [None, "rename", "delete"])
@only_sqlite
def test_a_deleted_study_frees_its_name(workspace, client, meddling):
    old = finished_study(workspace)[0]
    mirror.catch_up(workspace)
    old, experiment = theirs(workspace, old), client.get_experiment_by_name("study").experiment_id
    if meddling == "rename":
        client.rename_experiment(experiment, "renamed")
    elif meddling == "delete":
        client.delete_experiment(experiment)

    assert control.delete_study(workspace, "study") == ""
    assert client.get_run(old).info.lifecycle_stage == "deleted"
    assert control.list_studies(workspace) == []
    finished_study(workspace, runs=2)
    mirror.catch_up(workspace)
    assert_logged_once(workspace, "study")


@only_sqlite
def test_deleting_a_study_spares_runs_that_others_logged(workspace, client):
    finished_study(workspace)
    mirror.catch_up(workspace)
    foreign = client.create_run(client.get_experiment_by_name("study").experiment_id).info.run_id
    assert results.find_run(workspace, foreign) is None
    control.delete_study(workspace, "study")
    assert [run.info.run_id for run in logged(workspace, "study")] == [foreign]


def test_everything_done_during_an_outage_is_caught_up(workspace, offline):
    finished_study(workspace)
    mirror.catch_up(workspace)

    answer = control.delete_study(offline, "study")
    finished_study(offline, runs=2)
    assert not mirror.catch_up(offline)
    status = control.status(offline, "study")
    assert (status.backlog, status.complete, status.settled) == (2, False, True)
    for text in (answer, status.message):
        assert "ada:***@127.0.0.1" in text
        assert "hunter2" not in text

    assert control.wait(offline, "study") == status
    assert control.wait(workspace, "study").complete
    assert_logged_once(workspace, "study")


def test_warnings_and_the_revision_are_logged_and_a_second_try_drops_stale_ones(workspace):
    [run_id] = queued_study(workspace, runs=1)
    store(workspace, {run_id: report(status=RunStatus.FAILED, warnings=("One.", "Two."), revision=2)})
    mirror.catch_up(workspace)
    assert results.run_detail(workspace, run_id).warnings == ("One.", "Two.")
    tags = logged(workspace, "study")[0].data.tags
    assert (tags["eacop.warnings"], tags["eacop.revision"]) == ("One.\nTwo.", "2")
    store(workspace, {run_id: report()})
    mirror.catch_up(workspace)
    assert "eacop.warnings" not in logged(workspace, "study")[0].data.tags


@only_sqlite
def test_somebody_else_s_deleted_experiment_is_left_as_it_is(workspace, client):
    foreign = client.create_experiment("study")
    client.delete_experiment(foreign)
    ids = finished_study(workspace)
    assert mirror.catch_up(workspace)
    assert len(history.search(workspace, history.Query((history.experiments(workspace)["study"],))).runs) == 3
    ours = theirs(workspace, ids[0])
    assert control.delete_study(workspace, "study") == ""
    assert client.get_run(ours).info.lifecycle_stage == "deleted"
    assert (client.get_experiment(foreign).name, client.get_experiment(foreign).lifecycle_stage) == (
        "study",
        "deleted",
    )


def test_a_study_is_logged_again_to_a_new_store_and_never_twice(workspace, tmp_path):
    ids = finished_study(workspace)
    mirror.catch_up(workspace)
    control.annotate(workspace, ids[0], note="Kept")
    first_ids = [theirs(workspace, run_id) for run_id in ids]
    new_workspace(tmp_path / "other").close()
    with closing(
        Workspace.open(workspace.home, workspace.database_url, f"sqlite:///{tmp_path}/other/mlflow.db")
    ) as moved:
        assert [control.log_again(moved, "study", wait=True) for _ in range(2)] == [3, 0]
        assert_logged_once(moved, "study")
        assert "Kept" in [run.data.tags.get("mlflow.note.content") for run in logged(moved, "study")]
    assert control.log_again(workspace, "study", wait=True) == 0
    assert [theirs(workspace, run_id) for run_id in ids] == first_ids


@only_sqlite
@pytest.mark.skipif(sys.platform == "win32", reason="Windows lets nobody delete an open file.")
@in_process(mlflow=True)
def test_resuming_refills_a_store_that_was_lost_while_open_but_respects_deletions(workspace, client):
    ids = finished_study(workspace)
    mirror.catch_up(workspace)
    client.delete_run(theirs(workspace, ids[0]))
    control.resume(workspace, "study")
    assert control.status(workspace, "study").backlog == 0

    (workspace.home / "mlflow.db").unlink()
    control.resume(workspace, "study")
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_logged_once(workspace, "study")


def downgraded(store):
    """MLflow's file as it was before its last change of schema."""
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    command.downgrade(_get_alembic_config(f"sqlite:///{store}"), "-1")
    return schema_version(store)


def schema_version(store):
    with closing(sqlite3.connect(store)) as db:
        return db.execute("SELECT version_num FROM alembic_version").fetchone()


@only_sqlite
def test_only_our_own_store_is_upgraded_and_after_a_backup(workspace, tmp_path):
    finished_study(workspace)
    mirror.catch_up(workspace)
    present, home = schema_version(workspace.home / "mlflow.db"), tmp_path / "copy"
    shutil.copytree(workspace.home, home)
    old = downgraded(home / "mlflow.db")
    assert old != present

    with closing(Workspace.open(tmp_path / "elsewhere", None, f"sqlite:///{home}/mlflow.db")) as guest:
        with pytest.raises(EacopError, match="mlflow db upgrade"):
            history.experiments(guest)
        assert schema_version(home / "mlflow.db") == old
    with closing(Workspace.open(home)) as owner:
        assert_logged_once(owner, "study")
    [backup] = home.glob("mlflow.backup_*.db")
    assert (schema_version(backup), schema_version(home / "mlflow.db")) == (old, present)


@only_sqlite
def test_the_caller_s_own_mlflow_settings_are_put_back(offline, monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "9")
    caplog.set_level(logging.INFO, "mlflow")
    before = dict(os.environ)
    with connection.connect(offline):
        with pytest.raises(EacopError):
            history.experiments(offline)
        assert os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] == "0"
    assert (dict(os.environ), logging.getLogger("mlflow").level) == (before, logging.INFO)


@only_sqlite
def test_a_store_that_mlflow_would_migrate_by_itself_is_backed_up_too(workspace):
    """MLflow's client upgrades a file that lacks any of its tables."""
    store = workspace.home / "mlflow.db"

    def tables():
        with closing(sqlite3.connect(store)) as db:
            return set(db.execute("SELECT name FROM sqlite_master WHERE type = 'table'"))

    present = tables()
    while present <= tables():
        old = downgraded(store)
    assert list(history.experiments(workspace)) == ["Default"]
    assert [schema_version(file) for file in workspace.home.glob("mlflow.backup_*.db")] == [old]


def test_the_logger_makes_each_setting_once_for_each_connection(tmp_path):
    engine, made = sa.create_engine(f"sqlite:///{tmp_path}/any.db"), []
    sessions = sessionmaker(engine)
    sa.event.listen(sessions, "do_orm_execute", connection._skip_repeated_setting)
    sa.event.listen(engine, "before_cursor_execute", lambda *call: made.append(call[2]))
    for value, anew in [(1, False), (1, False), (0, False), (1, False), (1, True)]:
        if anew:
            engine.dispose()
        with sessions() as session:
            session.execute(sa.text(f"PRAGMA foreign_keys = {value};"))
            assert session.scalar(sa.text("PRAGMA foreign_keys")) == value
    engine.dispose()
    assert sum("=" in statement for statement in made) == 4
