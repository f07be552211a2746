"""The paper's tables for a study that ran one of its protocols, with measured beside published."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.fairness import revision_notes
from eacop.experiments.analysis.table import Table, headed
from eacop.experiments.formatting import digits_apart
from eacop.experiments.paper import published
from eacop.experiments.paper.measures import beside_published, lm_indexes, table_4
from eacop.problem import FEASIBLE_WITHIN
from eacop.storage import Workspace, results
from eacop.storage.database import studies

_INDEXES = {
    "method": "Method",
    "different": "Different problems solved",
    "total": "Runs solved",
    "runs": "Runs",
    "best_run": "Most solved in one repeat",
}
_PAPER_TABLES = {"bio/wastewater": (5, 6, published.TABLE_5), "bio/drying": (6, 7, published.TABLE_6)}
_HISTOGRAM_BINS, _BAR_WIDTH = 10, 30


def report(workspace: Workspace, name: str) -> list[Table]:
    """The paper's tables for a study made from a protocol; none for any other study."""
    with workspace.reading() as db:
        tables = _REPORTS.get(studies.find(db, name).preset)
    if tables is None:
        return []
    comparison = Comparison(results.runs_table(workspace, [name]))
    if not comparison.runs.counted.any():
        return []
    notes = list(revision_notes(comparison.runs))
    return [
        replace(table, caption=" ".join([table.caption, *notes])) for table in tables(workspace, comparison)
    ]


def _lm(_: Workspace, comparison: Comparison) -> list[Table]:
    caption = "Measured. The published figures need all 40 problems at 50,000 evaluations."
    alone = Table("LM problems", headed(lm_indexes(comparison.runs), _INDEXES), caption)
    return beside_published(comparison.runs) or [alone]


def _nchange(_: Workspace, comparison: Comparison) -> list[Table]:
    paper = published.LM_COUNTS["EACOP"]
    caption = (
        f"Measured. Published, from 25 runs of 50,000 evaluations: {paper.different} different problems and "
        f"{paper.total} of 1,000 runs at nchange = 22 and at 27; values under 10 do poorly; and replacement "
        "does better than none. The paper gives the other values only as a plot."
    )
    return [Table("Influence of nchange (Figure 5)", headed(lm_indexes(comparison.runs), _INDEXES), caption)]


def _cec2005(_: Workspace, comparison: Comparison) -> list[Table]:
    headings = {"method": "Method", "dimension": "N", "functions": "Functions", "best_gap": "Mean best gap"}
    caption = "Measured. The published figures need all 12 functions at 10,000 N evaluations."
    alone = Table("Never-solved CEC'2005", headed(table_4(comparison.runs), headings), caption)
    return [table for table in beside_published(comparison.runs) if "Never-solved" in table.title] or [alone]


def _bioprocess(workspace: Workspace, comparison: Comparison) -> list[Table]:
    tables = []
    for problem, (table, figure, paper) in _PAPER_TABLES.items():
        runs = comparison.runs[(comparison.runs.problem == problem) & comparison.runs.counted]
        if len(runs):
            tables.append(_best_and_mean(comparison, runs, table, paper))
            tables += _histogram(workspace, runs[runs.solver == "multistart"], figure)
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


_REPORTS: dict[str, Callable[[Workspace, Comparison], list[Table]]] = {
    "lm": _lm,
    "nchange": _nchange,
    "cec2005": _cec2005,
    "bioprocess": _bioprocess,
}
