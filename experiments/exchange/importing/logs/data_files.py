"""The .dat files, which hold one run after another, each under a line of column names."""

import io
import math
import re
from array import array
from collections.abc import Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.experiments.exchange.importing.logs.files import LogFiles
from eacop.experiments.exchange.importing.logs.indexes import RunList, Writer, last_digit
from eacop.experiments.study.limits import MAX_EVALS, check_runs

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


def logged_runs(files: LogFiles, listing: RunList) -> list[RunRows]:
    """The runs in a listing's data file.

    COCO writes a row into it at each target that is reached, and one into a .tdat file at set budgets.
    """
    if listing.data not in files:
        raise InputError(
            f"{listing.index} needs {listing.data}, which is not in {files.name}. Give the whole folder."
        )
    runs = _read(files, listing.data, listing.writer)
    by_budget = listing.data.removesuffix("dat") + "tdat"
    if listing.writer is not Writer.COCO or by_budget not in files:
        return runs
    more = _read(files, by_budget, listing.writer)
    if len(more) != len(runs):
        raise InputError(
            f"{listing.data} holds {len(runs):,} runs and {by_budget} holds {len(more):,}, so one of them is "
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
    count, rounding, shifted = 0.0, 0.0, math.nan
    for number, line in rows:
        cells, before = line.split(None, width), count
        try:
            if len(cells) < width:
                raise ValueError
            count, value = float(cells[0]), _value(cells[column])
            if not (before <= count <= MAX_EVALS and count.is_integer()):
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
        counts.append(max(count, 1))
        values.append(value)
    stated = _OPTIMUM.search(header)
    # A penalty for leaving the box only ever adds to the shift.
    optimum = float(stated[1]) if stated else min(filter(math.isfinite, shifts), default=None)
    return RunRows(np.array(counts, dtype=np.int64), np.array(values), rounding, optimum, shifted)


def _value(cell: str) -> float:
    return math.nan if cell == "None" else float(cell)
