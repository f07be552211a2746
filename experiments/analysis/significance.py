"""Whether differences between methods exceed chance.

Tests see only runs that ended, failed ones included: a run that was never made is evidence of nothing.
The p of a pair of methods rests on the runs of those two alone. Other pairs move only the `threshold`.
"""

import math
from itertools import combinations
from typing import NamedTuple, cast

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


def problem_tests(
    runs: pd.DataFrame, methods: list[str], exact: bool, solved_tie: bool, every_p: bool = True
) -> pd.DataFrame:
    """The Mann-Whitney test for each pair of methods on each pool of problems that both ran.

    Args:
        every_p: Otherwise only the pairs that share a single pool get a p. That is far quicker, and is all
            that `pairwise` needs, but for its significant wins and losses.

    Returns:
        pool, method, rival, family, effect (Vargha and Delaney's A: the chance that a run of the method beats
        one of the rival, ties counting half), p, p_holm (corrected over that pool's pairs) and p_floor (the
        least p that so many runs could give).
    """
    ended = _ended(runs)
    pools, numbers = ended.drop_duplicates("pool"), pd.Index(methods).get_indexer(ended.method)
    table, rows, tests = _samples(ended, numbers, len(methods))
    rows, levels = grading.levels(ended, rows, tests, exact, solved_tie)
    ours = numbers[rows] == table.method.to_numpy().repeat(table.m + table.n)
    sides = [(levels[own], size.cumsum() - size) for own, size in ((ours, table.m), (~ours, table.n))]
    wanted = ~table.duplicated(_PAIR, keep=False).to_numpy() | every_p

    effect, p, floor, p_holm = np.empty((4, len(table)))
    for sizes, alike in table.groupby(["m", "n"]).indices.items():
        m, n = map(int, cast(tuple[int, int], sizes))
        first, second = (
            values[starts.to_numpy()[alike, None] + np.arange(size)]
            for (values, starts), size in zip(sides, (m, n), strict=True)
        )
        effect[alike], p[alike] = rank_tests.mann_whitney(first, second, wanted[alike])
        floor[alike] = 2 / math.comb(m + n, m)
    for pairs in table.groupby("pool").indices.values():
        p_holm[pairs] = holm(p[pairs])
    names = {column: pd.array(methods, dtype=str).take(table[column]) for column in _PAIR}
    names |= {column: pools[column].array.take(table.pool) for column in ("pool", "family")}
    return pd.DataFrame(names | {"effect": effect, "p": p, "p_floor": floor, "p_holm": p_holm})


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
    tests = problem_tests.copy()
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
    across = [rank_tests.signed_rank(own) for own in np.split(leads, table.problems.cumsum())[:-1]]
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


def _samples(runs: pd.DataFrame, numbers: Ints, methods: int) -> tuple[pd.DataFrame, Ints, Ints]:
    """What each test sees: either method's runs on those instances of a pool that both ran.

    Args:
        numbers: The number of each run's method.

    Returns:
        A row for each test, with the numbers of its pool, method and rival, and the sizes m and n of its
        samples. Then the positions of all their runs, and for each of those the row of its test.
    """
    cases, pools = pd.factorize(runs.case)[0], pd.factorize(runs.drop_duplicates("case").pool)[0]
    cells = cases * methods + numbers
    sizes = np.bincount(cells, minlength=len(pools) * methods).reshape(len(pools), methods)
    case, method, rival = np.nonzero(np.triu((sizes[:, :, None] > 0) & (sizes[:, None] > 0), 1))
    table = pd.DataFrame({"pool": pools[case], "method": method, "rival": rival})
    table = table.assign(m=sizes[case, method], n=sizes[case, rival])
    tests = table.groupby(["pool", *_PAIR]).ngroup()
    # A method must not gain by having made more of its runs on the easy instances.
    uneven = (table.m / table.n).groupby(tests).transform("nunique") > 1
    table["m"], table["n"] = (size.mask(uneven, np.minimum(table.m, table.n)) for size in (table.m, table.n))

    starts = (sizes.cumsum() - sizes.ravel()).reshape(sizes.shape)[case[:, None], table[_PAIR]].ravel()
    taken = table[["m", "n"]].to_numpy().ravel()
    places = np.arange(taken.sum()) + (starts - taken.cumsum() + taken).repeat(taken)
    return (
        table.groupby(["pool", *_PAIR], as_index=False).sum(),
        np.argsort(cells, kind="stable")[places],
        tests.to_numpy().repeat(table.m + table.n),
    )


def _ended(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[grading.ended(runs)]
