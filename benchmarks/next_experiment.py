"""Whether a designed experiment beats evenly spaced samples, and gives the errors that it promises.

    python benchmarks/next_experiment.py [--repeats 60] [--seed 0]

Each repeat simulates first data and both further experiments from known parameters, and fits them. The data
come from SciPy's integrator or from a closed form. The design is made once, from one such first fit. The even
samples are taken in the designed run, so they share its conditions and inputs; and in a run with the middle
values of those. Errors are root mean squares around the true values, in percent of them. The last column is
their geometric mean along the principal axes, which is what a D-optimal design makes least.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from eacop import fit, minimize
from eacop.problems import get

FED_BATCH = """
states = { X = 0.2, S = 10, P = 0, V = 1 }
definitions = { mu = "mu_max * S / (Ks + S + S^2 / Ki)" }
constants = { F = 0 }
[rates]
X = "(mu - F / V) * X"
S = "-mu * X / Yxs + F / V * (200 - S)"
P = "(alpha * mu + beta) * X - F / V * P"
V = "F"
[design]
samples = 8
steps = 4
LIMITS
[fit]
observables.X = { formula = "X", sigma = "5%" }
observables.S = { formula = "S", sigma = "0.05 * S + 0.002" }
observables.P = { formula = "P", sigma = "0.05 * P + 0.0001" }
"""
ORAL_DOSE = """
states = { gut = 100, C = 0 }
rates = { gut = "-ka * gut", C = "ka * gut / V - ke * C" }
design = { samples = 6, end_time = 24 }
[fit]
observables = { C = { formula = "C", sigma = 0.05 } }
"""
INHIBITION = """
design = { samples = 6, conditions = { S = [0, 100] } }
[fit]
observables = { v = { formula = "Vmax * S / (Km + S + S^2 / Ki)", sigma = 0.1 } }
"""


def fed_batch(run):
    """By observable, the true values and their sigmas."""
    changes, feeds = run[["t", "step: F"]].dropna().to_numpy().T

    def rates(t, y):
        X, S, P, V = y
        mu, F = 0.35 * S / (0.8 + S + S**2 / 40), feeds[changes.searchsorted(t, "right") - 1]
        return [(mu - F / V) * X, -mu * X / 0.45 + F / V * (200 - S), (0.25 * mu + 0.03) * X - F / V * P, F]

    start = [0.2, run["initial: S"].iloc[0], 0, 1]
    solved = solve_ivp(rates, (0, run.t.max()), start, "LSODA", dense_output=True, rtol=1e-9, atol=1e-11)
    X, S, P, _ = np.abs(solved.sol(run.t))
    return {"X": (X, 0.05 * X), "S": (S, 0.05 * S + 0.002), "P": (P, 0.05 * P + 0.0001)}


def oral_dose(run):
    return {"C": (100 * 1.5 / 20 / (1.5 - 0.15) * (np.exp(-0.15 * run.t) - np.exp(-1.5 * run.t)), 0.05)}


def inhibition(run):
    return {"v": (10 * run.S / (3 + run.S + run.S**2 / 60), 0.1)}


def fed(name, substrate, feeds, times):
    rows = [{"t": t, "step: F": feed} for t, feed in feeds.items()] + [{"t": t, "taken": True} for t in times]
    return pd.DataFrame(rows).sort_values("t", kind="stable").assign(Run=name, **{"initial: S": substrate})


def sampled(name, **column):
    return pd.DataFrame({"Run": name, **column, "taken": True})


HOURS = np.arange(2.0, 25, 2)
GROWTH = {"mu_max": 0.35, "Ks": 0.8, "Ki": 40, "Yxs": 0.45, "alpha": 0.25, "beta": 0.03}
FED_RUNS = [
    fed("E1", 10, {0: 0, 10: 0.01, 16: 0.02}, HOURS),
    fed("E2", 40, {0: 0, 14: 0.03, 20: 0.01}, HOURS),
    fed("E3", 5, {0: 0, 6: 0.005, 12: 0.015, 18: 0.04}, HOURS),
]
LONG = "end_time = 48\nconditions = { S = [10, 40] }\ninputs = { F = [0, 0.02] }"
SHORT = "end_time = 24\nconditions = { S = [1, 40] }\ninputs = { F = [0, 0.04] }"
CASES = {
    "fed-batch, 48 h": (FED_BATCH.replace("LIMITS", LONG), GROWTH, fed_batch, FED_RUNS),
    "fed-batch, 24 h": (FED_BATCH.replace("LIMITS", SHORT), GROWTH, fed_batch, FED_RUNS),
    "oral dose": (ORAL_DOSE, {"ka": 1.5, "ke": 0.15, "V": 20}, oral_dose, [sampled("E1", t=HOURS - 1)]),
    "inhibition": (INHIBITION, {"Vmax": 10, "Km": 3, "Ki": 60}, inhibition, [sampled("E1", S=4 * HOURS)]),
}


def fitted(folder, case, runs, rng, **keywords):
    """`runs` are pairs of a table and its true values."""
    text, truth, _, _ = case
    tables = [run.assign(**{name: rng.normal(*each) for name, each in true.items()}) for run, true in runs]
    data = pd.concat(tables, ignore_index=True)
    data.loc[data.pop("taken").isna(), list(runs[0][1])] = np.nan
    data.to_csv(folder / "data.csv", index=False)
    bounds = "".join(f"{name} = [{x / 3}, {x * 3}]\n" for name, x in truth.items())
    (folder / "model.toml").write_text(f'{text}data = "data.csv"\nexperiment = "Run"\n[unknowns]\n{bounds}')
    return fit(get(folder / "model.toml"), seed=0, **keywords)


def rivals(sheet, problem):
    """The designed experiment, and those with evenly spaced samples."""
    taken = sheet["To do"].str.startswith("Take") if "To do" in sheet else sheet.index >= 0
    designed = sheet.drop(columns="To do", errors="ignore").assign(taken=np.where(taken, True, None))
    even = problem.upper[0] * np.arange(1, taken.sum() + 1) / taken.sum()
    if "step: F" not in sheet:
        return {"designed": designed, "even": sampled("E2", **{"t" if "t" in sheet else "S": even})}
    feeds, (substrate, feed) = sheet[["t", "step: F"]].dropna(), (problem.lower + problem.upper)[8:10] / 2
    return {
        "designed": designed,
        "even": fed("E4", sheet["initial: S"][0], dict(feeds.to_numpy()), even),
        "even, middle run": fed("E4", substrate, {0: feed}, even),
    }


def report(name, case, folder, repeats, seed):
    _, truth, model, runs = case
    first = [(run, model(run)) for run in runs]
    values, rng = np.array([*truth.values()]), np.random.default_rng(0)
    so_far, began = fitted(folder, case, first, rng), time.process_time()
    problem = get(folder / "model.toml", task="design", fit=so_far)
    plan = minimize(problem, seed=seed)
    print(f"\n{name}: designed in {time.process_time() - began:.1f} s and {plan.nfev:,} evaluations")
    print(*plan.findings.sentences[1:3], sep="\n")
    errors = plan.tables["Standard errors"].set_index("Parameter")
    table = {"now": 100 * errors["Now"] / values, "expected": 100 * errors["Expected"] / values}
    volumes = {}
    for label, run in rivals(plan.tables["Sheet"], problem).items():
        rng, both = np.random.default_rng(1), [*first, (run, model(run))]
        fits = [fitted(folder, case, both, rng, x0=so_far.x, max_evals=1000) for _ in range(repeats)]
        misses = 100 * (np.array([each.x for each in fits]) / values - 1)
        table[label] = np.sqrt(np.mean(misses**2, axis=0))
        volumes[label] = np.linalg.det(misses.T @ misses / repeats) ** (0.5 / len(values))
    print(pd.DataFrame(table).T.round(2).assign(**{"along the axes": pd.Series(volumes).round(2)}).fillna(""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0, help="of the search for the design")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            report(name, case, Path(folder), arguments.repeats, arguments.seed)
