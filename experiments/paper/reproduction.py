"""The paper's measures and tables, with our results beside the published ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from eacop.experiments.analysis.caveats import revision_notes
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.table import Table, headed
from eacop.experiments.formatting import digits_apart
from eacop.experiments.paper import published
from eacop.problem import FEASIBLE_WITHIN
from eacop.storage import Workspace, results
from eacop.storage.database import studies

MEASURED, PUBLISHED = "measured", "published"
_WHO = {"method": "Method", "source": "Source"}

_INDEXES = {
    "method": "Method",
    "different": "Different problems solved",
    "total": "Runs solved",
    "runs": "Runs",
    "best_run": "Most solved in one repeat",
}
_PAPER_TABLES = {"bio/wastewater": (5, 6, published.TABLE_5), "bio/drying": (6, 7, published.TABLE_6)}
_HISTOGRAM_BINS, _BAR_WIDTH = 10, 30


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
        method, dimension, functions, runs (the fewest on a function), and best_gap (its mean over them).
    """
    errors = _cec_errors(_cec_runs(runs))
    groups = errors[errors.function.isin(published.NEVER_SOLVED)].groupby(["method", "dimension"], sort=False)
    table = groups.agg(functions=("function", "size"), runs=("runs", "min"))
    return table.assign(best_gap=_strict_mean(groups.best)).reset_index()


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


def report(workspace: Workspace, name: str) -> list[Table]:
    """The paper's tables for a study made from a protocol; none for any other study."""
    with workspace.reading() as db:
        tables = _REPORTS.get(studies.find(db, name).preset)
    if tables is None:
        return []
    comparison = Comparison.find(workspace, [name])
    if not comparison.runs.counted.any():
        return []
    notes = list(revision_notes(comparison.runs))
    return [replace(table, caption=" ".join([table.caption, *notes])) for table in tables(comparison)]


def _lm(comparison: Comparison) -> list[Table]:
    caption = "Measured. The published figures need all 40 problems at 50,000 evaluations."
    alone = Table("LM problems", headed(lm_indexes(comparison.runs), _INDEXES), caption)
    return beside_published(comparison.runs) or [alone]


def _nchange(comparison: Comparison) -> list[Table]:
    paper = published.LM_COUNTS["EACOP"]
    caption = (
        f"Measured. Published, from 25 runs of 50,000 evaluations: {paper.different} different problems and "
        f"{paper.total} of 1,000 runs at nchange = 22 and at 27; values under 10 do poorly; and replacement "
        "does better than none. The paper gives the other values only as a plot."
    )
    return [Table("Influence of nchange (Figure 5)", headed(lm_indexes(comparison.runs), _INDEXES), caption)]


def _cec2005(comparison: Comparison) -> list[Table]:
    headings = {"method": "Method", "dimension": "N", "functions": "Functions", "best_gap": "Mean best gap"}
    caption = "Measured. The published figures need all 12 functions at 10,000 N evaluations."
    alone = Table("Never-solved CEC'2005", headed(table_4(comparison.runs), headings), caption)
    return [table for table in beside_published(comparison.runs) if "Never-solved" in table.title] or [alone]


def _bioprocess(comparison: Comparison) -> list[Table]:
    tables = []
    for problem, (table, figure, paper) in _PAPER_TABLES.items():
        runs = comparison.runs[(comparison.runs.problem == problem) & comparison.runs.counted]
        if len(runs):
            tables.append(_best_and_mean(comparison, runs, table, paper))
            tables += _histogram(comparison.studies.workspace, runs[runs.solver == "multistart"], figure)
    return tables


def _best_and_mean(
    comparison: Comparison, runs: pd.DataFrame, table: int, paper: dict[str, tuple[float, float]]
) -> Table:
    case, maximised = runs.case.iloc[0], runs.sense.iloc[0] == "max"
    cells = comparison.per_problem[comparison.per_problem.case == case].set_index("method")
    frame = cells[["best", "mean"]].T.rename(index=str.capitalize).rename_axis(index="Measured", columns=None)
    means = sorted({mean for _, mean in paper.values()}, reverse=maximised)
    order = ", then ".join(" and ".join(name for name in paper if paper[name][1] == mean) for mean in means)
    caption = (
        f"{'Maximised' if maximised else 'Minimised'}. The model is our reconstruction, so its values "
        f"cannot be set against the paper's. Published order by mean, on the authors' own model: {order}."
    )
    return Table(f"{case}, laid out as Table {table}", frame.reset_index(), caption, digits=[7, 7])


def _histogram(workspace: Workspace, runs: pd.DataFrame, figure: int) -> list[Table]:
    ends = [
        end for found in results.local_solutions(workspace, runs.run_id.tolist()).values() for end in found
    ]
    values = [end.fun for end in ends if end.violation <= FEASIBLE_WITHIN]
    if runs.empty:
        return []
    title = f"{runs.case.iloc[0]}: multistart, as in Figure {figure}"
    caption = f"Measured: {len(values):,} of {len(ends):,} local searches ended at a feasible point."
    if not values:
        empty = pd.DataFrame(columns=["From", "To", "Local solutions"])
        return [Table(title, empty, f"{caption} A larger budget lets more of them end.")]
    counts, edges = np.histogram(values, _HISTOGRAM_BINS if np.ptp(values) > 1e-9 * abs(values[0]) else 1)
    bars = ["█" * int(np.ceil(_BAR_WIDTH * found / counts.max())) for found in counts]
    frame = pd.DataFrame({"From": edges[:-1], "To": edges[1:], "Local solutions": counts, "Share": bars})
    return [Table(title, frame, caption, digits=[digits_apart(edges)] * len(frame))]


_REPORTS: dict[str, Callable[[Comparison], list[Table]]] = {
    "lm": _lm,
    "nchange": _nchange,
    "cec2005": _cec2005,
    "bioprocess": _bioprocess,
}
