"""History's controls in the address. Unlike other pages', they take any text, and turn back to page 1."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import streamlit as st

from eacop.app.web.widgets import address

# The controls that change how the runs are shown, and not which.
_ARRANGING = ("sort", "order", "view", "x", "y")


def kept(
    name: str,
    default: Any = None,
    read: Callable[[str], Any] = str,
    write: Callable[[Any], str] = str,
    among: Collection[str] | None = None,
) -> dict[str, Any]:
    """The keywords that tie a widget to `?name=`."""
    key = f"history_{name}"
    st.session_state[key] = (
        asked(name, default, read) if among is None else address.read(name, among, default)
    )

    def follow() -> None:
        chosen = st.session_state[key]
        put(name, [] if chosen in (None, "", default) else [write(chosen)])
        start_over(keep_ticks=name in _ARRANGING)

    return {"key": key, "on_change": follow}


def asked(name: str, default: Any = None, read: Callable[[str], Any] = str) -> Any:
    """A text that `read` refuses leaves the address, with a notice."""
    with suppress(ValueError):
        return read(st.query_params[name]) if name in st.query_params else default
    return address.read(name, (), default)


def put(name: str, values: list[str]) -> None:
    if st.query_params.get_all(name) != values:
        address.write(name, values)


def turn_to(page: int) -> None:
    put("page", [str(page)] if page > 1 else [])


def start_over(keep_ticks: bool = False) -> None:
    """Ticks go with the filters, lest a button act on runs that the list no longer holds."""
    turn_to(1)
    if not keep_ticks:
        put("ticked", [])
