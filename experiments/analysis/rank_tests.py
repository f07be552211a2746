"""Rank tests whose null distributions are those of the midranks themselves, so that ties do no harm.

SciPy's exact tests assume that there are no ties, and its normal approximations fail when most values tie.
Where counting every arrangement would take too long, seeded permutations stand in. Nothing here comes from
scipy.stats, which takes longer to import than a study takes to rank.
"""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import permutations

import numpy as np

from eacop.arrays import Floats, Ints, Mask

# Cells of the table of arrangements, times the passes over it: enough for 55 runs against 55.
_MOST_WORK = 10**8
_MOST_EXACT_DIFFERENCES = 500
_PERMUTATIONS, _FEWEST_PERMUTATIONS = 20_000, 200
_MOST_DRAWS = 10**7


def mann_whitney(ours: Floats, theirs: Floats, wanted: Mask | None = None) -> tuple[Floats, Floats]:
    """Test each row of (pairs, m) against the same row of (pairs, n).

    Returns:
        Vargha and Delaney's A, the chance that one of ours is the lower, ties counting half; and the
        two-sided p, which is twice the smaller tail. It is NaN for the rows that are not `wanted`.
    """
    m, n = ours.shape[1], theirs.shape[1]
    scores = _doubled_midranks(np.concatenate([ours, theirs], axis=1))
    effects = 1 - (scores[:, :m].sum(axis=1) - m * (m + 1)) / (2 * m * n)
    sums = (scores[:, :m] if m <= n else scores[:, m:]).sum(axis=1)
    if m == n:  # so that a sampled p does not depend on which of the two is ours
        sums = np.minimum(sums, scores.sum(axis=1) - sums)
    alike = defaultdict(list)
    chosen = np.arange(len(scores)) if wanted is None else np.flatnonzero(wanted)
    for row, pattern in zip(chosen.tolist(), np.sort(scores[chosen], axis=1), strict=True):
        alike[pattern.tobytes()].append(row)
    p = np.full(len(scores), np.nan)
    for rows in alike.values():
        p[rows] = _subset_test(np.sort(scores[rows[0]]), min(m, n), sums[rows])
    return effects, p


def signed_rank(differences: Floats) -> tuple[int, float]:
    """Wilcoxon's test, without the zeros: the sign of the sum of the signed ranks, and its two-sided p."""
    differences = differences[differences != 0]
    if not len(differences):
        return 0, 1.0
    scores = _doubled_midranks(np.abs(differences)[None])[0]
    scores //= np.gcd.reduce(scores)
    positive, total = int(scores[differences > 0].sum()), int(scores.sum())
    lesser = min(positive, total - positive)
    if len(scores) > _MOST_EXACT_DIFFERENCES:
        sampled = _sampled(_signs(len(scores)) @ np.sort(scores), np.array([lesser]))
        bound = math.exp(-2 * (positive - total / 2) ** 2 / float(np.square(scores).sum()))
        p = min(sampled[0], 2 * bound)  # Hoeffding's inequality
    else:
        # The null distribution is symmetric, so it is enough to count the ways to each sum up to the lesser.
        ways = np.zeros(lesser + 1)
        ways[0] = 1.0
        for score in scores[scores <= lesser].tolist():
            ways[score:] += ways[:-score].copy()
        p = min(ways.sum() / 2.0 ** (len(scores) - 1), 1.0)
    return int(np.sign(2 * positive - total)), float(p)


def friedman(ranks: Floats) -> tuple[float, float]:
    """The statistic and p for (problems, methods) midranks, which are permuted within each problem."""
    methods = ranks.shape[1]
    centred = ranks - (methods + 1) / 2
    centred = centred[centred.any(axis=1)]
    if len(centred) < 2:
        return float(len(centred) * (methods - 1)), 1.0
    observed, draws = centred.sum(axis=0), _permutations(centred.size)
    if math.factorial(methods) ** len(centred) <= draws:
        sums = np.zeros((1, methods))
        for row in centred:
            sums = (sums[:, None] + list(permutations(row))).reshape(-1, methods)
    else:
        shuffled = np.tile(centred, (draws, 1, 1))
        np.random.default_rng(0).permuted(shuffled, axis=2, out=shuffled)
        sums = np.vstack([shuffled.sum(axis=1), observed])
    spread = np.square(observed).sum()
    p = np.mean(np.square(sums).sum(axis=1) >= spread)
    return float((methods - 1) / np.square(centred).sum() * spread), float(p)


def _doubled_midranks(values: Floats) -> Ints:
    """Within each row."""
    width = values.shape[1]
    order = (np.argsort(values, axis=1, kind="stable") + width * np.arange(len(values))[:, None]).ravel()
    ordered = values.ravel()[order]
    starts = np.append(True, ordered[1:] != ordered[:-1])
    starts[::width] = True
    firsts = np.flatnonzero(starts)
    ties = np.diff(np.append(firsts, len(order)))
    scores = np.empty(len(order), dtype=np.int64)
    scores[order] = (2 * (firsts % width) + ties + 1).repeat(ties)
    return scores.reshape(values.shape)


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
    orders = [math.perm(size, k) * math.perm(count - size, others - k) for k in range(min(size, others) + 1)]
    return (np.array(orders, dtype=object) / math.perm(count, others)).astype(float)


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
def _signs(count: int) -> Floats:
    """(permutations, count) zeros and ones, as from a coin."""
    return np.random.default_rng(0).integers(2, size=(_permutations(count), count)).astype(float)


@lru_cache(maxsize=1)
def _subsets(count: int, size: int) -> Floats:
    """(permutations, count) rows of zeros with `size` ones at random places."""
    rows = np.tile((np.arange(count) < size).astype(float), (_permutations(count), 1))
    return np.random.default_rng(0).permuted(rows, axis=1, out=rows)
