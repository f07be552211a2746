"""Runs and curves as CSV. Floats are written in full, so reading them back gives the same bits."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from eacop.experiments.analysis.curves import Traces
from eacop.experiments.exchange.formulas import guard
from eacop.trace import Trace

RUN_COLUMNS = [
    *("problem", "method", "run", "seed", "status", "evaluations", "objective", "violation", "gap", "solved"),
    *("seconds", "feasible", "gap_from", "reason", "budget", "max_time", "problem_name", "version", "sense"),
    *("dimension", "best_known", "solved_at", "solver", "options", "study", "error"),
    *("revision", "warnings"),
]
_CURVE_LABELS = ["problem", "version", "sense", "method", "run", "status"]
_CURVE_VALUES = ["evaluations", "objective", "violation"]
_RUNS_AT_ONCE = 500


def run_records(runs: pd.DataFrame) -> pd.DataFrame:
    """Graded runs in their exported columns."""
    records = runs[RUN_COLUMNS].astype({"evaluations": "Int64", "budget": "Int64"})
    return records.assign(options=[json.dumps(options) if options else "" for options in runs.options])


def as_csv(frame: pd.DataFrame, header: bool = True) -> str:
    texts = {
        name: frame[name].map(guard, na_action="ignore") for name in frame.select_dtypes(["object", "string"])
    }
    return frame.assign(**texts).rename(columns=guard).to_csv(index=False, header=header, lineterminator="\n")


def curves_csv(runs: pd.DataFrame, traces: Traces) -> Iterator[str]:
    """A row for each change of a run's best point and one for its end, in pieces of bounded size."""
    yield ",".join(_CURVE_LABELS + _CURVE_VALUES) + "\n"
    for start in range(0, len(runs), _RUNS_AT_ONCE):
        piece = runs.iloc[start : start + _RUNS_AT_ONCE]
        ends = piece[_CURVE_VALUES].to_numpy(float)
        curves = [_closed(traces.get(run_id), end) for run_id, end in zip(piece.run_id, ends, strict=True)]
        rows = piece[_CURVE_LABELS].iloc[np.repeat(np.arange(len(piece)), [len(curve) for curve in curves])]
        rows = rows.assign(**dict(zip(_CURVE_VALUES, np.concatenate(curves).T, strict=True)))
        yield as_csv(rows.astype({"evaluations": "Int64"}), header=False)


def _closed(trace: Trace | None, end: np.ndarray) -> np.ndarray:
    if not trace:
        return end[None]
    entries = np.column_stack([trace.evaluations, trace.objective, trace.violation])
    # A run that was rewound to a budget ends before its stored curve does.
    return np.vstack([entries[trace.evaluations < end[0]], end])
