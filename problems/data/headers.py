"""The header of a table: which row of a file it is, and how its names are compared."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby, product
from typing import NamedTuple

from eacop.errors import InputError
from eacop.problems.data import units
from eacop.problems.data.numerals import UNDETECTED, is_missing, is_value, looks_numeric

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
HEADER_WITHIN = 100

_SPREADSHEET_ROWS = 2**20  # a workbook may be formatted, though empty, to its very end
BRACKETS = re.compile(r"[(（][^()（）]*[)）]|\[[^\[\]]*\]")
_UNIT = re.compile(rf"({BRACKETS.pattern})$")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_MOST_LISTED = 20
UNIT_WORDS = ("unit", "units", "uom", "einheit", "unité", "unidad")
_TIME_FORMAT = re.compile(r"(?i)[dhmsy]{1,4}([:/. -][dhmsy]{1,4})+")
REPLICATE_WORD = r"(?:rep(?:licate|eat)?|r|run|trial|#)[\s_.-]*"
_NUMBERED = (
    re.compile(
        rf"(?i)(?P<name>.*?[^\s_.-])(?:[\s_.-]+[(\[]?|[(\[]|(?=rep|#))(?:{REPLICATE_WORD})?"
        r"(?P<number>\d\d?)[)\]]?"
    ),
    re.compile(rf"(?i){REPLICATE_WORD}(?P<number>\d\d?)[\s_.-]+(?P<name>.+)"),
)
_BY_POSITION = re.compile(r"(.+)\.\.\.\d+")  # how R tells equal names apart


class Row(NamedTuple):
    """A row that is not empty: its line in the file, and its stripped cells up to the last filled one."""

    line: int
    cells: list[str]


@lru_cache(maxsize=MAX_COLUMNS)  # the expected names are held against each of the first rows
def fold(name: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def without_unit(header: str) -> str:
    """Turn "Time (h)" into "Time"."""
    return _UNIT.sub("", header).rstrip() or header


def loosely(header: str) -> str:
    """Like `fold`, and without the "#" that makes a header a comment. "T" is a temperature and never "t"."""
    header = header.lstrip("# ") or header
    return header if header == "T" else fold(header)


@lru_cache(maxsize=MAX_COLUMNS)  # each row names its experiment
def caseless(label: str) -> str:
    """The same for labels that differ only in letter case or in the length of their spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


@lru_cache(maxsize=MAX_COLUMNS)
def as_replicate(header: str) -> tuple[set[str], int | None]:
    """The `loosely` spelt names that a header such as A_1, A (g/L).1 or A rep 2 (g/L) is a replicate of.

    Its number comes second, if it has one.
    """
    header = header[:200]
    if found := _BY_POSITION.fullmatch(header):
        return {loosely(found[1]), loosely(without_unit(found[1]))}, None
    for pattern, text in product(_NUMBERED, (header, without_unit(header))):
        if found := pattern.fullmatch(text):
            return {loosely(found["name"]), loosely(without_unit(found["name"]))}, int(found["number"])
    return set(), None


def quoted(names: Iterable[str], most: int = 40) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(repr(name[:80]) for name in distinct[:most]) + more


def name_lines(lines: Sequence[int], noun: str) -> str:
    """As in "lines 4, 7-9"."""
    runs = [[line for _, line in run] for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0])]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:_MOST_LISTED])
    more = sum(map(len, runs[_MOST_LISTED:]))
    if more:
        listed += f" and {more:,} more"
    return f"{noun}s {listed}" if len(lines) > 1 else f"{noun} {listed}"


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
    found = {i: matches(rows[i], expect) for i in wide}
    # In long format, the rows of values hold the expected names too.
    if len({tuple(rows[i].cells) for i in wide if found[i] and _has_number(rows[i])}) > 1:
        found = {i: count * (not _has_number(rows[i])) for i, count in found.items()}
    best = max(wide, key=lambda i: (found[i], not _has_number(rows[i]), -i))
    if found[best]:
        return best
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


def stated_units(row: Row, below: Sequence[Row], *, above_header: bool = False) -> list[str]:
    """The row's cells if they are the units of the values `below`, and otherwise none."""
    cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
    cells = ["" if fold(cell.strip("()[]:")) in UNIT_WORDS else cell for cell in cells]
    words = {i: cell.strip("()[]") for i, cell in enumerate(cells) if not is_missing(cell)}
    numeric = {i for each in below for i, cell in enumerate(each.cells) if is_value(cell)}
    values = [word for word in words.values() if is_value(word) or UNDETECTED.fullmatch(word)]
    known = {i for i in numeric & {*words} if units.is_unit(words[i]) or _TIME_FORMAT.fullmatch(words[i])}
    known -= {i for i in known if words[i] == "1"}
    if above_header:
        return cells if known and known == {*words} else []
    # A lone "h" beside a label may as well be the name of a parameter.
    plainly = len(known) > 1 or any(not words[i].isidentifier() for i in known)
    unlabelled = {*words} <= numeric and (
        known
        or any("/" in word for word in words.values())
        or (len(words) == len(numeric) > 1 and not is_commented(row.cells[0]))
    )
    dashes = len(cells) > 1 and {*cells} <= {"", "-", "–"}
    if is_units(row) or dashes or (plainly and {*values} <= {"1"}) or (unlabelled and not values):
        return [] if "inf" in map(str.lower, words.values()) else cells
    return []


def is_commented(cell: str) -> bool:
    return cell.startswith(("#", "//")) and not _SPREADSHEET_ERROR.fullmatch(cell)


def is_comment(row: Row, width: int) -> bool:
    """Whether the row is a comment that cannot be mistaken for a row of a table so wide."""
    count = len(row.cells)
    return (count > width or count == 1 < width) and row.cells[0].startswith(("#", "//", "% ", "```"))


def _has_number(row: Row) -> bool:
    return any(map(looks_numeric, row.cells))
