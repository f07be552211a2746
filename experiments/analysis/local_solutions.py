"""Where local searches end, which shows how multimodal a problem is."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eacop.arrays import Floats, Ints
from eacop.problem import FEASIBLE_WITHIN
from eacop.result import Point

_BINS = 40
# In quartile ranges past the worse quartile. A few diverged searches would squeeze all others into one bin.
_FENCE = 10
_LARGEST_SHARE_OF_OUTLIERS = 0.05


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
