"""Fields for numbers.

They hold text. Streamlit's own number field reads 1e4 as 1, and keeps its last value if it refuses a new one.
"""

import math
from typing import Any

import streamlit as st

from eacop.app.web.widgets.markdown import plain
from eacop.errors import InputError
from eacop.notation import read_number, read_whole_number, reading_note


class NumberFields:
    """The number fields of one form. While it has `faults`, show them and act on none of its values."""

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
