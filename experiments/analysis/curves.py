"""The course of runs: their results at an earlier budget or time, their curves, and their local solutions.

A curve holds its last value after its run stops. No time is inferred: a run either recorded it or is
left out.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from eacop.arrays import Floats, Ints
from eacop.experiments.analysis.grading import NO_POINT_YET, WITH_RESULT
from eacop.problem import FEASIBLE_WITHIN
from eacop.result import Point, Trace

Traces = Mapping[int, Trace]
# What effort is counted in. Each names a column of the runs and an attribute of their curves.
Clock = Literal["evaluations", "seconds"]

# The status of a run at a budget for which its curve has no value.
UNRECORDED = "unrecorded"
ONLY_LAST_POINTS = (
    "A run keeps only its last best point, which was found later. "
    "Use the full budget, or run a study with the smaller one."
)
_MOST_STATED_BUDGETS = 50
_ROUND = 1, 1.5, 2, 3, 5, 7
_QUARTILES = {"lower": 0.25, "median": 0.5, "upper": 0.75}

_BINS = 40
# In quartile ranges past the worse quartile. A few diverged searches would squeeze all others into one bin.
_FENCE = 10
_LARGEST_SHARE_OF_OUTLIERS = 0.05


def budget_grid(last: float, points: int = 120) -> Ints:
    """Evaluation counts from 1 to `last`, at which thinned curves are exact."""
    counts = _spread(1, last, points)
    step = 10 ** np.maximum(np.floor(np.log10(counts)) - 2, 0)
    return np.unique(np.append(counts[:-1] // step[:-1] * step[:-1], last)).astype(np.int64)


def time_grid(seconds: Floats, points: int = 120) -> Floats:
    """Times from the earliest of these to the latest."""
    known = seconds[np.isfinite(seconds) & (seconds > 0)]
    return _spread(known.min(), known.max(), points) if len(known) else np.zeros(1)


def _spread(first: float, last: float, points: int) -> Floats:
    """Evenly on a log axis, with enough between them for a linear one."""
    return np.union1d(np.geomspace(first, last, points), np.linspace(first, last, points // 3))


def round_budgets(runs: pd.DataFrame) -> list[int]:
    """Budgets worth comparing at, below the largest: round numbers, and each budget that some run had."""
    largest = runs.budget.fillna(runs.evaluations).max()
    stated = runs.budget.dropna().unique()[:_MOST_STATED_BUDGETS]
    rounded = np.outer(10.0 ** np.arange(1, 12), _ROUND).ravel()
    return [int(budget) for budget in np.union1d(rounded, stated) if 1 <= budget < largest]


def round_times(runs: pd.DataFrame) -> list[float]:
    """The same in seconds, from a hundredth of the typical run's."""
    stated = runs.max_time.dropna().unique()[:_MOST_STATED_BUDGETS]
    rounded = [float(f"{digits}e{power}") for power in range(-4, 8) for digits in _ROUND]
    taken = runs.seconds.dropna()
    least, most = (taken.median() / 100, taken.max()) if len(taken) else (0, 0)
    return [seconds for seconds in np.union1d(rounded, stated).tolist() if least <= seconds < most]


def feasible_costs(trace: Trace, sign: float) -> Floats:
    """A curve's objective as a value to minimise, infinite until it is feasible."""
    return np.where(trace.violation <= FEASIBLE_WITHIN, sign * trace.objective, np.inf)


def rewound(runs: pd.DataFrame, traces: Traces, clock: Clock, limit: float) -> pd.DataFrame:
    """The runs as they stood after so many evaluations or seconds, without what they met later.

    A run that stopped earlier keeps its result, one that failed later counts as it stood, and one that is
    still under way goes on waiting. One whose curve does not say where it stood has no result.
    """
    if clock == "evaluations":
        runs = runs.assign(budget=runs.budget.clip(upper=limit))
    else:
        runs = runs.assign(budget=np.nan, max_time=runs.max_time.fillna(limit).clip(upper=limit))
    # A run with a result may have gone past the limit, unless it says otherwise.
    went_on = ((runs[clock] > limit) | (runs[clock].isna() & runs.outcome.isin(WITH_RESULT))).to_numpy()
    own, values = runs[went_on], np.full((went_on.sum(), 3), np.nan)
    for row, trace in enumerate(map(traces.get, own.run_id.tolist())):
        spent = getattr(trace, clock) if trace else None
        if trace and spent is not None and (entries := spent.searchsorted(limit, side="right")):
            values[row] = [
                each[entries - 1] for each in (trace.objective, trace.violation, trace.evaluations)
            ]
    objective, violation, found_at = values.T

    unknown, without_value = np.isnan(objective), UNRECORDED if clock == "evaluations" else NO_POINT_YET
    kept = (own.outcome == "pending") | (unknown & (own.outcome == "failed"))
    changes = {
        "status": own.status.where(kept, np.where(unknown, without_value, "finished")),
        "error": own.error.where(kept, ""),
        "went_on": True,
        "improved_later": (own.objective != objective) | (own.violation != violation),
        "objective": objective,
        "violation": violation,
        "feasible": violation <= FEASIBLE_WITHIN,
        # Failures and warnings do not say when they arose. A warning's first sentence holds no figures.
        "failed_sometime": own.failures > 0,
        "failures": own.failures.mask(own.failures > 0),
        "warnings": own.warnings.str.replace(r"\. [^\n]*", ".", regex=True),
    }
    if clock == "evaluations":
        changes |= {
            "evaluations": limit,
            "budget": limit,
            "max_time": np.nan,
            "seconds": np.nan,
            "reason": "budget",
        }
    else:  # no count after the best point's has a time
        changes |= {"evaluations": found_at, "seconds": limit, "reason": "time"}
    for column, changed in changes.items():
        runs.loc[went_on, column] = changed
    return runs


def untimed(runs: pd.DataFrame, traces: Traces) -> pd.Series:
    """Which graded runs cannot be compared by time, because their curves do not say when they improved.

    A run without a result needs no times, but goes with its method's untimed runs in the same study.
    Otherwise that method would be judged by its failures alone.
    """
    curves = map(traces.get, runs.run_id.tolist())
    timed = np.array([curve is not None and curve.seconds is not None for curve in curves], dtype=bool)
    lacking = runs.outcome.isin(WITH_RESULT) & ~timed
    return ~timed & (runs.outcome != "pending") & lacking.groupby([runs.study, runs.method]).transform("any")


def unevenly_timed(runs: pd.DataFrame, left_out: pd.Series) -> set[str]:
    """The problems on which a method would rank last only for want of times."""
    emptied = left_out.groupby([runs.case, runs.method]).transform("all")
    return set(runs.case[emptied & runs.method.isin(runs.method[~left_out])])


def convergence(runs: pd.DataFrame, traces: Traces, clock: Clock = "evaluations") -> pd.DataFrame:
    """Each method's median best-so-far curve on one problem, with its quartiles.

    Failed and missing runs, and runs that are not yet feasible, count as infinitely bad: a quartile that
    falls among them is NaN. Other runs without a curve are left out.

    Args:
        runs: The graded runs of one problem.
        traces: Their curves, by run id.
        clock: What the curves run over.

    Returns:
        method, and the clock; the objective's lower, median and upper (lower is the better quartile); and
        the same as gap_lower, gap_median and gap_upper.
    """
    outcome, names = runs.outcome.to_numpy(), runs.method.to_numpy()
    lost = runs.counted.to_numpy() & ((outcome == "failed") | (outcome == "missing"))
    found = enumerate(map(traces.get, runs.run_id.tolist()))
    curves = {row: each for row, each in found if each and getattr(each, clock) is not None and not lost[row]}
    if not curves:
        return pd.DataFrame(columns=["method", clock, *_QUARTILES, *(f"gap_{q}" for q in _QUARTILES)])
    sign, reference = runs.sign.iloc[0], runs.reference.iloc[0]
    drawn, spent = np.isin(np.arange(len(runs)), list(curves)), runs[clock].to_numpy()
    ends = spent[drawn & ~np.isnan(spent)].tolist()
    # A running run's curve may be ahead of its row.
    ahead = drawn & ~runs.went_on.to_numpy() & ((outcome == "pending") | (not ends))
    ends += [getattr(curves[row], clock)[-1] for row in np.flatnonzero(ahead).tolist()]
    grid: Floats | Ints
    if clock == "seconds":
        starts = [getattr(trace, clock)[0] for trace in curves.values()]
        grid = time_grid(np.minimum([*starts, *ends], max(ends)))
    else:
        grid = budget_grid(max(1, *ends))

    costs = np.full((len(runs), len(grid)), np.inf)
    for row, trace in curves.items():
        held = np.concatenate(([np.inf], feasible_costs(trace, sign)))
        costs[row] = held[getattr(trace, clock).searchsorted(grid, side="right")]
    methods = list(dict.fromkeys(names[drawn]))
    samples = [np.sort(costs[(drawn | lost) & (names == method)], axis=0) for method in methods]
    table = {
        "method": np.repeat(np.array(methods, dtype=object), len(grid)),
        clock: np.tile(grid, len(methods)),
    }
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


class LocalHistograms(NamedTuple):
    """Each method's counts of feasible local solutions between common `edges`, and how many were left out."""

    edges: Floats
    counts: dict[str, Ints]
    infeasible: int
    outliers: int


def local_histograms(runs: pd.DataFrame, solutions: Mapping[int, Sequence[Point]]) -> LocalHistograms:
    """Pool the local solutions, given by run id, of one problem's graded runs."""
    points = pd.DataFrame(
        [
            (run.method, p.fun, run.sign * p.fun, p.violation)
            for run in runs.itertuples()
            for p in solutions.get(run.run_id, ())
        ],
        columns=["method", "objective", "cost", "violation"],
    )
    feasible = points[(points.violation <= FEASIBLE_WITHIN) & np.isfinite(points.cost.astype(float))]
    if feasible.empty:
        return LocalHistograms(np.empty(0), {}, len(points), 0)
    lower, upper = feasible.cost.quantile([0.25, 0.75])
    bulk = feasible.cost.quantile(1 - _LARGEST_SHARE_OF_OUTLIERS, interpolation="higher")
    shown = feasible[feasible.cost <= max(upper + _FENCE * (upper - lower), bulk)]
    low, high = shown.objective.min(), shown.objective.max()
    least_width = max(1e-6 * abs(low), 100 * runs.precision.min()) or high - low or 1e-6
    padding = max(least_width - (high - low), 0.0) / 2
    edges = np.linspace(low - padding, high + padding, _BINS + 1)
    counts = {
        method: np.histogram(own, edges)[0] for method, own in shown.groupby("method", sort=False).objective
    }
    return LocalHistograms(edges, counts, len(points) - len(feasible), len(feasible) - len(shown))
