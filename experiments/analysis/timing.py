"""Runs seen by the time that they took. No time is inferred: a run either recorded it or is left out."""

import numpy as np
import pandas as pd

from eacop.experiments.analysis.curves import Traces, gone_past, rewound
from eacop.experiments.analysis.identity import NO_POINT_YET, WITH_RESULT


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


def at_time(runs: pd.DataFrame, traces: Traces, seconds: float) -> pd.DataFrame:
    """Rewind graded, timed runs to their best point after `seconds`.

    A run that stopped earlier keeps its result. The `evaluations` of a rewound run are those at which it
    found that point, since no later count has a time.
    """
    went_on = gone_past(runs, "seconds", seconds)
    values = np.full((went_on.sum(), 3), np.nan)
    for row, run_id in enumerate(runs.run_id[went_on].tolist()):
        trace = traces.get(run_id)
        if trace and trace.seconds is not None and (entries := trace.seconds.searchsorted(seconds, "right")):
            values[row] = [
                each[entries - 1] for each in (trace.objective, trace.violation, trace.evaluations)
            ]
    runs = runs.assign(budget=np.nan, max_time=runs.max_time.fillna(seconds).clip(upper=seconds))
    runs = rewound(runs, went_on, values[:, :2], NO_POINT_YET)
    runs.loc[went_on, "evaluations"] = values[:, 2]
    runs.loc[went_on, "seconds"] = seconds
    runs.loc[went_on, "reason"] = "time"
    return runs
