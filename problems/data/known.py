"""Reading a table of earlier results, for `minimize(known=...)`."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, listing
from eacop.evaluation.known import Known
from eacop.evaluation.space import Space
from eacop.evaluation_table import column_names
from eacop.labels import position
from eacop.model import Values
from eacop.problem import Problem
from eacop.problems.data import Columns, DataTable, read_table, row_filters
from eacop.problems.data.numerals import looks_numeric


def read(source: Any, problem: Problem) -> Known:
    """The rows that the problem admits. A row without a number for its objective has failed."""
    names, size = problem.names, problem.dimension
    columns = _columns(source, problem)
    table, objective = columns.table, column_names(names, (), 0, 0)[size]
    points = np.column_stack([_variable(columns, problem, i) for i in range(size)])
    if (column := columns.assign(objective, objective)) is None:
        raise InputError(f"{table.name} has no column {objective!r}. It has {listing(table.columns, 30)}.")
    if (other := columns.assign("problem ", "problem")) is not None and len(set(table.cells[other])) > 1:
        raise InputError(f"{table.name} has rows of several problems. Keep those of this one.")

    # Rounding, as in a change of units, may have put a value just beside its bound or its allowed value.
    nearest = Space(problem).snapped(np.nan_to_num(points).clip(problem.lower, problem.upper))
    usable = np.isclose(nearest, points, rtol=1e-12, atol=0).all(axis=1)
    remark = f" It began with {usable.sum():,} known result{'s' * int(usable.sum() != 1)}."
    if not usable.all():
        unusable = f"a variable is missing, outside its bounds or not an allowed value: {table.name}"
        if not usable.any():
            raise InputError(f"In every row, {unusable}. Check its units and labels, or widen the bounds.")
        rows = np.flatnonzero(~usable).tolist()
        remark += f" Left out {len(rows):,}, where {unusable}, {table.name_rows(rows)}."
    points, outcomes = nearest[usable], _outcomes(table, column)[usable]

    for named in (problem.constraint_names, ()):
        most = len(table.columns) + len(named)
        headers = column_names(names, named, most, most)[size + 1 :][: 2 * most]
        found = {i: at for i, each in enumerate(headers) if (at := columns.assign(each, each)) is not None}
        if found and all(i in found for i in range(len(named))):
            block = np.column_stack([_outcomes(table, at)[usable] for at in found.values()])
            values = Values(outcomes, *np.hsplit(block, [sum(i < most for i in found)]))
            return Known(points, values, remark, is_split=not named)
    return Known(points, _computed(problem, points, outcomes, table), remark)


def _columns(source: Any, problem: Problem) -> Columns:
    if isinstance(source, str | os.PathLike):
        labels = [label for each in problem.categories.values() for label in each]
        table = read_table(os.fspath(source), expect=[*problem.names, "objective", *problem.constraint_names])
        columns = Columns(row_filters.without_comments(table, labels))
        row_filters.leave_out_summaries(columns, labels, "run", "keep")
        columns.read_percentages()
        return columns
    frame = source.evaluations if hasattr(type(source), "evaluations") else source
    if not hasattr(frame, "iloc") or frame.ndim != 2:
        raise InputError(f"known is a {type(source).__name__}. Give a file's path, a DataFrame or a result.")
    frame = frame.reset_index(allow_duplicates=True) if {*frame.index.names} - {None, *frame} else frame
    cells = tuple(tuple(str(cell).strip() for cell in column) for _, column in frame.items())
    headers, rows = tuple(map(str, frame.columns)), tuple(range(len(frame)))
    return Columns(DataTable("known", headers, cells, rows, ("",) * len(headers), decimal="."))


def _variable(columns: Columns, problem: Problem, i: int) -> Floats:
    """(rows,) NaN where a row has no value, or a label that is none of the category's."""
    table, name = columns.table, problem.names[i]
    if problem.lower[i] == problem.upper[i] and not table.find(name):
        return np.full(len(table), problem.lower[i])
    others = [] if name.swapcase() in problem.names else [name.swapcase()]  # the reader tells t from T
    column = columns.roles[name] = table.position(table.find(name, *others) or name)
    if labels := problem.categories.get(i):
        readings: list[Any] = [labels] if any(map(looks_numeric, labels)) else [labels, range(len(labels))]
        # An export puts an apostrophe before a label that a spreadsheet would take for a formula.
        tried = (
            (position(text, among) for among in readings for text in (cell, cell.removeprefix("'")))
            for cell in table.cells[column]
        )
        return np.array([next((at for at in each if at is not None), np.nan) for each in tried], dtype=float)
    return columns.conversion(column, problem.units[i], of=name, field="units")[0](table.numbers(column))


def _outcomes(table: DataTable, column: int) -> Floats:
    """(rows,) NaN for what stands in a failed row, such as "diverged" or "#DIV/0!"."""
    cells = [cell if any(map(str.isdigit, cell)) and cell[0] != "#" else "" for cell in table.cells[column]]
    return table.with_cells(column, cells).numbers(column)


def _computed(problem: Problem, points: Floats, objective: Floats, table: DataTable) -> Values:
    """With the constraints that have functions of their own, for a table that has none."""
    model = replace(problem.model, fun=lambda *_: 0.0, residuals=False)
    if model.ineq or model.eq:
        values = Values.join([Values.failed(0), *(model.attempt(x[None])[0] for x in points)])
        return values._replace(objective=objective + values.objective)
    if missing := [name for name in problem.constraint_names if not table.find(name)]:
        raise InputError(
            f"{table.name} has no column for {listing(map(repr, missing), 12)}, so its rows cannot be "
            "judged. Give each constraint a column, or pass the best points as x0."
        )
    return Values(objective, points[:, :0], points[:, :0])
