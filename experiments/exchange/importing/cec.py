"""The result files of the CEC competitions: a matrix of checkpoints by runs, named METHOD_FUNCTION_D.txt."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.experiments.exchange.importing.columns import match_columns, value_header
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.formatting import count
from eacop.problems import catalogue
from eacop.problems.data import DataTable
from eacop.problems.data.numerals import Stored

# Percentages of the budget, by their number. The shorter list is that of 2013.
CHECKPOINTS = {14: (1, 2, 3, 5, *range(10, 101, 10)), 11: (1, *range(10, 101, 10))}
EVALUATIONS_PER_VARIABLE = 10_000
FUNCTION = r"(?i)^(?:f|func|function)?[ _]?0*(\d{1,3})$"

_NAME = re.compile(r"(?i)(.+)_f?(\d\d?)_d?([235]|15|[1-5]0|[125]00|1000)d?\.(?:txt|csv|dat)")


def result_files(paths: list[str]) -> list[str]:
    """Those that are named as CEC asks, by function and dimension. None if a platform's index is there."""
    if any(re.search(r"(?i)\.info$|IOHprofiler.*\.json$", path) for path in paths):
        return []
    named = {path: found for path in paths if (found := _NAME.fullmatch(PurePosixPath(path).name))}
    return sorted(named, key=lambda path: (int(named[path][3]), int(named[path][2])))


def is_suite(problem: str) -> bool:
    return re.sub(r"[\W_]", "", problem.casefold()) in ("cec2005", "cec05")


def suite_ids(functions: pd.Series, dimensions: pd.Series) -> pd.Series:
    """Our ids of functions that a table only numbers."""
    numbers = functions.str.extract(FUNCTION)[0]
    if numbers.isna().any() or dimensions.isna().any():
        raise InputError(
            "cec2005 is a whole suite, so each row needs its function's number and its dimension. "
            "Give those columns, or name one problem, such as cec2005/f09-d10."
        )
    ids = "cec2005/f" + numbers + dimensions.map("-d{:.0f}".format)
    return ids.map({each: catalogue.entry(each).id for each in ids.unique()})


def labelled(table: DataTable, folder: str) -> DataTable:
    """A table of errors with the method, the function and the dimension that only its name states."""
    path = PurePosixPath(folder, table.name)
    found = _NAME.fullmatch(path.name)
    if not found or not (table.unnamed or folder or "gap" in match_columns(table)):
        return table
    method = path.parent.name if re.fullmatch(r"(?i)results?", found[1]) else found[1]
    stated = {"method": method, "problem": f"F{int(found[2])}", "dimension": found[3]}
    mapping = match_columns(table)
    if not (added := {field: value for field, value in stated.items() if value and field not in mapping}):
        return table
    said = ", ".join(f"{field} {value}" for field, value in added.items())
    for field, value in added.items():
        table = table.with_column(field, [value] * len(table))
    return replace(table, notes=(*table.notes, f"The name {path.name} gives {said}."))


def from_matrix(table: DataTable, options: ImportOptions) -> DataTable:
    """A row for each number of a matrix, with its run and its checkpoint."""
    if options.runs not in ("", "rows", "columns"):
        raise InputError(f"runs is {options.runs!r}. Use rows or columns.")
    values = np.column_stack([table.numbers(column) for column in range(len(table.columns))])
    lines = np.broadcast_to(np.array(table.lines)[:, None], values.shape)
    # pandas numbers the columns and the rows, and leaves the corner empty.
    top = int(_counts_up(values[0, int(np.isnan(values[0, 0])) :]) and len(values) > 1)
    left = int(_counts_up(values[top:, 0]) and values.shape[1] > 1)
    values, lines = values[top:, left:], lines[top:, left:]
    runs_are = options.runs or _orientation(table.name, values)
    if runs_are == "rows":
        values, lines = values.T, lines.T
    errors, spent = _without_evaluations(values)
    steps, runs = errors.shape
    lines = lines[:steps, -runs:]
    is_cec = _NAME.fullmatch(PurePosixPath(table.name).name)
    percent = CHECKPOINTS.get(steps) if is_cec and spent is None else None
    columns = {
        "run": np.repeat(np.arange(runs) + 1, steps),
        "milestone" if percent else "step": np.tile(percent or np.arange(steps) + 1, runs),
        value_header(options.columns) or ("error" if is_cec else "value"): errors.T.ravel(),
    } | ({} if spent is None else {"evaluations": np.tile(spent, runs)})
    note = f"Read as {count(runs, 'run')} in {runs_are}, with {count(steps, 'checkpoint')}."
    return replace(
        table,
        columns=tuple(columns),
        cells=tuple(tuple(map(Stored, cells.tolist())) for cells in columns.values()),
        lines=tuple(lines.T.ravel().tolist()),
        units=("",) * len(columns),
        notes=(*table.notes, note),
    )


def _counts_up(values: Floats) -> bool:
    return (
        len(values) > 2 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
    )


def _without_evaluations(values: Floats) -> tuple[Floats, Floats | None]:
    """The errors among (checkpoints, runs), and the evaluations if a first column counts them.

    Some years add a last row with the evaluations at which each run ended.
    """

    def whole(line: Floats) -> bool:
        return bool(((line >= 1) & (line < 2**53) & (line == line.round())).all())

    if min(values.shape) > 1 and len(values) > 2:
        if whole(values[:, 0]) and (values[1:, 0] > values[:-1, 0]).all() and _never_rises(values[:, 1:]):
            return values[:, 1:], values[:, 0]
        if whole(values[-1]) and (values[-1] > values[-2]).any() and _never_rises(values[:-1]):
            return (values[:-1] if len(values) > min(CHECKPOINTS) else values), None
    return values, None


def _never_rises(values: Floats) -> bool:
    return not (values[1:] > values[:-1]).any()


def _orientation(name: str, values: Floats) -> str:
    """A run's error never rises from one checkpoint to the next."""
    readings = {"columns": values, "rows": values.T}
    errors = {way: _without_evaluations(each)[0] for way, each in readings.items()}
    fitting = [way for way, each in errors.items() if _never_rises(each)]
    if len(fitting) > 1:
        usual = [way for way in fitting if len(errors[way]) in CHECKPOINTS]
        alike = len(np.unique(values)) == 1  # as when every run is solved
        fitting = usual or [way for way in fitting if alike and len(errors[way]) == 1][:1]
    elif fitting and len(errors[fitting[0]]) == 2:  # one method or dimension may just be ahead of another
        fitting = []
    if len(fitting) == 1:
        return fitting[0]
    raise ImportDoubtError(
        f"{name} has no column names, and its {count(len(values), 'row')} and "
        f"{count(values.shape[1], 'column')} do not show which are runs and which are checkpoints. "
        "If it is no such matrix, add the names as a first row.",
        {
            "each column is one run": ImportOptions(runs="columns"),
            "each row is one run": ImportOptions(runs="rows"),
        },
    )
