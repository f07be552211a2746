"""Layouts that are made for the eye: a column for each method, and names that are written only once."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

from eacop.errors import InputError
from eacop.experiments.exchange.importing import cec
from eacop.experiments.exchange.importing.cells import whole
from eacop.experiments.exchange.importing.columns import is_optuna, match_columns, value_header, words
from eacop.experiments.exchange.importing.conditions import CLOCK_WORDS, SPREAD_WORDS, kind_of
from eacop.experiments.exchange.importing.options import ImportOptions
from eacop.experiments.formatting import listing
from eacop.problems import catalogue
from eacop.problems.data import DataTable, layout
from eacop.problems.data.numerals import is_missing, looks_numeric

_RUN = re.compile(r"(?i)(?:run|r|rep|repeat|replicate|trial|seed|lauf)[ _#.-]*\d+")
_MEASURES = {"mean", "average", "avg", "median", "min", "max", "best", "worst", "rank", "evals", "nfev"}
_CLASSICS = {"sphere", "rastrigin", "rosenbrock", "ackley", "griewank", "schwefel", "levy", "zakharov"}


def filled_down(table: DataTable, mapping: Mapping[str, str]) -> DataTable:
    """With a name in each row, where it stands only at the head of its block, as in a pivot table."""

    def heads_blocks(field: str) -> bool:
        cells = table.cells[table.position(mapping[field])] if field in mapping else ("",)
        return bool(cells[0]) and cells.count("") >= max(2, len(cells) / 2)

    if not (heads_blocks("problem") or heads_blocks("method")):
        return table
    headers = [mapping[field] for field in filter(heads_blocks, ("problem", "method", "dimension", "budget"))]
    for column in map(table.position, headers):
        table = table.with_cells(column, list(accumulate(table.cells[column], _own_or_above)))
    note = f"Empty cells in {listing(map(repr, headers))} were given the name above them."
    return replace(table, notes=(*table.notes, note))


def _own_or_above(above: str, own: str) -> str:
    return own or above


def lengthened(table: DataTable, options: ImportOptions) -> tuple[DataTable, ImportOptions]:
    """With a row for each result, if the table has a column for each method, run, problem or checkpoint."""
    value = value_header(options.columns) or "value"
    to_be_made = not table.matching(value)
    chosen = {
        field: header for field, header in options.columns.items() if not (header == value and to_be_made)
    }
    mapping = match_columns(table, chosen)
    spread = [] if chosen.get("objective") or chosen.get("gap") else _run_columns(table)
    if not spread and not mapping.keys() & {"objective", "gap"} and not is_optuna(table):
        spread = _result_columns(table, mapping, options)
    headers = [table.columns[column] for column in spread]
    if len(spread) < 2 or not (field := _named_by(headers, mapping, options)):
        return table, options
    summaries = {mapping.get("objective"), mapping.get("gap")}
    kept = [at for at, header in enumerate(table.columns) if at not in spread and header not in summaries]
    results = [(row, at) for at in spread for row, cell in enumerate(table.cells[at]) if cell]
    if len(results) > layout.MAX_ROWS:
        raise layout.too_many_rows(table.name)
    notes = [f"Each of the columns {listing(map(repr, headers))} was read as one {field}."]
    if len(results) < len(spread) * len(table):
        notes.append("Their empty cells are no runs. Write NaN for a run that failed.")
    field = "evaluations" if field == "checkpoint" else field
    long = replace(
        table,
        columns=(field, value, *(table.columns[at] for at in kept)),
        cells=(
            tuple(table.columns[at] for _, at in results),
            tuple(table.cells[at][row] for row, at in results),
            *(tuple(table.cells[at][row] for row, _ in results) for at in kept),
        ),
        lines=tuple(table.lines[row] for row, _ in results),
        units=("", "", *(table.units[at] for at in kept)),
        notes=(*table.notes, *notes),
    )
    if field == "evaluations" and "run" not in mapping:
        long = long.with_column("run", [str(row + 1) for row, _ in results])
    settled = {name: header for name, header in options.columns.items() if header or name != "objective"}
    return long, replace(options, columns=settled | {field: field})


def _run_columns(table: DataTable) -> list[int]:
    """Columns such as "Run 1" and "Run 2". Beside them, one called Best only sums them up."""
    found = [at for at, header in enumerate(table.columns) if _RUN.fullmatch(header)]
    lettered = all(len(words(table.columns[at])[0]) == 1 for at in found)  # r1 and r2 may be variables
    return found if len(found) > 1 and not lettered else []


def _result_columns(table: DataTable, mapping: Mapping[str, str], options: ImportOptions) -> list[int]:
    """The columns of numbers that show no sign of being something else."""
    labels = [table.position(mapping[field]) for field in ("problem", "method", "run") if field in mapping]
    found = []
    for at, header in enumerate(table.columns):
        said, kind = set(words(header)), kind_of(header)
        filled = [cell for cell in table.cells[at][: layout.HEADER_WITHIN] if not is_missing(cell)]
        if (
            header not in (*mapping.values(), *options.split, f"column {at + 1}")
            and not (said & (CLOCK_WORDS | SPREAD_WORDS) or (said and said <= {*_MEASURES, "n", "id", "no"}))
            and (not kind or (kind == "incidental" and len(said) > 1))  # such as DE/best/1
            and 2 * sum(map(looks_numeric, filled)) > len(filled)
            and not (at < max(labels, default=0) and all(len(cell) <= 4 for cell in filled))  # a label too
        ):
            found.append(at)
    while len(found) > 2 and _is_setting(table.cells[found[0]]):
        del found[0]
    # As in "GA best" and "GA mean", where it is not plain which to rank.
    measures = {frozenset(_MEASURES.intersection(words(table.columns[at]))) for at in found}
    return [] if len(measures) > 1 and all(measures) else found


def _is_setting(cells: Sequence[str]) -> bool:
    """Whether the column holds a few short numbers, each as often as the others."""
    counts = Counter(cells)
    return 1 < len(counts) < len(cells) and len(set(counts.values())) == 1 and max(map(len, counts)) <= 4


def _named_by(headers: list[str], mapping: Mapping[str, str], options: ImportOptions) -> str:
    """What the headers of the results are the names of; empty if that is not plain."""
    numbers = [number for number in map(whole, headers) if number is not None]
    if len(numbers) == len(headers):
        counted = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        field = "run" if counted else "checkpoint" if numbers == sorted(numbers) else ""
        return "" if {"run": "run", "checkpoint": "evaluations"}.get(field) in mapping else field
    if all(map(_RUN.fullmatch, headers)):
        return "" if "run" in mapping else "run"
    if "problem" not in mapping and all(map(_is_problem, headers)):
        return "problem"
    return "" if "method" in mapping or options.method else "method"


def _is_problem(header: str) -> bool:
    with suppress(InputError):
        return bool(catalogue.entry(header))
    return bool(re.fullmatch(cec.FUNCTION, header)) or header.casefold() in _CLASSICS
