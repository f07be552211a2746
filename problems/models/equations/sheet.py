"""A planned experiment as a table to fill in, which `fit.more_data` reads."""

import math
import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.data import units
from eacop.problems.expressions.parser import Expression
from eacop.problems.models.equations.design import Design, DesignSetup
from eacop.problems.models.equations.experiment import Data, Experiment, Signal
from eacop.problems.models.equations.recipe import labelled
from eacop.problems.models.equations.system import value_of

_TO_DO = "To do"


def as_experiment(design: Design, x: Floats) -> Experiment:
    """As the fit is to see it. A setting that follows a parameter is NaN."""
    setup, system, fit = design.setup, design.setup.system, design.setup.fit
    chosen = dict(zip((each.name for each in setup.conditions), x[design.first :], strict=False))
    own = dict(zip((each.name for each in setup.axes), design.samples(x), strict=True))

    def value(name: str) -> float:
        return float(value_of(system.initial.get(name, Expression((name,))), system.definitions, chosen))

    inputs = {
        name: Signal(np.array([system.start_time]), np.array([value(name)]), True) for name in fit.inputs
    }
    inputs |= setup.logged | setup.goal.recipe.signals(design.run_of(x), setup.axes[0].upper)
    differing = {name for each in setup.data.experiments for name in each.settings}
    planned, written = system.definitions | system.initial, fit.definitions | fit.initial
    settings = {
        name: Expression((value(name),))
        for name in (*fit.initial, *fit.constants)
        if name in chosen
        or (name in planned and planned[name].steps != written[name].steps)
        or (name in differing and math.isfinite(value(name)))
    }
    columns = {name: own.get(name, np.full(setup.samples, value(name))) for name in fit.columns}
    times, ones = (
        own.get("time", np.zeros(setup.samples)),
        np.ones((setup.samples, len(setup.data.observables))),
    )
    return Experiment(
        _new_name(setup.data), settings, times, ones, ones, np.zeros(ones.shape, int), inputs, columns
    )


def table(setup: DesignSetup, experiment: Experiment) -> dict[str, Any]:
    """Its columns by header, with a row for each sample and for each change of an input."""
    data, headers = setup.data, dict(setup.data.headers)
    headers.setdefault("experiment", "Experiment")
    timed = {name: (experiment.times, values) for name, values in experiment.columns.items()}
    for name, (times, values, hold) in experiment.inputs.items():
        if not (name in headers and data.experiments[0].inputs[name].hold == hold):
            headers.pop(name, None)
            _, unit = data.units.get(name, ("", setup.system.supplied_units.get(name, "")))
            name = f"{'step' if hold else 'ramp'}: {name}"
            headers[name] = labelled(name, unit)
        changes = (np.diff(values, prepend=np.nan) != 0) | (not hold)
        timed[name] = times[changes], values[changes]
    timed[_TO_DO] = experiment.times, np.array([f"Take sample {n + 1}" for n in range(setup.samples)])
    rows = _rows(timed)
    if len(rows) > setup.samples:
        headers[_TO_DO] = _TO_DO

    everywhere: dict[str, Any] = {"experiment": experiment.name, _TO_DO: "Set the input"}
    for name, setting in experiment.settings.items():
        is_state = name in setup.fit.initial
        key = f"initial {name}" if is_state else name
        headers.setdefault(key, f"initial: {setup.fit.label(name)}" if is_state else f"set: {name}")
        everywhere[key] = setting.steps[0]
    return {
        header: _as_written(data, key, [row.get(key, everywhere.get(key, np.nan)) for row in rows])
        for key, header in headers.items()
    }


def _rows(timed: dict[str, tuple[Floats, Any]]) -> list[dict[str, Any]]:
    """From the times and values of some columns. These share a row where they can."""
    rows: dict[tuple[float, int], dict[str, Any]] = defaultdict(dict)
    for name, (times, values) in timed.items():
        repeats: Counter[float] = Counter()
        for time, value in zip(times.tolist(), values.tolist(), strict=True):
            repeats[time] += 1
            rows[time, repeats[time]] |= {"time": time, name: value}
    return [rows[key] for key in sorted(rows)]


def _as_written(data: Data, key: str, values: list[Any]) -> list[Any]:
    """In the unit of the data's own column."""
    written, unit = data.units.get(key, ("", ""))
    convert = units.conversion(unit, written) if written and unit else None
    return convert(np.array(values)).tolist() if convert else values


def _new_name(data: Data) -> str:
    """The next in the series, if the experiments are numbered."""
    numbered = [found.groups() for name in data.places if (found := re.fullmatch(r"([^\d=]*)(\d+)", name))]
    stem, last = max(numbered, key=lambda each: int(each[1]), default=("New ", "0"))
    return f"{stem}{int(last) + 1:0{len(last)}}"
