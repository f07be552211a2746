"""A model's data file: its rows of data, its columns in the model's units, and what was understood."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.data import DataTable, read_table, remarks, rules, tidy, units, workbook
from eacop.problems.data.layout import UNIT_WORDS, without_unit
from eacop.problems.data.numerals import Percentage, is_missing, is_value
from eacop.problems.data.units import Conversion
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import DoubtError
from eacop.problems.models.spec import Fit, Reading
from eacop.text import Source

MAX_ROWS = 100_000


class DataFile:
    """A table without its comments and summaries, and in wide format.

    Args:
        fields: The `[fit]` table or an input's entry, which say how to read the file.
        wanted: The quantities that it should hold.
        experiment: The name of the column that tells the experiments apart, if it has one.
        names: Names of experiments, which are data whatever they look like.
        measurements: Whether the `wanted` quantities are measured values, which must not count twice.

    Attributes:
        roles: For each column that is used, what it is used as.
        time: The time column, once it is found.
        units: For each of the model's names that a column gives, its unit in the file and in the model.
        remarks, warnings: Sentences on what was read.
    """

    def __init__(
        self,
        source: Source,
        fields: Reading,
        wanted: Collection[str],
        experiment: str = "",
        names: Collection[str] = (),
        measurements: bool = True,
    ) -> None:
        self.roles: dict[int, list[str]] = {}
        self.time: int | None = None
        self.units: dict[str, tuple[str, str]] = {}
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        fit = fields if isinstance(fields, Fit) else Fit()
        self._time_header = "time" if fields.time is None else fields.time
        expect = [self._time_header, "t", *wanted, *filter(None, [experiment])]
        expect += [name for name in (fit.weight, fit.variable, fit.value) if name is not None]
        expect += [name for name in names if not name.isascii()]  # to tell the code page
        # A merged time or name holds for each of its rows.
        single = [*wanted, *tidy.VALUE_HEADERS, *filter(None, [fit.value])] * measurements
        table = read_table(
            source,
            expect=expect,
            sheet=fields.sheet,
            encoding=fields.encoding,
            decimal=fields.decimal,
            fill_merged=lambda header: not (rules.earlier() or any(_heads(header, each) for each in single)),
            allow_placeholders=True,
        )
        if len(table) > MAX_ROWS:
            raise InputError(f"{table.name} has more than the limit of {MAX_ROWS:,} rows for a fit.")
        table = table.without(remarks.commented_rows(table, [*names, *wanted]), "a comment")
        self.table = self._without_summaries(table, fields, experiment, [*names, *wanted])
        self._own_columns = len(table.columns)
        if fit.variable is not None or not any(map(self._heads_a_column, wanted)):
            self._spread(fields, fit, wanted, experiment)
        self._percentages: dict[int, str] = {}
        if not self.table.separator:
            self._read_percentages()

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
        notes += [
            f"Column {table.columns[column]!r} shows percentages, and 25% is read as "
            f"{25 if unit == '%' else 0.25}."
            for column, unit in self._percentages.items()
            if column in self.roles
        ]
        return [*notes, *dict.fromkeys(self.remarks)]

    def use(self, name: str | int, role: str) -> int:
        column = self.table.position(name)
        workbook.refuse_placeholders(self.table, [column])
        self.roles.setdefault(column, []).append(role)
        return column

    def read(self, name: str | int, role: str, unit: str = "", of: str = "") -> Floats:
        """(rows,) values of a column in `unit`, NaN where missing."""
        column = self.table.position(name)
        convert, words = self.conversion(column, unit, of=of)
        return convert(finite(self.table, self.use(column, role + words)))

    def unit(self, column: int, like: str) -> str:
        """The column's unit. The end of a name such as C_L is one only if it is `like` the one expected."""
        stated = self.table.unit(column)
        if units.is_unit(stated) or not like:
            return stated
        endings = [unit for _, unit in units.suffixes(self.table.columns[column], like)]
        ending = next((unit for unit in endings if units.conversions(unit, like)), "")
        if rules.earlier():
            return ending or stated or self._unit_beside(column, like)
        if ending or units.may_be_unit(stated):
            return ending or stated
        ending = next(filter(units.is_plain_ending, endings), "")
        return ending or self._unit_beside(column, like) or self._percentages.get(column) or stated

    def conversion(self, column: int, target: str, source: str = "", of: str = "") -> tuple[Conversion, str]:
        """How to bring a column into the `target` unit, and the words that say so.

        Args:
            source: The column's unit, if the caller knows it better.
            of: The name in the model whose values the column gives.
        """
        source, header = source or self.unit(column, target), self.table.columns[column]
        is_time = column == self.time
        is_unit = bool(source) and (is_time or units.may_be_unit(source))
        # What looks like a remark may still be a unit that fits, as in m (t).
        tried = source and target and (is_unit or len(source) < 3 or source == target or rules.earlier())
        found = units.conversions(source, target) if tried else []
        if re.search(r"\S\(t\)$", header):  # a function of time
            found += [Conversion()] * (found not in ([], [Conversion()]))
        elif target and len(source) == 1 and not is_time:
            is_unit = source != of and (is_unit or source in "FNPTt")  # but not in Glucose (S)
        if of:
            own = source * (is_unit or bool(found))
            self.units.setdefault(canonical(of), (own or target, target or own))
        if found == [Conversion()] or not target:
            return Conversion(), f", in {source}" * (bool(target) or units.is_unit(source))
        if len(found) == 1:
            return found[0], f", converted from {source} to {target}"
        where = f"Column {header!r} of {self.table.name} is in {source}, which"
        if found:
            readings = " or ".join(f"{each.scale:g} {target}" for each in found)
            rules.refuse(
                f"{where} could be {readings}. Write the unit in the header so that it leaves no doubt.",
                self.warnings,
            )
        elif is_unit:
            remedy = f"Correct the header, or the unit{f' of {of}' * bool(of)} in the model."
            if is_time:
                remedy = "Correct the header, or time_unit. Times may be in s, min, h, d, weeks or years."
            elif not units.is_unit(source) or len(source) == 1:
                remedy += f" If {source!r} is only a remark, add ({target}) to the end of the header."
            else:
                remedy += " A measured column can also be converted by a formula under fit.observables."
            rules.refuse(f"{where} cannot be converted to the model's {target}. {remedy}", self.warnings)
        return Conversion(), f", taken to be in {target}"

    def _read_percentages(self) -> None:
        """A cell that is shown as 25% is 25 in a column of %, and otherwise the fraction 0.25."""
        for column, cells in enumerate(self.table.cells):
            if column in self.roles or not any(isinstance(cell, Percentage) for cell in cells):
                continue
            unit = self.unit(column, "%")
            in_percent = "%" in self.table.columns[column] + unit or units.same(unit, "%")
            self._percentages[column] = "%" if in_percent else "fraction"
            if in_percent:
                shown = [each.as_shown if isinstance(each, Percentage) else each for each in cells]
                self.table = self.table.with_cells(column, shown)

    def _unit_beside(self, column: int, like: str) -> str:
        """The unit that a column such as A_unit gives, or one called unit, if it is next or is `like` it."""
        table, name = self.table, without_unit(self.table.columns[column])
        if column >= self._own_columns:
            return ""
        for header in (*(name + word for word in UNIT_WORDS), *UNIT_WORDS):
            for other in table.matching(header):
                stated = sorted(cell for cell in set(table.cells[other]) if not is_missing(cell))
                if header in UNIT_WORDS:
                    stated = [each for each in stated if _names_a_unit(each, like)]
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
        self, table: DataTable, fields: Reading, experiment: str, names: Collection[str]
    ) -> DataTable:
        if rules.earlier():
            return table.without(remarks.labelled_rows(table, names, experiment), "a summary")
        chosen = fields.summaries
        sure, doubtful, data = remarks.summaries(table, names, experiment, self._time_header)
        if chosen == "keep":
            sure, doubtful = {row: label for row, label in sure.items() if label}, {}
        if doubtful and not chosen:
            labels = quoted([label for label in doubtful.values() if label])
            raise DoubtError(
                f"{table.name}, {table.name_rows(doubtful)} may be a summary of other rows: "
                + (f"it says {labels}." if labels else "it holds their means or sums."),
                [
                    fields.at("summaries").answer("it is a summary", "ignore"),
                    fields.at("summaries").answer("it is data", "keep"),
                ],
            )
        if data:
            self.remarks.append(
                f"Taken as data, though called {quoted(data.values())}: {table.name_rows(data)}."
            )
        labels = quoted([label for _, label in sorted((sure | doubtful).items()) if label])
        return table.without(sure | doubtful, f"a summary ({labels or 'the sums or means of other rows'})")

    def _spread(self, fields: Reading, fit: Fit, wanted: Collection[str], experiment: str) -> None:
        """Read long format, if a column holds the names that no header does."""
        table = self.table
        if fit.variable is not None:
            variables = [table.position(fit.variable)]
        else:
            variables = [
                each for each in tidy.naming_columns(table, wanted) if each not in table.matching(experiment)
            ]
        if not variables:
            return
        value = fit.value or None
        with suppress(InputError):
            value = value or table.find(*tidy.VALUE_HEADERS)
        numeric = [column for column, cells in enumerate(table.cells) if any(map(is_value, cells[:100]))]
        others = [column for column in numeric if column not in table.matching(self._time_header)]
        if len(variables) > 1 or (value is None and not len(others) == len(numeric) - 1 == 1):
            raise fields.at("variable" if len(variables) > 1 else "value").error(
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


def _heads(header: str, name: str) -> bool:
    """Whether the header is the name, perhaps with a unit or the number of a replicate."""
    return bool(re.match(rf"(?i)\[?{re.escape(name)}(?:$|[\W_\d]|rep)", header))


def _names_a_unit(cell: str, like: str) -> bool:
    """A column called unit may also name a piece of plant."""
    if units.is_unit(cell) or rules.earlier():
        return units.is_unit(cell)
    return "/" in cell or bool(cell[1:] and units.conversions(cell, like))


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
