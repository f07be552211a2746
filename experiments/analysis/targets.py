"""Runs seen at a fixed target: how often, and how soon, they get there.

Runs on BBOB are pooled as COCO pools them: the instances of a function together, and dimensions never.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eacop.arrays import Floats
from eacop.experiments.analysis.curves import Clock, Traces, budget_grid, feasible_costs, time_grid
from eacop.experiments.analysis.grading import BEST_KNOWN
from eacop.problems.suites import bbob

# COCO's ladder: five targets to a tenfold gap.
GAP_LADDER = tuple(np.logspace(2, -8, 51))

# The gap at which COCO counts a function as solved.
BBOB_TARGET = 1e-8


def hitting_times(
    runs: pd.DataFrame, traces: Traces, gaps: Sequence[float] | None = None, clock: Clock = "evaluations"
) -> Floats:
    """(runs, targets) effort that each graded run needed for each gap, or without gaps for its `target`.

    Infinite where it never got there, which includes failed and missing runs. A run without a curve is taken
    to have needed all its evaluations, which gives NaN if it does not state them.
    """
    sign = runs.sign.to_numpy()
    goals = (sign * runs.target.to_numpy())[:, None]
    if gaps is not None:
        goals = (sign * runs.reference.to_numpy())[:, None] + np.asarray(gaps)
    final = np.where(runs.outcome == "feasible", sign * runs.objective, np.inf)
    reached = final[:, None] <= goals
    times = np.where(reached, runs[clock].to_numpy()[:, None], np.inf)
    run_ids = runs.run_id.tolist()
    for row in np.flatnonzero(reached.any(axis=1)):
        if trace := traces.get(run_ids[row]):
            first = (-feasible_costs(trace, sign[row])).searchsorted(-goals[row])
            hit = reached[row] & (first < len(trace))
            times[row, hit] = getattr(trace, clock)[first[hit]]
    return times


def running_times(
    runs: pd.DataFrame, traces: Traces, gap: float | None = None, clock: Clock = "evaluations"
) -> pd.DataFrame:
    """Success and expected running time for each problem and method.

    The expected running time `ert` is all effort spent before reaching the target, by successful and
    unsuccessful runs alike, over the number of successes. A failed or missing run is charged a full budget.
    In seconds that is its time limit, or else the longest that its method took on the problem.

    Returns:
        case, method, runs, successes, success_rate and ert (infinite without a success).
    """
    runs = runs[runs.counted]
    times = hitting_times(runs, traces, None if gap is None else [gap], clock)[:, 0]
    if clock == "seconds":
        full_budget = runs.max_time.fillna(runs.groupby(["case", "method"]).seconds.transform("max"))
    else:
        full_budget = runs.budget.fillna(runs.groupby("case").evaluations.transform("max"))
    spent = runs[clock].mask(runs.outcome.isin(["failed", "missing"]), full_budget)
    success = ~np.isinf(times)
    effort = np.where(success, times, spent)
    cells = runs.assign(success=success, effort=effort, unknown=np.isnan(effort)).groupby(
        ["case", "method"], sort=False
    )
    table = cells.success.agg(runs="size", successes="sum", success_rate="mean")
    ert = (cells.effort.sum() / table.successes).mask(cells.unknown.any())
    return table.assign(ert=ert.mask(table.successes == 0, np.inf)).reset_index()


def target_summary(cells: pd.DataFrame) -> pd.DataFrame:
    """One row per method from `running_times`, the most successful first.

    Returns:
        method, success_rate (every problem weighs the same, and one that was not run counts as 0), reached
        (problems with a success) and fastest (problems with the lowest expected running time).
    """
    least = cells.groupby("case").ert.transform("min")
    flags = cells.assign(reached=cells.successes > 0, fastest=np.isfinite(cells.ert) & (cells.ert == least))
    table = flags.groupby("method", sort=False)[["success_rate", "reached", "fastest"]].sum()
    table["success_rate"] /= cells.case.nunique()
    return table.sort_values(["success_rate", "fastest"], ascending=False).reset_index()


def runtime_distribution(
    runs: pd.DataFrame, traces: Traces, gaps: Sequence[float] | None = None, clock: Clock = "evaluations"
) -> pd.DataFrame:
    """The share of (problem, run, target) triples reached within each budget, weighing problems equally.

    Returns:
        method, the clock, and share. Empty if no run states what it spent.
    """
    runs = runs[runs.counted]
    if not (last := runs[clock].max()) > 0:
        return pd.DataFrame(columns=["method", clock, "share"])
    times = hitting_times(runs, traces, gaps, clock)
    grid = time_grid(np.append(times, last)) if clock == "seconds" else budget_grid(last)
    steps = grid.searchsorted(times)
    cell_size = runs.groupby(["case", "method"]).run_id.transform("size").to_numpy()
    weights = np.broadcast_to(1 / (cell_size * runs.case.nunique() * steps.shape[1])[:, None], steps.shape)
    shares = []
    for method, rows in runs.groupby("method", sort=False).indices.items():
        share = np.bincount(steps[rows].ravel(), weights[rows].ravel(), len(grid) + 1)[:-1].cumsum()
        shares.append(pd.DataFrame({"method": method, clock: grid, "share": share}))
    return pd.concat(shares, ignore_index=True)


def bbob_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The counted runs on BBOB, with the columns of their `Identity`, and one `case` for all instances."""
    known = {ref: found for ref in runs.problem.unique() if (found := bbob.identify(ref))}
    runs = runs[runs.counted & runs.problem.isin(known) & (runs.gap_from == BEST_KNOWN)]
    found = pd.DataFrame([known[ref] for ref in runs.problem], runs.index, list(bbob.Identity._fields))
    runs = runs.assign(**found.drop(columns="name"))
    cases = [f"f{function}-d{size}" for function, size in zip(runs.function, runs.dimension, strict=True)]
    return runs.assign(case=cases).sort_values(["function", "dimension"], kind="stable")


def bbob_name(function: int) -> str:
    return f"f{function} {bbob.FUNCTIONS[function]}"


def in_several_dimensions(runs: pd.DataFrame) -> list[int]:
    sizes = runs.groupby("function").dimension.nunique()
    return sizes.index[sizes > 1].tolist()
