"""Users' own models: a Python file, equations in TOML, or a PEtab problem."""

from eacop.problems.models.checking import Check, check
from eacop.problems.models.kinds import load
from eacop.problems.models.snapshot import Snapshot, take
from eacop.problems.models.solutions import Solution, solution

__all__ = ["Check", "Snapshot", "Solution", "check", "load", "solution", "take"]
