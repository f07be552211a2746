"""A PEtab problem's parts, checked against each other and reduced to places in one vector of known values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, suggest
from eacop.problems.models.petab import tables
from eacop.problems.models.petab.manifest import Manifest, unsupported
from eacop.problems.models.petab.sbml import read_sbml
from eacop.problems.models.petab.simulator import ConditionSetup
from eacop.problems.models.petab.tables import Condition, Value


@dataclass(frozen=True)
class PetabExperiment:
    """One simulation, with the measurement rows that it explains and each row's place in `times`."""

    preequilibration: str
    condition: str
    times: list[float]
    rows: list[int]
    places: list[int]


class Design:
    """The model and the tables.

    Every value that a table gives, whether a parameter's id or a number, has a place in one vector. It starts
    with the estimated parameters, in the order of their table.
    """

    def __init__(self, manifest: Manifest) -> None:
        self.sbml = read_sbml(manifest.sbml)
        self.parameters = tables.by_id(tables.parameters(manifest.parameters))
        self.conditions = tables.by_id(tables.conditions(manifest.conditions))
        self.observables = tables.by_id(tables.observables(manifest.observables))
        rows = list(tables.measurements(manifest.measurements))
        self.measurements = [row for row in rows if not math.isnan(row.value)]
        self.empty_rows = len(rows) - len(self.measurements)
        self.estimated = [parameter for parameter in self.parameters.values() if parameter.estimated]
        if not self.estimated:
            raise InputError(
                f"{manifest.parameters[0].name} estimates nothing. Set estimate to 1 in some row."
            )
        if not self.measurements:
            raise InputError(f"{manifest.measurements[0].name} holds no measured value.")

        self._places: dict[Value, int] = {parameter.id: i for i, parameter in enumerate(self.estimated)}
        self._constants: list[float] = []
        self._check_references()
        self.experiments = self._experiments()
        used = {name for each in self.experiments for name in (each.preequilibration, each.condition) if name}
        self.settings = {name: self._setting(self.conditions[name]) for name in sorted(used)}

    def known(self, x: Floats) -> list[float]:
        return [*x.tolist(), *self._constants]

    def place(self, value: Value, where: str) -> int:
        """Where the vector of known values holds a number or a parameter."""
        if isinstance(value, str):
            require(where, "parameter", value, self.parameters)
        if value not in self._places:
            self._places[value] = len(self._places)
            self._constants.append(self.parameters[value].nominal if isinstance(value, str) else value)
        return self._places[value]

    def _check_references(self) -> None:
        for row in self.measurements:
            require(row.where, "observable", row.observable, self.observables)
            for name in {row.condition, row.preequilibration or row.condition}:
                require(row.where, "condition", name, self.conditions)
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

    def _experiments(self) -> list[PetabExperiment]:
        groups: dict[tuple[str, str], list[int]] = {}
        for i, row in enumerate(self.measurements):
            groups.setdefault((row.preequilibration, row.condition), []).append(i)
        experiments = []
        for (before, condition), rows in groups.items():
            if before:
                self._check_volumes_kept(self.conditions[before], self.conditions[condition])
            times, places = np.unique([0.0, *(self.measurements[i].time for i in rows)], return_inverse=True)
            experiments.append(PetabExperiment(before, condition, times.tolist(), rows, places[1:].tolist()))
        return experiments

    def _check_volumes_kept(self, before: Condition, after: Condition) -> None:
        """PEtab 1 does not say whether amounts or concentrations survive a change of volume."""
        changed = {
            name for name in before.values | after.values if before.values.get(name) != after.values.get(name)
        }
        for name in sorted(changed & self.sbml.sizing):
            raise unsupported(
                after.where, f"a compartment size that changes after pre-equilibration ({name})"
            )

    def _setting(self, condition: Condition) -> ConditionSetup:
        steps: list[tuple[str, int | str]] = []
        for name, quantity in self.sbml.quantities.items():
            selector, initial = quantity.initial
            if name in condition.values or name in self.parameters:
                steps.append(
                    (quantity.selector, self.place(condition.values.get(name, name), condition.where))
                )
            elif isinstance(initial, str):
                steps.append((selector, initial))
            elif math.isnan(initial):
                raise InputError(
                    f"{self.sbml.name} gives {name!r} no value, and neither does the parameter table nor "
                    f"condition {condition.id!r}. Give it one."
                )
            else:
                steps.append((selector, self.place(initial, self.sbml.name)))
        given = {name: self.place(value, condition.where) for name, value in condition.values.items()}
        states = {name: quantity for name, quantity in self.sbml.quantities.items() if quantity.is_state}
        return ConditionSetup(
            tuple(steps), tuple((each.selector, given.get(name)) for name, each in states.items())
        )


def require(where: str, kind: str, name: str, known: Iterable[Any]) -> None:
    if name not in known:
        raise InputError(f"{where}: there is no {kind} {name!r}.{suggest(name, known)}")
