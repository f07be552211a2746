"""The four PEtab tables, read row by row with the place of each."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from eacop.errors import InputError, suggest
from eacop.problems.models.petab.manifest import unsupported
from eacop.problems.tables import DataTable, read_table

Value = float | str
"""A number, or the id of a parameter in the parameter table."""

_ID = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_OVERRIDES = ("observableParameters", "noiseParameters")


@dataclass(frozen=True)
class Parameter:
    where: str
    id: str
    estimated: bool
    log_scale: bool
    lower: float
    upper: float
    nominal: float


@dataclass(frozen=True)
class Condition:
    where: str
    id: str
    name: str
    values: dict[str, Value]


@dataclass(frozen=True)
class Observable:
    where: str
    id: str
    name: str
    formula: str
    noise: str
    transformation: str
    distribution: str


@dataclass(frozen=True)
class Measurement:
    where: str
    observable: str
    preequilibration: str
    condition: str
    time: float
    value: float
    observable_parameters: tuple[Value, ...]
    noise_parameters: tuple[Value, ...]


WithId = TypeVar("WithId", Parameter, Condition, Observable)


def by_id(entries: Iterator[WithId]) -> dict[str, WithId]:
    found: dict[str, WithId] = {}
    for entry in entries:
        if found.setdefault(entry.id, entry) is not entry:
            raise InputError(f"{entry.where}: {entry.id!r} is already defined in {found[entry.id].where}.")
    return found


def parameters(paths: Sequence[Path]) -> Iterator[Parameter]:
    numeric = ("lowerBound", "upperBound", "nominalValue", "estimate")
    for table in _tables(paths, "parameterId", "parameterScale", "estimate"):
        numbers = [table.numbers(name).tolist() if table.find(name) else None for name in numeric]
        for row, cells in enumerate(
            _rows(table, "parameterId", "objectivePriorType", "objectivePriorParameters")
        ):
            (name, prior, prior_parameters), where = cells, table.where(row)
            lower, upper, nominal, estimate = (math.nan if each is None else each[row] for each in numbers)
            if estimate not in (0, 1):
                raise InputError(f"{where}: estimate of {name!r} must be 0 or 1.")
            if estimate and (prior_parameters or prior not in ("", "parameterScaleUniform")):
                feature = f"an objective prior (objectivePriorType {prior!r} on {name!r})"
                raise unsupported(
                    where, feature, "Empty the objective prior columns to fit the likelihood alone."
                )
            if not estimate and math.isnan(nominal):
                raise InputError(f"{where}: {name!r} is not estimated, so it needs a nominalValue.")
            scale = _choice(table, row, "parameterScale", ("lin", "log", "log10"))
            yield Parameter(where, name, bool(estimate), scale != "lin", lower, upper, nominal)


def conditions(paths: Sequence[Path]) -> Iterator[Condition]:
    for table in _tables(paths, "conditionId"):
        labels = (table.find("conditionId"), table.find("conditionName"))
        targets = [header for header in table.columns if header not in labels]
        for row, (name, title, *cells) in enumerate(_rows(table, "conditionId", "conditionName", *targets)):
            given = {
                target: _value(table, row, target, cell) for target, cell in zip(targets, cells, strict=True)
            }
            values = {target: value for target, value in given.items() if not _is_nan(value)}
            yield Condition(table.where(row), name, title or name, values)


def observables(paths: Sequence[Path]) -> Iterator[Observable]:
    for table in _tables(paths, "observableId", "observableFormula", "noiseFormula"):
        rows = _rows(table, "observableId", "observableName", "observableFormula", "noiseFormula")
        for row, (name, title, *formulas) in enumerate(rows):
            formula, noise = (_with_decimal_point(table, row, text) for text in formulas)
            transformation = _choice(table, row, "observableTransformation", ("lin", "log", "log10"))
            distribution = _choice(table, row, "noiseDistribution", ("normal", "laplace"))
            yield Observable(
                table.where(row), name, title or name, formula, noise, transformation, distribution
            )


def measurements(paths: Sequence[Path]) -> Iterator[Measurement]:
    for table in _tables(paths, "observableId", "simulationConditionId", "time", "measurement"):
        times, values = table.numbers("time", required=True).tolist(), table.numbers("measurement").tolist()
        ids = ("observableId", "preequilibrationConditionId", "simulationConditionId")
        for row, cells in enumerate(_rows(table, *ids, *_OVERRIDES)):
            observable, before, condition, *lists = cells
            if times[row] < 0:
                raise InputError(f"{table.where(row)}: time is {times[row]:g}, but simulations start at 0.")
            inside, noise = (_values(table, row, *pair) for pair in zip(_OVERRIDES, lists, strict=True))
            yield Measurement(
                table.where(row), observable, before, condition, times[row], values[row], inside, noise
            )


def _tables(paths: Sequence[Path], *required: str) -> Iterator[DataTable]:
    for path in paths:
        table = read_table(path, expect=required)
        for name in required:
            table.column(name)
        yield table


def _rows(table: DataTable, *names: str) -> Iterator[tuple[str, ...]]:
    """The text of some columns. An absent column is empty, as is the "nan" that data frames write."""
    columns = (table.text(name) if table.find(name) else [""] * len(table) for name in names)
    for cells in zip(*columns, strict=True):
        yield tuple("" if cell.lower() == "nan" else cell for cell in cells)


def _choice(table: DataTable, row: int, column: str, allowed: tuple[str, ...]) -> str:
    """One of the `allowed` words, the first of which is the default."""
    cell = table.cell(row, column).lower() if table.find(column) else ""
    if cell not in (*allowed, "", "nan"):
        remedy = f"Use {' or '.join(allowed)}.{suggest(cell, allowed)}"
        raise unsupported(table.where(row), f"{column} {cell!r}", remedy)
    return cell if cell in allowed else allowed[0]


def _values(table: DataTable, row: int, column: str, cell: str) -> tuple[Value, ...]:
    values = tuple(_value(table, row, column, part.strip()) for part in cell.split(";")) if cell else ()
    if any(map(_is_nan, values)):
        raise InputError(f"{table.where(row)}: {cell!r} has an empty part. Give a number or an id for each.")
    return values


def _value(table: DataTable, row: int, column: str, cell: str) -> Value:
    if _ID.fullmatch(cell) and cell.lower() not in ("nan", "inf"):
        return cell
    return table.number(row, column, cell)


def _with_decimal_point(table: DataTable, row: int, formula: str) -> str:
    return (
        repr(table.number(row, "formula", formula))
        if re.fullmatch(r"\d+,\d+([eE][+-]?\d+)?", formula)
        else formula
    )


def _is_nan(value: Value) -> bool:
    return isinstance(value, float) and math.isnan(value)
