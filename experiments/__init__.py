"""Studies: `Study` defines one, `control` runs it, and `compare` and the reports analyse it."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from eacop.experiments.comparing import StudyComparison, compare
    from eacop.experiments.fitting import FitReport, fit_report
    from eacop.experiments.planned import SolutionReport, solution_report
    from eacop.experiments.study.definition import Method, Study

__all__ = [
    "FitReport",
    "Method",
    "SolutionReport",
    "Study",
    "StudyComparison",
    "compare",
    "fit_report",
    "solution_report",
]

__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "comparing": ["StudyComparison", "compare"],
        "fitting": ["FitReport", "fit_report"],
        "planned": ["SolutionReport", "solution_report"],
        "study.definition": ["Method", "Study"],
    },
)
