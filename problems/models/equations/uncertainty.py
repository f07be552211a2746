"""What the uncertainty of the fitted parameters means for a recipe, by quasi-Monte Carlo simulation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.fitting.estimates import Estimates
from eacop.fitting.likelihood import LEVEL
from eacop.model import Model, Values
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.models.equations.control import Control, Goal
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.system import System
from eacop.views import Findings, Panel

_ENDS = (1 - LEVEL) / 2, (1 + LEVEL) / 2
# The draws take about so many steps times states, which is half a second. A clock would not repeat itself.
_WORK, _LEAST_DRAWS, _MOST_DRAWS = 1e7, 256, 4096
_DRAWS_FOR_EACH_CURVE, _FEW_DRAWS = 4, 4
# What the integrator's errors may do to a value, as a multiple of what they typically do.
_NOISE_MARGIN = 30
# A limit is at risk above this chance, and a parameter matters above this share of a variance.
_AT_RISK, _MATTERS = 0.001, 0.05
_ADVICE = " To keep a safe distance, ask that the limits hold with a probability of 95% (confidence)."


class Uncertainty:
    """A control problem with other values of its fitted parameters.

    Args:
        control: The problem at the estimates.
        system: Its equations with the parameters among the unknowns.

    Attributes:
        names: The fitted parameters that the recipe uses.
        limits: The constraints without the rate limits, by their places among all.
    """

    def __init__(
        self,
        control: Control,
        system: System,
        goal: Goal,
        measured: dict[str, Signal],
        estimates: Estimates,
    ) -> None:
        self.control, self.goal, self.estimates = control, goal, estimates
        fitted = estimates.names
        self._described = system, goal, measured
        unknowns = [*goal.recipe.variables, *system.unknowns]
        used = {name for each in control.formulas for name in each.definitions}
        self.names = [each.name for each in system.unknowns if each.name in fitted and each.name in used]
        self.spread, self.dof = estimates.distribution(self.names)
        self.decisions = [each for each in unknowns if each.name not in fitted]
        self._centre = np.array([each.typical for each in unknowns])
        self._decided = [i for i, each in enumerate(unknowns) if each.name not in fitted]
        self._drawn = [i for i, each in enumerate(unknowns) if each.name in self.names]
        rates = range(len(goal.on_path), len(goal.on_path) + len(goal.recipe.max_rates))
        self.limits = [i for i in range(len(goal.scales)) if i not in rates]
        self.equalities = np.array([each.equality for each in goal.on_path + goal.at_end], dtype=bool)

    @cached_property
    def _free(self) -> Control:
        return Control(*self._described)

    def variates(self, count: int) -> Floats:
        """(count, directions) of Student's distribution. Each count begins with the smaller ones."""
        from scipy.special import chdtri, ndtri
        from scipy.stats import qmc

        unit = qmc.Sobol(self.spread.axes.shape[1] + 1, rng=0).random(count).clip(1e-9)
        return ndtri(unit[:, :-1]) * np.sqrt(self.dof / chdtri(self.dof, unit[:, -1:]))

    def draws(self, count: int) -> Floats:
        return self.spread(self.variates(count))

    def points(self, x: Floats, parameters: Floats) -> Floats:
        """Those of the simulation, from recipes (..., variables) and parameters (..., names)."""
        points = self._centre + np.zeros((*np.broadcast_shapes(x.shape[:-1], parameters.shape[:-1]), 1))
        points[..., self._decided], points[..., self._drawn] = x, parameters
        return points.reshape(-1, len(self._centre))

    def simulate(self, x: Floats, parameters: Floats, level: int) -> Values:
        self._free.accuracy = level
        return Model(self._free, None, None, vectorized=True)(self.points(x, parameters))

    def failure(self, x: Floats, parameters: Floats) -> str:
        """Why the first of these parameters (draws, names) fails that does."""
        for row in parameters[np.isnan(self.outputs(x, parameters)).any(axis=1)][:1]:
            cause = self._free.failure(self.points(x, row)[0]) or "The goal or a limit is not a number."
            values = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, row, strict=True))
            return f"One such case is {values}. {cause}"
        return ""

    def outputs(self, x: Floats, parameters: Floats, finer: int = 0) -> Floats:
        """(draws, 1 + limits) the objective and each limit's excess. NaN where the simulation fails."""
        values = self.simulate(x, parameters, self.control.accuracy + finer)
        outputs = np.column_stack([values.objective, values.constraints[:, self.limits]])
        return np.where(np.isfinite(outputs).all(axis=1, keepdims=True), outputs, np.nan)

    def noise(self, x: Floats, parameters: Floats) -> Floats:
        """(1 + limits,) changes of the outputs that mean nothing."""
        ordinary, finer = (self.outputs(x, parameters[:_FEW_DRAWS], each) for each in (0, 1))
        errors = np.median(np.nan_to_num(np.abs(ordinary - finer) + 1e-15 * np.abs(finer)), axis=0)
        return _NOISE_MARGIN * errors + np.append(0.0, np.full(len(self.limits), FEASIBLE_WITHIN / 10))

    def shares(self, x: Floats, parameters: Floats, outputs: Floats) -> Floats:
        """(names, 1 + limits) the share of each variance that would go if a parameter were known exactly.

        This is the first-order index of Sobol, which allows for correlations. It is 0 for a parameter that
        is only correlated with those that move the output.
        """
        from scipy.special import ndtri

        worked, shares = ~np.isnan(outputs[:, 0]), np.zeros((len(self.names), outputs.shape[1]))
        parameters, outputs = parameters[worked], outputs[worked]
        if len(outputs) < 4 * _FEW_DRAWS:
            return shares
        # The draws at which each output is greatest are tried too, since a peak may be flat elsewhere.
        tried, noise = np.union1d(range(_FEW_DRAWS), outputs.argmax(axis=0)), self.noise(x, parameters)
        tamed = outputs.clip(*np.quantile(outputs, [0.005, 0.995], axis=0))
        for i, column in enumerate(parameters.T):
            changed = parameters[tried]
            changed[:, i] = np.where(changed[:, i] > np.median(column), *np.quantile(column, [0.1, 0.9]))
            moves = ~(np.abs(self.outputs(x, changed) - outputs[tried]) <= noise).all(axis=0)
            cubic = np.vander(ndtri((column.argsort().argsort() + 0.5) / len(column)), 4)
            explained = (cubic @ np.linalg.lstsq(cubic, tamed)[0]).var(axis=0)
            np.divide(explained, tamed.var(axis=0), out=shares[i], where=moves & (tamed.std(axis=0) > noise))
        return shares

    def rests_on_bounds(self, x: Floats, shares: Floats) -> Mask:
        """(names, 1 + limits) where it matters that only its bounds limit a parameter.

        It does not if the output depends only on a combination that the data determine, such as a product.
        """
        shares = shares * self.spread.unbounded[:, None]
        if not shares.any():
            return shares > 0
        z = self.variates(_LEAST_DRAWS)
        free, held = (self.outputs(x, self.spread(each)) for each in (z, z * (self.spread.cuts == 1)))
        moved, varied = (
            np.nansum(each**2, axis=0) for each in (free - held, free - np.roll(free, 1, axis=0))
        )
        return (moved > _MATTERS * varied / 2) & (shares > shares.max(axis=0) / 5)

    def findings(self, x: Floats, advice: str = _ADVICE) -> Findings:
        run, centre, level = self._free.run, self.spread.x[None], self.control.accuracy
        work = max(run.simulate(self.points(x, centre), level).steps.item(), 1) * len(run.states)
        parameters = self.draws(2 ** int(np.log2(np.clip(_WORK / work, _LEAST_DRAWS, _MOST_DRAWS))))
        nominal, outputs = self.outputs(x, centre)[0], self.outputs(x, parameters)
        failed, shares = np.isnan(outputs[:, 0]), self.shares(x, parameters, outputs)

        # What the search let pass at the estimates is no breach with other parameters either.
        excess = np.where(self.equalities, np.abs(outputs[:, 1:]), outputs[:, 1:])
        passed = np.nan_to_num(np.where(self.equalities, np.abs(nominal[1:]), nominal[1:]))
        broken = ~(excess <= passed.clip(0, FEASIBLE_WITHIN) + self.noise(x, parameters)[1:])
        chances = broken.mean(axis=0)

        # A failure counts as the worst result.
        worst = np.append(np.inf if self.goal.sense == "min" else -np.inf, np.full(len(chances), np.inf))
        ends = np.quantile(np.where(failed[:, None], worst, outputs), _ENDS, axis=0, method="nearest")
        lower, upper = np.fmin(ends[0], nominal), np.fmax(ends[1], nominal)

        found, scales = self.control.findings(x), self.goal.scales[self.limits]
        limits = {
            "Limit": self.labels,
            "Chance that it is broken": chances,
            "Margin": 0.0 - nominal[1:] * scales,
            "Margin, 95% from": 0.0 - upper[1:] * scales,
            "Margin, 95% to": 0.0 - lower[1:] * scales,
        }
        shown = {0: "the objective"} | {i + 1: self.labels[i] for i in np.flatnonzero(chances > _AT_RISK)}
        order = np.argsort(-shares[:, 0], kind="stable")
        sensitivity = {"Parameter": [self.names[i] for i in order]}
        sensitivity |= {f"Share of the variance of {name}": shares[order, i] for i, name in shown.items()}
        tables = {"Limits": limits} if self.limits else {}
        curves = parameters[: len(parameters) // _DRAWS_FOR_EACH_CURVE]
        return replace(
            found,
            interval=(float(lower[0]), float(upper[0])),
            sentences=(
                *self._on_the_objective(shares[:, 0]),
                *self._on_the_limits(broken, shares[:, 1:], advice),
            ),
            warnings=(*found.warnings, *self._warnings(x, parameters, failed, shares, shown)),
            tables={**found.tables, **tables, "Sensitivity": sensitivity},
            panels=tuple(self._banded(x, curves)),
        )

    @cached_property
    def labels(self) -> list[str]:
        """Those of the `limits`, which do not mention their scales."""
        names = replace(self.goal, scales=np.ones(len(self.goal.scales))).constraint_names
        return [names[i] for i in self.limits]

    def _banded(self, x: Floats, parameters: Floats) -> Iterator[Panel]:
        """The bands are those of the simulations that work."""
        panels = self.control.view(x)
        points, level = self.points(x, parameters), self.control.accuracy
        values = self._free.run.values_at(points, level=level) if panels else {}
        for panel in panels:
            [series] = panel.series
            if panel.kind == "state" and panel.title in self._free.run.states:
                curves = values[panel.title][~np.isnan(values[panel.title]).any(axis=1)]
                lower, upper = np.quantile(curves, _ENDS, axis=0) if len(curves) else (-np.inf, np.inf)
                series = replace(series, band=(np.fmin(lower, series.y), np.fmax(upper, series.y)))
            yield replace(panel, series=(series,))

    def _on_the_objective(self, shares: Floats) -> Iterator[str]:
        if not shares.any():
            yield "The uncertainty of the parameters does not move the objective."
            return
        name, gain = self.names[shares.argmax()], 1 - np.sqrt(max(1 - shares.max(), 0.0))
        yield f"{name} matters most: knowing it exactly would narrow the interval by about {gain:.0%}."

    def _on_the_limits(self, broken: Mask, shares: Floats, advice: str) -> Iterator[str]:
        chances = broken.mean(axis=0) * ~self.equalities
        if (at_risk := chances > _AT_RISK).any():
            i = int(chances.argmax())
            cause = (
                f", for which {self.names[shares[:, i].argmax()]} matters most" if shares[:, i].any() else ""
            )
            text = f"There is a chance of {percent(chances[i])} of breaking {self.labels[i]}{cause}."
            if at_risk.sum() > 1:
                joint = broken[:, ~self.equalities].any(axis=1).mean()
                text += f" That of breaking any of the limits is {percent(joint)}."
            yield text + (advice if cause and chances[i] > 1 - LEVEL else "")
        elif self.limits and not broken[:, self.equalities].any():
            yield "No limit is at risk from the uncertainty of the parameters."
        for i in np.flatnonzero(self.equalities & shares.any(axis=0)):
            yield f"{self.labels[i]} holds only at the estimates. Its margin shows how far off it may be."

    def _warnings(
        self, x: Floats, parameters: Floats, failed: Mask, shares: Floats, shown: dict[int, str]
    ) -> Iterator[str]:
        doubtful = np.isin(self.names, self.estimates.undetermined) & ~self.spread.unbounded
        matters = (doubtful[:, None] & (shares > _MATTERS) | self.rests_on_bounds(x, shares))[:, list(shown)]
        if matters.any():
            names = ", ".join(np.compress(matters.any(axis=1), self.names))
            moved = " and ".join(np.compress(matters.any(axis=0), list(shown.values())))
            yield (
                f"The data do not determine {names}, on which {moved} will depend. The interval and the "
                "chances are therefore rough, and rest partly on the bounds. Add an experiment that shows it."
            )
        if failed.any():
            yield (
                f"With parameters that the data allow, {percent(failed.mean())} of the simulations fail. "
                "They count as the worst result and as breaking every limit, and are left out of the bands. "
                + self.failure(x, parameters[failed][:1])
            )


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share > 0.99 else f"{100 * share:.2g}%"
