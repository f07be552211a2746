"""The built-in problems that are written as equation models. `suites/bio` lists them."""

from pathlib import Path

from eacop.problem import Problem
from eacop.problems.models import equations
from eacop.problems.suites.entry import Entry, as_described


def build(entry: Entry, file: str) -> Problem:
    return as_described(entry, equations.read(Path(__file__).with_name(file)))
