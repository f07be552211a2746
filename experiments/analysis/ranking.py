"""Ranks of methods, on each problem and over all of them."""

import numpy as np
import pandas as pd

_CELL = ["case", "method"]
_COUNTS = ["runs", "solved", "judged", "infeasible", "failed", "missing", "pending", "failures"]


def problem_ranks(runs: pd.DataFrame) -> pd.DataFrame:
    """One row per problem and one column per method: 1 is best, and ties share the mean of their places.

    All counted runs on a problem are ranked together, and methods follow the mean rank of their runs. Unlike
    a mean or median objective, that counts every failed or infeasible run and is robust to outliers. A
    method that did not run on a problem comes last there. A problem is ranked only once each method under
    way has a result on it.
    """
    counted = runs[runs.counted]
    place = counted.level.groupby(counted.case).rank()
    score = place.groupby([counted.case, counted.method]).mean().round(9).unstack()
    pending = runs[(runs.outcome == "pending") & runs.method.isin(score.columns)]
    awaited = pd.MultiIndex.from_frame(pending[_CELL]).difference(pd.MultiIndex.from_frame(counted[_CELL]))
    waiting = set(awaited.get_level_values(0))
    cases = [case for case in counted.case.unique() if case not in waiting]
    return score.reindex(index=cases, columns=counted.method.unique()).fillna(np.inf).rank(axis=1)


def family_ranks(ranks: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """The mean of `problem_ranks` over each family, so that every function weighs the same."""
    families = runs.drop_duplicates("case").set_index("case").family
    return ranks.groupby(families.reindex(ranks.index), sort=False).mean().round(12)


def per_problem(runs: pd.DataFrame, ranks: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem and method, in the problems' order and best first.

    Objectives are in their natural sense. A run without a feasible result counts as infinitely bad, so it
    can leave the median undefined, and always the mean, worst and `std`, the standard deviation.
    `place` is `rank` as in sport, where all who tie for first are 1.
    `judged` counts the runs that could have been `solved`: counted ones with a known target.
    `failed` counts runs, and `failures` the evaluations that are known to have failed.
    """
    cost = (runs.sign * runs.objective).where(runs.outcome == "feasible", np.inf).where(runs.counted)
    flags = {kind: runs.outcome == kind for kind in ("infeasible", "failed", "missing", "pending")}
    cells = runs.assign(
        cost=cost,
        distance=runs.gap.fillna(np.inf).where(runs.counted),
        runs=runs.counted,
        solved=runs.solved.fillna(False).astype(bool),
        judged=runs.counted & runs.has_target,
        failures=runs.failures.fillna(0).astype(int),
        **flags,
    ).groupby(_CELL, sort=False)
    values = cells.cost.agg(best="min", mean="mean", median="median", worst="max", std="std")
    values = values.join(cells.distance.agg(best_gap="min", mean_gap="mean", gap="median"))
    table = values.where(np.isfinite(values))
    objectives = ["best", "mean", "median", "worst"]
    table[objectives] = table[objectives].mul(cells.sign.first(), axis=0)
    table = table.join([cells[_COUNTS].sum(), cells.seconds.mean(), cells[["gap_from", "sense"]].first()])
    table = table.reset_index()
    places = {
        (case, method): rank for case, row in ranks.to_dict("index").items() for method, rank in row.items()
    }
    table.insert(
        2, "rank", np.array([places.get(cell, np.nan) for cell in zip(table.case, table.method, strict=True)])
    )
    table.insert(3, "place", table.groupby("case")["rank"].rank(method="min"))
    return table.iloc[np.lexsort((table["rank"], pd.factorize(table.case)[0]))].reset_index(drop=True)


def overall(cells: pd.DataFrame, ranks: pd.DataFrame, mean_ranks: pd.Series) -> pd.DataFrame:
    """One row per method, best first, from `per_problem`. `first_places` counts shared first places too."""
    methods = cells.assign(problems_solved=cells.solved > 0).groupby("method", sort=False)
    table = methods[["problems_solved", *_COUNTS]].sum().join(methods.seconds.mean())
    table.insert(0, "mean_rank", mean_ranks.round(9).astype(float))
    table.insert(
        1, "first_places", ranks.eq(ranks.min(axis=1), axis=0).sum().reindex(table.index, fill_value=0)
    )
    table = table.sort_values("mean_rank", kind="stable").reset_index()
    table.insert(0, "rank", table.mean_rank.rank(method="min"))
    return table


def unequal_budgets(runs: pd.DataFrame) -> list[str]:
    """The problems on which methods were allowed different numbers of evaluations, or different times."""
    runs = runs[runs.outcome.isin(["feasible", "infeasible"])]
    # An imported run may state only what it spent, which can overshoot a budget by a generation.
    stated = runs.budget.notna() | runs.max_time.notna()
    cells = pd.DataFrame(
        {
            "budget": runs.budget.fillna(runs.evaluations.mask(stated, np.inf)),
            "time": runs.max_time.fillna(np.inf),
            "slack": np.where(stated, 1.0, 1.02),
        }
    )
    # If it is solved, it may also have stopped well short of its budget.
    cells["telling"] = stated | ~runs.solved.fillna(False).astype(bool)
    cells = cells.groupby([runs.case, runs.method], sort=False).max()
    cases = cells.assign(limit=cells.budget.where(cells.telling)).groupby(level=0, sort=False)
    most, least = cases.max(), cases.min()
    return most.index[(most.budget > least.limit * most.slack) | (most.time > least.time)].tolist()
