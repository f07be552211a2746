"""Whether differences between methods exceed chance.

Tests see only runs that ended, failed ones included: a run that was never made is evidence of nothing.
"""

from collections import defaultdict
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import binom

from eacop.arrays import Floats
from eacop.experiments.analysis.ranking import problem_ranks

ALPHA = 0.05
# Normal approximations find significance in three tied runs against three, so small samples are exact.
_EXACT_UP_TO_RUNS = 8
_EXACT_UP_TO_PROBLEMS = 50
_PAIR = ["method", "rival"]


class Friedman(NamedTuple):
    """Friedman's test on the problems that every method ran, and Nemenyi's critical difference."""

    mean_ranks: pd.Series
    problems: int
    statistic: float
    p: float
    critical_difference: float

    def groups(self) -> list[list[str]]:
        """The longest runs of neighbouring methods that the test cannot tell apart."""
        methods, ranks = list(self.mean_ranks.index), self.mean_ranks.to_numpy()
        if self.p >= ALPHA:
            return [methods]
        ends = np.searchsorted(ranks, ranks + self.critical_difference)
        longest = np.flatnonzero(np.diff(ends, prepend=0))
        return [methods[start : ends[start]] for start in longest if ends[start] - start > 1]


def friedman(runs: pd.DataFrame) -> Friedman | None:
    """None unless at least three methods share at least two problems."""
    ended = _ended(runs)
    methods = ended.method.nunique()
    ranks = problem_ranks(ended[ended.groupby("case").method.transform("nunique") == methods])
    if methods < 3 or len(ranks) < 2:
        return None
    all_tied = (ranks.nunique(axis=1) == 1).all()
    statistic, p = (0.0, 1.0) if all_tied else stats.friedmanchisquare(*ranks.to_numpy().T)
    difference = _nemenyi_q(methods) * np.sqrt(methods * (methods + 1) / (6 * len(ranks)))
    return Friedman(
        ranks.mean().sort_values(kind="stable"), len(ranks), float(statistic), float(p), difference
    )


def duels(runs: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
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
        test = stats.mannwhitneyu(
            np.array([samples[case, rival] for case, _, rival in pairs]),
            np.array([samples[case, method] for case, method, _ in pairs]),
            axis=1,
            method="exact" if min(ours, theirs) <= _EXACT_UP_TO_RUNS else "asymptotic",
        )
        floor = 2 / binom(ours + theirs, ours)
        effects, ps = test.statistic / (ours * theirs), np.nan_to_num(test.pvalue, nan=1.0)
        rows += [(*pair, effect, p, floor) for pair, effect, p in zip(pairs, effects, ps, strict=True)]
    table = pd.DataFrame(rows, columns=["case", *_PAIR, "effect", "p", "p_floor"])
    return table.assign(p_holm=table.groupby("case").p.transform(holm))


def pairwise(duels: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    """A row for each pair of methods, in the order of `methods`, over the problems that both ran.

    Returns:
        method, rival, problems; wins, ties and losses (problems, by the direction of the effect);
        clear_wins and clear_losses (those that are significant); the mean effect; and p, p_holm and
        p_floor of Wilcoxon's signed-rank test on the problems' effects, or with one problem of its own test.
    """
    lead = (duels.effect.astype(float) - 0.5).round(12)
    clear = duels.p_holm < ALPHA
    record = {"wins": lead > 0, "ties": lead == 0, "losses": lead < 0}
    record |= {"clear_wins": clear & (lead > 0), "clear_losses": clear & (lead < 0)}
    pairs = duels.assign(**record).groupby(_PAIR)
    table = pairs[list(record)].sum().assign(problems=pairs.size(), effect=pairs.effect.mean())
    leads = lead.to_numpy()
    across = _signed_rank_tests([leads[pairs.indices[pair]] for pair in table.index])
    table["p"] = pairs.p.first().where(table.problems == 1, across)
    table["p_floor"] = pairs.p_floor.first().where(table.problems == 1, 2.0 ** (1 - table.problems))
    table = table.reset_index().sort_values(
        _PAIR, key=lambda names: names.map(methods.index), ignore_index=True
    )
    return table.assign(p_holm=holm(table.p))


def holm(p: ArrayLike) -> Floats:
    """Holm's step-down adjustment of a family of p-values."""
    values = np.asarray(p, dtype=float)
    order = np.argsort(values)
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return np.minimum(adjusted, 1.0)


def _ended(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[~runs.outcome.isin(["pending", "missing"])]


def _signed_rank_tests(samples: list[Floats]) -> Floats:
    """A p-value for each sample of differences. Those of one size go together: a sweep has a thousand."""
    samples = [sample[sample != 0] for sample in samples]
    sizes = np.array([len(sample) for sample in samples])
    p = np.ones(len(samples))
    for size in np.unique(sizes[sizes > 0]):
        at = np.flatnonzero(sizes == size)
        method = "exact" if size <= _EXACT_UP_TO_PROBLEMS else "asymptotic"
        p[at] = stats.wilcoxon(np.array([samples[i] for i in at]), axis=1, method=method).pvalue
    return p


@cache
def _nemenyi_q(methods: int) -> float:
    return float(stats.studentized_range.ppf(1 - ALPHA, methods, np.inf) / np.sqrt(2))
