"""The paper's measures, and our results beside published ones wherever problems and budget match."""

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from eacop.experiments.analysis.table import Table, headed
from eacop.experiments.paper import published

MEASURED, PUBLISHED = "measured", "published"
_WHO = {"method": "Method", "source": "Source"}


def lm_indexes(runs: pd.DataFrame) -> pd.DataFrame:
    """Section 3.1's three indexes for each method, from graded runs.

    Returns:
        method, problems, runs, and the fields of `published.LmCounts`.
    """
    runs = _lm_runs(runs)
    solved = runs.solved.fillna(False).astype(int)
    methods = runs.assign(solved=solved).groupby("method", sort=False)
    table = methods.agg(problems=("problem", "nunique"), runs=("run", "size"), total=("solved", "sum"))
    table["different"] = solved.groupby([runs.method, runs.problem]).max().groupby(level=0).sum()
    repeats = solved.groupby([runs.method, runs.run]).sum()
    table["best_run"] = repeats.groupby(level=0).max()
    table["best_run_times"] = (repeats == repeats.groupby(level=0).transform("max")).groupby(level=0).sum()
    return table.reset_index()


def table_4(runs: pd.DataFrame) -> pd.DataFrame:
    """Table 4's measure for each method and dimension, over those never-solved functions that were run.

    Returns:
        method, dimension, functions, runs (the fewest on a function), and the means over functions of
        the best gap (`best_gap`, the paper's measure) and of the mean gap (`mean_gap`).
    """
    errors = _cec_errors(_cec_runs(runs))
    groups = errors[errors.function.isin(published.NEVER_SOLVED)].groupby(["method", "dimension"], sort=False)
    table = groups.agg(functions=("function", "size"), runs=("runs", "min"))
    return table.assign(
        best_gap=_strict_mean(groups.best), mean_gap=_strict_mean(groups["mean"])
    ).reset_index()


def beside_published(runs: pd.DataFrame) -> list[Table]:
    """A table for each published result whose problems and budget some method's graded runs match.

    Repeats beyond the published 25 are left out, since they would flatter a best-of figure.
    """
    runs = runs[runs.counted & (runs.version == "") & runs.problem.str.match("lm/|cec2005/")]
    runs = runs[runs.groupby(["problem", "method"]).cumcount() < published.RUNS]
    lm, cec = _lm_runs(runs), _cec_runs(runs)
    cec = cec[cec.budget == published.CEC_BUDGET_PER_VARIABLE * cec.dimension]
    tables = [_lm_table(lm[lm.budget == published.LM_BUDGET])]
    for dimension in published.TABLE_4:
        matching = cec[cec.dimension == dimension]
        tables += [
            _table_4(matching, dimension),
            *(_errors_table(matching, dimension, s) for s in ("best", "mean")),
        ]
    return [table for table in tables if table is not None]


def _strict_mean(groups: SeriesGroupBy) -> pd.Series:
    """Undefined where any value is missing. pandas has `skipna` here only from version 3."""
    return groups.mean().where(groups.count() == groups.size())


def _lm_runs(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs.counted & runs.problem.str.fullmatch(r"lm/\d\d")]


def _cec_runs(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs[runs.counted & runs.problem.str.fullmatch(r"cec2005/f\d\d-d\d+")]
    parts = runs.problem.str.extract(r"/f(\d+)-d(\d+)").astype(int)
    return runs.assign(function=parts[0], dimension=parts[1])


def _cec_budget(dimension: int) -> int:
    return published.CEC_BUDGET_PER_VARIABLE * dimension


def _cec_errors(runs: pd.DataFrame) -> pd.DataFrame:
    """Best and mean gap for each method and function. A run without a result leaves the mean undefined."""
    gaps = runs.groupby(["method", "dimension", "function"], sort=False).gap
    return gaps.agg(best="min", runs="size").assign(mean=_strict_mean(gaps)).reset_index()


def _lm_table(runs: pd.DataFrame) -> Table | None:
    if runs.problem.nunique() < published.LM_PROBLEMS:
        return None
    ours = lm_indexes(runs).assign(source=MEASURED)
    ours = ours[ours.problems == published.LM_PROBLEMS]
    if ours.empty:
        return None
    theirs = pd.DataFrame(list(published.LM_COUNTS.values())).assign(
        method=list(published.LM_COUNTS), source=PUBLISHED
    )
    theirs["runs"] = np.where(theirs.total.notna(), published.LM_PROBLEMS * published.RUNS, np.nan)
    both = pd.concat([ours, theirs]).eval("share = total / runs")
    headings = _WHO | {"different": "Different problems solved", "total": "Runs solved", "runs": "Runs"}
    headings |= {
        "share": "Share",
        "best_run": "Most solved in one repeat",
        "best_run_times": "Repeats with that many",
    }
    return Table(
        "LM problems",
        headed(both.sort_values(["different", "share"], ascending=False), headings),
        "All 40 problems at 50,000 evaluations. Published: section 3.1 of Egea, Martí and Banga, "
        "from 25 runs per problem. Fewer runs solve fewer different problems.",
        {"Share": ".1%", "Runs": ",.0f", "Runs solved": ",.0f"},
    )


def _table_4(runs: pd.DataFrame, dimension: int) -> Table | None:
    if runs.empty:
        return None
    ours = table_4(runs).assign(source=MEASURED)
    ours = ours[ours.functions == len(published.NEVER_SOLVED)]
    if ours.empty:
        return None
    theirs = pd.DataFrame(list(published.TABLE_4[dimension].items()), columns=["method", "best_gap"])
    both = pd.concat([ours, theirs.assign(source=PUBLISHED, runs=published.RUNS)]).sort_values("best_gap")
    return Table(
        f"Never-solved CEC'2005, N = {dimension}",
        headed(both, _WHO | {"best_gap": "Mean best gap", "runs": "Runs"}),
        f"The best run's gap, averaged over 12 functions, at {_cec_budget(dimension):,} evaluations. "
        "Published: Table 4 of Egea, Martí and Banga. Fewer runs give a worse best.",
        {"Mean best gap": ".1f"},
    )


def _errors_table(runs: pd.DataFrame, dimension: int, statistic: str) -> Table | None:
    if runs.empty:
        return None
    errors = _cec_errors(runs)
    ours = errors.pivot(index="function", columns="method", values=statistic).add_suffix(f" ({MEASURED})")
    theirs = published.cec2005_errors().loc[statistic, dimension].add_suffix(f" ({PUBLISHED})")
    frame = ours.join(theirs).rename("F{}".format).rename_axis(index="Function", columns=None).reset_index()
    fewest = errors.runs.min()
    return Table(
        f"CEC'2005 {statistic} error, N = {dimension}",
        frame,
        f"At {_cec_budget(dimension):,} evaluations. Published: the 2005 entrants' own "
        "papers, from 25 runs that stopped at an error of 1e-8."
        + (f" Measured figures rest on as few as {fewest}." if fewest < published.RUNS else ""),
        digits=[3] * len(frame),
    )
