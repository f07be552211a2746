"""Proposing where each state starts.

A measurement at the start has noise like any other. Held fixed, it would bias the fit and make its errors
look too small, so the initial value is fitted unless it is plainly zero or a nominal one.
"""

import re
from contextlib import suppress

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.notation import RATE
from eacop.problems.models.editor.proposals import columns
from eacop.problems.models.editor.proposals.dimensional_analysis import rounded
from eacop.problems.models.editor.sheet import Sheet
from eacop.problems.models.equations.system import Formulas

# What passes for noise: a share of the state's largest measurement, and of the initial value itself.
_NOISE, _OWN_NOISE = 0.05, 0.2
_MOST_FITTED = 40


def take_from_columns(form: Form, sheet: Sheet) -> None:
    """A column such as A0 gives the initial value of A."""
    for state in form.states:
        if columns.column_for(form, sheet, name := _free_name(form, f"{state}0")) is not None:
            _offer(form, state, name)


def propose_initial_values(form: Form, sheet: Sheet | None) -> dict[str, float]:
    """Returns a first guess for the unknowns that this brings in, where the data give one."""
    guesses: dict[str, float] = {}
    for state in form.states:
        if form.initial_equation(state) or ("states", state, "initial") in form:
            continue
        firsts = {} if sheet is None else _first_values(form, sheet, state)
        if sheet is not None and firsts:
            guesses |= _from_data(
                form, state, firsts, np.nanmax(abs(columns.measurements(form, sheet, state)))
            )
        elif _is_product(form, state):
            _offer(form, state, "0", "Taken to be absent at the start.")
        else:
            _offer(form, state, _free_name(form, f"{state}0"))
    return guesses


def _offer(form: Form, state: str, initial: str, note: str = "") -> None:
    form.offer(("states", state, "initial"), initial, note)


def _first_values(form: Form, sheet: Sheet, state: str) -> dict[str, tuple[bool, Floats]]:
    """For each experiment, the earliest measurements and whether they were taken at the start."""
    values, times = columns.measurements(form, sheet, state), sheet.times(form["time_unit"], form.groups)
    start, firsts = form.number("start_time") or 0, {}
    several = any(len(rows) > 1 for rows in form.groups.values())
    for name, rows in form.groups.items():
        if several and len(rows) == 1:  # most likely a misspelt name, about which the model's reader asks
            continue
        if len(rows := rows[np.isfinite(values[:, rows]).any(axis=0) & (times[rows] >= start)]):
            earliest = values[:, rows[times[rows] == times[rows].min()]].ravel()
            firsts[name] = times[rows].min() == start, earliest[np.isfinite(earliest)]
    return firsts


def _from_data(
    form: Form, state: str, firsts: dict[str, tuple[bool, Floats]], size: float
) -> dict[str, float]:
    made, means = _is_made(form, state), {name: float(each.mean()) for name, (_, each) in firsts.items()}
    product = _is_product(form, state)
    zero = {
        name: (at_start and not values.any())
        or (made and abs(means[name]) <= size * _NOISE)
        or (product and not at_start)
        for name, (at_start, values) in firsts.items()
    }
    if all(zero.values()):
        _offer(form, state, "0", "Taken to be absent at the start.")
        return {}
    levels = np.array(list(means.values()))
    if np.ptp(levels) <= min(_NOISE * size, _OWN_NOISE * abs(levels).max()):
        pooled = (
            all(at_start for at_start, _ in firsts.values()),
            np.concatenate([v for _, v in firsts.values()]),
        )
        if nominal := _nominal(*pooled):
            _offer(form, state, nominal, "As the data give it at the start.")
            return {}
        _offer(form, state, _free_name(form, f"{state}0"), "Fitted. If you know the value, type it.")
        return {_free_name(form, f"{state}0"): float(levels.mean())}

    _offer(form, state, f"{rounded(levels[0], 3):g}", "Each experiment has its own, further down.")
    guesses = {}
    for number, (experiment, first) in enumerate(firsts.items(), start=1):
        value = "0" if zero[experiment] else _nominal(*first)
        if not value and first[0] and len(firsts) > _MOST_FITTED:
            value = f"{means[experiment]:.6g}"
        elif not value:
            value = _free_name(
                form, f"{state}0_{experiment if re.fullmatch(r'[A-Za-z0-9]+', experiment) else number}"
            )
            guesses[value] = means[experiment]
        for field, text in (("experiment", experiment), ("name", state), ("value", value)):
            form.offer(("settings", f"{state} in {experiment}", field), text)
    return guesses


def _nominal(at_start: bool, values: Floats) -> str:
    """A value that was written down and not measured: it is round, or the same each time."""
    value = float(values[0])
    plain = at_start and (values == value).all() and (len(values) > 1 or rounded(value) == value)
    return f"{value:.15g}" if plain else ""


def _is_made(form: Form, state: str) -> bool:
    """Whether a state can appear from nothing. The first is the starting material, unless it is dosed."""
    return _is_dosed(form, state) or (state != form.states[0] and _rate_at_zero(form, state, 1) > 0)


def _is_product(form: Form, state: str) -> bool:
    """Whether it comes from doses or from other states. What is fed may well be there before."""
    return _is_dosed(form, state) or (_is_made(form, state) and _rate_at_zero(form, state, 1e-30) < 1e-6)


def _is_dosed(form: Form, state: str) -> bool:
    return any(re.search(rf"\b{state}\s*=", form["events", row, "set"]) for row in form.rows("events"))


def _rate_at_zero(form: Form, state: str, others: float) -> float:
    """With the other states at about this size. NaN if it cannot be worked out."""
    rates = [
        each.formula for each in form.equations if (each.kind, each.name) == (RATE, state) and each.formula
    ]
    with suppress(InputError, IndexError), np.errstate(all="ignore"):
        formulas = Formulas(rates, form.formulas)
        # Unequal values, so that no difference of two names is zero by chance.
        values = {
            name: np.float64(1 + i / 97) * (others if name in form.outputs else 1)
            for i, name in enumerate(sorted(formulas.inputs))
        }
        return float(formulas(values | {state: np.float64(0)})[0])
    return np.nan


def _free_name(form: Form, name: str) -> str:
    """A state A1 has the initial value A10, unless that is another state."""
    while name in (*form.states, *form.algebraic):
        name += "_"
    return name
