"""Tables, notes and figures as an Excel workbook. No text becomes a formula."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eacop.experiments.analysis.table import Table, cell_text
from eacop.experiments.formatting import printable
from eacop.experiments.report.contents import image
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.topics import Chapter, abridged

_LONGEST_SHEET_NAME = 31
_EXACT_IN_A_SPREADSHEET = 10**15
_NUMERAL = re.compile(r"-?[\d,]+(?:\.(\d+))?(e[+-]\d+|%)?")
_IMAGE_PIXELS, _ROW_PIXELS = 600, 20


def xlsx(tables: Sequence[Table], sentences: Iterable[str] = (), chapters: Sequence[Chapter] = ()) -> bytes:
    """One sheet for each table, one of notes, and one of the chapters' figures."""
    from openpyxl import Workbook

    notes = [*sentences, *(f"{table.title}: {table.caption}" for table in tables if table.caption)]
    own, chapters = [], abridged(chapters)
    for prefix, chapter in _numbered(chapters):
        notes += [f"{prefix}{chapter.title}: {chapter.origin}"] if chapter.title else []
        for topic in chapter.topics:
            parts = [*topic.tables, *topic.details]
            own += [replace(table, title=prefix + table.title) for table in parts]
            warnings = (f"Warning: {warning}" for warning in topic.warnings)
            texts = [topic.verdict, *warnings, *topic.sentences, *(table.caption for table in parts)]
            notes += [f"{prefix}{topic.title}: {text}" for text in texts if text]
    book, sheet_of_notes = Workbook(write_only=True), Table("Notes", pd.DataFrame({"Notes": notes}))
    # The warnings of a fit belong right behind its parameters.
    for table in [*tables, sheet_of_notes, *own] if tables else [*own[:1], sheet_of_notes, *own[1:]]:
        _write_table(book, table, wrapped=table is sheet_of_notes)
    if charts := [
        [replace(chart, title=f"{prefix}{topic.title}: {chart.title}") for chart in topic.charts]
        for prefix, chapter in _numbered(chapters)
        for topic in chapter.topics
        if topic.charts
    ]:
        _draw(book.create_sheet("Figures"), charts)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _numbered(chapters: Sequence[Chapter]) -> Iterator[tuple[str, Chapter]]:
    """A sheet's name is too short to hold a problem's, so several problems get numbers."""
    titled = [chapter for chapter in chapters if chapter.title]
    numbers = {id(chapter): f"{i}. " * (len(titled) > 1) for i, chapter in enumerate(titled, 1)}
    return ((numbers.get(id(chapter), ""), chapter) for chapter in chapters)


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
