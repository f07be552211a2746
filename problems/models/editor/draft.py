"""What was typed and uploaded. It is kept on disk, apart from the models, until it is saved or discarded."""

import json
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from eacop.errors import InputError
from eacop.problems.models import folder
from eacop.problems.models.folder import ModelFolder, Upload, digest
from eacop.problems.models.kinds import beside
from eacop.text import read_bytes

FIT, CONTROL, TEXT = "fit", "control", "text"

Row = dict[str, Any]
Cells = dict[str, dict[str, Row]]
"""By table, row and field. A cell is a text, a list of columns, or a tick."""

_FOLDER = ".drafts"
_RECORD = "draft.json"
_ID = re.compile(r"[0-9a-f]{12}")


class Place(NamedTuple):
    """One cell of a form. The single fields have no table and no row."""

    field: str
    table: str = ""
    row: str = ""


def new_id() -> str:
    return uuid4().hex[:12]


@dataclass
class Draft:
    """Unsaved work on a model.

    Attributes:
        kind: `FIT` or `CONTROL` for the form, or `TEXT` for the text of any file.
        model: The path of the file that it changes, within the folder. Empty for a new model.
        base: The `digest` of that file when the work began.
        uploads: The content of the files that are not saved yet, by name.
        revision: Changes whenever the draft is kept. Empty until then.
    """

    folder: ModelFolder
    kind: str
    model: str = ""
    base: str = ""
    cells: Cells = field(default_factory=dict)
    uploads: dict[str, bytes] = field(default_factory=dict)
    id: str = field(default_factory=new_id)
    revision: str = ""

    def __getitem__(self, place: Place) -> Any:
        return self.cells.get(place.table, {}).get(place.row, {}).get(place.field, "")

    def __setitem__(self, place: Place, value: Any) -> None:
        self.cells.setdefault(place.table, {}).setdefault(place.row, {})[place.field] = value

    @property
    def path(self) -> Path | None:
        return self.folder.root / self.model if self.model else None

    @property
    def is_stale(self) -> bool:
        """Whether the model's file has been changed or deleted by other means since the work began."""
        return self.path is not None and digest(self.path) != self.base

    @property
    def changed(self) -> float:
        return (self._home / _RECORD).stat().st_mtime

    def upload(self, upload: Upload) -> str:
        """Returns the name that the file goes by."""
        name = folder.table_name(upload[0])
        self.uploads[name] = upload[1]
        return name

    def replace_data(self, upload: Upload | None) -> None:
        """None leaves it without data."""
        before, self[Place("data")] = self[Place("data")], self.upload(upload) if upload else ""
        if before != self[Place("data")]:
            self.uploads.pop(before, None)

    def file(self, name: str) -> Upload:
        if name in self.uploads:
            return name, self.uploads[name]
        if self.path is None:
            raise InputError(f"There is no file {name!r}. Upload it.")
        return read_bytes(beside(self.path, name))

    def keep(self) -> None:
        """Store the draft. If another tab has stored it meanwhile, this one goes on under a new id."""
        stored = self._stored(self.folder, self.id)
        if stored is not None and stored.revision != self.revision:
            self.id = new_id()
        self.revision = new_id()
        try:
            self._home.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {self._home}: {error.strerror}.") from None
        for path in self._home.glob("[!.]*"):
            if path.name not in (_RECORD, *self.uploads):
                path.unlink(missing_ok=True)
        for name, content in self.uploads.items():
            if not (path := self._home / name).exists() or path.read_bytes() != content:
                folder.write(path, content)
        record = {key: getattr(self, key) for key in ("kind", "model", "base", "cells", "revision")}
        folder.write(self._home / _RECORD, json.dumps(record).encode())

    def discard(self) -> None:
        """What another tab has stored meanwhile stays."""
        stored = self._stored(self.folder, self.id)
        if stored is not None and stored.revision == self.revision:
            shutil.rmtree(self._home, ignore_errors=True)

    @classmethod
    def resume(cls, models: ModelFolder, name: str) -> "Draft | None":
        """The stored draft with this id."""
        if (draft := cls._stored(models, name)) is not None:
            files = (path for path in draft._home.glob("[!.]*") if path.name != _RECORD)
            draft.uploads = dict(map(read_bytes, files))
        return draft

    @classmethod
    def listed(cls, models: ModelFolder) -> list["Draft"]:
        """The stored drafts without their uploads, the latest first."""
        drafts = (cls._stored(models, path.name) for path in (models.root / _FOLDER).glob("*"))
        return sorted((each for each in drafts if each is not None), key=lambda each: -each.changed)

    @classmethod
    def of_model(cls, models: ModelFolder, path: Path) -> list["Draft"]:
        """Likewise, those that change one file."""
        return [each for each in cls.listed(models) if each.model == models.label(path)]

    @classmethod
    def _stored(cls, models: ModelFolder, name: str) -> "Draft | None":
        with suppress(OSError, ValueError, TypeError):
            if _ID.fullmatch(name):
                return cls(
                    models, **json.loads((models.root / _FOLDER / name / _RECORD).read_bytes()), id=name
                )
        return None

    @property
    def _home(self) -> Path:
        return self.folder.root / _FOLDER / self.id


def remove_with_drafts(models: ModelFolder, path: Path) -> None:
    """Left behind, they would turn up in the next file of that name."""
    models.remove(path)
    for draft in Draft.of_model(models, path):
        draft.discard()
