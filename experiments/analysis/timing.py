"""Runs seen by the time that they took. No time is inferred: a run either recorded it or is left out."""

import numpy as np
import pandas as pd

from eacop.experiments.analysis.curves import Traces
from eacop.experiments.analysis.identity import NO_POINT_YET, WITH_RESULT
from eacop.problem import FEASIBLE_WITHIN


def untimed(runs: pd.DataFrame, traces: Traces) -> pd.Series:
    """Which graded runs cannot be compared by time, because their curves do not say when they improved.

    A run without a result needs no times, but goes with its method's untimed runs in the same study.
    Otherwise that method would be judged by its failures alone.
    """
    curves = map(traces.get, runs.run_id.tolist())
    timed = np.array([curve is not None and curve.seconds is not None for curve in curves], dtype=bool)
    lacking = runs.outcome.isin(WITH_RESULT) & ~timed
    return ~timed & (runs.outcome != "pending") & lacking.groupby([runs.study, runs.method]).transform("any")


def fairly_timed(runs: pd.DataFrame, left_out: pd.Series) -> pd.DataFrame:
    """The other runs, without the problems on which a method would rank last only for want of times."""
    emptied = left_out.groupby([runs.case, runs.method]).transform("all")
    unfair = runs.case[emptied & runs.method.isin(runs.method[~left_out])]
    return runs[~left_out & ~runs.case.isin(unfair)]


def at_time(runs: pd.DataFrame, traces: Traces, seconds: float) -> pd.DataFrame:
    """Rewind graded, timed runs to their best point after `seconds`.

    A run that stopped earlier keeps its result, and a failed run stays failed. The `evaluations` of a
    rewound run are those at which it found that point, since no later count has a time.
    """
    rewound = (runs.outcome.isin(WITH_RESULT) & ~(runs.seconds <= seconds)).to_numpy()
    values = np.full((rewound.sum(), 3), np.nan)
    for row, run_id in enumerate(runs.run_id[rewound].tolist()):
        trace = traces[run_id]
        assert trace.seconds is not None
        if (last := trace.seconds.searchsorted(seconds, side="right") - 1) >= 0:
            values[row] = trace.objective[last], trace.violation[last], trace.evaluations[last]
    runs = runs.assign(budget=np.nan, max_time=runs.max_time.fillna(seconds).clip(upper=seconds))
    runs.loc[rewound, ["objective", "violation", "evaluations"]] = values
    runs.loc[rewound, "feasible"] = values[:, 1] <= FEASIBLE_WITHIN
    runs.loc[rewound, "status"] = np.where(np.isnan(values[:, 0]), NO_POINT_YET, "finished")
    runs.loc[rewound, "seconds"] = seconds
    runs.loc[rewound, "reason"] = "time"
    return runs
