"""The problem of each row: its name, its sense, and its optimum if the table states errors."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from eacop.errors import InputError, listing
from eacop.experiments.exchange.importing.columns import GAP_HEADERS, ResultColumns
from eacop.experiments.exchange.importing.layouts import FUNCTION
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.formatting import count
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems import catalogue
from eacop.problems.data.headers import caseless, fold


def problem_names(columns: ResultColumns, given: str, dimensions: pd.Series) -> pd.Series | str:
    """As `given` or as in the table. If CEC'2005 is given, the table only numbers its functions."""
    if re.sub(r"[\W_]", "", given.casefold()) not in ("cec2005", "cec05") or "problem" not in columns.roles:
        return given or columns.names("problem")
    numbers = columns.names("problem").str.extract(FUNCTION)[0]
    if numbers.isna().any() or dimensions.isna().any():
        raise InputError(
            "cec2005 is a whole suite, so each row needs its function's number and its dimension. "
            "Give those columns, or name one problem, such as cec2005/f09-d10."
        )
    ids = "cec2005/f" + numbers + dimensions.map("-d{:.0f}".format)
    return ids.map({each: catalogue.entry(each).id for each in ids.unique()})


def settle_problems(rows: pd.DataFrame, columns: ResultColumns, options: ImportOptions) -> None:
    """Give each row its problem as eacop names it, and turn errors into objectives."""
    _unify_names(rows, columns)
    if catalogue.is_built_in(options.problem):
        dimension = catalogue.entry(options.problem).dimension
        advice = f"{options.problem} has {count(dimension, 'variable')}. Name another problem."
        columns.refuse("dimension", rows.dimension.fillna(dimension) != dimension, advice)
    _recognise_problems(rows, columns)
    errors = _holds_gaps(rows, columns, options)
    # One name in two dimensions is two problems. CEC's numbered functions come in a file for each dimension.
    numbered = rows.problem.str.match(FUNCTION) & errors
    apart = (numbered | (rows.groupby("problem").dimension.transform("nunique") > 1)) & rows.dimension.notna()
    if apart.any():
        rows.loc[numbered, "problem"] = rows.problem[numbered].str.replace(FUNCTION, r"F\1", regex=True)
        rows.loc[apart, "problem"] += rows.dimension[apart].map(" ({:.0f}-D)".format)
    if errors:
        _add_optimum(rows, columns)


def _unify_names(rows: pd.DataFrame, columns: ResultColumns) -> None:
    """Names that differ only in letter case or spacing are one name."""
    for field in ("problem", "method"):
        keys = rows[field].map({name: caseless(name) for name in rows[field].unique()})
        first = rows[field].groupby(keys).transform("first")
        if len(respelt := first[first != rows[field]].unique()):
            columns.notes.append(f"Several spellings were read as one {field}: {listing(respelt)}.")
        rows[field] = first


def _recognise_problems(rows: pd.DataFrame, columns: ResultColumns) -> None:
    """Give built-in problems their id and optimum, so that the runs compare with ours."""
    recognised, fields = [], ["problem", "problem_name", "sense", "dimension", "best_known", "solved_at"]
    own = {field: rows[field].to_numpy(copy=True) for field in fields}  # a frame is slow to change in parts
    for name, at in rows.groupby("problem", sort=False).indices.items():
        with suppress(InputError):
            entry, dimensions = catalogue.entry(name), own["dimension"][at]
            if (
                set(own["sense"][at]) <= {"", entry.sense}
                and (np.isnan(dimensions) | (dimensions == entry.dimension)).all()
            ):
                facts = [entry.id, entry.name, entry.sense, entry.dimension]
                if np.isnan(own["best_known"][at]).all() and entry.best_known is not None:
                    stated = own["solved_at"][at]
                    facts += [entry.best_known, np.where(np.isnan(stated), entry.solved_at, stated)]
                for field, value in zip(fields, facts, strict=False):
                    own[field][at] = value
                recognised.append(entry.name)
    for field in fields:
        rows[field] = pd.Series(own[field], rows.index, rows[field].dtype)
    if recognised:
        columns.notes.append(
            f"Taken as built-in problems, with their sense and optimum: {listing(dict.fromkeys(recognised))}."
        )


def settle_senses(rows: pd.DataFrame, columns: ResultColumns) -> None:
    rows["problem_name"] = rows.problem_name.where(rows.problem_name != "", rows.problem)
    stated = rows.sense.where(rows.sense != "").groupby([rows.problem, rows.version]).transform("first")
    columns.refuse(
        "sense", (rows.sense != "") & (rows.sense != stated), "An earlier row of this problem says otherwise."
    )
    if stated.isna().any():
        columns.notes.append(
            f"Assumed to be minimised: {listing(rows.problem_name[stated.isna()].unique())}."
        )
    rows["sense"], rows["assumed"] = stated.fillna("min"), stated.isna()
    rows["sign"] = np.where(rows.sense == "max", -1.0, 1.0)


def _holds_gaps(rows: pd.DataFrame, columns: ResultColumns, options: ImportOptions) -> bool:
    """Whether the values in `rows.objective` are errors. Asks if the header and the values disagree."""
    if "gap" in options.columns:
        return "gap" in columns.headers
    header = columns.headers.get("gap") or columns.headers["objective"]
    usable = rows[np.isfinite(rows.objective) & (rows.violation <= FEASIBLE_WITHIN)]
    problems = usable.groupby("problem", sort=False).agg(
        least=("objective", "min"), optimum=("best_known", "first"), sense=("sense", "first")
    )
    negative = (problems.least < -1e-6 * problems.optimum.abs().clip(lower=1).fillna(1)).any()
    # Where the optimum is zero or unknown, both readings rank alike.
    telling = problems[(problems.optimum.fillna(0) != 0) & (problems.sense != "max")]
    ratio = telling.least / telling.optimum.abs()
    too_good = (telling.optimum > 0) & (ratio < 0.5)
    entries = [catalogue.entry(each) if catalogue.is_built_in(each) else None for each in telling.index]
    shifted = np.array([entry is not None and entry.suite in ("cec2005", "bbob") for entry in entries], bool)
    fits = np.array([entry is not None and entry.residuals for entry in entries], bool)
    near_optimum = (telling.optimum > 0) & (ratio > 0.99) & ((ratio < 1.01) | fits)
    like_objectives = negative or (near_optimum.any() and not too_good.any())

    if "gap" in columns.headers:
        if not like_objectives:
            return True
        doubt = f"Column {header!r} is named like errors, but its values look like those of the objective."
    elif options.columns.get("objective"):
        return fold(header) in map(fold, GAP_HEADERS) and len(telling) > 0 and not like_objectives
    else:
        near_zero = (telling.optimum < 0) & (ratio < np.where(shifted, 1, 0.1))
        if negative or not (odd := too_good | near_zero).any():
            return False
        if (too_good & shifted).any():
            return True
        problem = odd.idxmax()
        doubt = (
            f"The least value in column {header!r} on {problem} is {telling.least[problem]:g}, and that "
            f"problem's optimum is {telling.optimum[problem]:g}."
        )
    answers = {
        "the values are errors, measured from the optimum": ImportOptions({"gap": header}),
        "they are values of the objective": ImportOptions({"objective": header, "gap": None}),
    }
    raise ImportDoubtError(f"{columns.table.name}: {doubt[0].lower()}{doubt[1:]}", answers)


def _add_optimum(rows: pd.DataFrame, columns: ResultColumns) -> None:
    """Turn errors into objectives. Where the optimum is not known, the error itself is minimised."""
    header = columns.headers.get("gap") or columns.headers["objective"]
    rows["best_known"] = rows.best_known.fillna(rows.groupby("problem").best_known.transform("first"))
    unknown = rows.best_known.isna()
    if "%" in columns.table.unit(columns.table.position(header)):
        rows["objective"] *= (rows.best_known.abs() / 100).where(rows.best_known.fillna(0) != 0, 1)
    rows.loc[unknown, "best_known"] = 0.0
    rows.loc[unknown, "sense"] = "min"
    rows["objective"] = rows.best_known + rows.objective * np.where(rows.sense == "max", -1, 1)
    columns.notes.append(f"Column {header!r} was read as errors, which are distances from the optimum.")
    if unknown.any():
        columns.notes.append(
            f"Not built in, so the errors are kept as they are: {listing(rows.problem[unknown].unique())}."
        )
