"""The built-in problems, and users' model files.

>>> from eacop.problems import get
>>> get("Branin").dimension
2
"""

import warnings
from pathlib import Path

from eacop.errors import EacopWarning
from eacop.problem import Problem
from eacop.problems.catalogue import built_in, entries, is_model_file, select
from eacop.problems.suites.entry import Entry

__all__ = ["Entry", "entries", "get", "select"]


def get(ref: str | Path, noise: bool = True) -> Problem:
    """Return a problem, ready to evaluate or to minimise.

    Args:
        ref: An id ("lm/01"), a name in any case ("branin"), or the path of a model file.
        noise: False switches off the noise of the noisy CEC'2005 functions.

    Warns:
        EacopWarning: For each doubt about a model file. The problem's `notes` say how it was understood.

    Raises:
        InputError: If `ref` names no problem, or the model file cannot be used.
    """
    if not is_model_file(ref):
        return built_in(ref, noise)
    from eacop.problems.models import load  # here, so that listing the catalogue stays quick

    problem = load(ref)
    for warning in problem.warnings:
        warnings.warn(warning, EacopWarning, stacklevel=2)
    return problem
