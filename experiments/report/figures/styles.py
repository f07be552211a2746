"""The colours and dashes of figures."""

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
    "#a5693f",
)
_DASHES = ("solid", "dash", "dot", "dashdot")
NEUTRAL = "#8a8f98"
BAND_OPACITY = 0.16
BOX_OPACITY = 0.25
# One hue from dark to pale, so that it reads the same to colour-blind eyes and in grey.
HEAT_COLOURS = ("#12558c", "#2f7db8", "#7db4dd", "#b9d6ec", "#e6eff6")


class Style(NamedTuple):
    colour: str
    dash: str


_METHOD_STYLES = {
    name: Style(SERIES_COLOURS[i % len(SERIES_COLOURS)], _DASHES[max(i - 1, 0) % len(_DASHES)])
    for i, name in enumerate(SOLVERS)
}


def method_styles(labels: Iterable[str]) -> dict[str, Style]:
    """A colour and a dash for each method shown together.

    A built-in method always gets the same. Any other label gets the style that its text points to,
    or the next free one if that colour is taken.
    """
    labels = list(dict.fromkeys(labels))
    styles = {label: _METHOD_STYLES[label] for label in labels if label in _METHOD_STYLES}
    spare = SERIES_COLOURS[len(SOLVERS) :] or SERIES_COLOURS
    for label in sorted(set(labels) - styles.keys()):
        turn = zlib.crc32(label.encode()) % len(spare)
        preferred = [*spare[turn:], *spare[:turn], *SERIES_COLOURS]
        taken = [style.colour for style in styles.values()]
        colour = min(preferred, key=taken.count)
        dashes = [style.dash for style in styles.values() if style.colour == colour]
        styles[label] = Style(colour, min(_DASHES, key=dashes.count))
    return {label: styles[label] for label in labels}


def translucent(colour: str, opacity: float) -> str:
    """A hexadecimal colour as a CSS one with the given opacity."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
