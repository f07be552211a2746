"""Notes, tags and deletions. Each also enters the backlog, within the caller's transaction."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from eacop.errors import InputError
from eacop.storage import results
from eacop.storage.database import backlog, schema, studies
from eacop.storage.database.backlog import Action
from eacop.storage.database.connection import as_ids, in_chunks
from eacop.storage.database.values import RunDetail, StudyInfo
from eacop.storage.mlflow import connection, run_format
from eacop.storage.mlflow.names import NOTE, is_reserved
from eacop.storage.mlflow.writer import lookup
from eacop.storage.workspace import Workspace

# By the name of each tag in MLflow, the note's included, its new text or None to remove it.
Changes = dict[str, str | None]

# MLflow's own limits, so that what we accept always reaches both stores.
MAX_TEXT = run_format.LONGEST_TEXT
MAX_TAGS = 50
_TAG_NAME = re.compile(r"\w(?:[\w. -]{0,98}[\w.-])?")

_run = schema.runs.c


def annotate(db: sa.Connection, run_id: int, note: str | None, tags: Mapping[str, str] | None) -> None:
    """Replace a run's note, its tags, or both; None keeps what is there."""
    run = results.detail(db, run_id)
    before = run_format.annotations(run)
    changes: Changes = {} if note is None else {NOTE: note or None}
    if tags is not None:
        changes |= dict.fromkeys(run.tags) | {_checked_name(name): str(text) for name, text in tags.items()}
    _change(db, run, {name: text for name, text in changes.items() if text != before.get(name)}, before)


def annotations(workspace: Workspace, run_id: int, logged: Mapping[str, str]) -> dict[str, str]:
    """A run's note and users' tags, under their names in MLflow, where it has the tags `logged`.

    What is written there counts, unless an edit of ours is still on its way.
    """
    with workspace.reading() as db:
        ours, awaited = run_format.annotations(results.detail(db, run_id)), backlog.tags_awaited(db, run_id)
    theirs = (name for name in logged if name not in awaited and (name == NOTE or not is_reserved(name)))
    return ours | {name: logged[name] for name in theirs}


def revise(workspace: Workspace, run_id: int, shown: Mapping[str, str], changes: Changes) -> None:
    """Make changes to the `annotations` that were `shown`, and leave the others as they are by now.

    Raises:
        InputError: One of them has been changed elsewhere since.
    """
    their_id = results.run_detail(workspace, run_id).mlflow_run_id
    with connection.connect(workspace) as client:
        theirs = lookup(client, their_id) if their_id else None
    logged = theirs.data.tags if theirs and theirs.info.lifecycle_stage == "active" else {}
    now = annotations(workspace, run_id, logged)
    if stale := [name for name, text in changes.items() if now.get(name) not in (shown.get(name), text)]:
        fates = {name: f"changed to “{now[name]}”" if name in now else "removed" for name in stale}
        found = " ".join(f"{_title(name)} has been {fate} elsewhere." for name, fate in fates.items())
        raise InputError(f"Nothing was saved. {found} Save again to replace that with yours.")
    for name in changes.keys() - now.keys() - {NOTE}:
        _checked_name(name)
    with workspace.writing() as db:
        _change(db, results.detail(db, run_id), changes, now)


def delete_runs(db: sa.Connection, run_ids: Sequence[int]) -> None:
    for chunk in in_chunks(as_ids(run_ids)):
        backlog.add_runs(db, _run.id.in_(chunk), Action.DELETE_RUN)
        owners = Counter(db.scalars(schema.runs.delete().where(_run.id.in_(chunk)).returning(_run.study_id)))
        for study_id, count in owners.items():
            studies.change(db, study_id, runs=schema.studies.c.runs - count)
    studies.close_finished(db)


def delete_study(db: sa.Connection, study: StudyInfo) -> None:
    """Its snapshots go too, unless another study uses them."""
    backlog.add_study_deletion(db, study.uid, study.name)
    db.execute(schema.studies.delete().where(schema.studies.c.id == study.id))
    in_use = sa.union(sa.select(schema.problems.c.version), sa.select(schema.methods.c.method_version))
    db.execute(schema.snapshots.delete().where(schema.snapshots.c.digest.not_in(in_use)))


def _change(db: sa.Connection, run: RunDetail, changes: Changes, before: Mapping[str, str]) -> None:
    for name, text in changes.items():
        if text and len(text) > MAX_TEXT:
            raise InputError(f"{_title(name)} has {len(text):,} characters. Keep it within {MAX_TEXT:,}.")
    after = {**run_format.annotations(run), **changes}
    tags = {name: schema.storable(text) for name, text in after.items() if text is not None}
    note = tags.pop(NOTE, "")
    if len(tags) > MAX_TAGS:
        raise InputError(f"There are {len(tags):,} tags. A run takes at most {MAX_TAGS}.")
    db.execute(schema.notes.delete().where(schema.notes.c.run_id == run.run_id))
    db.execute(schema.notes.insert().values(run_id=run.run_id, note=note, tags=tags))
    replaced = {name: before.get(name) for name in changes}
    backlog.add_runs(db, _run.id == run.run_id, Action.ANNOTATE, dropped_tags=replaced)
    studies.change(db, studies.find(db, run.study).id)


def _title(name: str) -> str:
    return "The note" if name == NOTE else f"The tag {name!r}"


def _checked_name(given: str) -> str:
    if not _TAG_NAME.fullmatch(name := str(given).strip()):
        raise InputError(
            f"The tag name {name!r} cannot be used. Start with a letter or digit, and use up to 100 "
            "letters, digits, spaces, underscores, dashes and full stops."
        )
    if is_reserved(name):
        raise InputError(f"The tag name {name!r} is one that eacop or MLflow sets. Choose another.")
    return name
