"""Process models that are plain equation models, in a file beside this one."""

from pathlib import Path

from eacop.problem import Problem
from eacop.problems.models import equations
from eacop.problems.suites.entry import Entry, as_described


def build(entry: Entry, file: str) -> Problem:
    return as_described(entry, equations.read(Path(__file__).with_name(file)))
