"""Columns that mark rows as not being measurements: `ignore`, NONMEM's MDV and EVID, and flags."""

import re
from collections.abc import Collection

import numpy as np

from eacop.problems.data import DataTable, fold, rules
from eacop.problems.data.layout import without_unit
from eacop.problems.data.numerals import is_missing, is_value, parse
from eacop.problems.fields import DoubtError
from eacop.problems.models.equations.datafile import DataFile, quoted
from eacop.problems.models.spec import Fit, Reading, Table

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
_YES = re.compile(r"[xyjt*✓✔]|yes|true|ja|wahr|oui|vrai|s[ií]")
_NO = re.compile(r"[nf]|no|false|nein|falsch|non|faux")


def is_set(cell: str) -> bool | None:
    """Whether a flag says yes, as 1 and x do, or no, as 0 and an empty cell do. None for other words."""
    if is_missing(cell) or _NO.fullmatch(cell.casefold()):
        return False
    if (number := parse(cell.replace(",", "."), ".")) is not None:
        return number != 0
    return True if _YES.fullmatch(cell.casefold()) else None


def marked_rows(file: DataFile, fields: Reading, taken: Collection[int] = ()) -> list[int]:
    """The rows whose measurements do not count. Columns that are `taken` mark them only if named."""
    table, named = file.table, fields.ignore or []
    if rules.earlier() or (fields.ignore is not None and all(map(is_missing, named))):
        return []
    free = [each for each in range(len(table.columns)) if each not in (*taken, *file.roles)]
    marks = {column: _marked(table, column) for column in map(table.position, named)}
    marks = {column: rows for column in free if (rows := _plainly_marked(table, column)) is not None} | marks
    doubtful = {column: _marked(table, column) for column in free if _may_mark(table, column) and not named}
    ignored = {row for rows in marks.values() for row in rows}
    if doubtful := {column: rows for column, rows in doubtful.items() if set(rows) - ignored}:
        headers, others = ([table.columns[column] for column in each] for each in (doubtful, marks))
        rows = [row for each in doubtful.values() for row in each]
        raise DoubtError(
            f"{table.name}: {quoted(headers)} may mark {table.name_rows(rows)} as not to be used.",
            [
                fields.at("ignore").answer(
                    "such rows are to be left out", headers if headers[1:] else headers[0]
                ),
                fields.at("ignore").answer("they are to be used", others[0] if others else "none"),
            ],
            "If a value lies below a detection limit, write that in its cell, as in <0.5."
            * any(re.match("b[lq]|cens", fold(header)) for header in headers),
        )
    for column, rows in marks.items():
        file.use(column, "marks rows that are no measurements")
        if len(rows) == len(table):
            raise fields.at("ignore").error(
                f"would leave out every row of {table.name}, as column {table.columns[column]!r} marks them "
                'all. Leave it empty or 0 where a row is to be fitted, or give ignore = "none".',
            )
    if ignored:
        headers = [table.columns[column] for column, rows in marks.items() if rows]
        file.remarks.append(
            f"Marked by {quoted(headers)}, and not fitted: {table.name_rows(ignored)}."
            + " Their inputs and conditions still count."
            * bool({"inputs", "conditions"} & fields.model_fields_set)
        )
        # What is wrong with such a row may be written where a number belongs.
        for column, cells in enumerate(table.cells):
            if column in table.matching(getattr(fields, "experiment", None) or ""):
                continue
            if any(is_value(cell) for row, cell in enumerate(cells) if row not in ignored):
                file.table = file.table.cleared(
                    [row for row in ignored if not is_value(cells[row])], [column]
                )
    return sorted(ignored)


def drop_marked(file: DataFile, fields: Reading, column: str, fit: Fit | None) -> None:
    """For the file of an input. NONMEM's columns say what is no measurement, which an input never is."""
    rows = marked_rows(file, fields, mentioned(file.table, fit or fields, [column, "MDV", "EVID", "AMT"]))
    file.table = file.table.without(rows, "marked")


def mentioned(table: DataTable, fit: Reading, names: list[str]) -> list[int]:
    """The columns of these names, and those that the fit gives any other part."""
    waiting: list[object] = [*names, *(value for key, value in fit.given().items() if key != "ignore")]
    columns = []
    for each in waiting:
        if isinstance(each, Table):
            each = each.given()
        waiting += (
            [*each, *each.values()] if isinstance(each, dict) else each if isinstance(each, list) else []
        )
        columns += table.matching(each) if isinstance(each, str) else []
    return columns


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
    header, distinct = (
        _header(table, column),
        {cell for cell in set(table.cells[column]) if not is_missing(cell)},
    )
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
        is_plain = bool(_LEAVES_OUT.fullmatch(header) or _KEEPS.fullmatch(header)) and _is_flag(distinct)
        # Under "include", an empty cell beside both a yes and a no could be either.
        said = {is_set(cell) for cell in distinct}
        is_plain &= not (_KEEPS.fullmatch(header) and len(said) > 1 and "" in table.cells[column])
    return _marked(table, column) if is_plain else None


def _may_mark(table: DataTable, column: int) -> bool:
    header, distinct = _header(table, column), set(table.cells[column])
    named = any(each.fullmatch(header) for each in (_MAY_MARK, _LEAVES_OUT))
    is_count = not _is_flag(distinct) and all(is_set(cell) is not None for cell in distinct)
    return (
        (named and not (is_count and len(distinct) > 5))
        or (bool(_KEEPS.fullmatch(header)) and _is_flag(distinct))
        or any(_SAYS_OUT.fullmatch(fold(cell)) for cell in distinct if cell[:1].isalpha())
    ) and len(_marked(table, column)) < len(table)


def _is_flag(cells: Collection[str]) -> bool:
    words = {cell for cell in cells if parse(cell.replace(",", "."), ".") is None}
    return _are_among({*cells} - words, (0, 1)) and all(
        is_set(cell) is not None or _SAYS_IN.fullmatch(fold(cell)) or _SAYS_OUT.fullmatch(fold(cell))
        for cell in words
    )


def _are_among(cells: Collection[str], numbers: Collection[float]) -> bool:
    values = np.array([parse(cell.replace(",", "."), ".") for cell in cells if not is_missing(cell)], float)
    return bool(np.isin(values, list(numbers)).all())


def _header(table: DataTable, column: int) -> str:
    return fold(without_unit(table.columns[column])).replace(".", "")
