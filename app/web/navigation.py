"""The dashboard's pages and the ways between them. A new page is one module in `pages` and one entry here."""

import importlib
from typing import Any, NoReturn

import streamlit as st

# The module in `pages`: its title, its icon and its path in the URL.
PAGES = {
    "home": ("Studies", "home", ""),
    "launch": ("Launch", "rocket_launch", "launch"),
    "progress": ("Progress", "timelapse", "progress"),
    "compare": ("Compare", "leaderboard", "compare"),
    "solutions": ("Solutions", "insights", "solutions"),
    "fits": ("Fits", "show_chart", "fit"),
    "history": ("History", "history", "history"),
    "problems": ("Problems", "landscape", "problems"),
    "models": ("My models", "science", "models"),
    "import_results": ("Import", "upload", "import"),
}


def page(name: str) -> Any:
    title, icon, path = PAGES[name]

    def render() -> None:
        # Imported on first visit, so that no page waits for another's libraries.
        importlib.import_module(f"eacop.app.web.pages.{name}").render()

    return st.Page(
        render,
        title=title,
        icon=f":material/{icon}:",
        url_path=path or name,
        default=not path,
    )


def go_to(name: str, **query: Any) -> NoReturn:
    st.switch_page(page(name), query_params=query)


def link(name: str, label: str, **query: Any) -> None:
    """A link to a page. The label is Markdown."""
    st.page_link(page(name), label=label, query_params=query)
