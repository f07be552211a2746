"""A two-variable problem's surface, and EACOP's population moving over it."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.evaluator import Evaluator, Limits
from eacop.problem import Problem
from eacop.seeds import run_generators
from eacop.solvers import eacop


class Surface(NamedTuple):
    """Values (len(y), len(x)) on a grid over the box."""

    x: Floats
    y: Floats
    objective: Floats
    feasible: Mask


class Frame(NamedTuple):
    """The population (members, 2) in natural units, best first, after `evaluations`."""

    members: Floats
    best: float
    evaluations: int


def surface(problem: Problem, resolution: int = 151) -> Surface:
    x, y = np.linspace(problem.lower, problem.upper, resolution).T
    evaluation = problem.evaluate(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), seed=0)
    shape = resolution, resolution
    return Surface(x, y, evaluation.objective.reshape(shape), evaluation.feasible.reshape(shape))


def replay(problem: Problem, seed: int, iterations: int = 40) -> list[Frame]:
    """The first population and the next `iterations`, as `minimize` with this seed would make them."""
    search_rng, noise_rng = run_generators(seed)
    best = [np.nan]
    evaluator = Evaluator(problem, Limits(10**6), noise=noise_rng, callback=lambda now: best.append(now.fun))
    return [
        Frame(evaluator.space.to_natural(now.members[now.values.argsort()]), best[-1], evaluator.nfev)
        for now in islice(eacop.generations(evaluator, search_rng, eacop.Options()), iterations + 1)
    ]
