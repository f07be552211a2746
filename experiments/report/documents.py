"""Tables as Markdown and as workbooks. Names stay text in each format."""

import io
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from eacop.experiments.analysis.table import Table
from eacop.experiments.wording import printable

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$]|(?<=www)\.|:(?=//)|@")
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+#.)])")
_LONGEST_SHEET_NAME = 31
_EXACT_IN_A_SPREADSHEET = 10**15


def markdown(tables: Iterable[Table], sentences: Iterable[str] = ()) -> str:
    blocks = [_STARTS_A_BLOCK.sub(r"\1\\\2", _markdown_text(sentence)) for sentence in sentences]
    for table in tables:
        heading, *rows = (
            [_markdown_text(cell) for cell in row] for row in [table.frame.columns, *table.rows()]
        )
        rule = [":--" if name in table.names else "--:" for name in table.frame]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *rows])
        blocks += [f"## {_markdown_text(table.title)}", grid, _markdown_text(table.caption)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def xlsx(tables: Sequence[Table], sentences: Iterable[str] = ()) -> bytes:
    """A workbook with one sheet per table, and one of notes. No text becomes a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import Cell, WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: object, font: Font | None = None) -> Cell | object:
        if not isinstance(value := _spreadsheet_value(value), str | float):
            return value
        # Left to itself, openpyxl takes "=..." for a formula and rounds floats to 16 digits.
        written = WriteOnlyCell(sheet, printable(str(value)))
        written.data_type = "s" if isinstance(value, str) else "n"
        if font:
            written.font = font
        return written

    book = Workbook(write_only=True)
    notes = [*sentences, *(f"{table.title}: {table.caption}" for table in tables if table.caption)]
    for table in [*tables, Table("Notes", pd.DataFrame({"Notes": notes}))]:
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", table.title)[:_LONGEST_SHEET_NAME])
        sheet.freeze_panes = "A2"
        for number, heading in enumerate(table.frame.columns, 1):
            sheet.column_dimensions[get_column_letter(number)].width = max(14, len(heading) + 2)
        sheet.append([cell(heading, Font(bold=True)) for heading in table.frame.columns])
        for row in table.frame.itertuples(index=False):
            sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _spreadsheet_value(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or value == "":
        return None
    too_long = isinstance(value, int) and abs(value) >= _EXACT_IN_A_SPREADSHEET
    return str(value) if too_long or value in (np.inf, -np.inf) else value


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))
