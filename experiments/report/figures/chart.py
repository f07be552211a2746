"""A chart as plain data, so that each figure is defined once and drawn on a page or into a file alike.

Texts are raw; each renderer escapes them for itself.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats, Ints
from eacop.experiments.report.figures.styles import NEUTRAL, Style

Kind = Literal["svg", "png", "pdf"]

# For charts that stand side by side.
SMALL_HEIGHT, SMALL_WIDTH = 290, 510
_LONGEST_LINE = 24
PLAIN = Style(NEUTRAL, "solid")


def spans_decades(values: ArrayLike) -> bool:
    """Whether the finite values are positive, and far enough apart for a log axis to have two labels."""
    finite = np.ma.masked_invalid(values).compressed()
    return len(finite) > 0 and bool(0 < 100 * finite.min() <= finite.max())


def stacked(name: str) -> str:
    """A long name of a method with a line for each option, to stand under an axis."""
    return re.sub(r"(?<=[:,])(?=\w+=)", "\n", name) if len(name) > _LONGEST_LINE else name


class Look(NamedTuple):
    """A reader's choices for a chart. Without `log_y`, the values decide."""

    bands: bool = True
    log_x: bool = True
    log_y: bool | None = None


USUAL_LOOK = Look()


@dataclass(frozen=True)
class Axis:
    """An axis with `categories` has them at positions 0, 1, 2 and so on. `ticks` replace its own numbers."""

    title: str = ""
    log: bool = False
    percent: bool = False
    limits: tuple[float, float] | None = None
    categories: Sequence[str] = ()
    hidden: bool = False
    ticks: Sequence[int] = ()


@dataclass(frozen=True)
class Line:
    """A curve, broken at NaN, and in the legend if it has a name. `band` is a (low, high) area around it."""

    x: ArrayLike
    y: ArrayLike
    name: str = ""
    style: Style = PLAIN
    shape: Literal["line", "steps", "markers", "points"] = "line"
    width: float = 2.0
    band: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Box:
    """A box plot of `values`, with every point shown, at a position on the x axis."""

    position: int
    values: Floats
    name: str
    style: Style


@dataclass(frozen=True)
class Histogram:
    """`counts` between consecutive `edges`, stacked on the counts `below` them."""

    edges: Floats
    counts: Ints
    name: str
    style: Style
    below: Ints


@dataclass(frozen=True)
class Heat:
    """(rows, columns) `shades` from 0 (strong) to 1 (faint), NaN for none, and a text in each cell."""

    shades: Floats
    texts: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Label:
    """A text that starts at, ends at or is centred on a point."""

    x: float
    y: float
    text: str
    align: Literal["left", "center", "right"] = "center"


Mark = Line | Box | Histogram | Heat | Label


@dataclass(frozen=True)
class Chart:
    """Sizes are in pixels. `remark` says what is left out. Pages set it and the title, and ignore `width`."""

    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    height: int = 380
    remark: str = ""
    legend: bool = True
    width: int = 675
