"""The processor time of one Jacobian of a fit, as a descent and as the standard errors ask for it.

Usage: python benchmarks/jacobians.py FOLDER [PYTHON]
FOLDER holds problems of the Benchmark-Models-PEtab collection, each in a folder of its own. Three equation
models with many experiments are added. PYTHON is an interpreter with another release, to time in turns.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from eacop.evaluation.evaluator import Evaluator, Limits
from eacop.evaluation.space import Space
from eacop.fitting.linearisation import LinearisedFit
from eacop.problems import get
from eacop.solvers.local.gauss_newton import GaussNewton

POINTS = 3

# The states with their initial values and rates, the shared unknowns, each experiment's own, and any events.
MODELS = {
    "Batches": (
        {
            "X": ("own", "mu * X - kd * X"),
            "S": ("10", "-mu * X / Y - m * X * S / (0.1 + S)"),
            "P": ("0", "a * mu * X + b * X"),
        },
        {"top": 0.4, "Ks": 0.8, "Ki": 12, "kd": 0.02, "Y": 0.5, "m": 0.02, "a": 1.5, "b": 0.05},
        0.1,
        '[definitions]\nmu = "top * S / (Ks + S) / (1 + P / Ki)"',
    ),
    "Patients": (
        {
            "G": ("0", "-ka * G"),
            "C": ("0", "ka * G / V - own * C / (K + C) - k12 * C + k21 * T"),
            "T": ("0", "k12 * C - k21 * T"),
            "E": ("1", "kout * (1 - C^n / (half^n + C^n) - E)"),
        },
        {"ka": 1.2, "V": 20, "K": 2, "k12": 0.4, "k21": 0.1, "kout": 0.3, "n": 1.7, "half": 3},
        0.8,
        '[[events]]\ntime = 0\nevery = 8\nset = { G = "G + 100" }',
    ),
    "Binding": (
        {
            "S": ("own", "off * C - on * E * S"),
            "E": ("1", "(off + cat) * C - on * E * S - bind * E * P + free * D"),
            "C": ("0", "on * E * S - (off + cat) * C"),
            "P": ("0", "cat * C - bind * E * P + free * D"),
            "D": ("0", "bind * E * P - free * D"),
        },
        {"on": 900, "off": 400, "cat": 0.8, "bind": 200, "free": 700},
        10,
        "",
    ),
}
EXPERIMENTS = 40


def equation_model(folder: Path, name: str) -> Path:
    """Its nominal values lie in the middle of the bounds. The data are arbitrary, which costs the same."""
    states, shared, own, more = MODELS[name]
    unknowns = shared | {f"own_{i}": own * (1 + i / EXPERIMENTS) for i in range(EXPERIMENTS)}
    lines = [
        "[states]",
        *(f'{state} = "{initial}"' for state, (initial, _) in states.items()),
        f"[constants]\nown = {own}\n[unknowns]",
        *(f'{key} = {{ lower = {x / 5}, upper = {x * 5}, scale = "log" }}' for key, x in unknowns.items()),
        "[rates]",
        *(f'{state} = "{rate}"' for state, (_, rate) in states.items()),
        more,
        f'[fit]\ndata = "{name}.csv"\ntime = "Time"\nexperiment = "Run"\n[fit.observables]',
        *(f'y{state} = {{ formula = "{state}", sigma = 0.1 }}' for state in states),
        "[fit.experiments]",
        *(f'run{i} = {{ own = "own_{i}" }}' for i in range(EXPERIMENTS)),
    ]
    rng, rows = np.random.default_rng(0), [",".join(["Run", "Time", *(f"y{state}" for state in states)])]
    for i, hour in np.ndindex(EXPERIMENTS, 12):
        rows.append(",".join(map(str, [f"run{i}", 3 * hour + 1.5, *rng.uniform(1, 2, len(states)).round(3)])))
    (folder / f"{name}.csv").write_text("\n".join(rows))
    (path := folder / f"{name}.toml").write_text("\n".join(lines))
    return path


def seconds(path: Path) -> list[float]:
    """For a descent at the nominal values and at random points, and for the standard errors."""
    problem = get(path)
    space, rng = Space(problem), np.random.default_rng(0)
    nominal = np.full(space.dim, 0.5)
    if path.suffix == ".yaml":
        nominal = space.to_unit(np.array([[each.nominal for each in problem.simulated.design.estimated]]))[0]
    search, free = GaussNewton(Evaluator(problem, Limits(10**9))), np.arange(space.dim)

    def descent(unit: np.ndarray) -> float:
        here, began = search.trial(unit), time.process_time()
        if here.cost == np.inf:
            return np.nan
        search.linearised(here, free)
        return time.process_time() - began

    def errors(unit: np.ndarray) -> float:
        began = time.process_time()
        LinearisedFit(problem, space.to_natural(unit[None])[0], np.inf)
        return time.process_time() - began

    # No point is used twice, so that none is remembered. The first of each kind may also compile.
    beside_nominal = [nominal + 1e-11 * i * (0.5 - nominal) + 1e-13 * i for i in range(2 * POINTS + 1)]
    at_nominal = min([*map(descent, beside_nominal[: POINTS + 1])][1:])
    pairs = (np.minimum(descent(unit), descent(unit * (1 - 1e-11))) for unit in space.uniform(rng, 100))
    working = (each for each in pairs if not np.isnan(each))
    at_random = np.mean([next(working) for _ in range(POINTS)])
    return [at_nominal, at_random, min(map(errors, beside_nominal[-1 if at_nominal > 0.1 else -POINTS :]))]


def measured(python: str, path: Path) -> list[float]:
    return json.loads(subprocess.check_output([python, __file__, str(path)]))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    if Path(sys.argv[1]).is_file():
        print(json.dumps(seconds(Path(sys.argv[1]))))
        sys.exit()
    print("Milliseconds. With another release, its time and the ratio follow each.")
    print(f"{'':10}{'descent, nominal values':>27}{'descent, random points':>27}{'standard errors':>27}")
    with tempfile.TemporaryDirectory() as folder:
        files = [
            *sorted(Path(sys.argv[1]).glob("*/*.yaml")),
            *(equation_model(Path(folder), name) for name in MODELS),
        ]
        for file in files:
            line = f"{file.stem.split('_')[0]:10}"
            times = (measured(python, file) for python in (sys.executable, *sys.argv[2:]))
            for ours, *theirs in zip(*times, strict=True):
                others = "".join(f"{1e3 * each:10.1f}{each / ours:6.1f}x" for each in theirs)
                line += f"{f'{1e3 * ours:10.1f}{others}':>27}"
            print(line, flush=True)
