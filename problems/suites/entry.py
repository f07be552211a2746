"""What is known of a built-in problem before it is built."""

from dataclasses import dataclass
from typing import Any

from eacop.model import Function
from eacop.problem import Problem, Sense

PAPER = "Egea, Martí and Banga, An evolutionary method for complex-process optimization"


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One line of the catalogue.

    Attributes:
        id: What studies store, such as "lm/01".
        name: What people read, such as "Branin". Unique.
        suite: The part of the id before the slash.
        dimension: The number of variables.
        sense: "min" or "max".
        description: A few sentences.
        source: Where the problem comes from.
        best_known: The best objective known.
        solved_at: A feasible objective at least this good counts as solved.
        budget: The default number of evaluations in a run.
        constrained: Whether it has constraints besides its bounds.
        noisy: Whether its objective is noisy.
        reconstruction: Whether it stands in for a model that was never printed.
        residuals: Whether it is a fit that hands its residuals to the methods.
        tags: Words to filter by, such as "multimodal".
        aliases: Other names that find it, such as "F9 (10-D)".
    """

    id: str
    name: str
    suite: str
    dimension: int
    sense: Sense = "min"
    description: str
    source: str
    best_known: float
    solved_at: float
    budget: int
    constrained: bool = False
    noisy: bool = False
    reconstruction: bool = False
    tags: tuple[str, ...] = ()
    residuals: bool = False
    aliases: tuple[str, ...] = ()


def described(entry: Entry, fun: Function, bounds: Any, **keywords: Any) -> Problem:
    """The problem of a batched `fun`, carrying what `entry` says of it."""
    return as_described(entry, Problem(fun, bounds, vectorized=True, sense=entry.sense, **keywords))


def as_described(entry: Entry, problem: Problem) -> Problem:
    problem.name, problem.description, problem.source = entry.name, entry.description, entry.source
    problem.best_known, problem.solved_at = float(entry.best_known), float(entry.solved_at)
    problem.budget, problem.deterministic = entry.budget, not problem.noisy
    problem.benchmark = True
    return problem
