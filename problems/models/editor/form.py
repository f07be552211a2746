"""A draft together with what is proposed for its empty cells, and what is wrong with it."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from eacop.arrays import Ints
from eacop.errors import InputError
from eacop.problems.expressions.parser import NAME, Expression, canonical, names_in, parse
from eacop.problems.fields import Answer, DoubtError, FieldError, Keys, Location, Message, worded
from eacop.problems.models import spec
from eacop.problems.models.editor import notation
from eacop.problems.models.editor.draft import (
    CONSTANT,
    CONTROL,
    DATA,
    DESIGN,
    ENTRIES,
    EQUATIONS,
    FIT,
    INPUT,
    PLANS,
    UNKNOWN,
    Cells,
    Draft,
    values_of,
)
from eacop.problems.models.editor.notation import DEFINITION, INITIAL, RATE, Equation
from eacop.problems.models.editor.sheet import Sheet
from eacop.problems.models.equations.system import MAX_STATES, Formulas

DOUBT = ("doubt",)
"""Where a question stands that is about the data and the model together."""

AT_END, THROUGHOUT = "at the end", "throughout"

Answers = dict[str, dict[Keys, Any]]
"""For each answer to a question, what it enters into the form. One that enters nothing is advice."""

LISTS = {
    "settings": "setting",
    "events": "event",
    "algebraic": "algebraic variable",
    "constraints": "constraint",
}
"""The tables whose rows are numbered, with the word for one row. The others have a row for each name."""

# The titles of the cells that have no field in the spec, by their first key and by their last.
_TABLE_TITLES = {"roles": "Role", "constants": "Value", "equations": "Equations"}
_FIELD_TITLES = {
    "sense": "Aim",
    "objective": "Objective",
    "experiment": "Experiment",
    "name": "Constant or state",
    "value": "Value",
    "text": "Constraint",
    "when": "Span",
    "latest": "Latest end time",
}
# What is wrong with a whole table of the file is mended in the equations, which gave rise to it.
_TABLE_FAULTS: dict[Keys, str] = {
    ("states",): f"The equations must have 1 to {MAX_STATES} rates, as in dX/dt = -k * X.",
    ("unknowns",): "The equations leave nothing to fit. Make a parameter unknown.",
    (CONTROL, "inputs"): "The equations leave nothing to choose. Make a parameter a control.",
}
_NEVER_EMPTY = ("lower", "upper", "initial", "name")


class Form(Cells):
    """Everything that the form shows. `propose` makes it.

    Attributes:
        source: The saved model, as `Draft.source` gives it.
        renamed: What the `others` are to call the names that have gone.
        states, names: The rows of those tables. The draft remembers others, which play no part.
        observables: Likewise, each with its columns in the data.
        measured: The observables that a model file finds without being told.
        groups: The rows of each experiment in the data.
        notes: For a state or a name, why it was proposed as it is.
        temperatures: Those in Arrhenius terms, each with the unit in which the equations need it.
        arrhenius: The same without the reference temperatures.
        beside_temperature: The names that such a term divides by together with one.
        faults: For a cell, what must be mended or answered before the model can be tried.
        answers: For each fault that is a question.
        remarks: How the equations were read.
        warnings: Reasons to doubt that it says what is meant.
    """

    def __init__(self, draft: Draft) -> None:
        self.draft, self.kind, self.tree = draft, draft.kind, deepcopy(draft.tree)
        self.source, self.renamed = draft.source(), dict[str, str]()
        self.faults: dict[Keys, str] = {}
        self.answers: dict[Keys, Answers] = {}
        self.read_commas(EQUATIONS)
        self.equations = notation.read_equations(self.tree.get("equations", ""))
        self.states = [each.name for each in self.equations if each.kind == RATE]
        self.definitions = {each.name: each for each in self.equations if each.kind == DEFINITION}
        self.algebraic = [canonical(self["algebraic", row, "name"]) for row in self.rows("algebraic")]
        self.names: list[str] = []
        typed_in = filter(self.measures, self.table(FIT, "observables"))
        self.observables: dict[str, list[int]] = {key: [] for key in typed_in}
        self.measured: list[str] = []
        self.groups: dict[str, Ints] = {}
        self.sheet: Sheet | None = None
        self.notes: dict[str, str] = {}
        self.temperatures: dict[str, str] = {}
        self.arrhenius: list[str] = []
        self.beside_temperature: set[str] = set()
        self.remarks: list[str] = []
        self.warnings: list[str] = []

    # Cells

    def __getitem__(self, keys: Keys | str) -> Any:
        value = super().__getitem__(keys)
        return value.strip() if isinstance(value, str) else value

    def number(self, *keys: str) -> float | None:
        value = notation.number_or_text(self[keys])
        return None if isinstance(value, str) or not abs(value) < 1e300 else float(value)

    def rows(self, table: str) -> list[str]:
        """Those of one of the `LISTS` that are not blank."""
        return [
            row for row, cells in self.table(table).items() if any(self[table, row, key] for key in cells)
        ]

    def role(self, name: str) -> str:
        return self["roles", name]

    def with_role(self, *roles: str) -> list[str]:
        return [name for name in self.names if self.role(name) in roles]

    def cell(self, name: str, field: str) -> Keys:
        """A cell in the row of a state, or of a name in its present role."""
        if name in self.states:
            return (FIT, "conditions", name, field) if field == "column" else ("states", name, field)
        if field in ("role", "value"):
            return ("roles" if field == "role" else "constants", name)
        return (*self.entry(name, self.role(name)), field)

    def of(self, name: str, field: str) -> Any:
        return self[self.cell(name, field)]

    def offer(self, keys: Keys, value: Any, note: str = "") -> None:
        """Propose a value for a cell that has none yet. One that was emptied stays empty."""
        if keys not in self:
            self[keys] = value
            if note:
                self.notes[entry_of(keys)[-1]] = note

    @property
    def proposed(self) -> list[Keys]:
        """With the soft bounds, which were proposals when they were saved."""
        return [
            keys
            for keys in filter(self.__getitem__, self.cells())
            if not self.draft[keys] or keys[-1] in self.soft_sides(*keys[:-1])
        ]

    def enter(self, keys: Keys, value: Any) -> None:
        """Change the draft. A cell that needs a value is left to the proposals again when it is emptied."""
        draft, entry, field = self.draft, keys[:-1], keys[-1]
        if keys[0] in LISTS:  # whose rows make sense only whole
            for cell in self.cells(keys[0]):
                if cell not in draft:
                    draft[cell] = self[cell]
        draft[keys] = value
        if keys[0] == "roles":
            self._carry_over(field, value)
        elif keys[0] not in (*LISTS, "constants"):
            if field in (soft := draft.soft_sides(*entry)):
                draft.set_soft_sides(entry, soft - {field})
            elif field == "scale" and "lower" in soft:  # which must not come to pass zero
                self.enter((*entry, "lower"), "")
            if field in _NEVER_EMPTY and not str(value).strip():
                del draft.table(*entry)[field]

    def _carry_over(self, name: str, role: str) -> None:
        """A name keeps the cells that its new role has too, such as its bounds or its column."""
        before = self.draft.table(*self.entry(name, self.role(name)))
        for field in before.keys() & (ENTRIES[role].model_fields if role in ENTRIES else ()):
            self.draft[*self.entry(name, role), field] = before[field]

    # The rest of the file

    def others(self, renamed: Mapping[str, str] = {}, store: Callable[[str], str] = str) -> dict[str, Any]:
        """The values of the file that this form has no cells for."""
        values = dict(self.source.given()) if self.source else {}
        if self.kind in PLANS:
            return {key: values_of(each, store) for key, each in values.items() if key != self.task}
        plans = {key: values[key].given() for key in PLANS.values() if key in values}
        if self.kind in plans:
            plans[CONTROL] = {
                key: each for key, each in plans[CONTROL].items() if key in ("initial", "unknowns")
            }
        return {
            task: {key: _renamed(each, renamed) if key != "shape" else each for key, each in table.items()}
            for task, table in values_of(plans, store).items()
        }

    @property
    def saved_names(self) -> set[str]:
        """Those that the saved model has outside [control] and [design]."""
        if (model := self.source) is None:
            return set()
        names = [*model.states, *model.algebraic, *model.definitions, *model.unknowns, *model.constants]
        if model.fit:
            names += [*model.fit.inputs, *model.fit.conditions, *self["columns"]]
        return set(map(canonical, names))

    # The equations

    @property
    def is_curve(self) -> bool:
        return self.kind == FIT and not (self.states or self.algebraic)

    @property
    def outputs(self) -> list[str]:
        """What a column may be expected to measure. For a curve, the definitions that no other uses."""
        if not self.is_curve:
            return list(filter(None, [*self.states, *self.algebraic]))
        return [
            name for name, each in self.definitions.items() if names_in(each.text) and self.is_unused(name)
        ]

    @property
    def derived(self) -> list[str]:
        """The other definitions that a column could measure, since they follow from the outcome."""
        formulas, outputs, found = self.formulas, self.outputs, []
        sources = set(self.with_role(UNKNOWN) if self.is_curve else outputs)
        for name, each in self.definitions.items():
            with suppress(InputError):  # a circle
                if (
                    each.formula
                    and name not in outputs
                    and sources & Formulas([each.formula], formulas).inputs
                ):
                    found.append(name)
        return found

    @property
    def right_sides(self) -> list[Expression]:
        return [each.formula for each in self.equations if each.formula is not None]

    @property
    def formulas(self) -> dict[str, Expression]:
        """The definitions that could be read, and the constants that are given as formulas."""
        found = {}
        for name, value in self.table("constants").items():
            if self.role(name) == CONSTANT and names_in(value) and name not in self.states:
                with suppress(InputError):
                    found[name] = parse(value)
        return found | {name: each.formula for name, each in self.definitions.items() if each.formula}

    def is_unused(self, name: str) -> bool:
        return not any(name in names_in(each.text) for each in self.equations if name in each.text)

    def initial_equation(self, state: str) -> Equation | None:
        return next((each for each in self.equations if (each.kind, each.name) == (INITIAL, state)), None)

    def unit(self, state: str) -> str:
        return self["states", state, "unit"]

    # The data

    @property
    def headers(self) -> tuple[str, ...]:
        return () if self.sheet is None else self.sheet.table.columns

    @property
    def fitted(self) -> list[str]:
        return list(filter(self.measures, self.observables))

    def measures(self, observable: str) -> str:
        return self[FIT, "observables", observable, "formula"]

    def column(self, name: str) -> int | None:
        """The column of the data file that gives a name or a state its values."""
        if self.sheet is None or self.of(name, "file"):
            return None
        return self.sheet.position(self.of(name, "column") or (name if self.role(name) == INPUT else ""))

    # Faults and questions

    def ask(self, keys: Keys, question: str, answers: Answers) -> None:
        """One question at a time stands at a cell."""
        if keys not in self.faults:
            self.faults[keys], self.answers[keys] = question, answers

    def read_commas(self, keys: Keys, listed: bool = False) -> None:
        """Give a cell's numbers decimal points, and ask if a comma may mean something else."""
        if not (text := self.draft[keys] if keys == EQUATIONS else self[keys]):
            return
        reading = notation.read_commas(text, listed)
        self[keys] = reading.text
        if reading.doubtful:
            answers = {
                f"The {'numbers' if ' ' in meaning else 'number'} {meaning}": {keys: text}
                for meaning, text in reading.choices.items()
            }
            self.ask(keys, f"{self.label(keys)}: what does {reading.doubtful} stand for?", answers)

    def refuse(self, error: InputError, cell_of: Callable[[Keys], Keys] = tuple) -> None:
        """Show a refusal of the model's reader in the form's words, at the cell of the field that it names.

        Args:
            cell_of: Gives the cell that a field of the file comes from.
        """

        def label(location: Location) -> str:
            if not location.file:  # a field that the remedy mentions
                if location.keys == (FIT, "inputs"):
                    return "“Parameters” with the role Measured input"
                return f"“{self.label(location.keys)}”"
            text = self.label(cell_of(location.keys) or location.keys * (self.kind in PLANS))
            return text[:1].lower() + text[1:]

        def reworded(message: Message) -> str:
            text = worded(message, label)
            is_plain = isinstance(message, str) or isinstance(message[0], str)
            return text if is_plain else text[:1].upper() + text[1:]

        if isinstance(error, DoubtError):
            answers = {
                each.reading[:1].upper() + each.reading[1:]: self._entered(each, cell_of(each.keys))
                for each in error.answers
            }
            advice: Answers = {reworded(error.remedy): {}} if error.remedy else {}
            is_about_reading = self.kind == FIT and self.sheet is None
            self.ask(DATA if is_about_reading else DOUBT, reworded(error.doubt), answers | advice)
            return
        # An error that names no field is about the data.
        keys = error.location.keys if isinstance(error, FieldError) else ()
        if keys in _TABLE_FAULTS:
            self.faults[EQUATIONS] = _TABLE_FAULTS[keys]
        else:
            cell = cell_of(keys) or (DATA if self.kind == FIT else ())
            self.faults[cell] = reworded(error.parts) if isinstance(error, FieldError) else str(error)

    def _entered(self, answer: Answer, cell: Keys) -> dict[Keys, Any]:
        value = answer.value
        if isinstance(value, dict):  # experiments that are listed without any setting
            return {("settings", f"as it is: {name}", "experiment"): name for name in value}
        if cell[0] == "settings":  # whose one cell holds all the fields of an input
            return {cell: notation.as_toml(notation.setting(self[cell]) | {answer.keys[-1]: value})}
        return {cell: notation.as_text(value) if isinstance(value, float) else value}

    def label(self, keys: Keys) -> str:
        """As in "Lower bound of k1"."""
        entry, text = entry_of(keys), title(keys) or "The model"
        if not entry:
            return text
        if entry[0] == "equations":
            return f"Line {entry[1]}"
        row = entry[-1]
        if entry[0] in LISTS:
            rows = [*self.table(entry[0]), row]
            row = f"{LISTS[entry[0]]} {rows.index(row) + 1}"
        return row.capitalize() if keys[-1] == "text" and entry[0] in LISTS else f"{text} of {row}"


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    """A planned run's formula, list of formulas, or table by name."""
    if isinstance(value, str):
        return re.sub(
            rf"(?<![\d.]){NAME.pattern}", lambda name: names.get(canonical(name[0]), name[0]), value
        )
    if isinstance(value, list):
        return [_renamed(each, names) for each in value]
    if isinstance(value, dict):
        return {
            _renamed(key, names): each if isinstance(each, dict) else _renamed(each, names)
            for key, each in value.items()
        }
    return value


def title(keys: Keys) -> str:
    """That of a cell's field, which the spec gives."""
    if not keys:
        return ""
    if keys[0] in _TABLE_TITLES:
        return _TABLE_TITLES[keys[0]]
    if keys[0] == "algebraic" and keys[2:] == ("name",):
        return "Name"
    field = spec.field_at(keys)
    return (field.title or "") if field else _FIELD_TITLES.get(keys[-1], "")


def entry_of(keys: Keys) -> Keys:
    """The row of a table that a cell belongs to. Empty for a single field."""
    length = 3 if keys[:1] in ((FIT,), (CONTROL,), (DESIGN,), ("simulation",)) else 2
    return keys[:length] if len(keys) >= length else ()


def on_line(equation: Equation) -> Keys:
    return (*EQUATIONS, str(equation.line))
