"""The objective of a PEtab problem: simulate, compare with the measurements, and add the priors."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.measurements import Measurements
from eacop.model import Misfit
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.experiments import Experiments
from eacop.problems.models.petab.likelihood import Likelihood
from eacop.problems.models.petab.simulator import TooDeepError
from eacop.problems.models.sbml.integrator import SimulationError
from eacop.problems.models.sbml.settings import HIGHEST_ACCURACY, Settings

_NEGLIGIBLE = 0.01  # a likelihood ratio of 1.01
_FINER = 1e-5  # the factor on atol for each further simulation
_MOST_REFINEMENTS = 4
_USED_UP = 100  # so many errors below zero, an output may still stand for zero
_MOST_OUTPUTS = 10**7  # of all the points beside a centre that are taken at once


class SimulatedPoint(NamedTuple):
    """All experiments at one point.

    Attributes:
        outputs: (measurements, outputs), which is all that the likelihood needs of the model.
        errors: How far the absolute tolerance lets each be off, or None if all are well resolved.
        residuals: Each measurement's misfit in units of its `noise`.
    """

    settings: Settings
    outputs: Floats
    errors: Floats | None
    residuals: Floats
    noise: Floats


class Objective:
    """The negative log-likelihood, or with priors the negative log-posterior, of a point (variables,)."""

    accuracy, highest_accuracy = 0, HIGHEST_ACCURACY

    def __init__(self, design: Design) -> None:
        self.design = design
        self.likelihood = Likelihood(design)
        self.priors = {i: each.prior for i, each in enumerate(design.estimated) if each.prior}
        self._squares, self._flat_priors = self.likelihood.squares + len(self.priors), 0.0
        if design.version == 2 and self.priors:  # the other parameters are then uniform between their bounds
            widths = (each.upper - each.lower for each in design.estimated if not each.prior)
            self._flat_priors = sum(math.log(width) for width in widths if width > 0)
        self.experiments = experiments = Experiments(design, self.likelihood.outputs)
        self.why_not_compiled, self.growing = experiments.why_not_compiled, experiments.growing
        self.shares_steps = not self.why_not_compiled
        self.cheap: Mask = experiments.reads.sum(axis=1) == 0
        self._unequal = np.linspace(1, 2, experiments.width)  # so that errors do not cancel
        # SciPy's densities are slow, and differences move one parameter at a time.
        self._prior = lru_cache(2 * len(self.priors))(self._prior_at)

    def __reduce__(self) -> tuple[type["Objective"], tuple[Design]]:
        return Objective, (self.design,)

    @property
    def settings(self) -> Settings:
        return self.design.settings.stricter(self._level)

    @property
    def _level(self) -> int:
        return max(self.accuracy, self.design.settings.least_accuracy)

    def __call__(self, x: Floats) -> Misfit | float:
        """NaN where the simulation fails."""
        return self._value(x, self.settings)

    def beside(self, centre: Floats, points: Floats) -> Misfit:
        """As in `Model.beside`. Only what a point's changes touch is simulated and compared."""
        misfits = Misfit(np.full(len(points), math.nan), np.empty((len(points), self._squares)))
        size = 1 + _MOST_OUTPUTS // (len(self.design.measurements) * self.experiments.width)
        with suppress(SimulationError):
            for rows in (slice(first, first + size) for first in range(0, len(points), size)):
                self._fill(Misfit(misfits.objective[rows], misfits.residuals[rows]), centre, points[rows])
        for row in np.flatnonzero(~np.isfinite(misfits.objective)):
            answer = self(points[row])
            failed = math.nan, math.nan
            misfits.objective[row], misfits.residuals[row] = answer if isinstance(answer, Misfit) else failed
        return misfits

    def carefully(self, x: Floats) -> Misfit | float:
        """By libroadrunner, unless only the compiled integrator can follow the states that grow."""
        settings = self.design.settings.stricter(max(self._level + 1, HIGHEST_ACCURACY))
        with suppress(SimulationError):
            reached = self.simulate(x, theirs := replace(settings, compiled=False)).settings
            if reached.depth >= Settings.depth or self.why_not_compiled:
                return self._value(x, replace(theirs, depth=reached.depth))
        return self._value(x, settings) if settings.compiled and not self.why_not_compiled else math.nan

    def negligible(self, objective: float) -> float:
        return _NEGLIGIBLE

    @np.errstate(all="ignore")
    def failure(self, x: Floats) -> str:
        try:
            simulation = self.simulate(x, self.settings)
        except SimulationError as error:
            return str(error)
        for i, prior in self.priors.items():
            if not math.isfinite(prior.negative_log_density(x[i])):
                return (
                    f"The prior of {self.design.estimated[i].id!r} rules out {x[i]:.6g}. Narrow its bounds."
                )
        return self.likelihood.failure(simulation.outputs, self.design.known(x))

    @np.errstate(all="ignore")
    def simulate(self, x: Floats, settings: Settings) -> SimulatedPoint:
        """Simulate, and repeat that with a lower absolute tolerance for as long as it matters.

        Whether it does depends on how a small value is scaled or transformed, and on its noise.
        """
        known = self.design.known(x)
        simulation = self._simulate_once(known, settings)
        for _ in range(_MOST_REFINEMENTS):
            if self._is_resolved(simulation, known):
                break
            settings = replace(simulation.settings, atol=simulation.settings.atol * _FINER)
            try:
                simulation = self._simulate_once(known, settings)
            except SimulationError:
                break  # this is as close as the integrator gets; `carefully` tells if it is too far
        return simulation

    def measurements(self) -> Measurements:
        design, rows = self.design, self.design.measurements
        experiments = {row: protocol.name for protocol in design.protocols for row in protocol.rows.tolist()}
        return Measurements(
            np.array([row.value for row in rows]),
            [design.observables[row.observable].name for row in rows],
            [experiments[row] if len(design.protocols) > 1 else "" for row in range(len(rows))],
            np.array([row.time for row in rows]),
            "Time",
            np.ones(len(rows)),
            np.zeros(len(rows), dtype=np.int64),
            self._compared,
        )

    def negative_log_prior(self, x: Floats) -> float:
        return self._flat_priors + sum(self._prior(i, x[i])[0] for i in self.priors)

    @cached_property
    def _observed(self) -> Mask:
        """(variables, experiments) whose measurements' formulas read which variable."""
        read = self.likelihood.read_by(len(self.cheap))
        return np.transpose([read[:, each.rows].any(axis=1) for each in self.design.protocols])

    def _prior_at(self, i: int, value: float) -> tuple[float, float]:
        """A prior's term of the objective, and its residual."""
        return self.priors[i].negative_log_density(value), self.priors[i].standardised(value) / math.sqrt(2)

    @np.errstate(all="ignore")
    def _value(self, x: Floats, settings: Settings) -> Misfit | float:
        try:
            return self._misfit(x, self.simulate(x, settings))
        except SimulationError:
            return math.nan

    @np.errstate(all="ignore")
    def _fill(self, misfits: Misfit, centre: Floats, points: Floats) -> None:
        here, moved = self.simulate(centre, self.settings), points != centre
        misfits.objective[:], misfits.residuals[:] = self._misfit(centre, here)
        known = np.tile(self.design.known(centre), (1 + len(points), 1))
        known[1:, : len(centre)] = points
        cells = self.experiments.beside(known, here.outputs, moved @ self._observed, here.settings)
        self.likelihood.change(misfits, (here.residuals, here.noise), known[1:], cells)
        for column, i in enumerate(self.priors, start=-len(self.priors)):
            for row in np.flatnonzero(moved[:, i]):
                term, misfits.residuals[row, column] = self._prior_at(i, points[row, i])
                misfits.objective[row] += term - self._prior(i, centre[i])[0]

    def _misfit(self, x: Floats, simulation: SimulatedPoint) -> Misfit:
        value = self.likelihood.negative_log(
            simulation.residuals, simulation.noise
        ) + self.negative_log_prior(x)
        residuals = self.likelihood.as_squares(simulation.residuals, simulation.noise)
        priors = [self._prior(i, x[i])[1] for i in self.priors]
        return Misfit(value, np.append(residuals, priors) if priors else residuals)

    @np.errstate(all="ignore")
    def _compared(self, x: Floats) -> tuple[Floats, Floats]:
        try:
            simulation = self.simulate(x, self.settings)
        except SimulationError:
            return (failed := np.full(len(self.design.measurements), np.nan)), failed
        return self.likelihood.predict(simulation.outputs, self.design.known(x))[0], simulation.residuals

    def _simulate_once(self, known: Floats, settings: Settings) -> SimulatedPoint:
        try:
            outputs, errors = (found := self.experiments.at(known, settings)).outputs, found.errors
        except TooDeepError:
            return self._simulate_once(known, replace(settings, depth=settings.depth - 1))
        residuals, noise = self.likelihood.residuals(outputs, known)
        if errors is not None and np.isnan(residuals).any():  # perhaps the root of a state that has run out
            raised = np.where(outputs < -_USED_UP * errors, outputs, np.maximum(outputs, 0))
            if np.isfinite((compared := self.likelihood.residuals(raised, known))[0]).all():
                return SimulatedPoint(settings, raised, errors, *compared)
        return SimulatedPoint(settings, outputs, errors, residuals, noise)

    def _is_resolved(self, simulation: SimulatedPoint, known: Floats) -> bool:
        """Whether its errors could move the objective by a negligible amount at most."""
        if simulation.errors is None:
            return True
        here = simulation.residuals
        there, _ = self.likelihood.residuals(simulation.outputs + simulation.errors * self._unequal, known)
        return bool(np.abs(there - here) @ (1 + np.abs(here)) <= _NEGLIGIBLE + 1e-4 * (here @ here))
