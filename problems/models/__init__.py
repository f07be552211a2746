"""Users' own models: a Python file, equations in TOML, or a PEtab problem."""

from eacop.problems.models.checking import Check, ProblemInfo, check
from eacop.problems.models.kinds import SUFFIXES, load
from eacop.problems.models.snapshot import Snapshot, take
from eacop.problems.models.solutions import Constraint, Solution, Variable, solution

__all__ = [
    "SUFFIXES",
    "Check",
    "Constraint",
    "ProblemInfo",
    "Snapshot",
    "Solution",
    "Variable",
    "check",
    "load",
    "solution",
    "take",
]
