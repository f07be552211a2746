"""What fits and control problems share: states, rates, named formulas and unknowns."""

import math
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import suggest
from eacop.problems.expressions.parser import NAME, TIME, Expression, canonical, parse_equation
from eacop.problems.fields import FieldError, InFile, Location, Part
from eacop.problems.models import spec
from eacop.problems.models.equations.events import read_events
from eacop.problems.models.equations.unknowns import TaskNames, name_of
from eacop.problems.models.variant import AS_WRITTEN, Variant

MAX_STATES = 200
MAX_NAMES = 2_000


@dataclass(frozen=True)
class Algebraic:
    """A variable that takes the value at which `residual` is zero."""

    residual: Expression
    guess: Expression
    unit: str

    @classmethod
    def read(cls, given: spec.Algebraic) -> "Algebraic":
        return cls(parse_equation(given.equation, given.at("equation")), given.parsed("guess"), given.unit)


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
            raise FieldError(
                definitions[circle[0]].where, f" depends on itself: {' -> '.join(circle)}."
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
    """The equations of a model file, as the task of a `variant` sees them.

    In a planned run the fitted parameters are constants, unless they are to be `free`.

    Attributes:
        unknowns: A planned run's own decisions, and then the parameters that have no value.
        initial, rates: By state. A curve fit has none.
        algebraic: The variables that equations define.
        units: By state and algebraic variable, in the simulator's order.
        definitions: The constants and the named formulas.
        inputs: The names of the measured inputs, which vary in time.
        controls: The names of the inputs that are to be chosen.
        supplied: The field of each input and condition.
        supplied_units: What the model says of the unit of each input and condition, if only "".
        curves: For a curve fit, the formulas of its observables.
        columns: For a curve fit, the names that only columns of the data can give, with where each is used.
        tolerances: The keywords that the file gives for the simulator.
    """

    def __init__(self, model: spec.Model, variant: Variant = AS_WRITTEN, free: bool = False) -> None:
        task = model.task(variant.task)
        fit = task if isinstance(task, spec.Fit) else None
        inputs, conditions = task.inputs, fit.conditions if fit else {}
        self.supplied_units = {
            canonical(key): getattr(entry, "unit", "") or ""
            for key, entry in (*inputs.items(), *conditions.items())
        }
        self.supplied = {canonical(key): task.at("inputs", key) for key in inputs}
        self.supplied |= {canonical(key): task.at("conditions", key) for key in conditions}
        self.controls = [canonical(key) for key, entry in inputs.items() if isinstance(entry, spec.Unknown)]
        self.inputs = [name for name in map(canonical, inputs) if name not in self.controls]
        self.initial = {canonical(key): each.parsed("initial") for key, each in model.states.items()}
        own = TaskNames(model, task, variant, free)
        self.unknowns = own.unknowns
        self.initial |= own.initial
        tables = ("states", "algebraic", "definitions")
        names = [model.at(table, key) for table in tables for key in getattr(model, table)]
        self._declared = _declared([*names, *own.fields, *(task.at("inputs", key) for key in inputs)])
        only_conditions = _declared(
            [task.at("conditions", key) for key in conditions if canonical(key) not in self._declared]
        )
        self._declared |= only_conditions
        needed = (*self.inputs, *only_conditions, *own.new, *(self.controls if model.fit else ()))
        self._supplied = {name: self._declared[name] for name in needed}
        is_curve = not (model.states or model.algebraic or model.rates)
        curve_fit = is_curve and fit is not None
        if not (is_curve or 1 <= len(model.states) + len(model.algebraic) <= MAX_STATES):
            raise model.at("states").error(
                f"must give the initial values of 1 to {MAX_STATES} states", InFile(", as in X = 1"), "."
            )
        self.start_time, self.start_is_given = model.start_time or 0.0, model.start_time is not None
        self.time_unit = model.time_unit
        constants = own.constants
        self.constants = [*constants, *only_conditions]
        built_in = {"t": Expression((TIME,)), "time": Expression((TIME,)), "pi": Expression((math.pi,))}
        self.definitions = {name: value for name, value in built_in.items() if name not in self._declared}
        self.definitions |= constants | model.parsed_table("definitions")
        self.definitions |= {
            name: each for name, each in own.observables.items() if name not in self._declared | built_in
        }
        # Every experiment gives these a value.
        self.definitions |= dict.fromkeys(only_conditions, Expression((math.nan,)))

        self.rates = self._rates(model)
        self.algebraic = {canonical(key): Algebraic.read(each) for key, each in model.algebraic.items()}
        self.units = {canonical(key): each.unit for key, each in (model.states | model.algebraic).items()}
        self.events = read_events(model)
        self.tolerances = {key: value for key, value in model.simulation if value is not None}
        self.curves = (
            [each.parsed("formula") for each in fit.observables.values()] if fit and curve_fit else []
        )
        self._unavailable = self._set_aside(own.absent)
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
        known = {*self._declared, *self.definitions, *(each.name for each in self.unknowns), *also, TIME}
        for expression in expressions:
            for name in expression.names:
                if name not in known and name in self._unavailable:
                    raise FieldError(expression.where, " ", *self._unavailable[name])
                if name not in known:
                    hint = suggest(name, known - {TIME}) or " Add it to the constants or the unknowns."
                    raise expression.where.error(f": unknown symbol {name!r}.{hint}")
        Formulas(expressions, self.definitions)  # refuses a circle

    def check_fixed(self, expressions: Collection[Expression]) -> None:
        """Refuse any that changes during a simulation."""
        self.check_names(expressions)
        for expression in expressions:
            changing = Formulas([expression], self.definitions).inputs - {each.name for each in self.unknowns}
            if changing:
                raise expression.where.error(
                    f"depends on {min(changing)}, which changes over time. Use only "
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

    def named(self, x: Floats, only: Container[str] | None = None) -> dict[str, Floats]:
        """The unknowns by name, each (points, 1). One of many experiments reads `only` a few."""
        places = enumerate(self.unknowns)
        return {each.name: x[:, i, None] for i, each in places if only is None or each.name in only}

    def label(self, state: str) -> str:
        return f"{state} ({self.units[state]})" if self.units.get(state) else state

    def unused(self, formulas: Iterable[Formulas]) -> Iterator[str]:
        """Notes on idle unknowns. An idle input or condition is refused, as it is most likely misspelt."""
        used = {name for each in formulas for name in (*each.inputs, *each.definitions)}
        for name, where in self._supplied.items():
            if name not in used:
                hint = suggest(name, [*(used & {*self.constants}), *self.initial]) or " Use it, or remove it."
                raise where.error(f"is not a constant or a state, and no formula uses it.{hint}")
        for unknown in self.unknowns:
            if unknown.name not in used:
                yield f"No formula uses the unknown {unknown.name!r}, so its value will mean nothing."

    def _check_events(self) -> None:
        for event in self.events:
            self.check_names([*event.changes.values(), *filter(None, [event.condition])])
            self.check_fixed(event.schedule)
            for name, change in event.changes.items():
                if name not in self.initial:
                    remedy = suggest(name, self.initial)
                    if name in self.constants:
                        remedy = " To let an event change it, make it a state whose rate is 0."
                    raise change.where.error(f"is not a state.{remedy}")

    def _check_index(self) -> None:
        """Each algebraic variable needs an equation of its own that holds it."""
        if not self.algebraic:
            return
        from scipy.sparse import csgraph, csr_array

        used = [Formulas([each.residual], self.definitions).inputs for each in self.algebraic.values()]
        holds = csr_array([[name in names for name in self.algebraic] for names in used])
        for name, equation in zip(self.algebraic, csgraph.maximum_bipartite_matching(holds), strict=True):
            if equation < 0:
                raise self.algebraic[name].residual.where.error(
                    f": no equation is left to determine {name!r}. If "
                    "an equation constrains only states, its index is above 1: differentiate it until "
                    f"{name!r} appears in it."
                )

    def _set_aside(self, absent: Mapping[str, Sequence[Part]]) -> dict[str, Sequence[Part]]:
        """Remove the definitions that need a name of another task. Returns why each has no value."""
        unavailable = {name: why for name, why in absent.items() if name not in self._declared}
        if unavailable and self.curves:
            for name in Formulas(self.curves, self.definitions).inputs:  # columns give these
                unavailable.pop(name, None)
        while lost := {
            name: unavailable[used]
            for name, formula in self.definitions.items()
            for used in formula.names
            if used in unavailable and used not in self.definitions
        }:
            unavailable |= lost
            for name in lost:
                del self.definitions[name]
                self._declared.pop(name, None)
        self.constants = [name for name in self.constants if name in self.definitions]
        return unavailable

    def _undeclared(self) -> dict[str, Location]:
        known = {*self._declared, *self.definitions, TIME}
        used = (*self.definitions.values(), *self.curves)
        return {name: formula.where for formula in used for name in formula.names if name not in known}

    def _rates(self, model: spec.Model) -> dict[str, Expression]:
        rates = model.parsed_table("rates")
        for name in rates.keys() - self.initial.keys():
            raise rates[name].where.error(f"is not a state.{suggest(name, self.initial)}")
        for name in self.initial:
            if name not in rates:
                example = InFile(f', as in {name} = "-k * {name}"')
                raise model.at("rates").error(f"has no rate for the state {name!r}. Add one", example, ".")
        return {name: rates[name] for name in self.initial}


def _declared(fields: Sequence[Location]) -> dict[str, Location]:
    if len(fields) > MAX_NAMES:
        raise fields[MAX_NAMES].error(f": the model has more than the limit of {MAX_NAMES:,} names.")
    declared: dict[str, Location] = {}
    for field in fields:
        name = name_of(field)
        if not NAME.fullmatch(name) or name in ("and", "or"):
            raise field.error("is not a usable name. Use letters, digits and _, starting with a letter.")
        if name in declared:
            raise field.error("has the same name as ", declared[name], ". Rename one of them.")
        declared[name] = field
    return declared
