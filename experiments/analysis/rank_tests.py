"""Rank tests whose null distributions are those of the midranks themselves, so that ties do no harm.

SciPy's exact tests assume that there are no ties, and its normal approximations fail when most values tie.
Where counting every arrangement would take too long, seeded permutations stand in.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special, stats

from eacop.arrays import Floats, Ints

# Cells of the table of arrangements, times the passes over it: enough for 55 runs against 55.
_MOST_WORK = 10**8
_MOST_EXACT_DIFFERENCES = 500
_PERMUTATIONS, _FEWEST_PERMUTATIONS = 20_000, 200
_MOST_DRAWS = 10**7


def mann_whitney(ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """Test each row of (pairs, m) against the same row of (pairs, n).

    Returns:
        Vargha and Delaney's A, the chance that one of ours is the lower, ties counting half; and the
        two-sided p, which is twice the smaller tail.
    """
    m, n = ours.shape[1], theirs.shape[1]
    scores = _doubled_midranks(np.concatenate([ours, theirs], axis=1))
    effects = 1 - (scores[:, :m].sum(axis=1) - m * (m + 1)) / (2 * m * n)
    sums = (scores[:, :m] if m <= n else scores[:, m:]).sum(axis=1)
    if m == n:  # so that a sampled p does not depend on which of the two is ours
        sums = np.minimum(sums, scores.sum(axis=1) - sums)
    patterns, kinds = np.unique(np.sort(scores, axis=1), axis=0, return_inverse=True)
    order = np.argsort(kinds.ravel(), kind="stable")
    p = np.empty(len(scores))
    for pattern, rows in zip(patterns, np.split(order, np.bincount(kinds.ravel()).cumsum()), strict=False):
        p[rows] = _subset_test(pattern, min(m, n), sums[rows])
    return effects, p


def signed_rank(differences: Floats) -> tuple[int, float]:
    """Wilcoxon's test, without the zeros: the sign of the sum of the signed ranks, and its two-sided p."""
    differences = differences[differences != 0]
    if not len(differences):
        return 0, 1.0
    scores = _doubled_midranks(np.abs(differences))
    scores //= np.gcd.reduce(scores)
    positive, total = int(scores[differences > 0].sum()), int(scores.sum())
    if len(scores) > _MOST_EXACT_DIFFERENCES:
        signs = np.random.default_rng(0).integers(2, size=(_permutations(len(scores)), len(scores)))
        sampled = _sampled(signs @ np.sort(scores), np.array([min(positive, total - positive)]))
        bound = math.exp(-2 * (positive - total / 2) ** 2 / float(np.square(scores).sum()))
        p = min(sampled[0], 2 * bound)  # Hoeffding's inequality
    else:
        chances = np.zeros(total + 1)
        chances[0] = 1.0
        for score in scores.tolist():
            chances[score:] += chances[:-score]
            chances /= 2
        p = _two_sided(chances, np.array([positive]))[0]
    return int(np.sign(2 * positive - total)), float(p)


def friedman(ranks: Floats) -> tuple[float, float]:
    """The statistic and p for (problems, methods) midranks, which are permuted within each problem."""
    centred = ranks - (ranks.shape[1] + 1) / 2
    centred = centred[centred.any(axis=1)]
    if len(centred) < 2:
        return float(len(centred) * (ranks.shape[1] - 1)), 1.0
    scale = (ranks.shape[1] - 1) / np.square(centred).sum()

    def statistic(*methods: Floats, axis: int) -> Floats:
        return scale * sum(np.square(method.sum(axis=axis)) for method in methods)

    test = stats.permutation_test(
        list(centred.T),
        statistic,
        permutation_type="samples",
        vectorized=True,
        n_resamples=_permutations(centred.size),
        batch=1000,
        alternative="greater",
        rng=0,
    )
    return float(test.statistic), float(test.pvalue)


def _doubled_midranks(values: Floats) -> Ints:
    return (2 * stats.rankdata(values, axis=-1)).astype(np.int64)


def _subset_test(scores: Ints, size: int, sums: Ints) -> Floats:
    """How unusual each of `sums` is for `size` of the sorted `scores`, drawn without replacement."""
    values, counts = np.unique(scores, return_counts=True)
    if len(values) == 1:
        return np.ones(len(sums))
    # Measured from the commonest score, the largest tie adds nothing to a sum and need not be enumerated.
    common = values[counts.argmax()]
    others = scores[scores != common] - common
    step = int(np.gcd.reduce(others))
    others, observed = others // step, (sums - size * common) // step
    most = min(size, len(others))
    lowest, highest = int(others[:most].clip(max=0).sum()), int(others[-most:].clip(min=0).sum())
    if len(others) * most * (highest - lowest) > _MOST_WORK or len(others) > 1000:
        excess = (sums - size * scores.mean()) / np.ptp(scores)
        bound = np.exp(-2 * excess**2 / (size * (1 - (size - 1) / len(scores))))  # Serfling's inequality
        return np.minimum(_sampled(_subsets(len(scores), size) @ scores, sums), 2 * bound)

    # ways[k, s] counts the choices of k of the other scores that add up to lowest + s.
    ways = np.zeros((most + 1, highest - lowest + 1))
    ways[0, -lowest] = 1.0
    left = right = -lowest
    for done, score in enumerate(sorted(others.tolist(), key=abs)):
        rows, start, stop = min(done + 1, most), max(left, -score), min(right, highest - lowest - score) + 1
        ways[1 : rows + 1, start + score : stop + score] += ways[:rows, start:stop]
        left, right = min(left, start + score), max(right, stop + score - 1)
    return _two_sided(_weights(len(scores), len(others), size) @ ways, observed - lowest)


@lru_cache(maxsize=1024)
def _weights(count: int, others: int, size: int) -> Floats:
    """The chance of drawing any one choice of k of the others, for each k, with the rest from the tie."""
    k = np.arange(min(size, others) + 1)
    return stats.hypergeom.pmf(k, count, others, size) / special.comb(others, k)


def _two_sided(chances: Floats, observed: Ints) -> Floats:
    below, above = chances.cumsum(), chances[::-1].cumsum()[::-1]
    return np.minimum(2 * np.minimum(below[observed], above[observed]), 1.0)


def _sampled(null: Floats | Ints, observed: Ints) -> Floats:
    """The observed arrangement counts as one of the sample, which keeps the test's level."""
    ordered = np.sort(null)
    tail = np.minimum(ordered.searchsorted(observed, "right"), len(null) - ordered.searchsorted(observed))
    return np.minimum(2 * (tail + 1) / (len(null) + 1), 1.0)


def _permutations(size: int) -> int:
    return min(max(_MOST_DRAWS // size, _FEWEST_PERMUTATIONS), _PERMUTATIONS)


@lru_cache(maxsize=1)
def _subsets(count: int, size: int) -> Floats:
    """(permutations, count) rows of zeros with `size` ones at random places."""
    rows = np.tile((np.arange(count) < size).astype(float), (_permutations(count), 1))
    return np.random.default_rng(0).permuted(rows, axis=1, out=rows)
