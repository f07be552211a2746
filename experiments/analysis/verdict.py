"""Who leads, and whether the evidence supports it, in plain words."""

from typing import TYPE_CHECKING

import pandas as pd

from eacop.experiments.analysis.significance import ALPHA
from eacop.experiments.wording import count, listing, p_value

if TYPE_CHECKING:
    from eacop.experiments.analysis.comparison import Comparison


def verdict(comparison: "Comparison") -> str:
    """A true statement about any table of runs, however small, tied or unfinished."""
    runs = comparison.runs
    pending = int((runs.outcome == "pending").sum())
    if not runs.counted.any():
        return "No run has finished yet." if pending else "There are no results to compare."
    progress = f"So far, with {len(runs) - pending:,} of {len(runs):,} runs done: " if pending else ""
    return progress + _statement(comparison)


def _statement(comparison: "Comparison") -> str:
    runs, ranks = comparison.runs, comparison.ranks
    if not runs.outcome.isin(["feasible", "infeasible"]).any():
        return "No run produced a result, so there is nothing to rank."
    if ranks.empty:
        return "No problem has results from every method yet."
    where = f"on {ranks.index[0]}" if len(ranks) == 1 else f"across {len(ranks)} problems"
    if comparison.budget:
        where += f" after {count(comparison.budget, 'evaluation')}"
    ranking = comparison.ranking.dropna(subset="rank")
    leaders = ranking.method[ranking["rank"] == 1].tolist()
    caveat = (
        "" if (runs.outcome == "feasible").any() else " No run is feasible: only violations are compared."
    )
    if len(ranking) == 1:
        return _alone(comparison, leaders[0], where)
    if (ranks.nunique(axis=1) == 1).all():
        return f"{listing(leaders)} tie {where}, at a precision of {comparison.precision:g}.{caveat}"
    if len(leaders) == len(ranking):
        return f"{listing(leaders)} have the same mean rank {where}, so none leads.{caveat}"
    if len(leaders) > 1:
        return f"{listing(leaders)} share the lead {where}, so no single method is best.{caveat}"
    mean_rank = f" with a mean rank of {ranking.mean_rank.iloc[0]:.2f}" if len(ranks) > 1 else ""
    evidence = _evidence(comparison.pairwise, leaders[0], ranking.method.iloc[1:].tolist())
    if len(comparison.unequal_budgets):
        caveat += " Budgets are unequal, so the comparison is not like for like."
    if comparison.not_run.any():
        caveat += " Not every method ran every problem."
    return f"{leaders[0]} leads {where}{mean_rank}, {evidence}{caveat}"


def _alone(comparison: "Comparison", method: str, where: str) -> str:
    cells = comparison.per_problem[comparison.per_problem.method == method]
    facts = [f"made {count(cells.runs.sum(), 'run')} {where}"]
    if cells.judged.sum():
        facts = [f"solved {cells.solved.sum():,} of {count(cells.judged.sum(), 'run')} {where}"]
    if cells.best.isna().all():
        facts.append("found no feasible point")
    elif len(cells) == 1:
        facts.append(f"reached {cells.best.iloc[0]:.8g}")
    return f"{method} {listing(facts)}. It is the only method with results, so there is nothing to compare."


def _evidence(pairwise: pd.DataFrame, leader: str, rivals: list[str]) -> str:
    tests = pairwise[pairwise.method == leader].set_index("rival")
    beaten = tests.index[(tests.p_holm < ALPHA) & (tests.effect > 0.5)].tolist()
    unbeaten = [rival for rival in rivals if rival not in beaten]
    if not unbeaten:
        others = rivals[0] if len(rivals) == 1 else "every other method"
        largest = p_value(tests.p_holm.max()).replace("=", "=" if len(rivals) == 1 else "≤")
        return f"and the evidence supports it: it is significantly better than {others} ({largest})."
    if tests.empty:
        return "but it shares no problem with the others, so nothing can be tested."
    if not (tests.effect > 0.5).any():
        return f"but it is not ahead of {listing(tests.index)} on the problems that both ran."
    if beaten:
        rest = listing(unbeaten, word="or")
        return f"and is significantly better than {listing(beaten)}, but not than {rest}."
    return _doubt(tests, family=len(pairwise)) + _record(tests)


def _doubt(tests: pd.DataFrame, family: int) -> str:
    """Tell a lead that failed its test from one that no outcome of so small a study could have proved."""
    if tests.p_floor.min() * family < ALPHA:
        return f"but its lead is not significant ({p_value(tests.p_holm.iloc[0])} against {tests.index[0]})."
    if tests.problems.max() == 1:
        return "but there are too few runs to tell that from chance."
    return "but there are too few problems to show a significant lead in general."


def _record(tests: pd.DataFrame) -> str:
    closest = tests.iloc[0]
    if closest.problems == 1 or closest.clear_wins + closest.clear_losses == 0:
        return ""
    return (
        f" Against {tests.index[0]} it is significantly better on {count(closest.clear_wins, 'problem')}"
        f" and worse on {int(closest.clear_losses) or 'none'}."
    )
