"""Building a process model from its catalogue entry."""

from importlib import import_module

from eacop.problem import Problem
from eacop.problems.suites.bio import RECIPES
from eacop.problems.suites.entry import Entry


def build(entry: Entry, noise: bool) -> Problem:
    module, keywords = RECIPES[entry.id]
    return import_module(f"eacop.problems.suites.bio.{module}").build(entry, **keywords)
