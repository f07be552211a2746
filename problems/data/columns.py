"""The mapping from roles to the columns of a table, and the columns' values in the units that are wanted."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from eacop import rules
from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.data import units, workbook
from eacop.problems.data.headers import UNIT_WORDS, quoted, without_unit
from eacop.problems.data.numerals import Percentage, is_missing
from eacop.problems.data.table import AmbiguousNumberError, DataTable
from eacop.problems.data.units import Conversion
from eacop.problems.fields import NOWHERE, DoubtError, FieldError, Location, Part, mention

_OBSERVABLES = mention("fit.observables")


class Columns:
    """A table, and what each of its columns is used for.

    A role, such as "time" or "objective", gets the column that the user has `given` for it, or else the one
    that its headers propose.

    Args:
        given: The header for some roles, or None if a role is to have no column.
        where: The table of fields in which they were given.

    Attributes:
        table: Its rows may be filtered and columns added, but no column changes its position.
        roles: The column of each role that has been assigned one.
        uses: For each column that has been read, clauses such as "is the time, in h".
        units: For each name whose values a column gives, its unit in the file and in the model.
        notes, warnings: Sentences on what was read.
    """

    def __init__(
        self, table: DataTable, given: Mapping[str, str | None] | None = None, where: Location = NOWHERE
    ) -> None:
        self.table, self.given, self.where = table, given or {}, where
        self.roles: dict[str, int] = {}
        self.uses: dict[int, list[str]] = {}
        self.units: dict[str, tuple[str, str]] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._in_file = len(table.columns)
        self._percentages: dict[int, str] = {}

    def named(self, header: str, field: Location) -> int:
        """The column that a field names. If there is none, or several, the error is about that field."""
        try:
            return self.table.position(header)
        except InputError as error:
            raise field.error(f": {error}") from None

    def assign(self, role: str, *headers: str, shares: Collection[str] = ()) -> int | None:
        """Give a role its column: as given, or else by the first of the `headers` that no other role has.

        Args:
            shares: Roles whose column it may have too.

        Raises:
            InputError: A header fits several columns, or one that was given fits none.
        """
        if role in self.given:
            header = self.given[role]
            column = None if header is None else self.named(header, self.where.at(role))
        else:
            taken = [column for other, column in self.roles.items() if other not in (role, *shares)]
            found = (self.table.position(header) for header in headers if self.table.find(header))
            column = next((each for each in found if each not in taken), None)
        if column is not None:
            self.roles[role] = column
        return column

    def use(self, column: int, clause: str) -> int:
        workbook.refuse_placeholders(self.table, [column])
        self.uses.setdefault(column, []).append(clause)
        return column

    def unused(self) -> list[int]:
        used = {*self.uses, *self.roles.values()}
        return [column for column in range(len(self.table.columns)) if column not in used]

    @property
    def is_long(self) -> bool:
        """Whether the file is in long format, so that a column was added for each of its variables."""
        return len(self.table.columns) > self._in_file

    @property
    def description(self) -> list[str]:
        """All that was understood, in sentences."""
        table = self.table
        alike: dict[tuple[str, str], list[str]] = {}
        for column, header in enumerate(table.columns):
            uses = " and ".join(dict.fromkeys(self.uses.get(column, [])))
            alike.setdefault(("Column" if column < self._in_file else "Variable", uses), []).append(header)
        used, unused = [], []
        for (kind, uses), headers in alike.items():
            if not uses:
                unused.append(f"{kind}s that are not used: {quoted(headers)}.")
            elif len(headers) == 1:
                used.append(f"{kind} {quoted(headers)} {uses}.")
            else:
                used.append(f"Each of {len(headers)} {kind.lower()}s ({quoted(headers)}) {uses}.")
        percentages = [
            f"Column {table.columns[column]!r} shows percentages, and 25% is read as "
            f"{25 if unit == '%' else 0.25}."
            for column, unit in self._percentages.items()
            if column in self.uses
        ]
        read = f"{table.name}: {' '.join(table.notes)}"
        return [read, *used, *unused, *percentages, *dict.fromkeys(self.notes)]

    def read(self, column: int, clause: str, unit: str = "", of: str = "", field: Part = "") -> Floats:
        """(rows,) values of a column in `unit`, NaN where missing. `of` and `field` are for `conversion`."""
        convert, words = self.conversion(column, unit, of=of, field=field)
        return convert(self.finite(self.use(column, clause + words)))

    def finite(self, column: int, cells: Sequence[str] | None = None) -> Floats:
        """(rows,) values as they are written in the column, or in `cells` that stand for it."""
        table = self.table if cells is None else self.table.with_cells(column, cells)
        try:
            values = table.numbers(column)
        except AmbiguousNumberError as error:
            answers = [self.where.at("decimal").answer(*each) for each in error.READINGS.items()]
            raise DoubtError(error.doubt, answers) from None
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(
                f"{table.where(row)}: {table.columns[column]!r} is infinite. Give a number, or none."
            )
        return values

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

    def conversion(
        self, column: int, target: str, source: str = "", of: str = "", field: Part = ""
    ) -> tuple[Conversion, str]:
        """How to bring a column into the `target` unit, and the words that say so.

        Args:
            source: The column's unit, if the caller knows it better.
            of: The name in the model whose values the column gives.
            field: Where the model states the `target`.
        """
        source, header = source or self.unit(column, target), self.table.columns[column]
        is_time = column == self.roles.get("time")
        is_unit = bool(source) and (is_time or units.may_be_unit(source))
        # What looks like a remark may still be a unit that fits, as in m (t).
        tried = source and target and (is_unit or len(source) < 3 or source == target or rules.earlier())
        found = units.conversions(source, target) if tried else []
        if re.search(r"\S\(t\)$", header):  # a function of time, or tonnes
            if found not in ([], [Conversion()]):
                found.append(Conversion())
        elif target and len(source) == 1 and not is_time:
            is_unit = source != of and (is_unit or source in "FNPTt")  # but not in Glucose (S)
        if of:
            own = source if is_unit or found else ""
            self.units.setdefault(of, (own or target, target or own))
        if not target:
            return Conversion(), f", in {source}" if units.is_unit(source) else ""
        if found == [Conversion()]:
            return Conversion(), f", in {source}"
        if len(found) == 1:
            return found[0], f", converted from {source} to {target}"

        stated = f"Column {header!r} of {self.table.name} is in {source}, which"
        if found:
            readings = " or ".join(f"{each.scale:g} {target}" for each in found)
            doubt = f"{stated} could be {readings}. Write the unit in the header so that it leaves no doubt."
            rules.refuse(doubt, self.warnings)
        elif is_unit:
            hint: list[Part]
            if is_time:
                hint = ["Times may be in s, min, h, d, weeks or years."]
            elif not units.is_unit(source) or len(source) == 1:
                hint = [f"If {source!r} is only a remark, add ({target}) to the end of the header."]
            else:
                hint = ["A measured column can also be converted by a formula under ", _OBSERVABLES, "."]
            fault = f"{stated} cannot be converted to the model's {target}. Correct the header, or "
            rules.refuse(FieldError(fault, field or "the unit in the model", ". ", *hint), self.warnings)
        return Conversion(), f", taken to be in {target}"

    def read_percentages(self) -> None:
        """A cell that is shown as 25% is 25 in a column of %, and otherwise the fraction 0.25."""
        for column, cells in enumerate(self.table.cells):
            if column in self.uses or not any(isinstance(cell, Percentage) for cell in cells):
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
        if column >= self._in_file:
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


def _names_a_unit(cell: str, like: str) -> bool:
    """A column called unit may also name a piece of plant."""
    if units.is_unit(cell) or rules.earlier():
        return units.is_unit(cell)
    return "/" in cell or bool(cell[1:] and units.conversions(cell, like))
