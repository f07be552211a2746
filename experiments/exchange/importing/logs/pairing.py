"""Finding the rows of each listed run, and making its curve from both."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eacop.errors import InputError
from eacop.experiments.exchange.importing.logs.data_files import RunRows, logged_runs
from eacop.experiments.exchange.importing.logs.files import LogFiles
from eacop.experiments.exchange.importing.logs.indexes import ListedRun, RunList, Writer
from eacop.experiments.formatting import count, listing
from eacop.trace import Trace


class PairedRun(NamedTuple):
    """A run whose index and rows agree. Its curve holds the values as they were logged."""

    listing: RunList
    listed: ListedRun
    evaluations: int
    curve: Trace
    rounding: float
    optimum: float | None


def paired_runs(files: LogFiles, listings: Iterable[RunList], notes: list[str]) -> Iterator[PairedRun]:
    """Runs are listed and logged in the same order, but the loggers leave some out of the index."""
    by_file: dict[str, list[RunList]] = {}
    for each in listings:
        by_file.setdefault(each.data, []).append(each)
    unlisted = {}
    for path, sharing in by_file.items():
        logged = logged_runs(files, sharing[0])
        waiting = iter(logged)
        for each in sharing:
            for number, run in enumerate(each.runs, 1):
                if (rows := next((rows for rows in waiting if _agree(each, run, rows)), None)) is None:
                    raise InputError(
                        f"{path} has no rows that agree with run {number} of those that {each.index} lists "
                        "for it. One of them is damaged or was cut short. Copy them again."
                    )
                spent = max(run.evaluations or 0, int(rows.counts.max(initial=0)))
                yield PairedRun(each, run, spent, _curve(each, run, rows), rows.rounding, rows.optimum)
        if extra := len(logged) - sum(len(each.runs) for each in sharing):
            unlisted[path] = extra
    if unlisted:
        notes.append(
            f"Left out, as no index lists them: {count(sum(unlisted.values()), 'run')} in "
            f"{listing(unlisted)}. A run is listed when its problem is reset or its logger is closed."
        )
    if stray := [path for path in files.paths if path.endswith(".dat") and path not in by_file]:
        notes.append(f"Left out, as no index names them: {listing(stray)}.")


def _agree(each: RunList, run: ListedRun, rows: RunRows) -> bool:
    known = rows.values[np.isfinite(rows.values)]
    if math.isnan(run.best):
        return run.evaluations is None or not len(known)
    if not len(known):
        return False
    best = known.max() if each.maximised else known.min()
    if each.writer is Writer.IOH:
        found = rows.values[rows.counts == run.best_at].tolist()
    elif each.writer is Writer.COCO:
        found = [best]
    else:
        # These values are the best so far, so ending on another shows that the sense is wrong.
        found = [best, rows.shifted_best] if best == known[-1] else []
    slack = run.rounding + rows.rounding
    return any(math.isclose(value, run.best, rel_tol=1e-9, abs_tol=slack) for value in found)


def _curve(each: RunList, run: ListedRun, rows: RunRows) -> Trace:
    sign = -1.0 if each.maximised else 1.0
    counts, costs = rows.counts, sign * rows.values
    if run.best_at and _index_is_finer(run, rows):
        # An earlier row that was rounded to the best or past it is taken at the worst that it can have been.
        best = sign * run.best
        costs = np.where(costs <= best, costs + rows.rounding / 2, costs)
        earlier = (counts < run.best_at) & (costs > best)
        counts, costs = np.append(counts[earlier], run.best_at), np.append(costs[earlier], best)
    order = np.lexsort((costs, counts))
    order = order[np.isfinite(costs[order])]
    counts, costs = counts[order], costs[order]
    improves = costs < np.minimum.accumulate(np.append(np.inf, costs))[:-1]
    return Trace(counts[improves], sign * costs[improves], np.zeros(improves.sum()))


def _index_is_finer(run: ListedRun, rows: RunRows) -> bool:
    """IOHprofiler's rows have a fixed number of decimals, so its index knows small values better."""
    at_best = rows.values[rows.counts == run.best_at].tolist()
    agrees = any(math.isclose(value, run.best, abs_tol=rows.rounding) for value in at_best)
    return agrees and (run.rounding < rows.rounding or run.rounding == 0 or run.best == 0)
