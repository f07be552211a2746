"""Between a model and the cells of its form. A field and its cell have the same keys, but for a few."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from eacop.errors import InputError
from eacop.problems.data import without_unit
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import Keys
from eacop.problems.models import spec
from eacop.problems.models.editor import notation
from eacop.problems.models.editor.draft import (
    CHOSEN,
    COLUMN,
    CONSTANT,
    CONTROL,
    DATA,
    ENTRIES,
    EQUATIONS,
    FIT,
    INPUT,
    UNKNOWN,
    Cells,
    Draft,
    values_of,
)
from eacop.problems.models.editor.form import AT_END, THROUGHOUT, Form, on_line
from eacop.problems.models.editor.notation import DEFINITION, RATE, Equation, as_text, number_or_text
from eacop.problems.models.editor.proposals import mentions, propose
from eacop.problems.models.editor.rewriting import ModelFile
from eacop.problems.models.folder import ModelFolder
from eacop.text import read_text

_CONSTRAINTS = {"end_constraints": AT_END, "path_constraints": THROUGHOUT}
_CURVE_COLUMN = "column of a curve"


def open_draft(folder: ModelFolder, path: Path) -> Draft:
    """A draft that saves as the same model. Every cell is set, if only to nothing, so that none is proposed.

    Raises:
        InputError: The file does not keep to the spec, and so can be mended only as text.
    """
    draft = Draft(folder, FIT, folder.label(path))
    model = draft.begin()
    draft.kind, draft.tree = FIT if model.fit else CONTROL, draft.tree | cells_of(model)
    draft[draft.kind], draft["simulation"] = cells_of(model.task()), cells_of(model.simulation)
    for table in "rates", "definitions":
        draft[table] = {canonical(name): as_text(value) for name, value in getattr(model, table).items()}
    draft[EQUATIONS] = "\n".join(_equations(draft, ModelFile(read_text(path))))
    draft["states"] = {canonical(name): cells_of(state) for name, state in model.states.items()}
    _fill(draft, "events", map(cells_of, model.events))
    _fill(draft, "algebraic", ({"name": name} | cells_of(each) for name, each in model.algebraic.items()))
    for name, role, entry in _names(model):
        is_column = role == _CURVE_COLUMN
        draft[draft.entry(name, COLUMN if is_column else role)] = entry
        if name not in draft.table("states"):
            draft["roles", name] = COLUMN if is_column else role
            draft["saved", name, "roles"] = [*draft["saved", name, "roles"], role]
    if fit := model.fit:
        draft[FIT, "observables"] = {key: cells_of(each) for key, each in fit.observables.items()}
        settings = (
            {"experiment": experiment, "name": name, "value": as_text(value)}
            for experiment, own in fit.experiments.items()
            for name, value in own.items() or [("", "")]
        )
        _fill(draft, "settings", settings)
    else:
        open_goal(draft)

    form = propose(draft)
    draft["columns"] = form.with_role(COLUMN)
    used, listed = set(mentions(form)), set(draft.table(FIT, "observables"))
    for name in draft.table("saved"):
        draft["saved", name, "unused"] = name not in used
    for key in form.observables.keys() - listed:
        if listed or key not in form.measured:
            draft[FIT, "observables", key, "formula"] = ""
    return draft


def open_goal(draft: Draft) -> None:
    cells = draft[draft.task]
    for sense in "maximize", "minimize":
        if objective := cells.pop(sense, ""):
            draft["sense"], draft["objective"] = sense, objective
    texts = ((text, when) for field, when in _CONSTRAINTS.items() for text in cells.pop(field, ""))
    _fill(draft, "constraints", ({"text": text, "when": when} for text, when in texts))


def cells_of(table: spec.Table) -> dict[str, Any]:
    """Those of a table's own fields, without the tables within it."""
    given, cells = table.given(), {}
    for field, info in type(table).model_fields.items():
        value, types = given.get(field, ""), spec.types_of(info)
        if field == "set" or not (dict in types or spec.tables_of(info)):
            is_kept = isinstance(value, bool) or (isinstance(value, list) and float not in types)
            cells[field] = value if is_kept else as_text(value)
    return cells


def _fill(draft: Draft, table: str, rows: Iterator[dict[str, Any]]) -> None:
    draft[table] = {str(number): row for number, row in enumerate(rows, start=1)}


def _equations(draft: Draft, file: ModelFile) -> Iterator[str]:
    for table, left in (("rates", "d{}/dt"), ("definitions", "{}")):
        for name, text in draft.table(table).items():
            line, comment = f"{left.format(name)} = {' '.join(text.split())}", file.comment(table, name)
            yield f"{line}  # {comment}" if comment else line


def _names(model: spec.Model) -> Iterator[tuple[str, str, Any]]:
    """Each with a role and its cells. A constant may also be an input or a column, which then comes last."""
    inputs, fit = model.task().inputs.items(), model.fit
    tables: list[tuple[str, dict[str, Any]]] = [
        (CHOSEN, {name: each for name, each in inputs if isinstance(each, spec.Unknown)}),
        (UNKNOWN, model.unknowns),
        (CONSTANT, model.constants),
        (INPUT, {name: each for name, each in inputs if not isinstance(each, spec.Unknown)}),
        (COLUMN, fit.conditions if fit else {}),
        (_CURVE_COLUMN, fit.columns if fit else {}),
    ]
    for role, entries in tables:
        for name, each in entries.items():
            if isinstance(each, spec.Table):
                yield canonical(name), role, cells_of(each)
            else:
                yield canonical(name), role, as_text(each) if role == CONSTANT else {"column": as_text(each)}


class Document(Cells):
    """The values of the model file that a form stands for. The cells that play no part are left out.

    Args:
        store: Given a data file's name in the form, puts it beside the model and returns its path from there.

    Attributes:
        tree: The values, as `tomllib` would give them.
        comments: Those of the equations, by the entry that they stand beside.
        faults: The cells that could not be written.
    """

    def __init__(self, form: Form, store: Callable[[str], str]) -> None:
        self._form, self._store, self.kind, self.tree = form, store, form.kind, {}
        self.comments: dict[Keys, str] = {}
        self.faults: dict[Keys, str] = {}
        self._cells: dict[Keys, Keys] = {}
        self._write()
        others = form.others(form.renamed, partial(self._stored, cell=()))
        for key, value in others.items():
            self[key] = self.table(key) | value if key in self.tree else value

    def _write(self) -> None:
        form = self._form
        self._copy(spec.Model, ())
        self._copy(spec.Simulation, ("simulation",))
        if form.kind == FIT:
            self._fit()
        else:
            self._goal(spec.Control)
        for equation in form.equations:
            if equation.kind in (RATE, DEFINITION):
                self._equation(equation)
        for name in form.names:
            self._name(name)
        self._algebraic()
        self._events()

    def cell_of(self, keys: Keys) -> Keys:
        """The cell that a field comes from, or an item within it, or a whole entry."""
        within = (keys[:length] for length in range(len(keys), 0, -1))
        return next((self._cells[each] for each in within if each in self._cells), ())

    def _put(self, keys: Keys, value: Any, cell: Keys) -> None:
        self[keys], self._cells[keys] = value, cell

    def _copy(self, table: type[spec.Table], keys: Keys, row: Keys | None = None) -> None:
        """The fields of one table, from the cells of a `row` if that has other keys."""
        row = keys if row is None else row
        if table.short_for:
            self._put(keys, {}, (*row, table.short_for[0]))
        for field, info in table.model_fields.items():
            cell, types = (*row, field), spec.types_of(info)
            if dict in types or spec.tables_of(info):
                continue
            self._cells[*keys, field], value = cell, self._form[cell]
            if value in ("", []) or value is info.default:
                continue
            if float in types and list in types:
                value = notation.numbers(value)
            elif float in types or int in types:
                value = number_or_text(value)
            self[*keys, field] = values_of(value, partial(self._stored, cell=cell), field)

    def _stored(self, name: str, cell: Keys) -> str:
        try:
            return self._store(name)
        except InputError:
            self.faults[cell] = f"The file {name!r} cannot be read. Upload it."
            return name

    def _equation(self, equation: Equation) -> None:
        form, name, value = self._form, equation.name, number_or_text(equation.text)
        if equation.kind == RATE:
            self._state(equation)
            keys = ("rates", name)
        elif isinstance(value, str) or ("definitions", name) in form:
            keys = ("definitions", name)
        else:
            keys = ("constants", name)
        is_unchanged = keys[0] != "constants" and canonical(form[keys]).split() == equation.text.split()
        self._put(keys, number_or_text(form[keys]) if is_unchanged else value, on_line(equation))
        if equation.comments or keys[0] != "constants":  # whose comments the form does not show
            self.comments[keys] = "; ".join(equation.comments)

    def _state(self, rate: Equation) -> None:
        state, form = rate.name, self._form
        self._copy(spec.State, ("states", state))
        self._cells["states", state] = on_line(rate)
        if initial := form.initial_equation(state):
            self._put(("states", state, "initial"), number_or_text(initial.text), on_line(initial))
            if initial.comments:
                self.comments["states", state] = "; ".join(initial.comments)
        if form.of(state, "column"):
            self._copy(spec.Condition, (FIT, "conditions", state))

    def _name(self, name: str) -> None:
        form = self._form
        role, saved, constant = form.role(name), form["saved", name, "roles"], ("constants", name)
        entry = form.entry(name, role)
        if role == CONSTANT or (role in (COLUMN, INPUT) and saved == [CONSTANT, role] and form[constant]):
            value = number_or_text(form[constant])
            # One that is proposed as a formula, as RT is, may change over time.
            is_formula = isinstance(value, str) and not form.draft[constant]
            self._put(("definitions", name) if is_formula else constant, value, constant)
        if role == COLUMN and form.is_curve and COLUMN not in saved:
            finds_its_column = without_unit(form.of(name, "column")) == name and not form.of(name, "unit")
            if _CURVE_COLUMN in saved or not finds_its_column:
                self._copy(spec.Condition, (FIT, "columns", name), entry)
        elif role in ENTRIES:
            self._copy(ENTRIES[role], entry)
            column = self[*entry, "column"]
            is_level = role == INPUT and spec.is_number(column) and column not in form.headers
            if is_level and len(self[entry]) == 1:  # an input that is held at one value
                self[entry] = number_or_text(column)

    def _algebraic(self) -> None:
        for row in self._form.rows("algebraic"):
            name = self._form[cell := ("algebraic", row, "name")]
            if not name or ("algebraic", name) in self:
                self.faults[cell] = f"{name!r} is there twice." if name else "Give the variable a name."
            self._copy(spec.Algebraic, ("algebraic", name), cell[:2])
            self._cells["algebraic", name] = cell

    def _events(self) -> None:
        for number, row in enumerate(self._form.rows("events"), start=1):
            event, changes = ("events", str(number)), ("events", row, "set")
            self._put(event, {}, ("events", row, "time"))
            self._copy(spec.Event, event, changes[:2])
            try:
                self._put((*event, "set"), notation.assignments(self._form[changes]), changes)
            except InputError as error:
                self.faults[changes] = str(error)
        if "events" in self.tree:
            self.tree["events"] = list(self.tree["events"].values())

    def _fit(self) -> None:
        form = self._form
        self._put((FIT,), {}, DATA)
        self._copy(spec.Fit, (FIT,))
        if not form.draft[FIT, "time"]:  # the reader finds it as the form did, and says if it is in doubt
            self.table(FIT).pop("time", None)
        for key in form.fitted:
            self._copy(spec.Observable, (FIT, "observables", key))
        # Left to itself, the reader also warns of columns that look like misspelt states.
        is_typed = any(form.draft[FIT, "observables", key, "formula"] for key in form.fitted)
        if not is_typed and self[FIT, "observables"] == {name: {"formula": name} for name in form.measured}:
            del self.tree[FIT]["observables"]
        for row in form.rows("settings"):
            self._setting(row)

    def _setting(self, row: str) -> None:
        cells = [("settings", row, field) for field in ("experiment", "name", "value")]
        experiment, name, text = (self._form[cell] for cell in cells)
        keys = (FIT, "experiments", experiment)
        self._put(keys, self.table(*keys), cells[0])
        if not experiment:
            self.faults[cells[0]] = "Choose the experiment."
        elif (*keys, name) in self:
            self.faults[cells[1]] = f"{name} is set twice for this experiment."
        elif name:
            value = notation.setting(text)
            if isinstance(value, dict) and isinstance(value.get("file"), str):
                value["file"] = self._stored(value["file"], cells[2])
            self._put((*keys, name), value, cells[2])
        elif text:
            self.faults[cells[1]] = "Say what gets this value."

    def _goal(self, table: type[spec.Planned]) -> None:
        form, task = self._form, self.task
        self._copy(table, (task,))
        if task == CONTROL:
            self._put((task, form["sense"]), form["objective"], ("objective",))
        for row in form.rows("constraints"):
            if text := form[cell := ("constraints", row, "text")]:
                field = (
                    "path_constraints"
                    if form["constraints", row, "when"] == THROUGHOUT
                    else "end_constraints"
                )
                texts = self.table(task).setdefault(field, [])
                texts.append(text)
                self._cells[task, field, str(len(texts))] = cell
