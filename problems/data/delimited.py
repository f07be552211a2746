"""Splitting text into cells, by whichever separator makes a table of it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from eacop.errors import InputError
from eacop.problems.data import layout
from eacop.problems.data.layout import Row
from eacop.problems.data.numerals import looks_numeric

# In order of preference: a comma may also be a decimal mark, and a space part of a name.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=([\t;|, ])"?[\t;|, ]*(?=\n)', re.IGNORECASE)
_PADDING = " \t\n\xa0\u202f\u2009\u3000\u200b\ufeff"
_SAMPLE_CHARACTERS = 400_000


def split(name: str, text: str, expect: Sequence[str]) -> tuple[str, list[Row]]:
    """Return the separator and the rows."""
    if text.count("\n") > layout.MAX_ROWS + layout.HEADER_WITHIN:
        raise layout.too_many_rows(name)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        text = _name_row_names(_uncomment_header(text))
        sample = text[:_SAMPLE_CHARACTERS]
        separator = max(SEPARATORS, key=lambda candidate: _fit(sample, candidate, expect))
        if not any(_fit(sample, separator, expect)):
            separator = ";" if re.search(r"^\s*-?\d+,\d+\s*$", sample, re.MULTILINE) else ","
    return separator, list(layout.filled_rows(name, _lines(name, text, separator)))


def _uncomment_header(text: str) -> str:
    """NumPy writes the column names as a comment, with whatever separator was typed between them."""
    found = re.match(r"((?:#.*\n)+)(.+)", text[:_SAMPLE_CHARACTERS])
    if not found:
        return text
    separator = next((each for each in SEPARATORS if each in found[2].strip()), " ")
    values = found[2].split(separator.strip(" ") or None)
    if not any(looks_numeric(value.strip()) for value in values):
        return text

    def uncommented(line: str) -> str:
        for between in ("\t", ";", ",", r" (?![(\[])"):
            names = [name.strip(' "') for name in re.split(between, re.sub(" +", " ", line.strip("# ")))]
            if len(names) == len(values) and not any(looks_numeric(name) or '"' in name for name in names):
                return separator.join(f'"{name}"' for name in names)
        return line

    return "\n".join(map(uncommented, found[1].split("\n"))) + text[found.end(1) :]


def _name_row_names(text: str) -> str:
    """R starts each row with its name, quoted or a count from 1, and gives that column no header."""
    found = re.match(r'[^\n]*[^\t;,\n]\n(?:("[^"\n]*")([ \t,;])|1([ \t;]))', text[:_SAMPLE_CHARACTERS])
    if not found:
        return text
    separator = found[2] or found[3]
    header, *body = _first_rows(text[:_SAMPLE_CHARACTERS], separator) or [Row(1, [])]
    body = [row for row in body if not layout.is_commented(row.cells[0])]
    names = [row.cells[0] for row in body]
    if found[1]:
        named = text.startswith('"') and len(set(names)) == len(names)
    else:
        named = len(names) > 2 and names == [str(number + 1) for number in range(len(names))]
    shifted = {len(row.cells) for row in body} == {len(header.cells) + 1} and all(
        row.cells[-1] for row in body
    )
    return f'"row names"{separator}{text}' if named and shifted else text


def _lines(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    ran_out = False

    def physical_lines() -> Iterator[str]:
        nonlocal ran_out
        lines = io.StringIO(text)
        # Spaces at the end of a line do not start another cell.
        yield from (line.rstrip(" \n") + "\n" for line in lines) if separator == " " else lines
        ran_out = True

    reader = csv.reader(physical_lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if ran_out:
                raise csv.Error("a quotation mark is never closed")
            yield line, [cell.strip(_PADDING) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotation marks on that line.") from None


def _first_rows(sample: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for line, cells in islice(_lines("", sample, separator), 2 * layout.HEADER_WITHIN):
            if any(cells):
                rows.append(Row(line, cells[: layout.MAX_COLUMNS]))
    except InputError:
        pass  # The sample may end inside a quotation; a real fault is reported when the whole is read.
    return rows


def _fit(sample: str, separator: str, expect: Sequence[str]) -> tuple[bool, int, int, bool]:
    """How much of a table the separator makes; all zero if it makes a single column."""
    rows = _first_rows(sample, separator)
    start = layout.header_index(rows, expect) if rows else 0
    if not rows or len(rows[start].cells) < 2:
        return False, 0, 0, False
    header, body = rows[start], rows[start + 1 :]
    named = not any(map(looks_numeric, header.cells))
    fitting = sum(len(row.cells) > 1 and not any(row.cells[len(header.cells) :]) for row in body)
    if separator == " ":
        plain = [row for row in body if not layout.is_commented(row.cells[0])] or body
        if not plain and all(map(looks_numeric, header.cells)):  # one row of a matrix
            plain = [header]
        if {len(row.cells) for row in plain} != {len(header.cells)}:
            return False, 0, 0, False
    if body and not fitting and layout.is_commented(header.cells[0]):
        return False, 0, 0, False
    if start > 0 and not named and not layout.matches(header, expect):
        return False, 0, 0, False
    return separator != " ", layout.matches(header, expect), 1 + fitting, named
