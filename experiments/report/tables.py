"""The tables of a comparison, with their headings and captions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.grading import BEST_FOUND, PRECISION
from eacop.experiments.analysis.significance import ALPHA, threshold
from eacop.experiments.analysis.table import Table, headed
from eacop.experiments.analysis.targets import bbob_name, target_summary
from eacop.experiments.formatting import MISSING, digits_apart, p_value
from eacop.experiments.report.figures.styles import method_styles
from eacop.solvers import SOLVERS

_WITHOUT_RESULT = {"infeasible": "Infeasible", "failed": "Failed", "missing": "Missing", "pending": "Pending"}
_WITHOUT_RESULT |= {"failures": "Failed evaluations"}


def _tie_rule(comparison: Comparison) -> str:
    within = f"Results within {comparison.rules.precision or PRECISION:g}"
    if comparison.rules.precision is None and not comparison.runs.built_in.all():
        within += " (small ones within a millionth of their value)"
    rule = f"{within}, or a millionth of their gap, tie"
    if comparison.rules.precision == 0:
        rule = "Only equal results tie"
    return f"{rule}, and so do all solved runs." if comparison.rules.solved_tie else f"{rule}."


def ranking_table(comparison: Comparison) -> Table:
    ranking = comparison.ranking
    headings = {"rank": "Rank", "method": "Method", "mean_rank": "Mean rank", "first_places": "First places"}
    if ranking.judged.any():
        headings |= {"problems_solved": "Problems solved", "solved": "Runs solved"}
    else:
        headings |= {"runs": "Runs"}
    caption = f"Mean rank over {_blocks(comparison)}: 1 is best. Shared first places count too."
    return Table(
        "Ranking",
        headed(ranking.assign(solved=_solved(ranking)), headings | _without_result(ranking)),
        f"{caption} {_tie_rule(comparison)}{_reconstructions(comparison)}",
        {"Mean rank": ".2f"},
        colours=method_colours(comparison),
    )


def problem_table(comparison: Comparison, case: str | None = None) -> Table:
    """Every problem's results, or one's."""
    cells = comparison.per_problem
    cells = cells if case is None else cells[cells.case == case]
    found = cells.gap_from == BEST_FOUND
    gap = "Gap from best found" if found.all() else "Gap"
    headings = {"case": "Problem"} if case is None else {}
    headings |= {"place": "Rank", "method": "Method", "best": "Best", "mean": "Mean", "median": "Median"}
    headings |= {"std": "Std. dev.", "gap": gap}
    if found.any() and not found.all():
        headings |= {"gap_from": "Gap from"}
    headings |= {"solved": "Solved"} if cells.judged.any() else {"runs": "Runs"}
    headings |= {"seconds": "Seconds"} if cells.seconds.notna().any() else {}

    values = cells[["best", "mean", "median"]].to_numpy()
    precisions = comparison.runs.groupby("case").precision.min()
    digits = {
        name: max(digits_apart(column, precisions[name]) for column in values[rows].T)
        for name, rows in cells.groupby("case").indices.items()
    }
    shown = cells.assign(solved=_solved(cells), case=cells.case.mask(cells.sense == "max", cells.case + " ↑"))
    caption = "Ranks follow all runs, not the mean alone. The gap is that of the median run."
    if (cells.sense == "max").any():
        caption += " ↑ marks a maximised objective." if case is None else " The objective is maximised."
    if cells["mean"].isna().any():
        caption += " The mean and its deviation need a feasible result from every run."
    return Table(
        "Results by problem",
        headed(shown, headings | _without_result(cells)),
        caption,
        {"Std. dev.": ".3g", gap: ".3g", "Seconds": ".3g", "Rank": "g"},
        cells.case.map(digits).tolist(),
        colours=method_colours(comparison),
    )


def pair_table(comparison: Comparison) -> Table:
    pairs = comparison.pairwise
    shown = pairs.assign(
        record=[f"{row.wins} / {row.ties} / {row.losses}" for row in pairs.itertuples()],
        clear=[f"{row.significant_wins} / {row.significant_losses}" for row in pairs.itertuples()],
        better=pairs.better.mask(pairs.better == "", MISSING),
    )
    headings = {"method": "Method", "rival": "Against", "record": "Win / tie / loss"}
    headings |= {"clear": "Significant wins / losses", "effect": "Effect A"}
    headings |= {"p": "p", "better": "Significantly better"}
    test = "the Mann-Whitney test on the runs"
    if pairs.problems.max() > 1:
        test = f"Wilcoxon's signed-rank test across {_blocks(comparison)}"
    caption = (
        f"p is from {test}, allowing for ties, and rests on those two methods alone. "
        f"{_significance_level(pairs)} Wins, ties and losses count {_blocks(comparison)}, and significance "
        f"there is judged on each alone (Mann-Whitney, Holm, {ALPHA:.0%}). "
        "A is the chance that a run of the method beats one of the other: 0.5 is no effect, 0.71 large."
    )
    return Table(
        "Pairwise tests",
        headed(shown, headings),
        caption,
        {"Effect A": ".2f", "p": ".2g"},
        colours=method_colours(comparison),
    )


def _significance_level(pairs: pd.DataFrame) -> str:
    if len(pairs) < 2:
        return f"It is significant below {ALPHA:g}."
    return (
        f"With Holm's correction for {len(pairs):,} pairs at the {ALPHA:.0%} level, "
        f"it is significant below {threshold(pairs):.2g}."
    )


def _blocks(comparison: Comparison) -> str:
    """What the ranks and tests count. All instances and sizes of a function are one block."""
    return "functions" if 1 < len(comparison.family_ranks) < len(comparison.ranks) else "problems"


def friedman_sentence(comparison: Comparison) -> str:
    """Empty if there are too few methods or problems for the test."""
    if (test := comparison.friedman) is None:
        return ""
    finding = "the methods differ" if test.p < ALPHA else "it finds no difference between the methods"
    return (
        f"Friedman's test over {test.problems} {_blocks(comparison)}: {finding} "
        f"(χ² = {test.statistic:.1f}, {p_value(test.p)})."
    )


def success_table(comparison: Comparison, times: pd.DataFrame) -> Table:
    """From `running_times`."""
    headings = {
        "method": "Method",
        "success_rate": "Success rate",
        "reached": "Problems reached",
        "fastest": "Fastest on",
    }
    caption = (
        "Every problem weighs the same. “Fastest on” counts problems with the lowest expected running time."
    )
    return Table(
        "Success",
        headed(target_summary(times), headings),
        caption,
        {"Success rate": ".1%"},
        colours=method_colours(comparison),
    )


def running_time_table(comparison: Comparison, times: pd.DataFrame) -> Table:
    """From `running_times`."""
    ordered = times.iloc[np.lexsort((times.ert, pd.factorize(times.case)[0]))]
    return _times_table(comparison, "Expected running time", ordered, {"case": "Problem"})


def bbob_table(comparison: Comparison, times: pd.DataFrame, gap: float) -> Table:
    """From `targets.bbob_running_times`."""
    ordered = times.sort_values(["function", "dimension", "ert"])
    named = ordered.assign(function=ordered.function.map(bbob_name))
    table = _times_table(
        comparison, "BBOB running time", named, {"function": "Function", "dimension": "Dimension"}
    )
    pooling = f"The target is a gap of {gap:g}, and the instances of a function are pooled."
    return replace(table, caption=f"{table.caption} {pooling}")


def _times_table(comparison: Comparison, title: str, times: pd.DataFrame, keys: dict[str, str]) -> Table:
    clock = comparison.clock
    ert, shown = ("Expected seconds", ".3g") if clock == "seconds" else ("Expected running time", ",.0f")
    headings = keys | {"method": "Method", "successes": "Successes", "runs": "Runs"}
    headings |= {"success_rate": "Success rate", "ert": ert}
    caption = f"All {clock} spent before reaching the target, over the number of runs that reached it."
    fastest = (times.successes > 0) & (times.ert == times.groupby(list(keys)).ert.transform("min"))
    formats = {"Success rate": ".0%", ert: shown}
    return Table(
        title,
        headed(times, headings),
        caption,
        formats,
        ahead=fastest.tolist(),
        colours=method_colours(comparison),
    )


def method_colours(comparison: Comparison) -> dict[str, str]:
    return {method: style.colour for method, style in method_styles(comparison.all_methods).items()}


def _reconstructions(comparison: Comparison) -> str:
    used = (SOLVERS[name] for name in comparison.runs.solver.unique() if name in SOLVERS)
    return "".join(
        f" {solver.name} is a reconstruction." for solver in used if "reconstruction" in solver.summary
    )


def _solved(table: pd.DataFrame) -> list[str]:
    pairs = zip(table.solved, table.judged, strict=True)
    return [f"{solved:,} / {judged:,}" if judged else MISSING for solved, judged in pairs]


def _without_result(table: pd.DataFrame) -> dict[str, str]:
    return {column: heading for column, heading in _WITHOUT_RESULT.items() if table[column].any()}
