"""The cells of an xlsx workbook."""

import io
import posixpath
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple
from xml.etree import ElementTree

from eacop import rules
from eacop.errors import InputError, suggest
from eacop.problems.data import headers
from eacop.problems.data.headers import Row
from eacop.problems.data.numerals import Percentage, Placeholder, Stored
from eacop.problems.data.table import DataTable
from eacop.text import MEGABYTE

MAX_UNPACKED_BYTES = 256 * MEGABYTE

SIGNATURE = b"PK\x03\x04"

# openpyxl's quick mode tells nothing of these.
_FORMULA = re.compile(rb"[<:]f[ >/]")
_MERGED = re.compile(rb"""[<:]mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
_HIDDEN = re.compile(rb"""[<:](row|col)(\s[^>]*?\b(?:hidden=["'](?:1|true)|(?:ht|width)=["']0["'])[^>]*)""")
_FILTER = re.compile(rb"""[<:]filterColumn\b[^>]*[^/]>|\bfilterMode=["'](?:1|true)""")
_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_RECALCULATE = "Open the workbook in a spreadsheet program, let it calculate, and save it again."


class Worksheet(NamedTuple):
    """The `rows` of one sheet, `notes` on how they were read, and the lines that are `hidden`."""

    rows: list[Row]
    notes: list[str]
    hidden: set[int]


def read_sheet(
    name: str, content: bytes, sheet: str | None, expect: Sequence[str], fill_merged: Callable[[str], bool]
) -> Worksheet:
    with _opened(name, content) as archive:
        sheets = _sheets(content)
        title = _choose(name, sheets, sheet, expect)
        others = ", ".join(repr(other) for other in sheets if other != title)
        notes = [f"Read the sheet {title!r}" + (f", and not {others}." if others else ".")]
        rows, hidden = list(_rows(name, sheets[title])), set()
        book, part = _parts(archive, title)
        markup = archive.read(part)
        if _FORMULA.search(markup) and not rules.earlier():
            _check_formulas(name, rows, markup, bool(_TO_CALCULATE.search(archive.read(book))))
        if rows:
            header, *body = rows[headers.header_index(rows, expect) :]
            _fill_merged(header, body, markup, fill_merged)
            if not rules.earlier():
                tables = (archive.read(each) for each in _links(archive, part, "Type", "/table"))
                hidden = _hidden_rows(name, body, markup, tables)
                notes += _hidden_columns(header, body, markup)
    return Worksheet(rows, notes, hidden)


def refuse_placeholders(table: DataTable, columns: Iterable[int]) -> None:
    for column in () if table.separator else columns:
        for row, cell in enumerate(table.cells[column]):
            if isinstance(cell, Placeholder):
                raise table.error(row, column, f"only stands in for the result of a formula. {_RECALCULATE}")


def first_rows(name: str, content: bytes) -> dict[str, list[Row]]:
    """The beginning of each visible sheet, by its title."""
    with _opened(name, content):
        return {
            title: list(islice(_rows(name, sheet), headers.HEADER_WITHIN))
            for title, sheet in _sheets(content).items()
            if sheet.sheet_state == "visible"
        }


@contextmanager
def _opened(name: str, content: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        # The warnings are about styles and extensions, which are not read.
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB. "
                    "Save the one sheet as CSV."
                )
            yield archive
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(
            f"{name} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None


def _links(archive: zipfile.ZipFile, part: str, attribute: str, ending: str) -> Iterator[str]:
    """The parts of the archive that this one points to."""
    folder, file = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{file}.rels")
    for link in ElementTree.fromstring(archive.read(listing)) if listing in archive.namelist() else ():
        if f"/{link.get(attribute)}".endswith(ending):
            yield posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")


def _parts(archive: zipfile.ZipFile, title: str) -> tuple[str, str]:
    """Where the workbook's settings are kept in the archive, and where a sheet is."""
    book = next(_links(archive, "", "Type", "/officeDocument"))
    sheets = ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    return book, next(_links(archive, book, "Id", f"/{link}"))


def _fill_merged(header: Row, rows: list[Row], markup: bytes, wanted: Callable[[str], bool]) -> None:
    """Give a merged cell's value to each row that it spans."""
    from openpyxl.utils import column_index_from_string

    lines = [row.line for row in rows]
    for letters, top, bottom in _MERGED.findall(markup):
        column = column_index_from_string(letters.decode()) - 1
        spanned = rows[bisect_left(lines, int(top)) : bisect_right(lines, int(bottom))]
        filled = spanned and spanned[0].line == int(top) and any(spanned[0].cells[column : column + 1])
        if filled and wanted("".join(header.cells[column : column + 1])):
            for row in spanned[1:]:
                row.cells.extend([""] * (column + 1 - len(row.cells)))
                row.cells[column] = spanned[0].cells[column]


def _hidden(markup: bytes, tag: bytes) -> list[dict[bytes, bytes]]:
    """The attributes of each hidden row, or range of columns."""
    any_hidden = any(each in markup for each in (b"hidden=", b'ht="0"', b'width="0"'))
    found = _HIDDEN.findall(markup) if any_hidden else []
    return [dict(re.findall(rb"""(\w+)=["']([^"']*)""", rest)) for kind, rest in found if kind == tag]


def _hidden_rows(name: str, rows: list[Row], markup: bytes, tables: Iterable[bytes]) -> set[int]:
    """Rows are hidden to get rid of them. A filter or a folded group may only serve to look at the others."""
    marked = {int(each.get(b"r", 0)): each for each in _hidden(markup, b"row")}
    lines = [row.line for row in rows if row.line in marked]
    folded = any(marked[line].get(b"outlineLevel", b"0") != b"0" for line in lines)
    if folded or (lines and any(map(_FILTER.search, (markup, *tables)))):
        cause, remedy = ("folded group", "Unfold it") if folded else ("filter", "Clear it")
        raise InputError(
            f"{name}: a {cause} hides {headers.name_lines(lines, 'row')}, which may or may not be meant as "
            f"data. {remedy} to use every row, or copy the rows that you want to another sheet."
        )
    return set(lines)


def _hidden_columns(header: Row, rows: list[Row], markup: bytes) -> Iterator[str]:
    """Empty those that repeat a visible one, and say so. Any other is used only if its name is asked for."""
    ranges = [(int(each[b"min"]), int(each[b"max"])) for each in _hidden(markup, b"col")]
    names = {
        column: headers.as_replicate(cell)[0] or {headers.loosely(headers.without_unit(cell))}
        for column, cell in enumerate(header.cells)
        if cell
    }
    hidden = [column for column in names if any(first <= column + 1 <= last for first, last in ranges)]
    visible = {name for column, own in names.items() if column not in hidden for name in own}
    for column in hidden:
        if visible.isdisjoint(names[column]):
            yield f"Column {header.cells[column]!r} is hidden, and is read like the others."
            continue
        yield f"Left out as hidden: the values of column {header.cells[column]!r}."
        for row in rows:
            if column < len(row.cells):
                row.cells[column] = ""


def _sheets(content: bytes) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong size
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose(name: str, sheets: dict[str, Any], wanted: str | None, expect: Sequence[str]) -> str:
    if wanted is not None:
        for title in sheets:
            if headers.fold(title) == headers.fold(wanted):
                return title
        raise InputError(f"{name} has no sheet {wanted!r}, only {list(sheets)}.{suggest(wanted, sheets)}")
    scores = {}
    for title, sheet in sheets.items():
        rows = list(islice(_rows(name, sheet), headers.HEADER_WITHIN))
        found = max((headers.matches(row, expect) for row in rows), default=0)
        tabular = sum(len(row.cells) > 1 for row in rows) > 1
        scores[title] = (sheet.sheet_state == "visible", found, tabular, bool(rows))
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]][1]:
        raise InputError(
            f"{name} has the expected columns on several sheets: {', '.join(map(repr, best))}. "
            "Name the sheet to read, or save it as a file of its own."
        )
    return best[0]


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    lines, epoch = enumerate(sheet.iter_rows(), start=1), sheet.parent.epoch
    texts = ((line, [_text(cell, epoch) for cell in cells]) for line, cells in lines)
    yield from headers.filled_rows(name, texts)


def _text(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown = cell.has_style and not rules.earlier() and "%" in _codes(cell.number_format)
        return Percentage(value) if shown else Stored(value)
    if isinstance(value, datetime) and value.year < 1910:
        value = _duration(value, epoch, _codes(cell.number_format))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return "" if value is None else str(value).strip()


@lru_cache
def _codes(number_format: str) -> str:
    """Without the text that it only prints, as the sign in 0"%"."""
    return _LITERAL.sub("", number_format).lower()


def _duration(value: datetime, epoch: datetime, codes: str) -> datetime | timedelta:
    """A duration outside 0 to 24 h, in a cell that is formatted as a time of day, comes as an early date."""
    if rules.earlier():
        return value - datetime(1899, 12, 31) if value < datetime(1900, 3, 1) else value
    # Excel counts a 29 February in 1900, and openpyxl makes up for it.
    duration = value - epoch - timedelta(days=epoch < value < datetime(1900, 3, 1))
    return duration if "y" not in codes or duration.days < 60 else value


def _check_formulas(name: str, rows: list[Row], markup: bytes, to_calculate: bool) -> None:
    """A formula that no spreadsheet program has calculated would pass for a missing value, or for a zero.

    Args:
        to_calculate: Whether a program that cannot calculate wrote the workbook. It stores the results that
            it is given, and otherwise zeros. So a zero counts only if a result follows it in its column.
    """
    from openpyxl.utils import coordinate_to_tuple, get_column_letter

    zeros: dict[int, list[int]] = {}
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(markup)):
        if row.tag.endswith("}row"):
            line, column, space = int(row.get("r", line + 1)), 0, row.tag.removesuffix("row")
            for cell in row:
                column = coordinate_to_tuple(cell.get("r"))[1] if "r" in cell.attrib else column + 1
                if cell.find(f"{space}f") is None:
                    continue
                result = cell.findtext(f"{space}v")
                # An empty text is a result, as that of IF(A2="", "", 2 * A2).
                if not result and cell.get("t") != "inlineStr" and (result, cell.get("t")) != ("", "str"):
                    place = f"{get_column_letter(column)}{line}"
                    raise InputError(
                        f"{name}, cell {place}: the formula has no stored result. {_RECALCULATE}"
                    )
                if to_calculate and result == "0" and cell.get("t", "n") == "n":
                    zeros.setdefault(column - 1, []).append(line)
                elif result:
                    zeros.pop(column - 1, None)
            row.clear()
    filled = dict(rows)
    for column, lines in zeros.items():
        for line in lines:
            filled[line][column] = Placeholder(0)
