"""Completing a draft: which names the equations leave open, and what each of them probably is."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eacop.errors import InputError
from eacop.problems.expressions.parser import canonical, names_in
from eacop.problems.models import spec
from eacop.problems.models.editor.draft import (
    CHOSEN,
    COLUMN,
    CONSTANT,
    CONTROL,
    DATA,
    EQUATIONS,
    FIT,
    INPUT,
    PLANS,
    UNKNOWN,
    Draft,
)
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.proposals import arrhenius, bounds, columns, questions
from eacop.problems.models.editor.proposals.initial_values import propose_initial_values, take_from_columns
from eacop.problems.models.editor.sheet import Sheet

PREDEFINED = ("t", "time", "pi")
_CONTROL = re.compile(r"(u|F|Q|[Ff]eed)(\d|_\w+|in)?")
_SEVERAL = re.compile(r"[; ]|,.*[,.]|\..*,")  # but 0,5 is one number
_ASSIGNED = re.compile(r"(^|[;,])\s*\w+\s*=(?!=)")
# The cells of each row that hold formulas. Their order becomes that of the parameters.
_FORMULAS = {
    ("events",): ("time", "every", "until", "when"),
    ("algebraic",): ("equation", "guess"),
    ("settings",): ("value",),
    (FIT, "observables"): ("formula",),
    ("constraints",): ("text",),
}


class Template(NamedTuple):
    """A common model to start from. The rest is proposed from the data."""

    name: str
    equations: str


_TWO_STEPS = "dA/dt = -k1 * A\ndB/dt = k1 * A - k2 * B\ndC/dt = k2 * B"
_ARRHENIUS = "\nk{0} = k{0}_ref * exp(-E{0} / R * (1/T - 1/T_ref))"

TEMPLATES = {
    "A → B": Template("First-order reaction", "dA/dt = -k * A\ndB/dt = k * A"),
    "A ⇌ B": Template("Reversible reaction", "dA/dt = -kf * A + kr * B\ndB/dt = kf * A - kr * B"),
    "A + B → C": Template("Second-order reaction", "dA/dt = -r\ndB/dt = -r\ndC/dt = r\nr = k * A * B"),
    "A → B → C": Template("Two-step reaction", _TWO_STEPS),
    "A → B → C, Arrhenius": Template(
        "Two-step reaction, Arrhenius", _TWO_STEPS + _ARRHENIUS.format(1) + _ARRHENIUS.format(2)
    ),
    "Monod growth": Template(
        "Monod growth", "dX/dt = mu * X\ndS/dt = -mu * X / Y\nmu = mu_max * S / (Ks + S)"
    ),
    "Logistic growth": Template("Logistic growth", "dX/dt = r * X * (1 - X / K)"),
    "Michaelis–Menten curve": Template("Michaelis–Menten curve", "v = Vmax * S / (Km + S)"),
}


def propose(draft: Draft) -> Form:
    form = Form(draft)
    if draft.kind == FIT and form[DATA]:
        try:
            columns.read_data(form)
        except InputError as error:
            form.refuse(error)
    read_commas(form)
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
    if ("name",) not in form:
        form["name"] = proposed_name(draft)
    form.offer(("sense",), "maximize")
    questions.look_over(form)
    return form


def proposed_name(draft: Draft) -> str:
    templates = (each.name for each in TEMPLATES.values() if each.equations == draft[EQUATIONS])
    return draft.folder.free_title(next(templates, Path(draft[DATA]).stem or "My model"), draft.path)


def mentions(form: Form) -> Iterator[str]:
    """Each use of a name in a formula."""
    texts = [each.text for each in form.equations if each.kind]
    texts += [form["states", each, "initial"] for each in form.states if not form.initial_equation(each)]
    texts += [form["objective"], form[CONTROL, "end_time"]]
    for table, fields in _FORMULAS.items():
        texts += [form[*table, row, field] for row in form.table(*table) for field in fields]
    texts += [_ASSIGNED.sub(";", form["events", row, "set"]) for row in form.rows("events")]
    followed = set()
    for text in texts:  # which grows by the values of the constants that are met
        for name in [] if text.startswith("{") else names_in(text):
            yield name
            if name not in followed and form.role(name) == CONSTANT:
                followed.add(name)
                texts.append(form["constants", name])


def read_commas(form: Form) -> None:
    """In each cell that holds a formula or numbers, unless it names a column."""
    for keys in [keys for keys in form.cells() if form[keys]]:
        types = spec.types_of(field) if (field := spec.field_at(keys)) else frozenset()
        is_formula = keys[0] in ("constants", "objective") or keys[-1] in _FORMULAS.get(keys[:-2], ())
        if (is_formula or float in types) and form[keys] not in form.headers and form[keys][:1] != "{":
            is_sweep = (
                form.kind in PLANS and keys[0] == "constants" and _SEVERAL.search(form[keys]) is not None
            )
            form.read_commas(keys, listed=is_sweep or list in types)


def _find_names(form: Form) -> None:
    """Those of a saved model keep their order, which is that of its variables."""
    has_role = form.table("roles")
    used = dict.fromkeys(name for name in mentions(form) if name not in PREDEFINED or name in has_role)
    saved = [name for name in form.table("saved") if name in used or form["saved", name, "unused"]]
    taken = {*form.states, *form.definitions, *form.algebraic}
    # A name that only a planned run gives a value is none of this form's. A curve's columns are not declared.
    tables = (each for plan in form.others().values() for each in plan.values() if isinstance(each, dict))
    for name in {canonical(name) for table in tables for name in table} - form.table("saved").keys():
        if not (form.is_curve and form.sheet and columns.column_for(form, form.sheet, name) is not None):
            taken.add(name)
    form.names = [name for name in dict.fromkeys([*saved, *used]) if name not in taken]


def _propose_roles(form: Form) -> None:
    sheet = form.sheet
    for name in form.names:
        if sheet is not None and (column := columns.column_for(form, sheet, name)) is not None:
            _from_column(form, sheet, name, column)
    arrhenius.propose_conversions(form)
    for name, uses in Counter(filter(set(form.names).__contains__, mentions(form))).items():
        arrhenius.propose_constant(form, name, uses)
    for name in form.names:
        role = ("roles", name)
        if form.kind != FIT:
            form.offer(role, CHOSEN if _CONTROL.fullmatch(name) else CONSTANT)
        arrhenius.propose_temperature(form, name)
        form.offer(role, UNKNOWN)


def _from_column(form: Form, sheet: Sheet, name: str, column: int) -> None:
    whole = {"": np.arange(len(sheet.table))}
    steady = sheet.is_constant(column, form.groups or whole) or (not form.groups and sheet.divides(column))
    form.offer(("roles", name), COLUMN if steady or form.is_curve else INPUT)
    if form.role(name) in (COLUMN, INPUT) and not form.of(name, "file"):
        form.offer(form.cell(name, "column"), sheet.table.columns[column])
        for state in form.states:
            if form["states", state, "initial"] == name and form.unit(state) not in ("", sheet.unit(column)):
                form.offer(form.cell(name, "unit"), form.unit(state), f"The unit of {state}.")
