"""A PEtab problem as a `Problem` over its estimated parameters."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.model import Misfit
from eacop.problem import Problem
from eacop.problems.models.petab.charts import view
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.manifest import Manifest
from eacop.problems.models.petab.objective import Objective
from eacop.problems.models.petab.settings import NUMBERS, PLACE, Settings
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
        residuals=True,
    )
    problem.simulated, problem.sigma, problem.cheap = objective, "modelled", objective.cheap
    problem.measurements = objective.measurements()
    problem.notes += [*_notes(design, objective), *manifest.notes]
    problem.warnings += [*manifest.warnings, *_warnings(design)]
    nominal = np.array([parameter.nominal for parameter in design.estimated])
    if np.isfinite(nominal).all():
        _try_nominal_values(problem, objective, nominal)
    return problem


def _notes(design: Design, objective: Objective) -> Iterator[str]:
    settings, events = design.settings, [name for name in design.sbml.events if name]
    yield (
        f"PEtab format {design.version}, with {_counted(len(design.measurements), 'measurement')} of "
        f"{_counted(len(objective.likelihood.observations), 'observable')} in "
        f"{_counted(len(design.protocols), 'experiment')}."
    )
    if design.empty_rows:
        yield f"Rows of measurements without a value were left out: {design.empty_rows:,}."
    if events:
        yield f"The model has {_counted(len(events), 'event')}."
    if cause := objective.why_not_compiled:
        yield f"libroadrunner does the simulations, because {cause}."
    else:
        yield "eacop's compiled integrator does the simulations, and libroadrunner checks the best points."
    if given := [name for name in NUMBERS if getattr(settings, name) != getattr(Settings, name)]:
        yield f"The simulation uses {', '.join(f'{name} = {getattr(settings, name):g}' for name in given)}."
    if design.version == 2:
        yield (
            f"The search is on a log scale for {sum(each.log_scale for each in design.estimated)} of "
            f"{_counted(len(design.estimated), 'parameter')}. Positive bounds that differ by a factor "
            f"of {WIDE_RANGE} or more get that scale, unless a column parameterScale says otherwise."
        )
    if objective.priors:
        yield f"The objective includes the priors of {_counted(len(objective.priors), 'parameter')}."
    for each in design.estimated:
        if each.narrowed:
            yield f"Because of its prior, {each.id} is searched from {each.lower:.6g} to {each.upper:.6g}."


def _warnings(design: Design) -> Iterator[str]:
    if design.sbml.timed_events and any(protocol.preequilibration for protocol in design.protocols):
        yield (
            f"Events that depend on time ({', '.join(design.sbml.timed_events)}) also fire during "
            "pre-equilibration, whose clock starts at 0. If they should not, let a condition enable them."
        )


def _try_nominal_values(problem: Problem, objective: Objective, nominal: Floats) -> None:
    """They are usually a good fit, so the accuracy that they need is what the search will need."""
    design = objective.design
    if not math.isfinite(value := _number(objective(nominal))):
        problem.notes.append(f"The model fails at the nominal values. {objective.failure(nominal)}".strip())
        return
    problem.notes.append(f"At the nominal values the objective is {value:.6g}. Runs do not start there.")
    if (needed := objective.simulate(nominal, design.settings).settings) != design.settings:
        design.settings = needed
        problem.notes.append(f"Small values matter to this fit, so atol is lowered to {needed.atol:.3g}.")
    again = _number(objective.carefully(nominal))
    if not math.isclose(value, again, rel_tol=1e-3, abs_tol=objective.negligible(value)):
        problem.warnings.append(
            "The simulation is not accurate at the nominal values. With tighter tolerances and short steps, "
            f"the objective moves from {value:.8g} to {again:.8g}. Under {PLACE}, lower rtol and atol, or "
            "give a max_step shorter than any pulse."
        )


def _number(answer: Misfit | float) -> float:
    return answer.objective if isinstance(answer, Misfit) else answer


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
