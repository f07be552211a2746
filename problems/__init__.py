"""The built-in problems, and users' model files.

>>> from eacop.problems import get
>>> get("Branin").dimension
2
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from eacop import checks
from eacop.errors import EacopWarning, InputError
from eacop.fitting import FitResult
from eacop.fitting.estimates import Estimates
from eacop.problem import Problem
from eacop.problems.catalogue import built_in, entries, entry, is_model_file, select
from eacop.problems.origins import UNSTORED, noted
from eacop.problems.references import single
from eacop.problems.suites.entry import Entry

__all__ = ["Entry", "entries", "get", "select"]


class _Report(Protocol):
    @property
    def result(self) -> FitResult: ...


def get(
    ref: str | Path,
    noise: bool = True,
    *,
    task: str | None = None,
    fit: FitResult | _Report | None = None,
    values: Mapping[str, float] | None = None,
) -> Problem:
    """Return a problem, ready to evaluate or to minimise.

    Args:
        ref: An id ("lm/01"), a name in any case ("branin"), or the path of a model file. That may be
            followed by a task and values, as in "model.toml:V_max=3".
        noise: False switches off the noise of the noisy CEC'2005 functions.
        task: Which table of an equation model to use: "fit", "control" or "design". By default the first
            that suits the fit, and the values in `ref`.
        fit: The model's fit or `fit_report`, whose parameters the recipe or the next experiment rests on.
        values: They set an equation model's constants and initial values, or fix its unknowns.

    Warns:
        EacopWarning: For each doubt about a model file. The problem's `notes` say how it was understood.

    Raises:
        InputError: If `ref` names no problem, or the model file cannot be used.
    """
    if not is_model_file(ref):
        if task or values or fit is not None:
            raise InputError(f"{ref} is built in, so it takes no task, fit or values. Give a model file.")
        return noted(built_in(ref, noise), entry(ref).id, noise)
    from eacop.problems.models import kinds  # here, so that listing the catalogue stays quick
    from eacop.problems.models.variant import Variant

    named, result = single(ref), getattr(fit, "result", fit)
    if named.fit or not isinstance(result, FitResult | None):
        study = named.fit or (fit if isinstance(fit, str) else "name")
        raise InputError(f"Give the fit as fit=fit(get(...)), or a stored one as fit=fit_report({study!r}).")
    estimates = Estimates.of(result, result.problem.values if result.problem else {}) if result else None
    if result and estimates:  # to a study that stores them, they are those of a fit that has been deleted
        estimates.origin.update(study=result.study or UNSTORED, uid="", run_id=0)
    numbers = {name: checks.finite_number(name, value) for name, value in (values or {}).items()}
    if not (task := task or named.task) and (named.values or estimates):
        from eacop.problems.models.scope import implied_task, scopes

        task = implied_task(scopes(kinds.model_path(named.path)), named.values, estimates is not None)
    variant, path = Variant(task, {**named.values, **numbers}, estimates), kinds.model_path(named.path)
    problem = noted(kinds.load(path, variant), str(path), variant=variant)
    fitted = result.problem.equations if result and result.problem else None
    if fitted and problem.equations not in (None, fitted):
        raise InputError(
            f"That fit was made with other equations or constants than {Path(named.path).name} has now. Fit "
            "the model again. A value for the planned run alone belongs in `values`."
        )
    for warning in problem.warnings:
        warnings.warn(warning, EacopWarning, stacklevel=2)
    return problem
