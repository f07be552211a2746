"""Designs, functions and fits whose output is rounded or rough, judged by the exact model at the result.

Usage: python benchmarks/rounded.py {designs,functions,fits} [--tuning] [--seeds N] [--nist FOLDER]
`functions` needs the `bbob` extra, and `fits` the folder of NIST's .dat files. The method was tuned on the
problems of --tuning. Surrogates are switched off, so that this measures the finite differences.
"""

import argparse
import sys
import warnings
import zlib
from functools import cache
from pathlib import Path

import design_problems
import numpy as np

from eacop import Outcome, fit, minimize
from eacop.problems import get
from eacop.problems.suites.bbob import problem_id

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import nist


def digits(count):
    return lambda values: np.array([float(f"{value:.{count}g}") for value in values])


def jitter(size):
    """Repeatable, like the error that a solver's tolerance leaves."""
    return lambda v: v * (1 + size * np.random.default_rng(zlib.crc32(v.tobytes())).uniform(-1, 1, len(v)))


def exact(values):
    return values


# What is done to the variables, and to the outputs.
FLAWS = {
    "exact": (exact, exact),
    "8 digits": (exact, digits(8)),
    "6 digits": (exact, digits(6)),
    "4 digits": (exact, digits(4)),
    "3 digits": (exact, digits(3)),
    "3 decimals": (exact, lambda v: v.round(3)),
    "float32": (exact, lambda v: v.astype(np.float32).astype(float)),
    "in a formula": (exact, lambda v: np.pi * digits(5)(0.7 * v / np.pi) + 0.3 * v),
    "inputs": (digits(5), exact),
    "jitter 1e-5": (exact, jitter(1e-5)),
}
# For tuning, and for the report.
DESIGNS = (
    ("split_exchangers", "batch_plant", "reactor_cascade", "one_of_several_reactors"),
    ("exchanger_train", "superstructure", "pooling", "tight_exchangers"),
)
FUNCTIONS = (
    ((1, 30), (2, 5), (8, 5), (10, 5), (21, 2)),
    ((5, 20), (6, 5), (9, 10), (11, 10), (14, 20), (12, 3)),
)
FITS = ("Misra1a", "Chwirut2", "Rat43", "MGH09"), ("DanWood", "BoxBOD", "Rat42", "Eckerle4", "Kirby2")
OPTIONS = {"surrogate": False}


@cache
def least_cost(name, seed):
    return minimize(getattr(design_problems, name)(np.random.default_rng(seed)), max_evals=10_000, seed=0).fun


def design(name, flaw, seed):
    """Whether 2,000 evaluations end within 1% of the best that is known, and on the constraints."""
    problem = getattr(design_problems, name)(np.random.default_rng(seed))
    bounds, settings = np.column_stack([problem.lower, problem.upper]), {"integrality": problem.discrete}
    # A simulator prints a quantity, and the constraint is its distance from a limit.
    spread = problem.model(np.random.default_rng(0).uniform(*bounds.T, (200, len(bounds))))
    sizes = np.nanpercentile(np.abs(spread.constraints), 25, axis=0).clip(min=1e-3)
    limits, inequalities = digits(2)(sizes / 10), spread.ineq.shape[1]
    # A switched-off unit sits exactly on its limit, and must not be beyond it once printed.
    shown = np.append(flaw[1](limits)[:inequalities], limits[inequalities:])

    def model(x):
        values = problem.model(flaw[0](x)[None])
        printed = flaw[1](np.append(values.objective, values.constraints[0] + limits))
        return Outcome(printed[0], *np.split(printed[1:] - shown, [inequalities]))

    result = minimize(model, bounds, max_evals=2000, seed=seed, options=OPTIONS, **settings)
    true, best = problem.model(result.x[None]), least_cost(name, seed)
    return (
        result.feasible
        and true.objective[0] < best + 0.01 * abs(best)
        and (true.excess() < 0.01 * sizes).all()
    )


def function(case, flaw, seed):
    """The share of the targets from 1e2 to 1e-3 that 200 evaluations for each variable reach."""
    problem = get(problem_id(case[0], 1 + seed, case[1]))

    def gap(x):
        return problem.model(x[None]).objective - problem.best_known

    bounds = np.column_stack([problem.lower, problem.upper])
    settings = {"max_evals": 200 * case[1], "seed": seed, "options": OPTIONS, "target": 1e-4}
    result = minimize(lambda x: flaw[1](1 + gap(flaw[0](x)))[0] - 1, bounds, **settings)
    return np.mean(gap(result.x) <= np.logspace(2, -3, 26))


def fitted(path, flaw, seed):
    """Whether `fit` stops by itself, within 0.3 standard errors, and with those right to 10%."""
    case = nist.read(path)
    problem, y = case.problem, np.loadtxt(path.read_text().splitlines()[60:])[:, 0]

    def residuals(x):
        return flaw[1](problem.model(flaw[0](x)[None]).residuals[0] + y) - y

    result = fit(residuals, np.column_stack([problem.lower, problem.upper]), seed=seed, max_evals=6000)
    near = np.abs(result.x - case.certified) < 0.3 * case.deviations
    return near.all() and np.allclose(result.stderr, case.deviations, 0.1, 0) and result.nfev < 5000


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["designs", "functions", "fits"])
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--flaw", action="append", choices=FLAWS)
    parser.add_argument("--nist", type=Path, default=Path())
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    part = 0 if arguments.tuning else 1
    score, cases = {
        "designs": (design, DESIGNS[part]),
        "functions": (function, FUNCTIONS[part]),
        "fits": (fitted, [arguments.nist / f"{name}.dat" for name in FITS[part]]),
    }[arguments.kind]
    print(f"{score.__doc__} The mean of all, and of each problem.")
    for name in arguments.flaw or FLAWS:
        table = np.array([[score(each, FLAWS[name], s) for s in range(arguments.seeds)] for each in cases])
        print(f"{name:14}{table.mean():.2f}  ", *(f"{mean:.2f}" for mean in table.mean(axis=1)), flush=True)
