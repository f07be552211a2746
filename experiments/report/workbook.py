"""A report as an Excel workbook. No text becomes a formula."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eacop.charts.chart import Chart
from eacop.experiments.analysis.table import Table, cell_text
from eacop.experiments.formatting import printable
from eacop.experiments.report.figures import image
from eacop.experiments.report.section import Section
from eacop.experiments.report.trade_offs import TRADE_OFF

_LONGEST_SHEET_NAME = 31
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
    place_of_notes, charts = len(tables) or 1, [each.charts for each in general if each.title == TRADE_OFF]
    for number, chapter in enumerate(chapters, 1):
        prefix = f"{number}. " if len(chapters) > 1 else ""  # a sheet's name is too short for a problem's
        notes.append(f"{prefix}{chapter.title}: {chapter.origin}")
        for section in chapter.subsections:
            tables += [replace(table, title=prefix + table.title) for table in _tables(section)]
            notes += [prefix + note for note in _notes(section)]
            charts.append([replace(c, title=f"{prefix}{section.title}: {c.title}") for c in section.charts])
    tables.insert(place_of_notes, sheet_of_notes := Table("Notes", pd.DataFrame({"Notes": notes})))

    book, stream = Workbook(write_only=True), io.BytesIO()
    for table in tables:
        _write_table(book, table, wrapped=table is sheet_of_notes)
    if any(charts):
        _draw(book.create_sheet("Figures"), charts)
    book.save(stream)
    return stream.getvalue()


def _tables(section: Section) -> list[Table]:
    return [table.in_full() if table.in_full else table for table in section.all_tables]


def _notes(section: Section) -> list[str]:
    whole = [table for table in section.all_tables if not table.in_full]  # the others say what they lack
    captions = [f"{table.title}: {table.caption}" for table in whole if table.caption]
    return [*(f"{section.title}: {sentence}" for sentence in section.all_sentences), *captions]


def _write_table(book: Any, table: Table, wrapped: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def cell(value: object, shown: str = "", **style: Any) -> object:
        if not isinstance(value := _spreadsheet_value(value), str | float):
            return value
        # Left to itself, openpyxl takes "=..." for a formula and rounds floats to 16 digits.
        written = WriteOnlyCell(sheet, printable(str(value)))
        written.data_type = "s" if isinstance(value, str) else "n"
        if isinstance(value, float) and (numeral := _NUMERAL.fullmatch(shown)):
            decimals, ending = numeral.groups("")
            written.number_format = f"0.{'0' * len(decimals)}".rstrip(".") + re.sub("e.*", "E+00", ending)
        for name, setting in style.items():
            setattr(written, name, setting)
        return written

    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", table.title)[:_LONGEST_SHEET_NAME])
    sheet.freeze_panes, headings = "A2", list(table.frame.columns)
    for number, (heading, column) in enumerate(table.frame.items(), 1):
        texts = [heading, *(value for value in column.head(100) if isinstance(value, str))]
        width = min(max(12, *map(len, texts)) + 2, 130 if wrapped else 40)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([cell(heading, font=Font(bold=True)) for heading in headings])
    style = {"alignment": Alignment(wrap_text=True, vertical="top")} if wrapped else {}
    fixed = [table.formats.get(heading, "g") for heading in headings]
    for number, row in enumerate(table.frame.itertuples(index=False)):
        shown = (
            table.shown[number]
            if table.shown
            else [cell_text(v, f) if f != "g" else "" for v, f in zip(row, fixed, strict=True)]
        )
        sheet.append([cell(value, text, **style) for value, text in zip(row, shown, strict=True)])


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
