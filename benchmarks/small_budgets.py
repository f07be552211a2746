"""Design problems with constraints, integers and categories, with 30 to 500 evaluations a run.

Usage: python benchmarks/small_budgets.py [--instances N] [--tuned] [--method M ...]
A run is judged by the true cost at the point that it returns. No optimum is known, so the reference is the
best that any run has found on the instance, one of eacop-plus with 20,000 evaluations included. It was tuned
on instances 0 to 5 of the tuned families; these begin at 1000. "tpe" is Optuna's, which sees the constraints.
"""

import argparse
import math
import time
import warnings
from contextlib import suppress

import numpy as np
from choice_problems import HELD_OUT, TUNED, Case

from eacop import Outcome, Problem, minimize
from eacop.errors import EacopWarning, NothingEvaluatedError

FIRST_INSTANCE, LONG_BUDGET, FEASIBLE_WITHIN = 1000, 20_000, 1e-5


def as_printed(case: Case, clean: Problem, rng: np.random.Generator) -> Problem:
    """The model with its noise and its rounding."""
    rounded = np.vectorize(lambda value: float(f"{value:.{case.digits or 17}g}"), otypes=[float])

    def fun(X):
        values = clean.model(X)
        cost = values.objective * (1 + case.noise * rng.standard_normal(len(X)))
        return Outcome(*(rounded(each) if each.size else None for each in (cost, values.ineq, values.eq)))

    kinds = {name: getattr(clean, name) for name in ("integrality", "categories", "allowed_values")}
    return Problem(fun, np.column_stack([clean.lower, clean.upper]), vectorized=True, **kinds)


def tpe(problem: Problem, budget: int, seed: int) -> np.ndarray | None:
    import optuna

    def objective(trial):
        x = []
        for i, (low, high) in enumerate(zip(problem.lower, problem.upper, strict=True)):
            if i in problem.categories:
                x.append(trial.suggest_categorical(f"x{i}", range(int(high) + 1)))
            elif (sizes := problem.allowed_values.get(i)) is not None:
                x.append(sizes[trial.suggest_int(f"x{i}", 0, len(sizes) - 1)])
            elif problem.integrality[i]:
                x.append(trial.suggest_int(f"x{i}", int(low), int(high)))
            else:
                x.append(trial.suggest_float(f"x{i}", low, high))
        trial.set_user_attr("x", x)
        values = problem.model(np.array([x], float))
        # An infinite cost and excess teach it to avoid a failure, where a failed trial would be ignored.
        failed = not np.isfinite([*values.objective, *values.excess()[0]]).all()
        for j, excess in enumerate([*values.ineq[0], *np.abs(values.eq[0]) - FEASIBLE_WITHIN]):
            trial.set_constraint(str(j), math.inf if failed else excess)
        return math.inf if failed else values.objective[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=budget)
    with suppress(ValueError):  # no trial was feasible
        return np.array(study.best_trial.user_attrs["x"], float)


def run(case: Case, instance: int, method: str) -> tuple[float, float]:
    """The true cost, which is infinite without a feasible point, and the milliseconds for each evaluation."""
    clean, x = case.family(np.random.default_rng(instance)), None
    problem = as_printed(case, clean, np.random.default_rng(instance)) if case.digits or case.noise else clean
    began = time.process_time()
    if method == "tpe":
        x = tpe(problem, case.budget, instance)
    else:
        options = {"surrogate": False} if method == "no-surrogate" else None
        name = "eacop-plus" if options else method
        with suppress(NothingEvaluatedError):
            result = minimize(problem, method=name, max_evals=case.budget, seed=instance, options=options)
            x = result.x if result.feasible else None
    spent = 1e3 * (time.process_time() - began) / case.budget
    return math.inf if x is None else float(clean.model(x[None]).objective[0]), spent


def reference(case: Case, instance: int) -> float:
    result = minimize(case.family(np.random.default_rng(instance)), max_evals=LONG_BUDGET, seed=0)
    return result.fun if result.feasible else math.inf


def report(cases: list[Case], methods: list[str], runs: np.ndarray, references: np.ndarray) -> None:
    """`runs` is (methods, cases, instances, 2), and `references` (cases, instances)."""
    best = np.minimum(runs[..., 0].min(axis=0), references)
    with np.errstate(invalid="ignore"):
        gaps = (runs[..., 0] - best) / np.abs(best)
    counts = np.stack([gaps <= 1e-3, gaps <= 1e-2, np.isfinite(gaps)], axis=-1).sum(axis=2)
    print(f"Runs within 0.1% / within 1% / feasible, of {runs.shape[2]} for each family.")
    print(f"{'':30}" + "".join(f"{method:>18}" for method in methods))
    names = [f"{case.family.__name__} ({case.budget})" for case in cases]
    for name, row in zip([*names, "all"], [*counts.swapaxes(0, 1), counts.sum(axis=1)], strict=True):
        print(f"{name:30}" + "".join(f"{' / '.join(map(str, each)):>18}" for each in row))
    print(f"{'ms for an evaluation':30}" + "".join(f"{each[..., 1].mean():18.1f}" for each in runs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=5)
    parser.add_argument("--tuned", action="store_true")
    parser.add_argument("--method", action="append")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EacopWarning)
    methods = arguments.method or ["eacop-plus", "no-surrogate", "tpe"]
    cases = TUNED if arguments.tuned else HELD_OUT
    instances = range(FIRST_INSTANCE, FIRST_INSTANCE + arguments.instances)
    runs = [[[run(case, i, method) for i in instances] for case in cases] for method in methods]
    report(cases, methods, np.array(runs), np.array([[reference(c, i) for i in instances] for c in cases]))
