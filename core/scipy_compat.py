"""Calls that are written as for SciPy: its constraints are converted, and its other keywords get advice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, suggest
from eacop.model import Function, ShapeError, as_arguments, margins

_KEYS = ("type", "fun", "args", "jac")
_FORMS = "a dictionary with 'type' and 'fun', a LinearConstraint or a NonlinearConstraint"

_DE = "It is a setting of method='de', given as options={{'{}': ...}}."
_ADVICE = {
    "func": "The objective is the first argument, fun.",
    "ranges": "Give bounds.",
    "kwargs": "Pass further arguments of the objective as args=(...), or bind them with functools.partial.",
    "rng": "Give seed, a whole number.",
    "jac hess hessp": "Derivatives are not used, so leave it out and return the objective alone.",
    "maxfun maxfev": "The budget is max_evals.",
    "maxiter niter iters n Ns": "The budget counts evaluations, not iterations or samples: give max_evals.",
    "tol atol ftol xtol gtol xatol fatol eps vol_tol len_tol niter_success": (
        "No tolerance ends a global search. It stops at max_evals, max_time or target."
    ),
    "f_min f_min_rtol": "To stop at a known value, give target.",
    "disp iprint verbose": "To follow the search, give a callback.",
    "full_output": "The result always holds everything, so leave it out.",
    "init": "Give starting points as the rows of x0, or a box to start in as start_bounds.",
    "polish finish no_local_search minimizer_kwargs": (
        "The default method has its own local search, which options={'local_search': False} turns off."
    ),
    "strategy": _DE.format("strategy"),
    "recombination": _DE.format("recombination"),
    "mutation": _DE.format("mutation_low': ..., 'mutation_high"),
    "popsize": _DE.format("population") + " That is the number of members, not a multiple of the variables.",
    "updating sampling_method locally_biased initial_temp restart_temp_ratio visit accept T stepsize "
    "take_step accept_test interval target_accept_rate stepwise_factor": (
        "It tunes one of SciPy's algorithms and has no counterpart here, so leave it out."
    ),
}

SCIPY_ADVICE = {keyword: advice for keywords, advice in _ADVICE.items() for keyword in keywords.split()}


class Converted(NamedTuple):
    ineq: list[Function]
    eq: list[Function]
    warnings: list[str]


def from_scipy(constraints: Any, dimension: int, vectorized: bool) -> Converted:
    """Turn one constraint or several into functions with g(x) <= 0 or h(x) = 0 where feasible.

    They are recognised by their fields, to spare importing SciPy.
    """
    converted = Converted([], [], [])
    listed = constraints if isinstance(constraints, Sequence) else [constraints]
    for index, constraint in enumerate(() if constraints is None else listed):
        field = f"constraints[{index}]"
        if isinstance(constraint, Mapping):
            equality, function = _from_dictionary(field, constraint)
            (converted.eq if equality else converted.ineq).append(function)
            continue
        fun, (lower, upper) = _function(field, constraint, dimension), _limits(field, constraint)
        if (lower == upper).any():
            converted.eq.append(_Between(field, fun, lower, upper, vectorized, equality=True))
        if (lower < upper).any():
            converted.ineq.append(_Between(field, fun, lower, upper, vectorized, equality=False))
        if np.any(getattr(constraint, "keep_feasible", False)):
            converted.warnings.append(
                f"keep_feasible of {field} is not honoured, so the model is also evaluated where that "
                "constraint is violated. Return NaN there if the model cannot be evaluated."
            )
    return converted


def _from_dictionary(field: str, constraint: Mapping[str, Any]) -> tuple[bool, Function]:
    for key in constraint.keys() - _KEYS:
        raise InputError(f"{field} has no key {key!r}.{suggest(str(key), _KEYS)} Give 'type' and 'fun'.")
    kind = str(constraint.get("type")).lower()
    if kind not in ("ineq", "eq") or not callable(constraint.get("fun")):
        raise InputError(f"{field} needs a 'type' of 'ineq' or 'eq', and a function as its 'fun'.")
    sign = 1.0 if kind == "eq" else -1.0  # SciPy's inequalities are met where they are positive
    return kind == "eq", _Signed(field, constraint["fun"], as_arguments(constraint.get("args", ())), sign)


def _function(field: str, constraint: Any, dimension: int) -> Function:
    if callable(constraint):
        raise InputError(
            f"{field} is a bare function, which leaves its sign open. Pass it as ineq=g if g(x) <= 0 where "
            "feasible, or as {'type': 'ineq', 'fun': g} if g(x) >= 0 there."
        )
    if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
        raise InputError(f"{field} is {constraint!r}. Give {_FORMS}.")
    if hasattr(constraint, "fun"):
        return constraint.fun
    matrix = constraint.A if hasattr(constraint, "A") else np.eye(dimension)
    if matrix.shape[1] != dimension:
        raise InputError(
            f"{field} has {matrix.shape[1]} columns in A. Give one for each of the {dimension} variables."
        )
    return _Linear(matrix)


def _limits(field: str, constraint: Any) -> tuple[Floats, Floats]:
    try:
        lower, upper = np.array(np.broadcast_arrays(constraint.lb, constraint.ub), dtype=float).reshape(2, -1)
    except (TypeError, ValueError):
        raise InputError(f"{field} needs numbers as lb and ub, and as many of one as of the other.") from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise InputError(f"{field} has limits that no value lies between. Put the lower one, lb, first.")
    return lower, upper


@dataclass(frozen=True, eq=False)
class _Signed:
    field: str
    fun: Function
    args: tuple[Any, ...]
    sign: float

    def __call__(self, x: Floats) -> Floats:
        return self.sign * margins(self.field, self.fun(x, *self.args))


@dataclass(frozen=True, eq=False)
class _Linear:
    matrix: Any

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(self.matrix @ x.T).T


@dataclass(frozen=True, eq=False)
class _Between:
    """The equalities, or else the inequalities, of lower <= fun(x) <= upper."""

    field: str
    fun: Function
    lower: Floats
    upper: Floats
    vectorized: bool
    equality: bool

    def __call__(self, x: Floats) -> Floats:
        values, points = margins(self.field, self.fun(x)), len(x) if self.vectorized else 1
        if self.vectorized and np.atleast_1d(values).shape[0] != points:
            return values  # the model says what is wrong with the shape
        values = values.reshape(points, -1)
        if len(self.lower) not in (1, values.shape[1]):
            raise ShapeError(
                f"{self.field} returned {values.shape[1]} values for {len(self.lower)} limits. "
                "Give lb and ub one entry for each value."
            )
        lower, upper = (np.broadcast_to(limit, values.shape[1]) for limit in (self.lower, self.upper))
        if self.equality:
            return (values - lower)[:, lower == upper]
        below, above = (np.isfinite(limit) & (lower < upper) for limit in (lower, upper))
        return np.concatenate([lower[below] - values[:, below], values[:, above] - upper[above]], axis=1)
