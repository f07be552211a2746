"""The three-step biochemical pathway: 36 parameters fitted to 16 simulated experiments without noise."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Problem
from eacop.problems.expressions.parser import Expression
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.fit import Fit
from eacop.problems.models.equations.problem import fit_problem
from eacop.problems.models.equations.system import System
from eacop.problems.models.spec import open_model
from eacop.problems.suites.entry import Entry, as_described

# The values behind the data: those of the three genes, the three enzymes and the three reactions.
NOMINAL = np.array([1, 1, 2, 1, 2, 1] * 3 + [0.1, 1, 0.1] * 3 + [1, 1, 1] * 3)

_SUBSTRATES, _PRODUCTS = (0.1, 0.46416, 2.1544, 10.0), (0.05, 0.13572, 0.3684, 1.0)
_TIMES = np.linspace(0, 120, 21)


def build(entry: Entry, wide: bool = False) -> Problem:
    model = open_model(Path(__file__).with_suffix(".toml"))
    system = System(model)
    if wide:
        system.unknowns = [
            each if each.name.startswith("n") else replace(each, lower=1e-12, upper=1e6)
            for each in system.unknowns
        ]
    blank = [np.ones((len(_TIMES), len(system.initial)))] * (len(_SUBSTRATES) * len(_PRODUCTS))
    courses = Fit(system, _data(system, blank)).predict(NOMINAL[None], careful=True)
    return as_described(
        entry, fit_problem(system, _data(system, [each[0] for each in courses]), vectorized=True)
    )


def _data(system: System, courses: list[Floats]) -> Data:
    """Each state is measured relative to its largest value in that experiment."""
    experiments = [
        Experiment(
            f"S = {s:g}, P = {p:g}",
            {"S": Expression((s,)), "P": Expression((p,))},
            _TIMES,
            course,
            np.broadcast_to(course.max(axis=0) ** -2, course.shape),
            np.zeros(course.shape, dtype=np.int64),
        )
        for (s, p), course in zip(product(_SUBSTRATES, _PRODUCTS), courses, strict=True)
    ]
    return Data({name: Expression((name,)) for name in system.initial}, experiments, ())
