"""From another optimiser's table of results, or our own export, to runs."""

from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from eacop.errors import InputError, listing
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.exchange.importing.columns import (
    CELL,
    SENSES,
    STATUSES,
    TRUTHS,
    ResultColumns,
    is_export,
    is_optuna,
    trial_columns,
)
from eacop.experiments.exchange.importing.conditions import Conditions, kind_of
from eacop.experiments.exchange.importing.curves import ROW, count_evaluations, fold_curves, number_runs
from eacop.experiments.exchange.importing.layouts import fill_down, in_long_format
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions, with_remedies
from eacop.experiments.exchange.importing.problems import problem_names, settle_problems, settle_senses
from eacop.experiments.exchange.importing.row_filters import keep_only_runs
from eacop.experiments.formatting import count
from eacop.experiments.study.limits import MAX_METHODS, MAX_NAME, check_runs
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.data import DataTable, fold
from eacop.result import Trace

_TEXTS = ("problem_name", "version", "solver", "method_version", "reason", "error", "warnings")
_COUNTS = ("evaluations", "budget", "dimension", "revision", "failures")


@dataclass(frozen=True, eq=False)
class Imported:
    """Runs ready to store, a curve or None for each, and sentences on everything that was assumed."""

    runs: pd.DataFrame
    traces: list[Trace | None]
    notes: list[str]

    @property
    def summary(self) -> str:
        methods = count(self.runs.method.nunique(), "method")
        problems = count(self.runs.problem.nunique(), "problem")
        return f"{count(len(self.runs), 'run')} of {methods} on {problems}."

    def comparison(self) -> Comparison:
        """The runs as they will compare once stored."""
        return Comparison(self.runs.assign(run_id=self.runs.index, study="", release=""))


@with_remedies()
def read_runs(table: DataTable, options: ImportOptions | None = None) -> Imported:
    """Read one row per run, or several rows per run as its curve.

    Raises:
        ImportDoubtError: The table has several readings, and the options do not settle which is meant.
    """
    options, known = options or ImportOptions(), len(table.notes)
    if options.columns.get("step") == ROW and not table.matching(ROW):
        table = table.with_column(ROW, list(map(str, table.lines)))
    table, options = in_long_format(table, options)
    columns = ResultColumns(table, options.columns)
    fill_down(columns)
    headers = columns.headers
    if renamed := [
        f"{field} from {each!r}" for field, each in headers.items() if field not in (each, "step")
    ]:
        columns.notes.append(f"Taking {', '.join(renamed)}.")
    options = _with_names(columns, options)
    if not headers.keys() & {"evaluations", "step"}:
        check_runs(len(table), "The table's rows")
    keep_only_runs(columns)
    table = columns.table
    rows = _rows(columns, options)
    _settle_outcomes(rows, columns)
    if "problem_name" not in headers:
        settle_problems(rows, columns, options)
    settle_senses(rows, columns)
    rows["solver"] = rows.solver.where(rows.solver != "", rows.method)
    conditions = Conditions(rows, columns, options)
    conditions.by_name()
    number_runs(rows, columns, options, conditions)
    _check_methods(rows, columns)
    count_evaluations(rows, columns)

    if (unfinished := _unfinished(rows)).all():
        raise InputError(f"Too few runs in {table.name} have ended. Export it again when more have.")
    if unfinished.any():
        lines = table.name_rows(np.flatnonzero(unfinished).tolist())
        columns.notes.append(f"Left out, as the run or its problem is not finished: {lines}.")
    runs, traces = fold_curves(rows[~unfinished], columns)
    has_value = np.isfinite(runs.objective)
    runs["status"] = runs.status.mask(runs.status == "", np.where(has_value, "finished", "failed"))
    runs["error"] = runs.error.where(runs.status != "finished", "")
    runs["feasible"] = has_value & (runs.violation <= FEASIBLE_WITHIN)
    conditions.by_evaluations(runs)
    if not is_export(table):
        _check_summaries(runs, columns, options)
        used = {header for field, header in headers.items() if field != "step" or rows.step.notna().any()}
        if unused := [header for header in table.columns if header not in used | conditions.used]:
            columns.notes.append(f"Columns that are not used: {listing(unused, most=20)}.")
    runs = runs.drop(columns=["step", "sign", "assumed"]).reset_index(drop=True)
    notes = [*table.notes[known:], *columns.notes]
    return Imported(runs.astype(dict.fromkeys(_COUNTS, "Int64")), traces, notes)


def _with_names(columns: ResultColumns, options: ImportOptions) -> ImportOptions:
    """Optuna and CEC write neither problem nor method into a file, so its name stands in for them."""
    table, mapping = columns.table, columns.headers
    options = replace(options, problem=options.problem.strip(), method=options.method.strip())
    given = {"objective": mapping.get("gap"), "problem": options.problem, "method": options.method}
    for field, value in given.items():
        if value or field in mapping:
            continue
        nameless = is_optuna(table) or table.unnamed or "gap" in mapping
        if field == "objective" or not nameless or _has_other_names(columns):
            raise InputError(
                f"{table.name} has no column that is recognisably the {field}. Say which of "
                f"{listing(map(repr, table.columns), most=20)} holds it"
                + ("." if field == "objective" else f", or name one {field} for all rows.")
            )
        name = PurePath(table.name).stem[:MAX_NAME]
        options = replace(options, problem=name) if field == "problem" else replace(options, method=name)
        columns.notes.append(f"No {field} is named, so it is called {name!r}, after the file.")
    return options


def _has_other_names(columns: ResultColumns) -> bool:
    """Whether a column of words may hold the problem or the method under a header that we do not know."""
    table = columns.table
    return any(
        kind_of(table.columns[at]) != "incidental"
        and len({cell for cell in set(table.cells[at]) if cell[:1].isalpha()}) > 1
        for at in set(columns.unused()) - trial_columns(table)
    )


def _rows(columns: ResultColumns, options: ImportOptions) -> pd.DataFrame:
    rows = pd.DataFrame(
        {field: columns.text(field) for field in _TEXTS}
        | {field: columns.numbers(field) for field in ("best_known", "solved_at")}
        | {"objective": columns.numbers("gap" if "gap" in columns.headers else "objective")}
        | {field: columns.seconds(field) for field in ("seconds", "max_time")}
        | {field: columns.counts(field) for field in _COUNTS}
        | {"seed": columns.whole_or_missing("seed"), "options": columns.settings("options")}
    )
    rows["problem"] = problem_names(columns, options.problem, rows.dimension)
    rows["method"] = options.method or columns.names("method")
    for field in ("best_known", "solved_at"):
        columns.refuse(field, np.isinf(rows[field]), "Give a finite number, or leave it empty.")
    if (sense := options.sense.strip().casefold()) and sense not in SENSES:
        raise InputError(f"sense is {sense!r}. Use min or max.")
    rows["sense"] = SENSES[sense] if sense else columns.words("sense", SENSES)
    return rows


def _settle_outcomes(rows: pd.DataFrame, columns: ResultColumns) -> None:
    """A run is as good as the least flattering of its status, objective, violation and feasible cells.

    The status stays empty where it depends on whether the run has a value.
    """
    words = columns.text("status")
    status = words.map({word: STATUSES.get(word.casefold(), "") for word in words.unique()})
    if len(unknown := words[(words != "") & (status == "")].unique()):
        columns.notes.append(
            f"Unknown statuses were judged by their objective: {listing(map(repr, unknown))}."
        )
    has_value = np.isfinite(rows.objective)
    violation = columns.numbers("violation").fillna(0.0).clip(lower=0)
    if is_optuna(columns.table):
        # A pruned trial's value is an intermediate one. The study goes on after it.
        if (lost := status == "failed").any():
            columns.notes.append(
                f"Pruned or failed, and so evaluations without a value: {count(lost.sum(), 'trial')}."
            )
        has_value, status = has_value & ~lost, status.mask(lost, "")
        violation = np.maximum(violation, _trial_violations(columns.table))
    rows["status"] = status.mask(status == "finished", "")
    rows["objective"] = rows.objective.where(has_value)
    denied = (columns.words("feasible", TRUTHS) == "false") & (violation <= FEASIBLE_WITHIN)
    rows["violation"] = violation.mask(denied, np.inf).where(has_value)


def _trial_violations(table: DataTable) -> pd.Series:
    """Optuna keeps constraints, which hold at zero or less, in columns of their own or as one tuple."""
    parts = [pd.Series(0.0, range(len(table)))]
    for header, texts in zip(table.columns, table.cells, strict=True):
        if header.startswith("system_attrs_constraints"):
            numbers = pd.Series(texts).str.findall(r"(?<![\w.])-?(?:\d[\d.]*(?:e[+-]?\d+)?|inf)").explode()
            parts.append(pd.to_numeric(numbers, errors="coerce"))
    return pd.concat(parts).groupby(level=0).max()


def _check_methods(rows: pd.DataFrame, columns: ResultColumns) -> None:
    if rows.method.nunique() > MAX_METHODS:
        raise InputError(
            f"{columns.table.name} names more than {MAX_METHODS} methods. Check which column holds them."
        )
    columns.refuse("method", rows.method.str.len() > MAX_NAME, f"Keep it within {MAX_NAME} characters.")


def _check_summaries(runs: pd.DataFrame, columns: ResultColumns, options: ImportOptions) -> None:
    """In a paper's table of best, mean and deviation, a row stands for many runs."""
    table, header = columns.table, columns.headers.get("objective")
    averages = [
        at for at in columns.unused() if fold(table.columns[at]) in ("mean", "average", "avg", "median")
    ]
    if not (header and averages) or len(runs) < len(table) or runs.duplicated(CELL).any():
        return
    average = table.columns[averages[0]]
    values = pd.Series(table.numbers(averages[0])), columns.numbers("objective")
    by_average, by_best = (each.groupby(runs.problem).rank() for each in values)
    if "objective" not in options.columns and not by_average.equals(by_best):
        raise ImportDoubtError(
            f"{table.name} sums up several runs in each row, and {header!r} and {average!r} rank the "
            "methods differently.",
            {f"{each!r} is to be ranked": ImportOptions({"objective": each}) for each in (average, header)},
        )
    columns.notes.append(f"Each row seems to sum up several runs, and counts as one run with its {header!r}.")


def _unfinished(rows: pd.DataFrame) -> pd.Series:
    """Runs that had not ended, and problems that a method had not got to, where it would now rank last."""
    pending = rows.status == "pending"
    under_way = ~pending.groupby(rows.method).transform("all")
    awaited = under_way & pending.groupby([rows[key] for key in CELL]).transform("all")
    return pending | awaited.groupby([rows.problem, rows.version]).transform("any")
