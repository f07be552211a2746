"""Tables, charts and pickers that the views share."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import streamlit as st

from eacop.app.web.widgets import basics
from eacop.app.web.widgets.markdown import plain
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange.exporting import file_stem
from eacop.experiments.report.contents import image
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.figures.styles import Style
from eacop.experiments.report.html_tables import TABLE_CSS, html_table
from eacop.experiments.wording import MISSING

_IMAGE_TYPES: dict[Literal["svg", "png"], str] = {"svg": "image/svg+xml", "png": "image/png"}


def show_table(table: Table, styles: Mapping[str, Style] | None = None, longest_plain: int = 30) -> None:
    """A short table in full; a long one in a grid that scrolls, sorts and searches."""
    if len(table.frame) <= longest_plain:
        st.html(f"<style>{TABLE_CSS}</style>{html_table(table, styles)}")
    else:
        _show_grid(table)
    if table.caption:
        st.caption(plain(table.caption))


def show_chart(chart: Chart, key: str, caption: str = "") -> None:
    """A chart with a caption (Markdown) and buttons that save it. The files are drawn only when asked for."""
    basics.chart(chart, key)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(f"{caption} {plain(chart.remark)}", width="stretch")
        for kind, mime in _IMAGE_TYPES.items():
            st.download_button(
                kind.upper(),
                partial(image, chart, kind),
                f"{file_stem(chart.title)}.{kind}",
                mime,
                key=f"{key}-{kind}",
                icon=":material/download:",
                type="tertiary",
                on_click="ignore",
            )


def pick_case(comparison: Comparison) -> str:
    """The problem in view, kept from one view to the next."""
    cases = comparison.cases
    if st.session_state.get("compare_case") not in cases:
        st.session_state["compare_case"] = comparison.representative_case
    return st.selectbox(
        "Problem", cases, key="compare_case", label_visibility="collapsed", persist_state="session"
    )


def switch(label: str, options: Mapping[str, str], key: str, default: str | None = None) -> str:
    """One of a few choices, given as value: title."""
    return st.segmented_control(
        label,
        list(options),
        default=default or next(iter(options)),
        format_func=options.__getitem__,
        required=True,
        key=key,
        label_visibility="collapsed",
    )


def pick_page(items: Sequence[str], size: int, key: str) -> Sequence[str]:
    """One page of problems, with a picker if there are several."""
    if len(items) <= size:
        return items
    start = st.selectbox(
        "Problems shown",
        range(0, len(items), size),
        format_func=lambda at: f"Problems {at + 1} to {min(at + size, len(items))} of {len(items)}",
        key=key,
        label_visibility="collapsed",
        width=240,
    )
    return items[start : start + size]


def _show_grid(table: Table) -> None:
    """Columns with a format of their own stay numbers, so that they sort as numbers."""
    frame = table.frame.copy()
    columns = {}
    for heading, texts in zip(table.frame, zip(*table.rows(), strict=True), strict=True):
        if (specification := table.formats.get(heading)) is not None:
            shown = {".0%": "percent", ",.0f": "%,.0f", "g": "plain"}.get(specification, f"%{specification}")
            columns[heading] = st.column_config.NumberColumn(format=shown)
        elif frame[heading].dtype.kind != "i" and heading not in table.names:
            frame[heading] = texts
            columns[heading] = st.column_config.TextColumn(alignment="right")
    st.dataframe(frame, hide_index=True, column_config=columns, height=520, placeholder=MISSING)
