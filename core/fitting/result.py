"""What a fit reports."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.display import Report, Reported
from eacop.errors import EacopWarning, InputError, suggest
from eacop.evaluation_table import EvaluationTable
from eacop.fitting.bands import banded, curve_frame
from eacop.fitting.likelihood import Likelihood
from eacop.fitting.linearisation import Linearisation
from eacop.fitting.profiles import Profile, Profiler
from eacop.fitting.validation import Validation, validation_frame
from eacop.labels import Categories, Named
from eacop.problem import CANNOT_PREDICT, Problem
from eacop.result import Evaluated, Point, StopReason, stored_as
from eacop.views import Panel

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_MOST_DIGITS = 8
# A profile has found a better fit if it falls below the best by this share of its threshold's height.
_BETTER_BY = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Evaluated, Reported):
    """The best parameters, in natural units, and how well they are known. Printing it gives a report.

    Attributes:
        variables: `x` by name, with each category's label.
        fun: The problem's own objective: the sum of squared `residuals`, or for PEtab the negative
            log-likelihood. Where the fit weighs the residuals by their noise, other points have a lower one.
        stderr: (n,) infinite if the residuals do not depend on the parameter, 0 if it is fixed, and NaN
            if it is discrete.
        correlation: (n, n) NaN for a parameter that has no finite standard error above 0.
        intervals: (n, 2) at 95%, from the linearisation on the scale on which each parameter is searched.
            If the fit is `bounded`, they and the standard errors respect its bounds and constraints.
        undetermined: The names of the parameters that the data do not determine.
        on_bound: The names of those that ended on a bound.
        listed: The names of those that take their values from a list.
        searches: How many independent searches were made.
        agreed: How many of them reached this objective.
        other_optima: Other points that fit about as well, each with `x` and `fun`.
        outliers: The positions of the residuals that are far too large for the noise.
        quantiles: (n,) the half-widths of the linearised intervals, in standard errors.
        resolution: Objectives that differ by less count as the same.
        problem: What was fitted. Only profiles, curves and predictions need it.
        nfev: The evaluations made, those for the standard errors included.
        reason, success: Those of the search; see `Result`.
        warnings: Sentences on why the result may not be what it seems, each with its remedy.
        study: The name of the study that holds it, if one does.
        validations: Each held-out `experiment`, with `passed`, its `verdict` and its `own` unknowns.
    """

    x: Floats
    fun: float
    names: tuple[str, ...]
    variables: Named
    units: tuple[str, ...]
    residuals: Floats
    stderr: Floats
    correlation: Floats
    intervals: Floats
    undetermined: list[str]
    on_bound: list[str]
    listed: list[str]
    searches: int
    agreed: int
    other_optima: tuple[Point, ...]
    outliers: tuple[int, ...]
    nfev: int
    seconds: float
    seed: int
    message: str
    warnings: tuple[str, ...]
    resolution: float
    quantiles: Floats
    likelihood: Likelihood
    linearisation: Linearisation
    problem: Problem | None
    categories: Categories = field(default_factory=dict)
    bounded: bool = False
    reason: StopReason = StopReason.SOLVER
    success: bool = True
    validations: tuple[Validation, ...] = ()
    study: str | None = None
    _profiles: dict[str, Profile] = field(default_factory=dict)
    _table: EvaluationTable | None = None

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Among fits to the same data, the least is the best."""
        return self.likelihood.aic

    @property
    def covariance(self) -> Floats:
        """(n, n) NaN for a parameter that has no finite standard error, and 0 for a fixed one."""
        with np.errstate(invalid="ignore"):
            products = np.outer(self.stderr, self.stderr)
            return np.where(products == 0, 0.0, self.correlation * products)

    @property
    def noise(self) -> "pd.DataFrame":
        """By observable: the noise's `form`, its `constant` and `proportional` parts, and their `source`."""
        import pandas as pd

        return pd.DataFrame(list(self.likelihood.by_observable)).set_index("observable")

    @property
    def validation(self) -> "pd.DataFrame":
        """One row for each held-out measurement, with a 95% prediction interval that includes the noise."""
        return validation_frame(self.validations)

    @property
    def notes(self) -> list[str]:
        """On the noise, and on how far the searches agreed."""
        notes = list(self.likelihood.described())
        if self.bounded:
            notes.append(
                "The intervals and standard errors respect the bounds and constraints that the fit ends on."
            )
        if self.searches > 1:
            notes.append(f"{self.agreed:,} of {self.searches:,} independent searches reached this fit.")
        return notes

    def band(self, function: Callable[[Floats], Any]) -> Floats:
        """The half-widths of the 95% intervals of what `function` computes from the parameters."""
        shape = np.shape(function(self.x.copy()))
        linear = self.linearisation
        gradients = linear.gradients(lambda x: np.ravel(function(x.copy())).astype(float))
        deviations = self.likelihood.standard_errors(linear.deviations(gradients))
        return (self.likelihood.quantiles(gradients @ linear.root) * deviations).reshape(shape)

    @cached_property
    def panels(self) -> tuple[Panel, ...]:
        """The problem's own charts, with a band on each curve."""
        assert self.problem is not None
        return banded(self.problem.view, self.x, self.band) if self.problem.view else ()

    def curves(self) -> "pd.DataFrame":
        """One row for each point of each fitted curve, with its 95% confidence band."""
        return curve_frame(self.panels)

    def plot(self) -> "Figure":
        """The data, and the curves with their bands. If the problem draws no curves, the residuals."""
        from eacop.charts.panels import numbered_residuals, panels_figure

        held_out = (panel for each in self.validations for panel in each.panels)
        return panels_figure([*(self.panels or [numbered_residuals(self.residuals)]), *held_out])

    def predict(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        until: float | None = None,
        experiment: str | None = None,
    ) -> "pd.DataFrame":
        """The curves of an equation model under other conditions, laid out as in `curves`.

        Args:
            values: Other values of constants, of inputs, and of states at the start. An input or a constant
                may follow a log: a file, a DataFrame with the times and the values, or (times, values).
            until: Another end of the time, or of the column that a curve is drawn against.
            experiment: The one whose other conditions hold, which may be held out. By default the first.
        """
        return curve_frame(self.predicted(values=values or {}, until=until, experiment=experiment))

    def predicted(self, **scenario: Any) -> tuple[Panel, ...]:
        """What `predict` tabulates."""
        assert self.problem is not None
        problem, x, band, data = self.problem, self.x, self.band, self.problem.measurements
        for each in self.validations:
            if data and each.experiment == scenario.get("experiment"):
                problem, x, band = data.held_out[each.experiment](), each.linear.x, each.band
        if problem.predictor is None:
            raise InputError(CANNOT_PREDICT)
        return banded(problem.predictor(x, **scenario), x, band)

    def profiler(self, max_evals: float = math.inf) -> Profiler:
        assert self.problem is not None
        best, undetermined = Point(self.x, self.fun, 0.0), np.isin(self.names, self.undetermined)
        return Profiler(
            self.problem, best, self.likelihood, self.stderr, self.quantiles, undetermined, max_evals
        )

    def profile(self, name: str) -> Profile:
        """A parameter's profile likelihood, with its 95% interval. It takes some dozens of local fits."""
        if name not in self.names:
            raise InputError(f"There is no parameter {name!r}.{suggest(name, self.names)}")
        if name not in self._profiles:
            self._profiles[name] = self.profiler().profile(self.names.index(name))
            if warning := self.profile_warning(self._profiles[name]):
                warnings.warn(warning, EacopWarning, stacklevel=2)
        return self._profiles[name]

    def profile_warning(self, profile: Profile) -> str:
        least = int(profile.objectives.argmin())
        margin = max(_BETTER_BY * (profile.threshold - self.fun), self.resolution)
        if profile.objectives[least] >= self.fun - margin:
            return ""
        return (
            f"A profile found a better fit, so the search had not finished. At {profile.name} = "
            f"{profile.values[least]:.6g} the objective is {profile.objectives[least]:.6g}. Fit again with "
            "another seed or a larger budget."
        )

    def profile_intervals(self) -> Floats:
        """(n, 2) at 95%. A limit is infinite if the data set none between the bounds."""
        return np.array([self.profile(name).interval for name in self.names])

    def table(self) -> "pd.DataFrame":
        """One row for each parameter, with `value`, `stderr`, `lower`, `upper`, `unit` and `note`."""
        import pandas as pd

        columns = {
            "value": self.x,
            "stderr": self.stderr,
            "lower": self.intervals[:, 0],
            "upper": self.intervals[:, 1],
            "unit": self.units,
            "note": [self._note(name) for name in self.names],
        }
        columns |= {"label": list(map(self._label, self.names))} if self.categories else {}
        return pd.DataFrame(columns, pd.Index(self.names, name="parameter"))

    def rows(self, profiles: Sequence[Profile] = ()) -> list[dict[str, str]]:
        """The table in words, with only the digits that the data support. Empty columns are left out."""
        profiled, rows = {each.name: each.interval for each in profiles}, []
        for name, unit, value, error, ends in zip(
            self.names, self.units, self.x, self.stderr, self.intervals, strict=True
        ):
            known = name not in self.undetermined and error > 0
            profile = _interval(profiled[name], error if known else np.inf) if name in profiled else ""
            rows.append(
                {
                    "Parameter": name,
                    "Estimate": self._label(name)
                    or rounded(value, np.inf if name in self.undetermined else error),
                    "Standard error": rounded(error, error) if known else "",
                    "95% interval": _interval(ends, error) if known else "",
                    "95% profile interval": profile,
                    "Unit": unit,
                    "Note": self._note(name),
                }
            )
        return [{key: text for key, text in row.items() if any(each[key] for each in rows)} for row in rows]

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        """Without the model, which may be impossible to pickle or to find again, but with its curves."""
        if isinstance(self.problem, Problem):
            with suppress(Exception):  # the estimates matter more than their chart
                _ = self.panels
            return vars(self) | {"problem": _LeftBehind(self.problem.values, self.problem.equations)}
        return vars(self)

    def __copy__(self) -> "FitResult":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "FitResult":
        """Unlike a pickled one, a copy keeps the model."""
        copied = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "problem"}
        return replace(self, **deepcopy(copied, memo))

    def _report(self) -> Report:
        figures = (
            f"The objective is {self.fun:.6g} for {self.likelihood.count:,} measurements, "
            f"and the AIC {self.aic:.2f}."
        )
        verdicts = (text for each in self.validations for text in (each.verdict, *each.notes))
        below = [figures + stored_as(self.study), *self.notes, *verdicts]
        return Report([], self.rows(list(self._profiles.values())), below, self.warnings)

    def _label(self, name: str) -> str:
        return value if isinstance(value := self.variables[name], str) else ""

    def _note(self, name: str) -> str:
        error = self.stderr[self.names.index(name)]
        notes = {
            "not determined": name in self.undetermined,
            "on a bound": name in self.on_bound,
            "fixed": self.names.index(name) not in self.linearisation.free and error == 0,
            "from a list" if name in self.listed or self._label(name) else "integer": np.isnan(error),
        }
        return ", ".join(note for note, holds in notes.items() if holds)


class _LeftBehind(NamedTuple):
    """What a pickled fit knows of its problem: enough for the model's other tasks to build on it."""

    values: dict[str, float]
    equations: object

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise InputError(
            "This needs the model, which a pickled fit leaves behind. Give it back with "
            "dataclasses.replace(result, problem=...), or fit again with x0=result.x."
        )


def _interval(ends: Any, error: float) -> str:
    # The near end of an interval on a log scale can be far smaller than the standard error.
    lower, upper = (
        rounded(end, min(error, abs(end)) if end > 0 and error < np.inf else error) for end in ends
    )
    return f"{lower} to {upper}" if lower else ""


def rounded(value: float, error: float) -> str:
    """`value` down to the second digit of its standard `error`, or to two digits if that is infinite.

    >>> rounded(238.94213, 2.707), rounded(5.50156e-7, 7.3e-9), rounded(6181.3, 233.0)
    ('238.9', '5.502e-07', '6180')
    """
    if not math.isfinite(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, "")
    if error == math.inf:
        return f"{float(f'{value:.2g}'):g}"
    if not error > 0:
        return f"{value:.{_MOST_DIGITS}g}"
    size = _exponent(max(abs(value), error))
    last = max(_exponent(error) - 1, size - _MOST_DIGITS + 1)
    value = round(float(value), -last) + 0.0
    if -4 <= size < 6:
        return f"{value:.{max(-last, 0)}f}"
    return f"{value:.{max(_exponent(value) - last, 0)}e}" if value else "0"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
