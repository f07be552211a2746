"""Completing a draft: which names the equations leave open, and what each of them probably is."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eacop.errors import InputError
from eacop.problems.data import units
from eacop.problems.expressions.parser import names_in
from eacop.problems.fields import DoubtError
from eacop.problems.models.editor import arrhenius, bounds, columns, doubts
from eacop.problems.models.editor.draft import FIT, Draft, Place
from eacop.problems.models.editor.form import CHOSEN, COLUMN, CONSTANT, DATA, EQUATIONS, INPUT, UNKNOWN, Form
from eacop.problems.models.editor.initial_values import propose_initial_values, take_from_columns
from eacop.problems.models.editor.sheet import Sheet
from eacop.problems.models.editor.templates import TEMPLATES

_PREDEFINED = ("t", "time", "pi")
_CONTROL = re.compile(r"(u|F|Q|[Ff]eed)(\d|_\w+|in)?")
_ASSIGNED = re.compile(r"(^|[;,])\s*\w+\s*=(?!=)")
_FORMULAS = {
    "events": ("time", "every", "until", "when"),
    "algebraic": ("equation", "guess"),
    "experiments": ("value",),
    "observables": ("formula",),
    "constraints": ("text",),
}
_WITH_NUMBERS = {
    **_FORMULAS,
    "": ("objective", "end_time", "start_time", "best_known", "rtol", "atol", "max_step"),
    "states": ("initial",),
    "names": ("lower", "upper", "start", "value", "values"),
    "events": (*_FORMULAS["events"], "set"),
    "observables": ("formula", "sigma", "weight", "limit"),
}


def propose(draft: Draft) -> Form:
    form = Form(draft)
    if draft.kind == FIT and form[DATA]:
        try:
            columns.read_data(form)
        except DoubtError as error:
            form.ask_about_data(DATA, error)
        except InputError as error:
            form.faults[DATA] = str(error)
    _read_commas(form)
    arrhenius.find_temperatures(form)
    if (sheet := form.sheet) is not None:
        take_from_columns(form, sheet)
    _find_names(form)
    if sheet is not None:
        columns.propose_experiment(form, sheet)
    _propose_roles(form)
    if sheet is not None:
        columns.group_rows(form, sheet)
        columns.propose_observables(form, sheet)
    guesses = propose_initial_values(form, sheet) if draft.kind == FIT else {}
    # The initial values may have brought in names of their own.
    _find_names(form)
    _propose_roles(form)
    if sheet is not None:
        bounds.propose_bounds(form, sheet, guesses)
    form.offer("", "", name=proposed_name(draft), sense="maximize")
    doubts.look_over(form)
    return form


def proposed_name(draft: Draft) -> str:
    templates = (each.name for each in TEMPLATES.values() if each.equations == draft[EQUATIONS])
    return draft.folder.free_title(next(templates, Path(draft[DATA]).stem or "My model"), draft.path)


def mentions(form: Form) -> Iterator[str]:
    """Each use of a name in a formula."""
    texts = [each.text for each in form.equations if each.kind]
    texts += [
        form[Place("initial", "states", each)] for each in form.states if not form.initial_equation(each)
    ]
    texts += [form[Place("objective")], form[Place("end_time")]]
    for table, fields in _FORMULAS.items():
        texts += [row.get(field, "") for row in form.rows(table).values() for field in fields]
    texts += [_ASSIGNED.sub(";", row.get("set", "")) for row in form.rows("events").values()]
    followed = set()
    for text in texts:  # which grows by the values of the constants that are met
        for name in [] if text.startswith("{") else names_in(text):
            yield name
            if name not in followed and form[Place("role", "names", name)] == CONSTANT:
                followed.add(name)
                texts.append(form[Place("value", "names", name)])


def _read_commas(form: Form) -> None:
    headers = form.sheet.table.columns if form.sheet else ()
    for table, fields in _WITH_NUMBERS.items():
        for place in (Place(field, table, key) for key in form.rows(table) for field in fields):
            if form[place] not in headers and not form[place].startswith("{"):
                form.read_commas(place, listed=place.field in ("time", "values"))


def _find_names(form: Form) -> None:
    """Those of a saved model keep their order, which is that of its variables."""
    rows = form.cells.get("names", {})
    used = dict.fromkeys(name for name in mentions(form) if name not in _PREDEFINED or name in rows)
    saved = [name for name, row in rows.items() if row.get("saved") and (name in used or row.get("idle"))]
    taken = {*form.states, *form.definitions, *form.algebraic}
    form.names = [name for name in dict.fromkeys([*saved, *used]) if name not in taken]


def _propose_roles(form: Form) -> None:
    sheet = form.sheet
    for name in form.names:
        if sheet is not None and (column := columns.column_for(form, sheet, name)) is not None:
            _from_column(form, sheet, name, column)
    for name in filter(form.temperatures.__contains__, form.with_role(COLUMN, INPUT)):
        _propose_conversion(form, name, form.temperatures[name])
    for name, uses in Counter(filter(set(form.names).__contains__, mentions(form))).items():
        arrhenius.propose_constant(form, name, uses)
    for name in form.names:
        if form.draft.kind != FIT:
            form.offer("names", name, role=CHOSEN if _CONTROL.fullmatch(name) else CONSTANT)
        if name in form.arrhenius:
            form.offer("names", name, role=CONSTANT)
        elif arrhenius.REFERENCE.fullmatch(name) and (name in form.temperatures or _is_reference(form, name)):
            form.offer("names", name, role=CONSTANT)
            _propose_reference(form, name)
        form.offer("names", name, role=UNKNOWN)


def _from_column(form: Form, sheet: Sheet, name: str, column: int) -> None:
    whole = {"": np.arange(len(sheet.table))}
    steady = sheet.is_constant(column, form.groups or whole) or (not form.groups and sheet.divides(column))
    form.offer("names", name, role=COLUMN if steady or form.is_curve else INPUT)
    if form[Place("role", "names", name)] in (COLUMN, INPUT) and not form[Place("file", "names", name)]:
        form.offer("names", name, column=sheet.table.columns[column])
        stated = sheet.unit(column)
        for state in form.states:
            if form[Place("initial", "states", state)] == name and form.unit(state) not in ("", stated):
                form.offer("names", name, f"The unit of {state}.", unit=form.unit(state))


def _propose_conversion(form: Form, name: str, needed: str) -> None:
    cell, sheet = Place("column", "names", name), form.sheet
    if form[cell._replace(field="file")]:
        form.offer("names", name, f"Taken to be in {needed} if it states no unit.", unit=needed)
    elif sheet is not None and (column := sheet.position(form[cell])) is not None:
        if not (stated := sheet.unit(column)):
            form.notes["names", name] = f"Taken to be in {needed}."
        elif not units.same(stated, needed) and units.conversion(stated, needed):
            form.offer("names", name, f"The Arrhenius term needs it in {needed}.", unit=needed)


def _is_reference(form: Form, name: str) -> bool:
    """As in exp(a * (1 - T_ref / T)), which does not divide by it."""
    exponents = arrhenius.exponents(form.right_sides)
    return any(
        name in each.names and not {*each.names}.isdisjoint(form.beside_temperature) for each in exponents
    )


def _propose_reference(form: Form, name: str) -> None:
    """Amid the data, a rate constant and its activation energy are hardly correlated."""
    for temperature in form.arrhenius:
        values = columns.values_of(form, temperature)
        convert = units.conversion(form.temperatures[temperature], form.temperatures.get(name, "K"))
        if len(values) and convert:
            middle = convert(np.array([values.min(), values.max()])).mean()
            form.offer("names", name, "The middle of the data's temperatures.", value=f"{middle:.5g}")
