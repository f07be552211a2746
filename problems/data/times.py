"""The time column of a table: which it is, and its numbers, durations or dates in one unit."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.data import units
from eacop.problems.data.columns import Columns
from eacop.problems.data.headers import loosely, quoted, without_unit
from eacop.problems.data.numerals import CLOCK, DATE, is_missing, parse_loosely
from eacop.problems.data.table import DataTable
from eacop.problems.fields import DoubtError, FieldError, mention

DAY = 86_400

_TIME = re.compile(
    r"t|(elapsed|run|sampl(e|ing)|incubation|reaction|process|culture|cultivation|fermentation)?time(point)?"
    r"|elapsed|zeit|temps|tiempo|tempo|tijd|tid|aika|czas|čas|idő|zaman|время|时间|時間|시간"
)
_DATE = re.compile(r"date((and|/)?time)?|timestamp|datum|fecha")
_SHORT = ("Day", "day", "DAY", "hr", "hrs")  # other short units may be anything, as "min" is
_TWIN = re.compile(r"[._ ]*\d+")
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


def time_column(columns: Columns, taken: Collection[str], usual: str = "time") -> int:
    """The column that is given, or has the `usual` name, or whose name says so and is not `taken`."""
    if (column := columns.assign("time", usual, "time")) is not None:
        return column
    table, field = columns.table, columns.where.at("time")
    free = [column for column, header in enumerate(table.columns) if without_unit(header) not in taken]
    found = [column for column in free if _says_time(table, column)]
    if plain := [column for column in found if column in table.matching("t")]:
        # Beside a column such as time_h, a bare t may well be a temperature. Beside Day it may count hours.
        if units.is_time(table.unit(plain[0])):
            found = plain
        elif _has_zero(table, plain[0]):
            found = [column for column in found if not units.is_time(table.columns[column])]
    found = found or [column for column in free if _is_date(table, column)]
    found = found or [each for each in free if table.columns[each] == "T" and each not in columns.uses]
    if len(found) != 1:
        choices = [table.columns[column] for column in found] or table.columns
        raise field.error(f"is missing. Name the time column of {table.name}, one of {quoted(choices)}.")
    if table.columns[found[0]] == "T" and not (_says_time(table, found[0]) or _has_zero(table, found[0])):
        doubt = DoubtError(
            f"Column 'T' of {table.name} may be a temperature, and no other is named as the time.",
            [field.answer("it is the time", "T")],
            "If not, add a column of times.",
        )
        rules.refuse(doubt, columns.warnings)
    columns.roles["time"] = found[0]
    return found[0]


def _says_time(table: DataTable, column: int) -> bool:
    name, unit = without_unit(table.columns[column]), table.unit(column)
    if units.is_unit(unit) and not units.is_time(unit):
        return False
    if (name == "T" and units.is_time(unit)) or (units.is_time(name) and name[3:]) or name in _SHORT:
        return True
    stems = [name, *(stem for stem, ending in units.suffixes(name) if units.is_time(ending))]
    return any(_TIME.fullmatch(loosely(stem)) for stem in stems)


def _has_zero(table: DataTable, column: int) -> bool:
    return any(parse_loosely(cell) == 0 for cell in table.cells[column])


def _is_date(table: DataTable, column: int) -> bool:
    named = _DATE.fullmatch(loosely(without_unit(table.columns[column])))
    return bool(named) and (holds(DATE, table, column) or holds(CLOCK, table, column))


class Timeline:
    """The times of a file's rows.

    Args:
        unit: The model's time unit. If it has none, the times stay in the column's own.
        groups: The rows of each experiment.

    Attributes:
        unit: The unit of the times that are given out.
        dates: The column's dates, if it holds any.
        begins_late: Whether it holds durations that begin as late as a time of day would.
    """

    def __init__(self, columns: Columns, column: int, unit: str, groups: Mapping[str, Ints]) -> None:
        table = _with_days(columns, column, groups)
        self._name, self.dates = table.name, None
        self.column, self.begins_late = column, False
        _refuse_twin(table, column)
        if holds(DATE, table, column):
            self.dates = dates(table, column)
            self._values = self.dates.seconds
            order = f" ({self.dates.order})" if self.dates.order else ""
            role = f"holds dates{order}, read as the time since each experiment's earliest row"
        elif any(map(CLOCK.fullmatch, table.cells[column])):
            self._values = durations(table, column)
            role = "holds durations, read as the elapsed time"
            self.begins_late = _check_time_of_day(columns, column, self._values, groups)
        else:
            self._values, own = columns.finite(column), table.time_unit(column)
            is_unit = units.is_time(own) if rules.earlier() else units.may_be_unit(own)
            self.unit = unit or (own if is_unit else "")
            self._convert, words = columns.conversion(column, unit, own, field=mention("time_unit"))
            columns.units["time"] = own if is_unit else self.unit, self.unit
            columns.use(column, f"is the time{words or ', with no unit stated'}")
            return
        if not units.is_time(unit):
            raise FieldError(
                f"{table.name}: column {table.columns[column]!r} holds dates or clock times, so the model "
                "must say in which unit its time runs. Give ",
                mention("time_unit"),
                ' as "h", or "s", "min" or "d".',
            )
        self.unit, self._convert = unit, units.conversion("s", unit) or units.Conversion()
        columns.use(column, f"{role}, in {unit}")

    def times(self, rows: Ints, origin: "tuple[Timeline, Ints] | None" = None) -> Floats:
        """Dates count from the earliest of these rows, or of the `origin`'s rows."""
        values = self._values[rows]
        if self.dates:
            other, first = origin or (self, rows)
            if other is not self:
                self._check_comparable(other)
            values = np.round(values - np.fmin.reduce(other._values[first]), 6)
        return self._convert(values)

    def _check_comparable(self, other: "Timeline") -> None:
        if not (self.dates and other.dates):
            cause = "the measurements have none, so nothing says when an experiment began"
        elif not (self.dates.order and other.dates.order):
            cause = f"day and month cannot be told apart in it or in {other._name}"
        elif self.dates.zoned != other.dates.zoned:
            cause = f"only one of it and {other._name} names its time zone"
        else:
            return
        raise InputError(
            f"{self._name} has dates, but {cause}. Give both files elapsed times, or both dates such as "
            "2026-03-24 15:30."
        )


def _with_days(columns: Columns, column: int, groups: Mapping[str, Ints]) -> DataTable:
    """The table with times of day joined to the column of their dates, where an experiment takes days."""
    table = columns.table
    named = (each for each in range(len(table.columns)) if _is_date(table, each))
    date = next((each for each in named if each != column and holds(DATE, table, each)), None)
    if date is None or not holds(CLOCK, table, column):
        return table
    days, clocks = [cell.removesuffix(" 00:00:00") for cell in table.cells[date]], table.cells[column]
    hours = np.array([int(found["first"]) if (found := CLOCK.fullmatch(cell)) else 0 for cell in clocks])
    for rows in groups.values():
        elapsed = hours[rows[0]] == 0 and (np.diff(hours[rows]) >= 0).all()
        if hours.max() < 24 and not elapsed and len({days[row] for row in rows} - {""}) > 1:
            columns.use(date, "gives the day of each time")
            joined = [
                "" if is_missing(time) else f"{day} {time}" for day, time in zip(days, clocks, strict=True)
            ]
            stated = (*table.units[:column], table.unit(date), *table.units[column + 1 :])
            return replace(table.with_cells(column, joined), units=stated)
    return table


def _refuse_twin(table: DataTable, column: int) -> None:
    """Series that stand side by side, each with its own times, would all get the times of the first."""
    name = table.columns[column]
    for header, cells in zip(table.columns, table.cells, strict=True):
        is_twin = header.startswith(name) and _TWIN.fullmatch(header.removeprefix(name))
        if is_twin and any(
            cell and cell != time for cell, time in zip(cells, table.cells[column], strict=True)
        ):
            raise InputError(
                f"{table.name} has two columns of times, {name!r} and {header!r}. Put the series below each "
                f"other, or rename {header!r} if it plays no part."
            )


def _check_time_of_day(columns: Columns, column: int, seconds: Floats, groups: Mapping[str, Ints]) -> bool:
    """A clock on the wall falls back at midnight, which is refused. Says whether it begins far from zero."""
    table, begins_late = columns.table, False
    for rows in groups.values() if not (seconds >= DAY).any() else ():
        rows = rows[~np.isnan(seconds[rows])]
        steps = np.diff(seconds[rows])
        if not (steps > 0).any():
            continue
        if len(midnights := rows[1:][steps + DAY <= min(2 * steps.max(), DAY / 2)]):
            rules.refuse(
                f"The times may be times of day. Column {table.columns[column]!r} of {table.name} falls back "
                f"by nearly a day on {table.name_rows(midnights.tolist())}. If they are, put the date before "
                "each time. If they are elapsed times, sort the rows by them, or write plain numbers.",
                columns.warnings,
            )
        begins_late |= bool(seconds[rows].min() > max(3600, 2 * np.median(steps[steps > 0])))
    return begins_late
