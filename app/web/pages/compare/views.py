"""The views of a comparison, their tabs, and when each has something to show."""

from collections.abc import Callable
from typing import NamedTuple

import streamlit as st

from eacop.app.web.pages.compare import budget_views, controls, evidence_views, export_view, target_views
from eacop.app.web.widgets import address
from eacop.app.web.widgets.preparing import empty_views
from eacop.experiments.analysis.selection import Selection


class ComparisonView(NamedTuple):
    """With `has_axes`, `show` also takes the reader's `Look`."""

    tab: str
    show: Callable[..., None]
    has_axes: bool = False


# By their names in the address.
VIEWS = {
    "Overview": ComparisonView("Overview", budget_views.overview, has_axes=True),
    "Problems": ComparisonView("By problem", budget_views.problems),
    "Heat map": ComparisonView("By problem", budget_views.heat),
    "Curves": ComparisonView("By problem", budget_views.curves, has_axes=True),
    "Spread": ComparisonView("By problem", budget_views.spread, has_axes=True),
    "Fixed target": ComparisonView("Running time", target_views.fixed_target, has_axes=True),
    "BBOB groups": ComparisonView("Running time", target_views.bbob_groups, has_axes=True),
    "BBOB dimensions": ComparisonView("Running time", target_views.bbob_dimensions, has_axes=True),
    "Significance": ComparisonView("Significance", evidence_views.significance),
    "Sweeps": ComparisonView("Sweeps", evidence_views.sweeps),
    "Published": ComparisonView("Published", evidence_views.published),
    "Export": ComparisonView("Export", export_view.export),
}


def show(selection: Selection) -> None:
    """An empty view is offered only while the address asks for it, and then says why it is empty."""
    name = address.read("view", VIEWS, "Overview")
    view, tabs = VIEWS[name], dict[str, list[str]]()
    for each in VIEWS:
        if each == name or each not in empty_views(selection):
            tabs.setdefault(VIEWS[each].tab, []).append(each)

    st.session_state["compare_tab"] = view.tab
    with st.container(horizontal=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.segmented_control(
                "Tab",
                list(tabs),
                required=True,
                key="compare_tab",
                on_change=lambda: address.write("view", tabs[st.session_state["compare_tab"]][0]),
                label_visibility="collapsed",
            )
            if len(tabs[view.tab]) > 1:
                siblings = {each: each for each in tabs[view.tab]}
                address.choose(
                    st.pills, "View", "view", siblings, required=True, label_visibility="collapsed"
                )
        look = [controls.pick_look()] if view.has_axes else []
    view.show(selection, *look)
