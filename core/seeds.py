"""The generators that a run draws from."""

import random

import numpy as np


def run_generators(seed: int) -> list[np.random.Generator]:
    """One for the solver, and one for a noisy problem."""
    return np.random.default_rng(seed).spawn(2)


def seed_global_generators(seed: int = 0) -> None:
    """For models that draw from them. A model file is loaded under seed 0, to be one problem in all runs."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
