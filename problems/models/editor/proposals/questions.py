"""What is missing from a form, and what it has to ask.

Any name in an equation becomes a parameter, so a misspelt one is no error here. It has to be noticed.
"""

import math
import re
from itertools import combinations

import numpy as np

from eacop.problems.data import units
from eacop.problems.expressions.parser import NAME, canonical, names_in
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import (
    CHOSEN,
    COLUMN,
    CONSTANT,
    CONTROL,
    DESIGN,
    EQUATIONS,
    FIT,
    INPUT,
    PLANS,
    UNKNOWN,
    UNUSED,
)
from eacop.problems.models.editor.form import DOUBT, Answers, Form, entry_of, on_line
from eacop.problems.models.editor.notation import INITIAL, RATE
from eacop.problems.models.editor.proposals import columns
from eacop.problems.models.editor.proposals.arrhenius import PRODUCTS
from eacop.problems.models.equations.data.conditions import is_misspelling

_NEEDED = {UNKNOWN: ("lower", "upper"), CHOSEN: ("lower", "upper"), CONSTANT: ("value",), COLUMN: ("column",)}
_COLDEST_KELVIN = 230
_MOST_COMPARED = 100
_TITLES = {CONTROL: "The goal for the best recipe", DESIGN: "The next experiment"}


def look_over(form: Form) -> None:
    """Give the form its faults, questions, remarks and warnings."""
    _drop_hidden_questions(form)
    form.faults = _faults(form) | form.faults
    _ask_about_misspellings(form)
    _ask_about_temperatures(form)
    _ask_about_lost_names(form)
    if form.sheet is not None and form.equations and not form.is_curve:
        form.warnings += columns.unused_conditions(form, form.sheet)


def _drop_hidden_questions(form: Form) -> None:
    """The draft remembers the cells of a name that has gone or has changed its role, but nobody sees them."""
    shown = {form.entry(name, form.role(name)) for name in form.names if form.role(name) != UNUSED}
    shown |= {("states", state) for state in form.states}
    for keys in list(form.answers):
        is_of_a_name = keys[0] in ("states", "constants", "unknowns") or keys[1:2] == ("inputs",)
        if is_of_a_name and entry_of(keys) not in shown:
            del form.faults[keys], form.answers[keys]


def _faults(form: Form) -> dict[Keys, str]:
    found = {on_line(each): each.fault for each in form.equations if each.fault}
    for each in form.equations:
        if each.kind == INITIAL and each.name not in form.states:
            found[on_line(each)] = f"Line {each.line}: {each.name} is no state. Add d{each.name}/dt = …"
    needed = [form.cell(each, "initial") for each in form.states if not form.initial_equation(each)]
    if form.kind == CONTROL and form.equations:
        needed += [(CONTROL, "end_time"), ("objective",)]
    for name in form.names:
        role = form.role(name)
        if role not in (UNKNOWN, CHOSEN) or not form.of(name, "values"):
            needed += [form.cell(name, field) for field in _NEEDED.get(role, ())]
        if role == INPUT and form.kind == CONTROL:
            needed.append(form.cell(name, "file"))
        if role == UNUSED and not form["saved", name, "unused"]:
            found["roles", name] = f"A formula uses {name}. Give it a role."
    if form.sheet is None and form.kind == FIT:  # the data may yet supply what is needed
        return found
    found |= {cell: f"{form.label(cell)} is missing." for cell in needed if not form[cell]}
    if found or not (form.equations or form.algebraic or form.fitted):
        return found
    if form.kind == FIT and not form.fitted:
        cell = (FIT, "observables", next(iter(form.observables), ""), "formula")
        return {cell: "Nothing is fitted yet. Type the state or the formula that a column measures."}
    if _is_flat(form):
        fault = "The curve is flat, since none of its names stands for a column. Give one the role Column."
        return {("roles", form.with_role(UNKNOWN)[-1]): fault}
    return {}


def _is_flat(form: Form) -> bool:
    """A level for each column is a model, but more unknowns than that cannot be told apart."""
    if not (form.is_curve and form.equations) or form.with_role(COLUMN, INPUT) or form.rows("settings"):
        return False
    return len(form.with_role(UNKNOWN)) > len(form.fitted) and {"t", "time"}.isdisjoint(_in_equations(form))


def _in_equations(form: Form) -> list[str]:
    return [name for each in form.equations for name in names_in(each.text)]


def _ask_about_temperatures(form: Form) -> None:
    """About those that an Arrhenius term takes as kelvin, but that look like °C."""
    for name in (name for name, unit in form.temperatures.items() if unit == "K"):
        cell, values, unit = form.cell(name, "role"), columns.values_of(form, name), ""
        if name in form.states:
            cell, first, unit = form.cell(name, "initial"), form.initial_equation(name), form.unit(name)
            values = columns.number_in(first.text if first else form[cell])
            values = np.append(values, columns.measurements(form, form.sheet, name) if form.sheet else [])
        elif name in form.definitions:
            cell = on_line(form.definitions[name])
        elif form.sheet and (column := form.column(name)) is not None:
            unit = form.sheet.unit(column) and (form.of(name, "unit") or form.sheet.unit(column))
        least, confirmed = np.fmin.reduce(values, initial=np.inf), ("kelvin", name)
        is_doubtful = not units.same(unit, "K") if unit else least < _COLDEST_KELVIN
        if form[confirmed] or least == np.inf or not is_doubtful:
            continue
        question = f"An Arrhenius term needs {name} in kelvin, but it is as low as {least:g}."
        answers: Answers = {f"{name} is in K": {confirmed: True}}
        if name in form.states:  # whose other terms may be right as they are
            answers[f"If it is in °C, write ({name} + 273.15) in that term."] = {}
        else:
            texts = {name: f"({name} + 273.15)"}
            for product in (each for each in PRODUCTS if name == "T" and each in form.names):
                texts[product] = f"({PRODUCTS[product].replace(name, texts[name])})"
            answers = {f"{name} is in °C": _respelt(form, texts)} | answers
        form.ask(cell, question, answers)


def _ask_about_lost_names(form: Form) -> None:
    """Those that have been renamed or removed, while a table that the form does not show still uses them."""
    if form.kind in PLANS or any(each.fault for each in form.equations):
        return
    kept = (name for name in form.names if form.role(name) != UNUSED)
    names = {*form.states, *form.definitions, *form.algebraic, *kept}
    before, others, fit = form.saved_names, form.others(), form.source and form.source.fit
    unfitted = {*(fit.observables if fit else ())} - {*form.fitted}
    for name in sorted((before | unfitted) - names):
        users = [_TITLES[task] for task, table in form.others({name: ""}).items() if table != others[task]]
        if form["renamed", name] in (name, *names):
            form.renamed[name] = form["renamed", name]
        elif users:
            answers: Answers = {
                f"It is now called {new}": {("renamed", name): new} for new in sorted(names - before)[:5]
            }
            answers["Leave it, to be mended later"] = {("renamed", name): name}
            form.ask(
                DOUBT, f"{users[0]}, in the same file, uses {name}, which the model no longer has.", answers
            )


def _ask_about_misspellings(form: Form) -> None:
    """Only among new names that were left as they were proposed."""
    used = _in_equations(form)
    every = [*form.states, *form.definitions, *form.names][:_MOST_COMPARED]
    fresh = {
        name: form.cell(name, "role")
        for name in form.with_role(UNKNOWN)
        if name in used and not (form.draft["roles", name] or ("unknowns", name) in form.draft)
    }
    for a, b in combinations(every, 2):
        a, b = (a, b) if b in fresh else (b, a)
        if b not in fresh:
            continue
        if a.lower() == b.lower() and not a[1:] and not _is_lost(form, a, b):
            form.remarks.append(f"{a} and {b} are two different names.")
        elif a.lower() == b.lower() or (min(len(a), len(b)) > 3 and is_misspelling(a, b, rare=False)):
            kept = {fresh[name]: UNKNOWN for name in (a, b) if name in fresh}
            answers: Answers = {"They are different": kept, f"Both mean {a}": _respelt(form, {b: a})}
            form.ask(fresh[b], f"{a} and {b} are nearly alike. Are they two names, or one?", answers)
    for name in filter(fresh.__contains__, every):
        for a, b in ((name[:cut], name[cut:]) for cut in range(1, len(name))):
            is_rate = b in form.states and (a in every or a[-1].isdigit())
            if is_rate or (name == "kt" and form.is_curve):
                answers = {
                    f"The product {a} * {b}": _respelt(form, {name: f"({a} * {b})"}),
                    "One name": {fresh[name]: UNKNOWN},
                }
                form.ask(fresh[name], f"Is {name} one name, or a product?", answers)
    if "e" in fresh and ("d" not in every or re.search(r"\be\s*(\^|\*\*)", form[EQUATIONS])):
        euler = {fresh["e"]: CONSTANT, ("constants", "e"): str(math.e)}
        answers = {"Euler's number": euler, "An unknown": {fresh["e"]: UNKNOWN}}
        form.ask(fresh["e"], "What does e stand for? If it is both, write exp(…) for the power.", answers)


def _is_lost(form: Form, state: str, name: str) -> bool:
    """Whether the name stands in the rate of a state that nothing uses, as in dA/dt = -k * a."""
    rates = (each.text for each in form.equations if (each.kind, each.name) == (RATE, state))
    return name in names_in(next(rates, "")) and form.is_unused(state)


def _respelt(form: Form, texts: dict[str, str]) -> dict[Keys, str]:
    """The equations with these texts wherever a right side has their names."""

    def respell(found: re.Match[str]) -> str:
        return texts.get(canonical(found[0]), found[0])

    left_side = r"(?:^|;)[^=#\n<>!;,]*=(?!=)"
    pattern = rf"(?m)#.*|{left_side}|(?<![\d.]){NAME.pattern}"
    return {EQUATIONS: re.sub(pattern, respell, form.draft[EQUATIONS])}
