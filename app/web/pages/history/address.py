"""Keeping History's view in the address, which is the authority, so that links and reloads show the same."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import streamlit as st


def kept(
    name: str,
    default: Any = None,
    read: Callable[[str], Any] = str,
    write: Callable[[Any], str] = str,
    among: Collection[Any] | None = None,
) -> dict[str, Any]:
    """The keywords that tie a widget to `?name=`. A text that `read` refuses gives the default."""
    key, value = f"history_{name}", asked(name, default, read)
    st.session_state[key] = value if among is None or value in among else default

    def follow() -> None:
        chosen = st.session_state[key]
        put(name, [] if chosen in (None, "", default) else [write(chosen)])
        turn_to(1)

    return {"key": key, "on_change": follow}


def asked(name: str, default: Any = None, read: Callable[[str], Any] = str) -> Any:
    with suppress(KeyError, ValueError):
        return read(st.query_params[name])
    return default


def put(name: str, values: list[str]) -> None:
    if st.query_params.get_all(name) == values:
        return
    if values:
        st.query_params[name] = values
    else:
        del st.query_params[name]


def turn_to(page: int) -> None:
    put("page", [str(page)] if page > 1 else [])
    put("ticked", [])
