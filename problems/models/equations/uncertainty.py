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

CHANCE = "Chance that it is broken"

_ENDS = (1 - LEVEL) / 2, (1 + LEVEL) / 2
# The draws take about so many steps times states, which is half a second. A clock would not repeat itself.
_WORK, _LEAST_DRAWS, _MOST_DRAWS = 1e7, 256, 4096
_FEW_DRAWS = 4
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
        limits: The places of the constraints that are no rate limits. `labels` and `equalities` follow them.
    """

    def __init__(
        self, control: Control, system: System, goal: Goal, measured: dict[str, Signal], estimates: Estimates
    ) -> None:
        self.control, self.goal, self.estimates = control, goal, estimates
        self._system, self._measured = system, measured
        unknowns, fitted = [*goal.recipe.variables, *system.unknowns], estimates.names
        used = {name for each in control.formulas for name in each.definitions}
        self._centre = np.array([each.typical for each in unknowns])
        self._decided = [i for i, each in enumerate(unknowns) if each.name not in fitted]
        self._drawn = [i for i, each in enumerate(unknowns) if each.name in fitted and each.name in used]
        self.decisions = [unknowns[i] for i in self._decided]
        self.names = [unknowns[i].name for i in self._drawn]
        self.spread, self.dof = estimates.distribution(self.names)

        rates = range(len(goal.on_path), len(goal.on_path) + len(goal.recipe.max_rates))
        self.limits = [i for i in range(len(goal.scales)) if i not in rates]
        unscaled = replace(goal, scales=np.ones(len(goal.scales))).constraint_names
        self.labels = [unscaled[i] for i in self.limits]
        self.equalities = np.array([each.equality for each in goal.on_path + goal.at_end], dtype=bool)

    @cached_property
    def free(self) -> Control:
        """The same problem, which takes `points`."""
        return Control(self._system, self.goal, self._measured)

    def variates(self, count: int) -> Floats:
        """(count, axes) of Student's distribution, for the `spread`."""
        from scipy.special import chdtri, ndtri
        from scipy.stats import qmc

        unit = qmc.Sobol(self.spread.axes.shape[1] + 1, rng=0).random(count).clip(1e-9)
        return ndtri(unit[:, :-1]) * np.sqrt(self.dof / chdtri(self.dof, unit[:, -1:]))

    def points(self, x: Floats, parameters: Floats) -> Floats:
        """One row for each pair of the recipes (..., variables) and parameters (..., names), broadcast."""
        points = self._centre + np.zeros((*np.broadcast_shapes(x.shape[:-1], parameters.shape[:-1]), 1))
        points[..., self._decided], points[..., self._drawn] = x, parameters
        return points.reshape(-1, len(self._centre))

    def simulate(self, x: Floats, parameters: Floats, level: int) -> Values:
        self.free.accuracy = level
        return Model(self.free, None, None, vectorized=True)(self.points(x, parameters))

    def findings(self, x: Floats, advice: str = _ADVICE) -> Findings:
        run = self.free.run
        steps = run.simulate(self.points(x, self.spread.x), self.control.accuracy).steps.item()
        affordable = np.clip(_WORK / (max(steps, 1) * len(run.states)), _LEAST_DRAWS, _MOST_DRAWS)
        sample, found = Sample(self, x, 2 ** int(np.log2(affordable))), self.control.findings(x)
        return replace(
            found,
            interval=(float(sample.ends[0, 0]), float(sample.ends[1, 0])),
            sentences=(sample.on_the_objective(), *sample.on_the_limits(advice)),
            warnings=(*found.warnings, *sample.warnings()),
            tables={**found.tables, **sample.tables()},
            panels=tuple(sample.panels()),
        )


class Sample:
    """One recipe, simulated with many draws of the parameters.

    Its outputs are the objective, and then the excess of each limit.

    Attributes:
        outputs: (draws, outputs) NaN where the simulation fails.
        nominal: (outputs,) at the estimates.
        noise: (outputs,) changes that mean nothing.
    """

    def __init__(self, uncertainty: Uncertainty, x: Floats, count: int = _LEAST_DRAWS) -> None:
        self._of, self._x, self._z = uncertainty, x, uncertainty.variates(count)
        self._parameters = uncertainty.spread(self._z)
        self.outputs, self.nominal = self._at(self._parameters), self._at(uncertainty.spread.x[None])[0]
        self._failed = np.isnan(self.outputs[:, 0])
        finer = self._at(self._parameters[:_FEW_DRAWS], finer=1)
        errors = np.nan_to_num(np.abs(self.outputs[:_FEW_DRAWS] - finer) + 1e-15 * np.abs(finer))
        self.noise = _NOISE_MARGIN * np.median(errors, axis=0)
        self.noise[1:] += FEASIBLE_WITHIN / 10

    @cached_property
    def ends(self) -> Floats:
        """(2, outputs) the 95% intervals, which hold the nominal values. A failure counts as the worst."""
        worst = np.full(len(self.nominal), np.inf)
        worst[0] *= 1 if self._of.goal.sense == "min" else -1
        outputs = np.where(self._failed[:, None], worst, self.outputs)
        lower, upper = np.quantile(outputs, _ENDS, axis=0, method="nearest")
        return np.array([np.fmin(lower, self.nominal), np.fmax(upper, self.nominal)])

    @cached_property
    def broken(self) -> Mask:
        """(draws, limits). What a search lets pass at the estimates is no breach in a draw either."""
        excesses = np.vstack([np.nan_to_num(self.nominal), self.outputs])[:, 1:]
        excesses = np.where(self._of.equalities, np.abs(excesses), excesses)
        return ~(excesses[1:] <= excesses[0].clip(0, FEASIBLE_WITHIN) + self.noise[1:])

    @cached_property
    def shares(self) -> Floats:
        """(names, outputs) the share of each variance that would go if a parameter were known exactly.

        This is Sobol's first-order index, which allows for correlations. It is 0 for a parameter that is only
        correlated with those that move the output.
        """
        from scipy.special import ndtri

        parameters, outputs = self._parameters[~self._failed], self.outputs[~self._failed]
        shares = np.zeros((parameters.shape[1], outputs.shape[1]))
        if len(outputs) <= _FEW_DRAWS:
            return shares
        # The draws at which each output is greatest are tried too, since a peak may be flat elsewhere.
        tried = np.union1d(range(_FEW_DRAWS), outputs.argmax(axis=0))
        tamed = outputs.clip(*np.quantile(outputs, [0.005, 0.995], axis=0))
        varies = tamed.std(axis=0) > self.noise
        for i, column in enumerate(parameters.T):
            changed, (low, high) = parameters[tried], np.quantile(column, [0.1, 0.9])
            changed[:, i] = np.where(changed[:, i] > (low + high) / 2, low, high)
            is_idle = (np.abs(self._at(changed) - outputs[tried]) <= self.noise).all(axis=0)
            cubic = np.vander(ndtri((column.argsort().argsort() + 0.5) / len(column)), 4)
            explained = (cubic @ np.linalg.lstsq(cubic, tamed)[0]).var(axis=0)
            np.divide(explained, tamed.var(axis=0), out=shares[i], where=varies & ~is_idle)
        return shares

    def rests_on_bounds(self) -> Mask:
        """(names, outputs) where it matters that only its bounds limit a parameter.

        It does not if the output depends only on a combination that the data determine, such as a product.
        """
        spread = self._of.spread
        shares = self.shares * spread.unbounded[:, None]
        if not shares.any():
            return shares > 0
        held = self._at(spread(self._z[:_LEAST_DRAWS] * (spread.cuts == 1)))
        moved = np.nan_to_num(self.outputs[:_LEAST_DRAWS] - held).var(axis=0)
        return (moved > _MATTERS * np.nanvar(self.outputs, axis=0)) & (shares > shares.max(axis=0) / 5)

    def failure(self) -> str:
        """The first draw that fails, with the cause; empty if none does."""
        if not self._failed.any():
            return ""
        row = self._parameters[self._failed][0]
        cause = self._of.free.failure(self._of.points(self._x, row)[0]) or "A formula is not a number there."
        values = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self._of.names, row, strict=True))
        return f"One such case is {values}. {cause}"

    def tables(self) -> dict[str, dict[str, object]]:
        excesses = np.vstack([self.nominal, self.ends[::-1]])[:, 1:]
        is_zero = np.abs(excesses) <= FEASIBLE_WITHIN + self.noise[1:]
        margins = np.where(is_zero, 0.0, -excesses * self._of.goal.scales[self._of.limits])
        limits: dict[str, object] = {"Limit": self._of.labels, CHANCE: self.broken.mean(axis=0)}
        limits |= zip(("Margin", "Margin, 95% from", "Margin, 95% to"), margins, strict=True)
        order = np.argsort(-self.shares[:, 0], kind="stable")
        sensitivity: dict[str, object] = {"Parameter": [self._of.names[i] for i in order]}
        for output, name in self._of_interest().items():
            sensitivity[f"Share of the variance of {name}"] = self.shares[order, output]
        return ({"Limits": limits} if self._of.limits else {}) | {"Sensitivity": sensitivity}

    def panels(self) -> Iterator[Panel]:
        """The bands are those of the simulations that work. Curves are dear, so they take fewer draws."""
        run, control = self._of.free.run, self._of.control
        points = self._of.points(self._x, self._parameters[: len(self._parameters) // 4])
        panels = control.view(self._x)
        values = run.values_at(points, level=control.accuracy) if panels else {}
        for panel in panels:
            [series] = panel.series
            if panel.kind == "state" and panel.title in run.states:
                curves = values[panel.title][~np.isnan(values[panel.title]).any(axis=1)]
                lower, upper = np.quantile(curves, _ENDS, axis=0) if len(curves) else (-np.inf, np.inf)
                series = replace(series, band=(np.fmin(lower, series.y), np.fmax(upper, series.y)))
            yield replace(panel, series=(series,))

    def on_the_objective(self) -> str:
        shares = self.shares[:, 0]
        if not shares.any():
            return "No fitted parameter was seen to move the objective."
        name, gain = self._of.names[shares.argmax()], 1 - np.sqrt(max(1 - shares.max(), 0.0))
        return f"{name} matters most: knowing it exactly would narrow the interval by about {gain:.0%}."

    def on_the_limits(self, advice: str) -> Iterator[str]:
        labels, equalities, shares = self._of.labels, self._of.equalities, self.shares[:, 1:]
        chances = self.broken.mean(axis=0) * ~equalities
        if (at_risk := chances > _AT_RISK).any():
            worst = int(chances.argmax())
            text = f"There is a chance of {percent(chances[worst])} of breaking {labels[worst]}"
            if is_uncertain := shares[:, worst].any():
                text += f", for which {self._of.names[shares[:, worst].argmax()]} matters most"
            if at_risk.sum() > 1:
                joint = self.broken[:, ~equalities].any(axis=1).mean()
                text += f". That of breaking any of the limits is {percent(joint)}"
            yield text + "." + (advice if is_uncertain and chances[worst] > 1 - LEVEL else "")
        elif labels and not self.broken[:, equalities].any():
            yield "No limit is at risk from the uncertainty of the parameters."
        for i in np.flatnonzero(equalities & shares.any(axis=0)):
            yield f"{labels[i]} holds only at the estimates. Its margin shows how far off it may be."

    def warnings(self) -> Iterator[str]:
        names, outputs = self._of.names, self._of_interest()
        doubtful = np.isin(names, self._of.estimates.undetermined) & ~self._of.spread.unbounded
        matters = ((doubtful[:, None] & (self.shares > _MATTERS)) | self.rests_on_bounds())[:, list(outputs)]
        if matters.any():
            which = ", ".join(np.compress(matters.any(axis=1), names))
            moved = " and ".join(np.compress(matters.any(axis=0), list(outputs.values())))
            yield (
                f"The data do not determine {which}, on which {moved} will depend. The interval and the "
                "chances are therefore rough, and rest partly on the bounds. Add an experiment that shows it."
            )
        if self._failed.any():
            yield (
                f"With parameters that the data allow, {percent(self._failed.mean())} of the simulations "
                "fail. They count as the worst result and as breaking every limit, and are left out of the "
                f"bands. {self.failure()}"
            )

    def _of_interest(self) -> dict[int, str]:
        """The objective and the limits at risk, by their places among the outputs."""
        at_risk = np.flatnonzero(self.broken.mean(axis=0) > _AT_RISK).tolist()
        return {0: "the objective"} | {i + 1: self._of.labels[i] for i in at_risk}

    def _at(self, parameters: Floats, finer: int = 0) -> Floats:
        values = self._of.simulate(self._x, parameters, self._of.control.accuracy + finer)
        outputs = np.column_stack([values.objective, values.constraints[:, self._of.limits]])
        return np.where(np.isfinite(outputs).all(axis=1, keepdims=True), outputs, np.nan)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share > 0.99 else f"{100 * share:.2g}%"
