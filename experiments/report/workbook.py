"""A report as an Excel workbook. No text becomes a formula."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from html import escape
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from eacop.experiments.analysis.table import Table, cell_text
from eacop.experiments.formatting import printable
from eacop.experiments.report.figures import image
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.section import Section

_LONGEST_SHEET_NAME, _LONGEST_TEXT, _ROWS_AT_ONCE = 31, 32_767, 10_000
_EXACT_IN_A_SPREADSHEET = 10**15
_NUMERAL = re.compile(r"-?[\d,]+(?:\.(\d+))?(e[+-]\d+|%)?")
_IMAGE_PIXELS, _ROW_PIXELS = 600, 20


def xlsx(report: Section) -> bytes:
    """One sheet for each table, one of notes, and one of the figures of the chapters on single problems."""
    from openpyxl import Workbook

    chapters = [section for section in report.subsections if section.subsections]
    general = [report, *(section for section in report.subsections if not section.subsections)]
    tables = [table for section in general for table in _tables(section)]
    notes = [*report.all_sentences, *(note for section in general[1:] for note in _notes(section))]
    # The warnings of a fit belong right behind its parameters.
    place_of_notes, charts = len(tables) or 1, []
    for number, chapter in enumerate(chapters, 1):
        prefix = f"{number}. " if len(chapters) > 1 else ""  # a sheet's name is too short for a problem's
        notes.append(f"{prefix}{chapter.title}: {chapter.origin}")
        for section in chapter.subsections:
            tables += [replace(table, title=prefix + table.title) for table in _tables(section)]
            notes += [prefix + note for note in _notes(section)]
            charts.append([replace(c, title=f"{prefix}{section.title}: {c.title}") for c in section.charts])
    tables.insert(place_of_notes, sheet_of_notes := Table("Notes", pd.DataFrame({"Notes": notes})))

    book, stream = Workbook(write_only=True), io.BytesIO()
    bodies = {
        f"xl/worksheets/sheet{number}.xml": _add_sheet(book, table, wrapped=table is sheet_of_notes)
        for number, table in enumerate(tables, 1)
    }
    if any(charts):
        _draw(book.create_sheet("Figures"), charts)
    book.save(stream)
    return _filled(stream, bodies)


def _tables(section: Section) -> list[Table]:
    return [table.in_full() if table.in_full else table for table in section.all_tables]


def _notes(section: Section) -> list[str]:
    captions = [
        f"{table.title}: {table.caption}"
        for table in section.all_tables
        if table.caption and not table.in_full
    ]
    return [*(f"{section.title}: {sentence}" for sentence in section.all_sentences), *captions]


def _add_sheet(book: Any, table: Table, wrapped: bool) -> list[bytes]:
    """It gets its headings. Returns the XML of its other rows, over which openpyxl is ten times as slow."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    @cache
    def style(number_format: str) -> int:
        cell = WriteOnlyCell(sheet)
        cell.number_format = number_format
        if wrapped:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
        return cell.style_id

    @lru_cache(maxsize=4096, typed=True)
    def content(value: object, shown: str) -> str:
        """A cell's XML from its address on."""
        value, number_format = _spreadsheet_value(value), "General"
        if isinstance(value, str):
            text = escape(printable(value)[:_LONGEST_TEXT], quote=False)
            return (
                f' s="{style(number_format)}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
            )
        if isinstance(value, float) and (numeral := _NUMERAL.fullmatch(shown)):
            decimals, ending = numeral.groups("")
            number_format = f"0.{'0' * len(decimals)}".rstrip(".") + re.sub("e.*", "E+00", ending)
        if isinstance(value, bool):
            return f' t="b"><v>{value:d}</v></c>'
        return "/>" if value is None else f' s="{style(number_format)}"><v>{value}</v></c>'

    def cells(number: int, start: int) -> list[str]:
        column = table.frame.iloc[start : start + _ROWS_AT_ONCE, number]
        values, letter = column.tolist(), get_column_letter(number + 1)
        if table.shown:
            shown = [row[number] for row in table.shown[start : start + _ROWS_AT_ONCE]]
        elif (fixed := table.formats.get(str(column.name), "g")) != "g":
            shown = [cell_text(value, fixed) for value in values]
        elif column.dtype == float and np.isfinite(column).all():  # the bulk of a large table
            return [f'<c r="{letter}{row}"><v>{value}</v></c>' for row, value in enumerate(values, start + 2)]
        else:
            shown = [""] * len(values)
        return [
            f'<c r="{letter}{row}"{rest}' for row, rest in enumerate(map(content, values, shown), start + 2)
        ]

    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", table.title)[:_LONGEST_SHEET_NAME])
    sheet.freeze_panes, headings = "A2", []
    for number, (heading, column) in enumerate(table.frame.items(), 1):
        texts = [heading, *(value for value in column.head(100) if isinstance(value, str))]
        width = min(max(12, *map(len, texts)) + 2, 130 if wrapped else 40)
        sheet.column_dimensions[get_column_letter(number)].width = width
        headings.append(cell := WriteOnlyCell(sheet, printable(str(heading)) or None))
        cell.data_type, cell.font = "s" if heading else "n", Font(bold=True)  # "=..." is no formula
    sheet.append(headings)
    pieces = []
    for start in range(0, len(table.frame), _ROWS_AT_ONCE):
        rows = enumerate(
            zip(*(cells(number, start) for number in range(len(headings))), strict=True), start + 2
        )
        pieces.append("".join(f'<row r="{number}">{"".join(row)}</row>' for number, row in rows).encode())
    return pieces


def _filled(workbook: io.BytesIO, bodies: dict[str, list[bytes]]) -> bytes:
    """With more rows in some of its sheets."""
    stream = io.BytesIO()
    with ZipFile(workbook) as empty, ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=3) as filled:
        for name in empty.namelist():
            start, *end = empty.read(name).partition(b"</sheetData>")
            with filled.open(name, "w") as part:
                part.writelines([start, *bodies.get(name, ()), *end])
    return stream.getvalue()


def _draw(sheet: Any, groups: Sequence[Sequence[Chart]]) -> None:
    """Two figures to a row, and a new row for each group."""
    from openpyxl.drawing.image import Image

    sheet.column_dimensions["A"].width, row = _IMAGE_PIXELS / 7, 1
    for charts in (group[start : start + 2] for group in groups for start in range(0, len(group), 2)):
        pictures = [Image(io.BytesIO(image(chart, "png"))) for chart in charts]
        for column, picture in zip("AB", pictures, strict=False):
            picture.width, picture.height = _IMAGE_PIXELS, picture.height * _IMAGE_PIXELS // picture.width
            sheet.add_image(picture, f"{column}{row}")
        row += max(picture.height for picture in pictures) // _ROW_PIXELS + 2


def _spreadsheet_value(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or value == "":
        return None
    too_long = isinstance(value, int) and abs(value) >= _EXACT_IN_A_SPREADSHEET
    return str(value) if too_long or value in (np.inf, -np.inf) else value
