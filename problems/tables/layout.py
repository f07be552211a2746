"""Finding the table among the rows of a file: its header, and what is not part of it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from eacop.errors import InputError
from eacop.problems.tables.numerals import looks_numeric, parse

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
HEADER_WITHIN = 100

_SPREADSHEET_ROWS = 2**20  # a workbook may be formatted, though empty, to its very end
_UNIT = re.compile(r"\s*([(（][^()]*[)）]|\[[^\[\]]*\])$")


class Row(NamedTuple):
    """A row that is not empty: its line in the file, and its stripped cells up to the last filled one."""

    line: int
    cells: list[str]


def fold(name: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def without_unit(header: str) -> str:
    """Turn "Time (h)" into "Time"."""
    return _UNIT.sub("", header) or header


def filled_rows(name: str, lines: Iterable[tuple[int, list[str]]]) -> Iterable[Row]:
    for line, cells in lines:
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"{name}, line {line}: more than the limit of {MAX_COLUMNS:,} columns.")
        if line > (MAX_ROWS + HEADER_WITHIN if cells else _SPREADSHEET_ROWS):
            raise too_many_rows(name)
        if cells:
            yield Row(line, cells)


def too_many_rows(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows. Use a smaller table.")


def matches(row: Row, expect: Sequence[str]) -> int:
    """How many of the expected names the row holds."""
    present = {fold(form) for cell in row.cells for form in (cell, without_unit(cell))}
    return len(present.intersection(map(fold, expect)))


def header_index(rows: Sequence[Row], expect: Sequence[str]) -> int:
    """Which row names the columns. Anything above it is a title."""
    rows = rows[:HEADER_WITHIN]
    widths = [sum(map(bool, row.cells)) for row in rows]
    usual = max(Counter(widths).items(), key=lambda item: (item[1], item[0]))[0]
    wide = [i for i, width in enumerate(widths) if width >= min(usual, max(2, usual / 2))]
    found, _, earliest = max((matches(rows[i], expect), not _has_number(rows[i]), -i) for i in wide)
    if found:
        return -earliest
    wordy = [i for i in wide if not _has_number(rows[i])]
    if not wordy:
        return wide[0]
    data = next((i for i in wide if i > wordy[0] and _has_number(rows[i])), None)
    if data is None:
        return max(wordy, key=lambda i: len(rows[i].cells))
    # Of equally wide rows above the numbers, one that follows an empty line beats the title above it.
    return max(
        (i for i in wordy if i < data),
        key=lambda i: (widths[i], i > 0 and rows[i].line > rows[i - 1].line + 1 and not is_units(rows[i])),
    )


def is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells if cell)


def names_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row is bracketed, or holds only words, each above a column of numbers."""
    filled = [i for i, cell in enumerate(row.cells) if cell]
    numeric = {i for each in below for i, cell in enumerate(each.cells) if looks_numeric(cell)}
    wordy = all(parse(row.cells[i], ".") is None and not looks_numeric(row.cells[i]) for i in filled)
    return is_units(row) or (wordy and len(filled) > 1 and numeric == set(filled))


def is_comment(row: Row) -> bool:
    return len(row.cells) == 1 and row.cells[0].startswith(("#", "```"))


def _has_number(row: Row) -> bool:
    return any(map(looks_numeric, row.cells))
