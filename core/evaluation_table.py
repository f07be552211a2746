"""Every evaluation of a run, as plain data that needs no model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.model import Values
from eacop.problem import FEASIBLE_WITHIN, Problem, Sense

if TYPE_CHECKING:
    import pandas as pd

RETURNED_NAN = "The model returned NaN or infinity."
# Points count as one if no variable differs by more than this share of its range.
_NEAR, _MOST_DISTINCT, _MOST_CANDIDATES = 0.03, 500, 3000


class Entry(NamedTuple):
    """Points (points, variables) with their values, and the run's clock; None if they were given to it.

    `cause` is the exception behind the failed ones. They are not `ordinary` if simulated beside a centre.
    """

    points: Floats
    values: Values
    seconds: float | None
    cause: str = ""
    ordinary: bool = True


class Variable(NamedTuple):
    """A category has `labels`."""

    name: str
    unit: str
    lower: float
    upper: float
    log: bool
    integer: bool
    labels: Sequence[str]

    def scaled(self, values: Floats) -> Floats:
        """From 0 to 1 between the bounds, on the scale of the search."""
        scale: Any = np.log if self.log else np.asarray
        return (scale(values) - scale(self.lower)) / ((scale(self.upper) - scale(self.lower)) or 1.0)


def column_names(
    variables: Sequence[str], constraints: Sequence[str], inequalities: int, equalities: int
) -> list[str]:
    numbered = [f"{kind}{i + 1}" for kind, n in (("g", inequalities), ("h", equalities)) for i in range(n)]
    named = [*constraints, *numbered[len(constraints) :]][: len(numbered)]
    return distinct_names(
        [*variables, "objective", *named, "violation", "feasible", "error", "seconds", "known"]
    )


def distinct_names(wanted: Sequence[str]) -> list[str]:
    """A heading that is taken, in whatever letter case, gets an underscore at its end."""
    names: dict[str, str] = {}
    for name in wanted:
        while name.casefold() in names:
            name += "_"
        names[name.casefold()] = name
    return list(names.values())


@dataclass(frozen=True, eq=False)
class EvaluationTable:
    """The `scales` of the constraints are those by which the run judged them at its end, if any differ."""

    variables: Sequence[Variable]
    constraint_names: Sequence[str]
    sense: Sense
    entries: Sequence[Entry] = ()
    scales: Sequence[float] = ()

    @classmethod
    def of(cls, problem: Problem, entries: Sequence[Entry] = (), scales: Any = ()) -> "EvaluationTable":
        arrays = problem.lower, problem.upper, problem.log_scale, problem.integrality
        labels = [problem.categories.get(i, ()) for i in range(problem.dimension)]
        variables = map(Variable, problem.names, problem.units, *(each.tolist() for each in arrays), labels)
        constraints = tuple(map(str, problem.constraint_names))
        return cls(tuple(variables), constraints, problem.sense, entries, tuple(map(float, scales)))

    @cached_property
    def points(self) -> Floats:
        return np.concatenate([entry.points for entry in self.entries])

    @cached_property
    def values(self) -> Values:
        return Values.join([entry.values for entry in self.entries])

    @cached_property
    def violation(self) -> Floats:
        """(points,) NaN where the evaluation failed."""
        violation = self.values.violation(np.array(self.scales) if self.scales else None)
        return np.where(np.isfinite(violation) & np.isfinite(self.values.objective), violation, np.nan)

    @property
    def failed(self) -> Mask:
        return np.isnan(self.violation)

    @property
    def feasible(self) -> Mask:
        return self.violation <= FEASIBLE_WITHIN

    @property
    def objective(self) -> Floats:
        return np.where(self.failed, np.nan, self.values.objective)

    @property
    def causes(self) -> np.ndarray:
        """(points,) why each one failed, or ""."""
        return np.where(self.failed, self._each([entry.cause or RETURNED_NAN for entry in self.entries]), "")

    @property
    def cost(self) -> Floats:
        return self.objective if self.sense == "min" else -self.objective

    @property
    def ranked(self) -> Ints:
        """The rows from best to worst: feasible ones, then by their violation, then failed ones."""
        return np.lexsort([self.cost, np.where(self.feasible, 0, self.violation)])

    @property
    def free(self) -> list[int]:
        return [i for i, variable in enumerate(self.variables) if variable.lower < variable.upper]

    @cached_property
    def unit(self) -> Floats:
        return np.column_stack([*map(Variable.scaled, self.variables, self.points.T)])

    @cached_property
    def distinct(self) -> Ints:
        """Rows that worked, each the farthest from those before it.

        A search crowds around its optimum. In any statistic, that crowd would outvote the rest.
        """
        rows, found = np.flatnonzero(~self.failed), list[int]()
        if len(rows) > _MOST_CANDIDATES:  # a search roams most at its start
            rows = rows[np.unique(np.geomspace(1, len(rows), _MOST_CANDIDATES).astype(int) - 1)]
        unit = self.unit[rows] * [len(variable.labels) or 1 for variable in self.variables]
        distance = np.full(len(rows), np.inf)
        while len(found) < _MOST_DISTINCT and distance.max(initial=0) > _NEAR:
            found.append(int(distance.argmax()))
            distance = np.minimum(distance, np.abs(unit - unit[found[-1]]).max(axis=1).clip(max=1))
        return rows[found]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns: list[Any] = []
        for variable, column in zip(self.variables, self.points.T, strict=True):
            column = column.astype(np.int64) if variable.integer else column
            columns.append(np.array(variable.labels, dtype=object)[column] if variable.labels else column)
        seconds = self._each([entry.seconds for entry in self.entries]).astype(float)
        columns += [self.objective, *self.values.constraints.T, self.violation, self.feasible, self.causes]
        counts = self.values.ineq.shape[1], self.values.eq.shape[1]
        names = column_names([each.name for each in self.variables], self.constraint_names, *counts)
        return pd.DataFrame(dict(zip(names, [*columns, seconds, np.isnan(seconds)], strict=True)))

    def _each(self, of_entries: list[Any]) -> np.ndarray:
        return np.array(of_entries, dtype=object).repeat([len(entry.points) for entry in self.entries])
