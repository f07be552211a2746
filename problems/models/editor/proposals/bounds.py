"""Proposing the range and the first guess of each unknown, from the sizes of the data."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.expressions.parser import TIME, Apply, Expression, parse
from eacop.problems.models.editor import notation
from eacop.problems.models.editor.draft import COLUMN, CONSTANT, INPUT, UNKNOWN
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.notation import INITIAL, RATE
from eacop.problems.models.editor.proposals import arrhenius, columns
from eacop.problems.models.editor.proposals.dimensional_analysis import Estimate, Known, estimate, rounded
from eacop.problems.models.editor.sheet import Sheet

# Sampling usually goes on for a few time constants.
_TIME_CONSTANTS = 3
_CONSTANT_UNITS = {"8.31": "J/mol/K", "0.00831": "kJ/mol/K", "8.62e-05": "eV/K"}
_OF_EITHER_SIGN = re.compile(r"(?i:ln|log|lg)_?\w+|(d|Δ|[Dd]elta)_?[HGS]\w*")


def propose_bounds(form: Form, sheet: Sheet, guesses: Mapping[str, float]) -> None:
    """`guesses` are for the unknowns that the data show directly."""
    unknowns, known = form.with_role(UNKNOWN), _known(form, sheet)
    try:
        estimates = estimate(
            unknowns, _balances(form), form.formulas, known, form.arrhenius, _in_exponents(form)
        )
    except (InputError, np.linalg.LinAlgError):  # the model's own reader will say what is wrong
        estimates = estimate(unknowns, [], {}, {}, [])
    signed = set(_coefficients(form, sheet))
    for name, found in estimates.items():
        if guess := rounded(guesses.get(name, 0), 3):
            lower, upper = sorted((0, rounded(10 * guess)))
            found = Estimate(lower, guess, upper, False, found.unit)
        elif name in signed:
            found = found._replace(lower=-found.upper, log=False)
        _offer(form, name, found)


def _offer(form: Form, name: str, found: Estimate) -> None:
    """What is proposed gives way to what was typed. Its bounds are soft, but for a physical zero."""
    entry = ("unknowns", name)
    form.offer((*entry, "unit"), found.unit)
    if form[*entry, "values"]:
        return
    if found.log and (*entry, "scale") in form and form[*entry, "scale"] != "log":
        found = found._replace(lower=0, log=False)
    lower, start, upper = (form.number(*entry, field) for field in ("lower", "start", "upper"))
    given = [value for value in (lower, start, upper) if value is not None]
    if lower is None:
        least = min(given, default=math.inf)
        lower = found.lower if found.lower < least else least / 1000 if least > 0 else least * 10 - 1
    if upper is None:
        most = max([lower, *given])
        upper = found.upper if found.upper > most else most * 1000
    log = found.log and lower > 0
    if not lower <= (start := found.start) <= upper:
        start = math.sqrt(lower * upper) if log and upper > 0 else (lower + upper) / 2
    for side, bound in (("lower", lower), ("upper", upper)):
        if (*entry, side) not in form:
            form[*entry, side] = f"{bound:g}"
            if bound or not found.physical:
                form.set_soft_sides(entry, form.soft_sides(*entry) | {side})
    form.offer((*entry, "start"), "" if form[*entry, "integer"] or lower >= upper else f"{start:.6g}")
    form.offer((*entry, "scale"), "log" if log else "")


def _coefficients(form: Form, sheet: Sheet) -> Iterator[str]:
    """The factors of a curve's terms, which may have either sign if it is a sum or has negative data."""
    formulas = form.formulas
    for name in formulas.keys() & (form.outputs if form.is_curve else ()):
        terms, measured = formulas[name].terms(), columns.measurements(form, sheet, name)
        if len(terms) > 1 or np.nansum(measured) < 0:
            yield from (each for term in terms for each in _factors(term))


def _in_exponents(form: Form) -> set[str]:
    """Logarithms, enthalpies, and the a and b of exp(a + b * x), which no minus marks as positive."""
    found = set(filter(_OF_EITHER_SIGN.fullmatch, form.names))
    dividing = {name for each in arrhenius.divisors(form.right_sides) for name in each.names}
    for exponent in arrhenius.exponents(form.right_sides):
        terms = exponent.terms()
        found |= {str(term.steps[0]) for term in terms if len(term.steps) == 1 and terms[1:]}
        operations = {step.operation for step in exponent.steps if isinstance(step, Apply)}
        if form.is_curve and operations.isdisjoint(("-", "negate")):
            found |= {name for term in terms for name in _factors(term)} - dividing
    return found


def _factors(term: Expression) -> Iterator[str]:
    """The names in which the term is linear."""
    # Unequal values, so that no difference of two names is zero by chance.
    probe = {name: np.float64(1.1 + i / 7) for i, name in enumerate(term.names)}
    for each in term.names:
        with np.errstate(all="ignore"):
            low, middle, high = term.evaluate(probe | {each: probe[each] * np.array([-2, 1, 4])})
            if np.isclose(high - middle, middle - low, atol=0) and high != low:
                yield each


def _known(form: Form, sheet: Sheet) -> dict[str, Known]:
    known = {"pi": Known(math.pi, "")}
    for name in form.with_role(CONSTANT):
        if (value := form.number("constants", name)) is not None:
            known[name] = Known(value)
    unit = form["time_unit"]
    start = 0 if form.is_curve else form.number("start_time") or 0
    duration = _size(sheet.times(unit, form.groups) - start) / _TIME_CONSTANTS
    known |= dict.fromkeys((TIME, "t", "time"), Known(duration or 1, unit or None))
    for name in form.with_role(COLUMN, INPUT):
        column = form.column(name)
        stated = form.of(name, "unit") or (column is not None and sheet.unit(column))
        known[name] = Known(_size(columns.values_of(form, name)) or 1, stated or None)
    for key in form.fitted:
        formula = form.measures(key)
        for column in form.observables[key][:1]:
            unit = form.unit(formula) or sheet.unit(column)
            if size := _size(np.delete(sheet.values(column, unit), sheet.marked)):
                known[formula if formula in form.states else f"column {key}"] = Known(size, unit or None)
    for state in form.states:
        if state not in known and (initial := form.number("states", state, "initial")):
            known[state] = Known(abs(initial), form.unit(state) or None)
    for name, each in known.items():
        if name in form.temperatures:  # which is brought to kelvin before it meets an energy
            known[name] = each._replace(unit="K")
        elif form.temperatures and each.unit is None:
            known[name] = each._replace(unit=_CONSTANT_UNITS.get(f"{each.size:.3g}"))
    unknowns = form.with_role(UNKNOWN)
    return {name: each for name, each in known.items() if name not in unknowns}


def _balances(form: Form) -> Iterator[tuple[Expression, Expression]]:
    for each in form.equations:
        if each.formula is not None and each.kind in (RATE, INITIAL):
            over_time = (TIME, Apply("*")) if each.kind == RATE else ()
            yield Expression((*each.formula.steps, *over_time)), Expression((each.name,))
    pairs = [(form["states", state, "initial"], state) for state in form.states]
    pairs += [(form.measures(key), f"column {key}") for key in form.fitted]
    pairs += [
        (form["settings", row, "value"], form["settings", row, "name"]) for row in form.rows("settings")
    ]
    for row in form.rows("events"):
        pairs += [(form["events", row, field], TIME) for field in ("time", "every", "until")]
        with suppress(InputError):
            changes = notation.assignments(form["events", row, "set"])
            pairs += [(str(value), name) for name, value in changes.items()]
    for text, name in pairs:
        with suppress(InputError):
            if (formula := parse(text)).names:
                yield formula, Expression((name,))


def _size(values: Floats) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))
