"""From a model file to a `Problem`. The whole file is checked before anything is compiled."""

from pathlib import Path
from typing import Any

from eacop import rules
from eacop.problem import Problem
from eacop.problems.data import Columns
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import InFile
from eacop.problems.models import spec
from eacop.problems.models.equations import data
from eacop.problems.models.equations.control import Control, Goal, read_goal
from eacop.problems.models.equations.data.conditions import read_signal
from eacop.problems.models.equations.data.observables import check_sigmas
from eacop.problems.models.equations.experiment import Data, Signal
from eacop.problems.models.equations.fit import Fit
from eacop.problems.models.equations.system import System, variables

_Signals = dict[str, tuple[Signal, Columns]]


def build(path: Path) -> Problem:
    return from_model(spec.open_model(path), path)


def from_model(model: spec.Model, path: Path) -> Problem:
    """Its data files lie beside `path`."""
    described = {
        key: getattr(model, key) for key in ("name", "description", "source", "best_known", "budget")
    }
    described["vectorized"] = True
    if isinstance(model.task, spec.Control):
        return _control(*_read_control(path, model, model.task), described)
    system, measured = _read_fit(path, model, model.task)
    return fit_problem(system, measured, absolute_sigma=_sigma_is_given(model.task), **described)


def read_through(path: Path) -> None:
    """Refuse what `build` would refuse before it compiles, which is nearly everything."""
    model = spec.open_model(path)
    if isinstance(model.task, spec.Control):
        _read_control(path, model, model.task)
    else:
        _read_fit(path, model, model.task)


def _read_fit(path: Path, model: spec.Model, fit: spec.Fit) -> tuple[System, Data]:
    system = System(model)
    if not system.unknowns:
        example = InFile(", as in k = { lower = 0.01, upper = 10 }")
        raise model.at("unknowns").error("is empty. List what to fit", example, ".")
    measured = data.read_data(path, fit, system)
    check_sigmas(measured, system)
    return system, measured


def _sigma_is_given(fit: spec.Fit) -> bool:
    """With weights, the sigmas can only be relative ones."""
    given = [each.sigma is not None and each.weight is None for each in fit.observables.values()]
    return bool(given) and all(given) and fit.weight is None


def fit_problem(system: System, measured: Data, **described: Any) -> Problem:
    fit = Fit(system, measured)
    problem = Problem(fit, view=fit.view, residuals=True, **variables(system.unknowns), **described)
    problem.simulated, problem.measurements = fit, fit.measurements()
    problem.cheap[:] = fit.cheap
    problem.notes += [*measured.notes, *(event.note for event in system.events), *system.unused(fit.formulas)]
    problem.warnings += measured.warnings
    for doubt in fit.doubts:
        rules.refuse(doubt, problem.warnings)
    return problem


def _read_control(path: Path, model: spec.Model, control: spec.Control) -> tuple[System, Goal, _Signals]:
    system = System(model)
    goal = read_goal(control, system)
    logged = {key: each for key, each in control.inputs.items() if isinstance(each, spec.Input)}
    return (
        system,
        goal,
        {canonical(key): read_signal(path, each, key, system) for key, each in logged.items()},
    )


def _control(system: System, goal: Goal, measured: _Signals, described: dict[str, Any]) -> Problem:
    process = Control(system, goal, {name: signal for name, (signal, _) in measured.items()})
    described |= {"sense": goal.sense, "constraint_names": goal.constraint_names}
    problem = Problem(
        process, view=process.view, **variables([*goal.variables, *system.unknowns]), **described
    )
    problem.simulated, problem.profiles = process, process.profiles
    problem.notes += [
        *(note for _, file in measured.values() for note in file.description),
        *(event.note for event in system.events),
        *system.unused(process.formulas),
    ]
    problem.warnings += [each for _, file in measured.values() for each in file.warnings]
    for doubt in process.doubts:
        rules.refuse(doubt, problem.warnings)
    return problem
