"""Pieces that several pages use."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st
from plotly.graph_objects import Figure

from eacop.app.web.widgets.markdown import plain
from eacop.errors import EacopError
from eacop.experiments.report.figures import interactive
from eacop.experiments.report.figures.chart import Chart


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Show an error meant for the user in place, and carry on after the block."""
    try:
        yield
    except EacopError as error:
        st.error(plain(error), icon=":material/error:")


def on_loopback() -> bool:
    """Whether only this machine can reach the dashboard."""
    return st.secrets["loopback"] is True


def chart(figure: Chart | Figure, key: str) -> None:
    st.plotly_chart(
        interactive.figure(figure) if isinstance(figure, Chart) else figure,
        key=key,
        config={
            "displaylogo": False,
            "modeBarButtonsToRemove": ["select2d", "lasso2d", "autoScale2d", "sendChartToCloud"],
            "toImageButtonOptions": {"format": "png", "filename": key, "scale": 2},
        },
    )


def empty_state(title: str, advice: str) -> None:
    """Say why there is nothing to show and what to do next. Both texts are Markdown."""
    with st.container(border=True):
        st.subheader(title, anchor=False)
        st.write(advice)


def state_badge(state: str) -> str:
    """A study's or a run's state, as Markdown."""
    colour = {"finished": "green", "running": "blue", "interrupted": "orange", "failed": "red"}.get(
        state, "gray"
    )
    return f":{colour}-badge[{plain(state.capitalize())}]"
