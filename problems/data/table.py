"""A table that has been read: text cells, turned into numbers a column at a time."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress
from typing import ClassVar

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, suggest
from eacop.problems.data import numerals, units
from eacop.problems.data.headers import BRACKETS, as_replicate, loosely, name_lines, without_unit

_EVIDENCE_ROWS = 2_000
_FIRST_ROWS = 100
_NUMERAL = "0123456789.-"


class AmbiguousNumberError(InputError):
    """A number that has one value with a decimal point, and another with a decimal comma."""

    READINGS: ClassVar = {"numbers have decimal points": ".", "numbers have decimal commas": ","}

    def __init__(self, doubt: str) -> None:
        super().__init__(doubt)
        self.doubt = doubt

    def __str__(self) -> str:
        return f"{self.doubt} Save the file with decimal points and without thousands separators."


@dataclass(frozen=True)
class DataTable:
    """Columns of text under their headers. A column is given by its name, or by its position.

    Attributes:
        name: The file's name.
        columns: The headers, as written.
        cells: A tuple of stripped cells for each column.
        lines: Each row's line in the file.
        units: For each column, its cell in the row of units, if there is one.
        notes: What was detected, as sentences for a preview.
        unnamed: Whether the file is a matrix without column names.
        separator: What separated the cells; empty for a workbook.
        decimal: The decimal mark, if the user named it.
    """

    name: str
    columns: tuple[str, ...]
    cells: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    units: tuple[str, ...]
    notes: tuple[str, ...] = ()
    unnamed: bool = False
    separator: str = ""
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def matching(self, name: str) -> list[int]:
        """The columns whose headers are most like `name`: case, spacing and a bracketed unit may differ."""
        for wanted, forms in zip((name, name, *[loosely(name)] * 3), self._header_forms, strict=True):
            if wanted in forms:
                return list(forms[wanted])
        return []

    @cached_property
    def _header_forms(self) -> list[dict[str, list[int]]]:
        """The columns under ever looser forms of their headers."""
        forms: list[dict[str, list[int]]] = [{} for _ in range(5)]
        for column, header in enumerate(self.columns):
            bare = without_unit(header)
            spellings = header, bare, loosely(header), loosely(bare), loosely(without_unit(bare).strip("[]"))
            for form, spelling in zip(forms, spellings, strict=True):
                form.setdefault(spelling, []).append(column)
        return forms

    def numbered(self, name: str) -> Mapping[int, int]:
        """The number of each column that is headed like a replicate of `name`."""
        return self._replicates.get(loosely(name), {})

    @cached_property
    def _replicates(self) -> dict[str, dict[int, int]]:
        found: dict[str, dict[int, int]] = {}
        for column, (names, number) in enumerate(map(as_replicate, self.columns)):
            for numbers in (found.setdefault(name, {}) for name in names):
                numbers[column] = len(numbers) + 1 if number is None else number
        return found

    def find(self, *names: str) -> str | None:
        """The header that matches the first of `names` present."""
        for name in names:
            found = [self.columns[column] for column in self.matching(name)]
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

    def position(self, name: str | int) -> int:
        return name if isinstance(name, int) else self.columns.index(self.column(name))

    def unit(self, column: int) -> str:
        """What the header has in brackets, or the row of units holds. It need not be a known unit."""
        header, below = self.columns[column], self.units[column]
        texts = [found[0][1:-1] for found in BRACKETS.finditer(header, 1)]
        texts.append(below[1:-1] if BRACKETS.fullmatch(below) else below)
        texts = [text.strip().removeprefix("in ") for text in texts]
        texts = [text for text in texts if not (numerals.is_missing(text) or text.isdecimal())]
        parts = [part for text in texts for part in re.split(r"[,;] ", text)]
        known = list(filter(units.is_unit, parts))
        if below and len(known) > 1 and units.conversion(*known[-2:]) != units.Conversion():
            raise InputError(f"{self.name}: column {header!r} also has the unit {below!r}. Keep one of them.")
        if parts[1:]:
            known = known or list(filter(units.may_be_unit, parts))
        return (known or texts or [""])[-1]

    def time_unit(self, column: int) -> str:
        """Like `unit`, for a column of times, whose header may also end in the unit or be nothing else."""
        header, stated = self.columns[column], self.unit(column)
        remarked = re.fullmatch(r"(\w+) [^\d/]+", stated)  # as in "min after induction"
        endings = [remarked[1] if remarked else "", header, *(ending for _, ending in units.suffixes(header))]
        return stated if units.is_unit(stated) else next(filter(units.is_time, endings), stated)

    def where(self, row: int) -> str:
        return f"{self.name}, {self.name_rows([row])}"

    def name_rows(self, rows: Collection[int]) -> str:
        """As the file counts them, as in "lines 4, 7-9"."""
        return name_lines(sorted({self.lines[row] for row in rows}), "line" if self.separator else "row")

    def error(self, row: int, column: int, complaint: str) -> InputError:
        cell, header = self.cells[column][row], self.columns[column]
        return InputError(f"{self.where(row)}: {cell[:40]!r} in column {header!r} {complaint}")

    def without(self, rows: Collection[int], reason: str) -> "DataTable":
        """The table without some rows, and with a note that says why."""
        if not (unwanted := set(rows)):
            return self
        note = f"Left out as {reason}: {self.name_rows(unwanted)}."
        if len(unwanted) == len(self):
            raise InputError(f"{self.name} has no rows of values. {note}")
        kept = [row not in unwanted for row in range(len(self))]
        cells = tuple(tuple(compress(column, kept)) for column in self.cells)
        return replace(self, cells=cells, lines=tuple(compress(self.lines, kept)), notes=(*self.notes, note))

    def cleared(self, rows: Collection[int], columns: Collection[int]) -> "DataTable":
        """The table with empty cells where the rows and the columns meet."""
        if not (unwanted := set(rows)):
            return self
        cells = (
            tuple("" if row in unwanted else cell for row, cell in enumerate(own))
            if column in columns
            else own
            for column, own in enumerate(self.cells)
        )
        return replace(self, cells=tuple(cells))

    def noting(self, *notes: str) -> "DataTable":
        return replace(self, notes=(*self.notes, *notes))

    def with_cells(self, column: int, cells: Sequence[str]) -> "DataTable":
        return replace(self, cells=(*self.cells[:column], tuple(cells), *self.cells[column + 1 :]))

    def with_column(self, header: str, cells: Sequence[str]) -> "DataTable":
        return replace(
            self, columns=(*self.columns, header), cells=(*self.cells, tuple(cells)), units=(*self.units, "")
        )

    def preview(self, rows: int = 20) -> dict[str, list[str]]:
        return {
            header: list(map(str, cells[:rows]))
            for header, cells in zip(self.columns, self.cells, strict=True)
        }

    def text(self, name: str | int) -> list[str]:
        return list(map(str, self._cells(name)))

    def numbers(self, name: str | int, *, required: bool = False) -> Floats:
        """(rows,) exact values. A missing cell is NaN, or an error if the column is `required`."""
        header, cells = self.columns[self.position(name)], self._cells(name)
        values = self._plain_numbers(self.position(name))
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

    def lenient_numbers(self, column: int) -> Floats:
        """(rows,) the column's numbers, and NaN for whatever else it holds. For guesses, not for results."""
        with suppress(InputError):
            return self.numbers(column)
        mark = self.decimal or ("," if self.decimal_marks == {","} else ".")
        return np.array([numerals.parse(cell, mark) for cell in self.cells[column]], dtype=float)

    @cached_property
    def numeric_columns(self) -> list[int]:
        """Those with any number, limit or time in their first rows."""
        return [at for at, cells in enumerate(self.cells) if any(map(numerals.is_value, cells[:_FIRST_ROWS]))]

    def words(self, column: int) -> Counter[str]:
        """How often the column holds each cell that is not empty and does not begin as a number does."""
        if column not in self._words:
            self._words[column] = Counter([cell for cell in self.cells[column] if cell[:1] not in _NUMERAL])
        return self._words[column]

    @cached_property
    def _words(self) -> dict[int, Counter[str]]:
        return {}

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

    def _cells(self, name: str | int) -> tuple[str, ...]:
        return self.cells[self.position(name)]

    def _plain_numbers(self, column: int) -> Floats | None:
        """The quick way, for a column without thousands separators, remarks or doubt."""
        gaps = dict.fromkeys([*numerals.MISSING, *filter(numerals.is_missing, self.words(column))], "nan")
        cells = list(map(gaps.get, self.cells[column], self.cells[column]))
        marks, joined = set(self.decimal or self.decimal_marks), "".join(cells)
        may_group = "," in marks or (not marks and self.separator == ";")
        if "_" in joined or (may_group and "." in joined) or ("," in joined and marks != {","}):
            return None
        if "," in joined:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.fromiter(map(float, cells), float)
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
        grouped = elsewhere == {","} and numerals.groups_thousands(cells)
        if not used or (used == {"."} and "," not in self.decimal_marks and not grouped):
            return "."
        if (elsewhere == {","} and used == {","}) or (grouped and self.decimal_marks):
            return ","
        if used == {","} and elsewhere == {"."} and self.separator == ",":
            return "."
        cell = cells[ambiguous[0]]
        raise AmbiguousNumberError(
            f"{self.where(ambiguous[0])}: {cell!r} in column {header!r} is ambiguous: it could be "
            f"{numerals.parse(cell, '.'):g} or {numerals.parse(cell, ','):g}."
        )
