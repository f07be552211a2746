"""A model's data file: its rows of data, its columns in the model's units, and what was understood."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.models.equations.document import DoubtError, Section
from eacop.problems.tables import DataTable, read_table, remarks, rules, tidy, units
from eacop.problems.tables.layout import UNIT_WORDS, without_unit
from eacop.problems.tables.numerals import is_missing, is_value
from eacop.problems.tables.units import Conversion
from eacop.text import Source

MAX_ROWS = 100_000


class DataFile:
    """A table without its comments and summaries, and in wide format.

    Args:
        fields: The `[fit]` table or an input's entry, which say how to read the file.
        wanted: The quantities that it should hold.
        experiment: The name of the column that tells the experiments apart, if it has one.
        names: Names of experiments, which are data whatever they look like.

    Attributes:
        roles: For each column that is used, what it is used as.
        time: The time column, once it is found.
        remarks, warnings: Sentences on what was read.
    """

    def __init__(
        self,
        source: Source,
        fields: Section,
        wanted: Collection[str],
        experiment: str = "",
        names: Collection[str] = (),
    ) -> None:
        self.roles: dict[int, list[str]] = {}
        self.time: int | None = None
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        expect = [fields.text("time", "time"), "t", *wanted, *filter(None, [experiment])]
        expect += [fields.text(key) for key in ("weight", "variable", "value") if key in fields]
        expect += [name for name in names if not name.isascii()]  # to tell the code page
        sheet, encoding, decimal = (
            fields.text(key) if key in fields else None for key in ("sheet", "encoding", "decimal")
        )
        table = read_table(source, expect=expect, sheet=sheet, encoding=encoding, decimal=decimal)
        if len(table) > MAX_ROWS:
            raise InputError(f"{table.name} has more than the limit of {MAX_ROWS:,} rows for a fit.")
        table = table.without(remarks.commented_rows(table, [*names, *wanted]), "a comment")
        self.table = self._without_summaries(table, fields, experiment, [*names, *wanted])
        self._own_columns = len(table.columns)
        if "variable" in fields or not any(map(self._heads_a_column, wanted)):
            self._spread(fields, wanted, experiment)

    @property
    def is_long(self) -> bool:
        return len(self.table.columns) > self._own_columns

    @property
    def notes(self) -> list[str]:
        table = self.table
        notes = [f"{table.name}: {' '.join(table.notes)}"]
        alike: dict[tuple[str, str], list[str]] = {}
        for column, header in enumerate(table.columns):
            roles = " and ".join(dict.fromkeys(self.roles.get(column, [])))
            alike.setdefault(("Column" if column < self._own_columns else "Variable", roles), []).append(
                header
            )
        notes += [
            f"{kind} {quoted(headers)} {roles}."
            if len(headers) == 1
            else f"Each of {len(headers)} {kind.lower()}s ({quoted(headers)}) {roles}."
            for (kind, roles), headers in alike.items()
            if roles
        ]
        notes += [
            f"{kind}s that are not used: {quoted(alike[kind, ''])}."
            for kind in ("Column", "Variable")
            if (kind, "") in alike
        ]
        return [*notes, *dict.fromkeys(self.remarks)]

    def use(self, name: str | int, role: str) -> int:
        column = self.table.position(name)
        self.roles.setdefault(column, []).append(role)
        return column

    def read(self, name: str | int, role: str, unit: str = "") -> Floats:
        """(rows,) values of a column in `unit`, NaN where missing."""
        column = self.table.position(name)
        convert, words = self.conversion(column, unit)
        return convert(finite(self.table, self.use(column, role + words)))

    def unit(self, column: int, like: str) -> str:
        """The column's unit. The end of a name such as C_L is one only if it is `like` the one expected."""
        endings = (unit for _, unit in units.suffixes(self.table.columns[column]))
        stated = self.table.unit(column)
        if units.is_unit(stated) or not like:
            return stated
        ending = next((unit for unit in endings if units.conversion(unit, like)), "")
        return ending or stated or self._unit_beside(column, like)

    def conversion(self, column: int, target: str, source: str = "") -> tuple[Conversion, str]:
        """How to bring a column into the `target` unit, and the words that say so."""
        source = source or self.unit(column, target)
        if not source:
            return Conversion(), f", taken to be in {target}" * bool(target)
        convert = units.conversion(source, target) if target else Conversion()
        if convert == Conversion():
            return Conversion(), f", in {source}" * (bool(target) or units.is_unit(source))
        if convert:
            return convert, f", converted from {source} to {target}"
        where = f"Column {self.table.columns[column]!r} of {self.table.name}"
        # A single letter may as well be a phase, as in CO2 (g).
        if units.is_unit(source) and units.is_unit(target) and source.lower() not in tuple("glsd"):
            raise InputError(
                f"{where} is in {source}, which cannot be converted to the model's {target}. Correct one of "
                "the two units, or give the column a formula under fit.observables that converts them."
            )
        if units.is_unit(source) or units.is_time(target) or re.search(r"[^\w ]|x ?\d|\dx", source):
            self.warnings.append(
                f"A column's unit could not be compared with the model's. {where} says {source!r} and the "
                f"model {target!r}, and the values were not converted. Write the two alike if they agree."
            )
        return Conversion(), f", taken to be in {target}"

    def _unit_beside(self, column: int, like: str) -> str:
        """The unit that a column such as A_unit gives, or one called unit, if it is next or is `like` it."""
        table, name = self.table, without_unit(self.table.columns[column])
        if column >= self._own_columns:
            return ""
        for header in (*(name + word for word in UNIT_WORDS), *UNIT_WORDS):
            for other in table.matching(header):
                stated = sorted(cell for cell in set(table.cells[other]) if not is_missing(cell))
                if header in UNIT_WORDS:
                    stated = [each for each in stated if units.is_unit(each)]
                    if other != column + 1 and not any(units.conversion(each, like) for each in stated):
                        continue
                if not all(units.same(each, stated[0]) for each in stated):
                    raise InputError(
                        f"{table.name}: column {table.columns[other]!r} gives {name!r} several units "
                        f"({quoted(stated)}). Bring all its values to one of them."
                    )
                if stated:
                    self.use(other, "holds units")
                    return stated[0]
        return ""

    def _heads_a_column(self, name: str) -> bool:
        replicate = re.compile(rf"(?i){re.escape(name)}[\W_]\D*\d")
        return bool(self.table.matching(name)) or any(map(replicate.match, self.table.columns))

    def _without_summaries(
        self, table: DataTable, fields: Section, experiment: str, names: Collection[str]
    ) -> DataTable:
        if rules.earlier():
            return table.without(remarks.labelled_rows(table, names, experiment), "a summary")
        chosen = fields.choice("summaries", ("ignore", "keep"))
        sure, doubtful, data = remarks.summaries(table, names, experiment, fields.text("time", "time"))
        if chosen == "keep":
            sure, doubtful = {row: label for row, label in sure.items() if label}, {}
        if doubtful and not chosen:
            labels = quoted([label for label in doubtful.values() if label])
            raise DoubtError(
                f"{table.name}, {table.name_rows(doubtful)} may be a summary of other rows: "
                + (f"it says {labels}." if labels else "it holds their means."),
                [
                    fields.answer("it is a summary", "summaries", "ignore"),
                    fields.answer("it is data", "summaries", "keep"),
                ],
            )
        if data:
            self.remarks.append(
                f"Taken as data, though called {quoted(data.values())}: {table.name_rows(data)}."
            )
        labels = quoted([label for _, label in sorted((sure | doubtful).items()) if label])
        return table.without(sure | doubtful, f"a summary ({labels or 'the sums or means of other rows'})")

    def _spread(self, fields: Section, wanted: Collection[str], experiment: str) -> None:
        """Read long format, if a column holds the names that no header does."""
        table = self.table
        if "variable" in fields:
            variables = [table.position(fields.text("variable"))]
        else:
            variables = [
                each for each in tidy.naming_columns(table, wanted) if each not in table.matching(experiment)
            ]
        if not variables:
            return
        value = fields.text("value", "") or None
        with suppress(InputError):
            value = value or table.find(*tidy.VALUE_HEADERS)
        numeric = [column for column, cells in enumerate(table.cells) if any(map(is_value, cells[:100]))]
        others = [column for column in numeric if column not in table.matching(fields.text("time", "time"))]
        if len(variables) > 1 or (value is None and not len(others) == len(numeric) - 1 == 1):
            raise fields.error(
                "variable" if len(variables) > 1 else "value",
                f"is missing. {table.name} seems to be in long format: say which of its columns "
                f"({quoted(table.columns)}) is the variable, and which the value.",
            )
        self.table = tidy.spread(
            table,
            self.use(variables[0], "names the variable of each row"),
            self.use(value or others[0], "holds the values"),
            wanted,
        )
        if unit := table.find(*UNIT_WORDS):
            self.use(table.position(unit), "holds units")


def finite(table: DataTable, column: int) -> Floats:
    values = table.numbers(column)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{table.where(row)}: {table.columns[column]!r} is infinite. Give a number, or none."
        )
    return values


def quoted(names: Collection[str], most: int = 40) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(repr(name[:80]) for name in distinct[:most]) + more
