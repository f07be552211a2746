"""Colours, for the pages and for every figure."""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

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


STREAMLIT_THEME: dict[str, Any] = {
    "theme.baseFontSize": 15,
    "theme.baseRadius": "0.45rem",
    "theme.headingFontSizes": ["1.9rem", "1.4rem", "1.15rem", "1rem", "1rem", "1rem"],
    "theme.headingFontWeights": [700, 600, 600, 600, 600, 600],
    "theme.metricValueFontSize": "1.6rem",
    "theme.paddingTop": "1rem",
    "theme.paddingBottom": "3rem",
    "theme.chartCategoricalColors": list(SERIES_COLOURS),
    "theme.light.primaryColor": "#126ba8",
    "theme.light.backgroundColor": "#ffffff",
    "theme.light.secondaryBackgroundColor": "#f1f4f8",
    "theme.light.textColor": "#1b2530",
    "theme.dark.primaryColor": "#2783c4",
    "theme.dark.backgroundColor": "#11161d",
    "theme.dark.secondaryBackgroundColor": "#1d2530",
    "theme.dark.textColor": "#e6ebf1",
}
