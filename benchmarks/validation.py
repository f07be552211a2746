"""How often a held-out experiment passes, if the model is right and if it is wrong.

python benchmarks/validation.py [--fits 100] [--seed 0] [--only NAME ...]

Each fit is to new noise, and predicts five right experiments and a wrong one. In that, one observable is
off by three times its noise. "Named" is how often the verdict gives that observable and direction.
The fed-batch cases get a fifth of the fits.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from eacop import fit
from eacop.arrays import Floats
from eacop.problems import get

RIGHT = [f"H{i}" for i in range(5)]
HELD = [*RIGHT, "H9"]


class Case(NamedTuple):
    """`truth` gives the observables by name for a run's number `c` and some times. `sigma` is their noise."""

    model: str
    truth: Callable[[float, Floats], dict[str, Floats]]
    sigma: Callable[[Floats], Floats]
    fitted: list[float]
    held: float
    times: Floats
    later: Floats
    limit: float = -np.inf


def decay(c: float, t: Floats) -> dict[str, Floats]:
    return {"A": c * np.exp(-0.3 * t)}


def two_steps(c: float, t: Floats) -> dict[str, Floats]:
    return {"B": c * 0.5 / 0.35 * (np.exp(-0.15 * t) - np.exp(-0.5 * t)), "A": c * np.exp(-0.5 * t)}


def haldane(c: float, t: Floats) -> dict[str, Floats]:
    def rates(_: float, y: Floats) -> list[float]:
        mu, dilution = 0.35 * y[1] / (0.8 + y[1] + y[1] ** 2 / 40), 0.01 / y[3]
        made = (0.25 * mu + 0.03) * y[0] - dilution * y[2]
        return [(mu - dilution) * y[0], dilution * (200 - y[1]) - mu * y[0] / 0.45, made, 0.01]

    x, s, p, _ = solve_ivp(rates, (0, t[-1]), [0.2, c, 0, 1], "LSODA", t, rtol=1e-10, atol=1e-12).y
    return {"P": p, "X": x, "S": s}


def curve(unknowns: str, observables: str) -> str:
    return f'unknowns = {{ {unknowns} }}\n[fit]\nconditions.c = "c"\nobservables = {{ {observables} }}\n'


DECAY = curve("k = [0.01, 2], a = [0.1, 10]", 'A = "a * c * exp(-k * t)"')
TWO_STEPS = 'A = "c * exp(-k * t)", B = "c * k / (k - q) * (exp(-q * t) - exp(-k * t))"'
OWN = ", ".join(f"x{name} = [0.01, 1]" for name in ["0", *HELD])
FED_BATCH = f"""states = {{ X = "x0", S = 1, P = 0, V = 1 }}
definitions = {{ mu = "m * S / (Ks + S + S^2 / Ki)", D = "0.01 / V" }}
rates = {{ X = "(mu - D) * X", S = "D * (200 - S) - mu * X / Y", P = "(a * mu + b) * X - D * P", V = 0.01 }}
unknowns = {{ m = [0.1, 1], Ks = [0.1, 5], Ki = [5, 200], Y = [0.1, 1], a = [0, 1], b = [0, 0.2], {OWN} }}
[fit]
conditions = {{ S = "c" }}
experiments = {{ F0 = {{}}, F1 = {{}}, F2 = {{}}, {", ".join(f'{name}.X = "x{name}"' for name in HELD)} }}
"""
FEW, MANY, BATCH = np.linspace(1, 8, 6), np.linspace(0.5, 12, 16), np.arange(2.0, 25, 2)


def constant(y: Floats) -> Floats:
    return np.full(len(y), 0.2)


def proportional(y: Floats) -> Floats:
    return 0.05 * y


CASES = {
    "decay, 6 values": Case(DECAY, decay, constant, [10], 10, FEW, FEW),
    "decay, five times the dose": Case(DECAY, decay, constant, [10], 50, MANY, MANY),
    "decay, a fifth of the dose": Case(DECAY, decay, constant, [10], 2, MANY, MANY),
    "decay, proportional noise": Case(DECAY, decay, proportional, [10, 20], 50, FEW, MANY),
    "decay, sigma given": Case(
        DECAY.replace('"a * c * exp(-k * t)"', '{ formula = "a * c * exp(-k * t)", sigma = "5%" }'),
        *(decay, proportional, [10], 20, FEW, MANY),
    ),
    "decay, detection limit": Case(DECAY, decay, constant, [10, 20], 10, MANY, MANY, 1.0),
    "two steps, fitted early": Case(
        curve("k = [0.3, 2], q = [0.001, 0.29]", TWO_STEPS), two_steps, constant, [10], 10, FEW / 3, MANY
    ),
    "fed-batch": Case(FED_BATCH, haldane, proportional, [5, 10, 40], 20, BATCH, BATCH),
    "fed-batch, Huber": Case(
        f'{FED_BATCH}loss = "huber"\n', haldane, proportional, [5, 10, 40], 20, BATCH, BATCH
    ),
}


def table(case: Case, rng: np.random.Generator) -> str:
    runs = [(f"F{i}", c, case.times) for i, c in enumerate(case.fitted)]
    lines = []
    for name, c, times in [*runs, *((name, case.held, case.later) for name in HELD)]:
        truth, columns = case.truth(c, times), []
        for j, y in enumerate(truth.values()):
            noisy = y + case.sigma(y) * (rng.standard_normal(len(y)) + 3 * (name == HELD[-1] and j == 0))
            columns.append([f"<{case.limit}" if value < case.limit else f"{value:.8g}" for value in noisy])
        lines += [",".join([name, str(c), *map(str, row)]) for row in zip(times, *columns, strict=True)]
    return "\n".join([",".join(["run,c,t", *truth]), *lines])


def measure(case: Case, fits: int, seed: int) -> str:
    rng, right, wrong, inside = np.random.default_rng(seed), [], [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text(f'{case.model}data = "data.csv"\nexperiment = "run"\nvalidate = {HELD}\n')
        for _ in range(fits):
            path.with_name("data.csv").write_text(table(case, rng))
            *others, last = fit(get(path), seed=0).validations
            right += [each.passed for each in others]
            inside += [each.rows["inside"].mean() for each in others]
            named = last.verdict.partition(f"Its {next(iter(case.truth(1, FEW)))} ")[2].partition("Its")[0]
            wrong.append([last.passed is False, "too low" in named])
    failed, named = np.mean(wrong, axis=0)
    return f"{np.mean(inside):.1%} | {right.count(True) / len(right):.1%} | {failed:.0%} | {named:.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the cases' names")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| case | right: inside | right: passes | wrong: fails | wrong: named |")
    for name, case in CASES.items():
        if any(part in name for part in given.only):
            fits = given.fits // 5 if "fed-batch" in name else given.fits
            print(f"| {name} | {measure(case, fits, given.seed)} |", flush=True)


if __name__ == "__main__":
    main()
