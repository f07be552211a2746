"""How one optimum of a sweep stands: how sure it is, and whether another one's point would do better."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.accuracy import settle
from eacop.problem import Problem
from eacop.views import Findings


class Standing(NamedTuple):
    """`others` has the objective here of each of the other points, or NaN if it is not feasible here."""

    goal: str
    interval: tuple[float, float] | None
    others: Floats


def standing(problem: Problem, x: Floats, others: Floats) -> Iterator[Standing]:
    """A question for `ask`."""
    settle(problem, x)
    found = problem.evaluate(others)
    usable = found.feasible & [problem.admits(point[None]) for point in others]
    findings = problem.findings(x.copy()) if problem.findings else Findings()
    yield Standing(findings.goal, findings.interval, np.where(usable, found.objective, np.nan))
