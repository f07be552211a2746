"""The colour and the dash by which a method is known in every chart."""

import colorsys
import zlib
from collections.abc import Iterable

from eacop.charts.chart import SERIES_COLOURS, Style
from eacop.solvers import SOLVERS

_DASHES = ("solid", "dash", "dot", "dashdot")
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
