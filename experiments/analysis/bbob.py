"""Runs on BBOB, pooled as COCO pools them: the instances of a function together, and dimensions never."""

import pandas as pd

from eacop.experiments.analysis import targets
from eacop.experiments.analysis.curves import Clock, Traces
from eacop.experiments.analysis.identity import BEST_KNOWN
from eacop.problems.suites import bbob

# The gap at which COCO counts a function as solved.
FINAL_TARGET = 1e-8


def pooled(runs: pd.DataFrame) -> pd.DataFrame:
    """The counted runs on BBOB, with the columns of their `Identity`, and one `case` for all instances."""
    known = {ref: found for ref in runs.problem.unique() if (found := bbob.identify(ref))}
    runs = runs[runs.counted & runs.problem.isin(known) & (runs.gap_from == BEST_KNOWN)]
    found = pd.DataFrame([known[ref] for ref in runs.problem], runs.index, list(bbob.Identity._fields))
    runs = runs.assign(**found.drop(columns="name"))
    cases = [f"f{function}-d{size}" for function, size in zip(runs.function, runs.dimension, strict=True)]
    return runs.assign(case=cases).sort_values(["function", "dimension"], kind="stable")


def function_name(function: int) -> str:
    return f"f{function} {bbob.FUNCTIONS[function]}"


def in_several_dimensions(runs: pd.DataFrame) -> list[int]:
    sizes = runs.groupby("function").dimension.nunique()
    return sizes.index[sizes > 1].tolist()


def distribution(runs: pd.DataFrame, traces: Traces, clock: Clock) -> pd.DataFrame:
    """The runtime distribution of `pooled` runs of one dimension, with the effort divided by it."""
    table = targets.runtime_distribution(runs, traces, targets.GAP_LADDER, clock)
    return table.assign(**{clock: table[clock] / runs.dimension.max()})


def running_times(runs: pd.DataFrame, traces: Traces, gap: float, clock: Clock) -> pd.DataFrame:
    """From `pooled` runs: function, dimension, the columns of `targets.running_times`, ert_per_dimension."""
    cases = runs[["case", "function", "dimension"]].drop_duplicates()
    table = cases.merge(targets.running_times(runs, traces, gap, clock), on="case").drop(columns="case")
    return table.assign(ert_per_dimension=table.ert / table.dimension)
