"""The page's address as the state of its controls, so that a link or a reload shows the same view.

The address is the authority: a page reads a value from it, and `bind` makes a control show that value and
write any other back.

The fields of forms use Streamlit's own `bind="query-params"` instead. It does not serve here, because it
expects titles where released addresses hold values, so that it ignores `?measure=gap&bands=off`. It also
drops a value that is not on offer without a word, and lets no other code write the same name.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import streamlit as st

from eacop.app.web.widgets.basics import plain

_SWITCH = {"on": True, "off": False}
_LONGEST_QUOTED = 60


def read(name: str, offered: Collection[str], default: str) -> str:
    return next(reversed(read_all(name, offered)), default)


def read_all(name: str, offered: Collection[str]) -> list[str]:
    """The values that apply. The others leave the address, with a notice unless they were chosen here."""
    asked = st.query_params.get_all(name)
    kept = [value for value in dict.fromkeys(asked) if value in offered]
    write(name, kept)
    if (unknown := [value for value in asked if value not in kept]) and _key(name) not in st.session_state:
        st.toast(plain(f"“{name}={unknown[0][:_LONGEST_QUOTED]}” does not apply here."), duration="long")
    return kept


def parse(name: str, default: Any, reader: Callable[[str], Any]) -> Any:
    """A free value. One for which `reader` raises a ValueError leaves the address in the same way."""
    if name in st.query_params:
        with suppress(ValueError):
            return reader(st.query_params[name])
        read_all(name, ())
    return default


def is_on(name: str, default: bool = False) -> bool:
    return _SWITCH.get(read(name, _SWITCH, ""), default)


def write(name: str, value: str | int | list[str] | None) -> None:
    """An empty value leaves the address. Only a change is written, or the back button would go nowhere."""
    if isinstance(value, bool):
        value = "on" if value else "off"
    if not isinstance(value, list):
        value = [] if value in (None, "") else [str(value)]
    if not value:
        st.query_params.pop(name, None)
    elif value != st.query_params.get_all(name):
        st.query_params[name] = value


def clear(*names: str) -> None:
    for name in names:
        write(name, None)


def bind(
    name: str,
    value: object,
    *,
    key: str = "",
    default: object = None,
    spell: Callable[[Any], str] | None = None,
    clears: Iterable[str] = (),
) -> dict[str, Any]:
    """The keywords that make a control show `value`, and write any other choice to `?name=`.

    Args:
        key: The control's, where a page has two for one name or needs a particular key.
        default: The choice that needs no place in the address.
        spell: Turns a choice into its text in the address.
        clears: The names that another choice makes outdated.
    """
    key = key or _key(name)
    st.session_state[key] = value

    def follow() -> None:
        chosen = st.session_state[key]
        if chosen == default:
            clear(name)
        else:
            write(name, spell(chosen) if spell else chosen)
        clear(*clears)

    return {"key": key, "on_change": follow}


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
    widget(label, list(titles), format_func=titles.__getitem__, **bind(name, value), **more)
    return value


def switch(label: str, name: str, titles: Mapping[str, str], default: str = "", **more: Any) -> str:
    """The same as a row of buttons without a label."""
    return choose(
        st.segmented_control,
        label,
        name,
        titles,
        default,
        required=True,
        label_visibility="collapsed",
        **more,
    )


def choose_some(label: str, name: str, offered: list[str]) -> list[str]:
    values = read_all(name, set(offered))
    st.multiselect(label, offered, placeholder="All", **bind(name, values))
    return values


def tick(widget: Callable[..., Any], label: str, name: str, default: bool = False, **more: Any) -> bool:
    value = is_on(name, default)
    widget(label, **bind(name, value), **more)
    return value


def _key(name: str) -> str:
    return f"address_{name}"
