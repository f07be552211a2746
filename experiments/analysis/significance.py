"""Whether differences between methods exceed chance.

Tests see only runs that ended, failed ones included: a run that was never made is evidence of nothing.
The p of a pair of methods rests on the runs of those two alone. Other pairs move only the `threshold`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eacop.arrays import Floats, Ints
from eacop.experiments.analysis import grading, rank_tests
from eacop.experiments.analysis.ranking import family_ranks, problem_ranks

ALPHA = 0.05
_PAIR = ["method", "rival"]


class Friedman(NamedTuple):
    """Friedman's test on the problems that every method ran, of which each family counts as one."""

    problems: int
    statistic: float
    p: float


def friedman(runs: pd.DataFrame) -> Friedman | None:
    """None unless at least three methods share problems of at least two families."""
    ended = _ended(runs)
    methods = ended.method.nunique()
    ranks = problem_ranks(ended[ended.groupby("case").method.transform("nunique") == methods])
    ranks = family_ranks(ranks, ended)
    if methods < 3 or len(ranks) < 2:
        return None
    return Friedman(len(ranks), *rank_tests.friedman(ranks.rank(axis=1).to_numpy()))


def problem_tests(runs: pd.DataFrame, methods: list[str], exact: bool, solved_tie: bool) -> pd.DataFrame:
    """The Mann-Whitney test for each pair of methods on each pool of problems that both ran.

    Returns:
        pool, method, rival, family, effect (Vargha and Delaney's A: the chance that a run of the method beats
        one of the rival, ties counting half), p, p_holm (corrected over that pool's pairs) and p_floor (the
        least p that so many runs could give).
    """
    ended = _ended(runs)
    samples = dict(_samples(ended, methods))
    sizes = np.array([len(ours) + len(theirs) for ours, theirs in samples.values()], dtype=np.int64)
    positions = np.concatenate([sizes[:0], *chain.from_iterable(samples.values())])
    levels = grading.levels(ended, positions, np.arange(len(sizes)).repeat(sizes), exact, solved_tie)
    by_size = defaultdict[tuple[int, int], dict](dict)
    for (pair, (ours, theirs)), start in zip(samples.items(), sizes.cumsum() - sizes, strict=True):
        by_size[len(ours), len(theirs)][pair] = start

    rows: list[tuple] = []
    for (m, n), starts in by_size.items():
        both = levels[np.add.outer(list(starts.values()), np.arange(m + n))].astype(float)
        effects, ps = rank_tests.mann_whitney(both[:, :m], both[:, m:])
        floor = 2 / math.comb(m + n, m)
        rows += [(*pair, effect, p, floor) for pair, effect, p in zip(starts, effects, ps, strict=True)]
    table = pd.DataFrame(rows, columns=["pool", *_PAIR, "effect", "p", "p_floor"])
    families = table.pool.map(ended.groupby("pool").family.first())
    return table.assign(family=families, p_holm=table.groupby("pool").p.transform(holm))


def pairwise(problem_tests: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    """A row for each pair of methods, in the order of `methods`, over the problems that both ran.

    The problems of a family are not independent, so they count as one, with the mean of their effects. Only
    if a pair shares no other family do its pools count apart, as the repeats of that one function.

    Returns:
        method, rival, problems; wins, ties and losses (problems, by the direction of the effect);
        significant_wins and significant_losses; the mean effect; p, p_holm and p_floor of Wilcoxon's
        signed-rank test on the problems' effects, or with one problem of its own test; and better, the one
        of the two that this same test finds significantly better, or "".
    """
    tests = problem_tests.astype(dict.fromkeys(["effect", "p", "p_holm"], float))
    tests["block"] = tests.family.where(tests.groupby(_PAIR).family.transform("nunique") > 1, tests.pool)
    keys = [*_PAIR, "block"]
    clear = tests.p_holm * tests.groupby(keys).p.transform("size") < ALPHA
    tests = tests.assign(won=clear & (tests.effect > 0.5), lost=clear & (tests.effect < 0.5))
    blocks = tests.groupby(keys).agg(
        {"effect": "mean", "won": "any", "lost": "any", "p": "first", "p_floor": "first"}
    )
    lead = (blocks.effect - 0.5).round(12)
    record = {"wins": lead > 0, "ties": lead == 0, "losses": lead < 0}
    record |= {"significant_wins": blocks.won & (lead > 0), "significant_losses": blocks.lost & (lead < 0)}
    pairs = blocks.assign(**record).reset_index().groupby(_PAIR)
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


def threshold(pairwise: pd.DataFrame) -> float:
    """Where Holm's procedure stops: exactly the pairs whose p is below this are significant."""
    return ALPHA / max(int((pairwise.better == "").sum()), 1)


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
                if fits(candidate, group):
                    group.append(candidate)
            found.append(sorted(group, key=methods.index))
    return found


def holm(p: ArrayLike) -> Floats:
    """Holm's step-down adjustment of a family of p-values."""
    values = np.asarray(p, dtype=float)
    order = np.argsort(values)
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return np.minimum(adjusted, 1.0)


def _samples(runs: pd.DataFrame, methods: list[str]) -> Iterator[tuple[tuple[str, str, str], list[Ints]]]:
    """For each pool and pair, the positions of either method's runs on the instances that both ran."""
    cells, found = runs.groupby(["case", "method"]).indices, defaultdict(list)
    for case, pool in runs.drop_duplicates("case")[["case", "pool"]].to_numpy():
        for method, rival in combinations([name for name in methods if (case, name) in cells], 2):
            found[pool, method, rival].append((cells[case, method], cells[case, rival]))
    for pair, instances in found.items():
        # A method must not gain by having made more of its runs on the easy instances.
        if len({len(ours) / len(theirs) for ours, theirs in instances}) > 1:
            instances = [(ours[: len(theirs)], theirs[: len(ours)]) for ours, theirs in instances]
        yield pair, list(map(np.concatenate, zip(*instances, strict=True)))


def _ended(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[grading.ended(runs)]
