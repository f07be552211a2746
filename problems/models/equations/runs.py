"""What a model predicts for each experiment of a fit, by simulation or as a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.models.equations import dynamics, fit_charts, signals
from eacop.problems.models.equations.compiling import Compiled, compiled
from eacop.problems.models.equations.dynamics import Columns, by_name, side_by_side
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation import Simulator
from eacop.problems.simulation.memory import Remembered


def runs_of(system: System, data: Data) -> tuple[Sequence["Curve | Run"], list[str]]:
    """One for each experiment, and the warnings about them."""
    experiments = data.experiments
    if not system.units:
        return [Curve(system, data, each) for each in experiments], []
    # Constants that differ between experiments are passed in, so that all share one compiled function.
    varied = [name for name in system.constants if any(name in each.settings for each in experiments)]
    shared = {name: formula for name, formula in system.definitions.items() if name not in varied}
    held = {name: all(each.inputs[name].hold for each in experiments) for name in system.inputs}
    parameters = [*(unknown.name for unknown in system.unknowns), *varied]
    equations = compiled(
        system, shared | signals.definitions(held), system.rates, parameters, signals.controls(held)
    )
    runs = [Run(system, data, each, equations, varied) for each in experiments]
    return runs, list(dict.fromkeys([*equations.warnings, *(each for run in runs for each in run.warnings)]))


class Curve:
    """One experiment of a model without states."""

    accuracy = 0

    def __init__(self, system: System, data: Data, experiment: Experiment) -> None:
        self._system = system
        self._observables = Formulas(data.observables.values(), system.definitions_with(experiment.settings))
        self._columns = {**experiment.columns, TIME: experiment.sampled}
        self._inputs = experiment.inputs
        self.formulas = [self._observables]

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        return self._values(x, self._columns)

    def at(self, x: Floats) -> fit_charts.Drawn:
        timed = TIME in self._observables.inputs or self._inputs or len(self._columns) == 1
        columns = {name: values for name, values in self._columns.items() if name != TIME or timed}
        return fit_charts.Drawn(columns, lambda given: self._values(x, given)[0])

    def _values(self, x: Floats, columns: Mapping[str, Floats]) -> Floats:
        inputs = {name: signals.line(each, columns[TIME])[0] for name, each in self._inputs.items()}
        values = self._observables({**self._system.named(x), **columns, **inputs})
        return side_by_side(values, (len(x), len(next(iter(columns.values())))))


class Run:
    """The simulation of one experiment."""

    def __init__(
        self, system: System, data: Data, experiment: Experiment, equations: Compiled, varied: list[str]
    ) -> None:
        self._system, self._experiment, self._states = system, experiment, equations.states
        definitions = system.definitions_with(experiment.settings)
        initial = (experiment.settings.get(state, formula) for state, formula in system.initial.items())
        self._initial = Columns(system, Formulas([*initial, *system.guesses], definitions))
        self._varied = Columns(system, Formulas((Expression((name,)) for name in varied), definitions))
        self._observables = Observed(Formulas(data.observables.values(), definitions), self._states)
        self._measured = np.nonzero(~np.isnan(experiment.measured))
        places: dict[object, int] = {(state,): i for i, state in enumerate(self._states)}
        plain = [places.get(formula.steps) for formula in data.observables.values()]
        self._observed_states = None if None in plain else np.array(plain)
        simulated = Formulas([*system.rates.values(), *system.other_formulas], definitions)
        self.formulas = [simulated, self._observables.formulas, self._initial.formulas]
        needed = simulated.inputs | self._initial.formulas.inputs
        self.simulated = np.array([each.name in needed for each in system.unknowns])
        self.warnings = list(dynamics.check_events(system, definitions, self._initial))

        inputs, times = [experiment.inputs[name] for name in system.inputs], experiment.sampled
        start = min(system.start_time, times.min())  # for a sample before an event at the start
        corners = signals.corners(inputs, start, times.max())
        self._lines = signals.lines(inputs, np.append(start, corners))[None] if inputs else None
        sizes = np.abs(np.nan_to_num(experiment.measured)).max(axis=0)
        settings = equations.keywords | dynamics.tolerances(system, self._initial, sizes)
        self._as_given = Simulator(times=times, start=start, switches=corners, **settings)
        with np.errstate(all="ignore"):
            if dynamics.misses_something(self._as_given, *self._arguments(dynamics.probes(system.unknowns))):
                self._as_given = replace(self._as_given, strict=True)
        self.accuracy = 0

    @property
    def accuracy(self) -> int:
        """As in `Simulated`."""
        return self._accuracy

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        self._accuracy, self._simulator = level, dynamics.at_accuracy(self._as_given, level)
        self._states_at = (
            self._simulate if self.simulated.all() else Remembered(self._simulate, self.simulated)
        )

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        if careful:
            simulator = dynamics.at_accuracy(self._as_given, dynamics.careful_level(self.accuracy))
            states = simulator.run(*self._arguments(x)).states
        else:
            simulator, states = self._simulator, self._states_at(x)
        if self._observed_states is not None:  # the usual case, and much quicker for a single point
            return states.take(self._observed_states, axis=2)
        values, (rows, columns) = self._observe(x, simulator, states)[1], self._measured
        lost = np.isnan(values[:, rows, columns]).any(axis=1) & np.isfinite(states[:, 0, 0])
        if lost.any() and not simulator.strict:  # a tiny state under a logarithm may have lost its sign
            simulator = replace(simulator, strict=True)
            states = simulator.run(*self._arguments(x[lost])).states
            values[lost] = self._observe(x[lost], simulator, states)[1]
        return values

    def failure(self, x: Floats) -> str:
        return dynamics.failed_at(*self._simulator.failure(*self._arguments(x)), self._experiment.name)

    def course(self, x: Floats) -> fit_charts.Course:
        simulator = dynamics.densely(self._simulator)
        named, fitted = self._observe(x, simulator, simulator.run(*self._arguments(x)).states)
        courses = {name: values.ravel() for name, values in named.items()}
        return fit_charts.Course(np.asarray(simulator.times), courses, fitted[0])

    def _simulate(self, x: Floats) -> Floats:
        return self._simulator.run(*self._arguments(x)).states

    def _arguments(self, x: Floats) -> tuple[Floats, Floats, Floats | None]:
        parameters = x
        if (varied := self._varied(x)).size:  # filled by hand, which is far quicker for a single point
            parameters = np.empty((len(x), x.shape[1] + varied.shape[-1]))
            parameters[:, : x.shape[1]], parameters[:, x.shape[1] :] = x, varied
        return self._initial(x), parameters, self._lines

    def _observe(self, x: Floats, simulator: Simulator, states: Floats) -> tuple[dict[str, Floats], Floats]:
        """The states and inputs by name, and the observables."""
        times, named = np.asarray(simulator.times), dict(by_name(self._states, states))
        named |= {name: signals.line(each, times)[0] for name, each in self._experiment.inputs.items()}
        values = self._observables(
            {**self._system.named(x), **named, TIME: times},
            states.shape[:2],
            lambda: simulator.slacks(self._initial(x), states),
        )
        # A failed simulation fails the point, whatever is observed.
        return named, values + 0.0 * states[:, :1, :1]
