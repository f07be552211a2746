"""Users' text, made safe for the Streamlit elements that render Markdown."""

import re

# Streamlit finds emoji, icons, links and arrows after unescaping. An empty element in their midst stops it,
# and unlike an invisible character it is not copied with the text.
_WITHIN_A_PATTERN = re.compile(
    r"(?<=[:@])(?=\S)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>](?:>?\s|>?$))", re.IGNORECASE
)
_EMPTY_SPAN = ":small[]"


def plain(text: object) -> str:
    """Escape text for any Streamlit element that renders Markdown."""
    pieces = _WITHIN_A_PATTERN.split(str(text))
    escaped = (re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", piece) for piece in pieces)
    return _EMPTY_SPAN.join(escaped).replace("\n", "  \n")
