"""A search that ends by itself, as a fit's does: live while it runs, and marked once it is outdated."""

import streamlit as st

from eacop.app.web.widgets import run_view, state
from eacop.app.web.widgets.basics import plain, reporting_errors, show_warnings, state_badge
from eacop.experiments import control
from eacop.experiments.execution.status import first_status
from eacop.experiments.formatting import MISSING, duration, number
from eacop.experiments.report.solutions import failure_warnings
from eacop.storage import results
from eacop.storage.database.values import OPEN_RUNS, RunDetail, RunStatus, StudyInfo

_REFRESH_SECONDS = 1
_MOST_RUNS_SHOWN = 6
_OBJECTIVES = {
    "fit": "It may rise once the measurements are weighed by their noise.",
    "experiment": "The gain of information: the logarithm of the factor by which its determinant grows.",
}


def outdated(study: StudyInfo, sentence: str, remedy: str, why: str) -> bool:
    """Say that a result is outdated. True if the button `remedy`, which may be left out, was pressed."""
    row = st.container(border=True, horizontal=True, vertical_alignment="center")
    row.markdown(f":orange-badge[:material/history: Outdated] &ensp; {plain(sentence)}", width="stretch")
    key = f"fit_again_{study.uid}"
    return bool(remedy) and row.button(remedy, key, why, type="primary", icon=":material/replay:")


def has_ended(study: StudyInfo, run: RunDetail | None, sought: str = "fit") -> bool:
    """Whether there is a result to show. Until then, show the search and the buttons that act on it."""
    name, status = study.name, first_status(state.workspace(), study.name)
    if status.state == "finished" or (run is not None and run.status == RunStatus.FINISHED):
        return True
    if status.active or status.running:
        why = f"Show the best {sought} so far."
        if st.button("Stop here", icon=":material/stop:", help=why, key=f"stop_{study.uid}"):
            with st.spinner("Stopping the search"):
                control.cancel(state.workspace(), name)
            st.rerun()
        st.fragment(_live, run_every=_REFRESH_SECONDS)(study, sought)
        return False
    with st.container(horizontal=True, vertical_alignment="center", border=True):
        st.markdown(
            f"{state_badge(status.state)} &ensp; The search did not finish. {plain(status.error)}",
            width="stretch",
        )
        if st.button(
            "Resume",
            type="primary",
            icon=":material/play_arrow:",
            help="It starts from the beginning.",
            key=f"resume_{study.uid}",
        ):
            control.resume(state.workspace(), name)
            st.rerun()
    return status.state == "cancelled" and status.evaluations > 0


def _live(study: StudyInfo, sought: str) -> None:
    with reporting_errors():
        status = state.live_status(study)
        if not (status.active or status.running):
            st.rerun()
        st.markdown(
            f"{state_badge(status.state)} &ensp; The search ends by itself once several independent starts "
            "agree. It goes on if you leave this page."
        )
        table = results.runs_table(state.workspace(), [study.name])
        open_first = sorted(table.itertuples(), key=lambda run: run.status not in OPEN_RUNS)
        for run_id in sorted(run.run_id for run in open_first[:_MOST_RUNS_SHOWN]):
            _show_run(results.run_detail(state.workspace(), run_id), sought)


def _show_run(run: RunDetail, sought: str) -> None:
    figures, curve = st.container(border=True).columns([2, 3], gap="large")
    with figures:
        st.subheader(plain(run.problem_name), anchor=False)
        st.metric(
            f"Objective of the best {sought} so far", number(run.objective), help=_OBJECTIVES.get(sought)
        )
        most = f" of at most {run.budget:,}" if run.budget and run.status in OPEN_RUNS else ""
        st.metric("Evaluations", f"{run.evaluations:,}{most}" if run.evaluations else MISSING)
        st.metric("Time", duration(run.seconds))
        show_warnings(failure_warnings(run))
    with curve:
        run_view.show_curve(run)
