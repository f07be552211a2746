"""From another optimiser's table of results, or our own export, to runs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eacop.errors import InputError
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.exchange.importing.cells import SENSES, STATUSES, TRUTHS, FieldReader
from eacop.experiments.exchange.importing.columns import is_export
from eacop.experiments.exchange.importing.sifting import only_runs
from eacop.experiments.study.limits import MAX_METHODS, MAX_NAME, check_runs
from eacop.experiments.wording import count, listing
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems import catalogue
from eacop.problems.tables import DataTable
from eacop.trace import Trace

_CELL = ["problem", "version", "method"]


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


def read_runs(
    table: DataTable, mapping: Mapping[str, str], fixed: Mapping[str, str] | None = None
) -> Imported:
    """Read one row per run, or several rows per run as its curve.

    Args:
        table: From `read_table`.
        mapping: The header for each field, from `match_columns`.
        fixed: A `problem`, `method` or `sense` that holds for every row.
    """
    fixed = {field: value.strip() for field, value in (fixed or {}).items() if value.strip()}
    for field in ("objective", "problem", "method"):
        if field not in mapping and field not in fixed:
            raise InputError(
                f"{table.name} has no column that is recognisably the {field}. Say which of "
                f"{listing(map(repr, table.columns), most=20)} holds it"
                + ("." if field == "objective" else f", or name one {field} for all rows.")
            )
    if "evaluations" not in mapping or not {"run", "seed"} & mapping.keys():
        check_runs(len(table), "The table's rows")
    table, notes = only_runs(table, mapping)
    unused = [header for header in table.columns if header not in mapping.values()]
    if unused and not is_export(table):
        notes.append(f"Columns that are not used: {listing(unused, most=20)}.")
    cells = FieldReader(table, mapping)
    rows = _rows(cells, fixed, notes)
    if "problem_name" not in mapping:
        _unify_names(rows, notes)
        _recognise_problems(rows, notes)
        _split_dimensions(rows)
    _settle_senses(rows, cells, notes)
    _settle_outcomes(rows, cells, notes)
    if rows.method.nunique() > MAX_METHODS:
        raise InputError(
            f"{table.name} names more than {MAX_METHODS} methods. Check which column holds the method."
        )
    rows["run"] = _run_numbers(rows, cells, "run" if "run" in mapping else "seed")

    if (unfinished := _unfinished(rows)).all():
        raise InputError(f"Too few runs in {table.name} have ended. Export it again when more have.")
    if unfinished.any():
        lines = table.name_rows(np.flatnonzero(unfinished).tolist())
        notes.append(f"Left out, as the run or its problem is not finished: {lines}.")
    runs, traces = _fold_curves(rows[~unfinished], cells, notes)
    runs["feasible"] = np.isfinite(runs.objective) & (runs.violation <= FEASIBLE_WITHIN)
    runs = runs.astype(dict.fromkeys(["evaluations", "budget", "dimension", "revision"], "Int64"))
    return Imported(runs.reset_index(drop=True), traces, notes)


def _rows(cells: FieldReader, fixed: Mapping[str, str], notes: list[str]) -> pd.DataFrame:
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
        | {field: cells.numbers(field) for field in ("objective", "best_known", "solved_at")}
        | {field: cells.seconds(field, notes) for field in ("seconds", "max_time")}
        | {field: cells.counts(field) for field in ("evaluations", "budget", "dimension", "revision")}
        | {"seed": cells.whole_or_missing("seed"), "options": cells.settings("options")}
    )
    for field in ("problem", "method"):
        rows[field] = fixed.get(field) or cells.names(field)
    cells.refuse("method", rows.method.str.len() > MAX_NAME, f"Keep it within {MAX_NAME} characters.")
    for field in ("best_known", "solved_at"):
        cells.refuse(field, np.isinf(rows[field]), "Give a finite number, or leave it empty.")
    if (sense := fixed.get("sense", "").casefold()) and sense not in SENSES:
        raise InputError(f"sense is {sense!r}. Use min or max.")
    rows["sense"] = SENSES[sense] if sense else cells.words("sense", SENSES)
    return rows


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


def _split_dimensions(rows: pd.DataFrame) -> None:
    """One name in two dimensions is two problems."""
    several = (rows.groupby("problem").dimension.transform("nunique") > 1) & rows.dimension.notna()
    if several.any():
        rows.loc[several, "problem"] += rows.dimension[several].map(" ({:.0f}-D)".format)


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
    rows["sense"] = stated.fillna("min")


def _settle_outcomes(rows: pd.DataFrame, cells: FieldReader, notes: list[str]) -> None:
    """A run is as good as the least flattering of its status, objective, violation and feasible cells."""
    words = cells.text("status")
    status = words.str.casefold().map(lambda word: STATUSES.get(word, ""))
    if len(unknown := words[(words != "") & (status == "")].unique()):
        notes.append(f"Unknown statuses were judged by their objective: {listing(map(repr, unknown))}.")
    has_value = np.isfinite(rows.objective)
    rows["status"] = status.mask(status.isin(["", "finished"]), np.where(has_value, "finished", "failed"))
    rows["objective"] = rows.objective.where(has_value)
    rows["error"] = rows.error.where(rows.status != "finished", "")

    violation = cells.numbers("violation").fillna(0.0).clip(lower=0)
    denied = (cells.words("feasible", TRUTHS) == "false") & (violation <= FEASIBLE_WITHIN)
    rows["violation"] = violation.mask(denied, np.inf).where(has_value)
    rows["solver"] = rows.solver.where(rows.solver != "", rows.method)


def _run_numbers(rows: pd.DataFrame, cells: FieldReader, field: str) -> pd.Series:
    """The table's own numbers if they count from 1; otherwise its labels, or its rows, numbered in order."""
    labels, numbers = cells.text(field), cells.whole_or_missing(field)
    by_cell = [rows[key] for key in _CELL]
    # A seed names a run only where it ties the rows of a curve together.
    if (labels == "").any() or (
        field == "seed" and rows.assign(seed=labels).duplicated([*_CELL, "seed", "evaluations"]).any()
    ):
        return labels.groupby(by_cell).cumcount() + 1
    if field == "run" and numbers.notna().all() and numbers.between(1, 10**6).all():
        return numbers.astype(int)
    return labels.groupby(by_cell).transform(lambda cell: pd.factorize(cell)[0] + 1).astype(int)


def _unfinished(rows: pd.DataFrame) -> pd.Series:
    """Runs that had not ended, and problems that a method had not got to, where it would now rank last."""
    pending = rows.status == "pending"
    under_way = ~pending.groupby(rows.method).transform("all")
    awaited = under_way & pending.groupby([rows[key] for key in _CELL]).transform("all")
    return pending | awaited.groupby([rows.problem, rows.version]).transform("any")


def _fold_curves(
    rows: pd.DataFrame, cells: FieldReader, notes: list[str]
) -> tuple[pd.DataFrame, list[Trace | None]]:
    """Turn several rows of one run into its best-so-far curve, and keep the best as the run's result."""
    run = [*_CELL, "run"]
    repeated = rows.duplicated(run, keep=False)
    check_runs(int((~rows.duplicated(run)).sum()), "The table's rows")
    if not repeated.any():
        return rows.copy(), [None] * len(rows)
    clash = rows.duplicated([*run, "evaluations"]) | (rows.duplicated(run) & rows.evaluations.isna())
    advice = "An earlier row has that run too. Number the runs apart, or give each row's evaluations."
    cells.refuse("run", clash, advice)

    rows = rows.iloc[np.lexsort((rows.evaluations, rows.groupby(run, sort=False).ngroup()))]
    ends = np.flatnonzero(~rows.duplicated(run, keep="last"))
    runs = rows.iloc[ends].copy()
    values = np.split(rows[["evaluations", "objective", "violation"]].to_numpy(float), ends[:-1] + 1)
    traces = [_best_so_far(entries, sense) for entries, sense in zip(values, runs.sense, strict=True)]
    with_curve = np.array([trace is not None for trace in traces])
    for field in ("objective", "violation"):
        runs.loc[with_curve, field] = [getattr(trace, field)[-1] for trace in traces if trace]
    notes.append(
        f"Runs have several rows each, which were read as {count(with_curve.sum(), 'convergence curve')}."
    )
    return runs, traces


def _best_so_far(entries: np.ndarray, sense: str) -> Trace | None:
    counts, objective, violation = entries[np.isfinite(entries[:, :2]).all(axis=1)].T
    sign = -1.0 if sense == "max" else 1.0
    feasible = violation <= FEASIBLE_WITHIN
    order = np.lexsort((np.where(feasible, sign * objective, violation), ~feasible))
    place = np.argsort(order)
    improves = place == np.minimum.accumulate(place)
    if not improves.any():
        return None
    return Trace(np.maximum(counts[improves], 1).astype(np.int64), objective[improves], violation[improves])
