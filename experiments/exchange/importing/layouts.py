"""Tables in other layouts than a row for each result.

Spreadsheets have a column for each method, and names that are written only once. The CEC competitions have a
matrix of checkpoints by runs, in a file that is named METHOD_FUNCTION_D.txt.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from pathlib import PurePosixPath

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, listing
from eacop.experiments.exchange.importing.columns import ResultColumns, is_optuna, value_header, whole, words
from eacop.experiments.exchange.importing.conditions import CLOCK_WORDS, SPREAD_WORDS, kind_of
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.formatting import count
from eacop.problems import catalogue
from eacop.problems.data import DataTable
from eacop.problems.data.headers import HEADER_WITHIN, MAX_ROWS, too_many_rows
from eacop.problems.data.numerals import Stored, is_missing, looks_numeric

# CEC's percentages of the budget, by their number. The shorter list is that of 2013.
CHECKPOINTS = {14: (1, 2, 3, 5, *range(10, 101, 10)), 11: (1, *range(10, 101, 10))}
EVALUATIONS_PER_VARIABLE = 10_000
FUNCTION = r"(?i)^(?:f|func|function)?[ _]?0*(\d{1,3})$"

_CEC_NAME = re.compile(r"(?i)(.+)_f?(\d\d?)_d?([235]|15|[1-5]0|[125]00|1000)d?\.(?:txt|csv|dat)")
_RUN = re.compile(r"(?i)(?:run|r|rep|repeat|replicate|trial|seed|lauf)[ _#.-]*\d+")
_MEASURES = {"mean", "average", "avg", "median", "min", "max", "best", "worst", "rank", "evals", "nfev"}
_CLASSICS = {"sphere", "rastrigin", "rosenbrock", "ackley", "griewank", "schwefel", "levy", "zakharov"}


def fill_down(columns: ResultColumns) -> None:
    """Put a name in each row, where it stands only at the head of its block, as in a pivot table."""
    table = columns.table

    def heads_blocks(field: str) -> bool:
        cells = table.cells[columns.roles[field]] if field in columns.roles else ("",)
        return bool(cells[0]) and cells.count("") >= max(2, len(cells) / 2)

    if heads_blocks("problem") or heads_blocks("method"):
        fields = list(filter(heads_blocks, ("problem", "method", "dimension", "budget")))
        for column in (columns.roles[field] for field in fields):
            names: Iterable[str] = accumulate(table.cells[column], lambda above, own: own or above)
            table = table.with_cells(column, list(names))
        filled = listing(repr(columns.headers[field]) for field in fields)
        columns.table = table.noting(f"Empty cells in {filled} were given the name above them.")


def in_long_format(table: DataTable, options: ImportOptions) -> tuple[DataTable, ImportOptions]:
    """With a row for each result, if the table has a column for each method, run, problem or checkpoint."""
    value = value_header(options.columns) or "value"
    to_be_made = not table.matching(value)
    chosen = {
        field: header for field, header in options.columns.items() if not (header == value and to_be_made)
    }
    mapping = ResultColumns(table, chosen).headers
    spread = [] if chosen.get("objective") or chosen.get("gap") else _run_columns(table)
    if not spread and not mapping.keys() & {"objective", "gap"} and not is_optuna(table):
        spread = _result_columns(table, mapping, options)
    headers = [table.columns[column] for column in spread]
    if len(spread) < 2 or not (field := _named_by(headers, mapping, options)):
        return table, options
    summaries = {mapping.get("objective"), mapping.get("gap")}
    kept = [at for at, header in enumerate(table.columns) if at not in spread and header not in summaries]
    results = [(row, at) for at in spread for row, cell in enumerate(table.cells[at]) if cell]
    if len(results) > MAX_ROWS:
        raise too_many_rows(table.name)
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
        filled = [cell for cell in table.cells[at][:HEADER_WITHIN] if not is_missing(cell)]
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
    return bool(re.fullmatch(FUNCTION, header)) or header.casefold() in _CLASSICS


def cec_files(paths: list[str]) -> list[str]:
    """Those that are named as CEC asks, by function and dimension. None if a platform's index is there."""
    if any(re.search(r"(?i)\.info$|IOHprofiler.*\.json$", path) for path in paths):
        return []
    named = {path: found for path in paths if (found := _CEC_NAME.fullmatch(PurePosixPath(path).name))}
    return sorted(named, key=lambda path: (int(named[path][3]), int(named[path][2])))


def labelled_by_name(table: DataTable, folder: str) -> DataTable:
    """A table of errors with the method, the function and the dimension that only its name states."""
    path = PurePosixPath(folder, table.name)
    found = _CEC_NAME.fullmatch(path.name)
    if not found:
        return table
    roles = ResultColumns(table).roles
    if not (table.unnamed or folder or "gap" in roles):
        return table
    method = path.parent.name if re.fullmatch(r"(?i)results?", found[1]) else found[1]
    stated = {"method": method, "problem": f"F{int(found[2])}", "dimension": found[3]}
    if not (added := {field: value for field, value in stated.items() if value and field not in roles}):
        return table
    said = ", ".join(f"{field} {value}" for field, value in added.items())
    for field, value in added.items():
        table = table.with_column(field, [value] * len(table))
    return table.noting(f"The name {path.name} gives {said}.")


def from_matrix(table: DataTable, options: ImportOptions) -> DataTable:
    """A row for each number of a matrix, with its run and its checkpoint."""
    if options.runs not in ("", "rows", "columns"):
        raise InputError(f"runs is {options.runs!r}. Use rows or columns.")
    values = np.column_stack([table.numbers(column) for column in range(len(table.columns))])
    lines = np.broadcast_to(np.array(table.lines)[:, None], values.shape)
    # pandas numbers the columns and the rows, and leaves the corner empty.
    top = int(_counts_up(values[0, int(np.isnan(values[0, 0])) :]) and len(values) > 1)
    left = int(_counts_up(values[top:, 0]) and values.shape[1] > 1)
    values, lines = values[top:, left:], lines[top:, left:]
    runs_are = options.runs or _orientation(table.name, values)
    if runs_are == "rows":
        values, lines = values.T, lines.T
    errors, spent = _without_evaluations(values)
    steps, runs = errors.shape
    lines = lines[:steps, -runs:]
    is_cec = _CEC_NAME.fullmatch(PurePosixPath(table.name).name)
    percent = CHECKPOINTS.get(steps) if is_cec and spent is None else None
    columns = {
        "run": np.repeat(np.arange(runs) + 1, steps),
        "milestone" if percent else "step": np.tile(percent or np.arange(steps) + 1, runs),
        value_header(options.columns) or ("error" if is_cec else "value"): errors.T.ravel(),
    } | ({} if spent is None else {"evaluations": np.tile(spent, runs)})
    note = f"Read as {count(runs, 'run')} in {runs_are}, with {count(steps, 'checkpoint')}."
    return replace(
        table,
        columns=tuple(columns),
        cells=tuple(tuple(map(Stored, cells.tolist())) for cells in columns.values()),
        lines=tuple(lines.T.ravel().tolist()),
        units=("",) * len(columns),
        notes=(*table.notes, note),
    )


def _counts_up(values: Floats) -> bool:
    return (
        len(values) > 2 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
    )


def _without_evaluations(values: Floats) -> tuple[Floats, Floats | None]:
    """The errors among (checkpoints, runs), and the evaluations if a first column counts them.

    Some years add a last row with the evaluations at which each run ended.
    """

    def whole(line: Floats) -> bool:
        return bool(((line >= 1) & (line < 2**53) & (line == line.round())).all())

    if min(values.shape) > 1 and len(values) > 2:
        if whole(values[:, 0]) and (values[1:, 0] > values[:-1, 0]).all() and _never_rises(values[:, 1:]):
            return values[:, 1:], values[:, 0]
        if whole(values[-1]) and (values[-1] > values[-2]).any() and _never_rises(values[:-1]):
            return (values[:-1] if len(values) > min(CHECKPOINTS) else values), None
    return values, None


def _never_rises(values: Floats) -> bool:
    return not (values[1:] > values[:-1]).any()


def _orientation(name: str, values: Floats) -> str:
    """A run's error never rises from one checkpoint to the next."""
    readings = {"columns": values, "rows": values.T}
    errors = {way: _without_evaluations(each)[0] for way, each in readings.items()}
    fitting = [way for way, each in errors.items() if _never_rises(each)]
    if len(fitting) > 1:
        usual = [way for way in fitting if len(errors[way]) in CHECKPOINTS]
        alike = len(np.unique(values)) == 1  # as when every run is solved
        fitting = usual or [way for way in fitting if alike and len(errors[way]) == 1][:1]
    elif fitting and len(errors[fitting[0]]) == 2:  # one method or dimension may just be ahead of another
        fitting = []
    if len(fitting) == 1:
        return fitting[0]
    raise ImportDoubtError(
        f"{name} has no column names, and its {count(len(values), 'row')} and "
        f"{count(values.shape[1], 'column')} do not show which are runs and which are checkpoints. "
        "If it is no such matrix, add the names as a first row.",
        {
            "each column is one run": ImportOptions(runs="columns"),
            "each row is one run": ImportOptions(runs="rows"),
        },
    )
