"""From a form to the text of a model file."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from eacop.errors import InputError
from eacop.problems.data import without_unit
from eacop.problems.models import spec
from eacop.problems.models.editor import typed
from eacop.problems.models.editor.draft import FIT, Place, Row
from eacop.problems.models.editor.form import (
    AT_END,
    AT_START,
    CHOSEN,
    COLUMN,
    CONSTANT,
    DATA,
    EQUATIONS,
    INPUT,
    SOFT,
    THROUGHOUT,
    UNKNOWN,
    Form,
    on_line,
)
from eacop.problems.models.editor.notation import DEFINITION, RATE, Equation

_KINDS = {
    "state": spec.State,
    "unknown": spec.Unknown,
    "algebraic": spec.Algebraic,
    "event": spec.Event,
    "observable": spec.Observable,
    "input": spec.Input,
    "condition": spec.Condition,
    "fit": spec.Fit,
    "simulation": spec.Simulation,
}
FIELDS = {kind: tuple(table.model_fields) for kind, table in _KINDS.items()}
FIELDS["input"] = ("column", *(each for each in FIELDS["input"] if each != "column"))

_TABLES = ("observables", "conditions", "experiments", "inputs", "columns")
SINGLE_FIELDS = {
    "": ("name", "description", "source", "time_unit", "start_time", "best_known", "budget"),
    "fit": tuple(each for each in FIELDS["fit"] if each not in _TABLES),
    "control": ("end_time", "steps"),
    "simulation": FIELDS["simulation"],
}
LISTS_OF_COLUMNS = ("ignore", "unused")
CONSTRAINTS = {"end_constraints": AT_END, "path_constraints": THROUGHOUT}

_NUMBERS = {"start_time", "best_known", "budget", "end_time", "steps", *FIELDS["simulation"]}
_NUMBERS_IN_ROWS = {"lower", "upper", "start", "weight", "sigma", "limit", "guess", "every", "until"}
_ORDER = ("", "states", "constants", "unknowns", "definitions", "rates", "algebraic", "events")


class ModelText:
    """The file, as `str` gives it.

    Args:
        store: Given a table's name in the form, puts it beside the model and returns its path from there.

    Attributes:
        places: For each field of the file, as in "unknowns.k.lower", the cell that it comes from.
        faults: What could not be written.
    """

    def __init__(self, form: Form, store: Callable[[str], str]) -> None:
        self._form, self._store = form, store
        self._tables: dict[str, Row] = {title: {} for title in _ORDER}
        self._comments: dict[tuple[str, str], tuple[str, ...]] = {}
        self.places: dict[str, Place] = {}
        self.faults: dict[Place, str] = {}
        for title in ("", form.draft.kind):
            self._singles(title)
        self._equations()
        self._names()
        self._algebraic()
        self._events()
        self._fit() if form.draft.kind == FIT else self._control()
        self._singles("simulation")

    def __str__(self) -> str:
        return "\n".join(self._sections())

    def _sections(self) -> Iterator[str]:
        for title, entries in self._tables.items():
            for table in entries.values() if title == "events" else [entries] * bool(entries):
                header = "[[events]]\n" if title == "events" else f"[{title}]\n" * bool(title)
                yield header + "".join(self._line(title, *item) for item in table.items())

    def _line(self, title: str, key: str, value: Any) -> str:
        comment = " ".join("; ".join(self._comments.get((title, key), ())).split())
        return typed.toml_line(key, value) + f"  # {comment}" * bool(comment) + "\n"

    def _put(self, title: str, key: str, value: Any, place: Place) -> None:
        self._tables.setdefault(title, {})[key] = value
        self.places[f"{title}.{key}".lstrip(".")] = place

    def _entry(self, title: str, key: str, table: str, row: str, fields: tuple[str, ...], short: bool) -> Row:
        """An inline table from a row's cells. If it is `short`, the first field may stand alone."""
        cells, entry = self._form.row(table, row), {}
        for field in fields:
            self.places[f"{title}.{key}.{field}"] = Place(field, table, row)
            if value := cells.get(field):
                entry[field] = typed.number_or_text(value) if field in _NUMBERS_IN_ROWS else value
        if "file" in entry:
            entry["file"] = self._stored(entry["file"], Place("file", table, row))
        alone = short and entry.keys() == {fields[0]}
        self._put(title, key, entry[fields[0]] if alone else entry, Place(fields[0], table, row))
        return entry

    def _stored(self, name: str, place: Place) -> str:
        try:
            return self._store(name)
        except InputError:
            self.faults[place] = f"The file {name!r} cannot be read. Upload it."
            return name

    def _singles(self, title: str) -> None:
        self._tables.setdefault(title, {})
        for field in SINGLE_FIELDS[title]:
            self.places[f"{title}.{field}".lstrip(".")] = Place(field)
            if value := self._form[Place(field)]:
                value = value[0] if isinstance(value, list) and not value[1:] else value
                self._put(
                    title, field, typed.number_or_text(value) if field in _NUMBERS else value, Place(field)
                )

    def _equations(self) -> None:
        form = self._form
        self.places |= dict.fromkeys(("states", "rates", "unknowns", "control.inputs"), EQUATIONS)
        for each in form.equations:
            value = typed.number_or_text(each.text)
            if each.kind == RATE:
                self._state(each)
                title, value = "rates", each.text
            elif each.kind == DEFINITION:
                title = "definitions" if isinstance(value, str) else "constants"
            else:
                continue
            self._put(title, each.name, value, on_line(each))
            self._comments[title, each.name] = each.comments

    def _state(self, rate: Equation) -> None:
        cell, equation = Place("initial", "states", rate.name), self._form.initial_equation(rate.name)
        initial = typed.number_or_text(equation.text if equation else self._form[cell])
        unit = self._form[cell._replace(field="unit")]
        self._put("states", rate.name, {"initial": initial, "unit": unit} if unit else initial, on_line(rate))
        self.places[f"states.{rate.name}.initial"] = on_line(equation) if equation else cell
        self._comments["states", rate.name] = equation.comments if equation else ()

    def _names(self) -> None:
        form, kind = self._form, self._form.draft.kind
        for name in form.names:
            role = form[Place("role", "names", name)]
            if role == CONSTANT:
                cell = Place("value", "names", name)
                value = typed.number_or_text(form[cell])
                # One that is proposed as a formula, as RT is, may change over time.
                self._put(
                    "definitions" if isinstance(value, str) and not form.draft[cell] else "constants",
                    name,
                    value,
                    cell,
                )
            elif role in (UNKNOWN, CHOSEN):
                title = "unknowns" if role == UNKNOWN else "control.inputs"
                entry = self._entry(title, name, "names", name, FIELDS["unknown"], short=False)
                entry |= {"scale": "log"} if form[Place("log", "names", name)] else {}
                if soft := [side for side in SOFT if form.is_soft(Place(side, "names", name))]:
                    entry["soft"] = "both" if soft[1:] else soft[0]
                if "values" in entry:
                    entry["values"] = typed.numbers(entry["values"])
            elif role == INPUT:
                entry = self._entry(f"{kind}.inputs", name, "names", name, FIELDS["input"], short=kind == FIT)
                entry.setdefault("column", name)
            elif role == COLUMN and not self._finds_its_column(name):
                title = "fit.columns" if form.is_curve else "fit.conditions"
                self._entry(title, name, "names", name, FIELDS["condition"], short=True)

    def _finds_its_column(self, name: str) -> bool:
        row = self._form.row("names", name)
        return self._form.is_curve and without_unit(row.get("column", "")) == name and not row.get("unit")

    def _algebraic(self) -> None:
        for key, row in self._form.rows("algebraic").items():
            if not (name := row.get("name", "")) or name in self._tables["algebraic"]:
                fault = f"{name!r} is there twice." if name else "Give the variable a name."
                self.faults[Place("name", "algebraic", key)] = fault
            self._entry("algebraic", name, "algebraic", key, FIELDS["algebraic"], short=True)
            self.places[f"algebraic.{name}"] = Place("name", "algebraic", key)

    def _events(self) -> None:
        for number, key in enumerate(self._form.rows("events"), start=1):
            event = self._entry("events", str(number), "events", key, FIELDS["event"], short=False)
            changes = Place("set", "events", key)
            if "time" in event:
                event["time"] = typed.times(event["time"])
            if "at_start" in event:
                event["at_start"] = AT_START[event["at_start"]]
            try:
                event["set"] = typed.assignments(event.get("set", ""))
            except InputError as error:
                self.faults[changes] = str(error)

    def _fit(self) -> None:
        form = self._form
        self._tables["fit"]["data"] = self._stored(form[DATA], DATA)
        if not form.draft[Place("time")]:  # the reader finds it as the form did, and says if it is in doubt
            self._tables["fit"].pop("time", None)
        self.places["fit.observables"] = Place("formula", "observables", next(iter(form.observables), ""))
        cells = [list(filter(None, form.row("observables", key).values())) for key in form.fitted]
        # Left to itself, the model's reader also warns of columns that look like misspelt states.
        if sorted(zip(form.fitted, cells, strict=True)) != sorted((name, [name]) for name in form.measured):
            for key in form.fitted:
                self._entry("fit.observables", key, "observables", key, FIELDS["observable"], short=True)
        for state in form.states:
            if column := form[cell := Place("column", "states", state)]:
                unit = form[cell._replace(field="column_unit")]
                self._put("fit.conditions", state, {"column": column, "unit": unit} if unit else column, cell)
        for key, row in form.rows("experiments").items():
            self._setting(key, *(row.get(field, "") for field in ("experiment", "name", "value")))

    def _setting(self, key: str, experiment: str, name: str, text: str) -> None:
        cell = Place("value", "experiments", key)
        own = self._tables.get("fit.experiments", {}).get(experiment, {})
        self._put("fit.experiments", experiment, own, cell._replace(field="experiment"))
        if not experiment:
            self.faults[cell._replace(field="experiment")] = "Choose the experiment."
        elif name in own or (text and not name):
            fault = f"{name} is set twice for this experiment." if name else "Say what gets this value."
            self.faults[cell._replace(field="name")] = fault
        elif name:
            own[name] = value = typed.setting(text)
            self.places[f"fit.experiments.{experiment}.{name}"] = cell
            if isinstance(value, Mapping) and isinstance(value.get("file"), str):
                own[name] = {**value, "file": self._stored(value["file"], cell)}

    def _control(self) -> None:
        form = self._form
        self._put("control", form[Place("sense")], form[Place("objective")], Place("objective"))
        for field, when in CONSTRAINTS.items():
            rows = form.rows("constraints").items()
            texts = {
                key: row["text"]
                for key, row in rows
                if row.get("text") and (row.get("when") or AT_END) == when
            }
            if texts:
                self._put(
                    "control", field, list(texts.values()), Place("text", "constraints", next(iter(texts)))
                )
