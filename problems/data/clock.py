"""Times that are written as a clock or as a date, in seconds."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.data import units
from eacop.problems.data.layout import without_unit
from eacop.problems.data.numerals import CLOCK, DATE, is_missing
from eacop.problems.data.table import DataTable

DAY = 86_400

_ORDERS = {
    "year first": ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"),
    "day first": ("%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y", "%d/%m/%y", "%d-%m-%y", "%d.%m.%y"),
    "month first": ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"),
    "month by name": ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
}


class Dates(NamedTuple):
    """A column of dates.

    Attributes:
        seconds: (rows,) from a fixed moment, NaN where missing.
        order: In words, such as "day first". Empty if the dates differ by the same in either order.
        zoned: Whether they name their time zone.
    """

    seconds: Floats
    order: str
    zoned: bool


def holds(pattern: re.Pattern[str], table: DataTable, column: int) -> bool:
    """Whether the column's first value is a `CLOCK`, or a `DATE`."""
    return bool(pattern.fullmatch(next((cell for cell in table.cells[column] if not is_missing(cell)), "")))


def durations(table: DataTable, column: int) -> Floats:
    """(rows,) seconds. Only the column's unit can tell whether 1:30 is hours or minutes."""
    unit = table.time_unit(column)
    leading = re.sub(r"^([hm])\1?:.*", lambda found: "h" if found[1] == "h" else "min", unit.lower())
    last_part = 60 if units.same(leading, "h") else int(units.same(leading, "min"))
    seconds = np.full(len(table), np.nan)
    for row, cell in enumerate(table.cells[column]):
        if found := CLOCK.fullmatch(cell):
            days, first, second, third = (int(part or 0) for part in found.groups()[:4])
            fraction = float(f"0.{found['fraction'] or 0}")
            if found["third"]:
                seconds[row] = days * DAY + first * 3600 + second * 60 + third + fraction
            elif scale := last_part or bool(found["fraction"]):  # only seconds are given a fraction
                seconds[row] = days * DAY + (first * 60 + second + fraction) * scale
            else:
                name = without_unit(table.columns[column])
                raise table.error(
                    row,
                    column,
                    "could be hours and minutes, or minutes and seconds. Write h:mm:ss, or name the column "
                    f"'{name} (h:mm)' or '{name} (mm:ss)'.",
                )
            seconds[row] *= -1 if cell.startswith("-") else 1
        elif cell == "0":
            seconds[row] = 0
        elif not is_missing(cell):
            raise table.error(row, column, "is not a duration like the others. Write it as h:mm:ss.")
    return seconds


def dates(table: DataTable, column: int) -> Dates:
    """Every date of a column is read in the same order, which the dates or the column's unit must settle."""
    found = {}
    for row, cell in enumerate(table.cells[column]):
        if match := DATE.fullmatch(cell):
            found[row] = match
        elif not is_missing(cell):
            raise table.error(row, column, "is not a date like the others. Write it as 2026-03-24 15:30.")
    order, days = _days(table, column, {row: match["date"] for row, match in found.items()})
    zoned = any(match["zone"] for match in found.values())
    seconds = np.full(len(table), np.nan)
    for row, match in found.items():
        hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
        if hour > (12 if match["half"] else 24) or zoned != bool(match["zone"]):
            raise table.error(row, column, "has an impossible hour, or lacks the time zone of other rows.")
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "p")
        if zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", match["zone"] or ""):
            minute -= int(f"{zone[1]}1") * (int(zone[2]) * 60 + int(zone[3] or 0))
        second = float((match["second"] or "0").replace(",", "."))
        seconds[row] = days[match["date"]] * DAY + hour * 3600 + minute * 60 + second
    return Dates(seconds, order, zoned)


def _days(table: DataTable, column: int, written: dict[int, str]) -> tuple[str, dict[str, int]]:
    """The order of the dates' parts, and the number of each date's day."""
    stated = re.match(r"(?i)(?:(d|tt|jj)|(m))+[./-]", table.unit(column))
    excluded = stated and ("month first" if stated[1] else "day first")
    readings: dict[str, dict[str, int]] = {order: {} for order in _ORDERS if order != excluded}
    rows = {date: row for row, date in written.items()}
    for date, row in rows.items():
        for order in list(readings):
            if (day := _day(date, _ORDERS[order])) is None:
                del readings[order]
            else:
                readings[order][date] = day
        if not readings:
            raise table.error(row, column, "is no date, or is written unlike the others. Write 2026-03-24.")
    (order, days), *others = readings.items()
    shifts = {other[date] - days[date] for _, other in others for date in days}
    if len(shifts) > 1:
        name = table.columns[column]
        raise InputError(
            f"{table.name}: day and month cannot be told apart in column {name!r}, as in "
            f"{next(iter(days))!r}. Write dates as 2026-03-24, or name the column '{name} (dd/mm/yyyy)' or "
            f"'{name} (mm/dd/yyyy)'."
        )
    for date, row in rows.items():
        if not re.search(r"\d{4}", date) and abs(days[date] - next(iter(days.values()))) >= 365:
            raise table.error(row, column, "may begin with its year. Write the year in full.")
    return "" if any(shifts) else order, days


def _day(date: str, formats: tuple[str, ...]) -> int | None:
    for form in formats:
        with suppress(ValueError):
            # Counted from a recent day, so that fractions of a second are kept.
            return (datetime.strptime(date, form) - datetime(2020, 1, 1)).days
    return None
