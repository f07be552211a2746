"""A draft together with what is proposed for its empty cells, and what is wrong with it."""

import re
from copy import deepcopy
from functools import cached_property
from typing import Any

from eacop.arrays import Ints
from eacop.problems.models.drafts import typed
from eacop.problems.models.drafts.draft import FIT, Draft, Place, Row
from eacop.problems.models.drafts.notation import DEFINITION, INITIAL, RATE, Equation, read_equations
from eacop.problems.models.drafts.sheet import Sheet, is_temperature
from eacop.problems.models.equations.expressions import Expression, canonical, names_in

UNKNOWN, CONSTANT, COLUMN, INPUT, CHOSEN, UNUSED = (
    "unknown",
    "constant",
    "column",
    "input",
    "control",
    "unused",
)
"""The roles of a name that the equations leave open."""

AT_END, THROUGHOUT = "at the end", "throughout"
EQUATIONS, DATA = Place("equations"), Place("data")

LABELS = {
    "equations": "Equations",
    "data": "Data file",
    "name": "Name",
    "description": "Description",
    "source": "Source",
    "time_unit": "Unit of time",
    "start_time": "Start time",
    "budget": "Evaluations per run",
    "best_known": "Best known objective",
    "rtol": "Relative tolerance",
    "atol": "Absolute tolerance",
    "max_step": "Longest step",
    "max_steps": "Maximum steps",
    "time": "Time column",
    "experiment": "Experiment column",
    "weight": "Weight column",
    "sheet": "Sheet",
    "encoding": "Encoding",
    "decimal": "Decimal mark",
    "variable": "Column of names",
    "value": "Column of values",
    "end_time": "End time",
    "steps": "Steps",
    "sense": "Aim",
    "objective": "Objective",
}
FIELD_LABELS = {
    "states": {"initial": "Initial value", "column": "Column", "unit": "Unit"},
    "names": {
        **{"role": "Role", "lower": "Lower bound", "upper": "Upper bound", "start": "First guess"},
        **{"unit": "Unit", "log": "Log scale", "integer": "Integer", "value": "Value"},
        **{"column": "Column", "file": "File", "hold": "Held", "values": "Allowed values"},
    },
    "observables": {
        **{"formula": "State or formula", "sigma": "Standard deviation"},
        **{"weight": "Weight", "limit": "Detection limit"},
    },
    "experiments": {"experiment": "Experiment", "name": "Constant or state", "value": "Value"},
    "events": {
        "time": "Time",
        "every": "Interval",
        "until": "End",
        "when": "Condition",
        "set": "Changes",
    },
    "algebraic": {"name": "Name", "equation": "Equation", "guess": "Guess", "unit": "Unit"},
    "constraints": {"text": "Constraint", "when": "Span"},
}
LISTS = {
    "experiments": "Setting",
    "events": "Event",
    "algebraic": "Algebraic variable",
    "constraints": "Constraint",
}
"""The tables whose rows are numbered, with the word for one row. The others have a row for each name."""

_NEVER_EMPTY = ("lower", "upper", "initial", "name")
_DIVISOR = re.compile(r"/\s*(\([^)]*\)|\w+)")


class Form:
    """Everything that the form shows. `propose` makes it.

    Attributes:
        states, names: The rows of those tables. The draft remembers others, which play no part.
        observables: Likewise, each with its columns in the data.
        measured: The observables that a model file finds without being told.
        groups: The rows of each experiment in the data.
        notes: For a table and a row, why it was proposed as it is.
        faults: What must be mended before the model can be tried.
        warnings: Reasons to doubt that it says what is meant.
    """

    def __init__(self, draft: Draft) -> None:
        self.draft, self.cells = draft, deepcopy(draft.cells)
        self.equations: list[Equation] = read_equations(draft[EQUATIONS])
        self.states = [each.name for each in self.equations if each.kind == RATE]
        self.definitions = {each.name: each for each in self.equations if each.kind == DEFINITION}
        self.algebraic = [canonical(row.get("name", "")) for row in self.rows("algebraic").values()]
        self.names: list[str] = []
        typed_in = (key for key, row in self.rows("observables").items() if row.get("formula"))
        self.observables: dict[str, list[int]] = {key: [] for key in typed_in}
        self.measured: list[str] = []
        self.groups: dict[str, Ints] = {}
        self.sheet: Sheet | None = None
        self.notes: dict[tuple[str, str], str] = {}
        self.faults: dict[Place, str] = {}
        self.warnings: list[str] = []

    def __getitem__(self, place: Place) -> Any:
        value = self.cells.get(place.table, {}).get(place.row, {}).get(place.field, "")
        return value.strip() if isinstance(value, str) else value

    @property
    def is_curve(self) -> bool:
        return self.draft.kind == FIT and not (self.states or self.algebraic)

    @property
    def outputs(self) -> list[str]:
        """What a column may be expected to measure. For a curve, the definitions that no other uses."""
        if not self.is_curve:
            return list(filter(None, [*self.states, *self.algebraic]))
        used = {name for each in self.equations for name in names_in(each.text)}
        return [name for name, each in self.definitions.items() if name not in used and names_in(each.text)]

    @property
    def fitted(self) -> list[str]:
        return [key for key in self.observables if self[Place("formula", "observables", key)]]

    @property
    def formulas(self) -> dict[str, Expression]:
        """The definitions that could be read."""
        return {name: each.formula for name, each in self.definitions.items() if each.formula is not None}

    @cached_property
    def arrhenius(self) -> list[str]:
        """The temperatures that an exponential divides by."""
        lines = (each.text for each in self.equations if "exp" in each.text.lower())
        divisors = (found for text in lines for found in _DIVISOR.findall(text))
        names = dict.fromkeys(name for text in divisors for name in names_in(text))
        return [name for name in names if is_temperature(name)]

    def adds_kelvin(self, name: str) -> bool:
        """Whether the equations themselves bring this temperature from °C to K."""
        added = re.compile(rf"\b{name}\s*\+\s*273|273[.\d]*\s*\+\s*{name}\b")
        return any(added.search(each.text) for each in self.equations)

    def number(self, place: Place) -> float | None:
        value = typed.number_or_text(self[place])
        return None if isinstance(value, str) or not abs(value) < 1e300 else float(value)

    @property
    def proposed(self) -> list[Place]:
        cells = ((table, key, row) for table, rows in self.cells.items() for key, row in rows.items())
        places = (Place(field, table, key) for table, key, row in cells for field in row)
        return [place for place in places if self[place] and not self.draft[place]]

    def unit(self, state: str) -> str:
        return self[Place("unit", "states", state)]

    def row(self, table: str, key: str = "") -> Row:
        return {field: self[Place(field, table, key)] for field in self.cells.get(table, {}).get(key, {})}

    def rows(self, table: str) -> dict[str, Row]:
        """The rows of a list that are not blank."""
        rows = {key: self.row(table, key) for key in self.cells.get(table, {})}
        return {key: row for key, row in rows.items() if any(row.values())}

    def offer(self, table: str, key: str, note: str = "", **values: Any) -> None:
        """Propose values for the cells of a row that have none yet. One that was emptied stays empty."""
        row = self.cells.setdefault(table, {}).setdefault(key, {})
        if note and next(iter(values)) not in row:
            self.notes[table, key] = note
        for field, value in values.items():
            row.setdefault(field, value)

    def enter(self, place: Place, value: Any) -> None:
        """Change the draft. A cell that needs a value is left to the proposals again when it is emptied."""
        cells = self.draft.cells
        if place.table in LISTS:  # whose rows make sense only whole
            shown, own = self.cells.get(place.table, {}), cells.get(place.table, {})
            cells[place.table] = {key: shown.get(key, {}) | own.get(key, {}) for key in shown | own}
        self.draft[place] = value
        if place.table not in LISTS and place.field in _NEVER_EMPTY and not value.strip():
            del cells[place.table][place.row][place.field]

    def is_open(self, place: Place) -> bool:
        """Whether nothing has been typed or proposed there."""
        return place.field not in self.row(place.table, place.row)

    def with_role(self, *roles: str) -> list[str]:
        return [name for name in self.names if self[Place("role", "names", name)] in roles]

    def initial_equation(self, state: str) -> Equation | None:
        return next((each for each in self.equations if (each.kind, each.name) == (INITIAL, state)), None)

    def label(self, place: Place) -> str:
        """As in "Lower bound of k1"."""
        if place.field == EQUATIONS.field and place.row:
            return f"Line {place.row}"
        if not place.table:
            return LABELS.get(place.field, "The model")
        if not place.row:
            return "The measurements"
        row = place.row
        if place.table in LISTS:
            keys = list(self.cells.get(place.table, {}))
            row = f"{LISTS[place.table].lower()} {(keys.index(row) if row in keys else len(keys)) + 1}"
        field = FIELD_LABELS[place.table].get(place.field, "File")
        return row.capitalize() if field == LISTS.get(place.table) else f"{field} of {row}"


def on_line(equation: Equation) -> Place:
    return EQUATIONS._replace(row=str(equation.line))
