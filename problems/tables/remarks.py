"""Rows that are not data: those that are commented out, and means and totals of the others."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.problems.tables.layout import fold, is_commented, without_unit
from eacop.problems.tables.numerals import is_missing, is_value
from eacop.problems.tables.table import DataTable

_SUMMARY = re.compile(
    r"(grand|overall|sub)?(totals?|means?|averages?)(values?|of.+)?|avg|ave|geomean|median|sum|summary|overall"
    r"|meansd|meansem|sd|st(d|andard)?dev(iation)?|sem|st(d|andard)err(or)?|variance|rsd|iqr"
    r"|(gesamt)?(summe|ergebnis)|gesamt|mittel(wert)?|durchschnitt|standardabweichung|stabw|stdabw"
    r"|moyenne|somme|médiane|[ée]carttype|promedio|suma|mediana|desviaci[óo]nest[áa]ndar|totale|somma|média"
    r"|soma|desviopadrão|gemiddelde|totaal|medelvärde|summa|gennemsnit|gjennomsnitt|keskiarvo|yhteensä"
    r"|średnia|razem|průměr|celkem|átlag|összesen|ortalama|toplam|среднее|итого|всего|сумма"
    r"|平均[值値]?|合[计計]|总计|标准差|標準偏差|평균|합계"
)
# These are as likely to name a sample or a condition.
_PERHAPS_SUMMARY = re.compile(r"std|se|cv|var|min(imum)?|max(imum)?|best|worst|range|count|n|mw|media")
_SIGNS = {"Σ": "sum", "∑": "sum", "Ø": "mean", "ø": "mean", "⌀": "mean", "x̄": "mean"}
_NUMBERED = re.compile(r"#\s?\d+\w?")
_SAMPLE = 50
_CLOSING_ROWS = 4


class SummaryRow(NamedTuple):
    """A row with a label such as "Mean". It is `certain` if the label stands where a number belongs."""

    row: int
    column: int
    label: str
    certain: bool


def commented_rows(table: DataTable, names: Collection[str] = ()) -> list[int]:
    """The rows that are commented out. A "#" may also begin a name, such as "#1" or any of `names`."""
    distinct, kept = set(table.cells[0]), set(map(fold, names))
    marked = {cell for cell in distinct if is_commented(cell) or cell.startswith(("%", ";", "!"))}
    if not marked:
        return []
    plain = [cell for cell in distinct - marked if not is_missing(cell)]
    among_values = any(map(is_value, plain))

    def is_comment(cell: str) -> bool:
        if fold(cell) in kept:
            return False
        if cell.lstrip("#/%;! ") in distinct or among_values:
            return True
        return is_commented(cell) and not _NUMBERED.fullmatch(cell) and (bool(plain) or cell.startswith("# "))

    comments = set(filter(is_comment, marked))
    return [row for row, cell in enumerate(table.cells[0]) if cell in comments]


def summary_rows(table: DataTable, names: Collection[str] = ()) -> Iterator[SummaryRow]:
    """Every cell that labels its row as a summary of other rows, unless it is one of `names`."""
    kept = set(map(fold, names))
    for column, cells in enumerate(table.cells):
        counts = Counter(cell for cell in cells if cell[:1] not in "0123456789.-")
        words = [cell for cell in counts if fold(cell) not in kept]
        labels = {cell for cell in words if _says(_SUMMARY, cell, counts)}
        doubtful = {cell for cell in words if _says(_PERHAPS_SUMMARY, cell, counts)}
        if not (labels or doubtful):
            continue
        others = [cell for cell in cells if cell and cell not in labels and cell not in doubtful]
        certain = bool(others) and all(is_value(cell) or is_missing(cell) for cell in others[:_SAMPLE])
        labels |= {
            cell
            for cell in doubtful
            if labels or certain or (counts[cell] == 1 and len(cell) > 2 and cell in cells[-len(doubtful) :])
        }
        # Just below the header, "min" is a unit.
        rows = [row for row, cell in enumerate(cells) if cell in labels and (row or cell != "min")]
        if len(rows) < len(table) or len(labels) > 1:  # a table of means alone is data
            yield from (SummaryRow(row, column, cells[row], certain) for row in rows)


def closing_labels(table: DataTable, names: Collection[str] = ()) -> dict[int, str]:
    """The last rows that may be summaries, each with a label of its own such as "Batch mean".

    Such a label may also stand alone in the row above.
    """
    found, kept = {}, set(map(fold, names))
    for row in range(max(1, len(table) - _CLOSING_ROWS), len(table)):
        filled = [cells for cells in table.cells if cells[row]]
        for cells in filled:
            words = re.findall(r"[^\W\d_]+", (label := cells[row]).casefold())
            if any(map(_SUMMARY.fullmatch, words)) and cells.count(label) == 1 and fold(label) not in kept:
                found[row + (len(filled) == 1 and row + 1 < len(table))] = label
    return found


def computed_rows(values: Floats) -> list[int]:
    """Of the last rows of (rows, columns), those that equal the mean or the sum of all above them."""
    found: list[int] = []
    for row in range(max(3, len(values) - _CLOSING_ROWS), len(values)):
        present = ~np.isnan(values[row])
        own, above = values[row, present], values[: found[0] if found else row, present]
        with np.errstate(all="ignore"):
            sums = np.nansum(above, axis=0)
            results = sums, sums / (~np.isnan(above)).sum(axis=0)
            varying = np.fmax.reduce(above) - np.fmin.reduce(above) > 0.1 * abs(own)
            if varying.sum() > 1 and any(np.allclose(own, each, rtol=0.005, atol=0) for each in results):
                found.append(row)
    return found


def _says(words: re.Pattern[str], label: str, others: Collection[str]) -> bool:
    """Whether the label is one of the words, or joins one to another label, as in "low Total" or "mean_2"."""
    gap = " " if " " in label else "_"
    first, _, after = label.partition(gap)
    before, _, last = label.rpartition(gap)
    joined = (
        word for word, rest in ((first, after), (last, before)) if rest and (rest in others or is_value(rest))
    )
    return any(words.fullmatch(_letters(word)) for word in (label, *joined))


def _letters(label: str) -> str:
    return _SIGNS.get(label) or re.sub(r"[\W_]+", "", without_unit(label).casefold())
