"""What a run reports, while it goes and when it ends, and its best-so-far curve."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.display import Report, Reported
from eacop.errors import EacopError, EacopWarning, InputError, listing
from eacop.evaluation_table import EvaluationTable
from eacop.importance import importance
from eacop.labels import Named, shown
from eacop.problem import FEASIBLE_WITHIN
from eacop.views import Findings, View

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_SIGNIFICANT_DIGITS = 3
_POWERS_OF_TEN = 10 ** np.arange(19, dtype=np.int64)
_THIN_EVERY = 2048


@dataclass(frozen=True, eq=False)
class Trace:
    """The moments at which a run's best point changed. Each entry holds until the next.

    Every change in the first 1,000 evaluations is kept. Later ones are thinned so that the curve is
    still exact at every count with three significant digits: at most 900 entries for each tenfold budget.

    Attributes:
        evaluations: (entries,) increasing evaluation counts, from 1.
        objective: (entries,) objective of the best point, in its natural sense.
        violation: (entries,) its constraint violation.
        seconds: (entries,) the run's clock when the entry's batch returned; None if that was not recorded.
            It is no part of whether two curves are equal.
    """

    evaluations: Ints
    objective: Floats
    violation: Floats
    seconds: Floats | None = None

    @classmethod
    def empty(cls) -> "Trace":
        return cls(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.evaluations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("evaluations", "objective", "violation")
        )


class TraceRecorder:
    """Collects improvements in bounded memory."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, float, float, float]] = []
        self._thin_at = _THIN_EVERY

    def add(self, evaluations: int, objective: float, violation: float, seconds: float) -> None:
        self._entries.append((evaluations, objective, violation, seconds))
        if len(self._entries) >= self._thin_at:
            self._entries = [self._entries[i] for i in self._kept()]
            self._thin_at = len(self._entries) + _THIN_EVERY

    def retract(self, unfounded: Callable[[int, float, float], bool]) -> tuple[int, float] | None:
        """Remove the last entries while they are `unfounded`; return the earliest one's count and clock."""
        earliest = None
        while self._entries and unfounded(*self._entries[-1][:3]):
            evaluations, _, _, seconds = self._entries.pop()
            earliest = evaluations, seconds
        return earliest

    def trace(self) -> Trace:
        if not self._entries:
            return Trace.empty()
        counts, *values = np.array(self._entries)[self._kept()].T.copy()
        return Trace(counts.astype(np.int64), *values)

    def _kept(self) -> Ints:
        """Indices of the first entry and of the last one before each three-digit count."""
        counts = np.array([entry[0] for entry in self._entries])
        digits = np.searchsorted(_POWERS_OF_TEN, counts, side="right")
        step = _POWERS_OF_TEN[np.maximum(digits - _SIGNIFICANT_DIGITS, 0)]
        rounded_up = -(-counts // step) * step
        keep = np.append(rounded_up[:-1] != rounded_up[1:], True)
        keep[0] = True
        return np.flatnonzero(keep)


class StopReason(StrEnum):
    BUDGET = "budget"
    TIME = "time"
    TARGET = "target"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    WAITING = "waiting"
    FIXED = "fixed"
    SOLVER = "solver"
    ALL_SEEN = "all seen"
    REPEATING = "repeating"
    NO_ANSWER = "no answer"
    NOTHING_EVALUATED = "nothing evaluated"


def stop_message(reason: StopReason, nfev: int, designs: float, violation: float, failures: int) -> str:
    message = {
        StopReason.BUDGET: f"Used the budget of {nfev:,} evaluations.",
        StopReason.TIME: f"Reached the time limit after {nfev:,} evaluations.",
        StopReason.TARGET: f"Reached the target after {nfev:,} evaluations.",
        StopReason.CALLBACK: f"Stopped by the callback after {nfev:,} evaluations.",
        StopReason.INTERRUPTED: f"Interrupted after {nfev:,} evaluations.",
        StopReason.WAITING: f"The search goes on, after {nfev:,} evaluations so far.",
        StopReason.FIXED: "Every variable is fixed by its bounds, so there is one point to evaluate.",
        StopReason.SOLVER: f"The method finished after {nfev:,} evaluations.",
        StopReason.ALL_SEEN: f"Evaluated all {designs:,.0f} possible designs.",
        StopReason.REPEATING: f"After {nfev:,} evaluations, the method only went on repeating points.",
        StopReason.NO_ANSWER: f"Gave up after {nfev:,} evaluations, as the model kept hanging or crashing.",
    }[reason]
    if violation > FEASIBLE_WITHIN:
        message += f" No feasible point was found; this one violates a constraint by {violation:.3g}."
    return f"{message} {failures_message(failures)}".rstrip()


def failures_message(failures: int | None) -> str:
    """The part of a run's message that counts its failed evaluations."""
    return f"{failures:,} evaluation{'' if failures == 1 else 's'} failed." if failures else ""


class Evaluated:
    """What a result says of all its evaluations. It has no `_table` if they were not kept."""

    _table: EvaluationTable | None

    @property
    def evaluations(self) -> "pd.DataFrame":
        """A row for each evaluation, in their order, with failed ones and those given as `known`."""
        return self._kept().frame()

    def importance(self) -> "pd.Series":
        """Each variable's share in the objective's variation, largest first, with `attrs` on its trust."""
        import pandas as pd

        found, names = importance(self._kept()), [variable.name for variable in self._kept().variables]
        if found.is_doubtful:
            warnings.warn(found.trust, EacopWarning, stacklevel=2)
        shares = pd.Series(found.shares, names, name=f"importance ({found})")
        shares.attrs = {"r2": found.r2, "points": found.points, "trust": found.trust}
        return shares.sort_values(ascending=False, kind="stable")

    def plot_evaluations(self, view: str = "variables") -> "Figure":
        """Against the "variables", in "parallel" coordinates, by "failures" or by "importance"."""
        from eacop.charts.evaluations import VIEWS
        from eacop.charts.interactive import grid, standalone

        if view not in VIEWS:
            raise InputError(f"view is {view!r}. Use {listing(map(repr, VIEWS), 4, word='or')}.")
        if not (charts := VIEWS[view](self._kept())):
            raise InputError(f"This run has no {view} to draw.")
        names = [getattr(mark, "name", "") for mark in charts[0].marks]
        return grid(charts, names) if len(charts) > 1 else standalone(charts[0])

    def _kept(self) -> EvaluationTable:
        if self._table is None:
            raise EacopError(
                "This run's evaluations were not kept, since they were many and quick, or took more than "
                "200 MB. However quick the model is, minimize keeps a run with max_evals=10_000 or less, "
                "and a study keeps one of your own model with 1,000."
            )
        return self._table


def stored_as(study: str | None) -> str:
    return f" It is stored in the study {study!r}." if study else ""


class Point(NamedTuple):
    """A point in natural units, with its objective (natural sense) and constraint violation."""

    x: Floats
    fun: float
    violation: float


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback is told: the best point so far, after `nfev` evaluations and `seconds`."""

    x: Floats
    fun: float
    violation: float
    nfev: int
    seconds: float
    _trace: Callable[[], Trace] = field(repr=False)
    _labelled: Callable[[Floats], Named] = field(repr=False)

    @property
    def variables(self) -> Named:
        return self._labelled(self.x)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE_WITHIN

    @property
    def trace(self) -> Trace:
        """The run's curve at the time of asking."""
        return self._trace()


@dataclass(frozen=True, eq=False, repr=False)
class Result(Evaluated, Reported):
    """The best feasible point of a run, or else the least violating one.

    As in SciPy, `result["x"]` is the same as `result.x`.

    Attributes:
        x: The point, in natural units. A category is its position in the list.
        variables: The same by name, with each category's label.
        fun: Its objective, in its natural sense and without penalty.
        violation: Its largest constraint violation.
        feasible: Whether that is within 1e-5.
        success: The point is feasible, and reached `target` if one was set.
        message: Why the run stopped, in words.
        reason: The same as a short code, such as "budget", "time" or "target".
        nfev: Evaluations made, failed ones included.
        failures: How many of them failed.
        first_failure: The first failure's traceback or description, or "".
        seconds: Wall-clock time.
        seed: Repeats the run, also when none was given.
        trace: The best-so-far curve.
        local_solutions: Where each local search ended, for methods that keep them.
        warnings: Sentences on why the result may not be what it seems, each with its remedy.
        saw_residuals: Whether the method used the residuals, and not only their sum of squares.
        study: The name of the study in which `track` has stored it.
        findings: What a model with [control] or [design] has to say of the point.
    """

    x: Floats
    fun: float
    violation: float
    feasible: bool
    success: bool
    message: str
    reason: StopReason
    nfev: int
    failures: int
    first_failure: str
    seconds: float
    seed: int
    trace: Trace
    local_solutions: tuple[Point, ...]
    warnings: tuple[str, ...] = ()
    saw_residuals: bool = False
    variables: Named = field(default_factory=dict)
    study: str | None = None
    _unanswered: str = field(default="", repr=False)
    findings: Findings = field(default_factory=Findings)
    _units: tuple[str, ...] = ()
    _constrained: bool = False
    _view: View | None = None
    _table: EvaluationTable | None = None

    @property
    def interval(self) -> tuple[float, float] | None:
        """The objective's 95% interval, if the problem rests on a fit."""
        return self.findings.interval

    @property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Those of the `findings`, such as "Set points", by title."""
        return self.findings.frames()

    def plot(self) -> "Figure":
        """The model's charts of the point, or if it has none, the best-so-far curve."""
        from eacop.charts.chart import SERIES_COLOURS, Style
        from eacop.charts.interactive import standalone
        from eacop.charts.panels import curves_chart, panels_figure

        if panels := self.findings.panels or (self._view and self._view(self.x.copy())):
            return panels_figure(panels)
        drawn = (self.trace.violation <= FEASIBLE_WITHIN) | (not self.feasible)
        counts, values = self.trace.evaluations[drawn], self.trace.objective[drawn]
        curve = np.append(counts, self.nfev), np.append(values, self.fun)
        label = "Best objective so far" if self.feasible else "Objective of the least violating point"
        return standalone(curves_chart({"Best": curve}, [Style(SERIES_COLOURS[0], "solid")], label))

    def _report(self) -> Report:
        rows = [
            {"Variable": name, "Value": shown(value), "Unit": unit}
            for (name, value), unit in zip(
                self.variables.items(), chain(self._units, repeat("")), strict=False
            )
        ]
        met = f", and the constraints are {'met' if self.feasible else 'not met'}" * self._constrained
        above = [f"The objective is {self.fun:.8g}{met}.", *self.findings.sentences]
        below = f"{self.message} The seed was {self.seed}.{stored_as(self.study)}"
        return Report(above, rows, [below], self.warnings)

    def __getstate__(self) -> dict[str, Any]:
        """Without the model, which may be large or impossible to pickle."""
        return vars(self) | {"_view": None}

    def keys(self) -> list[str]:
        return [item.name for item in fields(self) if not item.name.startswith("_")]

    def __contains__(self, name: object) -> bool:
        return name in vars(self)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]
