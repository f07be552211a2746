"""The built-in control problems."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from eacop.arrays import Floats
from eacop.problem import Problem
from eacop.problems.models.equations.problem import build, from_model
from eacop.problems.models.spec import open_model
from eacop.problems.suites.entry import Entry, as_described
from eacop.views import Panel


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
    problem.names, problem.constraint_names = tuple(map(_spaced, problem.names)), tuple(constraints)
    problem.view = partial(_view, problem.view)
    problem.simulated = None  # it is accurate all over its box, so runs need no second simulation
    return as_described(entry, problem)


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def _view(view: Callable[[Floats], list[Panel]], x: Floats) -> list[Panel]:
    panels = []
    for panel in view(x):
        series = tuple(replace(each, name=_spaced(each.name)) for each in panel.series)
        panels.append(
            replace(panel, title=_spaced(panel.title), y_label=_spaced(panel.y_label), series=series)
        )
    return panels
