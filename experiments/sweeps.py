"""One method with several settings, as typed in a form."""

from collections.abc import Mapping, Sequence
from typing import Any

from eacop.experiments.method import Method, as_methods
from eacop.solvers import get_solver


def sweep(solver: str, values: Mapping[str, Sequence[Any]]) -> tuple[Method, ...]:
    """A method for each combination of the options' values.

    An option with no values, or with only its default, is left out, and so stays out of the labels.
    """
    settings = get_solver(solver).describe()
    parsed = {name: list(dict.fromkeys(map(settings[name].parse, given))) for name, given in values.items()}
    varied = {name: given for name, given in parsed.items() if given not in ([], [settings[name].default])}
    return as_methods({"solver": solver, "options": varied})
