"""The built-in problems, and users' model files.

>>> from eacop.problems import get
>>> get("Branin").dimension
2
"""

import warnings
from collections.abc import Mapping
from pathlib import Path

from eacop import checks
from eacop.errors import EacopWarning, InputError
from eacop.fitting import FitResult
from eacop.fitting.estimates import Estimates
from eacop.problem import Problem
from eacop.problems.catalogue import built_in, entries, is_model_file, select
from eacop.problems.suites.entry import Entry

__all__ = ["Entry", "entries", "get", "select"]


def get(
    ref: str | Path,
    noise: bool = True,
    *,
    task: str | None = None,
    fit: FitResult | None = None,
    values: Mapping[str, float] | None = None,
) -> Problem:
    """Return a problem, ready to evaluate or to minimise.

    Args:
        ref: An id ("lm/01"), a name in any case ("branin"), or the path of a model file.
        noise: False switches off the noise of the noisy CEC'2005 functions.
        task: Which table of an equation model to use: "fit", "control" or "design". By default the first.
        fit: The model's fit, whose parameters the best recipe or the next experiment rests on.
        values: They set an equation model's constants and initial values, or fix its unknowns.

    Warns:
        EacopWarning: For each doubt about a model file. The problem's `notes` say how it was understood.

    Raises:
        InputError: If `ref` names no problem, or the model file cannot be used.
    """
    if not is_model_file(ref):
        if task or values or fit is not None:
            raise InputError(f"{ref} is built in, so it takes no task, fit or values. Give a model file.")
        return built_in(ref, noise)
    from eacop.problems.models import load  # here, so that listing the catalogue stays quick
    from eacop.problems.models.variant import Variant

    estimates = None if fit is None else Estimates.of(fit, fit.problem.values if fit.problem else {})
    numbers = {name: checks.finite_number(name, value) for name, value in (values or {}).items()}
    problem = load(ref, Variant(task or "", numbers, estimates))
    for warning in problem.warnings:
        warnings.warn(warning, EacopWarning, stacklevel=2)
    return problem
