"""Watch a study, and stop, resume or extend it."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.progress import actions
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state, reporting_errors, state_badge
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import show_chart, show_table
from eacop.app.web.widgets.state import live_status, pick_study, workspace
from eacop.experiments import control
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.control import Status, StudyInfo
from eacop.experiments.formatting import MISSING, count, duration
from eacop.experiments.paper import reproduction
from eacop.experiments.report.figures.one_problem import convergence_chart
from eacop.experiments.report.figures.styles import method_styles
from eacop.experiments.report.html_tables import html_verdict
from eacop.experiments.report.tables import ranking_table
from eacop.experiments.study.stored import changes
from eacop.storage import results

# A large study takes longer to rank, and changes less from one second to the next.
_REFRESH_SECONDS, _LARGE_REFRESH_SECONDS, _LARGE_STUDY = 1.5, 5, 2000
_CASE = "address_problem"


def render() -> None:
    if navigation.arrive():
        actions.close_dialog()
    actions.show_dialog()
    heading, picker = st.columns([3, 2], vertical_alignment="bottom")
    heading.title("Progress", anchor=False)
    with picker:
        name = pick_study()
    if name is None:
        return
    study, status = control.info(workspace(), name), control.status(workspace(), name)
    every = _LARGE_REFRESH_SECONDS if status.total > _LARGE_STUDY else _REFRESH_SECONDS
    actions.show(study, status)
    if sentence := changes(workspace(), name):
        remedy = "The buttons above still run the outdated copy. To use the change, start a new study."
        st.info(f"{plain(sentence)} {remedy}", icon=":material/history:")
    st.fragment(_live, run_every=every if _changing(status) else None)(study, _phase(status))
    if status.state == "finished" and status.total:
        for table in reproduction.report(workspace(), name):
            st.subheader(plain(table.title), anchor=False)
            show_table(table)


def _changing(status: Status) -> bool:
    return status.active or status.backlog > 0


def _phase(status: Status) -> tuple[object, ...]:
    """What the buttons and the timer depend on."""
    return status.state, _changing(status), status.total > 0


def _live(study: StudyInfo, drawn_for: tuple[object, ...]) -> None:
    with reporting_errors():
        status = live_status(study)
        if _phase(status) != drawn_for:
            st.rerun()  # the buttons and the timer lie outside this fragment
        if not status.total:
            empty_state("This study has no runs", "They have all been deleted.")
            return
        _counts(status)
        with st.container():
            _trouble(status)
        _standings(status)


def _counts(status: Status) -> None:
    done = f"{status.done:,} of {count(status.total, 'run')} done"
    st.progress(min(status.fraction, 1.0), f"{state_badge(status.state)} &ensp; {done}")
    figures = {
        "Finished": f"{status.finished:,}",
        "Running": f"{status.running:,}",
        "Waiting": f"{status.queued:,}",
        **({"Cancelled": f"{status.cancelled:,}"} if status.cancelled else {}),
        "Failed": f"{status.failed:,}",
        "Evaluations": f"{status.evaluations:,}",
        "Time left": duration(status.seconds_left) if status.active else MISSING,
        "Still to log to MLflow": f"{status.backlog:,}",
    }
    with st.container(horizontal=True, horizontal_alignment="distribute", gap="medium"):
        for label, value in figures.items():
            st.metric(label, value, width="content")


def _trouble(status: Status) -> None:
    if status.state in ("interrupted", "cancelled"):
        st.warning(plain(f"The study was {status.state}. {status.error}") + " **Resume** does the rest.")
    if status.backlog_error:
        remedy = "" if status.active else " **Catch up MLflow** tries again."
        st.warning(plain(f"The results are safe, but MLflow lacks some. {status.backlog_error}") + remedy)
    if status.failures:
        with st.expander(f"Why {count(status.failed, 'run')} failed", expanded=True, icon=":material/error:"):
            for failure in status.failures:
                what = f"{count(failure.runs, 'run')} of {failure.method} on {failure.problem}"
                navigation.link("solutions", f"**{plain(what)}**", id=failure.run_id)
                st.text(failure.error)


def _standings(status: Status) -> None:
    comparison = Comparison(results.runs_table(workspace(), [status.name]))
    runs = comparison.runs
    if runs.empty:  # deleted since they were counted
        return
    ranking, curves = st.columns([5, 6], gap="large")
    with ranking:
        st.subheader("Ranking" if status.state == "finished" else "Ranking so far", anchor=False)
        st.html(html_verdict(comparison))
        if runs.counted.any():
            show_table(ranking_table(comparison), method_styles(comparison.methods))
    with curves:
        running = runs.case[runs.status == "running"]
        st.session_state[_CASE] = chosen = address.read("problem", comparison.cases, "") or None
        case = chosen or (running.iloc[0] if len(running) else comparison.representative_case)
        st.selectbox(
            "Convergence on",
            comparison.cases,
            index=None,
            placeholder=f"{case} (running now)" if len(running) else case,
            key=_CASE,
            on_change=lambda: address.write("problem", st.session_state[_CASE] or ""),
        )
        traces = results.traces(workspace(), comparison.runs_on(case).run_id.tolist())
        if traces:
            show_chart(convergence_chart(comparison, case, traces), "progress_curves")
        else:
            st.caption(
                "Curves appear here as soon as a run reports." if status.active else "No run has a curve."
            )
