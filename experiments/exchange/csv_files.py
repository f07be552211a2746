"""Runs, curves and best points as CSV. Floats are written in full, and read back to the same bits."""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from eacop.checks import numbered
from eacop.errors import EacopWarning, InputError, listing
from eacop.evaluation_table import distinct_names
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import ONLY_LAST_POINTS, Traces
from eacop.experiments.analysis.grading import WITH_RESULT
from eacop.experiments.analysis.stored import evaluations_of
from eacop.experiments.study.stored import source_of
from eacop.problems import models
from eacop.result import Trace
from eacop.storage import results

RUN_COLUMNS = [
    *("problem", "method", "run", "seed", "status", "evaluations", "objective", "violation", "gap", "solved"),
    *("seconds", "feasible", "gap_from", "reason", "budget", "max_time", "problem_name", "version", "sense"),
    *("dimension", "best_known", "solved_at", "solver", "options", "study", "error"),
    *("revision", "warnings", "saw_residuals", "method_version", "failures"),
]
_CURVE_LABELS = ["problem", "version", "sense", "method", "run", "status"]
_CURVE_VALUES = ["evaluations", "objective", "violation"]
_OF_THE_RUN = ["problem", "version", "method", "run", "objective", "violation", "feasible"]

NO_EVALUATIONS = (
    "These runs have kept no evaluations. A study keeps those of your own models and of the process models, "
    "if a run has at most 1,000 or they are slow."
)

# Apostrophes already there get one more, so that `unguard` restores every text exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def run_records(runs: pd.DataFrame) -> pd.DataFrame:
    """Graded runs in their exported columns."""
    records = runs[RUN_COLUMNS].astype(dict.fromkeys(["evaluations", "budget", "failures"], "Int64"))
    return records.assign(options=[json.dumps(options) if options else "" for options in runs.options])


def as_csv(frame: pd.DataFrame) -> str:
    texts = {
        name: frame[name].map(guard, na_action="ignore") for name in frame.select_dtypes(["object", "string"])
    }
    return frame.assign(**texts).rename(columns=guard).to_csv(index=False, lineterminator="\n")


def curves_csv(runs: pd.DataFrame, traces: Traces) -> Iterator[str]:
    """A row for each change of a run's best point and one for its end, a run at a time."""
    yield ",".join(_CURVE_LABELS + _CURVE_VALUES) + "\n"
    labels, ends = runs[_CURVE_LABELS].to_numpy(), runs[_CURVE_VALUES].to_numpy(float)
    for run_id, own, end in zip(runs.run_id.tolist(), labels, ends, strict=True):
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(guard(x) if isinstance(x, str) else x for x in own)
        start, curve = line.getvalue()[:-1], _closed(traces.get(run_id), end).tolist()
        rows = (f"{spent:.0f},{value},{violation}".replace("nan", "") for spent, value, violation in curve)
        yield "".join(f"{start},{row}\n" for row in rows)


def best_points(comparison: Comparison) -> pd.DataFrame:
    """Each method's best point, with one row per variable. Imported runs have no points.

    Raises:
        InputError: At this budget or time, none of the points is stored.

    Warns:
        EacopWarning: Some are not.
    """
    if reason := points_obstacle(comparison):
        raise InputError(reason)
    if remark := points_remark(comparison):
        warnings.warn(remark, EacopWarning, stacklevel=3)
    workspace, best = comparison.studies.workspace, _best_runs(comparison)
    described = cache(lambda source: models.check(source).info)
    rows = []
    for run in best[~best.improved_later].to_dict("records"):
        if (x := (stored := results.run_detail(workspace, run["run_id"])).x) is None:
            continue
        # A model that no longer loads must not keep its results from getting out.
        info = described(source_of(workspace, run["run_id"]))
        names = info.names if info else stored.parameters or numbered(len(x))
        labels = map(stored.label, range(len(x)))
        variables = zip(names, x, info.units if info else [""] * len(x), labels, strict=True)
        rows += [(*(run[column] for column in _OF_THE_RUN), *variable) for variable in variables]
    points = pd.DataFrame(rows, columns=[*_OF_THE_RUN, "variable", "value", "unit", "label"])
    return points if points.label.any() else points.drop(columns="label")


def evaluations(comparison: Comparison) -> pd.DataFrame:
    """Every kept evaluation after its run's problem, method and number, as far as the runs are judged."""
    workspace, runs, frames = comparison.studies.workspace, comparison.runs, {}
    for run in runs[runs.run_id.isin(results.with_journals(workspace, runs.run_id))].to_dict("records"):
        if table := evaluations_of(workspace, run["run_id"]):
            frame = table.frame()
            counted = (~frame.iloc[:, -1]).cumsum() <= (run["evaluations"] if run["went_on"] else len(frame))
            frames[run["problem"], run["method"], run["run"], run["run_id"]] = frame[counted]
    if not frames:
        raise InputError(NO_EVALUATIONS)
    whole = pd.concat(frames)
    labels = distinct_names([*whole, "problem", "method", "run"])[-3:]
    return whole.droplevel([3, 4]).reset_index(names=labels)


def points_obstacle(comparison: Comparison) -> str:
    """Why there is no best point to give, if there is none."""
    if len(best := _best_runs(comparison)) and best.improved_later.all():
        return f"No best point{comparison.when} is stored. {ONLY_LAST_POINTS}"
    return ""


def points_remark(comparison: Comparison) -> str:
    """Which best points are left out, if any are."""
    best = _best_runs(comparison)
    if not len(lost := best[best.improved_later]):
        return ""
    names = listing(lost.method + " on " + lost.case)
    return f"The best point{comparison.when} is left out for {names}. {ONLY_LAST_POINTS}"


def _best_runs(comparison: Comparison) -> pd.DataFrame:
    runs = comparison.runs
    ranked = runs[runs.outcome.isin(WITH_RESULT)].sort_values(["level", "cost", "improved_later"])
    return ranked.drop_duplicates(["case", "method"])


def _closed(trace: Trace | None, end: np.ndarray) -> np.ndarray:
    if not trace:
        return end[None]
    entries = np.column_stack([trace.evaluations, trace.objective, trace.violation])
    # A run that was rewound to a budget ends before its stored curve does.
    return np.vstack([entries[trace.evaluations < end[0]], end])


def guard(text: str) -> str:
    """Keep a spreadsheet from running a name such as "=cmd|..." when it opens the file."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
