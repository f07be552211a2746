"""A table that has been read: text cells, turned into numbers a column at a time."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, suggest
from eacop.problems.tables import numerals
from eacop.problems.tables.layout import fold, without_unit
from eacop.problems.text import GARBLED

_EVIDENCE_ROWS = 2_000


@dataclass(frozen=True)
class DataTable:
    """Columns of text under their headers.

    Attributes:
        name: The file's name.
        columns: The headers, as written.
        cells: A tuple of stripped cells for each column.
        lines: Each row's line in the file.
        notes: What was detected, as sentences for a preview.
        separator: What separated the cells; empty for a workbook.
        decimal: The decimal mark, if the user named it.
        guessed_encoding: The code page, if it had to be assumed.
    """

    name: str
    columns: tuple[str, ...]
    cells: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    notes: tuple[str, ...] = ()
    separator: str = ""
    decimal: str | None = None
    guessed_encoding: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> str | None:
        """The header of the first of `names` present, whatever its case, spacing or bracketed unit."""
        for name in names:
            for form in (str, without_unit, fold, lambda text: fold(without_unit(text))):
                wanted = name if form in (str, without_unit) else fold(name)
                found = [header for header in self.columns if form(header) == wanted]
                if len(found) > 1:
                    raise InputError(
                        f"{self.name} has {len(found)} columns that could be {name!r}: "
                        f"{', '.join(map(repr, found))}. Give them different names."
                    )
                if found:
                    return found[0]
        return None

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there."""
        header = self.find(name)
        if header is None:
            listed = ", ".join(map(repr, self.columns[:30]))
            raise InputError(
                f"{self.name} has no column {name!r}. Its columns are {listed}.{suggest(name, self.columns)}"
            )
        return header

    def where(self, row: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def preview(self, rows: int = 20) -> dict[str, list[str]]:
        return {
            header: list(map(str, cells[:rows]))
            for header, cells in zip(self.columns, self.cells, strict=True)
        }

    def text(self, name: str) -> list[str]:
        cells = self._cells(name)
        if self.guessed_encoding:
            for row, cell in enumerate(cells):
                if GARBLED.search(cell):
                    raise InputError(
                        f"{self.where(row)}: the file does not say which code page it uses, and as "
                        f"{self.guessed_encoding} this cell reads {cell[:40]!r}. Save the file as UTF-8."
                    )
        return list(map(str, cells))

    def numbers(self, name: str, *, required: bool = False) -> Floats:
        """(rows,) exact values. A missing cell is NaN, or an error if the column is `required`."""
        header, cells = self.column(name), self._cells(name)
        values = self._plain_numbers(cells)
        if values is None:
            mark = self.decimal or self._decimal_mark(header, cells)
            parsed = [numerals.parse(cell, mark) for cell in cells]
            if None in parsed:
                row = parsed.index(None)
                raise InputError(
                    f"{self.where(row)}: {cells[row][:40]!r} in column {header!r} is not a number "
                    f"with a decimal {'point' if mark == '.' else 'comma'}. Write a plain number, without a "
                    "unit or a note; leave the cell empty if it is missing."
                )
            values = np.array(parsed, dtype=float)
        if required and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise InputError(
                f"{self.where(row)}: column {header!r} has no value. Fill it, or delete the row."
            )
        return values

    def cell(self, row: int, name: str) -> str:
        return str(self._cells(name)[row])

    def number(self, row: int, column: str, cell: str) -> float:
        """The value of one cell, or of a part of it, in a column that also holds words."""
        single = replace(self, columns=(column,), cells=((cell,),), lines=(self.lines[row],))
        single.__dict__["decimal_marks"] = self.decimal_marks
        return float(single.numbers(column)[0])

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's first rows prove."""
        return numerals.proven_marks(chain.from_iterable(cells[:_EVIDENCE_ROWS] for cells in self.cells))

    def _cells(self, name: str) -> tuple[str, ...]:
        return self.cells[self.columns.index(self.column(name))]

    def _plain_numbers(self, cells: tuple[str, ...]) -> Floats | None:
        """The quick way, for a column without thousands separators, words or doubt."""
        marks, joined = set(self.decimal or self.decimal_marks), "".join(cells)
        if "_" in joined or ("," in marks and "." in joined) or ("," in joined and marks != {","}):
            return None
        try:
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells], dtype=float)
        except ValueError:
            return None

    def _decimal_mark(self, header: str, cells: tuple[str, ...]) -> str:
        own = numerals.proven_marks(cells)
        if len(own) == 1:
            return own.pop()
        if own:
            row = next(i for i, cell in enumerate(cells) if numerals.proven_marks([cell]) == {","})
            raise InputError(
                f"{self.where(row)}: column {header!r} mixes decimal commas, as in {cells[row]!r}, with "
                "decimal points. Use one of them throughout."
            )
        ambiguous = [row for row, cell in enumerate(cells) if numerals.is_ambiguous(cell)]
        used = {"," if "," in cells[row] else "." for row in ambiguous}
        elsewhere = self.decimal_marks or {";": {","}}.get(self.separator, set())
        if not used or (used == {"."} and "," not in self.decimal_marks):
            return "."
        if used == elsewhere == {","}:
            return ","
        if used == {","} and elsewhere == {"."} and self.separator == ",":
            return "."
        cell = cells[ambiguous[0]]
        raise InputError(
            f"{self.where(ambiguous[0])}: {cell!r} in column {header!r} is ambiguous: it could be "
            f"{numerals.parse(cell, '.'):g} or {numerals.parse(cell, ','):g}. Save the file with decimal "
            "points and without thousands separators."
        )
