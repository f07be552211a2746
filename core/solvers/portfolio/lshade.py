"""One run of success-history differential evolution in plain NumPy, which yields between generations.

It follows L-SHADE (Tanabe and Fukunaga, 2014), with the schedules of jSO (Brest, Maučec and Bošković, 2017)
and the choice of partners by rank of LSHADE-RSP (Stanovov, Akhmedova and Semenkin, 2018). minionpy's cannot
be paused for the other moves, and is an optional extra.
"""

from collections.abc import Iterator

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.solvers.base import Candidate
from eacop.solvers.portfolio.tuning import Tuning

# jSO's memory of successful mutation factors and crossover rates. Its last pair never changes.
_MEMORY = ((0.3, 0.8),) * 4 + ((0.9, 0.9),)
# The scale of the distributions from which those are drawn.
_SPREAD = 0.1
# The members have met once their values differ by this share.
_FLAT = 1e-12
_HUGE = 1e150


def lshade(
    evaluator: Evaluating, rng: np.random.Generator, size: int, span: float, tuning: Tuning
) -> Iterator[Candidate]:
    """Yield the best point so far after each generation, until the members meet or the `span` is over.

    Args:
        size: The members at the start. They dwindle over the span.
        span: So many evaluations of the whole run, of which other moves may make some.
    """
    left = evaluator.remaining
    members = evaluator.space.uniform(rng, size)
    batch = evaluator.evaluate(members)
    values, archive = batch.value.clip(-_HUGE, _HUGE), members[:0]
    best = Candidate.at(int(values.argmin()), members, batch)
    memory, slot = np.array(_MEMORY), 0
    yield best
    while (done := (left - evaluator.remaining) / span) < 1 and np.ptp(values) > _FLAT * abs(best.value):
        kept = values.argsort()[: round(size + (tuning.lshade_last_members - size) * done)]
        members, values, count = members[kept], values[kept], len(kept)
        factors, rates = memory[rng.integers(len(memory), size=count)].T
        greatest_factor, least_rate, greed = _schedules(done)
        drawn = factors + _SPREAD * rng.standard_cauchy(count)
        factors = np.where(drawn > 0, drawn, factors).clip(0.0, greatest_factor)
        rates = np.maximum(rates + _SPREAD * rng.standard_normal(count), least_rate)
        crossed = rng.random(members.shape) < rates[:, None]
        crossed[np.arange(count), rng.integers(members.shape[1], size=count)] = True
        elite = max(2, int(count * tuning.lshade_elite * (1 - done / 2)))
        trials = members + crossed * factors[:, None] * _directions(rng, members, archive, elite, greed)
        trials = np.where(trials < 0, members / 2, np.where(trials > 1, (1 + members) / 2, trials))

        batch = evaluator.evaluate(trials)
        gains = values - batch.value.clip(-_HUGE, _HUGE)
        if batch.value.min() < best.value:
            best = Candidate.best_in(trials, batch)
        if (won := gains > 0).any():
            weights, used = gains[won] / gains.max(), np.array([factors[won], crossed[won].mean(axis=1)])
            memory[slot] = (memory[slot] + np.square(used) @ weights / (used @ weights)) / 2
            slot = (slot + 1) % (len(memory) - 1)
            archive = np.concatenate([archive, members[won]])
            archive = archive[rng.permutation(len(archive))[:count]]
        taken = gains >= 0
        members[taken], values[taken] = trials[taken], batch.value[taken].clip(-_HUGE, _HUGE)
        yield best


def _schedules(done: float) -> tuple[float, float, float]:
    """jSO's greatest mutation factor, least crossover rate and weight of the elite, by the share done."""
    greatest_factor = 0.7 if done < 0.6 else 1.0
    least_rate = 0.7 if done < 0.25 else 0.6 if done < 0.5 else 0.0
    greed = 0.7 if done < 0.2 else 0.8 if done < 0.4 else 1.2
    return greatest_factor, least_rate, greed


def _directions(
    rng: np.random.Generator, members: Floats, archive: Floats, elite: int, greed: float
) -> Floats:
    """For each of the sorted members, the way to one of the `elite` plus the difference of two others."""
    count = len(members)

    def by_rank() -> Ints:
        return (count * (1 - np.sqrt(1 - rng.random(count)))).astype(np.int64)

    leaders = members[rng.integers(elite, size=count)]
    anyone = rng.integers(count + len(archive), size=count)
    others = np.concatenate([members, archive])[np.where(anyone < count, by_rank(), anyone)]
    return greed * (leaders - members) + members[by_rank()] - others
