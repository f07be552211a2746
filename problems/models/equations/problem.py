"""From a model file to a `Problem`. The whole file is checked before anything is compiled."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eacop import rules
from eacop.problem import Problem
from eacop.problems.data import Columns
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import InFile
from eacop.problems.models import spec
from eacop.problems.models.equations import data, design_findings, prediction
from eacop.problems.models.equations.chance import ChanceConstrained
from eacop.problems.models.equations.control import Control, Goal, read_goal
from eacop.problems.models.equations.data.conditions import read_signal
from eacop.problems.models.equations.data.observables import check_sigmas
from eacop.problems.models.equations.design import Design, DesignSetup
from eacop.problems.models.equations.experiment import Data, Signal
from eacop.problems.models.equations.fit import Fit
from eacop.problems.models.equations.system import System
from eacop.problems.models.equations.uncertainty import Uncertainty
from eacop.problems.models.equations.unknowns import name_of, variables
from eacop.problems.models.scope import equations_of
from eacop.problems.models.variant import AS_WRITTEN, Variant

_Signals = dict[str, tuple[Signal, Columns]]


def build(path: Path, variant: Variant = AS_WRITTEN) -> Problem:
    return from_model(spec.open_model(path), path, variant)


def from_model(model: spec.Model, path: Path, variant: Variant = AS_WRITTEN) -> Problem:
    """Its data files lie beside `path`."""
    task = model.task(variant.task)
    described: dict[str, Any] = {key: getattr(model, key) for key in ("name", "description", "source")}
    described["vectorized"] = True
    if task is model.task():  # the file's figures are about its first task
        described |= {"budget": model.budget, "best_known": None if variant.values else model.best_known}
    if isinstance(task, spec.Fit):
        system, measured = _read_fit(path, model, task, variant)
        problem = fit_problem(
            system, measured, absolute_sigma={*measured.noise.values()} == {"given"}, **described
        )
    elif isinstance(task, spec.Design):
        problem = _design(*_read_design(path, model, task, variant), described)
    else:
        assert isinstance(task, spec.Control)
        problem = _control(path, model, task, variant, described)
    problem.values, problem.planned = dict(variant.values), "" if task is model.fit else name_of(task.at())
    problem.equations = equations_of(model) if model.fit else None
    return problem


def read_through(path: Path, variant: Variant = AS_WRITTEN) -> None:
    """Refuse what `build` would refuse before it compiles, which is nearly everything."""
    model = spec.open_model(path)
    task = model.task(variant.task)
    if isinstance(task, spec.Fit):
        _read_fit(path, model, task, variant)
    elif isinstance(task, spec.Design):
        _read_design(path, model, task, variant)
    else:
        _read_control(path, model, task, variant)


def _read_fit(path: Path, model: spec.Model, fit: spec.Fit, variant: Variant) -> tuple[System, Data]:
    system = System(model, variant)
    if not system.unknowns:
        example = InFile(", as in k = { lower = 0.01, upper = 10 }")
        raise model.at("unknowns").error("is empty. List what to fit", example, ".")
    system, measured = data.read_data(path, fit, system)
    check_sigmas(measured, system)
    return system, measured


def fit_problem(system: System, measured: Data, **described: Any) -> Problem:
    fit = Fit(system, measured)
    problem = _fitting(fit, **described)
    problem.notes += [*measured.notes, *(event.note for event in system.events), *system.unused(fit.formulas)]
    problem.warnings += measured.warnings
    held_out = [Fit(*each) for each in measured.held_out if system.events]  # only events raise doubts there
    for doubt in (doubt for each in (fit, *held_out) for doubt in each.doubts):
        rules.refuse(doubt, problem.warnings)
    return problem


def _fitting(fit: Fit, **described: Any) -> Problem:
    problem = Problem(fit, view=fit.view, residuals=True, **variables(fit.system.unknowns), **described)
    held_out = {each[1].experiments[0].name: partial(_held_out, *each) for each in fit.data.held_out}
    problem.simulated, problem.measurements = fit, replace(fit.measurements(), held_out=held_out)
    problem.cheap[:], problem.predictor = fit.cheap, partial(prediction.view, fit)
    return problem


def _held_out(system: System, measured: Data) -> Problem:
    return _fitting(Fit(system, measured), vectorized=True)


def _read_control(
    path: Path, model: spec.Model, control: spec.Planned, variant: Variant, free: bool = False
) -> tuple[System, Goal, _Signals]:
    system = System(model, variant, free)
    goal = read_goal(control, system)
    if getattr(control, "confidence", None) and not (model.fit or variant.estimates):
        raise control.at("confidence").error(
            "needs a fit, which says how uncertain the parameters are. Add data to fit, or remove it."
        )
    logged = {key: each for key, each in control.inputs.items() if isinstance(each, spec.Input)}
    return (
        system,
        goal,
        {canonical(key): read_signal(path, each, key, system) for key, each in logged.items()},
    )


def _control(
    path: Path, model: spec.Model, control: spec.Control, variant: Variant, described: dict[str, Any]
) -> Problem:
    system, goal, measured = _read_control(path, model, control, variant)
    signals = {name: signal for name, (signal, _) in measured.items()}
    process = Control(system, goal, signals)
    searched: Control | ChanceConstrained = process
    findings, names = process.findings, goal.constraint_names
    if variant.estimates:
        uncertainty = Uncertainty(
            process, System(model, variant, free=True), goal, signals, variant.estimates
        )
        findings = uncertainty.findings
        if control.confidence and uncertainty.limits:
            searched = ChanceConstrained(uncertainty, control.confidence, control.at("confidence"))
            findings, names = searched.findings, searched.constraint_names
    described |= {"sense": goal.sense, "constraint_names": names}
    problem = Problem(
        searched, view=process.view, **variables([*goal.recipe.variables, *system.unknowns]), **described
    )
    problem.simulated, problem.profiles, problem.findings = searched, process.profiles, findings
    return _with_notes(problem, system, measured, process)


def _read_design(
    path: Path, model: spec.Model, design: spec.Design, variant: Variant
) -> tuple[DesignSetup, _Signals]:
    assert model.fit
    system, goal, measured = _read_control(path, model, design, variant, free=True)
    fit = _read_fit(
        path, model, model.fit, Variant("fit", variant.estimates.fixed if variant.estimates else {})
    )
    signals = {name: signal for name, (signal, _) in measured.items()}
    return DesignSetup.read(design, system, goal, signals, *fit, variant.estimates), measured


def _design(setup: DesignSetup, measured: _Signals, described: dict[str, Any]) -> Problem:
    design = Design(setup)
    described |= {"sense": "max", "constraint_names": setup.goal.constraint_names}
    problem = Problem(
        design, view=partial(design_findings.view, design), **variables(setup.variables), **described
    )
    problem.simulated, problem.findings = design, partial(design_findings.findings, design)
    problem.canonical, problem.first_guesses = design.in_order, design.first_guesses
    profiles, inputs = design.control.profiles, design.first + len(setup.conditions)
    problem.profiles = profiles._replace(variables=profiles.variables + inputs)
    return _with_notes(problem, setup.system, measured, design)


def _with_notes(problem: Problem, system: System, measured: _Signals, process: Control | Design) -> Problem:
    problem.notes += [
        *(note for _, file in measured.values() for note in file.description),
        *(event.note for event in system.events),
        *system.unused(process.formulas),
    ]
    problem.warnings += [each for _, file in measured.values() for each in file.warnings]
    for doubt in process.doubts:
        rules.refuse(doubt, problem.warnings)
    return problem
