"""Rows that are not data: those that are commented out, and means and totals of the others."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.errors import InputError
from eacop.problems.data.layout import fold, is_commented, without_unit
from eacop.problems.data.numerals import is_missing, is_value, parse
from eacop.problems.data.table import DataTable

_MEAN = re.compile(
    r"(grand|overall|sub)?(means?|averages?)(values?|of.+)?|avg|ave|geomean|median|meansd|meansem"
    r"|mittel(wert)?|durchschnitt|moyenne|médiane|promedio|mediana|média|gemiddelde|medelvärde|gennemsnit"
    r"|gjennomsnitt|keskiarvo|średnia|průměr|átlag|ortalama|среднее|平均[值値]?|평균"
)
_SUM = re.compile(
    r"(grand|overall|sub)?totals?(values?|of.+)?|sum|summary|overall|(gesamt)?(summe|ergebnis)|gesamt|somme"
    r"|suma|totale|somma|soma|totaal|summa|yhteensä|razem|celkem|összesen|toplam|итого|всего|сумма"
    r"|合[计計]|总计|합계"
)
_SPREAD = re.compile(
    r"sd|st(d|andard)?dev(iation)?|sem|st(d|andard)err(or)?|variance|rsd|iqr|standardabweichung|stabw|stdabw"
    r"|[ée]carttype|desviaci[óo]nest[áa]ndar|desviopadrão|标准差|標準偏差"
)
_SUMMARY = re.compile("|".join(each.pattern for each in (_MEAN, _SUM, _SPREAD)))
# These are as likely to name a sample or a condition.
_PERHAPS_SUMMARY = re.compile(r"std|se|cv|var|min(imum)?|max(imum)?|best|worst|range|count|n|mw|media")
_SIGNS = {"Σ": "sum", "∑": "sum", "Ø": "mean", "ø": "mean", "⌀": "mean", "x̄": "mean"}
_NUMBERED = re.compile(r"#\s?\d+\w?")
_SAMPLE = 50
_CLOSING_ROWS = 4
_ROWS_TRIED, _COLUMNS_TRIED = 9, 12


class SummaryRow(NamedTuple):
    """A row with a label such as "Mean". It is `certain` if the label stands where a number belongs."""

    row: int
    column: int
    label: str
    certain: bool


class Summaries(NamedTuple):
    """The rows that look like summaries of others, each with its label, which may be empty."""

    sure: dict[int, str]
    doubtful: dict[int, str]
    data: dict[int, str]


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


def labelled_rows(table: DataTable, names: Collection[str], experiment: str) -> dict[int, str]:
    """The rows whose label stands before the values. Further right, "average" may be anything."""
    last = max(_numeric_columns(table), default=0)
    labelling = {*range(last + 1), *table.matching(experiment)}
    return {each.row: each.label for each in summary_rows(table, names) if each.column in labelling}


@np.errstate(all="ignore")
def summaries(table: DataTable, names: Collection[str], experiment: str, time: str) -> Summaries:
    """Judge rows by their values too, as an operator or a medium may well be called SD.

    Args:
        names: Labels that are data whatever they look like.
        experiment, time: The names of those columns, which the table need not have.
    """
    found, numbers = Summaries({}, {}, {}), _Numbers(table, experiment, time)
    labels: dict[tuple[int, str], list[int]] = {}
    among_numbers = set()
    for each in (*_closing_labels(table, names), *summary_rows(table, names)):
        if each.row not in (rows := labels.setdefault((each.column, each.label), []))[-1:]:
            rows.append(each.row)
        if each.certain and each.column in numbers.columns:
            among_numbers.add(each.column)
    numbers.plain[list(chain.from_iterable(labels.values()))] = False
    before_values = labelled_rows(table, names, experiment) if labels else {}
    proven = {key for key, rows in labels.items() if numbers.prove(*key, rows)}
    # A label goes with a proven one that has as many rows, as SD does with Mean.
    companions = {(column, len(labels[column, label])) for column, label in proven}
    only_statistics = not numbers.plain.any() and any(_kind(label) is _MEAN for _, label in labels)
    for (column, label), rows in labels.items():
        if len(rows) > 1 and column not in numbers.time and numbers.stand_apart(column, rows):
            verdict = found.doubtful if (column, label) in proven else found.data
        elif column in among_numbers or (column, len(rows)) in companions or only_statistics:
            verdict = found.sure
        elif len(rows) > 1:
            verdict = found.doubtful if numbers.resemble(column, label, rows) else found.data
        elif rows[0] not in before_values:  # a remark beside the values, or a phrase such as "Batch mean"
            verdict = found.data if column > max(numbers.columns, default=0) else found.doubtful
        elif rows[0] < len(table) - _CLOSING_ROWS or numbers.plain[rows[0] :].any():  # amid the data
            verdict = found.data if _may_be_initials(label) else found.doubtful
        else:
            verdict = found.doubtful if _may_be_initials(label) else found.sure
        verdict.update(dict.fromkeys(rows, label))
    numbers.plain[list(found.data)] = True
    for rows, is_sure in numbers.computed():
        (found.sure if is_sure else found.doubtful).update(dict.fromkeys(rows, ""))
    doubtful = {row: label for row, label in found.doubtful.items() if row not in found.sure}
    data = {row: label for row, label in found.data.items() if row not in found.sure and row not in doubtful}
    return Summaries(found.sure, doubtful, data)


class _Numbers:
    """What a table's values say about its rows. The `plain` rows are those that no label makes suspect."""

    def __init__(self, table: DataTable, experiment: str, time: str) -> None:
        self._table, self._experiment = table, table.matching(experiment)[:1]
        self.columns = _numeric_columns(table)
        self._tried = [each for each in self.columns if each not in self._experiment][:_COLUMNS_TRIED]
        self.time = (table.matching(time) or self._tried)[:1]
        self._values = np.array([_lenient(table, each) for each in self._tried]).reshape(-1, len(table)).T
        self._codes: dict[int, Ints] = {}
        self.plain = np.ones(len(table), dtype=bool)

    def prove(self, column: int, label: str, rows: list[int]) -> bool:
        """Whether the rows lack a time, or most of them hold what their label says."""
        if any(not any(self._table.cells[each][row] for row in rows) for each in self.time):
            return True
        return self._mostly(column, rows, lambda own, others: _is_statistic(own, others, _kind(label)))

    def resemble(self, column: int, label: str, rows: list[int]) -> bool:
        """Whether most of the rows are near a mean of others, or as small as their scatter might be."""
        kind = _kind(label)
        if not all(self._shares(each, rows) for each in self.time):
            return kind is _MEAN

        def is_near(own: Floats, others: Floats) -> Mask:
            mean = others.mean(axis=0)
            if kind is _MEAN:
                return (abs(own - mean) < 0.1 * abs(mean)) & (len(others) > 1)
            most = abs(mean) / 3 if len(others) == 1 else np.minimum(abs(mean) / 3, np.ptp(others, axis=0))
            return (own < most) & (kind is not _SUM)

        return self._mostly(column, rows, is_near)

    def stand_apart(self, column: int, rows: list[int]) -> bool:
        """Whether another column gives the rows names that no other row has."""
        for other, cells in enumerate(self._table.cells):
            if other != column and (other in self._experiment or other not in self.columns):
                own = {cells[row] for row in rows}
                if "" not in own and sum(cell in own for cell in cells) == len(rows):
                    return True
        return False

    def computed(self) -> Iterator[tuple[list[int], bool]]:
        """Unlabelled summaries that open or close the table, or close an experiment; and if surely so."""
        if np.isnan(self._values).all(axis=0)[np.isin(self._tried, self.time)].any():
            return  # nobody adds up dates
        every = np.flatnonzero(self.plain)
        groups = [every]
        for column in self._experiment:
            labels = self._cells(column)[every]
            order = np.argsort(labels, kind="stable")
            groups += np.split(every[order], np.flatnonzero(np.diff(labels[order])) + 1)
        for rows in (*groups, every[::-1]):
            for first in range(max(3, len(rows) - _CLOSING_ROWS), len(rows)):
                above, (own, *below) = self._values[rows[:first]], self._values[rows[first:]]
                is_sure = _is_computed(own, above)
                if is_sure is not None and all(
                    (_is_statistic(each, above) | np.isnan(each)).mean() > 0.5 for each in below
                ):
                    yield rows[first:].tolist(), is_sure
                    break

    def _mostly(self, column: int, rows: list[int], test: Callable[[Floats, Floats], Mask]) -> bool:
        """Whether most values of the rows pass the test against some of the rows that they may summarise."""
        first = range(min(len(self._table.cells), 2 * _COLUMNS_TRIED))
        shared = [each for each in first if each != column and self._shares(each, rows)]
        shared = [each for each in shared if len(rows) > 1 or each in self.time or each not in self.columns]
        measured = np.array([each not in (*shared, *self.time) for each in self._tried], dtype=bool)
        words = re.split("[ _]", self._table.cells[column][rows[0]])  # as in "low Total"
        mentioned = self.plain & [cell in words for cell in self._table.cells[column]]
        passed = []
        for row in rows[:: -(-len(rows) // _ROWS_TRIED)]:
            same = {each: self._cells(each) == self._cells(each)[row] for each in shared}
            alike = np.all([self.plain, *same.values()], axis=0)
            named = np.all([self.plain, *(same[each] for each in same if each not in self.columns)], axis=0)
            at_once = np.all([self.plain, *(same[each] for each in same if each in self.time)], axis=0)
            wanted, block = measured & ~np.isnan(self._values[row]), self._block_above(row)
            choices = [alike, at_once, block, block & at_once] + [named, mentioned, self.plain] * (
                len(rows) == 1
            )
            own = self._values[row, wanted]
            passed.append(
                wanted.any()
                and any(
                    test(own, self._values[each][:, wanted]).mean() > 0.5 for each in choices if each.any()
                )
            )
        return bool(np.mean(passed) > 0.5)

    def _shares(self, column: int, rows: list[int]) -> bool:
        """Whether plain rows have all that these have in the column."""
        return bool(np.isin(self._cells(column)[rows], self._cells(column)[self.plain]).all())

    def _block_above(self, row: int) -> Mask:
        """The nearest unbroken run of plain rows."""
        runs = np.cumsum(~self.plain)
        last = np.flatnonzero(self.plain[:row])[-1:]
        return self.plain & np.isin(runs, runs[last])

    def _cells(self, column: int) -> Ints:
        """(rows,) numbers that are equal where the cells are."""
        if column not in self._codes:
            codes: dict[str, int] = {}
            self._codes[column] = np.array(
                [codes.setdefault(cell, len(codes)) for cell in self._table.cells[column]]
            )
        return self._codes[column]


def _closing_labels(table: DataTable, names: Collection[str]) -> Iterator[SummaryRow]:
    """The last rows with a label of their own, such as "Batch mean". It may stand alone above them."""
    kept = set(map(fold, names))
    for row in range(max(1, len(table) - _CLOSING_ROWS), len(table)):
        filled = [column for column, cells in enumerate(table.cells) if cells[row]]
        for column in filled:
            label = table.cells[column][row]
            if _kind(label) and table.cells[column].count(label) == 1 and fold(label) not in kept:
                yield SummaryRow(row + (len(filled) == 1 and row + 1 < len(table)), column, label, False)


def _kind(label: str) -> re.Pattern[str] | None:
    words = [_letters(label), *re.findall(r"[^\W\d_]+", label.casefold())]
    return next((kind for word in words for kind in (_MEAN, _SUM, _SPREAD) if kind.fullmatch(word)), None)


def _may_be_initials(label: str) -> bool:
    return len(label) <= 3 and _kind(label) not in (_MEAN, _SUM)


def _numeric_columns(table: DataTable) -> list[int]:
    return [column for column, cells in enumerate(table.cells) if any(map(is_value, cells[:100]))]


def _lenient(table: DataTable, column: int) -> Floats:
    """The column's numbers, and NaN for whatever else it holds."""
    with suppress(InputError):
        return table.numbers(column)
    mark = table.decimal or ("," if table.decimal_marks == {","} else ".")
    return np.array([parse(cell, mark) for cell in table.cells[column]], dtype=float)


def _is_statistic(own: Floats, others: Floats, kind: re.Pattern[str] | None = None) -> Mask:
    """(columns,) whether each value is a statistic of its column of `others`, of a kind or of any."""
    found = np.zeros(len(own), dtype=bool)
    for j, values in enumerate(each[np.isfinite(each)] for each in others.T):
        if len(values) > 1 and values.min() < values.max():
            mean, deviation = values.mean(), values.std(ddof=1)
            results = {
                _MEAN: [mean, np.median(values), np.exp(np.log(values).mean())],
                _SUM: [values.sum()],
                _SPREAD: [
                    values.std(),
                    *deviation * np.array([1, len(values) ** -0.5, deviation, 100 / mean]),
                ],
            }
            every = [*chain.from_iterable(results.values()), values.min(), values.max(), len(values)]
            found[j] = _agree(own[j], np.array(results[kind] if kind else every)).any()
    return found


def _agree(own: Floats, results: Floats) -> Mask:
    """Within half a percent, or as rounded to two digits."""
    error, digit = abs(own - results), 10 ** (np.floor(np.log10(abs(own))) - 1)
    is_short = abs(own / digit - np.round(own / digit)) < 1e-9
    return error <= np.maximum(0.005 * abs(own), 0.501 * digit * is_short)


def _is_computed(own: Floats, above: Floats) -> bool | None:
    """Whether a row surely holds the sums or means of those above, or only perhaps. None if it does not."""
    spans = np.fmax.reduce(above) - np.fmin.reduce(above)
    varying = ~np.isnan(own) & (spans > 0) & ((abs(above) > 0).sum(axis=0) > 1)
    own, above, spans = own[varying], above[:, varying], spans[varying]
    errors, means = (
        abs(own - np.nansum(above, axis=0)),
        np.nansum(above, axis=0) / np.isfinite(above).sum(axis=0),
    )
    if (summed := errors <= 0.005 * abs(own)).sum() > max(1, len(own) / 2):
        # In a series such as 0, 1, 2, 3 or 1, 2, 4, 8, the last is about the sum too.
        if not (abs(own) <= 2.2 * abs(above[-1]))[summed].all():
            return bool(summed.all())
        return False if len(above) > 3 and (errors <= 1e-9 * abs(own)).any() else None
    return False if len(own) > 1 and (_agree(own, means) & (abs(own - means) < 0.05 * spans)).all() else None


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
