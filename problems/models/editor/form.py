"""A draft together with what is proposed for its empty cells, and what is wrong with it."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

from eacop.arrays import Ints
from eacop.errors import InputError
from eacop.problems.expressions.parser import Expression, canonical, names_in, parse
from eacop.problems.fields import DoubtError, worded
from eacop.problems.models.editor import typed
from eacop.problems.models.editor.draft import FIT, Draft, Place, Row
from eacop.problems.models.editor.notation import DEFINITION, INITIAL, RATE, Equation, read_equations
from eacop.problems.models.editor.sheet import Sheet
from eacop.problems.models.equations.system import Formulas

UNKNOWN, CONSTANT, COLUMN, INPUT, CHOSEN, UNUSED = (
    "unknown",
    "constant",
    "column",
    "input",
    "control",
    "unused",
)
"""The roles of a name that the equations leave open."""

SOFT = {"lower": "soft_lower", "upper": "soft_upper"}
"""The hidden ticks that say of a bound that the search may pass it."""

AT_START = {"fires": True, "waits": False}
"""What an event does if its condition holds at the start."""

AT_END, THROUGHOUT = "at the end", "throughout"
EQUATIONS, DATA = Place("equations"), Place("data")
DOUBT = Place("doubt")
"""Where a question stands that is about the data and the model together."""

Answers = dict[str, dict[Place, Any]]
"""For each answer to a question, what it enters into the form. One that enters nothing is advice."""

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
    "ignore": "Columns that mark rows to leave out",
    "unused": "Columns that are left out on purpose",
    "summaries": "Rows that look like sums or means",
    "before_start": "Samples before the start",
    "at_event": "Samples at the time of an event",
    "noise": "Noise of the columns",
    "loss": "Outliers",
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
        "summaries": "Sums or means",
    },
    "observables": {
        **{"formula": "State or formula", "sigma": "Standard deviation"},
        **{"weight": "Weight", "limit": "Detection limit", "noise": "Noise"},
    },
    "experiments": {"experiment": "Experiment", "name": "Constant or state", "value": "Value"},
    "events": {
        "time": "Time",
        "every": "Interval",
        "until": "End",
        "when": "Condition",
        "at_start": "Start",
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


class Form:
    """Everything that the form shows. `propose` makes it.

    Attributes:
        states, names: The rows of those tables. The draft remembers others, which play no part.
        observables: Likewise, each with its columns in the data.
        measured: The observables that a model file finds without being told.
        groups: The rows of each experiment in the data.
        notes: For a table and a row, why it was proposed as it is.
        temperatures: Those in Arrhenius terms, each with the unit in which the equations need it.
        arrhenius: The same without the reference temperatures.
        beside_temperature: The names that such a term divides by together with one.
        faults: What must be mended or answered before the model can be tried.
        answers: For each fault that is a question.
        remarks: How the equations were read.
        warnings: Reasons to doubt that it says what is meant.
    """

    def __init__(self, draft: Draft) -> None:
        self.draft, self.cells = draft, deepcopy(draft.cells)
        self.faults: dict[Place, str] = {}
        self.answers: dict[Place, Answers] = {}
        self.equations: list[Equation] = read_equations(self.read_commas(EQUATIONS))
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
        self.temperatures: dict[str, str] = {}
        self.arrhenius: list[str] = []
        self.beside_temperature: set[str] = set()
        self.remarks: list[str] = []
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
        return [name for name, each in self.definitions.items() if names_in(each.text) and self.is_idle(name)]

    @property
    def derived(self) -> list[str]:
        """The other definitions that a column could measure, since they follow from the outcome."""
        formulas, found = self.formulas, []
        sources = {*(self.with_role(UNKNOWN) if self.is_curve else self.outputs)}
        for name in formulas.keys() - self.outputs:
            with suppress(InputError):
                found += [name] * bool(sources & Formulas([formulas[name]], formulas).inputs)
        return [name for name in self.definitions if name in found]

    @property
    def right_sides(self) -> list[Expression]:
        return [each.formula for each in self.equations if each.formula is not None]

    @property
    def fitted(self) -> list[str]:
        return [key for key in self.observables if self[Place("formula", "observables", key)]]

    @property
    def formulas(self) -> dict[str, Expression]:
        """The definitions that could be read, and the constants that are given as formulas."""
        found = {}
        for name, row in self.rows("names").items():
            if row.get("role") == CONSTANT and names_in(row.get("value", "")) and name not in self.states:
                with suppress(InputError):
                    found[name] = parse(row["value"], "")
        return found | {name: each.formula for name, each in self.definitions.items() if each.formula}

    def is_idle(self, name: str) -> bool:
        """Whether no equation uses it."""
        return not any(name in names_in(each.text) for each in self.equations if name in each.text)

    def ask(self, place: Place, question: str, answers: Answers) -> None:
        """One question at a time stands at a place."""
        if place not in self.faults:
            self.faults[place], self.answers[place] = question, answers

    def ask_about_data(self, place: Place, error: DoubtError) -> None:
        answers = {
            each.reading[:1].upper() + each.reading[1:]: _cells(each.keys, each.value)
            for each in error.answers
        }
        self.ask(place, worded(error.doubt), answers | ({worded(error.remedy): {}} if error.remedy else {}))

    def read_commas(self, place: Place, listed: bool = False) -> str:
        """Give a cell's numbers decimal points, and ask if a comma may mean something else."""
        if not (text := self[place] if place != EQUATIONS else self.draft[place]):
            return ""
        reading = typed.read(text, listed)
        if reading.doubtful:
            answers = {
                f"The number{'s' * (' ' in meaning)} {meaning}": {place: text}
                for meaning, text in reading.choices.items()
            }
            self.ask(place, f"{self.label(place)}: what does {reading.doubtful} stand for?", answers)
        self.cells[place.table][place.row][place.field] = reading.text
        return reading.text

    def number(self, place: Place) -> float | None:
        value = typed.number_or_text(self[place])
        return None if isinstance(value, str) or not abs(value) < 1e300 else float(value)

    @property
    def proposed(self) -> list[Place]:
        cells = ((table, key, row) for table, rows in self.cells.items() for key, row in rows.items())
        places = (Place(field, table, key) for table, key, row in cells for field in row)
        return [place for place in places if self[place] and (not self.draft[place] or self.is_soft(place))]

    def is_soft(self, place: Place) -> bool:
        return place.field in SOFT and bool(self[place._replace(field=SOFT[place.field])])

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
        row = cells[place.table][place.row]
        if place.field in SOFT:
            row.pop(SOFT[place.field], None)
        elif place.field == "log" and row.pop(SOFT["lower"], None):  # which must not come to pass zero
            row.pop("lower", None)
        if place.table not in LISTS and place.field in _NEVER_EMPTY and not value.strip():
            del row[place.field]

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


def _cells(keys: tuple[str, ...], value: Any) -> dict[Place, Any]:
    """Those that give a field of the model file this value."""
    if isinstance(value, dict):
        return {Place("experiment", "experiments", f"as it is: {name}"): name for name in value}
    place = Place(keys[-1], "names", keys[2]) if keys[2:] else Place(keys[-1])
    return {place: f"{value:.15g}" if isinstance(value, float) else value}


def on_line(equation: Equation) -> Place:
    return EQUATIONS._replace(row=str(equation.line))
