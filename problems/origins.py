"""How a `Problem` can be made again: by the call of `get` that it came from, or from its keywords."""

import inspect
import time
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from eacop.problem import Problem

if TYPE_CHECKING:
    from eacop.problems.models.variant import Variant

UNSTORED = "made in Python"
"""Stands for the name of a fit that no study holds."""


class Origin(NamedTuple):
    """A built-in problem's id; or a model file's absolute path, with its `variant`."""

    ref: str
    noise: bool
    variant: "Variant | None"
    loaded: float
    description: dict[str, Any]


_origins: WeakKeyDictionary[Problem, Origin] = WeakKeyDictionary()


def noted(problem: Problem, ref: str, noise: bool = True, variant: "Variant | None" = None) -> Problem:
    _origins[problem] = Origin(ref, noise, variant, time.time(), description(problem))
    return problem


def origin(problem: Problem) -> Origin | None:
    """None unless it came from `get`, and has not been changed since."""
    found = _origins.get(problem)
    return found if found and found.description == description(problem) else None


def functions(problem: Problem) -> dict[str, Any]:
    """The keywords that hold the user's own objects."""
    return {
        "fun": problem.model.fun,
        "args": problem.model.args,
        "view": problem.view,
        **problem.restrictions,
    }


def description(problem: Problem) -> dict[str, Any]:
    """The other keywords, as values that Python can spell."""
    known = vars(problem) | {
        "bounds": np.column_stack([problem.lower, problem.upper]),
        "start_bounds": np.column_stack([problem.start_lower, problem.start_upper]),
        "vectorized": problem.model.vectorized,
        "absolute_sigma": problem.sigma == "given",
    }
    return {name: _plain(known[name]) for name in _KEYWORDS if name not in functions(problem)}


_KEYWORDS = tuple(inspect.signature(Problem).parameters)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
