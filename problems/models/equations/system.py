"""What fits and control problems share: states, rates, named formulas and unknowns."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import InputError, suggest
from eacop.problems.data import fold
from eacop.problems.expressions.parser import NAME, TIME, Expression, canonical, parse_equation
from eacop.problems.models.equations.document import Section
from eacop.problems.models.equations.events import read_events

MAX_STATES = 200
MAX_NAMES = 2_000
MAX_VALUES = 10_000

# A search may pass a soft bound by this factor on a log scale, and otherwise by this many times the range.
_BEYOND_SOFT = 1e4


@dataclass(frozen=True)
class Unknown:
    """A quantity to search for: a parameter, or a control."""

    name: str
    lower: float
    upper: float
    log_scale: bool
    integer: bool
    start: float | None
    unit: str
    values: tuple[float, ...] = ()
    soft: str = ""

    @classmethod
    def read(cls, table: Section, key: str) -> "Unknown":
        fields = table.entry(key, "unknown")
        scale = fields.text("scale", "linear").strip().lower()
        if scale not in ("linear", "lin", "log", "log10"):
            raise fields.error("scale", f"is {scale!r}. Use 'linear' or 'log'.")
        if (soft := fields.text("soft", "").strip().lower()) not in ("", "lower", "upper", "both"):
            raise fields.error("soft", f"is {soft!r}. Use 'lower', 'upper' or 'both'.")
        name, start = canonical(key), fields.number("start", None)
        if values := tuple(fields.numbers("values", MAX_VALUES)):
            bounds = fields.number("lower", min(values)), fields.number("upper", max(values))
        else:
            bounds = fields.number("lower"), fields.number("upper")
        unit = fields.text("unit", "")
        unknown = cls(name, *bounds, "log" in scale, fields.flag("integer"), start, unit, values, soft)
        lower, upper = np.array(bounds)[:, None]
        try:
            checks.check_ranges(
                [name], lower, upper, np.array([unknown.integer]), np.array([unknown.log_scale])
            )
            if values:
                checks.value_list(name, values, *bounds, unknown.integer)
            if start is not None:
                checks.points_within("start", [start], [name], lower, upper)
        except InputError as error:
            raise InputError(f"{table.where(key)}: {error}") from None
        return unknown

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds that hold. A `soft` one only says where the searches start."""
        below, above = (_BEYOND_SOFT * (self.soft in (side, "both")) for side in ("lower", "upper"))
        if self.log_scale:
            return self.lower / (below or 1), self.upper * (above or 1)
        return self.lower - below * (self.upper - self.lower), self.upper + above * (self.upper - self.lower)

    @property
    def typical(self) -> float:
        if self.start is not None:
            return self.start
        return math.sqrt(self.lower * self.upper) if self.log_scale else (self.lower + self.upper) / 2


@dataclass(frozen=True)
class Algebraic:
    """A variable that takes the value at which `residual` is zero."""

    residual: Expression
    guess: Expression
    unit: str

    @classmethod
    def read(cls, table: Section, key: str) -> "Algebraic":
        fields = table.entry(key, "algebraic")
        residual = parse_equation(fields.text("equation"), fields.where("equation"))
        guess = fields.formula("guess") if "guess" in fields else Expression((1.0,))
        return cls(residual, guess, fields.text("unit", ""))


class Formulas:
    """Some expressions with the definitions that they need, in an order that can be computed.

    Attributes:
        inputs: The names that are left for the caller to give.
    """

    def __init__(self, expressions: Iterable[Expression], definitions: Mapping[str, Expression]) -> None:
        self.expressions = list(expressions)
        needs: dict[str, list[str]] = {}
        waiting = [name for expression in self.expressions for name in expression.names]
        while waiting:
            name = waiting.pop()
            if name not in needs:
                needs[name] = definitions[name].names if name in definitions else []
                waiting += needs[name]
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1]
            raise InputError(
                f"{definitions[circle[0]].where} depends on itself: {' -> '.join(circle)}."
            ) from None
        self.definitions = {name: definitions[name] for name in order if name in definitions}
        self.inputs = needs.keys() - definitions.keys()

    def __call__(self, inputs: Mapping[str, Any]) -> list[Any]:
        values = dict(inputs)
        for name, definition in self.definitions.items():
            values[name] = definition.evaluate(values)
        return [expression.evaluate(values) for expression in self.expressions]


def value_of(
    formula: Expression, definitions: Mapping[str, Expression], known: Mapping[str, Any] = {}
) -> Any:
    """NaN if the formula needs more than is `known`."""
    formulas = Formulas([formula], definitions)
    with np.errstate(all="ignore"):
        return np.asarray(formulas(known)[0], dtype=float) if formulas.inputs <= known.keys() else np.nan


class System:
    """The equations of a model file. `goal` is its `[fit]` or `[control]` table.

    Attributes:
        initial, rates: By state. A curve fit has none.
        algebraic: The variables that equations define.
        units: By state and algebraic variable, in the simulator's order.
        definitions: The constants and the named formulas.
        inputs: The names of the measured inputs, which vary in time.
        controls: The names of the inputs that are to be chosen.
        supplied_units: What the model says of the unit of each input and condition, if only "".
        curves: For a curve fit, the formulas of its observables.
        columns: For a curve fit, the names that only columns of the data can give, with where each is used.
        tolerances: The keywords that the file gives for the simulator.
    """

    def __init__(self, model: Section, goal: Section) -> None:
        states, algebraic, constants, formulas, unknowns = map(
            model.section, ("states", "algebraic", "constants", "definitions", "unknowns")
        )
        inputs, conditions = goal.section("inputs"), goal.section("conditions")
        self.supplied_units = {
            canonical(key): _stated_unit(table.values[key]) for table in (inputs, conditions) for key in table
        }
        self.inputs = [canonical(key) for key in inputs if "fit" in model or is_measured(inputs, key)]
        self.controls = [name for name in map(canonical, inputs) if name not in self.inputs]
        # A measured input takes the place of a constant of its name.
        constants = constants.without(lambda key: canonical(key) in self.inputs)
        self._declared = _declared(states, algebraic, constants, formulas, unknowns, inputs)
        conditions = conditions.without(lambda key: canonical(key) in self._declared)
        self._declared |= _declared(conditions)
        self._supplied = {name: self._declared[name] for name in (*self.inputs, *map(canonical, conditions))}
        curve_fit = "fit" in model and not (
            states.values or algebraic.values or model.section("rates").values
        )
        if not (curve_fit or 1 <= len(states.values) + len(algebraic.values) <= MAX_STATES):
            raise states.error("", f"must give the initial values of 1 to {MAX_STATES} states, as in X = 1.")
        self.start_time, self.start_is_given = model.number("start_time", 0.0), "start_time" in model
        self.time_unit = model.text("time_unit", "")
        self.unknowns = [Unknown.read(unknowns, key) for key in unknowns]
        self.constants = [*map(canonical, constants), *map(canonical, conditions)]
        built_in = {"t": Expression((TIME,)), "time": Expression((TIME,)), "pi": Expression((math.pi,))}
        self.definitions = {name: value for name, value in built_in.items() if name not in self._declared}
        self.definitions |= {
            canonical(key): table.formula(key) for table in (constants, formulas) for key in table
        }
        # Every experiment gives these a value.
        self.definitions |= {canonical(key): Expression((math.nan,)) for key in conditions}

        fields = {canonical(key): states.entry(key, "state") for key in states}
        self.initial = {name: each.formula("initial") for name, each in fields.items()}
        self.rates = self._rates(model.section("rates"))
        self.algebraic = {canonical(key): Algebraic.read(algebraic, key) for key in algebraic}
        self.units = {name: each.text("unit", "") for name, each in fields.items()}
        self.units |= {name: each.unit for name, each in self.algebraic.items()}
        self.events = read_events(model)
        self.tolerances = _tolerances(model.entry("simulation"))
        given = goal.section("observables")
        self.curves = [given.entry(key, "observable").formula("formula") for key in given if curve_fit]
        self.columns = self._undeclared() if curve_fit else {}
        self._declared |= self.columns

        self.check_names(self.definitions.values())
        self.check_names([*self.rates.values(), *(each.residual for each in self.algebraic.values())])
        self.check_fixed(
            [*self.initial.values(), *self.guesses, *(self.definitions[name] for name in self.constants)]
        )
        self._check_events()
        self._check_index()

    def definitions_with(self, settings: Mapping[str, Expression]) -> dict[str, Expression]:
        """With an experiment's own values of the constants."""
        return self.definitions | {name: each for name, each in settings.items() if name in self.constants}

    def check_names(self, expressions: Collection[Expression], also: Collection[str] = ()) -> None:
        known = {*self._declared, *self.definitions, *also, TIME}
        for expression in expressions:
            for name in expression.names:
                if name not in known:
                    hint = suggest(name, known - {TIME}) or " Add it to the constants or the unknowns."
                    raise InputError(f"{expression.where}: unknown symbol {name!r}.{hint}")
        Formulas(expressions, self.definitions)  # refuses a circle

    def check_fixed(self, expressions: Collection[Expression]) -> None:
        """Refuse any that changes during a simulation."""
        self.check_names(expressions)
        for expression in expressions:
            changing = Formulas([expression], self.definitions).inputs - {each.name for each in self.unknowns}
            if changing:
                raise InputError(
                    f"{expression.where} depends on {min(changing)}, which changes over time. Use only "
                    "constants and unknowns there."
                )

    @property
    def typical(self) -> Floats:
        """One point (1, unknowns), for checks that need numbers."""
        return np.array([[unknown.typical for unknown in self.unknowns]])

    @property
    def time_label(self) -> str:
        return f"Time ({self.time_unit})" if self.time_unit else "Time"

    @property
    def guesses(self) -> list[Expression]:
        return [each.guess for each in self.algebraic.values()]

    @property
    def other_formulas(self) -> list[Expression]:
        """Those that are simulated besides the rates."""
        of_events = (each for event in self.events for each in (event.guard, *event.changes.values()))
        return [*(each.residual for each in self.algebraic.values()), *of_events]

    def named(self, x: Floats) -> dict[str, Floats]:
        """The unknowns by name, each (points, 1)."""
        return {unknown.name: x[:, i, None] for i, unknown in enumerate(self.unknowns)}

    def label(self, state: str) -> str:
        return f"{state} ({self.units[state]})" if self.units.get(state) else state

    def unused(self, formulas: Iterable[Formulas]) -> Iterator[str]:
        """Notes on idle unknowns. An idle input or condition is refused, as it is most likely misspelt."""
        used = {name for each in formulas for name in (*each.inputs, *each.definitions)}
        for name, where in self._supplied.items():
            if name not in used:
                hint = suggest(name, [*(used & {*self.constants}), *self.initial]) or " Use it, or remove it."
                raise InputError(f"{where} is not a constant or a state, and no formula uses it.{hint}")
        for unknown in self.unknowns:
            if unknown.name not in used:
                yield f"No formula uses the unknown {unknown.name!r}, so its value will mean nothing."

    def _check_events(self) -> None:
        for event in self.events:
            self.check_names([*event.changes.values(), *filter(None, [event.condition])])
            self.check_fixed(event.schedule)
            for name, change in event.changes.items():
                if name not in self.initial:
                    remedy = " To let an event change it, make it a state whose rate is 0." * (
                        name in self.constants
                    )
                    raise InputError(f"{change.where} is not a state.{remedy or suggest(name, self.initial)}")

    def _check_index(self) -> None:
        """Each algebraic variable needs an equation of its own that holds it."""
        if not self.algebraic:
            return
        from scipy.sparse import csgraph, csr_array

        used = [Formulas([each.residual], self.definitions).inputs for each in self.algebraic.values()]
        holds = csr_array([[name in names for name in self.algebraic] for names in used])
        for name, equation in zip(self.algebraic, csgraph.maximum_bipartite_matching(holds), strict=True):
            if equation < 0:
                raise InputError(
                    f"{self.algebraic[name].residual.where}: no equation is left to determine {name!r}. If "
                    "an equation constrains only states, its index is above 1: differentiate it until "
                    f"{name!r} appears in it."
                )

    def _undeclared(self) -> dict[str, str]:
        known = {*self._declared, *self.definitions, TIME}
        used = (*self.definitions.values(), *self.curves)
        return {name: formula.where for formula in used for name in formula.names if name not in known}

    def _rates(self, table: Section) -> dict[str, Expression]:
        rates = {canonical(key): table.formula(key) for key in table}
        for name in rates.keys() - self.initial.keys():
            raise InputError(f"{rates[name].where} is not a state.{suggest(name, self.initial)}")
        for name in self.initial:
            if name not in rates:
                raise table.error(
                    "", f'has no rate for the state {name!r}. Add one, as in {name} = "-k * {name}".'
                )
        return {name: rates[name] for name in self.initial}


def variables(unknowns: Sequence[Unknown]) -> dict[str, Any]:
    """The keywords that describe these variables to `Problem`."""
    started = any(each.start is not None for each in unknowns)
    return {
        "bounds": [each.limits for each in unknowns],
        "start_bounds": [(each.lower, each.upper) for each in unknowns],
        "names": [each.name for each in unknowns],
        "units": [each.unit for each in unknowns],
        "log_scale": [each.log_scale for each in unknowns],
        "integrality": [each.integer for each in unknowns],
        "allowed_values": {i: each.values for i, each in enumerate(unknowns) if each.values},
        "x0": [min(max(each.typical, each.lower), each.upper) for each in unknowns] if started else None,
    }


def is_measured(inputs: Section, key: str) -> bool:
    """Whether an entry of `[control.inputs]` names a file, and not the bounds of a control."""
    value = inputs.values[key]
    return isinstance(value, dict) and not {"file", "column"}.isdisjoint(map(fold, value))


def _stated_unit(entry: Any) -> str:
    fields = entry.items() if isinstance(entry, dict) else ()
    return next((str(value) for field, value in fields if fold(field) == "unit"), "")


def _declared(*tables: Section) -> dict[str, str]:
    declared: dict[str, str] = {}
    if sum(len(table.values) for table in tables) > MAX_NAMES:
        raise InputError(f"{tables[0].where()}: the model has more than the limit of {MAX_NAMES:,} names.")
    for table in tables:
        for key in table:
            name = canonical(key)
            if not NAME.fullmatch(name) or name in ("and", "or"):
                raise table.error(
                    key, "is not a usable name. Use letters, digits and _, starting with a letter."
                )
            if name in declared:
                raise table.error(key, f"has the same name as {declared[name]}. Rename one of them.")
            declared[name] = table.where(key)
    return declared


def _tolerances(table: Section) -> dict[str, Any]:
    given = {key: table.number(key, positive=True) for key in ("rtol", "atol", "max_step") if key in table}
    if "max_steps" in table:
        given["max_steps"] = table.count("max_steps", None, 10_000_000)
    return given
