"""Numbers, durations and users' text, made fit to show."""

import html
import math
import re
import time

MISSING = "–"

# Streamlit finds emoji, icons, links and arrows after unescaping. An empty element in their midst stops it,
# and unlike an invisible character it is not copied with the text.
_WITHIN_A_PATTERN = re.compile(
    r"(?<=[:@])(?=\S)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>](?:>?\s|>?$))", re.IGNORECASE
)
_EMPTY_SPAN = ":small[]"


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return f"{value + 0.0:.{digits}g}"


def duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return MISSING
    for limit, unit, size in ((1e-3, "µs", 1e-6), (1, "ms", 1e-3), (90, "s", 1), (5400, "min", 60)):
        if seconds < limit:
            return f"{seconds / size:.{0 if seconds >= 9.95 * size else 1}f} {unit}"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:,.0f} days"


def moment(epoch_seconds: float | None) -> str:
    """A date and time, in the time zone of the machine that runs eacop."""
    return (
        MISSING if epoch_seconds is None else time.strftime("%Y-%m-%d %H:%M", time.localtime(epoch_seconds))
    )


def plain(text: object) -> str:
    """Escape text for any Streamlit element that renders Markdown."""
    pieces = _WITHIN_A_PATTERN.split(str(text))
    escaped = (re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", piece) for piece in pieces)
    return _EMPTY_SPAN.join(escaped).replace("\n", "  \n")


def plotly_text(text: object) -> str:
    """Escape text for Plotly's names, titles and labels, which render a subset of HTML."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;").replace("$", "&#36;")
