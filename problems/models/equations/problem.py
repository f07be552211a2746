"""From a model file to a `Problem`. The whole file is checked before anything is compiled."""

from pathlib import Path
from typing import Any

from eacop.problem import Problem
from eacop.problems.data import rules
from eacop.problems.expressions.parser import canonical
from eacop.problems.models.equations import data
from eacop.problems.models.equations.control import Control
from eacop.problems.models.equations.datafile import DataFile
from eacop.problems.models.equations.document import Section, open_model
from eacop.problems.models.equations.experiment import Data, Signal
from eacop.problems.models.equations.fit import Fit
from eacop.problems.models.equations.goal import Goal, read_goal
from eacop.problems.models.equations.inputs import read_signal
from eacop.problems.models.equations.readings import check_sigmas
from eacop.problems.models.equations.system import System, is_measured, variables

_Signals = dict[str, tuple[Signal, DataFile]]


def build(path: Path) -> Problem:
    model = open_model(path)
    described = _described(model) | {"vectorized": True}
    if "fit" not in model:
        return _control(*_read_control(path, model), described)
    system, measured = _read_fit(path, model)
    return fit_problem(system, measured, absolute_sigma=_sigma_is_given(model.entry("fit")), **described)


def read_through(path: Path) -> None:
    """Refuse what `build` would refuse before it compiles, which is nearly everything."""
    model = open_model(path)
    _described(model)
    (_read_fit if "fit" in model else _read_control)(path, model)


def _described(model: Section) -> dict[str, Any]:
    described: dict[str, Any] = {key: model.text(key, "") for key in ("name", "description", "source")}
    return described | {
        "best_known": model.number("best_known", None),
        "budget": model.count("budget", None, 10**12),
    }


def _read_fit(path: Path, model: Section) -> tuple[System, Data]:
    table = model.entry("fit")
    system = System(model, table)
    if not system.unknowns:
        raise model.error("unknowns", "is empty. List what to fit, as in k = { lower = 0.01, upper = 10 }.")
    measured = data.read_data(path, table, system)
    check_sigmas(measured, system)
    return system, measured


def _sigma_is_given(fit: Section) -> bool:
    """With weights, the sigmas can only be relative ones."""
    given = fit.section("observables")
    entries = [given.entry(key, "observable") for key in given]
    return (
        bool(entries)
        and "weight" not in fit
        and all("sigma" in each and "weight" not in each for each in entries)
    )


def fit_problem(system: System, measured: Data, **described: Any) -> Problem:
    fit = Fit(system, measured)
    problem = Problem(fit, view=fit.view, residuals=True, **variables(system.unknowns), **described)
    problem.simulated, problem.measurements = fit, fit.measurements()
    problem.cheap[:] = fit.cheap
    problem.notes += [*measured.notes, *(event.note for event in system.events), *system.unused(fit.formulas)]
    problem.warnings += measured.warnings
    for doubt in fit.warnings:
        rules.refuse(doubt, problem.warnings)
    return problem


def _read_control(path: Path, model: Section) -> tuple[System, Goal, _Signals]:
    table = model.entry("control")
    system = System(model, table)
    goal = read_goal(table, system)
    given = table.section("inputs")
    measured = {
        canonical(key): read_signal(path, given, key, system) for key in given if is_measured(given, key)
    }
    return system, goal, measured


def _control(system: System, goal: Goal, measured: _Signals, described: dict[str, Any]) -> Problem:
    process = Control(system, goal, {name: signal for name, (signal, _) in measured.items()})
    described |= {"sense": goal.sense, "constraint_names": goal.constraint_names}
    problem = Problem(
        process, view=process.view, **variables([*goal.variables, *system.unknowns]), **described
    )
    problem.simulated = process
    problem.notes += [
        *(note for _, file in measured.values() for note in file.notes),
        *(event.note for event in system.events),
        *system.unused(process.formulas),
    ]
    problem.warnings += [each for _, file in measured.values() for each in file.warnings]
    for doubt in process.warnings:
        rules.refuse(doubt, problem.warnings)
    return problem
