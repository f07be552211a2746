"""A PEtab problem's parts, checked against each other and reduced to places in one vector of known values."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.errors import InputError, suggest
from eacop.problems.models.petab import tables
from eacop.problems.models.petab.manifest import Manifest
from eacop.problems.models.petab.simulator import Assignments, Computed, Initial, Period, Protocol, Source
from eacop.problems.models.petab.tables import Condition, Experiment, Formula, Value
from eacop.problems.models.sbml.files import unsupported
from eacop.problems.models.sbml.model import ids, in_order, open_sbml, read_sbml


class Design:
    """The model and the tables.

    Every value that a table gives, whether a parameter's id or a number, has a place in one vector. It starts
    with the estimated parameters, in the order of their table.
    """

    def __init__(self, manifest: Manifest) -> None:
        self.version, self.settings = manifest.version, manifest.settings
        self.parameters = tables.by_id(tables.parameters(manifest))
        self.observables = tables.by_id(tables.observables(manifest))
        formulas = " ".join(f"{each.formula} {each.noise}" for each in self.observables.values())
        document = open_sbml(manifest.sbml, manifest.models, manifest.notes)
        read = set(re.findall(r"\w+", formulas))
        known = ids(document.getModel()) | read | self.parameters.keys()
        self.conditions = tables.by_id(tables.conditions(manifest, known))
        rows = list(tables.measurements(manifest, self.observables))
        self.measurements = [row for row in rows if not math.isnan(row.value)]
        self.empty_rows = len(rows) - len(self.measurements)
        self.experiments = tables.experiments(manifest, self.measurements)
        self.estimated = [parameter for parameter in self.parameters.values() if parameter.estimated]
        if not self.estimated:
            raise InputError(
                f"{manifest.parameters[0].name} estimates nothing. Set estimate to 1 in some row."
            )
        if not self.measurements:
            raise InputError(f"{manifest.measurements[0].name} holds no measured value.")

        self._targets = {target for each in self.conditions.values() for target in each.values}
        read |= {
            name
            for each in self.conditions.values()
            for value in each.values.values()
            for name in _names(value)
        }
        named = read | self._targets | self.parameters.keys()
        self.sbml = read_sbml(manifest.sbml, document, self._targets, named, tables.aliases(manifest))
        self._check_everything_is_used(read)
        self._check_references()

        self._places: dict[Value, int] = {parameter.id: i for i, parameter in enumerate(self.estimated)}
        self._constants: list[float] = []
        self._initials: dict[str, Initial] = {}
        groups: dict[tuple[str, ...], list[int]] = {}
        for i, row in enumerate(self.measurements):
            groups.setdefault(row.experiment, []).append(i)
        self.protocols = [self._protocol(key, members) for key, members in groups.items()]

    def known(self, x: Floats) -> Floats:
        return np.array(x.tolist() + self._constants)

    def read_by(self, stage: Protocol | Initial) -> Mask:
        """Which estimated parameters enter the simulation of an experiment, or a pre-equilibration."""
        if isinstance(stage, Initial):
            assignments = [stage.assignments]
        else:
            starts = (each.assignments for each in (stage.initial, stage.preequilibration) if each)
            assignments = [*starts, *(period.changes for period in stage.periods)]
        sources = [source for each in assignments for _, source in each]
        for source in sources:
            sources += source.arguments if isinstance(source, Computed) else ()
        read = np.zeros(len(self._places), bool)
        read[[each for each in sources if isinstance(each, int)]] = True
        return read[: len(self.estimated)]

    def place(self, value: Value, where: str) -> int:
        """Where the vector of known values holds a number or a parameter."""
        if isinstance(value, str):
            require(where, "parameter", value, self.parameters)
        if value not in self._places:
            self._places[value] = len(self._places)
            self._constants.append(self.parameters[value].nominal if isinstance(value, str) else value)
        return self._places[value]

    def require_set(self, name: str, row: tables.Measurement) -> None:
        """A parameter that only the conditions introduce has no value until one of them sets it."""
        periods = self.experiments[row.experiment].periods
        begun = [0.0] if self.version == 1 else [start for start in periods if start <= row.time]
        given = (self.conditions[each].values for start in begun for each in periods[start])
        if name not in self.parameters and not any(name in values for values in given):
            raise InputError(f"{row.where}: {name!r} has no value here. Set it in this row's condition.")

    def _check_everything_is_used(self, read: set[str]) -> None:
        """A misspelt column or parameter would otherwise change nothing, and give a wrong fit in silence."""
        targets = read | (self.sbml.selectors.keys() - self.sbml.added)
        for condition in self.conditions.values():
            for target in condition.values:
                require(condition.where, "species, compartment or parameter", target, targets)
        used = targets.union(*(values for row in self.measurements for values in row.overrides))
        for parameter in self.parameters.values():
            if parameter.id not in used:
                raise InputError(
                    f"{parameter.where}: neither the model nor a table uses the parameter {parameter.id!r}."
                    f"{_suggest(parameter.id, targets)}"
                )

    def _check_references(self) -> None:
        for row in self.measurements:
            require(row.where, "observable", row.observable, self.observables)
            if row.experiment not in self.experiments:
                require(row.where, "experiment", row.experiment[0], [name for (name,) in self.experiments])
        for parameter in self.parameters.values():
            quantity = self.sbml.quantities.get(parameter.id)
            if quantity is not None and quantity.selector != parameter.id:
                raise unsupported(parameter.where, f"the species {parameter.id!r} as a parameter")
            self._check_settable(parameter.where, parameter.id)
        for condition in self.conditions.values():
            for target in condition.values:
                self._check_settable(condition.where, target)
                if target in self.parameters and self.parameters[target].estimated:
                    raise InputError(
                        f"{condition.where}: {target!r} is set by the condition and also estimated. "
                        "Estimate a parameter of another name, and put that name in the condition's cell."
                    )

    def _check_settable(self, where: str, name: str) -> None:
        if name in self.sbml.selectors and name not in self.sbml.quantities:
            raise InputError(
                f"{where}: {name!r} cannot be set, since {self.sbml.name} computes it by a rule."
            )

    def _protocol(self, key: tuple[str, ...], rows: list[int]) -> Protocol:
        experiment = self.experiments[key]
        conditions = {start: self._joined(experiment, start) for start in experiment.periods}
        rest = conditions.pop(-math.inf, None)
        conditions = conditions or {0.0: self._joined(experiment, 0.0)}
        start, first = next(iter(conditions.items()))
        for row in map(self.measurements.__getitem__, rows):
            if row.time < start:
                raise InputError(
                    f"{row.where}: time is {row.time:g}, but its simulation starts at {start:g}."
                )
        times, places = np.unique([start, *(self.measurements[i].time for i in rows)], return_inverse=True)

        changes: Assignments
        if rest is None:
            initial, changes = self._initial(first), ()
        elif self.version == 2:
            initial, changes = self._initial(rest), self._changes(first, first.values)
        else:  # format 1 starts afresh, but for the states
            self._check_volumes_kept(rest, first)
            states = [name for name in first.values if self.sbml.quantities[name].is_state]
            initial, changes = self._initial(first), self._changes(first, states)
        later = [(time, each) for time, each in conditions.items() if start < time <= times[-1]]
        periods = [
            Period(start, changes),
            *(Period(time, self._changes(each, each.values)) for time, each in later),
        ]

        name = key[0] or "the model as it is"
        if self.version == 1:
            name = first.name + (f" after {rest.name}" if rest else "")
        before = None if rest is None else self._initial(rest)
        return Protocol(name, initial, before, periods, times.tolist(), np.array(rows), places[1:])

    def _joined(self, experiment: Experiment, start: float) -> Condition:
        """The conditions that begin together, as one."""
        names = experiment.periods.get(start, ())
        values: dict[str, Value | Formula] = {}
        for name in names:
            require(experiment.where, "condition", name, self.conditions)
            for target in sorted(values.keys() & self.conditions[name].values):
                raise InputError(
                    f"{experiment.where}: two conditions set {target!r} at time {start:g}. Keep one of them."
                )
            values |= self.conditions[name].values
        if len(names) == 1:
            return self.conditions[names[0]]
        return Condition(experiment.where, " and ".join(names), "", values)

    def _check_volumes_kept(self, before: Condition, after: Condition) -> None:
        """PEtab 1 does not say whether amounts or concentrations survive a change of volume."""
        changed = {
            name for name in before.values | after.values if before.values.get(name) != after.values.get(name)
        }
        for name in sorted(changed & self.sbml.sizing):
            raise unsupported(
                after.where, f"a compartment size that changes after pre-equilibration ({name})"
            )

    def _initial(self, condition: Condition) -> Initial:
        """Experiments that begin alike get the same object, and so share their pre-equilibration."""
        if condition.id not in self._initials:
            self._initials[condition.id] = Initial(tuple(self._initial_values(condition)))
        return self._initials[condition.id]

    def _initial_values(self, condition: Condition) -> Iterator[tuple[str, Source]]:
        sbml, order = self.sbml, list(self.sbml.quantities)
        needs = {target: _names(value) for target, value in condition.values.items()}
        if any(
            name in sbml.selectors and not self._is_fixed(name) for names in needs.values() for name in names
        ):
            needs = {target: [*names, sbml.quantities[target].compartment] for target, names in needs.items()}
            order = [
                name for name in in_order(condition.where, sbml.needs | needs) if name in sbml.quantities
            ]
        for name in order:
            quantity = sbml.quantities[name]
            selector, initial = quantity.initial
            if name in condition.values:
                yield quantity.selector, self._source(condition.values[name], condition.where)
            elif name in self.parameters:
                yield quantity.selector, self.place(name, condition.where)
            elif isinstance(initial, str):
                yield selector, initial
            elif math.isnan(initial) and name not in sbml.added and not self._is_idle(name):
                raise InputError(
                    f"{sbml.name} gives {name!r} no value, and neither does the parameter table nor "
                    f"{f'condition {condition.id!r}' if condition.id else 'a condition'}. Give it one."
                )
            elif quantity.is_state or name in self._targets:  # anything else keeps the value that was loaded
                yield selector, self.place(initial, sbml.name)

    def _is_idle(self, name: str) -> bool:
        """A compartment that holds and determines nothing, as a membrane may, can have NaN for its size."""
        return name in self.sbml.sizing and not any(name in each for each in self.sbml.needs.values())

    def _changes(self, condition: Condition, targets: Iterable[str]) -> Assignments:
        """A compartment that is resized keeps its concentrations, which come after it in `quantities`."""
        sources = {name: self._source(condition.values[name], condition.where) for name in targets}
        return tuple(
            (quantity.selector, sources.get(name, quantity.selector))
            for name, quantity in self.sbml.quantities.items()
            if name in sources or quantity.compartment in sources
        )

    def _source(self, value: Value | Formula, where: str) -> Source:
        if isinstance(value, Formula):
            return Computed(value, tuple(self._source(name, where) for name in value.names))
        if isinstance(value, str) and value in (*self.sbml.selectors, "time") and not self._is_fixed(value):
            return self.sbml.selectors.get(value, value)
        return self.place(value, where)

    def _is_fixed(self, name: str) -> bool:
        """It has the parameter table's value throughout. In format 1, a cell always means that value."""
        quantity = self.sbml.quantities.get(name)
        changes = self.version == 2 and quantity is not None and (quantity.is_state or name in self._targets)
        return name in self.parameters and not changes


def _names(value: Value | Formula) -> list[str]:
    if isinstance(value, Formula):
        return value.names
    return [value] if isinstance(value, str) else []


def require(where: str, kind: str, name: str, known: Iterable[Any]) -> None:
    if name not in known:
        raise InputError(f"{where}: there is no {kind} {name!r}.{_suggest(name, known)}")


def _suggest(name: str, known: Iterable[str]) -> str:
    """Merging puts a submodel's id before each of its own."""
    merged = sorted(each for each in known if each.endswith(f"__{name}"))
    return f" Did you mean {' or '.join(map(repr, merged[:3]))}?" if merged else suggest(name, known)
