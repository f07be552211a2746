"""The built-in problems that are written as equation models, and their data. `suites/bio` lists them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Problem
from eacop.problems.expressions.parser import Expression
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.fit import Fit
from eacop.problems.models.equations.problem import build, fit_problem, from_model
from eacop.problems.models.equations.system import System
from eacop.problems.models.spec import open_model
from eacop.problems.suites.entry import Entry, as_described
from eacop.views import Findings, Panel

_SPECIES = ("α-pinene", "dipentene", "allo-ocimene", "pyronene", "dimer")

# Fuguitt and Hawkins's measurements: minutes, then the percentage of each species.
PINENE_DATA = np.array(
    [
        [0, 100, 0, 0, 0, 0],
        [1230, 88.35, 7.3, 2.3, 0.4, 1.75],
        [3060, 76.4, 15.6, 4.5, 0.7, 2.8],
        [4920, 65.1, 23.1, 5.3, 1.1, 5.8],
        [7800, 50.4, 32.9, 6, 1.5, 9.3],
        [10680, 37.5, 42.7, 6, 1.9, 12],
        [15030, 25.9, 49.1, 5.9, 2.2, 17],
        [22620, 14, 57.4, 5.1, 2.6, 21],
        [36420, 4.5, 63.1, 3.8, 2.9, 25.7],
    ]
)

# The values behind the pathway's data: those of its three genes, three enzymes and three reactions.
NOMINAL = np.array([1, 1, 2, 1, 2, 1] * 3 + [0.1, 1, 0.1] * 3 + [1, 1, 1] * 3)

_SUBSTRATES, _PRODUCTS = (0.1, 0.46416, 2.1544, 10.0), (0.05, 0.13572, 0.3684, 1.0)
_TIMES = np.linspace(0, 120, 21)


def alpha_pinene(entry: Entry) -> Problem:
    system = System(open_model(Path(__file__).with_name("alpha_pinene.toml")))
    times, measured = PINENE_DATA[:, 0], PINENE_DATA[:, 1:]
    weights = np.ones(measured.shape)
    weights[0] = 0  # the first row is the initial state, and no measurement
    experiment = Experiment("", {}, times, measured, weights, np.zeros(measured.shape, dtype=np.int64))
    observables = {label: Expression((state,)) for label, state in zip(_SPECIES, system.initial, strict=True)}
    problem = fit_problem(system, Data(observables, [experiment], ()), vectorized=True)
    assert problem.view
    problem.view = partial(_in_one_chart, problem.view)
    problem.simulated = None  # a smooth benchmark, whose runs need no second simulation
    return as_described(entry, problem)


def _in_one_chart(view: Callable[[Floats], Sequence[Panel]], x: Floats) -> list[Panel]:
    series = tuple(each for panel in view(x) for each in panel.series)
    return [Panel("fit", "Fit against the measurements", "Time (min)", "Share (%)", series)]


def pathway(entry: Entry, wide: bool = False) -> Problem:
    """Its 36 parameters are fitted to 16 simulated experiments without noise."""
    system = System(open_model(Path(__file__).with_name("pathway.toml")))
    if wide:
        system.unknowns = [
            each if each.name.startswith("n") else replace(each, lower=1e-12, upper=1e6)
            for each in system.unknowns
        ]
    blank = [np.ones((len(_TIMES), len(system.initial)))] * (len(_SUBSTRATES) * len(_PRODUCTS))
    trajectories = Fit(system, _pathway_data(system, blank)).predict(NOMINAL[None], careful=True)
    return as_described(
        entry, fit_problem(system, _pathway_data(system, [each[0] for each in trajectories]), vectorized=True)
    )


def _pathway_data(system: System, trajectories: list[Floats]) -> Data:
    """Each state is measured relative to its largest value in that experiment."""
    experiments = [
        Experiment(
            f"S = {s:g}, P = {p:g}",
            {"S": Expression((s,)), "P": Expression((p,))},
            _TIMES,
            states,
            np.broadcast_to(states.max(axis=0) ** -2, states.shape),
            np.zeros(states.shape, dtype=np.int64),
        )
        for (s, p), states in zip(product(_SUBSTRATES, _PRODUCTS), trajectories, strict=True)
    ]
    return Data({name: Expression((name,)) for name in system.initial}, experiments, ())


def as_written(entry: Entry, file: str) -> Problem:
    return as_described(entry, build(Path(__file__).with_name(file)))


def fed_batch(entry: Entry, file: str, constraints: Sequence[str] = (), **constants: float) -> Problem:
    """A reactor with as many control steps as the entry has. An underscore in a name is shown as a space."""
    path = Path(__file__).with_name(file)
    model = open_model(path)
    assert model.control
    model.control.steps = entry.dimension // len(model.control.inputs)
    model.constants = model.constants | constants
    problem = from_model(model, path)
    assert problem.view
    assert problem.findings
    problem.names, problem.constraint_names = tuple(map(_spaced, problem.names)), tuple(constraints)
    problem.view, problem.findings = partial(_view, problem.view), partial(_findings, problem.findings)
    problem.simulated = None  # a smooth benchmark, whose runs need no second simulation
    return as_described(entry, problem)


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def _findings(findings: Callable[[Floats], Findings], x: Floats) -> Findings:
    found = findings(x)
    set_points = {_spaced(header): column for header, column in found.tables["Set points"].items()}
    return replace(found, goal=_spaced(found.goal), tables={"Set points": set_points})


def _view(view: Callable[[Floats], Sequence[Panel]], x: Floats) -> list[Panel]:
    panels = []
    for panel in view(x):
        series = tuple(replace(each, name=_spaced(each.name)) for each in panel.series)
        panels.append(
            replace(panel, title=_spaced(panel.title), y_label=_spaced(panel.y_label), series=series)
        )
    return panels
