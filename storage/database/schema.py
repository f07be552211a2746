"""The tables. A change here needs a revision in `migrations/versions` that gives the very same."""

from typing import Any

import sqlalchemy as sa


def storable(text: str) -> str:
    """Text from models and files, without the NULs and lone surrogates that databases refuse."""
    return text.replace("\0", "").encode(errors="replace").decode()


class Words(sa.TypeDecorator[str]):
    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return None if value is None else storable(value)


def _text(name: str, **options: Any) -> sa.Column[str]:
    return sa.Column(name, Words, nullable=False, default="", **options)


def _part_of(name: str, parent: str, **options: Any) -> sa.Column[int]:
    return sa.Column(name, sa.ForeignKey(f"{parent}.id", ondelete="CASCADE"), nullable=False, **options)


metadata = sa.MetaData()

# Ids are never reused (sqlite_autoincrement), so a late result cannot land on a deleted run's successor.
studies = sa.Table(
    "studies",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _text("uid"),
    sa.Column("name", Words, nullable=False, unique=True),
    _text("state"),
    sa.Column("runs", sa.Integer, nullable=False, default=0),
    sa.Column("created", sa.Double, nullable=False),
    _text("preset"),
    sa.Column("changes", sa.BigInteger, nullable=False, default=0),
    sa.Column("workers", sa.Integer),
    sa.Column("spec", sa.JSON(none_as_null=True)),
    _text("scheduler"),
    _text("error"),
    _text("backlog_error"),
    sa.Column("workers_per_run", sa.Integer),
    sqlite_autoincrement=True,
)

snapshots = sa.Table(
    "snapshots",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    _text("name"),
    _text("entry"),
    sa.Column("archive", sa.LargeBinary, nullable=False),
)

problems = sa.Table(
    "problems",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of("study_id", "studies", index=True),
    _text("problem"),
    _text("problem_name"),
    _text("version"),
    _text("sense"),
    sa.Column("dimension", sa.Integer),
    sa.Column("best_known", sa.Double),
    sa.Column("solved_at", sa.Double),
    sa.Column("customary_budget", sa.BigInteger),
    _text("path"),
    sa.Column("load_seconds", sa.Double),
    sa.Column("earlier", sa.Boolean, nullable=False, server_default=sa.true()),
)

methods = sa.Table(
    "methods",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of("study_id", "studies", index=True),
    _text("method"),
    _text("solver"),
    sa.Column("options", sa.JSON, nullable=False),
    sa.Column("settings", sa.JSON, nullable=False),
    # The revision that the study asks for. Each run records the one that it got.
    sa.Column("revision", sa.Integer),
    _text("method_version", server_default=""),
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of("study_id", "studies"),
    _part_of("problem_id", "problems", index=True),
    _part_of("method_id", "methods", index=True),
    sa.Column("run", sa.BigInteger, nullable=False),
    sa.Column("seed", sa.BigInteger),
    sa.Column("budget", sa.BigInteger),
    sa.Column("max_time", sa.Double),
    _text("status"),
    _text("reason"),
    sa.Column("evaluations", sa.BigInteger),
    sa.Column("objective", sa.Double),
    sa.Column("violation", sa.Double),
    sa.Column("seconds", sa.Double),
    _text("error"),
    sa.Column("updated", sa.Double),
    sa.Column("mlflow_run_id", sa.Text, index=True),
    sa.Column("revision", sa.Integer),
    _text("release", server_default=""),
    _text("warnings", server_default=""),
    sa.Column("saw_residuals", sa.Boolean),
    sa.Column("failures", sa.BigInteger, nullable=False, default=0, server_default="0"),
    sa.Index("ix_runs_by_status", "study_id", "status", "id"),
    sqlite_autoincrement=True,
)

# The bulky side of a run, kept apart so that a study's table is read without it.
details = sa.Table(
    "details",
    metadata,
    _part_of("run_id", "runs", primary_key=True, autoincrement=False),
    sa.Column("trace", sa.LargeBinary, nullable=False),
    sa.Column("x", sa.LargeBinary),
    sa.Column("local_solutions", sa.LargeBinary, nullable=False),
    _text("message"),
    _text("traceback"),
    sa.Column("versions", sa.JSON, nullable=False),
    sa.Column("parameters", sa.JSON(none_as_null=True)),
    sa.Column("trace_seconds", sa.LargeBinary),
    sa.Column("noise", sa.JSON(none_as_null=True)),
    sa.Column("categories", sa.JSON(none_as_null=True)),
)

# A slow model's evaluations, as their journal packs them. A finished run has one row, if it was costly.
journals = sa.Table(
    "journals",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of("run_id", "runs", index=True),
    sa.Column("records", sa.LargeBinary, nullable=False),
)

notes = sa.Table(
    "notes",
    metadata,
    _part_of("run_id", "runs", primary_key=True, autoincrement=False),
    _text("note"),
    sa.Column("tags", sa.JSON, nullable=False),
)

# What MLflow has yet to be told. No foreign keys: a deletion outlives what it deletes.
backlog = sa.Table(
    "backlog",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _text("action"),
    _text("study_uid"),
    _text("study_name"),
    sa.Column("run_id", sa.Integer, index=True),
    sa.Column("mlflow_run_id", sa.Text),
    sa.Column("dropped_tags", sa.JSON(none_as_null=True)),
    sa.Column("attempted", sa.Boolean, nullable=False, default=False),
    sa.Index("ix_backlog_by_action", "action", "study_uid", "id"),
    sqlite_autoincrement=True,
)
