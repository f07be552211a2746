"""The charts that show a PEtab problem's fit."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.petab.objective import Objective
from eacop.problems.models.petab.observation import Observation
from eacop.problems.models.petab.simulator import Protocol
from eacop.views import Panel, Series

_CURVE_POINTS = 200


def view(objective: Objective, x: Floats) -> list[Panel]:
    """A chart for each observable, with its data and its fit in every experiment."""
    design = objective.design
    protocols = [replace(each, times=_fine(each.times)) for each in design.protocols]
    known, settings = design.known(x), objective.simulate(x, objective.settings).settings
    courses = objective.courses(known, protocols, settings)
    panels = []
    for observation in objective.likelihood.observations:
        series: dict[bool, list[Series]] = {False: [], True: []}
        for protocol, (course, _) in zip(protocols, courses, strict=True):
            for steady, each in _series(observation, protocol, course, known):
                series[steady].append(each)
        title = observation.observable.name
        if series[False]:
            panels.append(Panel("fit", title, "Time", title, tuple(series[False])))
        if series[True]:
            panels.append(Panel("fit", f"{title} at steady state", "Fitted", "Measured", tuple(series[True])))
    return panels


def _series(
    observation: Observation, protocol: Protocol, course: Floats, known: Floats
) -> Iterator[tuple[bool, Series]]:
    """Rows that differ in their scaling parameters get curves of their own. True marks a steady state."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for i in np.flatnonzero(np.isin(observation.rows, protocol.rows)).tolist():
        groups.setdefault(observation.measurements[i].overrides[0], []).append(i)
    for overrides, rows in groups.items():
        name = f"{protocol.name} ({', '.join(map(str, overrides))})" if len(groups) > 1 else protocol.name
        with np.errstate(all="ignore"):
            fitted = np.broadcast_to(observation.predict(course, known, rows[0])[0], len(course)).copy()
        data = np.array([(observation.measurements[i].time, observation.measurements[i].value) for i in rows])
        timed, drawn = np.isfinite(data[:, 0]), np.isfinite(course[:, 0])
        if timed.any():
            yield False, Series(name, course[drawn, 0], fitted[drawn])
            yield False, Series(name, data[timed, 0], data[timed, 1], "points")
        if not timed.all():
            yield True, Series(name, np.full((~timed).sum(), fitted[-1]), data[~timed, 1], "points")


def _fine(times: list[float]) -> list[float]:
    end = max(time for time in times if time < math.inf)
    return np.union1d(times, np.linspace(times[0], end, _CURVE_POINTS)).tolist()
