"""The generators that a run draws from."""

import numpy as np


def run_generators(seed: int) -> list[np.random.Generator]:
    """One for the solver, and one for a noisy problem."""
    return np.random.default_rng(seed).spawn(2)
