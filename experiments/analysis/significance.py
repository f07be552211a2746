"""Whether differences between methods exceed chance.

Tests see only runs that ended, failed ones included: a run that was never made is evidence of nothing.
"""

import math
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eacop.arrays import Floats
from eacop.experiments.analysis import grading, rank_tests
from eacop.experiments.analysis.ranking import problem_ranks

ALPHA = 0.05
_PAIR = ["method", "rival"]


class Friedman(NamedTuple):
    """Friedman's test on the problems that every method ran."""

    problems: int
    statistic: float
    p: float


def friedman(runs: pd.DataFrame) -> Friedman | None:
    """None unless at least three methods share at least two problems."""
    ended = _ended(runs)
    methods = ended.method.nunique()
    ranks = problem_ranks(ended[ended.groupby("case").method.transform("nunique") == methods])
    if methods < 3 or len(ranks) < 2:
        return None
    return Friedman(len(ranks), *rank_tests.friedman(ranks.to_numpy()))


def problem_tests(runs: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    """The Mann-Whitney test for each pair of methods on each problem that both ran.

    Returns:
        case, method, rival, effect (Vargha and Delaney's A: the chance that a run of the method beats one of
        the rival, ties counting half), p, p_holm (corrected over that problem's pairs) and p_floor (the
        least p that so many runs could give).
    """
    ended = _ended(runs)
    levels = ended.level.to_numpy(float)
    samples = {cell: levels[rows] for cell, rows in ended.groupby(["case", "method"]).indices.items()}
    by_size = defaultdict(list)
    for case in ended.case.unique():
        for method, rival in combinations([name for name in methods if (case, name) in samples], 2):
            by_size[len(samples[case, method]), len(samples[case, rival])].append((case, method, rival))

    rows: list[tuple] = []
    for (ours, theirs), pairs in by_size.items():
        effects, ps = rank_tests.mann_whitney(
            np.array([samples[case, method] for case, method, _ in pairs]),
            np.array([samples[case, rival] for case, _, rival in pairs]),
        )
        floor = 2 / math.comb(ours + theirs, ours)
        rows += [(*pair, effect, p, floor) for pair, effect, p in zip(pairs, effects, ps, strict=True)]
    table = pd.DataFrame(rows, columns=["case", *_PAIR, "effect", "p", "p_floor"])
    return table.assign(p_holm=table.groupby("case").p.transform(holm))


def pairwise(problem_tests: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    """A row for each pair of methods, in the order of `methods`, over the problems that both ran.

    Returns:
        method, rival, problems; wins, ties and losses (problems, by the direction of the effect);
        significant_wins and significant_losses; the mean effect; p, p_holm and p_floor of Wilcoxon's
        signed-rank test on the problems' effects, or with one problem of its own test; and better, the one
        of the two that this same test finds significantly better, or "".
    """
    lead = (problem_tests.effect.astype(float) - 0.5).round(12)
    clear = problem_tests.p_holm < ALPHA
    record = {"wins": lead > 0, "ties": lead == 0, "losses": lead < 0}
    record |= {"significant_wins": clear & (lead > 0), "significant_losses": clear & (lead < 0)}
    pairs = problem_tests.assign(**record).groupby(_PAIR)
    table = pairs[list(record)].sum().assign(problems=pairs.size(), effect=pairs.effect.mean())
    leads = lead.to_numpy()
    across = [rank_tests.signed_rank(leads[pairs.indices[pair]]) for pair in table.index]
    table["direction"], p = np.reshape(across, (-1, 2)).T
    table["p"] = pairs.p.first().where(table.problems == 1, p)
    table["p_floor"] = pairs.p_floor.first().where(table.problems == 1, 2.0 ** (1 - table.problems))
    table = table.reset_index().sort_values(
        _PAIR, key=lambda names: names.map(methods.index), ignore_index=True
    )
    table["p_holm"] = holm(table.p)
    better = table.method.where(table.pop("direction") > 0, table.rival)
    return table.assign(better=better.where(table.p_holm < ALPHA, ""))


def groups(pairwise: pd.DataFrame, methods: list[str]) -> list[list[str]]:
    """Groups such that two of the ranked `methods` share one exactly if the tests do not tell them apart.

    The longest runs of neighbours come first, and then whatever else it takes.
    """
    differing = pairwise[pairwise.better != ""]
    apart = {frozenset(pair) for pair in zip(differing.method, differing.rival, strict=True)}

    def fits(candidate: str, group: list[str]) -> bool:
        return candidate not in group and not any({candidate, member} in apart for member in group)

    found: list[list[str]] = []
    for start, first in enumerate(methods):
        group = [first]
        for candidate in methods[start + 1 :]:
            if not fits(candidate, group):
                break
            group.append(candidate)
        if len(group) > 1 and not (found and found[-1][-1] == group[-1]):
            found.append(group)
    for pair in combinations(methods, 2):
        if set(pair) not in apart and not any(pair[0] in group and pair[1] in group for group in found):
            group = list(pair)
            for candidate in methods:
                group += [candidate] * fits(candidate, group)
            found.append(sorted(group, key=methods.index))
    return found


def holm(p: ArrayLike) -> Floats:
    """Holm's step-down adjustment of a family of p-values."""
    values = np.asarray(p, dtype=float)
    order = np.argsort(values)
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return np.minimum(adjusted, 1.0)


def _ended(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[grading.ended(runs)]
