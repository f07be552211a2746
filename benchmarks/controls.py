"""Optimal controls: eacop-plus with its defaults, against IPOPT on a collocation through CasADi.

Usage: python benchmarks/controls.py [--steps N] [--seeds N] [--ramps] [--travel N] [NAME or MODEL.toml ...]
Both times are processor times, and include setting the problem up from its formulas. The optimum is the best
of our default runs and of a descent from IPOPT's answer, which meets its limits only at its own points.
"""

import argparse
import re
import tempfile
import time
import tomllib
from pathlib import Path

import casadi
import numpy as np
import tomlkit
from control_problems import TUNED, UNSEEN
from side_by_side import best_seconds

from eacop import Problem, minimize
from eacop.problems import get

DEGREE, WITHIN = 3, 2e-4


def collocation(model: dict) -> tuple[float, np.ndarray]:
    """IPOPT's objective and variables, on Radau points. The limits hold at those points only."""
    control, integrands = model["control"], []
    states, inputs, unknowns = model["states"], control["inputs"], model.get("unknowns", {})
    names = {name: casadi.SX.sym(name) for name in (*states, *inputs, *unknowns, "t")}
    y, u, p = (casadi.vcat([names[name] for name in group]) for group in (states, inputs, unknowns))
    t, area = names["t"], casadi.SX.sym("area")
    names |= model.get("constants", {}) | {"integral": lambda rate: integrands.append(rate) or area}

    def formula(text: object) -> casadi.SX:
        return casadi.SX(eval(str(text).replace("^", "**"), vars(casadi), names))

    def excesses(key: str) -> tuple[casadi.SX, list[float]]:
        """What must not be positive, and its lower bounds."""
        found, lower = [], []
        for text in control.get(key, []):
            parts = re.split(r"(<=|>=|=)", text)
            for left, relation, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
                found.append((formula(left) - formula(right)) * (-1 if relation == ">=" else 1))
                lower.append(0 if relation == "=" else -np.inf)
        return casadi.SX(casadi.vcat(found)), lower

    for name, text in model.get("definitions", {}).items():
        names[name] = formula(text)
    sign = 1 if "minimize" in control else -1
    objective = sign * formula(control.get("minimize") or control["maximize"])
    (on_path, _), (at_end, end_lower) = excesses("path_constraints"), excesses("end_constraints")
    rates = casadi.vcat([formula(model["rates"][name]) for name in states])
    point = casadi.Function("point", [t, y, u, p], [rates, sum(integrands, casadi.SX(0)), on_path])
    final = casadi.Function("final", [y, u, p, area], [objective, at_end])

    steps, nodes = control["steps"], casadi.collocation_points(DEGREE, "radau")
    slopes, _, weights = casadi.collocation_coeff(nodes)
    h = formula(control["end_time"]) / steps
    start, inner = casadi.SX.sym("start", len(states)), casadi.SX.sym("inner", len(states), DEGREE)
    ramps, last = control.get("shape") == "linear", casadi.SX.sym("last", len(inputs))
    course = casadi.horzcat(*(u + (last - u) * node for node in nodes)) if ramps else u
    f, q, g = point.map(DEGREE)((t + casadi.DM(nodes).T) * h, inner, course, p)
    defects = casadi.horzcat(start, inner) @ slopes - h * f
    step = casadi.Function("step", [t, start, inner, u, last, p], [defects, h * q @ weights, g])

    initial = [each["initial"] if isinstance(each, dict) else each for each in states.values()]
    ys, us = casadi.SX.sym("y", len(states), DEGREE * steps), casadi.SX.sym("u", steps + ramps, len(inputs))
    starts = casadi.horzcat(casadi.DM(initial), ys[:, DEGREE - 1 : -1 : DEGREE])
    defects, areas, limits = step.map(steps)(
        np.arange(steps)[None], starts, ys, us[:steps, :].T, us[-steps:, :].T, p
    )
    for i, each in enumerate(inputs.values()):
        if "max_rate" in each:
            changes, most = casadi.diff(us[:, i]), each["max_rate"] * h
            limits = casadi.veccat(limits, changes - most, -changes - most)
    cost, ends = final(ys[:, -1], us[-1, :].T, p, casadi.sum2(areas))
    programme = {"x": casadi.veccat(us, p, ys), "f": cost, "g": casadi.veccat(defects, limits, ends)}
    quiet = {
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500},
    }
    solver = casadi.nlpsol("solver", "ipopt", programme, quiet)

    searched = [*(each for each in inputs.values() for _ in range(steps + ramps)), *unknowns.values()]
    bounds = np.array(
        [[each["lower"], each["upper"]] if isinstance(each, dict) else each for each in searched]
    )
    # The reactors' states, which have units, are concentrations and volumes.
    least = np.tile([0 if isinstance(each, dict) else -np.inf for each in states.values()], DEGREE * steps)
    found = solver(
        x0=np.append(bounds.mean(axis=1), np.tile(initial, DEGREE * steps)),
        lbx=np.append(bounds[:, 0], least),
        ubx=np.append(bounds[:, 1], np.full(len(least), np.inf)),
        lbg=[0] * defects.numel() + [-np.inf] * limits.numel() + end_lower,
        ubg=0,
    )
    value = sign * float(found["f"]) if solver.stats()["success"] else np.nan
    return value, found["x"].full().ravel()[: len(bounds)].clip(*bounds.T)


def loaded(model: dict) -> Problem:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text(tomlkit.dumps(model))
        return get(path)


def travel(problem: Problem, x: np.ndarray) -> float:
    """How far the profiles go up and down, in their ranges. A jagged one goes far."""
    return np.abs(np.diff((x / (problem.upper - problem.lower))[problem.profiles.variables])).sum()


def limit_rates(model: dict, travel: float) -> None:
    """Let each input cross its range so many times in the longest run."""
    control = model["control"]
    duration = model["unknowns"]["T"][1] if control["end_time"] == "T" else control["end_time"]
    for name, each in control["inputs"].items():
        lower, upper = (each["lower"], each["upper"]) if isinstance(each, dict) else each
        control["inputs"][name] = {
            "lower": lower,
            "upper": upper,
            "max_rate": travel * (upper - lower) / duration,
        }


def row(model: dict, seeds: range) -> str:
    began = time.process_time()
    value, x = collocation(model)
    theirs = time.process_time() - began
    problem = loaded(model)
    sign, began = 1 if problem.sense == "min" else -1, time.process_time()
    defaults = [minimize(problem, seed=seed) for seed in seeds]
    whole = (time.process_time() - began) / len(seeds)
    polished = minimize(problem, x0=x, max_evals=20 * len(x), seed=0)
    costs = [sign * each.fun if each.feasible else np.inf for each in (*defaults, polished)]
    if (best := min(costs)) == np.inf:
        return f"We found no feasible point, and IPOPT gives {value:g}."
    target = sign * (best + WITHIN * abs(best))
    reached = [each for each, cost in zip(defaults, costs, strict=False) if cost <= sign * target]
    runs = [lambda seed=each.seed: minimize(loaded(model), seed=seed, target=target) for each in reached]
    if theirs < 1:  # side by side, on a busy machine
        theirs, *ours = best_seconds(lambda: collocation(model), *runs, repeats=2)
    else:
        ours = best_seconds(*runs, repeats=1)
    ours = np.median(ours + [np.inf] * (len(seeds) - len(reached)))
    gaps = (max(costs[:-1]) - best) / abs(best), (sign * value - best) / abs(best)
    travels = max(travel(problem, each.x) for each in defaults), travel(problem, x)
    return (
        f"{sign * best:11.6g}{ours:8.3f}{theirs:8.3f}{ours / theirs:7.2f}{gaps[0]:10.0e}{gaps[1]:10.0e}"
        f"{travels[0]:8.1f}{travels[1]:8.1f}{whole:9.1f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--ramps", action="store_true")
    parser.add_argument("--travel", type=float, help="limit each input's rate to so many ranges in a run")
    parser.add_argument("names", nargs="*", default=[*TUNED, *UNSEEN])
    arguments = parser.parse_args()
    first = tomllib.loads(TUNED["Rayleigh"])
    first["control"]["steps"] = 5
    collocation(first), minimize(loaded(first), max_evals=100)  # both load their libraries
    print("Seconds to within 0.02%, with a target of at most IPOPT's. Then the worst of our default runs.")
    print(f"{'':22}{'optimum':>11}{'ours':>8}{'IPOPT':>8}{'ratio':>7}{'our gap':>10}{'its gap':>10}", end="")
    print(f"{'travel':>8}{'its':>8}{'whole run':>10}")
    for name in arguments.names:
        model = tomllib.loads((TUNED | UNSEEN).get(name) or Path(name).read_text())
        model["control"] |= {"steps": arguments.steps, "shape": "linear" if arguments.ramps else "constant"}
        if arguments.travel:
            limit_rates(model, arguments.travel)
        print(f"{Path(name).stem:22}{row(model, range(arguments.seeds))}", flush=True)
