"""How often a default fit's 95% intervals hold the truth, for each kind of noise.

python benchmarks/noise_coverage.py [--experiments 400] [--samples 20 8] [--seed 0] [--pooled]
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eacop import fit
from eacop.arrays import Floats
from eacop.problems import get


class Model(NamedTuple):
    unknowns: str
    observables: str
    truth: list[float]
    curves: Callable[[Floats], list[Floats]]


MODELS = {
    "decay": Model(
        "k = [0.01, 2]\nA0 = [1, 1000]",
        'A = "A0 * exp(-k * x)"',
        [0.4, 100],
        lambda x: [100 * np.exp(-0.4 * x)],
    ),
    "saturation": Model(
        "Vmax = [1, 1000]\nKm = [0.1, 100]",
        'A = "Vmax * x / (Km + x)"',
        [100, 4],
        lambda x: [100 * x / (4 + x)],
    ),
    "two steps": Model(
        "k1 = [0.05, 3]\nk2 = [0.01, 0.45]\nA0 = [1, 1000]",
        'A = "A0 * exp(-k1 * x)", B = "A0 * k1 / (k2 - k1) * (exp(-k1 * x) - exp(-k2 * x))"',
        [0.6, 0.2, 100],
        lambda x: [100 * np.exp(-0.6 * x), 150 * (np.exp(-0.2 * x) - np.exp(-0.6 * x))],
    ),
}
# The constant part and the proportional part, for the first column and for any second one.
NOISES = {
    "constant": [(2.0, 0.0), (2.0, 0.0)],
    "unlike": [(3.0, 0.0), (0.1, 0.0)],
    "proportional": [(0.0, 0.1), (0.0, 0.1)],
    "combined": [(0.5, 0.08), (1.0, 0.05)],
    "one of each": [(0.0, 0.1), (1.0, 0.0)],
}


def measure(model: Model, noise: str, samples: int, experiments: int, seed: int, field: str = "") -> str:
    """Over the parameters: the coverage, and the typical standard error over the true scatter."""
    rng, x, fits = np.random.default_rng(seed), np.linspace(0.5, 12, samples), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        text = f'[unknowns]\n{model.unknowns}\n[fit]\ndata = "data.csv"\n{field}\n'
        path.write_text(f"{text}observables = {{ {model.observables} }}\n")
        for number in range(experiments):
            columns = [
                curve + rng.normal(0, np.hypot(constant, share * curve))
                for curve, (constant, share) in zip(model.curves(x), NOISES[noise], strict=False)
            ]
            header = ",".join("xAB"[: 1 + len(columns)])
            np.savetxt(
                Path(folder, "data.csv"), np.c_[x, *columns], delimiter=",", header=header, comments=""
            )
            fits.append(fit(get(str(path)), seed=number))
    lower, upper = np.array([each.intervals for each in fits]).T
    held = ((model.truth >= lower.T) & (model.truth <= upper.T)).mean(axis=0)
    scatter = np.sqrt(np.mean([(each.x - model.truth) ** 2 for each in fits], axis=0))
    ratios = np.median([each.stderr for each in fits], axis=0) / scatter
    constant = np.mean([each.noise.form == "constant" for each in fits])
    return (
        f"{100 * held.min():.1f} to {100 * held.max():.1f}% | {ratios.min():.2f} to {ratios.max():.2f} | "
        f"{constant:.0%} | {np.mean([bool(each.outliers) for each in fits]):.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=400)
    parser.add_argument("--samples", type=int, nargs="+", default=[20, 8])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pooled", action="store_true", help="fit by plain least squares instead")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| samples | noise | model | coverage | error / scatter | taken as constant | outlier named |")
    for samples in given.samples:
        for noise in NOISES:
            for name, model in MODELS.items():
                if noise not in ("unlike", "one of each") or name == "two steps":
                    field = 'noise = "pooled"' * given.pooled
                    found = measure(model, noise, samples, given.experiments, given.seed, field)
                    print(f"| {samples} | {noise} | {name} | {found} |", flush=True)


if __name__ == "__main__":
    main()
