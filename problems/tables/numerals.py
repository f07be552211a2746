"""Numbers as people write them: decimal commas, grouped thousands and marks for a missing value."""

import math
import re
from collections.abc import Iterable

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nd", "n.d.", "null", "none", "-", "--", "–", "—", "."}
)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–－．’\xa0\u202f\u2009", "---.'   ")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Stored(str):
    """The text of a number that a workbook stores as a number, so that its notation is not in doubt."""


def parse(cell: str, mark: str) -> float | None:
    """The cell's value with `mark` as the decimal mark: NaN if missing, None if it is no number."""
    if isinstance(cell, Stored):
        return float(cell)
    if cell.casefold() in _MISSING:
        return math.nan
    cell = cell.translate(_TYPOGRAPHY)
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[mark]))
    return float(cell) if _INFINITE.fullmatch(cell) else None


def looks_numeric(cell: str) -> bool:
    cell = cell.translate(_TYPOGRAPHY)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with: "2,5" proves a comma, "1,234" nothing."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            readable = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is one number with a decimal point and another with a decimal comma."""
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma and not math.isnan(point)
