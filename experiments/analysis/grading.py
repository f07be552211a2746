"""The order of runs within a problem. Every ranking and test starts from here."""

import math

import numpy as np
import pandas as pd

from eacop.arrays import Ints
from eacop.errors import InputError
from eacop.experiments.analysis.identity import BEST_KNOWN, NO_POINT_YET, outcomes

PRECISION = 1e-8
# A user's objective may be in any units, so small values tie only if they agree to this share.
_SHARE_OF_VALUE = 1e-6
# Runs that stall in one local optimum agree to about this share of their gap.
_SHARE_OF_GAP = 1e-6
# Below this share of a value, a difference is rounding error.
_ROUNDING = 1e-12
# The relative gain in the objective that a unit of violation can plausibly buy.
_GAIN_PER_VIOLATION = 10
_FEASIBLE, _INFEASIBLE, _NO_RESULT = range(3)


def grade(runs: pd.DataFrame, precision: float | None = None, solved_tie: bool = False) -> pd.DataFrame:
    """Judge identified runs.

    Args:
        runs: From `identify`.
        precision: Results closer than this tie. Zero compares them exactly. By default it is 1e-8 on
            built-in problems, and elsewhere the lesser of that and a millionth of the result.
        solved_tie: Solved runs tie on every problem, not only where some stopped on being solved.

    Returns:
        The runs with `outcome`, `gap` and `cost` (NaN unless feasible), `solved` (missing without a known
        target), `counted` (whether it is ranked), `precision` (as it applies to the run) and `level`
        (lower is better, equal is a tie).
    """
    if precision is not None and not (math.isfinite(precision) and precision >= 0):
        raise InputError(f"precision is {precision}. Give zero or a positive number, such as 1e-8.")
    runs = runs.assign(outcome=outcomes(runs))
    feasible = runs.outcome == "feasible"
    runs["gap"] = (runs.sign * (runs.objective - runs.reference)).clip(lower=0).abs().where(feasible)
    runs["cost"] = _credited_cost(runs).where(feasible)
    on_target = feasible & (runs.sign * runs.objective <= runs.sign * runs.target)
    runs["solved"] = on_target.astype("boolean").where(runs.has_target & (runs.outcome != "pending"))
    runs["counted"] = _counted(runs)
    size = runs.objective.abs().where(feasible, runs.violation)
    by_units = (_SHARE_OF_VALUE * size).clip(upper=PRECISION).fillna(PRECISION).mask(runs.built_in, PRECISION)
    runs["precision"] = by_units if precision is None else precision
    runs["level"] = levels(runs, np.arange(len(runs)), pd.factorize(runs.case)[0], precision == 0, solved_tie)
    return runs


def _credited_cost(runs: pd.DataFrame) -> pd.Series:
    """The objective to minimise. Passing the best known value by bending a constraint earns nothing."""
    cost, known = runs.sign * runs.objective, (runs.sign * runs.reference).where(runs.gap_from == BEST_KNOWN)
    slack = _GAIN_PER_VIOLATION * runs.violation * magnitude(runs)
    return cost.mask((cost < known) & (known - cost <= slack), known)


def magnitude(runs: pd.DataFrame) -> pd.Series:
    """The size of each run's reference value. Built-in problems are known to vary by at least 1."""
    return runs.reference.abs().clip(lower=runs.built_in.astype(float))


def ended(runs: pd.DataFrame) -> pd.Series:
    """Which graded runs were really made, whatever came of them."""
    return ~runs.outcome.isin(["pending", "missing"]) | (runs.status == NO_POINT_YET)


def _counted(runs: pd.DataFrame) -> pd.Series:
    """Pending runs wait. A missing one counts against its method, unless every method misses that repeat."""
    made = ended(runs)
    repeat_made = made.groupby([runs.study, runs.case, runs.run]).transform("any")
    return made | ((runs.outcome == "missing") & repeat_made)


def levels(runs: pd.DataFrame, rows: Ints, groups: Ints, exact: bool, solved_tie: bool) -> Ints:
    """Sort each group of graded runs, and start a new level wherever neighbours do not tie.

    Nothing outside a group bears on its order. Instances of a pool are compared by their gaps.

    Args:
        rows: The positions of the runs. One may be in several groups.
        groups: For each of `rows`, the number of its group, from 0.
    """

    def of(column: pd.Series, kind: type = float) -> np.ndarray:
        return column.to_numpy(kind)[rows]

    # How far below its target a run landed before it was stopped is luck.
    stopped = np.bincount(groups, of(runs.reason == "target")) > 0
    tied = of(runs.solved.fillna(False), bool) & (stopped[groups] | solved_tie)
    kinds = [of(runs.outcome == kind, bool) for kind in ("feasible", "infeasible")]
    tier = np.select(kinds, [_FEASIBLE, _INFEASIBLE], _NO_RESULT) - tied
    worst = np.finfo(float).max
    cost, violation = of(runs.cost), np.nan_to_num(of(runs.violation), nan=worst, posinf=worst)
    shift = of((runs.sign * runs.reference).where(runs.pool != runs.case, 0.0))
    value = np.select([tied, *kinds], [0.0, cost - shift, violation], 0.0)
    best = np.full(len(stopped), np.inf)
    np.fmin.at(best, groups, cost)
    with np.errstate(over="ignore"):
        gap = np.where(of(runs.gap_from == BEST_KNOWN, bool), of(runs.gap), cost - best[groups])
        share = np.maximum(_SHARE_OF_GAP * gap, _ROUNDING * abs(cost))
        share = np.select(kinds, [share, _SHARE_OF_GAP * violation], 0.0)
        tolerance = np.zeros(len(rows)) if exact else np.maximum(of(runs.precision), share)
        order = np.lexsort((tolerance, value, 4 * groups + tier))
        distance = np.diff(value[order])
    apart = (distance > 0) & (distance >= tolerance[order][:-1])
    steps = apart | (np.diff(tier[order]) != 0) | (np.diff(groups[order]) != 0)
    level = np.zeros(len(rows), dtype=np.int64)
    level[order[1:]] = np.cumsum(steps)
    return level
