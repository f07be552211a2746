"""Leaving out the rows of a table of results that are not runs.

Labels such as Mean are found as in any table. Whether their rows are summaries is told by how the runs are
numbered. The test by values that measurements get would drop some runs, and keep some summaries.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from eacop.experiments.exchange.importing.columns import ResultColumns, is_export, is_optuna, whole
from eacop.problems.data import DataTable
from eacop.problems.data.headers import quoted
from eacop.problems.data.row_filters import summary_rows, without_comments


def keep_only_runs(columns: ResultColumns) -> None:
    """Leave out the rows that are commented out, and means and totals."""
    table, roles = columns.table, columns.roles
    ours, first = is_export(table), set(table.cells[0])
    # In our own export, "#" starts a name unless the name is also there without it.
    table = without_comments(table, [cell for cell in first if cell[1:].strip() not in first] if ours else [])
    if is_optuna(table) and not table.cells[table.position("number")][0]:
        table = table.without([0], "a second row of column names")
    summaries, kept = _summaries(table, roles)
    runs = table.without(summaries, f"a summary ({quoted(summaries.values(), 10)})")
    if "run" in roles:
        _refuse_unnumbered(runs, roles)
    if kept and not ours:
        runs = runs.noting(
            f"Taken as runs, although they say {quoted(kept.values(), 10)}: {table.name_rows(kept)}."
        )
    if summaries and not roles.keys() & {"run", "seed"}:
        runs = runs.noting("If the rows that were left out are runs, add a column that numbers the runs.")
    columns.table = runs


def _summaries(table: DataTable, roles: Mapping[str, int]) -> tuple[dict[int, str], dict[int, str]]:
    """The labels of the rows that are summaries, and of those that only look so."""
    numbering = roles.get("run", roles.get("seed"))
    naming = [roles[field] for field in ("problem", "method") if field in roles]
    labelled = defaultdict(list)
    for found in summary_rows(table):
        labelled[found.column, found.label, found.certain].append(found.row)
    pairs = _pairs(table, roles) if labelled else []
    suspects = {row for rows in labelled.values() for row in rows}
    runs = [pair for row, pair in enumerate(pairs) if row not in suspects]
    repeated = len(set(runs)) < len(runs)
    summaries: dict[int, str] = {}
    kept: dict[int, str] = {}
    for (column, label, certain), rows in labelled.items():
        if column == numbering:
            is_summary = True
        elif column in roles.values() and column not in naming and not certain:
            continue  # as "max" is, under sense
        elif all("" in pairs[row] for row in rows):
            is_summary = True
        elif numbering is not None and any(_is_run_number(table.cells[numbering][row]) for row in rows):
            is_summary = "run" in roles and _adds_up_runs(table.cells[numbering], rows, pairs)
        elif column in naming:
            is_summary = _is_summary_by_place(table, column, rows, pairs, repeated)
        else:
            others = set(table.cells[column]) - {"", *(each for at, each, _ in labelled if at == column)}
            is_summary = certain or column < roles.get("objective", roles.get("gap", 0)) or not others
        (summaries if is_summary else kept).update(dict.fromkeys(rows, label))
    return summaries, {row: label for row, label in kept.items() if row not in summaries}


def _is_run_number(cell: str) -> bool:
    """As in 3 or run-3. The mean of a column of run numbers, such as 15.5, is none."""
    return whole(cell) is not None or (cell[:1].isalpha() and cell[-1:].isdecimal())


def _adds_up_runs(labels: Sequence[str], rows: list[int], pairs: list[tuple[str, str]]) -> bool:
    """Whether the rows' run number is the total of their method's, as when a spreadsheet sums each column."""
    method = pairs[rows[0]][1]
    others = [
        whole(labels[row]) or 0 for row, pair in enumerate(pairs) if pair[1] == method and row != rows[0]
    ]
    return len(others) > 2 and whole(labels[rows[0]]) == sum(others)


def _is_summary_by_place(
    table: DataTable, column: int, rows: list[int], pairs: list[tuple[str, str]], repeated: bool
) -> bool:
    """Where the runs are `repeated`, so are those of a method or problem that is really called SD or Sum."""
    own = set(rows)
    if any(row - 1 in own and pairs[row - 1] == pairs[row] for row in rows):
        return False
    if repeated:
        return True
    raise table.error(
        rows[0],
        column,
        "may label a summary of other rows. If it does, delete such rows or start them with #. If they are "
        "runs, add a column that numbers the runs.",
    )


def _refuse_unnumbered(table: DataTable, roles: Mapping[str, int]) -> None:
    """Among runs that count from 0 or 1, a row without a number is a summary in words that we do not know."""
    labels = table.cells[roles["run"]]
    numbers = {label: whole(label) for label in set(labels)}
    if None not in numbers.values():
        return
    pairs = _pairs(table, roles)
    counted = {pair for pair, label in zip(pairs, labels, strict=True) if numbers[label] in (0, 1)}
    for row, (pair, label) in enumerate(zip(pairs, labels, strict=True)):
        if numbers[label] is None and pair in counted:
            raise table.error(
                row,
                roles["run"],
                "is no number, unlike the other runs. Number it, or start the row with # if it is no run.",
            )


def _pairs(table: DataTable, roles: Mapping[str, int]) -> list[tuple[str, str]]:
    """Each row's problem and method."""
    problems, methods = (
        table.cells[roles[field]] if field in roles else ("any",) * len(table)
        for field in ("problem", "method")
    )
    return list(zip(problems, methods, strict=True))
