"""What is missing from a form, and what looks like a slip.

Any name in an equation becomes a parameter, so a misspelt one is no error here. It has to be noticed.
"""

from collections.abc import Iterator
from itertools import combinations

from eacop.problems.models.drafts import columns
from eacop.problems.models.drafts.draft import FIT, Place
from eacop.problems.models.drafts.form import CHOSEN, COLUMN, CONSTANT, INPUT, UNKNOWN, UNUSED, Form, on_line
from eacop.problems.models.drafts.notation import INITIAL
from eacop.problems.models.equations.expressions import names_in
from eacop.problems.models.equations.grouping import is_slip

_NEEDED = {UNKNOWN: ("lower", "upper"), CHOSEN: ("lower", "upper"), CONSTANT: ("value",), COLUMN: ("column",)}
_COLDEST_KELVIN = 150
_MOST_COMPARED = 100


def faults(form: Form) -> dict[Place, str]:
    found = {on_line(each): each.fault for each in form.equations if each.fault}
    for each in form.equations:
        if each.kind == INITIAL and each.name not in form.states:
            found[on_line(each)] = f"Line {each.line}: {each.name} is no state. Add d{each.name}/dt = …"
    needed = [Place("initial", "states", each) for each in form.states if not form.initial_equation(each)]
    if form.draft.kind != FIT and form.equations:
        needed += [Place("end_time"), Place("objective")]
    for name in form.names:
        cell = Place("role", "names", name)
        if form[cell] not in (UNKNOWN, CHOSEN) or not form[cell._replace(field="values")]:
            needed += [cell._replace(field=field) for field in _NEEDED.get(form[cell], ())]
        needed += [cell._replace(field="file")] * (form[cell] == INPUT and form.draft.kind != FIT)
        if form[cell] == UNUSED and not form[cell._replace(field="idle")]:
            found[cell] = f"A formula uses {name}. Give it a role."
    if form.sheet is not None or form.draft.kind != FIT:  # or else the data may yet supply them
        found |= {cell: f"{form.label(cell)} is missing." for cell in needed if not form[cell]}
    if form.sheet is not None and form.equations and not form.fitted and not found:
        cell = Place("formula", "observables", next(iter(form.observables), ""))
        found[cell] = "Nothing is fitted yet. Type the state or the formula that a column measures."
    return found


def warnings(form: Form) -> Iterator[str]:
    yield from _slips(form)
    for name in form.arrhenius:
        values = columns.values_of(form, name)
        if len(values) and values.max() < _COLDEST_KELVIN and not form.adds_kelvin(name):
            yield (
                f"{name} stands in an Arrhenius term, but is at most {values.max():g}. If that is in °C, "
                f"write ({name} + 273.15), or put (°C) into the column's header."
            )
    if form.sheet is not None and form.equations:
        if not form.is_curve:
            yield from columns.unused_conditions(form, form.sheet)
        elif not (form.with_role(COLUMN, INPUT) or {"t", "time"} & {*_in_equations(form)}):
            yield "The curve is flat, since none of its names stands for a column. Change the role of one."


def _in_equations(form: Form) -> list[str]:
    return [name for each in form.equations for name in names_in(each.text)]


def _slips(form: Form) -> Iterator[str]:
    """Only among new names that were left as they were proposed."""
    used = _in_equations(form)
    every = [*form.states, *form.definitions, *form.names][:_MOST_COMPARED]
    fresh = {
        name
        for name in form.with_role(UNKNOWN)
        if name in used and name not in form.draft.cells.get("names", {})
    }
    for a, b in combinations(every, 2):
        if {a, b} & fresh and (
            a.lower() == b.lower() or (min(len(a), len(b)) > 3 and is_slip(a, b, rare=False))
        ):
            yield f"{a} and {b} are two different names. If they are meant to be one, correct the equations."
    for name in filter(fresh.__contains__, every):
        for a, b in ((name[:cut], name[cut:]) for cut in range(1, len(name))):
            if b in form.states and (a in every or a[-1].isdigit()):
                yield f"{name} is read as one name. If it is a product, write {a} * {b}."
