"""An equation model as a form holds it: plain fields, and rows of text. It reads and writes the TOML file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import uuid4

from eacop.errors import InputError
from eacop.problems.models import folder
from eacop.problems.models.equations import typed
from eacop.problems.models.equations.document import FIELDS, Section, open_model
from eacop.problems.models.equations.events import MAX_EVENTS
from eacop.problems.models.equations.system import is_measured
from eacop.problems.models.folder import ModelFolder, Upload
from eacop.problems.models.kinds import beside
from eacop.problems.tables import DataTable, read_table
from eacop.text import read_bytes, read_text

FormRow = dict[str, Any]

AT_END, THROUGHOUT = "at the end", "throughout"

_PLAIN_FIELDS = {
    "": ("name", "description", "source", "time_unit", "start_time", "best_known", "budget"),
    "fit": [
        key for key in FIELDS["fit"] if key not in ("observables", "conditions", "experiments", "inputs")
    ],
    "control": ("end_time", "steps"),
    "simulation": FIELDS["simulation"],
}
_NUMERIC_FIELDS = {"start_time", "best_known", "budget", "end_time", "steps", *FIELDS["simulation"]}
_NUMERIC_FIELDS |= {"initial", "value", "lower", "upper", "start", "weight", "sigma", "limit", "guess"}
_NUMERIC_FIELDS |= {"every", "until"}
_TITLES = {"inputs": "controls", "signals": "measured inputs", "algebraic": "algebraic variables"}
_EVENT_FIELDS = {"time": typed.times, "set": typed.assignments}
_MOST_OFFERED = 500
_CONSTRAINTS = {"end_constraints": AT_END, "path_constraints": THROUGHOUT}

_read_table = lru_cache(maxsize=2)(read_table)  # a form asks again after every field


@dataclass
class Draft:
    """A model being written.

    Attributes:
        kind: "fit" or "control".
        path: Its file, once saved.
        fields: Single values, as typed.
        rows: For each list in the form, its rows as typed. Blank rows are ignored.
        upload: A data file that is not saved yet.
        input_files: The content of other files that are not saved yet, by name.
        token: Tells this draft from any other.
    """

    kind: str
    path: Path | None = None
    fields: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[FormRow]] = field(default_factory=dict)
    upload: Upload | None = None
    input_files: dict[str, bytes] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid4().hex)
    _on_disk: bytes = b""

    @classmethod
    def open(cls, path: Path) -> "Draft":
        model = open_model(path)
        kind = "fit" if "fit" in model else "control"
        goal, simulation = model.entry(kind), model.entry("simulation")
        fields = {
            key: str(table.values[key])
            for name, table in (("", model), (kind, goal), ("simulation", simulation))
            for key in _PLAIN_FIELDS[name]
            if key in table
        }
        for sense in ("minimize", "maximize"):
            if sense in goal:
                fields |= {"sense": sense, "objective": str(goal.values[sense])}
        return cls(kind, path, fields, _rows(model, goal), _on_disk=path.read_bytes())

    @property
    def is_stale(self) -> bool:
        """Whether the file has been changed by other means since this draft read or wrote it."""
        return self.path is not None and self.path.read_bytes() != self._on_disk

    def table(self) -> DataTable | None:
        """The data as the model will read them."""
        data = self.fields.get("data")
        source = self.upload or (beside(self.path, data) if self.path and data else None)
        if source is None:
            return None
        names = [row.get("name", "") for table in ("states", "observables") for row in self.filled(table)]
        expect = (self.fields.get("time") or "time", "t", *filter(None, names))
        options = {key: self.fields.get(key) or None for key in ("sheet", "encoding", "decimal")}
        return _read_table(read_bytes(source), expect=expect, **options)

    def experiment_names(self, table: DataTable | None) -> list[str]:
        column = table.find(self.fields.get("experiment", "")) if table else None
        if table is None or column is None:
            return []
        return list(filter(None, dict.fromkeys(table.preview(len(table))[column])))[:_MOST_OFFERED]

    def save(self, models: ModelFolder) -> Path:
        """Write the model and its data. A file with comments, which the form cannot keep, is backed up."""
        if not self.fields.get("name", "").strip() and self.path is None:
            raise InputError("Give the model a name.")
        if self.kind == "fit" and self.table() is None:
            raise InputError("Upload the measurements to fit.")
        self.to_toml()  # refuses unusable rows before anything is written
        if self.path is None or not self.path.exists():
            self.path = models.add_equations(self.fields.get("name", ""))
        if self.upload:
            self.fields["data"], self.upload = models.add_data(self.path, self.upload), None
        for row in self.filled("signals"):
            if (name := row.get("file", "")) in self.input_files:
                row["file"] = models.add_data(self.path, (name, self.input_files[name]))
        if re.search(r"(^|\s)#", read_text(self.path)):
            folder.write(self.path.with_name(f"{self.path.name}.bak"), self.path.read_bytes())
        self._on_disk = self.to_toml().encode()
        folder.write(self.path, self._on_disk)
        return self.path

    def to_toml(self) -> str:
        states = self._named("states")
        algebraic = self._named("algebraic")
        tables = {
            "": self._plain(""),
            "states": {name: _short(row, *FIELDS["state"]) for name, row in states.items()},
            "constants": self._values("constants", "value"),
            "unknowns": self._unknowns("unknowns"),
            "definitions": self._values("definitions", "formula"),
            "rates": {name: row["rate"].strip() for name, row in states.items() if row.get("rate")},
            "algebraic": {name: _short(row, *FIELDS["algebraic"]) for name, row in algebraic.items()},
        }
        goal = self._fit() if self.kind == "fit" else self._control()
        sections = [
            *tables.items(),
            *(("[events]", _event(row)) for row in self.filled("events")),
            *goal.items(),
            ("simulation", self._plain("simulation")),
        ]
        return "\n".join(
            "".join(
                [f"[{title}]\n" * bool(title), *(f"{typed.toml_line(*item)}\n" for item in entries.items())]
            )
            for title, entries in sections
            # A model is known by one of these tables, even while it is empty.
            if entries or title == self.kind or (title == "states" and not tables["unknowns"])
        )

    def _fit(self) -> dict[str, FormRow]:
        experiments: dict[str, FormRow] = {}
        for row in self.filled("experiments"):
            own = experiments.setdefault(row.get("experiment", "").strip(), {})
            if _fields(row, "name", "value"):
                own[row.get("name", "").strip()] = typed.setting(row.get("value", ""))
        observables = self._named("observables")
        return {
            "fit": self._plain("fit"),
            "fit.observables": {
                name: _short(row, *FIELDS["observable"]) for name, row in observables.items()
            },
            "fit.inputs": {
                name: _short(row, *FIELDS["input"]) for name, row in self._named("signals").items()
            },
            "fit.conditions": self._values("conditions", "column"),
            "fit.experiments": experiments,
        }

    def _control(self) -> dict[str, FormRow]:
        control = self._plain("control")
        control[self.fields.get("sense") or "maximize"] = self.fields.get("objective", "").strip()
        for key, when in _CONSTRAINTS.items():
            rows = (row for row in self.filled("constraints") if (row.get("when") or AT_END) == when)
            if texts := [row["text"].strip() for row in rows if row.get("text")]:
                control[key] = texts
        inputs = self._unknowns("inputs")
        for name, row in self._named("signals").items():
            if name in inputs:
                raise InputError(f"{name!r} is both a control and a measured input. Rename one of them.")
            inputs[name] = {"column": name} | _fields(row, *FIELDS["input"])
        return {"control": control, "control.inputs": inputs}

    def _plain(self, table: str) -> FormRow:
        given = {
            key: self.fields[key].strip() for key in _PLAIN_FIELDS[table] if self.fields.get(key, "").strip()
        }
        return {key: text if table == "fit" else _typed(key, text) for key, text in given.items()}

    def _unknowns(self, table: str) -> FormRow:
        return {
            name: _fields(row, "lower", "upper")
            | ({"scale": "log"} if row.get("log") else {})
            | _fields(row, "start", "unit", "integer")
            for name, row in self._named(table).items()
        }

    def _values(self, table: str, column: str) -> FormRow:
        return {name: _typed(column, row.get(column, "")) for name, row in self._named(table).items()}

    def _named(self, table: str) -> dict[str, FormRow]:
        named: dict[str, FormRow] = {}
        for row in self.filled(table):
            name = row.get("name", "").strip()
            if not name or name in named:
                fault = f"{name!r} is there twice." if name else "a row has no name."
                raise InputError(f"Among the {_TITLES.get(table, table)}, {fault}")
            named[name] = row
        return named

    def filled(self, table: str) -> list[FormRow]:
        return [row for row in self.rows.get(table, []) if not is_blank(row)]


def is_blank(row: FormRow) -> bool:
    return not any(isinstance(value, str) and value.strip() for value in row.values())


def _rows(model: Section, goal: Section) -> dict[str, list[FormRow]]:
    rates = model.section("rates").values
    states = {row["name"]: row for row in _tables(model.section("states"), "state")}
    experiments, inputs = goal.section("experiments"), goal.section("inputs")
    measured = {key for key in inputs if "fit" in model or is_measured(inputs, key)}
    return {
        "states": [
            states.get(name, {"name": name}) | {"rate": str(rates.get(name, ""))} for name in states | rates
        ],
        "constants": _pairs(model.section("constants"), "value"),
        "definitions": _pairs(model.section("definitions"), "formula"),
        "unknowns": list(_tables(model.section("unknowns"), "unknown")),
        "algebraic": list(_tables(model.section("algebraic"), "algebraic")),
        "events": [_event_row(event) for event in model.entries("events", "event", MAX_EVENTS)],
        "inputs": list(_tables(inputs.without(lambda key: key in measured), "unknown")),
        "signals": list(_tables(inputs.without(lambda key: key not in measured), "input")),
        "observables": list(_tables(goal.section("observables"), "observable")),
        "conditions": _pairs(goal.section("conditions"), "column"),
        "experiments": [
            row | {"experiment": name}
            for name in experiments
            for row in _pairs(experiments.section(name), "value") or [{}]
        ],
        "constraints": [
            {"text": text, "when": when} for key, when in _CONSTRAINTS.items() for text in goal.texts(key)
        ],
    }


def _pairs(table: Section, column: str) -> list[FormRow]:
    return [{"name": name, column: typed.as_text(value)} for name, value in table.values.items()]


def _tables(table: Section, kind: str) -> Iterator[FormRow]:
    for name in table:
        fields = table.entry(name, kind)
        row: FormRow = {key: str(value) for key, value in fields.values.items()}
        yield row | {
            "name": name,
            "log": "log" in row.get("scale", "").lower(),
            "integer": fields.flag("integer"),
            "hold": fields.flag("hold"),
        }


def _event_row(event: Section) -> FormRow:
    changes = "; ".join(f"{name} = {value}" for name, value in event.section("set").values.items())
    return {key: typed.as_text(value) for key, value in event.values.items()} | {"set": changes}


def _event(row: FormRow) -> FormRow:
    event = _fields(row, *FIELDS["event"])
    return event | {key: read(event[key]) for key, read in _EVENT_FIELDS.items() if key in event}


def _fields(row: FormRow, *keys: str) -> FormRow:
    return {key: _typed(key, row[key]) for key in keys if row.get(key) and str(row[key]).strip()}


def _short(row: FormRow, main: str, *others: str) -> Any:
    """The main field alone where it is all there is."""
    fields = _fields(row, main, *others)
    return fields[main] if fields.keys() == {main} else fields


def _typed(key: str, text: Any) -> Any:
    if not isinstance(text, str):
        return text
    return typed.number_or_text(text) if key in _NUMERIC_FIELDS else text.strip()
