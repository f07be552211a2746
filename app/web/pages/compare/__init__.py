"""Who leads, by how much, and whether the evidence supports it."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.compare import budget_views, controls, evidence_views, export_view
from eacop.app.web.widgets import state
from eacop.app.web.widgets.basics import empty_state
from eacop.experiments import control
from eacop.experiments.analysis.selection import StoredStudies
from eacop.experiments.report.html_tables import html_verdict

VIEWS = {
    "Overview": budget_views.overview,
    "Problems": budget_views.problems,
    "Heat map": budget_views.heat,
    "Curves": budget_views.curves,
    "Spread": budget_views.spread,
    "Significance": evidence_views.significance,
    "Fixed target": evidence_views.fixed_target,
    "Sweeps": evidence_views.sweeps,
    "Published": evidence_views.published,
    "Export": export_view.export,
}
_REFRESH_SECONDS = 5
# Redrawing takes processor time from the runs, and more of it in a large study.
_RUNS_PER_REFRESH_SECOND = 400


def render() -> None:
    title, picker, slider, filters = st.columns([1.5, 4.4, 3.2, 2], vertical_alignment="bottom", gap="medium")
    title.title("Compare", anchor=False)
    if not control.list_studies(state.workspace()):
        state.no_studies_yet()
        return
    with picker:
        studies = StoredStudies.of(state.workspace(), state.pick_studies())
    with slider:
        budget = controls.pick_budget(studies)
    with filters:
        selection = controls.pick_selection(studies, budget)

    if selection.comparison.runs.empty:
        empty_state("No runs to compare", "Nothing passes the filters, or the study's runs were deleted.")
        return
    st.html(html_verdict(selection.comparison))
    if selection.comparison.runs.counted.any():
        view = st.segmented_control(
            "View",
            list(VIEWS),
            default="Overview",
            required=True,
            key="view",
            bind="query-params",
            label_visibility="collapsed",
            width="stretch",
        )
        VIEWS[view](selection)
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
