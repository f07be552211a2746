"""The curve of each listed run.

A .dat file holds one run after another, each under a line of column names. Its index may know the best value
more exactly, and may list only some of the runs.
"""

import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError, listing
from eacop.experiments.exchange.importing.logs.files import LogFiles
from eacop.experiments.exchange.importing.logs.indexes import ListedRun, RunList, Writer, last_digit
from eacop.experiments.formatting import count
from eacop.experiments.study.limits import MAX_EVALS, check_runs
from eacop.result import Trace

_HEADER = re.compile(r'(% *|")?(f |function )?evaluation', re.IGNORECASE)
_OPTIMUM = re.compile(r"Fopt *\( *+([-+]?\d++\.?\d*+(?:[eE][-+]?\d++)?) *\)")
# COCO and the earlier IOHprofiler write five columns. The third is the best so far.
_COLUMNS, _BEST, _SHIFTED_BEST = 5, 2, 4


class RunRows(NamedTuple):
    """The rows of one run.

    Attributes:
        rounding: What the last digit of a value is worth, where all have the same number of decimals.
        optimum: What was taken off each value, if the file tells.
        shifted_best: The last value of the instance itself, which only the earlier IOHprofiler adds.
    """

    counts: Ints
    values: Floats
    rounding: float = 0.0
    optimum: float | None = None
    shifted_best: float = math.nan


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
        logged = _logged_runs(files, sharing[0])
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


def _logged_runs(files: LogFiles, listed: RunList) -> list[RunRows]:
    """The runs in a listing's data file.

    COCO writes a row into it at each target that is reached, and one into a .tdat file at set budgets.
    """
    if listed.data not in files:
        raise InputError(
            f"{listed.index} needs {listed.data}, which is not in {files.name}. Give the whole folder."
        )
    runs = _read(files, listed.data, listed.writer)
    by_budget = listed.data.removesuffix("dat") + "tdat"
    if listed.writer is not Writer.COCO or by_budget not in files:
        return runs
    more = _read(files, by_budget, listed.writer)
    if len(more) != len(runs):
        raise InputError(
            f"{listed.data} holds {len(runs):,} runs and {by_budget} holds {len(more):,}, so one of them is "
            "damaged. Copy them again."
        )
    return [
        one._replace(counts=np.append(one.counts, other.counts), values=np.append(one.values, other.values))
        for one, other in zip(runs, more, strict=True)
    ]


def _read(files: LogFiles, path: str, writer: Writer) -> list[RunRows]:
    runs = []
    for (_, header), rows in groupby(_rows(path, files.text(path)), key=itemgetter(0)):
        runs.append(_run(path, writer, header, (row[1:] for row in islice(rows, 1, None))))
        check_runs(len(runs), f"The first lines of {path}")
    return runs


def _rows(path: str, text: str) -> Iterator[tuple[tuple[int, str], int, str]]:
    """Each numbered line that is no comment, after the numbered line of column names that begins its run."""
    header = None
    for number, line in enumerate(map(str.strip, io.StringIO(text)), 1):
        if not line[:1].isdigit() and _HEADER.match(line):
            header = number, line
        elif not line or line.startswith("%"):
            continue
        elif header is None:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} has no column names above it. Delete that line."
            )
        yield header, number, line


def _run(path: str, writer: Writer, header: str, rows: Iterator[tuple[int, str]]) -> RunRows:
    width, column = _COLUMNS, _BEST
    if writer is Writer.IOH:
        if "raw_y" not in (names := header.replace('"', "").split()):
            raise InputError(f"{path} has no column raw_y. Only runs with one objective can be imported.")
        width, column = len(names), names.index("raw_y")
    counts, values, shifts = array("d"), array("d"), array("d")
    spent, rounding, shifted = 0.0, 0.0, math.nan
    for number, line in rows:
        cells, before = line.split(None, width), spent
        try:
            if len(cells) < width:
                raise ValueError
            spent, value = float(cells[0]), _value(cells[column])
            if not (before <= spent <= MAX_EVALS and spent.is_integer()):
                raise ValueError
            if writer is Writer.OLD_IOH:
                shifted = _value(cells[_SHIFTED_BEST])
                shifts.append(shifted - value)
            if not rounding and math.isfinite(value) and writer is not Writer.COCO:
                rounding = last_digit(cells[column])
        except ValueError:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is not a row of {width} numbers whose count of "
                "evaluations follows the row above. Mend or delete that line."
            ) from None
        counts.append(max(spent, 1))
        values.append(value)
    stated = _OPTIMUM.search(header)
    # A penalty for leaving the box only ever adds to the shift.
    optimum = float(stated[1]) if stated else min(filter(math.isfinite, shifts), default=None)
    return RunRows(np.array(counts, dtype=np.int64), np.array(values), rounding, optimum, shifted)


def _value(cell: str) -> float:
    return math.nan if cell == "None" else float(cell)
