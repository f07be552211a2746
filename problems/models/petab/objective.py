"""The objective of a PEtab problem: simulate, compare with the measurements, and add the priors."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.integrator import SimulationError
from eacop.problems.models.petab.observation import Observation
from eacop.problems.models.petab.settings import Settings
from eacop.problems.models.petab.simulator import Protocol, Simulator


class Objective:
    """The negative log-likelihood, or with priors the negative log-posterior, of a point (variables,)."""

    def __init__(self, design: Design) -> None:
        self.design = design
        outputs: list[str] = []
        measured = {row.observable for row in design.measurements}
        self.observations = [
            Observation(observable, design, outputs)
            for name, observable in design.observables.items()
            if name in measured
        ]
        self.priors = {i: each.prior for i, each in enumerate(design.estimated) if each.prior}
        self._flat_priors = 0.0
        if design.version == 2 and self.priors:  # the other parameters are then uniform between their bounds
            widths = (each.upper - each.lower for each in design.estimated if not each.prior)
            self._flat_priors = sum(math.log(width) for width in widths if width > 0)
        self._simulator = Simulator(design.sbml, outputs)
        self._turn = threading.Lock()

    def __reduce__(self) -> tuple[type["Objective"], tuple[Design]]:
        return Objective, (self.design,)

    def __call__(self, x: Floats) -> float:
        """NaN where the simulation fails."""
        return self._value(x, self.design.settings)

    def carefully(self, x: Floats) -> float:
        return self._value(x, self.design.settings.careful())

    @np.errstate(all="ignore")
    def failure(self, x: Floats) -> str:
        try:
            simulated = self.simulate(x, self.design.settings)
        except SimulationError as error:
            return str(error)
        for i, prior in self.priors.items():
            if not math.isfinite(prior.negative_log_density(x[i])):
                return (
                    f"The prior of {self.design.estimated[i].id!r} rules out {x[i]:.6g}. Narrow its bounds."
                )
        known = np.array(self.design.known(x))
        return next(filter(None, (each.failure(simulated, known) for each in self.observations)), "")

    def courses(self, x: Floats, protocols: Sequence[Protocol], settings: Settings) -> list[Floats]:
        with self._turn:
            return self._simulator.run(protocols, self.design.known(x), settings)

    def simulate(self, x: Floats, settings: Settings) -> Floats:
        """(measurements, outputs): all that the observations need of the model."""
        protocols = self.design.protocols
        simulated = np.empty((len(self.design.measurements), self._simulator.width))
        for protocol, course in zip(protocols, self.courses(x, protocols, settings), strict=True):
            simulated[protocol.rows] = course[protocol.places]
        return simulated

    def negative_log_likelihood(self, x: Floats, simulated: Floats) -> float:
        known = np.array(self.design.known(x))
        return sum(each.negative_log_likelihood(simulated, known) for each in self.observations)

    def negative_log_prior(self, x: Floats) -> float:
        return self._flat_priors + sum(prior.negative_log_density(x[i]) for i, prior in self.priors.items())

    def _value(self, x: Floats, settings: Settings) -> float:
        try:
            simulated = self.simulate(x, settings)
        except SimulationError:
            return math.nan
        with np.errstate(all="ignore"):
            return self.negative_log_likelihood(x, simulated) + self.negative_log_prior(x)
