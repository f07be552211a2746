"""Completing a draft: which names the equations leave open, and what each of them probably is."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from eacop.errors import InputError
from eacop.problems.models.drafts import bounds, columns, doubts
from eacop.problems.models.drafts.draft import FIT, Draft, Place
from eacop.problems.models.drafts.form import CHOSEN, COLUMN, CONSTANT, DATA, EQUATIONS, INPUT, UNKNOWN, Form
from eacop.problems.models.drafts.initial_values import propose_initial_values, take_from_columns
from eacop.problems.models.drafts.sheet import Sheet, is_temperature
from eacop.problems.models.drafts.templates import TEMPLATES
from eacop.problems.models.equations.expressions import names_in
from eacop.problems.tables import units

GAS_CONSTANT = 8.314462618

_PREDEFINED = ("t", "time", "pi")
_REFERENCE_TEMPERATURE = re.compile(r"T_?(ref|r|0|m|mean)")
_CONTROL = re.compile(r"(u|F|Q|[Ff]eed)(\d|_\w+|in)?")
_ASSIGNED = re.compile(r"(^|[;,])\s*\w+\s*=(?!=)")
_FORMULAS = {
    "events": ("time", "every", "until", "when"),
    "algebraic": ("equation", "guess"),
    "experiments": ("value",),
    "observables": ("formula",),
    "constraints": ("text",),
}


def propose(draft: Draft) -> Form:
    form = Form(draft)
    if draft.kind == FIT and form[DATA]:
        try:
            columns.read_data(form)
        except InputError as error:
            form.faults[DATA] = str(error)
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
    form.faults |= doubts.faults(form)
    form.warnings += doubts.warnings(form)
    return form


def proposed_name(draft: Draft) -> str:
    templates = (each.name for each in TEMPLATES.values() if each.equations == draft[EQUATIONS])
    return next(templates, Path(draft[DATA]).stem or "My model")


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
    for name in form.names:
        if form.draft.kind != FIT:
            form.offer("names", name, role=CHOSEN if _CONTROL.fullmatch(name) else CONSTANT)
        elif is_temperature(name) and form.arrhenius:
            form.offer("names", name, role=CONSTANT)
        if name == "R" and form.arrhenius:
            form.offer("names", name, role=CONSTANT)
            form.offer("names", name, "The gas constant, in J/mol/K.", value=str(GAS_CONSTANT))
        elif _REFERENCE_TEMPERATURE.fullmatch(name) and form.arrhenius:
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
        if name in form.arrhenius and not form.adds_kelvin(name) and stated and units.conversion(stated, "K"):
            form.offer("names", name, "An Arrhenius term needs an absolute temperature.", unit="K")
        for state in form.states:
            if form[Place("initial", "states", state)] == name and form.unit(state) not in ("", stated):
                form.offer("names", name, f"The unit of {state}.", unit=form.unit(state))


def _propose_reference(form: Form, name: str) -> None:
    """Amid the data, a rate constant and its activation energy are hardly correlated."""
    for temperature in form.arrhenius:
        with suppress(ValueError):
            values = columns.values_of(form, temperature)
            shift = 273.15 * (form.adds_kelvin(temperature) - form.adds_kelvin(name))
            middle = (values.min() + values.max()) / 2 + shift
            form.offer("names", name, "The middle of the data's temperatures.", value=f"{middle:.5g}")
