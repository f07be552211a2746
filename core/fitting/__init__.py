"""`fit`: the best parameters for some residuals, and how well they are known.

`search` finds the best point, in turns with the estimate of the `noise`. Then `assessment` makes the `result`
from the `linearisation` and the `likelihood` there, with `profiles` on a bound, and `diagnostics` warn.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from eacop import checks
from eacop.errors import EacopWarning, InputError
from eacop.evaluation.evaluator import UNLIMITED, Limits
from eacop.evaluation.roughness import MOST_EVALUATIONS
from eacop.fitting.assessment import SearchSummary, assess
from eacop.fitting.noise import Stored
from eacop.fitting.result import FitResult
from eacop.fitting.search import search_fit
from eacop.interactive import Call
from eacop.model import Function
from eacop.optimize import DEFAULT_BUDGET, as_problem, limited, opened, provided, split_keywords
from eacop.problem import Problem
from eacop.result import Result, StopReason
from eacop.solvers import DEFAULT_METHOD, SOLVERS
from eacop.solvers.local.differences import MOST_EVALUATIONS_PER_VARIABLE

__all__ = ["FitResult", "SearchSummary", "assess", "fit", "search_fit"]

# After an interrupt the errors get so many evaluations, unless those would take longer than this.
_HASTY_PER_VARIABLE, _HASTY_SECONDS = 6, 5.0

FIT_OPTIONS: Mapping[str, Any] = {"agreement": 5}
"""The options with which the default method stops by itself."""


def fit_budget(dimension: int) -> int:
    """The evaluations after which a fit ends although its searches do not agree yet."""
    return max(DEFAULT_BUDGET, 3_000 * dimension)


def fit(fun: Function | Problem, bounds: Any = None, **keywords: Any) -> FitResult:
    """Find the parameters that fit best, with their standard errors and intervals.

    The search stops once several independent searches agree and no better point has turned up for a while.
    For an equation model, it also estimates the noise of each observable, and weighs the residuals by it.

    Args:
        fun: A function that returns the residuals, such as model minus data; or a `Problem` that has them.
        bounds: A (low, high) pair for each parameter.
        **keywords: Those of `minimize`. `max_evals` also covers the evaluations that the errors need.
            Give `absolute_sigma=True` if each residual is divided by its known standard deviation.

    Returns:
        A `FitResult`; or a plain `Result` if a notebook is interrupted and the errors would take long.

    Warns:
        EacopWarning: For each of the result's `warnings`.
    """
    settings, description = split_keywords(keywords)
    given = description if isinstance(fun, Problem) else {"residuals": True} | description
    problem = as_problem(fun, bounds, given, "fit")
    check_fittable(problem.name or "This problem", problem.residuals, problem.noisy)
    most = settings.get("max_evals")
    if most is not None:
        most = checks.whole_number("max_evals", most, 8 * problem.dimension + 2)
        settings["max_evals"] = most - min(
            MOST_EVALUATIONS_PER_VARIABLE * problem.dimension + MOST_EVALUATIONS + 2, most // 2
        )
    elif settings.get("max_time") is None:
        settings["max_evals"] = fit_budget(problem.dimension)
    call = Call(Limits(most or settings.get("max_evals") or UNLIMITED, settings.get("max_time")))
    method, track = settings.pop("method", DEFAULT_METHOD), settings.pop("track", None)
    with call, opened(method) as solver:
        options = settings.get("options")
        if solver is SOLVERS[DEFAULT_METHOD] and isinstance(options, Mapping | None):
            settings["options"] = {**FIT_OPTIONS, **(options or {})}
        noises: list[Stored | None] = [None]
        options = settings.get("options")
        search = search_fit if track is None else provided("track")(search_fit, track, method, options)
        call.result = search(problem, solver, on_noise=noises.append, observer=call.observer, **settings)
    left, result = None if most is None else most - call.result.nfev, None
    with limited(problem, settings.get("eval_time")) as problem:
        if call.result.reason is not StopReason.INTERRUPTED:
            with call:
                result = _assessed(problem, call.result, noises[-1], left)
        least = _HASTY_PER_VARIABLE * problem.dimension + 2
        if result is None and least * call.result.seconds <= _HASTY_SECONDS * call.result.nfev:
            with call:
                result = _assessed(problem, call.result, noises[-1], min(least, left or least))
    for warning in (result or call.result).warnings:
        warnings.warn(warning, EacopWarning, stacklevel=2)
    return result or cast(FitResult, call.result)


def _assessed(problem: Problem, found: Result, noise: Stored | None, max_evals: int | None) -> FitResult:
    spent = found.nfev, found.seconds, found.seed
    search = SearchSummary(*spent, found.message, found.local_solutions, found.warnings, noise)
    result = assess(problem, found.x, search, max_evals)
    return replace(result, reason=found.reason, success=found.success, study=found.study, _table=found._table)


def check_fittable(name: str, has_residuals: bool, noisy: bool = False) -> None:
    if not has_residuals:
        raise InputError(
            f"{name} gives no residuals, so it is not a fit. Optimise it instead, or let a Python model "
            "return its residuals, with residuals=True."
        )
    if noisy:
        raise InputError(f"{name} is noisy, so its standard errors would mean nothing. Optimise it instead.")
