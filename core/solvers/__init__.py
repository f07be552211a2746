"""The registry of methods. A new solver is one file, usually in `baselines`, and one entry here."""

import os
from collections.abc import Mapping
from typing import Any

from eacop.errors import InputError, suggest
from eacop.solvers import eacop
from eacop.solvers.base import Solver
from eacop.solvers.baselines import cma_es, de, dual_annealing, minion, multistart, ssm
from eacop.solvers.portfolio import eacop_plus

DEFAULT_METHOD = "eacop-plus"

SOLVERS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        eacop.SOLVER,
        eacop_plus.SOLVER,
        de.SOLVER,
        cma_es.SOLVER,
        ssm.SOLVER,
        multistart.MULTISTART,
        multistart.LEAST_SQUARES,
        minion.L_SHADE,
        minion.RDEX,
        dual_annealing.SOLVER,
    )
}


def is_method_file(method: object) -> bool:
    return isinstance(method, os.PathLike) or (
        isinstance(method, str) and method.strip().lower().endswith(".py")
    )


def get_solver(name: str) -> Solver:
    """Find a method by its name or its label, in any letter case."""
    typed = str(name).strip().casefold()
    for solver in SOLVERS.values():
        if typed in (solver.name, solver.label.casefold()):
            return solver
    raise InputError(
        f"There is no method {name!r}.{suggest(typed, SOLVERS)} The methods are: {', '.join(SOLVERS)}. "
        "One of your own is named by its file, as in my_method.py."
    )


def batch_width(method: str, options: Mapping[str, Any]) -> int:
    """How many workers a run is set up to keep busy. A user's own method may mean anything by `batch`."""
    return options.get("batch", 1) if method == eacop_plus.SOLVER.name else 1
