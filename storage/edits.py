"""Notes, tags and deletions. Each also enters the backlog, within the caller's transaction."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from eacop.errors import InputError
from eacop.storage import results
from eacop.storage.record import backlog, schema, studies
from eacop.storage.record.backlog import Action
from eacop.storage.record.database import as_ids, in_chunks
from eacop.storage.record.values import StudyInfo
from eacop.storage.tracking.names import NOTE, is_reserved

# MLflow's own limits, so that what we accept always reaches both stores.
MAX_TEXT = 5000
MAX_TAGS = 50
_TAG_NAME = re.compile(r"\w(?:[\w. -]{0,98}[\w.-])?")

_run = schema.runs.c


def annotate(db: sa.Connection, run_id: int, note: str | None, tags: Mapping[str, str] | None) -> None:
    """Replace a run's note, its tags, or both; None keeps what is there."""
    run = results.detail(db, run_id)
    note = run.note if note is None else _checked_text("The note", note)
    tags = run.tags if tags is None else _checked_tags(tags)
    db.execute(schema.notes.delete().where(schema.notes.c.run_id == run.run_id))
    db.execute(schema.notes.insert().values(run_id=run.run_id, note=note, tags=tags))
    dropped = [*(run.tags.keys() - tags.keys()), *([NOTE] if run.note and not note else [])]
    backlog.add_runs(db, _run.id == run.run_id, Action.ANNOTATE, dropped_tags=dropped)
    studies.change(db, studies.find(db, run.study).id)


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


def _checked_text(field: str, text: str) -> str:
    if len(text) > MAX_TEXT:
        raise InputError(f"{field} has {len(text):,} characters. Keep it within {MAX_TEXT:,}.")
    return schema.storable(text)


def _checked_tags(tags: Mapping[str, str]) -> dict[str, str]:
    if len(tags) > MAX_TAGS:
        raise InputError(f"There are {len(tags):,} tags. A run takes at most {MAX_TAGS}.")
    checked = {str(name).strip(): str(value) for name, value in tags.items()}
    for name in checked:
        if not _TAG_NAME.fullmatch(name):
            raise InputError(
                f"The tag name {name!r} cannot be used. Start with a letter or digit, and use up to 100 "
                "letters, digits, spaces, underscores, dashes and full stops."
            )
        if is_reserved(name):
            raise InputError(f"The tag name {name!r} is one that eacop or MLflow sets. Choose another.")
    return {name: _checked_text(f"Tag {name!r}", value) for name, value in checked.items()}
