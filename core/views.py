"""What a process model shows of one solution, as plain data that any front end can draw."""

from dataclasses import dataclass
from typing import Literal

from eacop.arrays import Floats


@dataclass(frozen=True)
class Series:
    """A curve or a set of measurements. `steps` holds each y until the next x, so both have equal length."""

    name: str
    x: Floats
    y: Floats
    style: Literal["line", "steps", "points"] = "line"


@dataclass(frozen=True)
class Panel:
    """One chart. Series of the same name, such as a fit and its data, share a colour."""

    kind: Literal["control", "state", "fit"]
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    limits: tuple[float, ...] = ()
