"""The colours and dashes of figures."""

import colorsys
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from eacop.solvers import SOLVERS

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
_DASHES = ("solid", "dash", "dot", "dashdot")
NEUTRAL = "#8a8f98"
BAND_OPACITY = 0.16
BOX_OPACITY = 0.25
# One hue, which reads the same to colour-blind eyes. It is opaque and never dark, so one ink suits any theme.
HEAT_COLOURS, HEAT_INK = ("#3b97d6", "#dfe8ef"), "#101820"


class Style(NamedTuple):
    colour: str
    dash: str


_METHOD_STYLES = {
    name: Style(SERIES_COLOURS[i % len(SERIES_COLOURS)], _DASHES[max(i - 1, 0) % len(_DASHES)])
    for i, name in enumerate(SOLVERS)
}


def method_styles(labels: Iterable[str]) -> dict[str, Style]:
    """A colour and a dash for each method shown together.

    No two get the same colour. A built-in method always gets its own. Any other label gets the one that
    its text points to, or the next free one if that is taken.
    """
    labels = list(dict.fromkeys(labels))
    styles = {label: _METHOD_STYLES[label] for label in labels if label in _METHOD_STYLES}
    spare = SERIES_COLOURS[len(SOLVERS) :] or SERIES_COLOURS
    for label in sorted(set(labels) - styles.keys()):
        turn = zlib.crc32(label.encode()) % len(spare)
        taken = {style.colour for style in styles.values()}
        free = [colour for colour in (*spare[turn:], *spare[:turn], *SERIES_COLOURS) if colour not in taken]
        styles[label] = Style(free[0], "solid") if free else _beyond_the_palette(len(styles))
    return {label: styles[label] for label in labels}


def _beyond_the_palette(number: int) -> Style:
    """Hues a golden angle apart never repeat, but come so close that a dash has to help."""
    channels = colorsys.hls_to_rgb(number * 0.381966 % 1, 0.4 + number % 2 / 6, 0.6)
    return Style("#" + bytes(round(255 * each) for each in channels).hex(), _DASHES[1 + number % 3])


def translucent(colour: str, opacity: float) -> str:
    """A hexadecimal colour as a CSS one with the given opacity."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
