"""The dashboard's pages and the ways between them. A new page is one module in `pages` and one entry here."""

import importlib
from typing import Any, NoReturn

import streamlit as st

# Under each heading of the menu, the modules in `pages`, each with its title, icon and path in the URL.
MENU = {
    "": {
        "home": ("Studies", "home", ""),
        "launch": ("Launch", "rocket_launch", "launch"),
    },
    "Results": {
        "progress": ("Progress", "timelapse", "progress"),
        "compare": ("Compare", "leaderboard", "compare"),
        "solutions": ("Solutions", "insights", "solutions"),
        "fits": ("Fits", "show_chart", "fit"),
        "history": ("History", "history", "history"),
        "import_results": ("Import", "upload", "import"),
    },
    "Library": {
        "problems": ("Problems", "landscape", "problems"),
        "models": ("My models", "science", "models"),
        "methods": ("My methods", "route", "methods"),
    },
}
PAGES = {name: details for pages in MENU.values() for name, details in pages.items()}

_CURRENT, _ARRIVED = "current_page", "just_arrived"


def page(name: str) -> Any:
    title, icon, path = PAGES[name]

    def render() -> None:
        if st.session_state.get(_CURRENT) != name:
            st.session_state.update({_ARRIVED: True, _CURRENT: name})
        # Imported on first visit, so that no page waits for another's libraries.
        importlib.import_module(f"eacop.app.web.pages.{name}").render()

    return st.Page(
        render,
        title=title,
        icon=f":material/{icon}:",
        url_path=path or name,
        default=not path,
    )


def arrive(*view: str) -> bool:
    """True once after each arrival at a page, be it from another page or by loading its address.

    The widgets whose keys are in `view` then start from the address. Streamlit would give them the last
    value that their key had on any page.
    """
    if arrived := st.session_state.pop(_ARRIVED, False):
        for key in set(view) - set(st.query_params):
            st.session_state.pop(key, None)
    return arrived


def go_to(name: str, **query: Any) -> NoReturn:
    st.switch_page(page(name), query_params=query)


def link(name: str, label: str, **query: Any) -> None:
    """A link to a page. The label is Markdown."""
    st.page_link(page(name), label=label, query_params=query)
