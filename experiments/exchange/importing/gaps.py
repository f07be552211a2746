"""Tables that state each run's error, which is its distance from the optimum, in place of its objective."""

import numpy as np
import pandas as pd

from eacop.experiments.exchange.importing.cells import FieldReader
from eacop.experiments.exchange.importing.columns import GAP_HEADERS
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.formatting import listing
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems import catalogue
from eacop.problems.data import fold


def holds_gaps(rows: pd.DataFrame, cells: FieldReader, options: ImportOptions) -> bool:
    """Whether the values in `rows.objective` are errors. Asks if the header and the values disagree."""
    if "gap" in options.columns:
        return "gap" in cells.mapping
    header = cells.mapping.get("gap") or cells.mapping["objective"]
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

    if "gap" in cells.mapping:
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
    raise ImportDoubtError(f"{cells.table.name}: {doubt[0].lower()}{doubt[1:]}", answers)


def add_optimum(rows: pd.DataFrame, cells: FieldReader, notes: list[str]) -> None:
    """Turn errors into objectives. Where the optimum is not known, the error itself is minimised."""
    header = cells.mapping.get("gap") or cells.mapping["objective"]
    rows["best_known"] = rows.best_known.fillna(rows.groupby("problem").best_known.transform("first"))
    unknown = rows.best_known.isna()
    if "%" in cells.table.unit(cells.table.position(header)):
        rows["objective"] *= (rows.best_known.abs() / 100).where(rows.best_known.fillna(0) != 0, 1)
    rows.loc[unknown, "best_known"] = 0.0
    rows.loc[unknown, "sense"] = "min"
    rows["objective"] = rows.best_known + rows.objective * np.where(rows.sense == "max", -1, 1)
    notes.append(f"Column {header!r} was read as errors, which are distances from the optimum.")
    if unknown.any():
        notes.append(
            f"Not built in, so the errors are kept as they are: {listing(rows.problem[unknown].unique())}."
        )
