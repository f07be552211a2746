"""A file of measurements: reading it, long format, the columns of each quantity, and its experiments."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from eacop import rules
from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.data import headers, row_filters, units
from eacop.problems.data.columns import Columns
from eacop.problems.data.headers import caseless, fold, loosely, quoted, without_unit
from eacop.problems.data.reader import read_table
from eacop.problems.data.table import DataTable
from eacop.problems.fields import Location
from eacop.text import EncodingError, Source

MAX_ROWS = 100_000

_ROLES = ("time", "experiment", "weight", "variable", "value")
_VALUE_HEADERS = (
    *("value", "values", "measurement", "result", "reading", "concentration", "conc", "DV"),
    *("wert", "messwert", "valeur", "valor", "valore"),
)


class Options(Protocol):
    """What the user says about a file, as in a model's `[fit]` table or in the entry of an input."""

    sheet: str | None
    encoding: str | None
    decimal: str | None
    summaries: str

    def given(self) -> dict[str, Any]:
        """The fields that are filled in. Those that are called as a role name its column."""

    def at(self, *keys: str | int) -> Location: ...


def read_measurements(
    source: Source,
    options: Options,
    wanted: Collection[str],
    experiment: str = "",
    names: Collection[str] = (),
    are_samples: bool = True,
) -> Columns:
    """The table in wide format, without its comments and summaries.

    Args:
        wanted: The quantities that it should hold.
        experiment: The name of the column that tells the experiments apart, if it has one.
        names: Names of experiments, which are data whatever they look like.
        are_samples: Whether a value must count only once, even if its cell spans several rows.
    """
    given = {role: header for role, header in options.given().items() if role in _ROLES}
    expect = [given.get("time", "time"), "t", *wanted, *filter(None, [experiment, *given.values()])]
    if rules.earlier():  # these told the code page
        expect += [name for name in names if not name.isascii()]
    single = [*wanted, *_VALUE_HEADERS, *filter(None, [given.get("value")])] if are_samples else []
    try:
        table = read_table(
            source,
            expect=expect,
            sheet=options.sheet,
            encoding=options.encoding,
            decimal=options.decimal,
            fill_merged=lambda header: not (rules.earlier() or any(_begins(header, each) for each in single)),
            allow_placeholders=True,
        )
    except EncodingError as error:
        remedy = "Give the file's encoding, such as cp1250, or save it as UTF-8."
        raise options.at("encoding").error(f": {error.cause} {remedy}") from None
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.name} has more than the limit of {MAX_ROWS:,} rows for a fit.")
    columns = Columns(row_filters.without_comments(table, [*names, *wanted]), given, options.at())
    row_filters.leave_out_summaries(columns, [*names, *wanted], experiment, options.summaries)
    if "variable" in given or not any(table.matching(name) or table.numbered(name) for name in wanted):
        _read_long_format(columns, wanted, experiment)
    if not table.separator:
        columns.read_percentages()
    return columns


def _begins(header: str, name: str) -> bool:
    """Whether the header is the name with any ending, such as a unit. It errs on the side of yes."""
    return bool(re.match(rf"(?i)\[?{re.escape(name)}(?:$|[\W_\d]|rep)", header))


def _read_long_format(columns: Columns, wanted: Collection[str], experiment: str) -> None:
    """If one column holds the names that no header does, another holds their values."""
    table, folded = columns.table, set(map(fold, wanted))
    if (given := columns.assign("variable")) is not None:
        variables = [given]
    else:
        variables = [
            column
            for column, cells in enumerate(table.cells)
            if column not in table.matching(experiment)
            and any(not folded.isdisjoint((fold(cell), fold(without_unit(cell)))) for cell in set(cells))
        ]
    if not variables:
        return
    value = columns.assign("value")
    if value is None:
        with suppress(InputError):  # the error below says how to choose among several
            value = columns.assign("value", *_VALUE_HEADERS)
    if value is None:
        time = table.matching(columns.given.get("time") or "time")
        others = [column for column in table.numeric_columns if column not in time]
        if len(others) == 1 and len(table.numeric_columns) == 2:
            value = others[0]
    if len(variables) > 1 or value is None:
        raise columns.where.at("variable" if len(variables) > 1 else "value").error(
            f"is missing. {table.name} seems to be in long format: say which of its columns "
            f"({quoted(table.columns)}) is the variable, and which the value."
        )
    columns.roles |= {"variable": variables[0], "value": value}
    columns.use(variables[0], "names the variable of each row")
    columns.use(value, "holds the values")
    columns.table = _spread(table, variables[0], value, wanted)
    if unit := table.find(*headers.UNIT_WORDS):
        columns.use(table.position(unit), "holds units")


def _spread(table: DataTable, variable: int, value: int, names: Collection[str]) -> DataTable:
    """The same rows, with the values moved to a further column for each variable and each of its units.

    Spellings that differ only in letter case or spacing are one variable, unless they are two `names`.
    """
    unit = table.find(*headers.UNIT_WORDS)
    row_units = table.text(unit) if unit else [""] * len(table)
    spellings = {fold(name): name for name in names}
    rows: dict[tuple[str, str], list[int]] = {}
    for row, (label, cell) in enumerate(zip(table.text(variable), table.cells[value], strict=True)):
        if cell and not label:
            raise table.error(row, value, f"has no name in column {table.columns[variable]!r}. Fill it in.")
        if label:
            header = label if label in names else spellings.setdefault(fold(label), label)
            own = row_units[row] or ("" if without_unit(label) != label else table.unit(value))
            rows.setdefault((header, own), []).append(row)
    for (header, own), own_rows in list(rows.items()):
        stated = [each for name, each in rows if name == header and each] if unit and not own else []
        if len(stated) > 1:
            raise table.error(own_rows[0], value, f"has no unit, and {header!r} has several. Fill it in.")
        if stated:  # the unit is written only once
            rows[header, stated[0]] += rows.pop((header, own))
    if len(rows) > headers.MAX_COLUMNS or len(rows) * len(table) > headers.MAX_CELLS:
        raise InputError(f"{table.name} names {len(rows):,} variables, which is too many. Remove some.")
    columns = []
    for own_rows in rows.values():
        cells = [""] * len(table)
        for row in own_rows:
            cells[row] = table.cells[value][row]
        columns.append(tuple(cells))
    return replace(
        table,
        columns=(*table.columns, *(header for header, _ in rows)),
        cells=(*table.cells, *columns),
        units=(*table.units, *(own for _, own in rows)),
    )


def named_columns(table: DataTable, name: str, unit: str) -> list[int]:
    """The columns that measure a quantity by default: those of its name, and their replicates."""
    every, found = range(len(table.columns)), table.matching(name)
    found += [each for each in replicates(table, name, every, bool(found)) if each not in found]
    return found or ending_in_unit(table, name, every, unit)[:1]


def replicates(table: DataTable, key: str, free: Collection[int], has_first: bool) -> list[int]:
    """Replicates count from 0 or 1 without a gap, unlike wavelengths or temperatures."""
    numbers = {column: number for column, number in table.numbered(key).items() if column in free}
    counted = set(numbers.values()) - {0}
    if has_first:
        counted.add(1)
    if len(numbers) + has_first < 2 or not counted or len(counted) != max(counted):
        return []
    return [column for column, number in numbers.items() if number or not has_first]


def ending_in_unit(table: DataTable, key: str, free: Collection[int], unit: str) -> list[int]:
    """The columns that are headed like A_mg_L, where that can be converted to the `unit` of A."""
    return [
        column
        for column in sorted(free if unit else ())
        for stem, ending in units.suffixes(table.columns[column], unit)
        if loosely(stem) == loosely(key) and units.conversions(ending, unit)
    ]


def rows_by_column(columns: Columns, column: int) -> dict[str, Ints]:
    """The rows of each experiment that the column names."""
    labels = columns.table.text(columns.use(column, "names the experiments"))
    if "" in labels:
        place = columns.table.where(labels.index(""))
        raise InputError(f"{place} names no experiment. Repeat the name in every row.")
    return _rows(labels)


def rows_by_values(conditions: Mapping[str, Floats], rows: int) -> dict[str, Ints]:
    """The rows of each experiment, where those with the same values form one."""
    columns = {key: values.tolist() for key, values in conditions.items()}
    return _rows(
        [", ".join(f"{key} = {values[row]:.15g}" for key, values in columns.items()) for row in range(rows)]
    )


def _rows(labels: list[str]) -> dict[str, Ints]:
    groups: dict[str, list[int]] = {}
    names: dict[str, str] = {}
    for row, label in enumerate(labels):
        groups.setdefault(names.setdefault(caseless(label), label), []).append(row)
    return {name: np.array(groups[name]) for name in sorted(groups, key=caseless)}
