"""Global optimisation of process models.

>>> from eacop import minimize
>>> result = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], max_evals=500, seed=0)
>>> round(float(result.x[0]), 2)
1.0
"""

from typing import TYPE_CHECKING

import lazy_loader

from eacop.errors import EacopError, EacopWarning, InputError, MethodError, NothingEvaluatedError

if TYPE_CHECKING:
    from eacop.fitting import FitResult, fit
    from eacop.optimize import minimize
    from eacop.problem import Evaluation, Outcome, Problem
    from eacop.result import Progress, Result, Trace
    from eacop.search import Search

__version__ = "0.3.0"

__all__ = [
    "EacopError",
    "EacopWarning",
    "Evaluation",
    "FitResult",
    "InputError",
    "MethodError",
    "NothingEvaluatedError",
    "Outcome",
    "Problem",
    "Progress",
    "Result",
    "Search",
    "Trace",
    "fit",
    "minimize",
]

# A command starts its other processes before it imports NumPy.
__getattr__, *_ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "fitting": ["FitResult", "fit"],
        "optimize": ["minimize"],
        "problem": ["Evaluation", "Outcome", "Problem"],
        "result": ["Progress", "Result", "Trace"],
        "search": ["Search"],
    },
)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
