"""Who leads, and whether the evidence supports it, in plain words."""

import pandas as pd

from eacop.experiments.analysis.identity import WITH_RESULT
from eacop.experiments.analysis.ranked_runs import RankedRuns
from eacop.experiments.analysis.significance import ALPHA, holm, threshold
from eacop.experiments.formatting import count, listing, p_value


def verdict(comparison: RankedRuns) -> str:
    """A true statement about any table of runs, however small, tied or unfinished."""
    runs = comparison.runs
    pending = int((runs.outcome == "pending").sum())
    if runs.empty and len(comparison.untimed):
        return "These runs cannot be compared by time."
    if not runs.counted.any():
        return "No run has finished yet." if pending else "There are no results to compare."
    progress = f"So far, with {len(runs) - pending:,} of {len(runs):,} runs done: " if pending else ""
    return progress + _statement(comparison)


def _statement(comparison: RankedRuns) -> str:
    runs, ranks = comparison.runs, comparison.ranks
    if not runs.outcome.isin(WITH_RESULT).any():
        within = f" within {comparison.seconds:g} s" if comparison.seconds else ""
        return f"No run produced a result{within}, so there is nothing to rank."
    if ranks.empty:
        return "No problem has results from every method yet."
    where = _where(comparison) + comparison.when
    ranking = comparison.ranking.dropna(subset="rank")
    leaders = ranking.method[ranking["rank"] == 1].tolist()
    caveat = (
        "" if (runs.outcome == "feasible").any() else " No run is feasible: only violations are compared."
    )
    if len(ranking) == 1:
        return _alone(comparison, leaders[0], where)
    if len(comparison.unequal_budgets):
        caveat += " Budgets are unequal, so the comparison is not like for like."
    elif len(comparison.ended_early):
        caveat += " Some runs had ended before then."
    if comparison.not_run.any():
        caveat += " Not every method ran every problem."
    if (runs.groupby("method").revision.nunique() > 1).any():
        caveat += " Runs of different revisions of a method are pooled."
    if (ranks.nunique(axis=1) == 1).all():
        precision = "" if comparison.precision is None else f", at a precision of {comparison.precision:g}"
        return f"{listing(leaders)} tie {where}{precision}.{caveat}"
    if len(leaders) > 1:
        defeats = [f" But {name} is {defeat}." for name in leaders if (defeat := _defeat(comparison, name))]
        caveat = "".join([*defeats, caveat])
        if len(leaders) == len(ranking):
            return f"{listing(leaders)} have the same mean rank {where}, so none leads.{caveat}"
        return f"{listing(leaders)} share the lead {where}.{caveat}"
    mean_rank = f" with a mean rank of {ranking.mean_rank.iloc[0]:.2f}" if len(ranks) > 1 else ""
    evidence = _evidence(comparison, leaders[0], ranking.method.iloc[1:].tolist())
    return f"{leaders[0]} leads {where}{mean_rank}, {evidence}{caveat}"


def _where(comparison: RankedRuns) -> str:
    cases, families = comparison.ranks.index, comparison.family_ranks.index
    if len(families) == 1:
        return f"on {cases[0] if len(cases) == 1 else families[0]}"
    return f"across {len(families)} {'problems' if len(families) == len(cases) else 'functions'}"


def _alone(comparison: RankedRuns, method: str, where: str) -> str:
    cells = comparison.per_problem[comparison.per_problem.method == method]
    facts = [f"made {count(cells.runs.sum(), 'run')} {where}"]
    if cells.judged.sum():
        facts = [f"solved {cells.solved.sum():,} of {count(cells.judged.sum(), 'run')} {where}"]
    if cells.best.isna().all():
        facts.append("found no feasible point")
    elif len(cells) == 1:
        facts.append(f"reached {cells.best.iloc[0]:.8g}")
    return f"{method} {listing(facts)}. It is the only method with results, so there is nothing to compare."


def _evidence(comparison: RankedRuns, leader: str, runners_up: list[str]) -> str:
    pairwise = comparison.pairwise
    tests = pairwise[pairwise.method == leader].set_index("rival")
    beaten = tests.index[tests.better == leader].tolist()
    unbeaten = [rival for rival in runners_up if rival not in beaten]
    if not unbeaten:
        others = runners_up[0] if len(runners_up) == 1 else "every other method"
        return f"and the evidence supports it: it is significantly better than {others} ({_at_most(tests)})."
    if defeat := _defeat(comparison, leader):
        return f"but it is {defeat}."
    if beaten:
        rest = listing(unbeaten, word="or")
        return f"and is significantly better than {listing(beaten)}, but not than {rest}."
    if tests.empty:
        return "but it shares no problem with the others, so nothing can be tested."
    if not (tests.wins > tests.losses).any():
        return f"but it is not ahead of {listing(tests.index)} on the problems that both ran."
    # A lead that failed its test differs from one that no outcome of so small a study could have proved.
    if tests.p_floor.min() * len(pairwise) < ALPHA:
        p = tests.p.iloc[0]
        bar = f", and among {len(pairwise):,} pairs it takes p < {threshold(pairwise):.2g}" * bool(p < ALPHA)
        return f"but its lead is not significant ({p_value(p)} against {tests.index[0]}{bar})."
    if tests.problems.max() == 1:
        return "but there are too few runs to tell that from chance."
    record = _record(comparison.problem_tests, leader, tests.index[0])
    return f"but there are too few problems to show a significant lead in general.{record}"


def _defeat(comparison: RankedRuns, method: str) -> str:
    """Which methods the tests find better than this one, or "". Ranks count wins; tests also weigh them."""
    pairs = comparison.pairwise
    lost = pairs[((pairs.method == method) | (pairs.rival == method)) & ~pairs.better.isin(["", method])]
    if lost.empty:
        return ""
    return f"significantly worse than {listing(lost.better)} in a direct comparison ({_at_most(lost)})"


def _at_most(tests: pd.DataFrame) -> str:
    return p_value(tests.p.max()).replace("=", "=" if len(tests) == 1 else "≤")


def _record(problem_tests: pd.DataFrame, leader: str, rival: str) -> str:
    """Corrected over all problems and pairs, since equal methods differ on some problem by chance."""
    effects = problem_tests.effect[
        (holm(problem_tests.p) < ALPHA) & (problem_tests.method == leader) & (problem_tests.rival == rival)
    ]
    if effects.empty:
        return ""
    return (
        f" Against {rival} it is significantly better on {count((effects > 0.5).sum(), 'problem')}"
        f" and worse on {int((effects < 0.5).sum()) or 'none'}."
    )
