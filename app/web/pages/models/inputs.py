"""Widgets that keep what is typed in a `Draft`, so that it survives a visit to another page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import streamlit as st

from eacop.problems.models.draft import Draft, FormRow, is_blank


class FormColumn(NamedTuple):
    """A column of a list. It is a text box, unless it has `options` or is a `tick` box.

    With `open`, a value that is not among the options may be typed.
    """

    key: str
    title: str
    width: float = 2
    example: str = ""
    options: Sequence[str] | None = None
    tick: bool = False
    open: bool = False


def text(draft: Draft, key: str, label: str, example: str = "", **options: Any) -> None:
    widget = _key(draft, key)
    draft.fields[key] = st.text_input(
        label, draft.fields.get(key, ""), key=widget, placeholder=example, **options
    )


def choice(draft: Draft, key: str, label: str, options: Sequence[str], example: str, **more: Any) -> None:
    draft.fields[key] = _select(label, options, draft.fields.get(key, ""), _key(draft, key), example, **more)


def rows(draft: Draft, table: str, title: str, columns: Sequence[FormColumn]) -> None:
    """A list that always ends in one blank row. Emptying a row removes it from the model."""
    entries = draft.rows.setdefault(table, [])
    widths = [column.width for column in columns]
    with st.container(gap="xxsmall"):
        for place, column in zip(st.columns(widths, gap="xsmall"), columns, strict=True):
            place.caption(column.title)
        number = 0
        while number < len(entries) or not entries or not is_blank(entries[-1]):
            if number == len(entries):
                entries.append({})
            places = st.columns(widths, gap="xsmall", vertical_alignment="center")
            for place, column in zip(places, columns, strict=True):
                with place:
                    label, key = (
                        f"{title} {number + 1}: {column.title}",
                        _key(draft, table, number, column.key),
                    )
                    _cell(entries[number], column, label, key, column.example * (number == 0))
            number += 1


def _cell(row: FormRow, column: FormColumn, label: str, key: str, example: str) -> None:
    hidden: Any = {"label_visibility": "collapsed"}
    if column.tick:
        row[column.key] = st.checkbox(label, bool(row.get(column.key)), key=key, **hidden)
    elif column.options is not None:
        row[column.key] = _select(
            label,
            column.options,
            row.get(column.key, ""),
            key,
            column.example,
            accept_new_options=column.open,
            **hidden,
        )
    else:
        row[column.key] = st.text_input(
            label, row.get(column.key, ""), key=key, placeholder=example, **hidden
        )


def _select(label: str, options: Sequence[str], current: str, key: str, example: str, **more: Any) -> str:
    """A select box that can be cleared, and keeps a value from the file even if it is not on offer."""
    if current:
        st.session_state.setdefault(key, current)
    offered = list(dict.fromkeys([*options, *filter(None, [current])]))
    return st.selectbox(label, offered, index=None, key=key, placeholder=example or " ", **more) or ""


def _key(draft: Draft, *parts: object) -> str:
    return "_".join(map(str, ("draft", draft.token, *parts)))


def section(title: str, advice: str) -> None:
    st.space("xxsmall")
    with st.container(gap=None):
        st.markdown(f"**{title}**")
        st.caption(advice)
