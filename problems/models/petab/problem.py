"""A PEtab problem as a `Problem`: the negative log-likelihood over the estimated parameters."""

import math
import re
import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import InputError, suggest
from eacop.problem import Problem
from eacop.problems.models.petab.design import Design, PetabExperiment, require
from eacop.problems.models.petab.manifest import Manifest
from eacop.problems.models.petab.observation import Observation
from eacop.problems.models.petab.simulator import SbmlSimulator, SimulationError
from eacop.views import Panel, Series

_CURVE_POINTS = 200


def build(manifest: Manifest) -> Problem:
    design = Design(manifest)
    likelihood = Likelihood(design)
    _check_everything_is_used(design)
    for each in design.estimated:
        try:
            ranges = map(np.array, ([each.lower], [each.upper], [False], [each.log_scale]))
            checks.check_ranges([each.id], *ranges)
        except InputError as error:
            raise InputError(f"{each.where}: {error}") from None
    problem = Problem(
        likelihood,
        [(parameter.lower, parameter.upper) for parameter in design.estimated],
        names=[parameter.id for parameter in design.estimated],
        log_scale=[parameter.log_scale for parameter in design.estimated],
        description=f"The negative log-likelihood of {len(design.measurements):,} measurements (PEtab).",
        view=likelihood.view,
    )
    problem.notes += _notes(design, likelihood)
    return problem


class Likelihood:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._outputs: list[str] = []
        measured = {row.observable for row in design.measurements}
        self.observations = [
            Observation(observable, design, self._outputs)
            for name, observable in design.observables.items()
            if name in measured
        ]
        self._simulator = SbmlSimulator(design.sbml, self._outputs)
        self._turn = threading.Lock()

    def __reduce__(self) -> tuple[type["Likelihood"], tuple[Design]]:
        return Likelihood, (self._design,)

    def __call__(self, x: Floats) -> float:
        """NaN where the simulation fails."""
        known, experiments = self._design.known(x), self._design.experiments
        simulated = np.empty((len(self._design.measurements), 1 + len(self._outputs)))
        try:
            for experiment, course in zip(experiments, self._simulate(known, experiments), strict=True):
                simulated[experiment.rows] = course[experiment.places]
        except SimulationError:
            return math.nan
        values = np.array(known)
        with np.errstate(all="ignore"):
            return sum(each.negative_log_likelihood(simulated, values) for each in self.observations)

    def view(self, x: Floats) -> list[Panel]:
        """A chart for each observable, with its data and its fit in every condition."""
        known = self._design.known(x)
        experiments = [replace(each, times=_fine(each.times)) for each in self._design.experiments]
        courses = self._simulate(known, experiments)
        panels = []
        for observation in self.observations:
            series: dict[bool, list[Series]] = {False: [], True: []}
            for experiment, course in zip(experiments, courses, strict=True):
                for steady, each in self._series(observation, experiment, course, np.array(known)):
                    series[steady].append(each)
            title = observation.observable.name
            if series[False]:
                panels.append(Panel("fit", title, "Time", title, tuple(series[False])))
            if series[True]:
                panels.append(
                    Panel("fit", f"{title} at steady state", "Fitted", "Measured", tuple(series[True]))
                )
        return panels

    def _simulate(self, known: list[float], experiments: list[PetabExperiment]) -> list[Floats]:
        settings, simulator = self._design.settings, self._simulator
        with self._turn:
            before = dict.fromkeys(each.preequilibration for each in experiments if each.preequilibration)
            steady = {name: simulator.equilibrate(settings[name], known) for name in before}
            return [
                simulator.run(settings[each.condition], known, each.times, steady.get(each.preequilibration))
                for each in experiments
            ]

    def _series(
        self, observation: Observation, experiment: PetabExperiment, course: Floats, known: Floats
    ) -> Iterator[tuple[bool, Series]]:
        """Rows that differ in their scaling parameters get curves of their own. True marks a steady state."""
        groups: dict[tuple[object, ...], list[int]] = {}
        for i, row in enumerate(observation.measurements):
            if (row.preequilibration, row.condition) == (experiment.preequilibration, experiment.condition):
                groups.setdefault(row.observable_parameters, []).append(i)
        label = self._design.conditions[experiment.condition].name
        if experiment.preequilibration:
            label += f" after {self._design.conditions[experiment.preequilibration].name}"
        for overrides, rows in groups.items():
            name = f"{label} ({', '.join(map(str, overrides))})" if len(groups) > 1 else label
            with np.errstate(all="ignore"):
                fitted = np.broadcast_to(observation.predict(course, known, rows[0])[0], len(course)).copy()
            data = np.array(
                [(observation.measurements[i].time, observation.measurements[i].value) for i in rows]
            )
            timed, drawn = np.isfinite(data[:, 0]), np.isfinite(course[:, 0])
            if timed.any():
                yield False, Series(name, course[drawn, 0], fitted[drawn])
                yield False, Series(name, data[timed, 0], data[timed, 1], "points")
            if not timed.all():
                yield True, Series(name, np.full((~timed).sum(), fitted[-1]), data[~timed, 1], "points")


def _fine(times: list[float]) -> list[float]:
    end = max(time for time in times if time < math.inf)
    return np.union1d(times, np.linspace(0, end, _CURVE_POINTS)).tolist()


def _check_everything_is_used(design: Design) -> None:
    """A misspelt column or parameter would otherwise change nothing, and give a wrong fit in silence."""
    formulas = " ".join(f"{each.formula} {each.noise}" for each in design.observables.values())
    targets = {*design.sbml.selectors, *re.findall(r"\w+", formulas)}
    used: set[object] = set(targets)
    for condition in design.conditions.values():
        used.update(condition.values.values())
        for target in condition.values:
            require(condition.where, "species, compartment or parameter", target, targets)
    for row in design.measurements:
        used.update(row.observable_parameters, row.noise_parameters)
    for parameter in design.parameters.values():
        if parameter.id not in used:
            raise InputError(
                f"{parameter.where}: neither the model nor a table uses the parameter {parameter.id!r}."
                f"{suggest(parameter.id, targets)}"
            )


def _notes(design: Design, likelihood: Likelihood) -> Iterator[str]:
    if design.empty_rows:
        yield f"{design.empty_rows:,} rows of measurements have no value and were left out."
    nominal = np.array([parameter.nominal for parameter in design.estimated])
    if np.isfinite(nominal).all():
        yield f"At the nominal values the objective is {likelihood(nominal):.6g}. Runs do not start there."
