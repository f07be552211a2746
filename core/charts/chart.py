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

# After Okabe and Ito's palette for colour-blind readers, adjusted to show on white and on near-black.
SERIES_COLOURS = (
    "#2b8cce",
    "#d55e00",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#8a8f98",
    "#7a5fd3",
    "#56c4e9",
    "#a3a322",
    "#d01a72",
    # Each of the rest lies as far as it can from all those before it.
    "#506870",
    "#f888f8",
    "#107810",
    "#a098f8",
    "#28c838",
)
NEUTRAL = "#8a8f98"
BAND_OPACITY = 0.16
BOX_OPACITY = 0.25
# One hue, which reads the same to colour-blind eyes. It is opaque and never dark, so one ink suits any theme.
HEAT_COLOURS, HEAT_INK = ("#3b97d6", "#dfe8ef"), "#101820"

Kind = Literal["svg", "png", "pdf"]

# For charts that stand side by side.
SMALL_HEIGHT, SMALL_WIDTH = 290, 510
_LONGEST_LINE = 24


class Style(NamedTuple):
    colour: str
    dash: str


PLAIN = Style(NEUTRAL, "solid")


def translucent(colour: str, opacity: float) -> str:
    """A hexadecimal colour as a CSS one with the given opacity."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def spans_decades(values: ArrayLike) -> bool:
    """Whether the finite values are positive, and far enough apart for a log axis to have two labels."""
    finite = np.ma.masked_invalid(values).compressed()
    return len(finite) > 0 and bool(0 < 100 * finite.min() <= finite.max())


def stacked(name: str) -> str:
    """A long name of a method with a line for each option, to stand under an axis."""
    return re.sub(r"(?<=[:,])(?=\w+=)", "\n", name) if len(name) > _LONGEST_LINE else name


class ChartOptions(NamedTuple):
    """A reader's choices for a chart. Without `log_y`, the values decide."""

    bands: bool = True
    log_x: bool = True
    log_y: bool | None = None


DEFAULT_OPTIONS = ChartOptions()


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
    """A curve, broken at NaN, and in the legend if it has a name. `band` is a (low, high) area around it.

    A line that joins several series has no name, but `names` for its points, which show on pointing at them.
    The heights of "rules" mean nothing, so pointing at those shows nothing.
    """

    x: ArrayLike
    y: ArrayLike
    name: str = ""
    style: Style = PLAIN
    shape: Literal["line", "steps", "markers", "points", "rules"] = "line"
    width: float = 2.0
    band: tuple[Floats, Floats] | None = None
    names: np.ndarray | None = None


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
