"""The time column of a data file: which it is, and its values in the model's unit."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.data import DataTable, clock, rules, units
from eacop.problems.data.layout import loosely, without_unit
from eacop.problems.data.numerals import CLOCK, DATE, is_missing, parse
from eacop.problems.fields import DoubtError
from eacop.problems.models.equations.datafile import DataFile, finite, quoted
from eacop.problems.models.spec import Reading

_TIME = re.compile(
    r"t|(elapsed|run|sampl(e|ing)|incubation|reaction|process|culture|cultivation|fermentation)?time(point)?"
    r"|elapsed|zeit|temps|tiempo|tempo|tijd|tid|aika|czas|čas|idő|zaman|время|时间|時間|시간"
)
_DATE = re.compile(r"date((and|/)?time)?|timestamp|datum|fecha")
_SHORT = ("Day", "day", "DAY", "hr", "hrs")  # other short units may be anything, as "min" is
_TWIN = re.compile(r"[._ ]*\d+")


def time_column(file: DataFile, fields: Reading, taken: list[str]) -> int:
    """The column that `fields` names, or else the one whose name says so. The names in `taken` do not."""
    table = file.table
    if fields.time is not None:
        return table.position(fields.time)
    if table.find("time"):
        return table.position("time")
    free = [column for column, header in enumerate(table.columns) if without_unit(header) not in taken]
    found = [column for column in free if _says_time(table, column)]
    if plain := [column for column in found if column in table.matching("t")]:
        # Beside a column such as time_h, a bare t may well be a temperature. Beside Day it may count hours.
        if units.is_time(table.unit(plain[0])):
            found = plain
        elif _has_zero(table, plain[0]):
            found = [column for column in found if not units.is_time(table.columns[column])]
    found = found or [column for column in free if _is_date(table, column)]
    found = found or [each for each in free if table.columns[each] == "T" and each not in file.roles]
    if len(found) != 1:
        choices = [table.columns[column] for column in found] or table.columns
        raise fields.at("time").error(
            f"is missing. Name the time column of {table.name}, one of {quoted(choices)}."
        )
    if table.columns[found[0]] == "T" and not (_says_time(table, found[0]) or _has_zero(table, found[0])):
        doubt = DoubtError(
            f"Column 'T' of {table.name} may be a temperature, and no other is named as the time.",
            [fields.at("time").answer("it is the time", "T")],
            "If not, add a column of times.",
        )
        rules.refuse(doubt, file.warnings)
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
    return any(parse(cell.replace(",", "."), ".") == 0 for cell in table.cells[column])


def _is_date(table: DataTable, column: int) -> bool:
    named = _DATE.fullmatch(loosely(without_unit(table.columns[column])))
    return bool(named) and (clock.holds(DATE, table, column) or clock.holds(CLOCK, table, column))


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

    def __init__(self, file: DataFile, column: int, unit: str, groups: Mapping[str, Ints]) -> None:
        table = _with_days(file, column, groups)
        self._name, self.dates, file.time = table.name, None, column
        self.column, self.begins_late = column, False
        _refuse_twin(table, column)
        if clock.holds(DATE, table, column):
            self.dates = clock.dates(table, column)
            self._values = self.dates.seconds
            role = f"holds dates{f' ({self.dates.order})' * bool(self.dates.order)}, read as the time"
            role += " since each experiment's earliest row"
        elif any(map(CLOCK.fullmatch, table.cells[column])):
            self._values = clock.durations(table, column)
            role = "holds durations, read as the elapsed time"
            self.begins_late = _check_time_of_day(file, column, self._values, groups)
        else:
            self._values, own = finite(table, column), table.time_unit(column)
            self.unit = unit or own * (units.is_time(own) if rules.earlier() else units.may_be_unit(own))
            self._convert, words = file.conversion(column, unit, own)
            file.use(column, f"is the time{words or ', with no unit stated'}")
            return
        if not units.is_time(unit):
            raise InputError(
                f"{table.name}: column {table.columns[column]!r} holds dates or clock times, so the model "
                'must say in which unit its time runs. Add time_unit = "h", or "s", "min" or "d".'
            )
        self.unit, self._convert = unit, units.conversion("s", unit) or units.Conversion()
        file.use(column, f"{role}, in {unit}")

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


def _with_days(file: DataFile, column: int, groups: Mapping[str, Ints]) -> DataTable:
    """The table with times of day joined to the column of their dates, where an experiment takes days."""
    table = file.table
    named = (each for each in range(len(table.columns)) if _is_date(table, each))
    date = next((each for each in named if each != column and clock.holds(DATE, table, each)), None)
    if date is None or not clock.holds(CLOCK, table, column):
        return table
    days, clocks = [cell.removesuffix(" 00:00:00") for cell in table.cells[date]], table.cells[column]
    hours = np.array([int(found["first"]) if (found := CLOCK.fullmatch(cell)) else 0 for cell in clocks])
    for rows in groups.values():
        elapsed = hours[rows[0]] == 0 and (np.diff(hours[rows]) >= 0).all()
        if hours.max() < 24 and not elapsed and len({days[row] for row in rows} - {""}) > 1:
            file.use(date, "gives the day of each time")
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


def _check_time_of_day(file: DataFile, column: int, seconds: Floats, groups: Mapping[str, Ints]) -> bool:
    """A clock on the wall falls back at midnight, which is refused. Says whether it begins far from zero."""
    table, begins_late = file.table, False
    for rows in groups.values() if not (seconds >= clock.DAY).any() else ():
        rows = rows[~np.isnan(seconds[rows])]
        steps = np.diff(seconds[rows])
        if not (steps > 0).any():
            continue
        if len(midnights := rows[1:][steps + clock.DAY <= min(2 * steps.max(), clock.DAY / 2)]):
            rules.refuse(
                f"The times may be times of day. Column {table.columns[column]!r} of {table.name} falls back "
                f"by nearly a day on {table.name_rows(midnights.tolist())}. If they are, put the date before "
                "each time. If they are elapsed times, sort the rows by them, or write plain numbers.",
                file.warnings,
            )
        begins_late |= bool(seconds[rows].min() > max(3600, 2 * np.median(steps[steps > 0])))
    return begins_late
