"""The objective of a PEtab problem: simulate, compare with the measurements, and add the priors."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.integrator import SimulationError
from eacop.problems.models.petab.observation import Observation
from eacop.problems.models.petab.settings import Settings
from eacop.problems.models.petab.simulator import Protocol, Simulator

_NEGLIGIBLE = 0.01  # a likelihood ratio of 1.01
_FINER = 1e-5  # the factor on atol for each further simulation
_MOST_REFINEMENTS = 4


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

    def negligible(self, objective: float) -> float:
        return _NEGLIGIBLE

    @np.errstate(all="ignore")
    def failure(self, x: Floats) -> str:
        try:
            simulated, _ = self.simulate(x, self.design.settings)
        except SimulationError as error:
            return str(error)
        for i, prior in self.priors.items():
            if not math.isfinite(prior.negative_log_density(x[i])):
                return (
                    f"The prior of {self.design.estimated[i].id!r} rules out {x[i]:.6g}. Narrow its bounds."
                )
        known = self.design.known(x)
        return next(filter(None, (each.failure(simulated, known) for each in self.observations)), "")

    @np.errstate(all="ignore")
    def courses(
        self, known: Floats, protocols: Sequence[Protocol], settings: Settings
    ) -> list[tuple[Floats, Floats]]:
        """What `Simulator.run` gives."""
        with self._turn:
            return list(self._simulator.run(protocols, known, settings))

    @np.errstate(all="ignore")
    def simulate(self, x: Floats, settings: Settings) -> tuple[Floats, Settings]:
        """All that the observations need of the model (measurements, outputs), and the settings that gave it.

        Whether a value near the absolute tolerance matters depends on how it is scaled or transformed, and on
        its noise. While one does, the simulation is repeated with a lower tolerance.
        """
        known = self.design.known(x)
        simulated, errors = self._simulate_once(known, settings)
        for _ in range(_MOST_REFINEMENTS):
            if errors is None or not self._matter(errors, simulated, known):
                break
            finer = replace(settings, atol=settings.atol * _FINER)
            try:
                (simulated, errors), settings = self._simulate_once(known, finer), finer
            except SimulationError:
                break  # this is as close as the integrator gets; `carefully` tells if it is too far
        return simulated, settings

    def negative_log_likelihood(self, x: Floats, simulated: Floats) -> float:
        known = self.design.known(x)
        return sum(each.negative_log_likelihood(simulated, known) for each in self.observations)

    def negative_log_prior(self, x: Floats) -> float:
        return self._flat_priors + sum(prior.negative_log_density(x[i]) for i, prior in self.priors.items())

    @np.errstate(all="ignore")
    def _value(self, x: Floats, settings: Settings) -> float:
        try:
            simulated, _ = self.simulate(x, settings)
        except SimulationError:
            return math.nan
        return self.negative_log_likelihood(x, simulated) + self.negative_log_prior(x)

    def _simulate_once(self, known: Floats, settings: Settings) -> tuple[Floats, Floats | None]:
        protocols = self.design.protocols
        simulated, tolerances = np.empty((2, len(self.design.measurements), self._simulator.width))
        for protocol, (course, atol) in zip(protocols, self.courses(known, protocols, settings), strict=True):
            simulated[protocol.rows], tolerances[protocol.rows] = course[protocol.places], atol
        return simulated, self._simulator.errors(simulated, tolerances)

    def _matter(self, errors: Floats, simulated: Floats, known: Floats) -> bool:
        """Whether errors of this size could move the objective by more than is negligible."""
        shifted = simulated + errors * np.linspace(1, 2, errors.shape[1])  # unequal, so that none cancel
        here, there = (
            np.concatenate([each.residuals(values, known)[0] for each in self.observations])
            for values in (simulated, shifted)
        )
        return not np.abs(there - here) @ (1 + np.abs(here)) <= _NEGLIGIBLE + 1e-4 * (here @ here)
