"""What is known about a fit's best point, as plain data. The model runs in a process of its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.accuracy import settle
from eacop.fitting import FitResult, SearchSummary, assess, check_fittable
from eacop.fitting.profiles import Profile
from eacop.fitting.validation import Validation
from eacop.plugins.scripts import describe_error
from eacop.problem import Problem
from eacop.problems.models.asking import Reference, ask
from eacop.problems.models.scenarios import Baseline, Scenario
from eacop.views import Panel


@dataclass(frozen=True, eq=False)
class FitInfo:
    """What a fit is made to.

    Attributes:
        count: The number of measurements.
        data: (count, 3) each one's value, its position and whether it is a detection limit; None if unknown.
        baselines: The experiments by name, if the model can predict.
    """

    count: int
    data: Floats | None
    baselines: dict[str, Baseline]

    @classmethod
    def of(cls, problem: Problem, x: Floats, residuals: int, held: Sequence[Validation] = ()) -> "FitInfo":
        if (data := problem.measurements) is None:
            return cls(residuals, None, {})
        rows = np.column_stack([data.values, data.positions, data.censored])
        if problem.simulated is None:
            return cls(len(rows), rows, {})
        from eacop.problems.models.equations import fit, prediction  # here, since they load numba

        if not isinstance(equations := problem.simulated, fit.Fit):
            return cls(len(rows), rows, {})
        own = {each.experiment: each.own for each in held}
        return cls(len(rows), rows, prediction.baselines(equations, x, own))


class Residuals(NamedTuple):
    """The data beside the fit, with one entry for each measurement. The fields are as in `Measurements`.

    Attributes:
        divided: Whether the `differences` are in standard deviations of the noise, or only `weighted`.
    """

    observables: Sequence[str]
    experiments: Sequence[str]
    axis: str
    positions: Floats
    measured: Floats
    censored: Ints
    lines: Ints | None
    fitted: Floats
    differences: Floats
    weighted: bool
    divided: bool

    @property
    def label(self) -> str:
        return "Residual / sigma" if self.divided else "Weighted residual" if self.weighted else "Residual"


@dataclass(frozen=True, eq=False)
class Assessment:
    """`result` has no problem. `chart_error` says why the model's charts are missing, if it has any."""

    result: FitResult
    info: FitInfo
    residuals: Residuals | None
    panels: tuple[Panel, ...] = ()
    chart_error: str = ""


class Prediction(NamedTuple):
    description: str
    panels: tuple[Panel, ...]


def assessment(ref: Reference, x: Floats, search: SearchSummary) -> Assessment:
    """Standard errors, residuals and charts at a search's best point.

    Raises:
        EacopError: The problem is not a fit, or its model fails at `x`.
    """
    return ask(ref, _assess, x, search)[0]


def profiles(
    ref: Reference, result: FitResult, names: Sequence[str], listen: Callable[[list[Profile]], object]
) -> None:
    """Tell `listen` the profiles so far, a few times a second. It may raise an exception to stop."""
    ask(ref, _profile, result, names, listen=listen)


def prediction(ref: Reference, found: Assessment, scenario: Scenario) -> Prediction:
    scenario = scenario.with_logs()  # here, since the model's process has another working folder
    description = scenario.checked(found.info.baselines).described(found.info.baselines)
    return Prediction(description, ask(ref, _predict, found.result, scenario)[0])


def _assess(problem: Problem, x: Floats, search: SearchSummary) -> Iterator[Assessment]:
    check_fittable(problem.name, problem.residuals, problem.noisy)
    result = replace(assess(problem, x, search), problem=None)
    info = FitInfo.of(problem, x, len(result.residuals), result.validations)
    found = Assessment(result, info, _residuals(problem, result))
    try:
        found = replace(found, panels=replace(result, problem=problem).panels)
    except Exception as error:
        found = replace(found, chart_error=describe_error(error, None))
    yield found


def _residuals(problem: Problem, result: FitResult) -> Residuals | None:
    if (data := problem.measurements) is None:
        return None
    (fitted, differences), noise = data.compared(result.x), result.likelihood.noise
    if (divided := not result.likelihood.is_plain) and noise and data.noise:
        z = noise.standardised(data.noise.raw(result.x[None]).residuals[0])
        differences = np.where(z * data.censored > 0, 0.0, z)  # any value beyond a limit agrees with it
    weighted = divided or problem.sigma == "modelled" or bool((data.weights != 1).any())
    columns = data.observables, data.experiments, data.axis, data.positions, data.values
    return Residuals(*columns, data.censored, data.lines, fitted, differences, weighted, divided)


def _profile(problem: Problem, result: FitResult, names: Sequence[str]) -> Iterator[Profile]:
    settle(problem, result.x)
    return map(replace(result, problem=problem).profile, names)


def _predict(problem: Problem, result: FitResult, scenario: Scenario) -> Iterator[tuple[Panel, ...]]:
    settle(problem, result.x)
    yield replace(result, problem=problem).predicted(**vars(scenario))
