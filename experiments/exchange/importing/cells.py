"""The cells of a results table, as values of the fields that they were matched to."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eacop.errors import InputError
from eacop.experiments.exchange.formulas import unguard
from eacop.problems.data import DataTable, clock, units
from eacop.problems.data.numerals import CLOCK, is_ambiguous, is_missing

CELL = ["problem", "version", "method"]
"""What the runs that may be pooled have in common."""

_LARGEST_WHOLE = 2**63 - 1
_NUMPY = re.compile(r"\d\.\d{18}e[+-]\d\d")


def _words(**meanings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


SENSES = _words(
    min="min minimise minimize minimisation minimization",
    max="max maximise maximize maximisation maximization",
)
TRUTHS = _words(
    true="true t yes y 1 1.0 feasible wahr vrai verdadero",
    false="false f no n 0 0.0 infeasible falsch faux falso",
)
STATUSES = _words(
    finished="finished ok done complete completed success succeeded successful converged",
    failed="failed fail failure error crash crashed exception pruned",
    cancelled="cancelled canceled killed aborted",
    pending="queued running pending waiting scheduled",
)


class FieldReader:
    """Reads a field's column, or gives blanks if it has none. Errors name the line."""

    def __init__(self, table: DataTable, mapping: Mapping[str, str]) -> None:
        self.table, self.mapping = table, mapping

    def text(self, field: str) -> pd.Series:
        if field not in self.mapping:
            return pd.Series([""] * len(self.table), dtype=str)
        cells = self.table.text(self.mapping[field])
        # A workbook's cells have types, so ours are written without the guard.
        return pd.Series(map(unguard, cells) if self.table.separator else cells, dtype=str)

    def names(self, field: str) -> pd.Series:
        names = _per_distinct(self.text(field), _shortened).astype(str)
        self.refuse(field, names == "", "Every row needs one.")
        return names

    def numbers(self, field: str) -> pd.Series:
        if field not in self.mapping:
            return pd.Series(np.full(len(self.table), np.nan))
        return pd.Series(self.table.numbers(self.mapping[field]))

    def seconds(self, field: str, notes: list[str]) -> pd.Series:
        """Durations, from h:mm:ss or from the unit that the column states."""
        if field not in self.mapping:
            return self.numbers(field)
        table, header = self.table, self.mapping[field]
        column = table.position(header)
        if clock.holds(CLOCK, table, column):
            notes.append(f"The durations in {header!r} were converted to seconds.")
            return pd.Series(clock.durations(table, column))
        unit = table.time_unit(column) or "s"
        convert = units.conversion(unit, "s")
        if convert is None:
            raise InputError(
                f"{table.name}: column {header!r} is in {unit!r}, which is no known unit of time. Write (s), "
                "(ms), (min) or (h) in its header."
            )
        if not units.same(unit, "s"):
            notes.append(f"Column {header!r} was converted from {unit} to seconds.")
        return pd.Series(convert(table.numbers(column)))

    def counts(self, field: str) -> pd.Series:
        values = self._grouped(self.mapping[field]) if field in self.mapping else self.numbers(field)
        is_whole = values.between(0, 2**53) & (values == values.round())
        self.refuse(field, values.notna() & ~is_whole, "Give a whole number, or leave it empty.")
        return values

    def _grouped(self, header: str) -> pd.Series:
        """Nobody gives a count three decimals, unless the table shows that mark to be its decimal mark."""
        table = self.table
        marks = {
            mark for cell in set(table.text(header)) for mark in ".," if mark in cell and is_ambiguous(cell)
        }
        if not table.decimal and len(marks) == 1 and marks.isdisjoint(table.decimal_marks):
            table = replace(table, decimal="," if "." in marks else ".")
        return pd.Series(table.numbers(header))

    def unused(self) -> list[int]:
        """The columns that hold no field."""
        return [at for at, header in enumerate(self.table.columns) if header not in self.mapping.values()]

    def levels(self, column: int) -> pd.Series:
        """Any column as labels, of which those that differ only in letter case or a final .0 are one."""
        cells = self.table.cells[column]
        spelt: dict[str, str] = {}
        labels = {}
        for cell in dict.fromkeys(cells):
            label = _shortened(str(cell)).removesuffix(".0")
            missing = is_missing(cell) and cell.casefold() != "none"
            labels[cell] = "" if missing else spelt.setdefault(label.casefold(), label)
        return pd.Series([labels[cell] for cell in cells], dtype=str)

    def whole_or_missing(self, field: str) -> pd.Series:
        """Exact integers, such as seeds, which a float would round. Anything else is missing."""
        return _per_distinct(self.text(field), whole).astype("Int64")

    def words(self, field: str, meanings: Mapping[str, str]) -> pd.Series:
        cells = self.text(field).str.casefold()
        advice = f"Write {' or '.join(dict.fromkeys(meanings.values()))}."
        self.refuse(field, (cells != "") & ~cells.isin(meanings), advice)
        return cells.map(lambda cell: meanings.get(cell, ""))

    def settings(self, field: str) -> pd.Series:
        """JSON objects. Any other text is a foreign optimiser's own notation, and is left out."""
        return _per_distinct(self.text(field), _json_object)

    def refuse(self, field: str, bad: pd.Series, advice: str) -> None:
        """Stop at the first `bad` row. Its index is its position in the table."""
        if bad.any():
            row = int(bad.idxmax())
            cell = self.text(field)[row]
            found = repr(cell[:60]) if cell else "empty"
            raise InputError(
                f"{self.table.where(row)}: {self.mapping.get(field, field)!r} is {found}. {advice}"
            )


def _per_distinct(cells: pd.Series, read: Callable[[str], Any]) -> pd.Series:
    values = {cell: read(cell) for cell in cells.unique()}
    return pd.Series([values[cell] for cell in cells.tolist()], dtype=object)


def _json_object(cell: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(cell), dict):
            return value
    return {}


def _shortened(cell: str) -> str:
    """NumPy writes 3 as 3.000000000000000000e+00."""
    return repr(float(cell)).removesuffix(".0") if _NUMPY.fullmatch(cell) else cell


def whole(cell: str) -> int | None:
    digits = _shortened(cell).removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) < 20 and int(digits) <= _LARGEST_WHOLE else None
