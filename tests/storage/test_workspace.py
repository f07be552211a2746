import gc
import shutil
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from hypothesis import given
from hypothesis import strategies as st

from eacop import EacopError, InputError
from eacop.evaluation import journal
from eacop.experiments import Study, control, fit_report
from eacop.problems import get
from eacop.storage import Workspace, migrations, redact, results
from eacop.storage.database import queue, schema
from eacop.storage.mlflow import mirror
from support.databases import refusing_port
from support.stored_runs import assert_logged_once, finished_study
from support.workspaces import new_workspace

NEXT_FORMAT = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "next", {previous!r}

def upgrade():
    op.add_column("runs", sa.Column("novelty", sa.Integer))
    op.execute("UPDATE runs SET objective = 0")
    {last_step}
"""


def reopened(workspace):
    workspace.close()
    return closing(Workspace.open(workspace.home, workspace.database_url))


@pytest.fixture
def add_format(tmp_path, monkeypatch):
    """Makes this release one that has a further migration."""

    def add(last_step="pass"):
        scripts = shutil.copytree(migrations.SCRIPTS, tmp_path / "scripts")
        text = NEXT_FORMAT.format(previous=migrations.FORMATS[-1], last_step=last_step)
        (scripts / "versions" / "next.py").write_text(text)
        monkeypatch.setattr(migrations, "SCRIPTS", scripts)
        monkeypatch.setattr(migrations, "FORMATS", (*migrations.FORMATS, "next"))

    return add


def test_a_new_workspace_has_the_schema(tmp_path, database_url):
    with closing(Workspace.open(tmp_path, database_url)) as workspace, workspace.reading() as db:
        assert compare_metadata(MigrationContext.configure(db), schema.metadata) == []
        assert MigrationContext.configure(db).get_current_revision() == migrations.FORMATS[-1]
        if database_url is None:
            assert db.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
    revisions = ScriptDirectory(str(migrations.SCRIPTS)).walk_revisions()
    assert tuple(script.revision for script in revisions)[::-1] == migrations.FORMATS


def test_a_new_workspace_is_just_what_the_migrations_build(tmp_path, database_url):
    def described(db):
        found, tables = sa.inspect(db), {}
        parts = ["columns", "indexes", "foreign_keys", "unique_constraints", "check_constraints"]
        for table in found.get_table_names():
            lists = [sorted(map(repr, getattr(found, f"get_{part}")(table))) for part in parts]
            tables[table] = lists, found.get_pk_constraint(table)
        if database_url is None:
            query = "SELECT name FROM sqlite_master WHERE sql LIKE '%AUTOINCREMENT%' ORDER BY name"
            tables["never reused"] = db.exec_driver_sql(query).all()
        return tables

    with closing(Workspace.open(tmp_path, database_url)) as workspace:
        with workspace.writing() as db:
            created = described(db)
            schema.metadata.drop_all(db)
            db.exec_driver_sql("DROP TABLE alembic_version")
        migrations._upgrade(workspace.database)
        with workspace.reading() as db:
            assert described(db) == created


def test_a_newer_workspace_is_refused_untouched(workspace):
    finished_study(workspace)
    with workspace.writing() as db:
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    workspace.close()
    workspace.models.rmdir()

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in workspace.home.rglob("*")}

    before = contents()
    with pytest.raises(EacopError, match=r"newer release.*Upgrade eacop"):
        reopened(workspace)
    assert contents() == before


def test_a_migration_backs_up_first(workspace, add_format):
    finished_study(workspace, runs=1)
    add_format()
    with reopened(workspace) as upgraded, upgraded.reading() as db:
        assert db.exec_driver_sql("SELECT objective, novelty FROM runs").all() == [(0, None)]
        if upgraded.database.file is None:
            [name] = [name for name in sa.inspect(db).get_schema_names() if name.startswith("backup_")]
            saved = db.exec_driver_sql(f"SELECT objective FROM {name}.runs").all()
        else:
            [file] = workspace.home.glob("eacop.backup_*.db")
            with closing(sqlite3.connect(file)) as backup:
                saved = backup.execute("SELECT objective FROM runs").fetchall()
    assert saved == [(0.5,)]


def test_a_migration_that_fails_changes_nothing(workspace, add_format):
    finished_study(workspace, runs=1)
    add_format("raise RuntimeError('half way')")
    with pytest.raises(RuntimeError, match="half way"):
        reopened(workspace)
    with workspace.reading() as db:
        assert "novelty" not in [column["name"] for column in sa.inspect(db).get_columns("runs")]
        assert db.exec_driver_sql("SELECT objective FROM runs").all() == [(0.5,)]


def test_a_lock_has_one_holder(workspace):
    first, second = workspace.lock("test"), workspace.lock("test")
    assert first.acquire()
    assert first.intact()
    assert not second.acquire()
    with workspace.lock("other").held(0):
        first.release()
    assert second.acquire()
    second.release()


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_lock_outlasts_a_dropped_connection_unless_it_was_taken(workspace):
    def drop_connections():
        with workspace.reading() as db:
            db.exec_driver_sql(
                "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid != pg_backend_pid()"
            )

    ours, theirs = workspace.lock("test"), workspace.lock("test")
    ours.acquire()
    drop_connections()
    assert ours.intact()
    assert not theirs.acquire()
    drop_connections()
    assert theirs.acquire()
    assert not ours.intact()
    theirs.release()


def test_any_folder_name_serves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = tmp_path / ("é 100%25 #1" + "?" * (sys.platform != "win32"))
    with closing(new_workspace(home)) as workspace:
        finished_study(workspace)
        mirror.catch_up(workspace)
        assert_logged_once(workspace, "study")
    assert [path for path in tmp_path.rglob("*.db") if path.parent != home] == []


def test_the_environment_names_the_workspace_wherever_one_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EACOP_HOME", "home")
    monkeypatch.setenv("EACOP_DATABASE_URL", "sqlite:///data/ours.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///theirs.db")
    with closing(Workspace.open()) as workspace:
        assert workspace.environment() == {
            "EACOP_HOME": str(tmp_path / "home"),
            "EACOP_DATABASE_URL": f"sqlite:///{tmp_path / 'data' / 'ours.db'}",
            "MLFLOW_TRACKING_URI": f"sqlite:///{tmp_path / 'theirs.db'}",
        }


def test_opening_and_reading_load_no_heavy_library(tmp_path):
    new_workspace(tmp_path).close()
    code = (
        "import sys; from eacop.storage import Workspace; from eacop.experiments import control;"
        "control.list_studies(Workspace.open(sys.argv[1]));"
        "print(*{'mlflow', 'alembic', 'pandas', 'numba', 'distributed', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", code, tmp_path], text=True).strip() == ""


def test_unusable_databases_are_explained(tmp_path):
    (tmp_path / "eacop.db").write_text("These are someone's notes." * 20)
    with pytest.raises(EacopError, match="damaged, or is not a database"):
        Workspace.open(tmp_path)
    with pytest.raises(EacopError, match="set EACOP_HOME to another folder"):
        Workspace.open(tmp_path / "eacop.db" / "inside a file")
    for url in ("nonsense", "mysql://u:hunter2@127.0.0.1/db", "sqlite://"):
        with pytest.raises(InputError, match="EACOP_DATABASE_URL is not a URL of the form"):
            Workspace.open(tmp_path, url)
    new_workspace(tmp_path / "other").close()
    with pytest.raises(EacopError, match="belongs to another program"):
        Workspace.open(tmp_path, f"sqlite:///{tmp_path}/other/mlflow.db")
    with refusing_port() as port, pytest.raises(EacopError, match=r"ada:\*\*\*@.*Check the server") as caught:
        Workspace.open(tmp_path, f"postgresql://ada:hunter2@127.0.0.1:{port}/eacop")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://ada:p@ss/w:rd@db:5432/x", "postgresql://ada:***@db:5432/x"),
        ("at https://t0ken@mlflow.example/ now", "at https://***@mlflow.example/ now"),
        ("postgresql://db/x?user=ada&password=abc&a=1", "postgresql://db/x?user=ada&password=***&a=1"),
        ("https://host:5000/?access_token=abc", "https://host:5000/?access_token=***"),
        ("at mysql://ada:two words@db/x", "at mysql://ada:***@db/x"),
        ("https://ada@corp.example:pw@host/", "https://***@corp.example:***@host/"),
        ("sqlite:////home/a@b/mlflow.db", "sqlite:////home/a@b/mlflow.db"),
        ("tcp://node:8786 and ada@example.org", "tcp://node:8786 and ada@example.org"),
    ],
)
def test_credentials_are_redacted(text, shown):
    assert redact(text) == shown


@given(st.text(st.characters(min_codepoint=32, max_codepoint=126), min_size=1))
def test_no_password_is_shown_whatever_its_characters(password):
    workspace = Workspace(Path("unopened"), tracking_uri=f"https://ada:{password}@mlflow.example")
    assert workspace.shown_tracking_uri == "https://ada:***@mlflow.example"


@pytest.mark.parametrize("secret", ["two%20words", "two words", "7%20words", "two%09words%40", "two+words"])
@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ada:{}@db/x",
        "postgresql://ada%20l:{}@db/x",
        "postgresql://db/x?password={}",
        "https://ada:{}@host",
        "mysql://ada:{}@db/x",
    ],
)
def test_a_password_with_white_space_is_hidden_and_still_works(url, secret):
    url = url.format(secret)
    workspace = Workspace(Path("unopened"), tracking_uri=url)
    assert "***" in workspace.shown_tracking_uri
    assert "words" not in workspace.shown_tracking_uri
    assert sa.make_url(workspace.tracking_uri).password == sa.make_url(url).password
    if url.startswith("postgresql"):
        other = Workspace(Path("unopened"), database_url=url)
        assert "words" not in other.shown_database_url + other.database.shown


def test_an_old_sqlite_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(EacopError, match=r"needs 3\.35 or later"):
        Workspace.open(tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("stored_format", migrations.FORMATS)
def test_a_workspace_of_each_format_still_opens(tmp_path, stored_format):
    shutil.copy(Path(__file__).parent / "formats" / f"{stored_format}.db", tmp_path / "eacop.db")
    with closing(Workspace.open(tmp_path)) as workspace:
        studies = {study.name: study.state for study in control.list_studies(workspace)}
        names = ["small", "imported", *["pinene"] * (stored_format >= "0003")]
        names += ["own"] * (stored_format >= "0004")
        if stored_format >= "0005":
            assert (studies.pop("slow"), control.info(workspace, "slow").workers_per_run) == ("cancelled", 2)
            with workspace.reading() as db:
                kept = queue.journal(db, int(results.runs_table(workspace, ["slow"]).run_id[0]))
            records = journal.read(kept)[0]
            values = [get("lm/01").evaluate(record.points).objective for record in records]
            assert sum(map(len, values)) == 100
            assert np.hstack([r.attempt[0].objective for r in records]) == pytest.approx(np.hstack(values))
        if stored_format >= "0006":
            assert studies.pop("decay") == "finished"
            [run_id] = results.runs_table(workspace, ["decay"]).run_id
            assert not control.source_of(workspace, run_id).earlier
            assert fit_report(run_id, workspace=workspace).result.stderr == pytest.approx([0.0032], rel=0.02)
            assert [group["form"] for group in results.run_detail(workspace, run_id).noise] == ["constant"]
        assert studies == dict.fromkeys(names, "finished")
        table = results.runs_table(workspace, ["small"])
        assert table.groupby(["problem", "method"]).size().to_dict() == {
            (problem, method): 2
            for problem in ("lm/01", "bowl.py")
            for method in ("eacop:nchange=5", "multistart")
        }
        for run_id in table.run_id:
            run = results.run_detail(workspace, run_id)
            source = control.source_of(workspace, run_id)
            assert (run.noise, not run.version or source.earlier) == (None, True)
            value = (source.load() if run.version else get(source)).evaluate(run.x).objective[0]
            assert run.trace.objective[-1] == run.objective == pytest.approx(value, rel=1e-12)
            assert bool(run.local_solutions) == (run.method == "multistart")
        first = results.run_detail(workspace, table.run_id[0])
        assert (first.note, first.tags) == ("A note, with é", {"kept": "yes"})
        assert control.stored_study(workspace, "small").max_evals == 300
        assert results.runs_table(workspace, ["imported"]).objective.tolist() == [1.5, 2.5]
        assert set(table.revision[table.solver == "eacop"]) == {min(int(stored_format), 2)}
        assert table.saw_residuals.tolist() == [False] * 8
        assert (
            results.runs_table(workspace, ["imported"])[["revision", "saw_residuals"]].isna().all(axis=None)
        )
        if "pinene" in studies:
            fit = results.run_detail(workspace, results.runs_table(workspace, ["pinene"]).run_id[0])
            assert (fit.saw_residuals, fit.parameters) == (True, ("p1", "p2", "p3", "p4", "p5"))
        if "own" in studies:
            own = results.run_detail(workspace, results.runs_table(workspace, ["own"]).run_id[0])
            assert (own.method, own.options) == ("guess:batch=5", {"batch": 5})
            assert 0 < own.trace.seconds[0] <= own.trace.seconds[-1] <= own.seconds
            [method] = Study.from_dict(tomllib.loads(control.study_toml(workspace, "own"))).methods
            assert "def search(evaluator, rng, batch=10)" in Path(method.solver).read_text()


def test_a_workspace_that_is_dropped_closes_its_connections(tmp_path):
    dropped = new_workspace(tmp_path / "home")
    with dropped.reading() as db:
        connection = db.connection.dbapi_connection
    del dropped
    gc.collect()
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        connection.execute("SELECT 1")
