"""A data file as the form sees it: read as the model will read it, and asked what its columns look like."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.data import fold, units, without_unit
from eacop.problems.data.measurements import rows_by_column
from eacop.problems.data.numerals import LIMIT, UNDETECTED, is_missing, looks_numeric
from eacop.problems.data.times import Timeline, time_column
from eacop.problems.fields import Location
from eacop.problems.models.equations.data import marked_rows, open_data
from eacop.problems.models.equations.data.conditions import MAX_EXPERIMENTS
from eacop.problems.models.folder import Upload
from eacop.problems.models.spec import Fit

FILE = "draft.toml"
"""The name of the model's file while it is tried."""

_EXPERIMENT = re.compile(
    r"(experiment|expt?|run|batch|trial|series|condition|group|culture|reactor|flask|subject|dataset|versuch)"
    r"(name|id|no\.?|nr\.?|number|#)?|id"
)
_TEMPERATURE = re.compile(r"temp(\.|eratur[ea]?)?")
_SYNONYMS = {
    "X": ("biomass", "cells", "OD", "OD600", "CDW", "DCW"),
    "S": ("substrate", "glucose"),
    "P": ("product",),
    "V": ("volume",),
    "v": ("rate", "velocity", "v0", "initial rate"),
}
_SAMPLE = 200


class Sheet:
    """A table without its comments and summaries.

    Args:
        fields: Those of `[fit]` that say how to read it, as JSON, which can be the key of a cache.
        wanted: The names that columns may have.

    Attributes:
        marked: The rows that are no measurements.
    """

    def __init__(self, source: Upload, fields: str, wanted: tuple[str, ...]) -> None:
        fit = Fit.read(json.loads(fields), Location(("fit",), FILE))
        self._file, self._wanted = open_data(source, fit, wanted), wanted
        self.marked: list[int] = []
        with suppress(InputError):  # the model's own reader will ask
            self.marked = marked_rows(self._file, fit, wanted)
        self.table = self._file.table
        self._taken = set(self._file.uses)
        self._numbers: dict[int, Floats] = {}
        self._times: dict[object, Floats] = {}
        self._alike: dict[str, list[int]] = {}

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        filled = ([cell for cell in cells if not is_missing(cell)][:_SAMPLE] for cells in self.table.cells)
        return [
            column
            for column, cells in enumerate(filled)
            if column not in self._taken and cells and 2 * sum(map(_is_reading, cells)) > len(cells)
        ]

    @cached_property
    def time(self) -> int | None:
        with suppress(InputError):
            return time_column(self._file, self._wanted)
        return None

    @cached_property
    def time_unit(self) -> str:
        """The time column's own. Dates and clock times have none, and get hours."""
        if self.time is None:
            return ""
        if self.time not in self.numeric:
            return "h"
        with suppress(InputError):
            return unit if units.is_time(unit := self.table.time_unit(self.time)) else ""
        return ""

    def times(self, unit: str, groups: dict[str, Ints]) -> Floats:
        """(rows,), and NaN where they cannot be read."""
        if (key := (unit, *(rows.tobytes() for rows in groups.values()))) in self._times:
            return self._times[key]
        times = np.full(len(self.table), np.nan)
        with suppress(InputError):
            if self.time is not None:
                timeline = Timeline(self._file, self.time, unit, groups)
                for rows in groups.values():
                    times[rows] = timeline.times(rows)
        self._times[key] = times
        return times

    @cached_property
    def _all_times(self) -> Floats:
        return self.times(self.time_unit, {"": np.arange(len(self.table))})

    def position(self, header: str) -> int | None:
        return next(iter(self.table.matching(header)), None) if header else None

    def unit(self, column: int) -> str:
        with suppress(InputError):
            if (stated := self.table.unit(column)) and units.may_be_unit(stated):
                return stated
            # A lone letter at the end, as in conc_C, is more often a name.
            return next((unit for _, unit in units.suffixes(self.table.columns[column]) if unit[1:]), "")
        return ""

    def values(self, column: int, unit: str = "") -> Floats:
        """(rows,) in `unit` if they can be converted to it, and NaN where there is no plain number."""
        if column not in self._numbers:
            values = self.table.lenient_numbers(column)
            self._numbers[column] = np.where(np.isfinite(values), values, np.nan)
        convert = units.conversion(self.unit(column), unit) if unit and self.unit(column) else None
        return convert(self._numbers[column]) if convert else self._numbers[column]

    def columns_like(self, name: str) -> list[int]:
        """The columns whose headers suggest the name, as [X], c_X or Biomass do for X; the best first."""
        if name not in self._alike:
            self._alike[name] = list(self._find_alike(name))
        return self._alike[name]

    @cached_property
    def _stems(self) -> dict[int, list[str]]:
        """Each header of numbers but the time's: without its brackets, and then without a unit at its end."""
        bare = {each: without_unit(self.table.columns[each]) for each in self.numeric if each != self.time}
        return {each: [name, *(stem for stem, _ in units.suffixes(name))] for each, name in bare.items()}

    def _find_alike(self, name: str) -> Iterator[int]:
        headers = {column: stems[0] for column, stems in self._stems.items()}
        exact = self.table.matching(name)
        yield from (each for each in exact if each in headers and (name[1:] or name in headers[each]))
        amount = r"(?i:c|conc\.?|concentration(?: of)?)"
        decorated = re.compile(rf"{amount}[\s_]*{name}|{name}[\s_]+{amount}")
        for column, stems in self._stems.items():
            has_unit = fold(name) in map(fold, stems[1:]) if name[1:] else name in stems[1:]
            if has_unit or any(map(decorated.fullmatch, stems)):
                yield column
        synonyms = set(map(fold, _SYNONYMS.get(name, ())))
        yield from (column for column, header in headers.items() if fold(header) in synonyms)
        if is_temperature(name):
            words = {column: fold(re.split(r"[\s_/]", header)[0]) for column, header in headers.items()}
            yield from (column for column, word in words.items() if _TEMPERATURE.fullmatch(word))
            for column, header in headers.items():
                in_celsius = header == "t" and self.unit(column).upper() == "°C"
                if in_celsius or re.fullmatch("T[ _]?[CK]", header):
                    yield column

    def name_like(self, column: int, names: Iterable[str]) -> str | None:
        return next((name for name in names if column in self.columns_like(name)), None)

    def names_experiments(self, column: int) -> bool:
        return bool(_EXPERIMENT.fullmatch(fold(self.table.columns[column])))

    def groups(self, column: int) -> dict[str, Ints] | None:
        with suppress(InputError):
            return rows_by_column(self._file, column)
        return None

    def experiment_columns(self) -> Iterator[int]:
        """Those that are named so, and then those whose words divide the rows into time courses."""
        others = [each for each in range(len(self.table.columns)) if each not in (*self._taken, self.time)]
        named = list(filter(self.names_experiments, others))
        for column in [*named, *(each for each in others if each not in self.numeric)]:
            groups = self.groups(column) or {}
            if 1 < len(groups) <= min(MAX_EXPERIMENTS, len(self.table) / 2) and (
                column in named or _side_by_side(list(groups.values()), self._all_times)
            ):
                yield column

    def divides(self, column: int) -> bool:
        """Whether each of the column's values has a time course of its own."""
        values = self.values(column)
        levels = np.unique(values[~np.isnan(values)])
        if np.isnan(values).any() or not 1 < len(levels) <= MAX_EXPERIMENTS:
            return False
        return _side_by_side([np.flatnonzero(values == level) for level in levels], self._all_times)

    def is_constant(self, column: int, groups: dict[str, Ints]) -> bool:
        """Whether the column has one value in each group."""
        parts = (self.values(column)[rows] for rows in groups.values())
        return all(len(np.unique(part[~np.isnan(part)])) == 1 for part in parts)


read_sheet = lru_cache(maxsize=4)(Sheet)  # a form asks again after every field


def is_temperature(name: str) -> bool:
    return name == "T" or bool(_TEMPERATURE.fullmatch(name.lower()))


def _is_reading(cell: str) -> bool:
    return looks_numeric(cell) or bool(LIMIT.match(cell) or UNDETECTED.fullmatch(cell))


def _side_by_side(groups: list[Ints], times: Floats) -> bool:
    """Whether the groups of rows are courses over much the same time, and not stretches of one course."""
    courses = [np.unique(times[rows][~np.isnan(times[rows])]) for rows in groups]
    if min(map(len, courses)) < 2 or (np.diff(times) > 0).all():
        return False
    return bool(max(each[0] for each in courses) < min(each[-1] for each in courses))
