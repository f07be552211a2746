"""From a file to a `DataTable`: splitting text into cells, and finding the table among the rows."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

from eacop import rules
from eacop.errors import InputError
from eacop.problems.data import headers, workbook
from eacop.problems.data.headers import MAX_CELLS, Row
from eacop.problems.data.numerals import looks_numeric, parse
from eacop.problems.data.table import DataTable
from eacop.system import without_collections
from eacop.text import WESTERN, EncodingError, Source, decode, read_bytes

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_RULE = re.compile(r"[-=+]{10,}")
# In order of preference: a comma may also be a decimal mark, and a space part of a name.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=([\t;|, ])"?[\t;|, ]*(?=\n)', re.IGNORECASE)
_PADDING = " \t\n\xa0\u202f\u2009\u3000\u200b\ufeff"
_SAMPLE_CHARACTERS = 400_000


@without_collections()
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
        encoding = encoding or rules.earlier_encoding(content, expect)
        text, codec = decode(name, content, encoding)
        separator, rows = _split(name, text, expect)
        note = f"Read as {codec}, separated by {_SEPARATORS[separator]}."
        table = _tabulate(name, rows, expect, note, "line", allow_unnamed)
        table = replace(table, separator=separator)
        if codec == WESTERN and not encoding:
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
    start = headers.header_index(rows, expect)
    header, body = rows[start], rows[start + 1 :]
    numbers = (parse(cell, ".") is not None or looks_numeric(cell) for cell in header.cells)
    if unnamed := allow_unnamed and all(numbers):
        body.insert(0, header)
        header = Row(header.line, [""] * max(len(row.cells) for row in body))
    elif all(map(looks_numeric, header.cells)):
        raise InputError(f"{name} has no column names. Add them as a row above {noun} {header.line}.")
    width, below = len(header.cells), body[: headers.HEADER_WITHIN]
    units_row, units = Row(0, []), []
    if body and (units := headers.stated_units(body[0], below[1:])):
        units_row = body.pop(0)
    elif start and (units := headers.stated_units(rows[start - 1], below, above_header=True)):
        units_row, start = rows[start - 1], start - 1
    if start and not unnamed:
        notes.append(f"The column names are on {noun} {header.line}; the text above them was skipped.")
    if units:
        notes.append(f"{noun.capitalize()} {units_row.line} holds units.")
    repeats = [row.line for row in body if row.cells in (header.cells, units_row.cells)]
    comments = [row.line for row in body if len(row.cells) != width and headers.is_comment(row, width)]
    for reason, lines in (("repeating the column names", repeats), ("a comment", comments)):
        if skipped := set(lines):
            notes.append(f"Left out as {reason}: {headers.name_lines(lines, noun)}.")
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
    names, stated, cells = zip(*columns, strict=True)
    return DataTable(name, names, cells, tuple(row.line for row in body), stated, tuple(notes), unnamed)


def _refuse_garbled_names(table: DataTable, expect: Sequence[str]) -> None:
    """Where an expected name is missing and other accents stand in a header, the code page is another."""
    missing = [name for name in expect if not name.isascii() and not table.matching(name)]
    known = {column for name in expect for column in table.matching(name)}
    others = [header for column, header in enumerate(table.columns) if column not in known]
    odd = [header for header in others if not headers.without_unit(header).isascii()]
    if missing and odd:
        cells = {headers.fold(headers.without_unit(cell)) for column in table.cells for cell in set(column)}
        for name in (name for name in missing if headers.fold(name) not in cells):
            raise EncodingError(f"Read as {WESTERN}, {table.name} has {odd[0]!r}, and no {name!r}.")


def _is_rule(row: Row) -> bool:
    """A line that a program printed across its table. Dashes in separate cells may be missing values."""
    return len(row.cells) == 1 and bool(_RULE.fullmatch(row.cells[0]))


def _split(name: str, text: str, expect: Sequence[str]) -> tuple[str, list[Row]]:
    """The separator that makes a table of the text, and the rows."""
    if text.count("\n") > headers.MAX_ROWS + headers.HEADER_WITHIN:
        raise headers.too_many_rows(name)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        text = _name_row_names(_uncomment_header(text))
        sample = text[:_SAMPLE_CHARACTERS]
        fits = {candidate: _fit(sample, candidate, expect) for candidate in _SEPARATORS}
        separator = max(fits, key=fits.__getitem__)
        if not any(fits[separator]):
            separator = ";" if re.search(r"^\s*-?\d+,\d+\s*$", sample, re.MULTILINE) else ","
    return separator, list(headers.filled_rows(name, _lines(name, text, separator)))


def _uncomment_header(text: str) -> str:
    """NumPy writes the column names as a comment, with whatever separator was typed between them."""
    found = re.match(r"((?:#.*\n)+)(.+)", text[:_SAMPLE_CHARACTERS])
    if not found:
        return text
    separator = next((each for each in _SEPARATORS if each in found[2].strip()), " ")
    values = found[2].split(separator.strip(" ") or None)
    if not any(looks_numeric(value.strip()) for value in values):
        return text

    def uncommented(line: str) -> str:
        for between in ("\t", ";", ",", r" (?![(\[])"):
            names = [name.strip(' "') for name in re.split(between, re.sub(" +", " ", line.strip("# ")))]
            if len(names) == len(values) and not any(looks_numeric(name) or '"' in name for name in names):
                return separator.join(f'"{name}"' for name in names)
        return line

    return "\n".join(map(uncommented, found[1].split("\n"))) + text[found.end(1) :]


def _name_row_names(text: str) -> str:
    """R starts each row with its name, quoted or a count from 1, and gives that column no header."""
    found = re.match(r'[^\n]*[^\t;,\n]\n(?:("[^"\n]*")([ \t,;])|1([ \t;]))', text[:_SAMPLE_CHARACTERS])
    if not found:
        return text
    separator = found[2] or found[3]
    header, *body = _first_rows(text[:_SAMPLE_CHARACTERS], separator) or [Row(1, [])]
    body = [row for row in body if not headers.is_commented(row.cells[0])]
    names = [row.cells[0] for row in body]
    if found[1]:
        named = text.startswith('"') and len(set(names)) == len(names)
    else:
        named = len(names) > 2 and names == [str(number + 1) for number in range(len(names))]
    shifted = {len(row.cells) for row in body} == {len(header.cells) + 1} and all(
        row.cells[-1] for row in body
    )
    return f'"row names"{separator}{text}' if named and shifted else text


def _lines(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    ran_out = False

    def physical_lines() -> Iterator[str]:
        nonlocal ran_out
        lines = io.StringIO(text)
        # Spaces at the end of a line do not start another cell.
        yield from (line.rstrip(" \n") + "\n" for line in lines) if separator == " " else lines
        ran_out = True

    reader = csv.reader(physical_lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if ran_out:
                raise csv.Error("a quotation mark is never closed")
            yield line, [cell.strip(_PADDING) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotation marks on that line.") from None


def _first_rows(sample: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for line, cells in islice(_lines("", sample, separator), 2 * headers.HEADER_WITHIN):
            if any(cells):
                rows.append(Row(line, cells[: headers.MAX_COLUMNS]))
    except InputError:
        pass  # The sample may end inside a quotation; a real fault is reported when the whole is read.
    return rows


def _fit(sample: str, separator: str, expect: Sequence[str]) -> tuple[bool, int, int, bool]:
    """How much of a table the separator makes; all zero if it makes a single column."""
    rows = _first_rows(sample, separator)
    start = headers.header_index(rows, expect) if rows else 0
    if not rows or len(rows[start].cells) < 2:
        return False, 0, 0, False
    header, body = rows[start], rows[start + 1 :]
    named = not any(map(looks_numeric, header.cells))
    fitting = sum(len(row.cells) > 1 and not any(row.cells[len(header.cells) :]) for row in body)
    if separator == " ":
        plain = [row for row in body if not headers.is_commented(row.cells[0])] or body
        if not plain and all(map(looks_numeric, header.cells)):  # one row of a matrix
            plain = [header]
        if {len(row.cells) for row in plain} != {len(header.cells)}:
            return False, 0, 0, False
    if body and not fitting and headers.is_commented(header.cells[0]):
        return False, 0, 0, False
    if start > 0 and not named and not headers.matches(header, expect):
        return False, 0, 0, False
    return separator != " ", headers.matches(header, expect), 1 + fitting, named
