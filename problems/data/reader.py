"""From a file to a `DataTable`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest

from eacop import rules
from eacop.errors import InputError
from eacop.problems.data import delimited, layout, workbook
from eacop.problems.data.layout import MAX_CELLS, Row
from eacop.problems.data.numerals import looks_numeric, parse
from eacop.problems.data.table import DataTable
from eacop.text import WESTERN, EncodingError, Source, decode, read_bytes

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_RULE = re.compile(r"[-=+]{10,}")


def read_table(
    source: Source,
    *,
    expect: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    fill_merged: bool | Callable[[str], bool] = False,
    allow_unnamed: bool = False,
    allow_placeholders: bool = False,
) -> DataTable:
    """Read a CSV, TSV or xlsx file. Its content decides which, whatever its name says.

    Args:
        source: A path, or a name and the content.
        expect: Names that columns may have. They help to find the header and the sheet.
        sheet: The sheet of a workbook.
        encoding: That of a text file, unless it is UTF-8, UTF-16 or Windows-1252.
        decimal: "." or ",", for a file that leaves it in doubt.
        fill_merged: Whether a merged cell holds for every row that it spans, and not only for the first.
            A function says so for each header.
        allow_unnamed: Whether to take a matrix of numbers without column names.
        allow_placeholders: Whether the caller will `refuse_placeholders` in just the cells that it uses.

    Raises:
        InputError: The file is not a table, is ambiguous, or is past a limit.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
    name, content = read_bytes(source)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if content.startswith(workbook.SIGNATURE):
        fills = fill_merged if callable(fill_merged) else lambda _: bool(fill_merged)
        rows, notes, hidden = workbook.read_sheet(name, content, sheet, expect, fills)
        table = _tabulate(name, rows, expect, " ".join(notes), "row", allow_unnamed)
        table = table.without([row for row, line in enumerate(table.lines) if line in hidden], "hidden")
        workbook.refuse_placeholders(table, () if allow_placeholders else range(len(table.columns)))
    else:
        text, codec = decode(name, content, encoding, expect)
        separator, rows = delimited.split(name, text, expect)
        note = f"Read as {codec}, separated by {delimited.SEPARATORS[separator]}."
        table = _tabulate(name, rows, expect, note, "line", allow_unnamed)
        table = replace(table, separator=separator)
        if codec == WESTERN and not (encoding or rules.earlier()):
            _refuse_garbled_names(table, expect)
    commas = ("Numbers have decimal commas.",) if "," in (decimal or table.decimal_marks) else ()
    return replace(table, decimal=decimal, notes=table.notes + commas)


def _tabulate(
    name: str, rows: list[Row], expect: Sequence[str], note: str, noun: str, allow_unnamed: bool
) -> DataTable:
    rows = [row for row in rows if not _is_rule(row)]
    if not rows:
        raise InputError(f"{name} is empty. Give a table with a row of column names and rows of values.")
    notes = [note]
    start = layout.header_index(rows, expect)
    header, body = rows[start], rows[start + 1 :]
    numbers = (parse(cell, ".") is not None or looks_numeric(cell) for cell in header.cells)
    if unnamed := allow_unnamed and all(numbers):
        body.insert(0, header)
        header = Row(header.line, [""] * max(len(row.cells) for row in body))
    elif all(map(looks_numeric, header.cells)):
        raise InputError(f"{name} has no column names. Add them as a row above {noun} {header.line}.")
    width, below = len(header.cells), body[: layout.HEADER_WITHIN]
    units_row, units = Row(0, []), []
    if body and (units := layout.stated_units(body[0], below[1:])):
        units_row = body.pop(0)
    elif start and (units := layout.stated_units(rows[start - 1], below, above_header=True)):
        units_row, start = rows[start - 1], start - 1
    if start and not unnamed:
        notes.append(f"The column names are on {noun} {header.line}; the text above them was skipped.")
    if units:
        notes.append(f"{noun.capitalize()} {units_row.line} holds units.")
    repeats = [row.line for row in body if row.cells in (header.cells, units_row.cells)]
    comments = [row.line for row in body if len(row.cells) != width and layout.is_comment(row, width)]
    for reason, lines in (("repeating the column names", repeats), ("a comment", comments)):
        if skipped := set(lines):
            notes.append(f"Left out as {reason}: {layout.name_lines(lines, noun)}.")
            body = [row for row in body if row.line not in skipped]
    if not body:
        raise InputError(f"{name} has no rows of values below its column names on line {header.line}.")
    if len(body) * width > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells. Use a smaller table.")
    for row in body:
        if len(row.cells) > width:
            raise InputError(
                f"{name}, line {row.line}: {len(row.cells)} cells under {width} column names, ending in "
                f"{row.cells[-1][:40]!r}. Name every column; if numbers have decimal commas, separate the "
                "cells with semicolons."
            )
    columns = [
        (" ".join(cells[0].split()) or f"column {number}", cells[1], cells[2:])
        for number, cells in enumerate(
            zip_longest(header.cells, units[:width], *(row.cells for row in body), fillvalue=""), 1
        )
        if any(cells)
    ]
    headers, stated, cells = zip(*columns, strict=True)
    return DataTable(name, headers, cells, tuple(row.line for row in body), stated, tuple(notes), unnamed)


def _refuse_garbled_names(table: DataTable, expect: Sequence[str]) -> None:
    """A name with other accents than expected shows that the file is in another code page."""
    missing = {name.encode("ascii", "replace"): name for name in expect if not table.matching(name)}
    for header in map(layout.without_unit, table.columns):
        if header not in expect and (name := missing.get(header.encode("ascii", "replace"))):
            raise EncodingError(f"Read as {WESTERN}, {table.name} has {header!r} in place of {name!r}.")


def _is_rule(row: Row) -> bool:
    """A line that a program printed across its table. Dashes in separate cells may be missing values."""
    return len(row.cells) == 1 and bool(_RULE.fullmatch(row.cells[0]))
