"""Numbers as people write them: decimal commas, thousands, limits, times, flags and missing values."""

import math
import re
from collections.abc import Collection, Iterable
from decimal import Decimal

from eacop.notation import plain_number

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nd", "n.d.", "null", "none", "-", "--", "–", "—", "."}
)
YES = ("true", "t", "yes", "y", "wahr", "ja", "j", "vrai", "oui", "verdadero", "si", "sí")
NO = ("false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso")
_TICKS = ("x", "*", "✓", "✔")
_SIMPLE = re.compile(r"-?\d+([.,])\d+(?:[eE][-+]?\d+)?")
_INFINITE = re.compile(r"(?:\+|([-−–－]))?inf(inity)?", re.IGNORECASE | re.ASCII)

LIMIT = re.compile(r"(?:(?P<below><=?|[≤＜])|>=?|[≥＞])\s*(?=[-+.,\d])")
"""What stands before a detection limit, or an upper limit."""
UNDETECTED = re.compile(
    r"(?i)(?:<=?|[≤＜]|below )\s*[a-z][a-z. ]*|l?lo[dq]|bl?lo?q|bql|b\.?d\.?l\.?|bld|n\.n\.|not detected"
)
"""A value below a detection limit that it does not state."""
CLOCK = re.compile(
    r"(?:-|(?P<days>\d{1,5})(?: days?,? |\.(?=\d+:\d+:)))?(?P<first>\d{1,9}):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d))?(?:[.,](?P<fraction>\d+))?"
)
DATE = re.compile(
    r"(?P<date>\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4})"
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)


class Stored(str):
    """The text of a number that a workbook stores as a number, so that its notation is not in doubt."""


class Percentage(Stored):
    """The 0.25 that a workbook stores for a cell that it shows as 25%."""

    @property
    def as_shown(self) -> Stored:
        return Stored(f"{Decimal(self).scaleb(2):f}")


class Placeholder(Stored):
    """The 0 that a program stores for a formula which it has not calculated."""


def parse(cell: str, mark: str) -> float | None:
    """The cell's value with `mark` as the decimal mark: NaN if missing, None if it is no number."""
    if isinstance(cell, Stored):
        return float(cell)
    if (simple := _SIMPLE.fullmatch(cell)) and simple[1] == mark:
        return float(cell.replace(",", "."))
    if is_missing(cell):
        return math.nan
    if plain := plain_number(cell, mark):
        return float(plain)
    if infinite := _INFINITE.fullmatch(cell):
        return -math.inf if infinite[1] else math.inf
    return None


def parse_loosely(cell: str) -> float | None:
    """With either decimal mark. For flags and zeros, whose value does not depend on it."""
    return parse(cell.replace(",", "."), ".")


def is_set(cell: str) -> bool | None:
    """Whether a flag says yes, as 1 and x do, or no, as 0 and an empty cell do. None for other words."""
    if is_missing(cell) or cell.casefold() in NO:
        return False
    if (number := parse_loosely(cell)) is not None:
        return number != 0
    return True if cell.casefold() in (*YES, *_TICKS) else None


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a detection limit or a time, as opposed to a word."""
    return looks_numeric(cell) or bool(LIMIT.match(cell) or CLOCK.fullmatch(cell) or DATE.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    return bool(plain_number(cell, ".") or plain_number(cell, ","))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with: "2,5" proves a comma, "1,234" nothing."""
    marks = set()
    for cell in cells:
        if (simple := _SIMPLE.fullmatch(cell)) and simple[1] in marks:  # it could prove no other
            continue
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            readable = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks


def groups_thousands(cells: Collection[str]) -> bool:
    """Whether the points in a column such as 950, 1.100, 2.350 can hardly be decimal points.

    Three fixed decimals would give 950.000, and free decimals would give 1.1.
    """
    whole = [cell for cell in cells if cell.isdecimal() and not isinstance(cell, Stored)]
    return bool(whole) and max(map(len, whole)) <= 3 and any(re.search(r"\.\d\d0$", cell) for cell in cells)


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is one number with a decimal point and another with a decimal comma."""
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma and not math.isnan(point)
