"""A particle swarm, written from scratch."""

import numpy as np

from eacop.solvers.base import Evaluator


def search(
    evaluator: Evaluator, rng: np.random.Generator, size: int = 30, inertia: float = 0.72, pull: float = 1.49
) -> None:
    # Every variable runs from 0 to 1, and lower values are better.
    x = np.concatenate([evaluator.starts, evaluator.space.uniform(rng, size)])[:size]
    velocity = np.zeros_like(x)
    best_x, best_value = x.copy(), evaluator(x)
    while True:  # the evaluator ends the run
        leader = best_x[best_value.argmin()]
        own, shared = pull * rng.random((2, *x.shape))
        velocity = inertia * velocity + own * (best_x - x) + shared * (leader - x)
        x = (x + velocity).clip(0, 1)
        value = evaluator(x)
        better = value < best_value
        best_x[better], best_value[better] = x[better], value[better]
