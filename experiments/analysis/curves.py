"""Runs seen at a fixed budget. A curve holds its last value after its run stops."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problem import FEASIBLE_WITHIN
from eacop.trace import Trace

Traces = Mapping[int, Trace]

# The status of a run at a budget for which its curve has no value.
UNRECORDED = "unrecorded"
_MOST_STATED_BUDGETS = 50
_QUARTILES = {"lower": 0.25, "median": 0.5, "upper": 0.75}


def budget_grid(last: float, points: int = 120) -> Ints:
    """Evaluation counts from 1 to `last`, evenly spread on a log axis, at which thinned curves are exact."""
    counts = np.geomspace(1, last, points)
    step = 10 ** np.maximum(np.floor(np.log10(counts)) - 2, 0)
    return np.unique(np.append(counts[:-1] // step[:-1] * step[:-1], last)).astype(np.int64)


def round_budgets(runs: pd.DataFrame) -> list[int]:
    """Budgets worth comparing at, below the largest: round numbers, and each budget that some run had."""
    largest = runs.budget.fillna(runs.evaluations).max()
    stated = runs.budget.dropna().unique()[:_MOST_STATED_BUDGETS]
    rounded = np.outer(10.0 ** np.arange(1, 12), [1, 1.5, 2, 3, 5, 7]).ravel()
    return [int(budget) for budget in np.union1d(rounded, stated) if 1 <= budget < largest]


def feasible_costs(trace: Trace, sign: float) -> Floats:
    """A curve's objective as a value to minimise, infinite until it is feasible."""
    return np.where(trace.violation <= FEASIBLE_WITHIN, sign * trace.objective, np.inf)


def at_budget(runs: pd.DataFrame, traces: Traces, budget: int) -> pd.DataFrame:
    """Rewind graded runs to their best point after `budget` evaluations.

    A run that stopped earlier keeps its result. One that went on, but whose curve does not say where it
    stood, has none. A failed run stays failed.
    """
    if budget < 1:
        raise InputError(f"budget is {budget}. Give a number of evaluations, at least 1.")
    rewound = (runs.outcome.isin(["feasible", "infeasible"]) & ~(runs.evaluations <= budget)).to_numpy()
    values = np.full((rewound.sum(), 2), np.nan)
    for row, run_id in enumerate(runs.run_id[rewound].tolist()):
        trace = traces.get(run_id)
        if trace is not None and (entries := trace.evaluations.searchsorted(budget, side="right")):
            values[row] = trace.objective[entries - 1], trace.violation[entries - 1]
    runs = runs.assign(budget=runs.budget.clip(upper=budget))
    runs.loc[rewound, ["objective", "violation"]] = values
    runs.loc[rewound, "feasible"] = values[:, 1] <= FEASIBLE_WITHIN
    runs.loc[rewound, "status"] = np.where(np.isnan(values[:, 0]), UNRECORDED, "finished")
    runs.loc[rewound, ["evaluations", "budget", "max_time", "seconds"]] = budget, budget, np.nan, np.nan
    runs.loc[rewound, "reason"] = "budget"
    return runs


def convergence(runs: pd.DataFrame, traces: Traces) -> pd.DataFrame:
    """Each method's median best-so-far curve on one problem, with its quartiles.

    Failed and missing runs, and runs that are not yet feasible, count as infinitely bad: a quartile that
    falls among them is NaN. Other runs without a curve are left out.

    Args:
        runs: The graded runs of one problem.
        traces: Their curves, by run id.

    Returns:
        method, evaluations; the objective's lower, median and upper (lower is the better quartile); and
        the same as gap_lower, gap_median and gap_upper.
    """
    lost = runs.counted & runs.outcome.isin(["failed", "missing"])
    drawn = ~lost & np.array([len(traces.get(run_id, ())) > 0 for run_id in runs.run_id.tolist()], dtype=bool)
    if not drawn.any():
        return pd.DataFrame(columns=["method", "evaluations", *_QUARTILES, *(f"gap_{q}" for q in _QUARTILES)])
    sign, reference = runs.sign.iloc[0], runs.reference.iloc[0]
    curves = {row: traces[run_id] for row, run_id in enumerate(runs.run_id.tolist()) if drawn.iloc[row]}
    ends = runs.evaluations[drawn].dropna().tolist() or [trace.evaluations[-1] for trace in curves.values()]
    if (runs.outcome[drawn] == "pending").any():
        ends += [trace.evaluations[-1] for trace in curves.values()]
    grid = budget_grid(max(1, *ends))

    costs = np.full((len(runs), len(grid)), np.inf)
    for row, trace in curves.items():
        held = np.append(np.inf, feasible_costs(trace, sign))
        costs[row] = held[trace.evaluations.searchsorted(grid, side="right")]
    methods = runs.method[drawn].unique()
    samples = [np.sort(costs[(drawn | lost) & (runs.method == method)], axis=0) for method in methods]
    table = {"method": np.repeat(list(methods), len(grid)), "evaluations": np.tile(grid, len(methods))}
    for name, share in _QUARTILES.items():
        cost = np.concatenate([_quantile(sample, share) for sample in samples])
        table[name], table[f"gap_{name}"] = sign * cost, np.maximum(cost - sign * reference, 0.0)
    return pd.DataFrame(table)


def _quantile(ordered: Floats, share: float) -> Floats:
    """NumPy's linear quantile of sorted columns, except that an infinity beside the quantile does no harm."""
    position = share * (len(ordered) - 1)
    finite = np.where(np.isfinite(ordered), ordered, np.nan)
    below, above = finite[int(np.floor(position))], finite[int(np.ceil(position))]
    return below + (above - below) * (position % 1)
