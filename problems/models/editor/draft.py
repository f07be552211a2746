"""What was typed and uploaded. It is kept on disk, apart from the models, until it is saved or discarded.

A draft has the shape of a model file, and a cell is addressed by the keys of its field, as in
`draft["unknowns", "k", "lower"]`. A cell holds the text as it was typed, a tick, or a list of columns.
These cells have no field in a file:

    equations                       the rates and definitions, as one text
    roles.NAME                      which table a name belongs in
    algebraic.ROW.name              a row's key does not change when it is renamed
    settings.ROW                    experiment, name and value: one entry of fit.experiments
    constraints.ROW                 text, and when it holds
    sense, objective                control.maximize or control.minimize
    kelvin.NAME                     the answer that a low temperature is in kelvin
    saved.NAME                      a name's roles or value in the file, and whether it is unused there
    opened                          the file's values when the work began, as JSON
    columns                         the names that the data's columns then gave values
    new                             whether the file then lacked the table of the planned run
    renamed.NAME                    the answer to what a table that the form does not show is to call it
    latest, end                     the upper bound of a planned run's end time, and that time's name
    basis                           the study whose fit a planned run rests on

`rates` and `definitions` stay as the file had them, so that an unchanged equation keeps its spelling.
"""

import json
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from eacop.errors import InputError
from eacop.problems.fields import Keys
from eacop.problems.models import folder, spec
from eacop.problems.models.folder import ModelFolder, Upload, digest
from eacop.problems.models.kinds import beside
from eacop.text import read_bytes

FIT, CONTROL, TEXT, RECIPE, DESIGN = "fit", "control", "text", "recipe", "design"
PLANS = {RECIPE: CONTROL, DESIGN: DESIGN}
"""The kinds of draft that change one table of a saved model, each with that table."""

EQUATIONS, DATA = ("equations",), (FIT, "data")

# The roles of a name that the equations leave open.
UNKNOWN, CONSTANT, COLUMN, INPUT, CHOSEN = "unknown", "constant", "column", "input", "control"
UNUSED = "unused"
ENTRIES: dict[str, type[spec.Table]] = {
    UNKNOWN: spec.Unknown,
    CHOSEN: spec.Chosen,
    COLUMN: spec.Condition,
    INPUT: spec.Input,
}

SOFT_SIDES = {"": (), "lower": ("lower",), "upper": ("upper",), "both": ("lower", "upper")}

_FOLDER = ".drafts"
_RECORD = "draft.json"
_ID = re.compile(r"[0-9a-f]{12}")


class Cells:
    """A tree of tables. A cell that has not been set reads as ""."""

    tree: dict[str, Any]
    kind: str

    def __getitem__(self, keys: Keys | str) -> Any:
        return self.tree.get(keys, "") if isinstance(keys, str) else self.table(*keys[:-1]).get(keys[-1], "")

    def __setitem__(self, keys: Keys | str, value: Any) -> None:
        *table, last = (keys,) if isinstance(keys, str) else keys
        node = self.tree
        for key in table:
            node = node.setdefault(key, {})
        node[last] = value

    def __contains__(self, keys: Keys) -> bool:
        return keys[-1] in self.table(*keys[:-1])

    @property
    def task(self) -> str:
        return PLANS.get(self.kind, self.kind)

    def table(self, *keys: str) -> dict[str, Any]:
        node: Any = self.tree
        for key in keys:
            if not isinstance(node := node.get(key), dict):
                return {}
        return node

    def cells(self, *keys: str) -> Iterator[Keys]:
        """All that are set within a table."""
        for key, value in self.table(*keys).items():
            yield from self.cells(*keys, key) if isinstance(value, dict) else [(*keys, key)]

    def entry(self, name: str, role: str) -> Keys:
        """Where a name's cells are while it has this role. Those of a curve's columns are conditions too."""
        tables = {CONSTANT: ("constants",), COLUMN: (FIT, "conditions"), INPUT: (self.task, "inputs")}
        return (*(tables | {CHOSEN: (CONTROL, "inputs")}).get(role, ("unknowns",)), name)

    def soft_sides(self, *entry: str) -> set[str]:
        """The bounds of an unknown that the search may pass."""
        return set(SOFT_SIDES.get(str(self[*entry, "soft"]), ()))

    def set_soft_sides(self, entry: Keys, sides: set[str]) -> None:
        self[*entry, "soft"] = next(word for word, each in SOFT_SIDES.items() if set(each) == sides)


def values_of(node: Any, store: Callable[[str], str] = str, field: str = "") -> Any:
    """A model or a part of it as plain values. `store` gives the path of each data file another."""
    if isinstance(node, spec.Table):
        return {key: values_of(value, store, key) for key, value in node.given().items()}
    if isinstance(node, dict):
        return {key: values_of(value, store) for key, value in node.items()}
    if isinstance(node, list):
        return [values_of(item, store, field) for item in node]
    return store(node) if field in ("data", "more_data", "file") else node


def new_id() -> str:
    return uuid4().hex[:12]


@dataclass
class Draft(Cells):
    """Unsaved work on a model.

    Attributes:
        kind: `FIT` or `CONTROL` for the form, one of the `PLANS` for the short form, or `TEXT` for the text
            of any file, which is its one cell.
        model: The path of the file that it changes, within the folder. Empty for a new model.
        base: The `digest` of that file when the work began.
        uploads: The content of the files that are not saved yet, by name.
        revision: Changes whenever the draft is kept. Empty until then.
    """

    folder: ModelFolder
    kind: str
    model: str = ""
    base: str = ""
    tree: dict[str, Any] = field(default_factory=dict)
    uploads: dict[str, bytes] = field(default_factory=dict)
    id: str = field(default_factory=new_id)
    revision: str = ""

    @property
    def path(self) -> Path | None:
        return self.folder.root / self.model if self.model else None

    @property
    def is_stale(self) -> bool:
        """Whether its part of the file has been changed or deleted by other means since the work began."""
        if self.path is None or digest(self.path) == self.base:
            return False
        with suppress(InputError):
            if self["opened"]:
                return self._own(values_of(self.saved())) != self._own(json.loads(self["opened"]))
        return True

    def saved(self) -> spec.Model:
        return spec.open_model(self.folder.root / self.model)

    def begin(self) -> spec.Model:
        """Note what the model's file holds now."""
        self.base, model = digest(self.folder.root / self.model), self.saved()
        self["opened"] = json.dumps(values_of(model))
        return model

    def source(self) -> spec.Model | None:
        """The model from which the tables that this draft does not edit are taken."""
        if self.path is not None and (self.kind in PLANS or not self.is_stale):
            return self.saved()
        return spec.Model.read(json.loads(self["opened"])) if self["opened"] else None

    def _own(self, values: dict[str, Any]) -> dict[str, Any]:
        if self.kind in PLANS:
            return values.get(self.task, {})
        return {key: each for key, each in values.items() if self.kind != FIT or key not in PLANS.values()}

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
        before, self[DATA] = self[DATA], self.upload(upload) if upload else ""
        if before != self[DATA]:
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
        folder.make(self._home)
        for path in self._home.glob("[!.]*"):
            if path.name not in (_RECORD, *self.uploads):
                path.unlink(missing_ok=True)
        for name, content in self.uploads.items():
            if not (path := self._home / name).exists() or path.read_bytes() != content:
                folder.write(path, content)
        record = {key: getattr(self, key) for key in ("kind", "model", "base", "tree", "revision")}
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
        with suppress(OSError, ValueError, TypeError, AttributeError):
            if _ID.fullmatch(name):
                record = json.loads((models.root / _FOLDER / name / _RECORD).read_bytes())
                cells = record.pop("cells", {})
                draft = cls(models, **record, id=name)
                _upgrade(draft, cells)
                return draft
        return None

    @property
    def _home(self) -> Path:
        return self.folder.root / _FOLDER / self.id


def remove_with_drafts(models: ModelFolder, path: Path) -> None:
    """Left behind, they would turn up in the next file of that name."""
    models.remove(path)
    for draft in Draft.of_model(models, path):
        draft.discard()


def _upgrade(draft: Draft, cells: dict[str, dict[str, dict[str, Any]]]) -> None:
    """Take over the cells of an earlier release's record, which went by the form's table, row and field."""
    tables = {"observables": (FIT, "observables"), "experiments": ("settings",)}
    for key, value in cells.get("", {}).get("", {}).items():
        section = [name for name in (FIT, CONTROL, "simulation") if spec.field_at((name, key))]
        draft[*section, key] = value
    for table in cells.keys() - {"", "names"}:
        for key, row in cells[table].items():
            for name, value in row.items():
                if table == "states" and name in ("column", "column_unit"):
                    draft[FIT, "conditions", key, name.removeprefix("column_")] = value
                else:
                    draft[*tables.get(table, (table,)), key, name] = value
    for name, row in cells.get("names", {}).items():
        if row.get("saved"):
            draft["saved", name] = {"roles": [], "unused": row["idle"]}
        if "log" in row:
            row["scale"] = "log" if row["log"] else ""
        for key, table in (("role", "roles"), ("value", "constants")):
            if key in row:
                draft[table, name] = row[key]
        # One row served every role, and a role that was only proposed is not in the record.
        for role, kind in ENTRIES.items():
            for key in row.keys() & kind.model_fields.keys():
                draft[*draft.entry(name, role), key] = row[key]
