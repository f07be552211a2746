"""A PEtab problem as a `Problem` over its estimated parameters."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from eacop import checks
from eacop.errors import InputError
from eacop.problem import Problem
from eacop.problems.models.petab.charts import view
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.manifest import Manifest
from eacop.problems.models.petab.objective import Objective
from eacop.problems.models.petab.tables import WIDE_RANGE


def build(manifest: Manifest) -> Problem:
    design = Design(manifest)
    for each in design.estimated:
        try:
            ranges = map(np.array, ([each.lower], [each.upper], [False], [each.log_scale]))
            checks.check_ranges([each.id], *ranges)
        except InputError as error:
            raise InputError(f"{each.where}: {error}") from None
    objective = Objective(design)
    kind = "posterior" if objective.priors else "likelihood"
    problem = Problem(
        objective,
        [(parameter.lower, parameter.upper) for parameter in design.estimated],
        names=[parameter.id for parameter in design.estimated],
        log_scale=[parameter.log_scale for parameter in design.estimated],
        description=f"The negative log-{kind} of {len(design.measurements):,} measurements (PEtab).",
        view=partial(view, objective),
    )
    problem.simulated = objective
    problem.notes += _notes(design, objective)
    return problem


def _notes(design: Design, objective: Objective) -> Iterator[str]:
    if design.empty_rows:
        yield f"{design.empty_rows:,} rows of measurements have no value and were left out."
    if design.version == 2:
        yield (
            f"The search is on a log scale for {sum(each.log_scale for each in design.estimated)} of the "
            f"{len(design.estimated)} parameters. Format 2 names no scale, so that is chosen where the bounds are "
            f"positive and differ by a factor of {WIDE_RANGE} or more. A column parameterScale overrides this."
        )
    if objective.priors:
        yield f"The objective includes priors, for {len(objective.priors)} of the parameters."
    for each in design.estimated:
        if each.narrowed:
            yield f"Because of its prior, {each.id} is searched from {each.lower:.6g} to {each.upper:.6g}."
    nominal = np.array([parameter.nominal for parameter in design.estimated])
    if np.isfinite(nominal).all():
        if math.isfinite(value := objective(nominal)):
            yield f"At the nominal values the objective is {value:.6g}. Runs do not start there."
        else:
            yield f"The model fails at the nominal values. {objective.failure(nominal)}".strip()
