"""Rows that are not data: comments, summaries such as means and totals, and those that a column marks."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Floats, Ints, Mask
from eacop.problems.data.columns import Columns
from eacop.problems.data.headers import fold, is_commented, quoted, without_unit
from eacop.problems.data.numerals import is_missing, is_set, is_value, parse_loosely
from eacop.problems.data.table import DataTable
from eacop.problems.fields import DoubtError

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

_LEAVE_OUT = r"(exclu(ded?|sion)|excl|omit(ted)?|ignored?|skip|discard(ed)?|reject(ed)?|invalid|donotuse)"
_SUSPECT = r"(outlier|suspect|bad|fail(ed)?|drop(ped)?|remove(d)?|mask(ed)?|ausrei(ss)er|contaminated)"
_KEEP = r"(include(d)?|incl|keep|use(d)?|valid)"
_HEADER = (
    r"(is|to|row|data|sample|point)?{}(flag|row|data|sample|point|(from|in|for)(the)?(fit|analysis))?\??"
)
_LEAVES_OUT, _KEEPS = (re.compile(_HEADER.format(words)) for words in (_LEAVE_OUT, _KEEP))
_MAY_MARK = re.compile(_HEADER.format(f"({_SUSPECT}|(qc|quality)?flag(ged)?|bl?lo?q|bql|cens(ored)?)"))
_SAYS_OUT = re.compile(f"{_LEAVE_OUT}|{_SUSPECT}")
_SAYS_IN = re.compile(f"{_KEEP}|ok|okay|good|fine|pass(ed)?|accept(ed)?")


class SummaryRow(NamedTuple):
    """A row with a label such as "Mean". It is `certain` if the label stands where a number belongs."""

    row: int
    column: int
    label: str
    certain: bool


class _Summaries(NamedTuple):
    """The rows that look like summaries of others, each with its label, which may be empty."""

    sure: dict[int, str]
    doubtful: dict[int, str]
    data: dict[int, str]


def without_comments(table: DataTable, names: Collection[str] = ()) -> DataTable:
    """Without the rows that are commented out. A "#" may also begin a name: "#1", or any of `names`."""
    distinct, kept = set(table.cells[0]), set(map(fold, names))
    marked = {cell for cell in distinct if is_commented(cell) or cell.startswith(("%", ";", "!"))}
    if not marked:
        return table
    plain = [cell for cell in distinct - marked if not is_missing(cell)]
    among_values = any(map(is_value, plain))

    def is_comment(cell: str) -> bool:
        if fold(cell) in kept:
            return False
        if cell.lstrip("#/%;! ") in distinct or among_values:
            return True
        return is_commented(cell) and not _NUMBERED.fullmatch(cell) and (bool(plain) or cell.startswith("# "))

    comments = set(filter(is_comment, marked))
    return table.without([row for row, cell in enumerate(table.cells[0]) if cell in comments], "a comment")


def summary_rows(table: DataTable, names: Collection[str] = ()) -> Iterator[SummaryRow]:
    """Every cell that labels its row as a summary of other rows, unless it is one of `names`."""
    kept = set(map(fold, names))
    for column, cells in enumerate(table.cells):
        counts = table.words(column)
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


def leave_out_summaries(columns: Columns, names: Collection[str], experiment: str, chosen: str) -> None:
    """Remove the means and totals from a table of measurements, and ask about those that are in doubt.

    Args:
        names: Labels that are data whatever they look like.
        experiment: The name of that column, which the table need not have.
        chosen: "ignore" or "keep", if the user has said what to do with doubtful rows.
    """
    table = columns.table
    if rules.earlier():
        columns.table = table.without(_labelled_rows(table, names, experiment), "a summary")
        return
    sure, doubtful, data = _summaries(table, names, experiment, columns.given.get("time") or "time")
    if chosen == "keep":
        sure, doubtful = {row: label for row, label in sure.items() if label}, {}
    if doubtful and not chosen:
        labels, field = quoted(filter(None, doubtful.values())), columns.where.at("summaries")
        raise DoubtError(
            f"{table.name}, {table.name_rows(doubtful)} may be a summary of other rows: "
            + (f"it says {labels}." if labels else "it holds their means or sums."),
            [field.answer("it is a summary", "ignore"), field.answer("it is data", "keep")],
        )
    if data:
        columns.notes.append(
            f"Taken as data, though called {quoted(data.values())}: {table.name_rows(data)}."
        )
    labels = quoted(label for _, label in sorted((sure | doubtful).items()) if label)
    reason = f"a summary ({labels or 'the sums or means of other rows'})"
    columns.table = table.without(sure | doubtful, reason)


def _labelled_rows(table: DataTable, names: Collection[str], experiment: str) -> dict[int, str]:
    """The rows whose label stands before the values. Further right, "average" may be anything."""
    last = max(table.numeric_columns, default=0)
    labelling = {*range(last + 1), *table.matching(experiment)}
    return {each.row: each.label for each in summary_rows(table, names) if each.column in labelling}


@np.errstate(all="ignore")
def _summaries(table: DataTable, names: Collection[str], experiment: str, time: str) -> _Summaries:
    """Judge rows by their values too, as an operator or a medium may well be called SD."""
    found, numbers = _Summaries({}, {}, {}), _Numbers(table, experiment, time)
    labels: dict[tuple[int, str], list[int]] = {}
    among_numbers = set()
    for each in (*_closing_labels(table, names), *summary_rows(table, names)):
        if each.row not in (rows := labels.setdefault((each.column, each.label), []))[-1:]:
            rows.append(each.row)
        if each.certain and each.column in numbers.columns:
            among_numbers.add(each.column)
    numbers.plain[list(chain.from_iterable(labels.values()))] = False
    before_values = _labelled_rows(table, names, experiment) if labels else {}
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
    return _Summaries(found.sure, doubtful, data)


class _Numbers:
    """What a table's values say about its rows. The `plain` rows are those that no label makes suspect."""

    def __init__(self, table: DataTable, experiment: str, time: str) -> None:
        self._table, self._experiment = table, table.matching(experiment)[:1]
        self.columns = table.numeric_columns
        self._tried = [each for each in self.columns if each not in self._experiment][:_COLUMNS_TRIED]
        self.time = (table.matching(time) or self._tried)[:1]
        self._values = (
            np.array([table.lenient_numbers(each) for each in self._tried]).reshape(-1, len(table)).T
        )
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
            choices = [alike, at_once, block, block & at_once]
            if len(rows) == 1:
                choices += [named, mentioned, self.plain]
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


def marked_rows(columns: Columns, named: Collection[str] | None, taken: Collection[int] = ()) -> list[int]:
    """The rows that a column marks as no measurements, as NONMEM's MDV and EVID or a flag do.

    Args:
        named: The columns that the user says to mark rows. "none" says that no column does.
        taken: Columns that have another use, and mark rows only if they are `named`.
    """
    if rules.earlier() or (named is not None and all(map(is_missing, named))):
        return []
    table, field = columns.table, columns.where.at("ignore")
    free = [column for column in columns.unused() if column not in taken]
    marks = {column: rows for column in free if (rows := _plainly_marked(table, column)) is not None}
    for column in (columns.named(header, field) for header in named or ()):
        marks[column] = _marked(table, column)
    ignored = {row for rows in marks.values() for row in rows}
    doubtful = {column: _marked(table, column) for column in free if not named and _may_mark(table, column)}
    if doubtful := {column: rows for column, rows in doubtful.items() if set(rows) - ignored}:
        headers, others = ([table.columns[column] for column in each] for each in (doubtful, marks))
        rows = [row for each in doubtful.values() for row in each]
        censors = any(re.match("b[lq]|cens", fold(header)) for header in headers)
        raise DoubtError(
            f"{table.name}: {quoted(headers)} may mark {table.name_rows(rows)} as not to be used.",
            [
                field.answer("such rows are to be left out", headers if headers[1:] else headers[0]),
                field.answer("they are to be used", others[0] if others else "none"),
            ],
            "If a value lies below a detection limit, write that in its cell, as in <0.5." if censors else "",
        )
    for column, rows in marks.items():
        columns.use(column, "marks rows that are no measurements")
        if len(rows) == len(table):
            raise field.error(
                f"would leave out every row of {table.name}, as column {table.columns[column]!r} marks them "
                'all. Leave it empty or 0 where a row is to be fitted, or give "none".'
            )
    if ignored:
        headers = [table.columns[column] for column, rows in marks.items() if rows]
        columns.notes.append(f"Marked by {quoted(headers)}, and not fitted: {table.name_rows(ignored)}.")
        _clear_remarks(columns, ignored)
    return sorted(ignored)


def _clear_remarks(columns: Columns, rows: Collection[int]) -> None:
    """What is wrong with a marked row may be written where a number belongs."""
    naming = columns.table.matching(columns.given.get("experiment") or "")
    for column, cells in enumerate(columns.table.cells):
        if column not in naming and any(is_value(cell) for row, cell in enumerate(cells) if row not in rows):
            columns.table = columns.table.cleared([row for row in rows if not is_value(cells[row])], [column])


def _marked(table: DataTable, column: int) -> list[int]:
    """The rows with a yes or a remark. Under a header such as "include" they are those with a no."""
    cells, keeps = table.cells[column], bool(_KEEPS.fullmatch(_header(table, column)))
    said = {cell: is_set(cell) for cell in set(cells)}
    # Where only the rows to leave out have an entry, an empty cell is no mark under either header.
    only_noes = not any(each is not False for each in said.values())

    def marks(cell: str) -> bool:
        if said[cell] is None:
            return not _SAYS_IN.fullmatch(fold(cell))
        return said[cell] != keeps and not (only_noes and is_missing(cell))

    marking = set(filter(marks, said))
    if marking == {*said}:  # as with "measured" and "excluded"
        marking = {cell for cell in marking if _SAYS_OUT.fullmatch(fold(cell))} or marking
    return [row for row, cell in enumerate(cells) if cell in marking]


def _plainly_marked(table: DataTable, column: int) -> list[int] | None:
    """The rows that a column marks if it can mean nothing else."""
    header = _header(table, column)
    named = bool(_LEAVES_OUT.fullmatch(header) or _KEEPS.fullmatch(header))
    if not (named or header in ("amt", "mdv", "evid", "c")):
        return None
    distinct = {cell for cell in set(table.cells[column]) if not is_missing(cell)}
    if header == "amt" and table.matching("DV") and not (table.matching("MDV") or table.matching("EVID")):
        doses, values = _marked(table, column), table.cells[table.matching("DV")[0]]
        return (
            doses if len(doses) < len(table) and all(is_set(values[row]) is False for row in doses) else None
        )
    if header in ("mdv", "evid"):
        is_plain = _are_among(distinct, (0, 1, 2, 3, 4, 100, 101))
    elif header == "c":  # NONMEM's IGNORE=C
        is_plain = distinct == {"C"} and bool(table.matching("DV"))
    else:
        is_plain = named and _is_flag(distinct)
        # Under "include", an empty cell beside both a yes and a no could be either.
        said = {is_set(cell) for cell in distinct}
        is_plain &= not (_KEEPS.fullmatch(header) and len(said) > 1 and "" in table.cells[column])
    return _marked(table, column) if is_plain else None


def _may_mark(table: DataTable, column: int) -> bool:
    header, cells = _header(table, column), table.cells[column]
    named = any(each.fullmatch(header) for each in (_MAY_MARK, _LEAVES_OUT))
    return (
        (named and not _is_count(set(cells)))
        or (bool(_KEEPS.fullmatch(header)) and _is_flag(set(cells)))
        or any(_SAYS_OUT.fullmatch(fold(cell)) for cell in table.words(column) if cell[0].isalpha())
    ) and len(_marked(table, column)) < len(table)


def _is_count(cells: Collection[str]) -> bool:
    return len(cells) > 5 and not _is_flag(cells) and all(is_set(cell) is not None for cell in cells)


def _is_flag(cells: Collection[str]) -> bool:
    words = {cell for cell in cells if parse_loosely(cell) is None}
    return _are_among({*cells} - words, (0, 1)) and all(
        is_set(cell) is not None or _SAYS_IN.fullmatch(fold(cell)) or _SAYS_OUT.fullmatch(fold(cell))
        for cell in words
    )


def _are_among(cells: Collection[str], numbers: Collection[float]) -> bool:
    values = np.array([parse_loosely(cell) for cell in cells if not is_missing(cell)], float)
    return bool(np.isin(values, list(numbers)).all())


def _header(table: DataTable, column: int) -> str:
    return fold(without_unit(table.columns[column])).replace(".", "")
