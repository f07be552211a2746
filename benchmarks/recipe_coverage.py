"""How often a recipe's 95% interval holds the true objective, and how often its 95% limit is truly broken.

Each experiment simulates data, fits them, and finds the best recipe with `confidence = 0.95`. The data and
the truth come from closed forms or from SciPy's integrator.

python benchmarks/recipe_coverage.py [--experiments 80 200 200] [--seed 0]
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from eacop import fit, minimize
from eacop.arrays import Floats
from eacop.problems import get

EXAMPLE = Path(__file__).parents[1] / "examples" / "fed_batch"
# The example's searches stop by themselves after ten times as many, which would only confirm the result.
FIT_EVALS, RECIPE_EVALS = 1500, 400


class Case(NamedTuple):
    """`truth` gives a recipe's objective, and the excess of its uncertain limit."""

    files: dict[str, str]
    data: pd.DataFrame
    measured: list[str]
    noise: float
    truth: Callable[[Floats], tuple[float, float]]


def fermented(start: Sequence[float], edges: Floats, feeds: Sequence[float], times: Floats) -> Floats:
    """(X, S, P, V) at the times."""

    def rates(_: float, y: Floats, feed: float) -> list[float]:
        X, S, P, V = y
        mu, dilution = 0.35 * S / (0.8 + S + S**2 / 40), feed / V
        made = (0.25 * mu + 0.03) * X
        return [(mu - dilution) * X, dilution * (200 - S) - mu * X / 0.45, made - dilution * P, feed]

    states, y = np.empty((4, len(times))), start
    for begin, end, feed in zip(edges, edges[1:], feeds, strict=False):
        solved = solve_ivp(rates, (begin, end), y, "LSODA", dense_output=True, args=(feed,), rtol=1e-8)
        within, y = (begin <= times) & (times <= end), solved.y[:, -1]
        states[:, within] = solved.sol(times[within])
    return states


def fed_batch() -> Case:
    text = (EXAMPLE / "fed_batch.toml").read_text(encoding="utf-8").replace("runs.csv", "data.csv")
    text = text.replace("[control]\n", '[control]\nconfidence = 0.95\npath_constraints = ["S <= 12"]\n')
    text = text.replace("Y_min = 0.25", "Y_min = 0")
    feeds, times, runs = pd.read_csv(EXAMPLE / "feed.csv"), np.arange(2.0, 25, 2), []
    for name, start in {"E1": (0.1, 10), "E2": (0.25, 40), "E3": (0.15, 5), "E4": (0.2, 20)}.items():
        edges, values = feeds[feeds["Run"] == name].to_numpy()[:, 1:].astype(float).T
        X, S, P, _ = fermented([*start, 0, 1], edges, values, times)
        runs.append(pd.DataFrame({"Run": name, "Time (h)": times, "X": X, "S": S, "P": P}))

    def truth(x: Floats) -> tuple[float, float]:
        _, S, P, V = fermented([0.2, 10, 0, 1], np.linspace(0, 30, 9), x, np.linspace(0, 30, 801))
        return P[-1] * V[-1] / 30, S.max() - 12

    files = {"model.toml": text, "feed.csv": feeds.to_csv(index=False)}
    return Case(files, pd.concat(runs), ["X", "S", "P"], 0.05, truth)


def two_steps() -> Case:
    """The most of an intermediate, with a limit on what it turns into. There are only 12 measurements."""
    text = """
        states = { A = 1, B = 0, C = 0 }
        rates = { A = "-k1 * A", B = "k1 * A - k2 * B", C = "k2 * B" }
        unknowns.k1 = { lower = 0.01, upper = 10, scale = "log" }
        unknowns.k2 = { lower = 0.01, upper = 10, scale = "log" }
        fit.data = "data.csv"
        [control]
        maximize = "B"
        end_time = "tf"
        unknowns.tf = [0.1, 10]
        end_constraints = ["C <= 0.1"]
        confidence = 0.95
    """

    def states(t: Floats) -> tuple[Floats, Floats]:
        return np.exp(-0.6 * t), 1.5 * (np.exp(-0.2 * t) - np.exp(-0.6 * t))

    def truth(x: Floats) -> tuple[float, float]:
        a, b = states(x[0])
        return b, 0.9 - a - b

    times = np.linspace(1, 8, 6)
    data = pd.DataFrame({"time": times, **dict(zip("AB", states(times), strict=True))})
    return Case({"model.toml": text}, data, ["A", "B"], 0.1, truth)


def arrhenius() -> Case:
    """The highest temperature that keeps a rate down. On a linear scale, k0 and E lie on a curved ridge.

    The form of the noise is stated, since twelve measurements often do not show it.
    """
    text = """
        unknowns = { k0 = [1e3, 1e8], E = [2000, 6000] }
        fit.data = "data.csv"
        fit.observables.k = { formula = "k0 * exp(-E / T)", noise = "proportional" }
        [control]
        maximize = "1 - exp(-k)"
        unknowns.T = [300, 350]
        end_constraints = ["k <= 1"]
        confidence = 0.95
    """

    def rate(temperature: Floats) -> Floats:
        return 2e5 * np.exp(-4000 / temperature)

    temperatures = np.linspace(300, 330, 12)
    data = pd.DataFrame({"T": temperatures, "k": rate(temperatures)})
    return Case({"model.toml": text}, data, ["k"], 0.08, lambda x: (1 - np.exp(-rate(x[0])), rate(x[0]) - 1))


def measure(case: Case, experiments: int, seed: int) -> str:
    rng, rows = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        for name, text in case.files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        for count in range(experiments):
            data = case.data.copy()
            data[case.measured] *= 1 + case.noise * rng.standard_normal(data[case.measured].shape)
            data.to_csv(Path(folder, "data.csv"), index=False)
            problem = get(path, task="control", fit=fit(get(path), seed=count, max_evals=FIT_EVALS))
            best = minimize(problem, seed=count, max_evals=min(RECIPE_EVALS, 100 * problem.dimension))
            (objective, excess), (lower, upper) = case.truth(best.x), best.interval
            rows.append([lower <= objective <= upper, excess > 0, best.tables["Limits"].iloc[0, 1]])
        started = time.process_time()
        minimize(problem, seed=0)
    covered, broken, _ = np.mean(rows, axis=0)
    said = np.quantile(np.array(rows)[:, 2], [0.05, 0.95])
    return (
        f"{experiments} | {covered:.1%} | {broken:.1%} | {np.sqrt(0.05 * 0.95 / experiments):.1%} | "
        f"{said[0]:.1%} to {said[1]:.1%} | {time.process_time() - started:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, nargs=3, default=[80, 200, 200])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| model | experiments | covered | broken | standard error | chance said | default search, s |")
    for case, count in zip((fed_batch, two_steps, arrhenius), arguments.experiments, strict=True):
        if count:
            print(f"| {case.__name__} | {measure(case(), count, arguments.seed)} |", flush=True)


if __name__ == "__main__":
    main()
