"""Long format, in which one column names what was measured and another holds the value."""

from collections.abc import Collection
from dataclasses import replace

from eacop.errors import InputError
from eacop.problems.data import layout
from eacop.problems.data.layout import fold, without_unit
from eacop.problems.data.table import DataTable

VALUE_HEADERS = (
    *("value", "values", "measurement", "result", "reading", "concentration", "conc", "DV"),
    *("wert", "messwert", "valeur", "valor", "valore"),
)


def naming_columns(table: DataTable, names: Collection[str]) -> list[int]:
    """The columns that hold any of the names."""
    wanted = set(map(fold, names))
    return [
        column
        for column, cells in enumerate(table.cells)
        if any(not wanted.isdisjoint((fold(cell), fold(without_unit(cell)))) for cell in set(cells))
    ]


def spread(table: DataTable, variable: int, value: int, names: Collection[str]) -> DataTable:
    """The same rows, with the values moved to a further column for each variable and each of its units.

    Spellings that differ only in letter case or spacing are one variable, unless they are two `names`.
    """
    unit = table.find(*layout.UNIT_WORDS)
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
    if len(rows) > layout.MAX_COLUMNS or len(rows) * len(table) > layout.MAX_CELLS:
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
