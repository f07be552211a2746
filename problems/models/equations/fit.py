"""Fitting unknowns to measurements, by weighted least squares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.dynamics import Columns, by_name, side_by_side
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.expressions import Expression
from eacop.problems.models.equations.system import TIME, Formulas, System
from eacop.problems.simulation import Simulator
from eacop.views import Panel, Series


class Fit:
    """The sum of weight x (model - measurement)² over every experiment."""

    def __init__(self, system: System, data: Data) -> None:
        self._system, self._data = system, data
        # Constants that differ between experiments are passed in, so that all share one compiled function.
        varied = [
            name for name in system.constants if any(name in each.settings for each in data.experiments)
        ]
        shared = {name: formula for name, formula in system.definitions.items() if name not in varied}
        parameters = [*(unknown.name for unknown in system.unknowns), *varied]
        rates = dynamics.compiled(Formulas(system.rates.values(), shared), system.initial, parameters)
        self._runs = [_Run(system, data, each, rates, varied) for each in data.experiments]
        self.formulas = [formulas for run in self._runs for formulas in run.formulas]

    def __reduce__(self) -> tuple[type["Fit"], tuple[System, Data]]:
        return Fit, (self._system, self._data)

    def __call__(self, x: Floats) -> Any:
        with np.errstate(all="ignore"):
            return sum(run.misfit(x) for run in self._runs)

    def view(self, x: Floats) -> list[Panel]:
        """A chart for each measured column, then one for each state that is not simply one of those."""
        with np.errstate(all="ignore"):
            curves = [run.curves(np.atleast_2d(x)) for run in self._runs]
        runs = list(zip(self._data.experiments, curves, strict=True))
        time = self._system.time_label
        panels = []
        for j, column in enumerate(self._data.observables):
            series = [
                each for run, (times, _, fitted) in runs for each in _fitted(run, column, j, times, fitted)
            ]
            panels.append(Panel("fit", column, time, column, tuple(series)))
        shown = [formula.steps for formula in self._data.observables.values()]
        for i, state in enumerate(self._system.initial):
            if (state,) not in shown:
                series = [Series(run.name or state, times, states[:, i]) for run, (times, states, _) in runs]
                panels.append(Panel("state", state, time, self._system.label(state), tuple(series)))
        return panels


def _fitted(experiment: Experiment, column: str, j: int, times: Floats, fitted: Floats) -> Iterator[Series]:
    present = ~np.isnan(experiment.measured[:, j])
    yield Series(experiment.name or column, times, fitted[:, j])
    if present.any():
        yield Series(
            experiment.name or column, experiment.times[present], experiment.measured[present, j], "points"
        )


class _Run:
    """The simulation of one experiment."""

    def __init__(
        self, system: System, data: Data, experiment: Experiment, rates: Any, varied: list[str]
    ) -> None:
        self._system = system
        settings = experiment.settings
        definitions = system.definitions | {name: settings[name] for name in varied if name in settings}
        initial = (settings.get(state, formula) for state, formula in system.initial.items())
        self._initial = Columns(system, Formulas(initial, definitions))
        self._varied = Columns(system, Formulas((Expression((name,)) for name in varied), definitions))
        self._observables = Formulas(data.observables.values(), definitions)
        places: dict[object, int] = {(state,): i for i, state in enumerate(system.initial)}
        plain = [places.get(formula.steps) for formula in data.observables.values()]
        self._observed_states = None if None in plain else np.array(plain)
        own_rates = Formulas(system.rates.values(), definitions)
        self.formulas = [own_rates, self._observables, self._initial.formulas]

        self._present = np.flatnonzero(~np.isnan(experiment.measured))
        self._measured = experiment.measured.ravel()[self._present]
        self._weights = experiment.weights.ravel()[self._present]
        times = np.append(
            experiment.times, dynamics.jumps(own_rates, system.start_time, experiment.times[-1])
        )
        sizes = np.abs(np.nan_to_num(experiment.measured)).max(axis=0)
        tolerances = dynamics.tolerances(system, self._initial, sizes)
        self._simulator = Simulator(rates, times, start=system.start_time, **tolerances)

    def misfit(self, x: Floats) -> Floats:
        states, fitted = self._simulate(self._simulator, x)
        residuals = fitted.reshape(len(x), -1).take(self._present, axis=1) - self._measured
        total = (residuals * residuals * self._weights).sum(axis=1)
        return total + 0.0 * states[:, 0, 0]  # a failed simulation fails the point, whatever is observed

    def curves(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Times, states and observables of one point."""
        simulator = dynamics.densely(self._simulator)
        states, fitted = self._simulate(simulator, x)
        return np.asarray(simulator.times), states[0], fitted[0]

    def _simulate(self, simulator: Simulator, x: Floats) -> tuple[Floats, Floats]:
        varied = self._varied(x)
        parameters = np.hstack([x, np.broadcast_to(varied, (len(x), varied.shape[-1]))]) if varied.size else x
        states = simulator.run(self._initial(x), parameters).states
        if self._observed_states is not None:  # the usual case, and much quicker for a single point
            return states, states.take(self._observed_states, axis=2)
        values = {**self._system.named(x), **by_name(self._system.initial, states), TIME: simulator.times}
        return states, side_by_side(self._observables(values), states.shape[:2])
