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
from eacop.problems.models.equations.document import Section
from eacop.problems.models.equations.expressions import NAME, Expression, canonical

MAX_STATES = 200
MAX_NAMES = 2_000

TIME = "the time"
"""Not a name that a formula can spell; `t` and `time` stand for it unless the model has its own."""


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

    @classmethod
    def read(cls, table: Section, key: str) -> "Unknown":
        fields = table.entry(key, "unknown")
        scale = fields.text("scale", "linear").strip().lower()
        if scale not in ("linear", "lin", "log", "log10"):
            raise fields.error("scale", f"is {scale!r}. Use 'linear' or 'log'.")
        name, start = canonical(key), fields.number("start", None)
        bounds = fields.number("lower"), fields.number("upper")
        unknown = cls(name, *bounds, "log" in scale, fields.flag("integer"), start, fields.text("unit", ""))
        lower, upper = np.array(bounds)[:, None]
        try:
            checks.check_ranges(
                [name], lower, upper, np.array([unknown.integer]), np.array([unknown.log_scale])
            )
            if start is not None:
                checks.points_within("start", [start], [name], lower, upper)
        except InputError as error:
            raise InputError(f"{table.where(key)}: {error}") from None
        return unknown

    @property
    def typical(self) -> float:
        if self.start is not None:
            return self.start
        return math.sqrt(self.lower * self.upper) if self.log_scale else (self.lower + self.upper) / 2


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


class System:
    """The differential equations of a model file.

    Attributes:
        initial, rates, units: By state.
        definitions: The constants and the named formulas.
        tolerances: The keywords that the file gives for the simulator.
    """

    def __init__(self, model: Section, *controls: Section) -> None:
        states, constants, formulas, unknowns = map(
            model.section, ("states", "constants", "definitions", "unknowns")
        )
        self._declared = _declared(states, constants, formulas, unknowns, *controls)
        if not 1 <= len(states.values) <= MAX_STATES:
            raise states.error("", f"must give the initial values of 1 to {MAX_STATES} states, as in X = 1.")
        self.start_time = model.number("start_time", 0.0)
        unit = model.text("time_unit", "")
        self.time_label = f"Time ({unit})" if unit else "Time"
        self.unknowns = [Unknown.read(unknowns, key) for key in unknowns]
        self.constants = list(map(canonical, constants))
        built_in = {"t": Expression((TIME,)), "time": Expression((TIME,)), "pi": Expression((math.pi,))}
        self.definitions = {name: value for name, value in built_in.items() if name not in self._declared}
        self.definitions |= {
            canonical(key): table.formula(key) for table in (constants, formulas) for key in table
        }

        fields = {canonical(key): states.entry(key, "state") for key in states}
        self.initial = {name: each.formula("initial") for name, each in fields.items()}
        self.units = {name: each.text("unit", "") for name, each in fields.items()}
        self.rates = self._rates(model.section("rates"))
        self.tolerances = _tolerances(model.entry("simulation"))

        self.check_names(self.definitions.values())
        self.check_names(self.rates.values())
        self.check_fixed([*self.initial.values(), *(self.definitions[name] for name in self.constants)])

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

    def columns(self, x: Floats) -> dict[str, Floats]:
        """The unknowns by name, each (points, 1)."""
        return {unknown.name: x[:, i, None] for i, unknown in enumerate(self.unknowns)}

    def label(self, state: str) -> str:
        return f"{state} ({self.units[state]})" if self.units[state] else state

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
        "bounds": [(each.lower, each.upper) for each in unknowns],
        "names": [each.name for each in unknowns],
        "units": [each.unit for each in unknowns],
        "log_scale": [each.log_scale for each in unknowns],
        "integrality": [each.integer for each in unknowns],
        "x0": [min(max(each.typical, each.lower), each.upper) for each in unknowns] if started else None,
    }


def unused(system: System, formulas: Iterable[Formulas]) -> Iterator[str]:
    used = {name for each in formulas for name in each.inputs}
    for unknown in system.unknowns:
        if unknown.name not in used:
            yield f"No formula uses the unknown {unknown.name!r}, so its value will mean nothing."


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
    given = {key: table.number(key, positive=True) for key in ("rtol", "atol") if key in table}
    if "max_steps" in table:
        given["max_steps"] = table.count("max_steps", None, 10_000_000)
    return given
