"""One run of success-history differential evolution in plain NumPy, as a part of `eacop-plus`.

It follows L-SHADE (Tanabe and Fukunaga, 2014), with the schedules of jSO (Brest, Maučec and Bošković, 2017)
and the choice of partners by rank of LSHADE-RSP (Stanovov, Akhmedova and Semenkin, 2018).
"""

from collections.abc import Iterator

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.solvers.candidate import Candidate

_LAST_SIZE = 8
_MEMORIES = 5
_ELITE = 0.25
_HUGE = 1e150


def evolve_by_differences(
    evaluator: Evaluating, rng: np.random.Generator, size: int, span: float
) -> Iterator[Candidate]:
    """Yield the best point so far after each generation, until the members meet or the `span` is over.

    Args:
        size: The members at the start. They dwindle over the span.
        span: So many evaluations of the whole run, of which other moves may make some.
    """
    left = evaluator.remaining
    members = evaluator.space.uniform(rng, size)
    batch = evaluator.evaluate(members)
    values, replaced = batch.value.clip(-_HUGE, _HUGE), members[:0]
    best = Candidate.at(int(values.argmin()), members, batch)
    # Mutation factors and crossover rates that have succeeded. The last pair never changes.
    memory, slot = np.array([(0.3, 0.8)] * (_MEMORIES - 1) + [(0.9, 0.9)]), 0
    yield best
    while (done := (left - evaluator.remaining) / span) < 1 and np.ptp(values) > 1e-12 * abs(best.value):
        kept = values.argsort()[: round(size + (_LAST_SIZE - size) * done)]
        members, values, count = members[kept], values[kept], len(kept)
        factors, rates = memory[rng.integers(_MEMORIES, size=count)].T
        drawn = factors + 0.1 * rng.standard_cauchy(count)
        factors = np.where(drawn > 0, drawn, factors).clip(0.0, 0.7 if done < 0.6 else 1.0)
        rates = np.maximum(
            rates + 0.1 * rng.standard_normal(count), 0.7 if done < 0.25 else 0.6 * (done < 0.5)
        )
        crossed = rng.random(members.shape) < rates[:, None]
        crossed[np.arange(count), rng.integers(members.shape[1], size=count)] = True
        trials = members + crossed * factors[:, None] * _directions(rng, members, replaced, done)
        trials = np.where(trials < 0, members / 2, np.where(trials > 1, (1 + members) / 2, trials))

        batch = evaluator.evaluate(trials)
        gains = values - batch.value.clip(-_HUGE, _HUGE)
        if batch.value.min() < best.value:
            best = Candidate.at(int(batch.value.argmin()), trials, batch)
        if (won := gains > 0).any():
            weights, used = gains[won] / gains.max(), np.array([factors[won], crossed[won].mean(axis=1)])
            memory[slot] = (memory[slot] + np.square(used) @ weights / (used @ weights)) / 2
            slot = (slot + 1) % (_MEMORIES - 1)
            replaced = np.concatenate([replaced, members[won]])
            replaced = replaced[rng.permutation(len(replaced))[:count]]
        taken = gains >= 0
        members[taken], values[taken] = trials[taken], batch.value[taken].clip(-_HUGE, _HUGE)
        yield best


def _directions(rng: np.random.Generator, members: Floats, replaced: Floats, done: float) -> Floats:
    """For each of the sorted members, the way to one of the best plus the difference of two others."""
    count = len(members)

    def by_rank() -> Ints:
        return (count * (1 - np.sqrt(1 - rng.random(count)))).astype(np.int64)

    leaders = members[rng.integers(max(2, int(count * _ELITE * (1 - done / 2))), size=count)]
    anyone = rng.integers(count + len(replaced), size=count)
    others = np.concatenate([members, replaced])[np.where(anyone < count, by_rank(), anyone)]
    greed = 0.7 if done < 0.2 else 0.8 if done < 0.4 else 1.2
    return greed * (leaders - members) + members[by_rank()] - others
