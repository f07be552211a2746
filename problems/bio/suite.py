"""Building a process model from its catalogue entry."""

from importlib import import_module

from eacop.problem import Problem
from eacop.problems.bio import RECIPES
from eacop.problems.entry_type import Entry


def build(entry: Entry, noise: bool) -> Problem:
    module, keywords = RECIPES[entry.id]
    return import_module(f"eacop.problems.bio.{module}").build(entry, **keywords)
