"""L-SHADE and RDEx, two success-history variants of differential evolution, from minionpy."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from eacop.evaluation.evaluator import UNLIMITED, Evaluator
from eacop.solvers.base import Extra, Solver, setting

_MEMBERS_PER_VARIABLE = 18
# Both methods shrink their population over the budget. Without one they get that of the CEC competitions.
_EVALS_PER_VARIABLE = 10_000
_LARGEST_BUDGET = 2**31 - 1
# They weigh their memories by differences of values, which must stay finite.
_LARGEST = 1e150


@dataclass(frozen=True)
class Options:
    population: int | None = setting(
        None, "Members at the start; none for 18 per variable.", low=10, high=100_000
    )


def _search(algorithm: str, evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    import minionpy

    space, starts = evaluator.space, evaluator.starts
    size = options.population or _MEMBERS_PER_VARIABLE * space.dim
    endings: list[BaseException] = []

    def objective(points: list[list[float]]) -> list[float]:
        try:
            return evaluator(np.array(points)).clip(-_LARGEST, _LARGEST).tolist()
        except BaseException as ending:  # minionpy would reword it as a RuntimeError
            endings.append(ending)
            raise

    # Its tolerance would act on the unit cube, where 1e-8 is far coarser than it is for the variables.
    settings = {"x_tol": -1.0} | ({"population_size": options.population} if options.population else {})
    # Should they return all the same, we start afresh with what budget is left.
    while not endings:
        budget = _EVALS_PER_VARIABLE * space.dim if evaluator.max_evals == UNLIMITED else evaluator.remaining
        members = np.concatenate([starts, space.uniform(rng, size)])[:size]
        try:
            getattr(minionpy, algorithm)(
                objective,
                [(0.0, 1.0)] * space.dim,
                x0=members.tolist(),
                maxevals=min(budget, _LARGEST_BUDGET),
                seed=int(rng.integers(2**31)),
                options=settings,
            ).optimize()
        except RuntimeError:
            if not endings:
                raise
        starts = starts[:0]
    raise endings[0]


_MINIONPY = Extra("minion", "minionpy")

L_SHADE = Solver(
    name="l-shade",
    label="L-SHADE",
    summary="minionpy's L-SHADE: differential evolution that learns from success, and shrinks.",
    options=Options,
    search=partial(_search, "LSHADE"),
    revision=2,
    extra=_MINIONPY,
)
RDEX = Solver(
    name="rdex",
    label="RDEx",
    summary="minionpy's RDEx: a recent descendant of L-SHADE, which mixes two kinds of mutation.",
    options=Options,
    search=partial(_search, "RDEX"),
    revision=2,
    extra=_MINIONPY,
)
