"""The cells of an xlsx workbook."""

import io
import posixpath
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from eacop.errors import InputError, suggest
from eacop.problems.tables import layout
from eacop.problems.tables.layout import Row
from eacop.problems.tables.numerals import Stored
from eacop.text import MEGABYTE

MAX_UNPACKED_BYTES = 256 * MEGABYTE

SIGNATURE = b"PK\x03\x04"

_FORMULA = re.compile(rb"[<:]f[ >/]")
_MERGED = re.compile(rb"""[<:]mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")


def read_sheet(
    name: str, content: bytes, sheet: str | None, expect: Sequence[str], fill_merged: bool
) -> tuple[str, list[Row]]:
    """Return a note on which sheet was read, and its rows."""
    with _opened(name, content) as archive:
        sheets = _sheets(content, values=True)
        title = _choose(name, sheets, sheet, expect)
        rows = list(_rows(name, sheets[title]))
        markup = archive.read(_part(archive, title))
        if _FORMULA.search(markup):
            _refuse_uncalculated(name, _sheets(content, values=False)[title], rows)
        if fill_merged and rows:
            _fill_merged(rows[layout.header_index(rows, expect) + 1 :], markup)
    others = ", ".join(repr(other) for other in sheets if other != title)
    return f"Read the sheet {title!r}" + (f", and not {others}." if others else "."), rows


def first_rows(name: str, content: bytes) -> dict[str, list[Row]]:
    """The beginning of each visible sheet, by its title."""
    with _opened(name, content):
        return {
            title: list(islice(_rows(name, sheet), layout.HEADER_WITHIN))
            for title, sheet in _sheets(content, values=True).items()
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


def _part(archive: zipfile.ZipFile, title: str) -> str:
    """Where a sheet is kept in the archive."""

    def linked(part: str, attribute: str, ending: str) -> str:
        folder, file = posixpath.split(part)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
        target = next(link.attrib["Target"] for link in links if f"/{link.get(attribute)}".endswith(ending))
        return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")

    book = linked("", "Type", "/officeDocument")
    sheets = ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    return linked(book, "Id", "/" + next(value for key, value in sheet.items() if key.endswith("}id")))


def _fill_merged(rows: list[Row], markup: bytes) -> None:
    """Give a merged cell's value to each row that it spans. openpyxl's quick mode does not list them."""
    from openpyxl.utils import column_index_from_string

    lines = [row.line for row in rows]
    for letters, top, bottom in _MERGED.findall(markup):
        column = column_index_from_string(letters.decode()) - 1
        spanned = rows[bisect_left(lines, int(top)) : bisect_right(lines, int(bottom))]
        if spanned and spanned[0].line == int(top) and any(spanned[0].cells[column : column + 1]):
            for row in spanned[1:]:
                row.cells.extend([""] * (column + 1 - len(row.cells)))
                row.cells[column] = spanned[0].cells[column]


def _sheets(content: bytes, *, values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong size
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose(name: str, sheets: dict[str, Any], wanted: str | None, expect: Sequence[str]) -> str:
    if wanted is not None:
        for title in sheets:
            if layout.fold(title) == layout.fold(wanted):
                return title
        raise InputError(f"{name} has no sheet {wanted!r}, only {list(sheets)}.{suggest(wanted, sheets)}")
    scores = {}
    for title, sheet in sheets.items():
        rows = list(islice(_rows(name, sheet), layout.HEADER_WITHIN))
        found = max((layout.matches(row, expect) for row in rows), default=0)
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
    lines = enumerate(sheet.iter_rows(values_only=True), start=1)
    yield from layout.filled_rows(name, ((line, list(map(_text, cells))) for line, cells in lines))


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, datetime) and value < datetime(1900, 3, 1):
        # A duration of a day or more, in a cell that is formatted as a time of day.
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return "" if value is None else str(value).strip()


def _refuse_uncalculated(name: str, formulas: Any, rows: list[Row]) -> None:
    """A formula that no spreadsheet program has calculated would otherwise pass for a missing value."""
    filled = dict(rows)
    blank, calculated = "", False
    for cells in formulas.iter_rows():
        for cell in (cell for cell in cells if cell.data_type == "f"):
            if any(filled.get(cell.row, [])[cell.column - 1 : cell.column]):
                calculated = True
            else:
                blank = blank or cell.coordinate
        if calculated:
            return
    if blank:
        raise InputError(
            f"{name}, cell {blank}: the formula has no stored result. Open the workbook in a spreadsheet "
            "program and save it again."
        )
