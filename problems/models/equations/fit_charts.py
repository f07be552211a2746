"""The charts of a fit: the data, and the model at one point."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.parser import TIME
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.system import System
from eacop.views import Panel, Series

_CURVE_POINTS = 401
_MOST_CURVES = 12


class Trajectory(NamedTuple):
    """A simulated experiment: its states and inputs by name, and its observables (times, observables)."""

    times: Floats
    named: dict[str, Floats]
    fitted: Floats


class FittedCurve(NamedTuple):
    """An experiment of a curve fit: the columns that its formulas use, and the observables for any such."""

    columns: dict[str, Floats]
    fitted: Callable[[Mapping[str, Floats]], Floats]


def over_time(system: System, data: Data, trajectories: Sequence[Trajectory]) -> list[Panel]:
    """A chart for each measured column, then one for each state that is not simply one of those."""
    runs, time = list(zip(data.experiments, trajectories, strict=True)), system.time_label
    panels = []
    for j, column in enumerate(data.observables):
        series: list[Series] = []
        for experiment, trajectory in runs:
            name = experiment.name or column
            series += [
                Series(name, trajectory.times, trajectory.fitted[:, j]),
                *_points(name, experiment, j, experiment.times),
            ]
        panels.append(Panel("fit", column, time, column, tuple(series)))
    shown = [formula.steps for formula in data.observables.values()]
    for name in trajectories[0].named:
        if (name,) not in shown:
            series = [
                Series(each.name or name, trajectory.times, trajectory.named[name])
                for each, trajectory in runs
            ]
            panels.append(Panel("state", name, time, system.label(name), tuple(series)))
    return panels


def over_columns(system: System, data: Data, curves: Sequence[FittedCurve]) -> list[Panel]:
    """A chart for each measured column, against the column that takes the most values.

    Rows that differ in the other columns get curves of their own. If those would be too many, the
    measurements are drawn against the fitted values.
    """
    runs = list(zip(data.experiments, curves, strict=True))
    names, axis, labels = list(curves[0].columns), axis_of(curves), axis_labels(system, data)
    groups = [(*run, *group) for run in runs for group in _groups(run[1], axis, labels)]
    panels = []
    for j, column in enumerate(data.observables):
        series: list[Series] = []
        if len(groups) > max(_MOST_CURVES, len(runs)):
            for experiment, curve in runs:
                series += _points(experiment.name or column, experiment, j, curve.fitted(curve.columns)[:, j])
            ends = np.array([extreme([extreme(each.x) for each in series]) for extreme in (np.min, np.max)])
            panels.append(Panel("fit", column, "Fitted", "Measured", (Series("equal", ends, ends), *series)))
            continue
        for experiment, curve, label, rows in groups:
            name = ", ".join(filter(None, (experiment.name, label))) or column
            x = curve.columns[axis]
            fine = np.union1d(x[rows], np.linspace(x[rows].min(), x[rows].max(), _CURVE_POINTS))
            given = {other: np.full(len(fine), curve.columns[other][rows][0]) for other in names} | {
                axis: fine
            }
            series += [Series(name, fine, curve.fitted(given)[:, j]), *_points(name, experiment, j, x, rows)]
        panels.append(Panel("fit", column, labels[axis], column, tuple(series)))
    return panels


def axis_of(curves: Sequence[FittedCurve]) -> str:
    return max(curves[0].columns, key=lambda name: sum(len(set(curve.columns[name])) for curve in curves))


def axis_labels(system: System, data: Data) -> dict[str, str]:
    return {TIME: system.time_label} | {name: data.axes.get(name, name) for name in system.columns}


def _groups(curve: FittedCurve, axis: str, labels: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """The rows that agree in every column but `axis`, under a label, until they are too many to draw."""
    others = [name for name in curve.columns if name != axis]
    keys = np.column_stack([np.zeros(len(curve.columns[axis])), *(curve.columns[name] for name in others)])
    for key in np.unique(keys, axis=0)[: _MOST_CURVES + 1]:
        label = ", ".join(f"{labels[name]} = {value:g}" for name, value in zip(others, key[1:], strict=True))
        yield label, (keys == key).all(axis=1)


def _points(name: str, experiment: Experiment, j: int, x: Floats, rows: Any = True) -> Iterator[Series]:
    present, limit = rows & ~np.isnan(experiment.measured[:, j]), experiment.censored[:, j] != 0
    for title, chosen in ((name, present & ~limit), (f"{name}, detection limit", present & limit)):
        if chosen.any():
            yield Series(title, x[chosen], experiment.measured[chosen, j], "points")
