"""Studies: problems x methods x repeats, planned, executed, analysed and exported.

`Study` defines one, and `eacop.experiments.control` runs it in a workspace.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eacop.experiments.study import Method, Study

__all__ = ["Method", "Study"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from eacop.experiments import study

        return getattr(study, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
