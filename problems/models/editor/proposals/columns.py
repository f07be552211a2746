"""Proposing what the columns of the data are: the experiments, the conditions, and what was measured."""

import json
import re
from collections.abc import Iterator

import numpy as np

from eacop.arrays import Floats
from eacop.problems.data import units, without_unit
from eacop.problems.data.measurements import named_columns, rows_by_values
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import COLUMN, CONSTANT, DATA, FIT, INPUT
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.notation import number_or_text
from eacop.problems.models.editor.sheet import Sheet, read_sheet
from eacop.problems.models.equations.data.conditions import MAX_EXPERIMENTS

EXPERIMENT = (FIT, "experiment")

_READING = ("sheet", "encoding", "decimal", "variable", "value", "time", "experiment", "summaries", "ignore")
_MOST_ROWS = 60
_OF_A_COLUMN = ("sigma", "weight", "limit")
_REPLICATE = re.compile(r"(?i)[\s_.-]*(rep\w*[\s_.-]*)?\d\d?$")


def read_data(form: Form) -> None:
    """Give the form its sheet.

    Raises:
        InputError: The file cannot be read with the options that the form gives.
    """
    fields = {field: form[FIT, field] for field in _READING if form[FIT, field]}
    named = (form["settings", row, "experiment"] for row in form.rows("settings"))
    fields |= {"data": form[DATA], "experiments": {name: {} for name in named if name}}
    wanted = tuple(dict.fromkeys([*form.observables, *form.outputs, *form.derived]))
    form.sheet = sheet = read_sheet(form.draft.file(form[DATA]), json.dumps(fields), wanted)
    if sheet.time is not None:
        form.offer((FIT, "time"), sheet.table.columns[sheet.time])
        form.offer(("time_unit",), sheet.time_unit)


def column_for(form: Form, sheet: Sheet, name: str) -> int | None:
    """The column that seems to give a name's values. Not a fitted one, which would then fit itself."""
    names = [name, "T"] if name in form.arrhenius and "T" not in form.names else [name]
    if not (alike := [column for each in names for column in sheet.columns_like(each)]):
        return None
    measured = {each for key in (*form.outputs, *form.fitted) for each in named_columns(sheet.table, key, "")}
    measured |= {each for key in form.derived for each in _named_as(sheet, key)}
    return next((column for column in alike if column not in measured), None)


def propose_experiment(form: Form, sheet: Sheet) -> None:
    """Not a column that cuts across a condition, as the numbers of repeated runs do."""
    columns = (column_for(form, sheet, name) for name in form.names)
    conditions = [column for column in columns if column is not None and sheet.divides(column)]
    for column in sheet.experiment_columns():
        if all(sheet.is_constant(each, sheet.groups(column) or {}) for each in conditions):
            form.offer(EXPERIMENT, sheet.table.columns[column])
            break
    if (named := sheet.position(form[EXPERIMENT])) is not None:
        form.groups = sheet.groups(named) or {}


def group_rows(form: Form, sheet: Sheet) -> None:
    """Without an experiment column, the conditions divide the rows, just as they will in the model."""
    conditions = {
        name: sheet.values(column, form.of(name, "unit"))
        for name in ([] if form.is_curve else [*form.with_role(COLUMN), *form.states])
        if (column := form.column(name)) is not None
    }
    if not (form.groups or conditions or form.is_curve):
        # Were they pooled, the courses at two temperatures would pass for replicates.
        for column in filter(sheet.divides, _unclaimed(form, sheet)):
            if sheet.name_like(column, [*form.outputs, *form.derived]) is None:
                form.offer(EXPERIMENT, sheet.table.columns[column])
                form.groups = (sheet.groups(column) or {}) if form[EXPERIMENT] else {}
                break
    form.groups = form.groups or rows_by_values(conditions, len(sheet.table))
    if len(form.groups) > MAX_EXPERIMENTS:
        form.groups = {}


def propose_observables(form: Form, sheet: Sheet) -> None:
    """A row for each column of numbers that has no other use. Replicates share one."""
    table, free = sheet.table, _unclaimed(form, sheet)
    rows = {key: named_columns(table, key, "") for key in form.observables}
    named = {
        name: [each for each in named_columns(table, name, form.unit(name)) if each != sheet.time]
        for name in form.outputs
    }
    form.measured = [name for name in named if named[name] and not form.is_curve]
    named |= {name: [each for each in _named_as(sheet, name) if each in free] for name in form.derived}
    for name, columns in named.items():
        if columns and not any(columns[0] in each for each in rows.values()):
            rows[name] = columns
            form.offer((FIT, "observables", name, "formula"), name)
    for column in free:
        if len(rows) < _MOST_ROWS and not any(column in each for each in rows.values()):
            header = table.columns[column]
            stem = _REPLICATE.sub("", without_unit(header))
            replicates = named_columns(table, stem, "") if stem else []
            rows |= {stem: replicates} if column in replicates and replicates[1:] else {header: [column]}
    form.observables = rows
    _pair(form, sheet)
    _propose_units(form, sheet)


def values_of(form: Form, name: str) -> Floats:
    """The numbers that a constant, a condition or an input takes, as far as the form can see them."""
    if name in form.with_role(COLUMN, INPUT):
        if form.sheet is not None and (column := form.column(name)) is not None:
            values = form.sheet.values(column, form.of(name, "unit"))
            return values[np.isfinite(values)]
    elif name in form.with_role(CONSTANT) and (value := form.number("constants", name)) is not None:
        return np.array([value])
    elif name in form.definitions:
        return number_in(form.definitions[name].text)
    return np.empty(0)


def number_in(text: str) -> Floats:
    """Empty if it is a formula."""
    value = number_or_text(text)
    return np.array([] if isinstance(value, str) else [value], dtype=float)


def measurements(form: Form, sheet: Sheet, name: str) -> Floats:
    """(replicates, rows) of the columns that measure just this name."""
    columns = [sheet.values(column, form.unit(name)) for column in _measuring(form, name)]
    values = np.array(columns).reshape(-1, len(sheet.table))
    values[:, sheet.marked] = np.nan
    return values


def unused_conditions(form: Form, sheet: Sheet) -> Iterator[str]:
    fitted = {each for key in form.fitted for each in form.observables[key]}
    named = sheet.position(form[EXPERIMENT])
    for column in [*_unclaimed(form, sheet), named]:
        if (
            column is None
            or column not in sheet.numeric
            or column in fitted
            or column in _claimed_by_names(form)
        ):
            continue
        if sheet.divides(column) and not (sheet.names_experiments(column) or form.rows("settings")):
            yield (
                f"The column {sheet.table.columns[column]!r} differs between the experiments, but no "
                "equation uses it. The same parameters will have to explain them all."
            )


def _named_as(sheet: Sheet, name: str) -> list[int]:
    """The columns of a definition's name. A lone letter must have the same case, as r is not R."""
    found = named_columns(sheet.table, name, "")
    return [each for each in found if name[1:] or name in without_unit(sheet.table.columns[each])]


def _claimed_by_names(form: Form) -> set[int | None]:
    return set(map(form.column, [*form.with_role(COLUMN, INPUT), *form.states]))


def _unclaimed(form: Form, sheet: Sheet) -> list[int]:
    cells: list[Keys] = [EXPERIMENT, (FIT, "weight"), (FIT, "at_event")]
    cells += [keys for keys in form.cells(FIT, "observables") if keys[-1] in _OF_A_COLUMN]
    claimed = {sheet.time, *_claimed_by_names(form), *(sheet.position(form[cell]) for cell in cells)}
    return [column for column in sheet.numeric if column not in claimed]


def _measuring(form: Form, name: str) -> list[int]:
    keys = (key for key in form.observables if form.measures(key) == name)
    return [column for key in keys for column in form.observables[key]]


def _pair(form: Form, sheet: Sheet) -> None:
    """By their headers. If there is only one of each, by that."""
    derived = form.derived
    waiting = [name for name in [*form.outputs, *derived] if not _measuring(form, name)]
    keys = [key for key in form.observables if (FIT, "observables", key, "formula") not in form]
    for key in keys:
        if (name := sheet.name_like(form.observables[key][0], waiting)) is not None:
            form.offer((FIT, "observables", key, "formula"), name)
            waiting.remove(name)
    # A formula that no equation uses is there only to be measured.
    likely = list(filter(form.is_unused, derived)) or form.outputs
    if len(likely) == len(keys) == 1 and likely[0] in waiting:
        form.offer((FIT, "observables", keys[0], "formula"), likely[0])


def _propose_units(form: Form, sheet: Sheet) -> None:
    """States that are of one kind get one unit, since the equations will add and subtract them."""
    chosen = list(filter(None, map(form.unit, form.states)))
    for state in form.states:
        if own := next(filter(None, map(sheet.unit, _measuring(form, state))), ""):
            chosen.append(next((each for each in chosen if units.conversion(own, each)), own))
            form.offer(("states", state, "unit"), chosen[-1])
