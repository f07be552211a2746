"""One topic of a fit on the page."""

from collections.abc import Iterable

import streamlit as st

from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import show_table
from eacop.app.web.widgets.run_view import show_charts
from eacop.experiments.report.topics import Topic

_COLUMN_PIXELS = 175


def show_topic(topic: Topic, columns: int | None = None) -> None:
    if topic.verdict:
        st.info(f"**{plain(topic.verdict)}**")
    show_warnings(topic.warnings)
    for table in topic.tables:
        if table.title != topic.title:
            st.subheader(plain(table.title), anchor=False)
        with st.container(width=_COLUMN_PIXELS * max(len(table.frame.columns), 3)):
            show_table(table, longest_plain=200)
    if topic.sentences:
        st.write(plain(" ".join(topic.sentences)))
    show_charts(topic.charts, topic.title.lower().replace(" ", "_"), columns)
    for table in topic.details:
        with st.expander(f"{table.title} as a table", icon=":material/table:"):
            show_table(table)


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        st.warning(plain(warning), icon=":material/warning:")
