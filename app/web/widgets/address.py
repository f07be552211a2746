"""Controls whose values live in the page's address, so that a link or a reload shows the same view.

Streamlit's own binding drops a value that is not among a control's options without a word, and carries
values over to other pages.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import streamlit as st

from eacop.app.web.widgets.markdown import plain

_SWITCH = {"on": True, "off": False}
_LONGEST_QUOTED = 60


def read(name: str, offered: Collection[str], default: str) -> str:
    return next(reversed(read_all(name, offered)), default)


def read_all(name: str, offered: Collection[str]) -> list[str]:
    """The values that apply. The others leave the address, with a notice unless they were chosen here."""
    asked = st.query_params.get_all(name)
    kept = [value for value in dict.fromkeys(asked) if value in offered]
    if kept != asked:
        write(name, kept)
        if (unknown := [value for value in asked if value not in kept]) and _key(
            name
        ) not in st.session_state:
            st.toast(plain(f"“{name}={unknown[0][:_LONGEST_QUOTED]}” does not apply here."), duration="long")
    return kept


def is_on(name: str, default: bool = False) -> bool:
    return _SWITCH.get(read(name, _SWITCH, ""), default)


def write(name: str, value: str | list[str] | bool) -> None:
    """An empty value leaves the address."""
    if isinstance(value, bool):
        st.query_params[name] = "on" if value else "off"
    elif value:
        st.query_params[name] = value
    else:
        st.query_params.pop(name, None)


def choose(
    widget: Callable[..., Any],
    label: str,
    name: str,
    titles: Mapping[str, str],
    default: str = "",
    **more: Any,
) -> str:
    """A Streamlit control for one of several values, given as value: title. By default the first."""
    value = read(name, titles, default if default in titles else next(iter(titles)))
    widget(label, list(titles), format_func=titles.__getitem__, **_tied(name, value), **more)
    return value


def choose_some(label: str, name: str, offered: list[str]) -> list[str]:
    values = read_all(name, set(offered))
    st.multiselect(label, offered, placeholder="All", **_tied(name, values))
    return values


def tick(widget: Callable[..., Any], label: str, name: str, default: bool = False, **more: Any) -> bool:
    value = is_on(name, default)
    widget(label, **_tied(name, value), **more)
    return value


def _tied(name: str, value: object) -> dict[str, Any]:
    """The keywords that make a control show this value, and put any other into the address."""
    key = _key(name)
    st.session_state[key] = value
    return {"key": key, "on_change": lambda: write(name, st.session_state[key])}


def _key(name: str) -> str:
    return f"address_{name}"
