"""A fit, a best recipe or a next experiment as a study: one run on each problem, which stops by itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError, listing
from eacop.experiments.study import limits, planning
from eacop.experiments.study.basis import PLANNED
from eacop.experiments.study.definition import Method, Study
from eacop.experiments.study.planning import Plan
from eacop.fitting import FIT_OPTIONS, check_fittable, fit_budget
from eacop.optimize import DEFAULT_BUDGET, PLAN_OPTIONS
from eacop.problems import models
from eacop.problems.catalogue import entry, select
from eacop.problems.models import kinds
from eacop.problems.models.fits import FitInfo
from eacop.problems.models.scenarios import Scenario
from eacop.problems.references import expand, single
from eacop.solvers import DEFAULT_METHOD
from eacop.storage.database.values import ProblemRecord

FIT = "fit"
"""The `preset` of a fit."""

_SAME_WITHIN = 1e-9


def plan_fit(
    refs: Sequence[str | Path],
    name: str | None = None,
    seed: int = 0,
    max_evals: int | None = None,
    max_time: float | None = None,
    scenario: Scenario | None = None,
) -> Plan:
    """Check a model and its rivals. By default the study is named after them.

    Raises:
        InputError: One is not a fit, cannot predict the `scenario`, or has other data than the first.
    """
    if not refs:
        raise InputError(
            "There is no model to fit. Give a model file, or a built-in fit such as alpha-pinene."
        )
    method = Method(DEFAULT_METHOD, FIT_OPTIONS)
    study = Study(FIT if name is None else name, refs, method, 1, max_evals, max_time, seed, preset=FIT)
    study = (plan := planning.plan(study)).study
    for ref in (record.problem for record in plan.problems):
        facts = plan.checks[ref].info if ref in plan.checks else entry(ref)
        assert facts is not None
        check_fittable(ref, facts.residuals, facts.noisy)
    infos = _infos(plan) if scenario is not None or len(plan.problems) > 1 else {}
    check_same_data(infos)
    if scenario is not None:
        for ref, info in infos.items():
            try:
                scenario.checked(info.baselines)
            except InputError as error:
                raise InputError(f"{ref}: {error}") from None

    if name is None:
        names = dict.fromkeys(PurePath(single(record.problem).path).stem for record in plan.problems)
        study = replace(study, name=" vs ".join(names)[: limits.MAX_NAME])
    if max_evals is None and max_time is None:
        study = replace(study, max_evals=default_budget(plan.problems))
    return replace(plan, study=study)


def planned_study(
    ref: str | Path,
    task: str,
    fit: str | None,
    name: str | None,
    seed: int,
    max_evals: int | None,
    max_time: float | None,
) -> Study:
    """The search for a model's best recipe or next experiment, for each of the values that `ref` sweeps."""
    if task not in PLANNED:
        raise InputError(f"task is {task!r}. Give 'control' or 'design'.")
    refs = with_task(ref, task, fit or "")
    stem = PurePath(single(refs[0]).path).stem
    title = f"{stem[: limits.MAX_NAME - 20]} {'recipe' if task == 'control' else 'next experiment'}"
    budget = DEFAULT_BUDGET if max_evals is None and max_time is None else max_evals
    method = Method(DEFAULT_METHOD, PLAN_OPTIONS[task])
    return Study(title if name is None else name, refs, method, 1, budget, max_time, seed, preset=task)


def with_task(ref: str | Path, task: str, fit: str = "") -> list[str]:
    """A problem that is not written as equations has just the one task of being optimised."""
    named = expand(ref)
    if named[0].task not in ("", task) or (fit and named[0].fit not in ("", fit)):
        raise InputError(f"{ref} names another task or fit than the one that is asked for. Leave that out.")
    if kinds.is_equations(named[0].path):
        return [str(each._replace(task=task, fit=fit or each.fit)) for each in named]
    if fit or task != "control":
        raise InputError(f"{ref} is no equation model, so it has no [design] and rests on no fit.")
    return select(ref)


def default_budget(problems: Sequence[ProblemRecord]) -> int:
    return max(fit_budget(record.dimension or 1) for record in problems)


def check_same_data(fits: Mapping[str, FitInfo]) -> list[str]:
    """Refuse to compare fits to different data. Returns a note if that cannot be told for some."""
    seen = {name: _in_order(info.data) for name, info in fits.items() if info.data is not None}
    first, first_seen = next(iter(fits), ""), next(iter(seen), "")
    for name, info in fits.items():
        difference = ""
        if info.count != fits[first].count:
            difference = f"{first} has {fits[first].count:,} measurements and {name} has {info.count:,}"
        elif name in seen:
            difference = _difference(first_seen, seen[first_seen], name, seen[name])
        if difference:
            raise InputError(
                f"These models cannot be compared by AIC, because their data differ: {difference}. Fit them "
                "to the same measurements in the same units, or fit each by itself."
            )
    if len(fits) < 2 or len(seen) == len(fits):
        return []
    return [
        f"Whether the data are the same could not be checked, because only the residuals of "
        f"{listing(name for name in fits if name not in seen)} can be seen. The counts agree. The comparison "
        "holds only if all models use the same measurements, in the same units and with the same weights."
    ]


def _infos(plan: Plan) -> dict[str, FitInfo]:
    """A model that is too slow for its check is left out, and examined after its run."""
    refs = (record.problem for record in plan.problems)
    return {ref: info for ref in refs if (info := (plan.checks.get(ref) or models.check(ref)).fit)}


def _in_order(data: Floats) -> Floats:
    """Sorted by coarse keys, so that the rounding of a unit's conversion does not change the order."""
    return data[np.lexsort(data.astype(np.float32).T[::-1])]


def _difference(name: str, data: Floats, other_name: str, other: Floats) -> str:
    differs = ~np.isclose(data, other, rtol=_SAME_WITHIN, atol=0, equal_nan=True)
    if differs[:, 0].any():
        row = differs[:, 0].argmax()
        # In sorted values, the lesser of the first pair that differs is one that the other side lacks.
        value, owner = min((data[row, 0], name), (other[row, 0], other_name))
        return f"{name} and {other_name} have different values, such as {value:.10g} in {owner}"
    if differs[:, 1].any():
        return f"{name} and {other_name} have the same values, but at different times or positions"
    return f"{name} and {other_name} have different detection limits" if differs.any() else ""
