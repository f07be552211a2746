"""Text, messages and number fields, which nearly every page uses."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import streamlit as st

from eacop.errors import EacopError, InputError
from eacop.notation import read_number, read_whole_number, reading_note

# Streamlit finds emoji, icons, links and arrows after unescaping. An empty element in their midst stops it,
# and unlike an invisible character it is not copied with the text.
_WITHIN_A_PATTERN = re.compile(
    r"(?<=[:@])(?=\S)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>](?:>?\s|>?$))", re.IGNORECASE
)
# An underscore within a word means nothing, and a screen reader would read out its backslash in a label.
_PUNCTUATION = re.compile(r"(?!(?<=[^\W_])_[^\W_])([!-/:-@\[-`{-~])")
_EMPTY_SPAN = ":small[]"
_STATE_COLOURS = {"finished": "green", "running": "blue", "interrupted": "orange", "failed": "red"}


def plain(text: object) -> str:
    """Escape text for any Streamlit element that renders Markdown."""
    pieces = _WITHIN_A_PATTERN.split(str(text))
    escaped = (_PUNCTUATION.sub(r"\\\1", piece) for piece in pieces)
    return _EMPTY_SPAN.join(escaped).replace("\n", "  \n")


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Show an error meant for the user in place, and carry on after the block."""
    try:
        yield
    except EacopError as error:
        st.error(plain(error), icon=":material/error:")


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        st.warning(plain(warning), icon=":material/warning:")


def on_loopback() -> bool:
    """Whether only this machine can reach the dashboard."""
    return st.secrets["loopback"] is True


def empty_state(title: str, advice: str) -> None:
    """Say why there is nothing to show and what to do next. Both texts are Markdown."""
    with st.container(border=True):
        st.subheader(title, anchor=False)
        st.write(advice)


def state_badge(state: str) -> str:
    """A study's or a run's state, as Markdown."""
    return f":{_STATE_COLOURS.get(state, 'gray')}-badge[{plain(state.capitalize())}]"


class NumberFields:
    """The number fields of one form. While it has `faults`, show them and act on none of its values.

    They hold text. Streamlit's own number field reads 1e4 as 1, and keeps its last value if it refuses one.
    """

    def __init__(self) -> None:
        self.faults: list[str] = []

    def whole(self, label: str, low: float, high: float = math.inf, **more: Any) -> int | None:
        """None if the field is empty or faulty. `more` are arguments of `st.text_input`."""
        return self._field(read_whole_number, label, low, high, more)

    def real(self, label: str, low: float = -math.inf, high: float = math.inf, **more: Any) -> float | None:
        return self._field(read_number, label, low, high, more)

    def show_faults(self) -> None:
        for fault in self.faults:
            st.error(plain(fault), icon=":material/error:")

    def _field(self, read: Any, label: str, low: float, high: float, more: dict[str, Any]) -> Any:
        with st.container(gap="xxsmall"):
            if not (text := (st.text_input(label, autocomplete="off", **more) or "").strip()):
                return None
            try:
                number = read(f"“{label}”", text, low, high)
            except InputError as error:
                self.faults.append(str(error))
                return None
            if note := reading_note(text, number):
                st.caption(plain(note))
            return number
