"""Rows that are not data: those that are commented out, and means and totals of the others."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from eacop.problems.tables.layout import fold, is_commented, without_unit
from eacop.problems.tables.numerals import is_missing, is_value
from eacop.problems.tables.table import DataTable

_SUMMARY = re.compile(
    r"(grand|overall|sub)?(totals?|means?|averages?)|avg|ave|geomean|median|sum|summary|overall|meansd"
    r"|sd|st(d|andard)?dev(iation)?|sem|st(d|andard)err(or)?|variance|rsd"
    r"|(gesamt)?(summe|ergebnis)|gesamt|mittel(wert)?|durchschnitt|standardabweichung|stabw|stdabw"
    r"|moyenne|somme|[ée]carttype|promedio|suma|desviaci[óo]nest[áa]ndar|totale|somma|média|soma"
    r"|gemiddelde|totaal|medelvärde|summa|średnia|среднее|итого|сумма|平均值?|合计|合計|总计|평균|합계"
)
# These are as likely to name a sample or a condition.
_PERHAPS_SUMMARY = re.compile(r"std|se|cv|var|min(imum)?|max(imum)?|best|worst|range|count|n|mw|media")
_NUMBERED = re.compile(r"#\s?\d+\w?")
_SAMPLE = 50


class SummaryRow(NamedTuple):
    """A row with a label such as "Mean". It is `certain` if the label stands where a number belongs."""

    row: int
    column: int
    label: str
    certain: bool


def commented_rows(table: DataTable, names: Collection[str] = ()) -> list[int]:
    """The rows that start with "#", except where that begins a name, such as "#1" or any of `names`."""
    distinct, kept = set(table.cells[0]), set(map(fold, names))
    marked = set(filter(is_commented, distinct))
    if not marked:
        return []
    plain = [cell for cell in distinct - marked if not is_missing(cell)]
    among_values = any(map(is_value, plain))

    def is_comment(cell: str) -> bool:
        if fold(cell) in kept:
            return False
        if cell[1:].strip() in distinct or among_values:
            return True
        return not _NUMBERED.fullmatch(cell) and (bool(plain) or cell.startswith("# "))

    comments = set(filter(is_comment, marked))
    return [row for row, cell in enumerate(table.cells[0]) if cell in comments]


def summary_rows(table: DataTable, names: Collection[str] = ()) -> Iterator[SummaryRow]:
    """Every cell that labels its row as a summary of other rows, unless it is one of `names`."""
    kept = set(map(fold, names))
    for column, cells in enumerate(table.cells):
        counts = Counter(cell for cell in cells if cell[:1].isalpha())
        words = {cell: _letters(cell) for cell in counts if fold(cell) not in kept}
        if not words:
            continue
        labels = {cell for cell in words if _SUMMARY.fullmatch(words[cell]) or _is_subtotal(cell, counts)}
        doubtful = {cell for cell in words if _PERHAPS_SUMMARY.fullmatch(words[cell])}
        if not (labels or doubtful):
            continue
        others = [cell for cell in cells if cell and cell not in labels and cell not in doubtful]
        certain = bool(others) and all(is_value(cell) or is_missing(cell) for cell in others[:_SAMPLE])
        labels |= {
            cell
            for cell in doubtful
            if labels or certain or (counts[cell] == 1 and len(cell) > 2 and cell in cells[-len(doubtful) :])
        }
        rows = [row for row, cell in enumerate(cells) if cell in labels]
        if len(rows) < len(table):  # otherwise there is nothing for them to summarise
            yield from (SummaryRow(row, column, cells[row], certain) for row in rows)


def _letters(label: str) -> str:
    return re.sub(r"[\W_]+", "", without_unit(label).casefold())


def _is_subtotal(label: str, others: Collection[str]) -> bool:
    """As in "low Total" or "Mean of low", where "low" is another label or a number."""
    first, _, after = label.partition(" ")
    before, _, last = label.rpartition(" ")
    return any(
        (rest in others or is_value(rest)) and _SUMMARY.fullmatch(_letters(word))
        for word, rest in ((first, after.removeprefix("of ")), (last, before))
        if rest
    )
