"""Who leads, by how much, and whether the evidence supports it."""

from html import escape

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.compare import budget_views, controls, evidence_views, export_view
from eacop.app.web.widgets import state
from eacop.app.web.widgets.basics import empty_state
from eacop.experiments import control
from eacop.experiments.analysis.selection import Selection, StoredStudies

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
_VERDICT_CSS = """
.verdict { border-left: 4px solid #2b8cce; background: #2b8cce1a; border-radius: 4px; padding: 0.6rem 1rem; }
.verdict p { margin: 0; font-size: 1.12rem; font-weight: 600; overflow-wrap: anywhere; }
.verdict ul { margin: 0.25rem 0 0; padding-left: 1.1rem; font-size: 0.88rem; opacity: 0.85; }
"""
_REFRESH_SECONDS = 5
# Redrawing takes processor time from the runs, and more of it in a large study.
_RUNS_PER_REFRESH_SECOND = 400


def render() -> None:
    title, studies, slider, filters = st.columns(
        [1.5, 4.4, 3.2, 2], vertical_alignment="bottom", gap="medium"
    )
    title.title("Compare", anchor=False)
    if not control.list_studies(state.workspace()):
        state.no_studies_yet()
        return
    with studies:
        source = StoredStudies.of(state.workspace(), state.pick_studies())
    with slider:
        budget = controls.pick_budget(source)
    with filters:
        selection = Selection(source, controls.pick_rules(source, budget))

    if selection.comparison.runs.empty:
        empty_state("No runs to compare", "Nothing passes the filters, or the study's runs were deleted.")
        return
    _show_verdict(selection)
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
        navigation.link("progress", "See the study's progress →", study=source.studies[0])
    if (selection.comparison.runs.outcome == "pending").any():
        _follow(source)


def _show_verdict(selection: Selection) -> None:
    notes = "".join(f"<li>{escape(note)}</li>" for note in selection.comparison.notes)
    body = f"<p>{escape(selection.comparison.verdict)}</p>" + (f"<ul>{notes}</ul>" if notes else "")
    st.html(f'<style>{_VERDICT_CSS}</style><div class="verdict" role="status">{body}</div>')


def _follow(source: StoredStudies) -> None:
    """Redraw the page as results arrive."""
    drawn = False

    @st.fragment(run_every=max(_REFRESH_SECONDS, len(source.runs) / _RUNS_PER_REFRESH_SECOND))
    def watch() -> None:
        current = {study.name: study.revision for study in control.list_studies(source.workspace)}
        if drawn and tuple(map(current.get, source.studies)) != source.revisions:
            st.rerun()

    watch()
    drawn = True
