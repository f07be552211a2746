"""Studies: `Study` defines one, `control` runs it, and `compare` and `fit_report` analyse it."""

from typing import TYPE_CHECKING

from eacop.lazy import lazy_exports

if TYPE_CHECKING:
    from eacop.experiments.comparing import StudyComparison, compare
    from eacop.experiments.fitting import FitReport, fit_report
    from eacop.experiments.study.definition import Study
    from eacop.experiments.study.methods import Method

__all__ = ["FitReport", "Method", "Study", "StudyComparison", "compare", "fit_report"]

__getattr__ = lazy_exports(
    __name__,
    FitReport="fitting",
    Method="study.methods",
    Study="study.definition",
    StudyComparison="comparing",
    compare="comparing",
    fit_report="fitting",
)
