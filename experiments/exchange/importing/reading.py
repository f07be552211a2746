"""From another optimiser's table of results, or our own export, to runs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from eacop.errors import InputError
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.exchange.importing import cec, gaps
from eacop.experiments.exchange.importing.cells import CELL, SENSES, STATUSES, TRUTHS, FieldReader
from eacop.experiments.exchange.importing.columns import is_export, is_optuna, match_columns, trial_columns
from eacop.experiments.exchange.importing.conditions import Conditions, kind_of
from eacop.experiments.exchange.importing.curves import ROW, count_evaluations, fold_curves, number_runs
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions, asking_for_decimal
from eacop.experiments.exchange.importing.sifting import only_runs
from eacop.experiments.exchange.importing.spreadsheets import filled_down, lengthened
from eacop.experiments.formatting import count, listing
from eacop.experiments.study.limits import MAX_METHODS, MAX_NAME, check_runs
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems import catalogue
from eacop.problems.data import DataTable, fold
from eacop.trace import Trace

_COUNTS = ("evaluations", "budget", "dimension", "revision", "failures")


@dataclass(frozen=True, eq=False)
class Imported:
    """Runs ready to store, a curve or None for each, and sentences on everything that was assumed."""

    runs: pd.DataFrame
    traces: list[Trace | None]
    notes: list[str]

    @property
    def summary(self) -> str:
        methods, problems = (
            count(self.runs.method.nunique(), "method"),
            count(self.runs.problem.nunique(), "problem"),
        )
        return f"{count(len(self.runs), 'run')} of {methods} on {problems}."

    def comparison(self) -> Comparison:
        """The runs as they will compare once stored."""
        return Comparison(self.runs.assign(run_id=self.runs.index, study="", release=""))


@asking_for_decimal()
def read_runs(table: DataTable, options: ImportOptions | None = None) -> Imported:
    """Read one row per run, or several rows per run as its curve.

    Raises:
        ImportDoubtError: The table has several readings, and the options do not settle which is meant.
    """
    options, known = options or ImportOptions(), len(table.notes)
    if options.columns.get("step") == ROW and not table.matching(ROW):
        table = table.with_column(ROW, list(map(str, table.lines)))
    table, options = lengthened(table, options)
    mapping = match_columns(table, options.columns)
    table = filled_down(table, mapping)
    notes = list(table.notes[known:])
    if renamed := [
        f"{field} from {header!r}" for field, header in mapping.items() if field not in (header, "step")
    ]:
        notes.append(f"Taking {', '.join(renamed)}.")
    options = _with_names(table, mapping, options, notes)
    if not mapping.keys() & {"evaluations", "step"}:
        check_runs(len(table), "The table's rows")
    table, sifted = only_runs(table, mapping)
    notes += sifted
    cells = FieldReader(table, mapping)
    rows = _rows(cells, options, notes)
    _settle_outcomes(rows, cells, notes)
    if "problem_name" not in mapping:
        _settle_problems(rows, cells, options, notes)
    _settle_senses(rows, cells, notes)
    rows["solver"] = rows.solver.where(rows.solver != "", rows.method)
    conditions = Conditions(rows, cells, options, notes)
    conditions.by_name()
    number_runs(rows, cells, options, conditions)
    _check_methods(rows, cells)
    count_evaluations(rows, cells, notes)

    if (unfinished := _unfinished(rows)).all():
        raise InputError(f"Too few runs in {table.name} have ended. Export it again when more have.")
    if unfinished.any():
        lines = table.name_rows(np.flatnonzero(unfinished).tolist())
        notes.append(f"Left out, as the run or its problem is not finished: {lines}.")
    runs, traces = fold_curves(rows[~unfinished], cells, notes)
    has_value = np.isfinite(runs.objective)
    runs["status"] = runs.status.mask(runs.status == "", np.where(has_value, "finished", "failed"))
    runs["error"] = runs.error.where(runs.status != "finished", "")
    runs["feasible"] = has_value & (runs.violation <= FEASIBLE_WITHIN)
    conditions.by_evaluations(runs)
    if not is_export(table):
        _check_summaries(runs, cells, options, notes)
        used = {header for field, header in mapping.items() if field != "step" or rows.step.notna().any()}
        if unused := [header for header in table.columns if header not in used | conditions.used]:
            notes.append(f"Columns that are not used: {listing(unused, most=20)}.")
    runs = runs.drop(columns=["step", "sign", "assumed"]).reset_index(drop=True)
    return Imported(runs.astype(dict.fromkeys(_COUNTS, "Int64")), traces, notes)


def _with_names(
    table: DataTable, mapping: Mapping[str, str], options: ImportOptions, notes: list[str]
) -> ImportOptions:
    """Optuna and CEC write neither problem nor method into a file, so its name stands in for them."""
    options = replace(options, problem=options.problem.strip(), method=options.method.strip())
    given = {"objective": mapping.get("gap"), "problem": options.problem, "method": options.method}
    for field, value in given.items():
        if value or field in mapping:
            continue
        nameless = is_optuna(table) or table.unnamed or "gap" in mapping
        if field == "objective" or not nameless or _has_other_names(table, mapping):
            raise InputError(
                f"{table.name} has no column that is recognisably the {field}. Say which of "
                f"{listing(map(repr, table.columns), most=20)} holds it"
                + ("." if field == "objective" else f", or name one {field} for all rows.")
            )
        name = PurePath(table.name).stem[:MAX_NAME]
        options = replace(options, problem=name) if field == "problem" else replace(options, method=name)
        notes.append(f"No {field} is named, so it is called {name!r}, after the file.")
    return options


def _has_other_names(table: DataTable, mapping: Mapping[str, str]) -> bool:
    """Whether a column of words may hold the problem or the method under a header that we do not know."""
    return any(
        header not in mapping.values()
        and kind_of(header) != "incidental"
        and at not in trial_columns(table)
        and len({cell for cell in set(table.cells[at]) if cell[:1].isalpha()}) > 1
        for at, header in enumerate(table.columns)
    )


def _rows(cells: FieldReader, options: ImportOptions, notes: list[str]) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            field: cells.text(field)
            for field in (
                "problem_name",
                "version",
                "solver",
                "method_version",
                "reason",
                "error",
                "warnings",
            )
        }
        | {field: cells.numbers(field) for field in ("best_known", "solved_at")}
        | {"objective": cells.numbers("gap" if "gap" in cells.mapping else "objective")}
        | {field: cells.seconds(field, notes) for field in ("seconds", "max_time")}
        | {field: cells.counts(field) for field in _COUNTS}
        | {"seed": cells.whole_or_missing("seed"), "options": cells.settings("options")}
    )
    if cec.is_suite(options.problem) and "problem" in cells.mapping:
        rows["problem"] = cec.suite_ids(cells.names("problem"), rows.dimension)
    else:
        rows["problem"] = options.problem or cells.names("problem")
    rows["method"] = options.method or cells.names("method")
    for field in ("best_known", "solved_at"):
        cells.refuse(field, np.isinf(rows[field]), "Give a finite number, or leave it empty.")
    if (sense := options.sense.strip().casefold()) and sense not in SENSES:
        raise InputError(f"sense is {sense!r}. Use min or max.")
    rows["sense"] = SENSES[sense] if sense else cells.words("sense", SENSES)
    return rows


def _settle_problems(
    rows: pd.DataFrame, cells: FieldReader, options: ImportOptions, notes: list[str]
) -> None:
    _unify_names(rows, notes)
    if catalogue.is_built_in(options.problem):
        dimension = catalogue.entry(options.problem).dimension
        advice = f"{options.problem} has {count(dimension, 'variable')}. Name another problem."
        cells.refuse("dimension", rows.dimension.fillna(dimension) != dimension, advice)
    _recognise_problems(rows, notes)
    errors = gaps.holds_gaps(rows, cells, options)
    # One name in two dimensions is two problems. CEC's numbered functions come in a file for each dimension.
    numbered = rows.problem.str.match(cec.FUNCTION) & errors
    apart = (numbered | (rows.groupby("problem").dimension.transform("nunique") > 1)) & rows.dimension.notna()
    if apart.any():
        rows.loc[numbered, "problem"] = rows.problem[numbered].str.replace(cec.FUNCTION, r"F\1", regex=True)
        rows.loc[apart, "problem"] += rows.dimension[apart].map(" ({:.0f}-D)".format)
    if errors:
        gaps.add_optimum(rows, cells, notes)


def _unify_names(rows: pd.DataFrame, notes: list[str]) -> None:
    """Names that differ only in letter case or spacing are one name."""
    for field in ("problem", "method"):
        first = (
            rows[field]
            .groupby(rows[field].str.normalize("NFKC").str.casefold().str.split().str.join(" "))
            .transform("first")
        )
        if len(respelt := first[first != rows[field]].unique()):
            notes.append(f"Several spellings were read as one {field}: {listing(respelt)}.")
        rows[field] = first


def _recognise_problems(rows: pd.DataFrame, notes: list[str]) -> None:
    """Give built-in problems their id and optimum, so that the runs compare with ours."""
    recognised = []
    for name, at in rows.groupby("problem", sort=False).groups.items():
        with suppress(InputError):
            entry, stated = catalogue.entry(name), rows.loc[at]
            if (
                stated.sense.isin(["", entry.sense]).all()
                and (stated.dimension.dropna() == entry.dimension).all()
            ):
                facts = {
                    "problem": entry.id,
                    "problem_name": entry.name,
                    "sense": entry.sense,
                    "dimension": entry.dimension,
                }
                if stated.best_known.isna().all() and entry.best_known is not None:
                    facts |= {
                        "best_known": entry.best_known,
                        "solved_at": stated.solved_at.fillna(entry.solved_at),
                    }
                for field, value in facts.items():
                    rows.loc[at, field] = value
                recognised.append(entry.name)
    if recognised:
        notes.append(
            f"Taken as built-in problems, with their sense and optimum: {listing(dict.fromkeys(recognised))}."
        )


def _settle_senses(rows: pd.DataFrame, cells: FieldReader, notes: list[str]) -> None:
    rows["problem_name"] = rows.problem_name.where(rows.problem_name != "", rows.problem)
    stated = rows.sense.where(rows.sense != "").groupby([rows.problem, rows.version]).transform("first")
    cells.refuse(
        "sense", (rows.sense != "") & (rows.sense != stated), "An earlier row of this problem says otherwise."
    )
    if stated.isna().any():
        notes.append(f"Assumed to be minimised: {listing(rows.problem_name[stated.isna()].unique())}.")
    rows["sense"], rows["assumed"] = stated.fillna("min"), stated.isna()
    rows["sign"] = np.where(rows.sense == "max", -1.0, 1.0)


def _settle_outcomes(rows: pd.DataFrame, cells: FieldReader, notes: list[str]) -> None:
    """A run is as good as the least flattering of its status, objective, violation and feasible cells.

    The status stays empty where it depends on whether the run has a value.
    """
    words = cells.text("status")
    status = words.str.casefold().map(lambda word: STATUSES.get(word, ""))
    if len(unknown := words[(words != "") & (status == "")].unique()):
        notes.append(f"Unknown statuses were judged by their objective: {listing(map(repr, unknown))}.")
    has_value = np.isfinite(rows.objective)
    violation = cells.numbers("violation").fillna(0.0).clip(lower=0)
    if is_optuna(cells.table):
        # A pruned trial's value is an intermediate one. The study goes on after it.
        if (lost := status == "failed").any():
            notes.append(
                f"Pruned or failed, and so evaluations without a value: {count(lost.sum(), 'trial')}."
            )
        has_value, status = has_value & ~lost, status.mask(lost, "")
        violation = np.maximum(violation, _trial_violations(cells.table))
    rows["status"] = status.mask(status == "finished", "")
    rows["objective"] = rows.objective.where(has_value)
    denied = (cells.words("feasible", TRUTHS) == "false") & (violation <= FEASIBLE_WITHIN)
    rows["violation"] = violation.mask(denied, np.inf).where(has_value)


def _trial_violations(table: DataTable) -> pd.Series:
    """Optuna keeps constraints, which hold at zero or less, in columns of their own or as one tuple."""
    parts = [pd.Series(0.0, range(len(table)))]
    for header, cells in zip(table.columns, table.cells, strict=True):
        if header.startswith("system_attrs_constraints"):
            numbers = pd.Series(cells).str.findall(r"(?<![\w.])-?(?:\d[\d.]*(?:e[+-]?\d+)?|inf)").explode()
            parts.append(pd.to_numeric(numbers, errors="coerce"))
    return pd.concat(parts).groupby(level=0).max()


def _check_methods(rows: pd.DataFrame, cells: FieldReader) -> None:
    if rows.method.nunique() > MAX_METHODS:
        raise InputError(
            f"{cells.table.name} names more than {MAX_METHODS} methods. Check which column holds the method."
        )
    cells.refuse("method", rows.method.str.len() > MAX_NAME, f"Keep it within {MAX_NAME} characters.")


def _check_summaries(
    runs: pd.DataFrame, cells: FieldReader, options: ImportOptions, notes: list[str]
) -> None:
    """In a paper's table of best, mean and deviation, a row stands for many runs."""
    table, header = cells.table, cells.mapping.get("objective")
    averages = [
        at for at in cells.unused() if fold(table.columns[at]) in ("mean", "average", "avg", "median")
    ]
    if not (header and averages) or len(runs) < len(table) or runs.duplicated(CELL).any():
        return
    average = table.columns[averages[0]]
    values = pd.Series(table.numbers(averages[0])), cells.numbers("objective")
    by_average, by_best = (each.groupby(runs.problem).rank() for each in values)
    if "objective" not in options.columns and not by_average.equals(by_best):
        raise ImportDoubtError(
            f"{table.name} sums up several runs in each row, and {header!r} and {average!r} rank the "
            "methods differently.",
            {f"{each!r} is to be ranked": ImportOptions({"objective": each}) for each in (average, header)},
        )
    notes.append(f"Each row seems to sum up several runs, and counts as one run with its {header!r}.")


def _unfinished(rows: pd.DataFrame) -> pd.Series:
    """Runs that had not ended, and problems that a method had not got to, where it would now rank last."""
    pending = rows.status == "pending"
    under_way = ~pending.groupby(rows.method).transform("all")
    awaited = under_way & pending.groupby([rows[key] for key in CELL]).transform("all")
    return pending | awaited.groupby([rows.problem, rows.version]).transform("any")
