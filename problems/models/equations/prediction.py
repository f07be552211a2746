"""A fitted equation model under other conditions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.data import units
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.models.equations import fit_charts
from eacop.problems.models.equations.data.conditions import read_log
from eacop.problems.models.equations.data.further import with_shared_inputs
from eacop.problems.models.equations.experiment import Data, Experiment, Signal
from eacop.problems.models.equations.fit import Fit
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.scenarios import Adjustable, Baseline, LogFile, Scale, Scenario
from eacop.views import View


def baselines(fit: Fit, x: Floats, own: Mapping[str, Mapping[str, float]] = {}) -> dict[str, Baseline]:
    """The fitted experiments, and then those that are held out, with the values of their `own` unknowns."""
    found = {each.name: _baseline(fit.system, fit.data, fit.axis, each, x) for each in fit.data.experiments}
    fitted = {each.name: value for each, value in zip(fit.system.unknowns, x, strict=True)}
    for system, data in fit.data.held_out:
        [experiment] = data.experiments
        known = fitted | dict(own.get(experiment.name, {}))
        point = np.array([known.get(each.name, each.typical) for each in system.unknowns])
        found[experiment.name] = _baseline(system, data, fit.axis, experiment, point)
    first = next(iter(found.values()))
    scales = {name: _scale(fit, name, found.values()) for name in (*first.conditions, fit.axis)}
    return {
        key: each._replace(
            conditions={
                name: condition._replace(scale=scales.get(name, Scale()))
                for name, condition in each.conditions.items()
            },
            scale=scales[fit.axis],
        )
        for key, each in found.items()
    }


def view(fit: Fit, x: Floats, **asked: Any) -> View:
    """The charts of a `Scenario` for any parameters.

    Raises:
        InputError: It cannot be simulated with the parameters `x`.
    """
    scenario = Scenario(**asked).checked(baselines(fit, x))
    [source] = (each for each in fit.data.experiments if each.name == scenario.experiment)
    system, experiments = with_shared_inputs(fit.system, [_changed(fit, source, x, scenario)])
    changed = Fit(system, replace(fit.data, experiments=experiments))
    changed.accuracy = changed.highest_accuracy  # no run has checked these conditions
    if fit.system.units and (cause := changed.failure(x)):
        raise InputError(f"{cause} Predict for other values, or for a shorter time.")
    return lambda x: [
        replace(panel, series=tuple(each for each in panel.series if each.style != "points"))
        for panel in changed.view(x)
    ]


def _baseline(system: System, data: Data, axis: str, experiment: Experiment, x: Floats) -> Baseline:
    settings, labels = experiment.settings, fit_charts.axis_labels(system, data)
    definitions, conditions = system.definitions_with(settings), {}
    for name in (*system.constants, *system.initial):
        is_state = name in system.initial
        formula = Formulas(
            [settings.get(name, system.initial[name]) if is_state else definitions[name]], definitions
        )
        with np.errstate(all="ignore"):
            value = np.ravel(formula(system.named(x[None])))[0]
        follows = tuple(each for each in formula.definitions if each in system.constants)
        label = f"initial {system.label(name)}" if is_state else data.axes.get(name, name)
        conditions[name] = Adjustable(label, value, follows=follows, timed=axis == TIME and not is_state)
    conditions |= {name: Adjustable(data.axes.get(name, name), np.nan, timed=True) for name in system.inputs}
    columns = experiment.columns | {TIME: experiment.times}
    positions = columns.pop(axis)
    for name, column in columns.items():
        if name != TIME or column.any():
            conditions[name] = Adjustable(labels[name], column[0], len(set(column)) > 1)
    start = system.start_time if system.units else positions.min()
    return Baseline(conditions, labels[axis], start, positions.max())


def _scale(fit: Fit, name: str, found: Iterable[Baseline]) -> Scale:
    if name == TIME:
        return Scale(fit.system.time_unit)
    written, unit = fit.data.units.get(name, ("", fit.system.units.get(name, "")))
    if units.conversion(written or unit, unit) in (None, units.Conversion()):
        return Scale(unit)
    measuring = [formula.steps == (name,) for formula in fit.data.observables.values()]
    values = [each.conditions[name].value for each in found if name in each.conditions]
    for each in fit.data.experiments:
        values += [*each.measured[:, measuring].ravel(), *each.columns.get(name, ())]
        values += list(each.inputs[name].values) if name in each.inputs else []
    return Scale(unit, written, (float(np.nanmin(values)), float(np.nanmax(values))))


def _changed(fit: Fit, source: Experiment, x: Floats, scenario: Scenario) -> Experiment:
    """An experiment with a row at each end. Its measurements only set the size of the tolerances."""
    baseline = _baseline(fit.system, fit.data, fit.axis, source, x)
    values = {name: each for name, each in scenario.values.items() if not isinstance(each, LogFile)}
    ends = np.array([baseline.start, scenario.until])
    sizes = np.tile(np.abs(np.nan_to_num(source.measured)).max(axis=0), (2, 1))
    settable = {*fit.system.constants, *fit.system.initial}
    columns = {
        name: ends if name == fit.axis else np.full(2, values.get(name, column[0]))
        for name, column in (source.columns | {TIME: source.times}).items()
    }
    inputs = {
        name: Signal(ends[:1], np.array([values[name]]), True) for name in source.inputs.keys() & values
    }
    for name in scenario.values.keys() - values:
        inputs[name] = read_log(
            scenario.values[name], name, fit.data, fit.system, source.name, scenario.until
        )
    return Experiment(
        "",
        source.settings | {name: Expression((values[name],)) for name in settable & values.keys()},
        columns.pop(TIME),
        sizes,
        np.ones(sizes.shape),
        np.zeros(sizes.shape, dtype=bool),
        source.inputs | inputs,
        columns,
    )
