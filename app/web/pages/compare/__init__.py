"""Who leads, by how much, and whether the evidence supports it."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.compare import controls, views
from eacop.app.web.widgets import state
from eacop.app.web.widgets.basics import empty_state
from eacop.experiments import control
from eacop.experiments.analysis.selection import StoredStudies
from eacop.experiments.report.html_tables import html_verdict

_REFRESH_SECONDS = 5
# Redrawing takes processor time from the runs, and more of it in a large study.
_RUNS_PER_REFRESH_SECOND = 400


def render() -> None:
    heading = st.container(horizontal=True, vertical_alignment="bottom")
    heading.title("Compare", anchor=False, width=150)
    if not control.list_studies(state.workspace()):
        state.no_studies_yet()
        return
    with heading:
        studies = StoredStudies.of(state.workspace(), state.pick_studies())
        selection = controls.pick_selection(studies)

    if selection.comparison.runs.empty and selection.comparison.untimed.empty:
        empty_state("No runs to compare", "Nothing passes the filters, or the study's runs were deleted.")
        return
    st.html(html_verdict(selection.comparison))
    if selection.comparison.runs.counted.any():
        views.show(selection)
    elif selection.comparison.runs.empty:
        st.write("Set **Counted in** to **Evaluations** to compare them.")
    else:
        navigation.link("progress", "See the study's progress →", study=studies.names[0])
    if (selection.comparison.runs.outcome == "pending").any():
        _follow(studies)


def _follow(studies: StoredStudies) -> None:
    """Redraw the page as results arrive."""
    drawn = False

    @st.fragment(run_every=max(_REFRESH_SECONDS, len(studies.runs) / _RUNS_PER_REFRESH_SECOND))
    def watch() -> None:
        current = {study.name: study.revision for study in control.list_studies(studies.workspace)}
        if drawn and tuple(map(current.get, studies.names)) != studies.revisions:
            st.rerun()

    watch()
    drawn = True
