"""A PEtab problem as a `Problem` over its estimated parameters, with the charts of its fit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eacop import checks, rules
from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.accuracy import settle
from eacop.evaluation.space import Space
from eacop.model import Misfit
from eacop.problem import Problem
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.likelihood import Observation
from eacop.problems.models.petab.manifest import Manifest
from eacop.problems.models.petab.objective import Objective
from eacop.problems.models.petab.simulator import Protocol
from eacop.problems.models.petab.tables import WIDE_RANGE
from eacop.problems.models.sbml.integrator import SimulationError
from eacop.problems.models.sbml.settings import NUMBERS, PLACE, Settings
from eacop.views import Panel, Series

_TRIALS = 6
_CURVE_POINTS = 200


def build(manifest: Manifest) -> Problem:
    design = Design(manifest)
    for each in design.estimated:
        try:
            ranges = map(np.array, ([each.lower], [each.upper], [False], [each.log_scale]))
            checks.check_ranges([each.id], *ranges)
        except InputError as error:
            raise InputError(f"{each.where}: {error}") from None
    objective = Objective(design)
    kind = "posterior" if objective.priors else "likelihood"
    problem = Problem(
        objective,
        [(parameter.lower, parameter.upper) for parameter in design.estimated],
        names=[parameter.id for parameter in design.estimated],
        log_scale=[parameter.log_scale for parameter in design.estimated],
        description=f"The negative log-{kind} of {len(design.measurements):,} measurements (PEtab).",
        view=partial(_view, objective),
        residuals=True,
    )
    problem.simulated, problem.sigma, problem.cheap = objective, "modelled", objective.cheap
    problem.measurements = objective.measurements()
    problem.notes += [*_notes(design, objective), *manifest.notes]
    problem.warnings += manifest.warnings
    _check_timed_events(problem, objective)
    # Following small states takes libroadrunner up to three times as long, so it does that only if need be.
    if objective.growing and objective.why_not_compiled and not _matters(problem, objective, depth=0):
        design.settings = replace(design.settings, depth=0)
    nominal = np.array([parameter.nominal for parameter in design.estimated])
    if np.isfinite(nominal).all():
        _try_nominal_values(problem, objective, nominal)
    return problem


def _notes(design: Design, objective: Objective) -> Iterator[str]:
    settings, events = design.settings, [name for name in design.sbml.events if name]
    yield (
        f"PEtab format {design.version}, with {_counted(len(design.measurements), 'measurement')} of "
        f"{_counted(len(objective.likelihood.observations), 'observable')} in "
        f"{_counted(len(design.protocols), 'experiment')}."
    )
    if design.empty_rows:
        yield f"Rows of measurements without a value were left out: {design.empty_rows:,}."
    if events:
        yield f"The model has {_counted(len(events), 'event')}."
    if cause := objective.why_not_compiled:
        yield f"libroadrunner does the simulations, because {cause}."
    else:
        yield "eacop's compiled integrator does the simulations, and libroadrunner checks the best points."
    if given := [name for name in NUMBERS if getattr(settings, name) != getattr(Settings, name)]:
        yield f"The simulation uses {', '.join(f'{name} = {getattr(settings, name):g}' for name in given)}."
    if design.version == 2:
        yield (
            f"The search is on a log scale for {sum(each.log_scale for each in design.estimated)} of "
            f"{_counted(len(design.estimated), 'parameter')}. Positive bounds that differ by a factor "
            f"of {WIDE_RANGE} or more get that scale, unless a column parameterScale says otherwise."
        )
    if objective.priors:
        yield f"The objective includes the priors of {_counted(len(objective.priors), 'parameter')}."
    for each in design.estimated:
        if each.narrowed:
            yield f"Because of its prior, {each.id} is searched from {each.lower:.6g} to {each.upper:.6g}."


def _check_timed_events(problem: Problem, objective: Objective) -> None:
    """PEtab does not say whether they belong to the pre-equilibration too."""
    design = objective.design
    events, rests = design.sbml.timed_events, any(each.preequilibration for each in design.protocols)
    unsaid = design.settings.preequilibration_events is None
    if events and rests and unsaid and _matters(problem, objective, preequilibration_events=False):
        rules.refuse(
            f"The results depend on whether the events that read the time ({', '.join(events)}) fire "
            f"during pre-equilibration too. Under {PLACE}, set preequilibration_events to true if they "
            "do, with a clock that starts at 0, or to false if they belong to the experiment alone.",
            problem.warnings,
        )


def _matters(problem: Problem, objective: Objective, **changes: Any) -> bool:
    """Whether other settings change the simulation, at the nominal values or at random points and corners."""
    space, design = Space(problem), objective.design
    inside = space.uniform(np.random.default_rng(0), _TRIALS)
    nominal = np.array([parameter.nominal for parameter in design.estimated])
    for x in (nominal, *space.to_natural(np.vstack([inside, inside.round()]))):
        ours, other = (_residuals(objective, x, replace(design.settings, **each)) for each in ({}, changes))
        if not np.allclose(ours, other, rtol=1e-3, atol=1e-3, equal_nan=True):
            return True
    return False


def _residuals(objective: Objective, x: Floats, settings: Settings) -> Floats | float:
    try:
        return objective.simulate(x, settings).residuals
    except SimulationError:
        return math.nan


def _try_nominal_values(problem: Problem, objective: Objective, nominal: Floats) -> None:
    """They are usually a good fit, so the accuracy that they need is what the search will need."""
    design = objective.design
    if math.isfinite(_number(objective(nominal))) and not settle(problem, nominal):
        problem.warnings.append(
            "The nominal values cannot be simulated accurately, even with the strictest settings. The model "
            "may be chaotic or unstable there. A run fails if the same holds for its best point."
        )
    if objective.accuracy:
        design.settings, objective.accuracy = replace(design.settings, least_accuracy=objective.accuracy), 0
        problem.notes.append("The nominal values need a stricter simulation, so all points get it.")
    if not math.isfinite(value := _number(objective(nominal))):
        problem.notes.append(f"The model fails at the nominal values. {objective.failure(nominal)}".strip())
        return
    problem.notes.append(f"At the nominal values the objective is {value:.6g}. Runs do not start there.")
    finer = objective.simulate(nominal, objective.settings).settings.atol / objective.settings.atol
    if finer < 1:
        design.settings = replace(design.settings, atol=design.settings.atol * finer)
        problem.notes.append(
            f"Small values matter to this fit, so atol is lowered to {design.settings.atol:.3g}."
        )


def _number(answer: Misfit | float) -> float:
    return answer.objective if isinstance(answer, Misfit) else answer


def _counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _view(objective: Objective, x: Floats) -> list[Panel]:
    """A chart for each observable, with its data and its fit in every experiment."""
    design = objective.design
    protocols = [replace(each, times=_fine(each.times)) for each in design.protocols]
    known, settings = design.known(x), objective.simulate(x, objective.settings).settings
    trajectories = objective.experiments.trajectories(protocols, known, settings, {})
    panels = []
    for observation in objective.likelihood.observations:
        series: dict[bool, list[Series]] = {False: [], True: []}
        for protocol, trajectory in zip(protocols, trajectories, strict=True):
            for steady, each in _series(observation, protocol, trajectory.outputs, known):
                series[steady].append(each)
        title = observation.observable.name
        if series[False]:
            panels.append(Panel("fit", title, "Time", title, tuple(series[False])))
        if series[True]:
            panels.append(Panel("fit", f"{title} at steady state", "Fitted", "Measured", tuple(series[True])))
    return panels


def _series(
    observation: Observation, protocol: Protocol, trajectory: Floats, known: Floats
) -> Iterator[tuple[bool, Series]]:
    """Rows that differ in their scaling parameters get curves of their own. True marks a steady state."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for i in np.flatnonzero(np.isin(observation.rows, protocol.rows)).tolist():
        groups.setdefault(observation.measurements[i].overrides[0], []).append(i)
    for overrides, rows in groups.items():
        name = f"{protocol.name} ({', '.join(map(str, overrides))})" if len(groups) > 1 else protocol.name
        with np.errstate(all="ignore"):
            fitted = np.broadcast_to(
                observation.predict(trajectory, known, rows[0])[0], len(trajectory)
            ).copy()
        data = np.array([(observation.measurements[i].time, observation.measurements[i].value) for i in rows])
        timed, drawn = np.isfinite(data[:, 0]), np.isfinite(trajectory[:, 0])
        if timed.any():
            yield False, Series(name, trajectory[drawn, 0], fitted[drawn])
            yield False, Series(name, data[timed, 0], data[timed, 1], "points")
        if not timed.all():
            yield True, Series(name, np.full((~timed).sum(), fitted[-1]), data[~timed, 1], "points")


def _fine(times: list[float]) -> list[float]:
    end = max(time for time in times if time < math.inf)
    return np.union1d(times, np.linspace(times[0], end, _CURVE_POINTS)).tolist()
