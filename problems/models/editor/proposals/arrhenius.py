"""Finding Arrhenius terms in the equations, however they are written, and the constants that go with them."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from eacop.errors import InputError
from eacop.problems.data import units
from eacop.problems.expressions.parser import Apply, Expression
from eacop.problems.models.editor.draft import COLUMN, CONSTANT, INPUT, UNKNOWN
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.proposals import columns
from eacop.problems.models.editor.sheet import is_temperature
from eacop.problems.models.equations.system import Formulas

GAS_CONSTANT, BOLTZMANN, PLANCK = 8.314462618, 8.617333262e-5, 4.135667696e-15
REFERENCE = re.compile(r"T_?(?i:ref|r|0|o|m|mean|b|base|avg?|std)_?[KC]?")

_EULER = {"e", "E", "exp"}
_ABSOLUTE_ZERO = {"K": 0.0, "°C": -273.15, "°F": -459.67}
_TEMPERATURE = re.compile(r"(T|(?i:temp\w*?))_?([KC]|k|\d|(?i:abs|kelvin|celsius))|theta|θ")
_GAS = re.compile(r"R_?(g|G|gas|u|const)?")
_BOLTZMANN = re.compile(r"k_?[Bb]")
PRODUCTS = {"RT": "R * T", "kT": "kB * T", "kBT": "kB * T"}


def exponents(formulas: Iterable[Expression]) -> Iterator[Expression]:
    """Those of exp, and of powers of a number or of e."""
    for operation, arguments in _operations(formulas):
        if operation == "exp" or (operation == "pow" and {*arguments[0].names} <= _EULER):
            yield arguments[-1]


def divisors(formulas: Iterable[Expression]) -> Iterator[Expression]:
    for operation, (first, *others) in _operations(formulas):
        if operation == "/":
            yield others[0]
        elif operation == "pow" and others[0].steps == (1, Apply("negate")):
            yield first


def find_temperatures(form: Form) -> None:
    """Give the form its `temperatures`. An Arrhenius term divides by zero at absolute zero."""
    for name in {name for each in divisors(exponents(form.right_sides)) for name in each.names}:
        if name in PRODUCTS and "R" not in form.states:
            _propose(form, name, PRODUCTS[name], "Taken to be a product.")
    formulas = form.formulas
    # As in lnk = lnA - E / (R * T), which has no exponential.
    terms = (term for each in form.right_sides for term in each.terms())
    with_r = (term for term in terms if any(map(_GAS.fullmatch, {*term.names} - {*form.states})))
    for law in [*exponents(form.right_sides), *with_r]:
        with suppress(InputError):  # a circle, which the model's own reader will name
            whole = Formulas([law], formulas)
            for divisor in divisors([law, *whole.definitions.values()]):
                for name, unit in _zeros(divisor, formulas):
                    if unit != "K" or _is_absolute(form, name, whole.inputs):
                        form.temperatures.setdefault(name, unit)
                        form.beside_temperature |= {*divisor.names}
    form.arrhenius = [
        name for name in form.temperatures if not REFERENCE.fullmatch(name) or _has_column(form, name)
    ]


def propose_constant(form: Form, name: str, uses: int) -> None:
    """If the name stands for a constant of nature. `uses` is how often the formulas mention it."""
    beside = name in form.beside_temperature
    eyring = form.arrhenius and "h" in form.names and any(map(_BOLTZMANN.fullmatch, form.names))
    in_product = form.beside_temperature & {"kT", "kBT"}
    if name in _EULER and _is_only_raised(form, name, uses):
        _propose(form, name, math.e, "Euler's number.")
    elif name == "π":
        _propose(form, name, math.pi, "The number pi.")
    elif (_GAS.fullmatch(name) and _is_thermal(form, name)) or (name == "r" and beside):
        _propose(form, name, GAS_CONSTANT, "The gas constant, in J/mol/K.")
    elif (_BOLTZMANN.fullmatch(name) and (beside or eyring or in_product)) or (name == "k" and beside):
        _propose(form, name, BOLTZMANN, "Boltzmann's constant, in eV/K.")
    elif name == "h" and eyring:
        unit = form["time_unit"] if units.is_time(form["time_unit"]) else "s"
        second = units.conversion("s", unit) or units.Conversion()
        _propose(form, name, f"{PLANCK * second.scale:.10g}", f"Planck's constant, in eV·{unit}.")


def propose_conversions(form: Form) -> None:
    """Of the temperatures that are read from columns, to the units that the equations need."""
    for name in filter(form.temperatures.__contains__, form.with_role(COLUMN, INPUT)):
        needed = form.temperatures[name]
        if form.of(name, "file"):
            form.offer(form.cell(name, "unit"), needed, f"Taken to be in {needed} if it states no unit.")
        elif form.sheet is not None and (column := form.column(name)) is not None:
            if not (stated := form.sheet.unit(column)):
                form.notes[name] = f"Taken to be in {needed}."
            elif not units.same(stated, needed) and units.conversion(stated, needed):
                form.offer(form.cell(name, "unit"), needed, f"The Arrhenius term needs it in {needed}.")


def propose_temperature(form: Form, name: str) -> None:
    """It is a constant. A reference amid the data leaves a rate and its energy hardly correlated."""
    if name in form.arrhenius:
        form.offer(("roles", name), CONSTANT)
    elif REFERENCE.fullmatch(name) and (name in form.temperatures or _is_reference(form, name)):
        form.offer(("roles", name), CONSTANT)
        for temperature in form.arrhenius:
            values = columns.values_of(form, temperature)
            convert = units.conversion(form.temperatures[temperature], form.temperatures.get(name, "K"))
            if len(values) and convert:
                middle = convert(np.array([values.min(), values.max()])).mean()
                form.offer(("constants", name), f"{middle:.5g}", "The middle of the data's temperatures.")


def _is_reference(form: Form, name: str) -> bool:
    """As in exp(a * (1 - T_ref / T)), which does not divide by it."""
    laws = (set(each.names) for each in exponents(form.right_sides))
    return any(name in names and names & form.beside_temperature for names in laws)


def _propose(form: Form, name: str, value: float | str, note: str) -> None:
    form.offer(("roles", name), CONSTANT)
    form.offer(("constants", name), str(value), note)


def _is_only_raised(form: Form, name: str, uses: int) -> bool:
    """E^n is more likely a term of Hill's equation."""
    pairs = (arguments for operation, arguments in _operations(form.right_sides) if operation == "pow")
    powers = [power for base, power in pairs if base.steps == (name,) and power.names]
    return len(powers) == uses and (name != "E" or len(powers[0].steps) > 1)


def _is_thermal(form: Form, name: str) -> bool:
    """Also where the temperature is shifted by something unknown, as in R * (T + T0)."""
    return bool(form.temperatures) or any(
        name in each.names and any(map(is_temperature, each.names)) for each in exponents(form.right_sides)
    )


def _is_absolute(form: Form, name: str, others: set[str]) -> bool:
    """The T of exp(-t / T) or exp(-x / T) is a scale of the time or of x."""
    along = {each for each in others if each in ("t", "time") or _has_column(form, each)}
    is_scale = (
        along and name not in along and not (REFERENCE.fullmatch(name) or any(map(_GAS.fullmatch, others)))
    )
    if is_scale or along & {"t", "time"} or form.draft["roles", name] == UNKNOWN:
        return False
    named = is_temperature(name) or _TEMPERATURE.fullmatch(name) or REFERENCE.fullmatch(name)
    sheet = form.sheet
    stated = [sheet.unit(column) for column in sheet.columns_like(name)] if sheet else []
    return bool(named) or any(units.conversion(unit, "K") for unit in stated if unit)


def _has_column(form: Form, name: str) -> bool:
    return form.sheet is not None and bool(form.sheet.columns_like(name))


def _zeros(divisor: Expression, formulas: dict[str, Expression]) -> Iterator[tuple[str, str]]:
    """Each name at whose absolute zero the divisor changes its sign, with the unit that this takes."""
    whole = Formulas([divisor], formulas)
    numbers = [name for name, each in whole.definitions.items() if not each.names]
    for name in [*sorted(whole.inputs), *numbers]:
        probe = Formulas([divisor], {key: each for key, each in whole.definitions.items() if key != name})
        for unit, zero in _ABSOLUTE_ZERO.items():
            values = dict.fromkeys(probe.inputs, np.float64(1.7)) | {name: zero + np.array([-0.75, 0.75])}
            with np.errstate(all="ignore"), suppress(ArithmeticError):
                if np.prod(np.sign(probe(values)[0])) < 0:
                    yield name, unit


def _operations(formulas: Iterable[Expression]) -> list[tuple[str, list[Expression]]]:
    found = []

    def apply(operation: str, arguments: list[Expression]) -> Expression:
        found.append((operation, arguments))
        return Expression((*(step for each in arguments for step in each.steps), Apply(operation)))

    for formula in formulas:
        formula.fold(lambda leaf: Expression((leaf,)), apply)
    return found
