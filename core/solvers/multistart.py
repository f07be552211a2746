"""Local searches from random points: the baseline, and the way to see how multimodal a problem is."""

import math
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Solver, setting
from eacop.solvers.local import local_search


@dataclass(frozen=True)
class Options:
    starts: int | None = setting(
        None, "Local searches to make; none for as many as the budget allows.", low=1
    )
    local_evals: int | None = setting(
        None, "Evaluations after which a local search is cut short; none to let it converge.", low=1
    )


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    random_starts = (evaluator.space.uniform(rng, 1)[0] for _ in count())
    for made, start in enumerate(chain(evaluator.starts, random_starts), 1):
        end = local_search(evaluator, start, max_evals=options.local_evals or math.inf)
        if end.cost < math.inf:
            evaluator.keep_local_solution(end.x, end.cost, end.violation)
        if made == options.starts:
            return


SOLVER = Solver(
    name="multistart",
    label="Multistart",
    summary="SLSQP from random starting points, keeping every local solution.",
    options=Options,
    search=search,
)
