"""The filters that narrow the catalogue, on the Launch and Problems pages."""

import streamlit as st

from eacop.problems.catalogue import GROUPS, Group, entry, select
from eacop.problems.suites.entry import Entry

_ILLUSTRATION = "example/illustration"
_GROUPS = {"all": Group("All problems", tuple(select([_ILLUSTRATION, "*"]))), **GROUPS}


def filtered_entries(key: str, first_group: str = "all") -> list[Entry]:
    """Draw the filters, and return the built-in problems that pass them."""
    group_column, size_column, text_column = st.columns([5, 3, 3])
    group = group_column.selectbox(
        "Suite",
        _GROUPS,
        index=list(_GROUPS).index(first_group),
        format_func=lambda name: _GROUPS[name].title,
        key=f"{key}_suite",
        persist_state="session",
    )
    members = [entry(ref) for ref in _GROUPS[group].ids]
    sizes = size_column.multiselect(
        "Variables",
        sorted({member.dimension for member in members}),
        placeholder="Any number",
        key=f"{key}_sizes_{group}",
        select_all=False,
        persist_state="session",
    )
    words = text_column.text_input(
        "Search", placeholder="Name or property", key=f"{key}_search", persist_state="session"
    )
    return [m for m in members if (not sizes or m.dimension in sizes) and _mentions(m, words)]


def _mentions(member: Entry, words: str) -> bool:
    text = " ".join([member.id, member.name, member.description, *member.tags]).casefold()
    return all(word in text for word in words.casefold().split())
