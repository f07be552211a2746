"""Studies: `Study` defines one, `control` runs it in a workspace, and `compare` analyses its results."""

from typing import TYPE_CHECKING

from eacop.lazy import lazy_exports

if TYPE_CHECKING:
    from eacop.experiments.comparing import StudyComparison, compare
    from eacop.experiments.study.definition import Study
    from eacop.experiments.study.methods import Method

__all__ = ["Method", "Study", "StudyComparison", "compare"]

__getattr__ = lazy_exports(
    __name__,
    Method="study.methods",
    Study="study.definition",
    StudyComparison="comparing",
    compare="comparing",
)
