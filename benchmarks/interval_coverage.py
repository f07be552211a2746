"""How often the 95% intervals of `fit` hold the true value, over simulated experiments.

Usage: python benchmarks/interval_coverage.py [--experiments N]
"""

import argparse
import warnings

import numpy as np

from eacop import EacopWarning, fit

TIMES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12])


def saturation(p):
    return p[0] * TIMES / (p[1] + TIMES)


def intermediate(p):
    """B in A -> B -> C."""
    return p[0] * p[1] / (p[1] - p[2]) * (np.exp(-p[2] * TIMES) - np.exp(-p[1] * TIMES))


# The model, its true parameters, their bounds, the noise, and whether the fit is told the noise.
CASES = {
    "Michaelis-Menten, noise estimated": (saturation, [2, 1.5], [(0, 20)] * 2, 0.1, False),
    "Michaelis-Menten, noise given": (saturation, [2, 1.5], [(0, 20)] * 2, 0.1, True),
    "Two-step reaction, noise estimated": (
        intermediate,
        [1, 1.2, 0.2],
        [(0, 9), (0.5, 9), (0, 0.49)],
        0.03,
        False,
    ),
}


def covered(model, truth, bounds, noise, given, seed) -> list[np.ndarray]:
    data = model(truth) + np.random.default_rng(seed).normal(0, noise, len(TIMES))
    result = fit(
        lambda p: (model(p) - data) / (noise if given else 1), bounds, absolute_sigma=given, seed=seed
    )
    return [
        (ends[:, 0] < truth) & (truth < ends[:, 1]) for ends in (result.intervals, result.profile_intervals())
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=1000)
    count = parser.parse_args().experiments
    warnings.simplefilter("ignore", EacopWarning)
    print(f"For each parameter, with a standard error of {100 * np.sqrt(0.95 * 0.05 / count):.1f} points:")
    for name, case in CASES.items():
        linear, profile = 100 * np.mean([covered(*case, seed) for seed in range(count)], axis=0)
        print(f"{name}: linearised {linear.round(1)}, profile {profile.round(1)}", flush=True)
