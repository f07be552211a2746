"""What a process model shows of one solution, as plain data that any front end can draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from eacop.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Series:
    """A curve or a set of measurements. `steps` holds each y until the next x, so both have equal length.

    Attributes:
        band: The lower and the upper ends of y's 95% intervals.
    """

    name: str
    x: Floats
    y: Floats
    style: Literal["line", "steps", "points"] = "line"
    band: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Panel:
    """One chart. Series of the same name, such as a fit and its data, share a colour."""

    kind: Literal["control", "state", "fit"]
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    limits: tuple[float, ...] = ()


View = Callable[[Floats], Sequence[Panel]]
"""From a point to its charts."""


@dataclass(frozen=True)
class Findings:
    """What a model has to say of one point besides its objective.

    Attributes:
        interval: The objective's 95% interval, from the uncertainty of the fitted parameters.
        tables: By title, each with its columns by header.
        panels: They take the place of those of the problem's `view`.
        goal: The objective's formula, or its name.
    """

    interval: tuple[float, float] | None = None
    sentences: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    panels: tuple[Panel, ...] = ()
    goal: str = ""

    def frames(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd

        return {title: pd.DataFrame(dict(columns)) for title, columns in self.tables.items()}
