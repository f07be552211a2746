"""Watch a study, and stop, resume or extend it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import uuid4

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import NumberFields, empty_state, plain, reporting_errors, state_badge
from eacop.app.web.widgets.own_code import method_file, method_folder, short_name
from eacop.app.web.widgets.results import show_chart, show_table
from eacop.app.web.widgets.state import live_status, pick_study, workspace
from eacop.errors import InputError, listing
from eacop.experiments import control
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.control import Status, StudyInfo
from eacop.experiments.execution.status import first_status
from eacop.experiments.formatting import MISSING, count, duration
from eacop.experiments.paper import reproduction
from eacop.experiments.report.comparison_sections import overview, summary
from eacop.experiments.report.figures.comparison import convergence_chart
from eacop.experiments.report.findings import SOUGHT
from eacop.experiments.report.html import html_verdict
from eacop.experiments.study import limits
from eacop.experiments.study.definition import as_methods
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.objects import is_generated
from eacop.experiments.study.stored import changes
from eacop.solvers import SOLVERS
from eacop.storage import results

# A large study takes longer to rank, and changes less from one second to the next.
_REFRESH_SECONDS, _LARGE_REFRESH_SECONDS, _LARGE_STUDY = 1.5, 5, 2000

_DIALOG = "progress_dialog"


def render() -> None:
    if navigation.arrive():
        _close_dialog()
    _show_dialog()
    heading, picker = st.columns([3, 2], vertical_alignment="bottom")
    heading.title("Progress", anchor=False)
    with picker:
        name = pick_study()
    if name is None:
        return
    study, status = control.info(workspace(), name), first_status(workspace(), name)
    every = _LARGE_REFRESH_SECONDS if status.total > _LARGE_STUDY else _REFRESH_SECONDS
    _actions(study, status)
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
        section = overview(comparison)
        st.subheader(section.title + " so far" * (status.state != "finished"), anchor=False)
        st.html(html_verdict(summary(comparison)))
        for table in section.tables if runs.counted.any() else ():
            show_table(table)
    with curves:
        running = runs.case[runs.status == "running"]
        chosen = address.read("problem", comparison.cases, "") or None
        case = chosen or (running.iloc[0] if len(running) else comparison.representative_case)
        st.selectbox(
            "Convergence on",
            comparison.cases,
            index=None,
            placeholder=f"{case} (running now)" if len(running) else case,
            **address.bind("problem", chosen),
        )
        traces = results.traces(workspace(), comparison.runs_on(case).run_id.tolist())
        if traces:
            show_chart(convergence_chart(comparison, case, traces), "progress_curves")
        else:
            st.caption(
                "Curves appear here as soon as a run reports." if status.active else "No run has a curve."
            )


def _actions(study: StudyInfo, status: Status) -> None:
    name, finished, fitted = study.name, status.state == "finished", study.preset == FIT
    sought = SOUGHT.get(study.preset)
    buttons = st.container(horizontal=True, vertical_alignment="center")

    def pressed(label: str, icon: str, primary: bool = False, **more: Any) -> bool:
        """With the uid in its key, a press never reaches a study that has taken this one's place."""
        more |= {"key": f"{label}_{study.uid}", "type": "primary" if primary else "secondary"}
        return buttons.button(label, icon=f":material/{icon}:", **more)

    with reporting_errors():
        if status.total:
            if fitted and pressed("See the fit", "show_chart", primary=True):
                navigation.go_to("fits", study=name)
            if sought and pressed(f"See the {sought}", "insights", primary=True):
                navigation.go_to("solutions", study=name)
            if pressed("Full comparison", "leaderboard", primary=finished and not (fitted or sought)):
                navigation.go_to("compare", study=name)
            why = "What the best run found: its control profile, its states and its variables."
            if not (fitted or sought or study.imported) and pressed("Best solution", "insights", help=why):
                navigation.go_to("solutions", study=name, problem=st.query_params.get_all("problem"))
        if status.active:
            if pressed("Cancel", "stop"):
                with st.spinner("Stopping the runs"):
                    control.cancel(workspace(), name)
                st.rerun()
        elif not finished and pressed("Resume", "play_arrow", primary=True):
            with st.spinner("Resuming"):
                control.resume(workspace(), name)
            st.rerun()
        if not study.imported:
            if finished and status.failed and pressed("Retry failed runs", "refresh"):
                control.resume(workspace(), name, retry_failed=True)
                st.rerun()
            pressed("Extend", "add", on_click=_open_dialog, args=(_extend, study))
            if pressed("Run again", "replay", help="As a new study, with the same seeds."):
                navigation.go_to("progress", study=control.run_again(workspace(), name))
        why = "Send MLflow any runs of this study that it lacks."
        if not status.active and pressed("Catch up MLflow", "sync", help=why):
            with st.spinner("Looking for runs that MLflow lacks"):
                missing = control.log_again(workspace(), name)
            if missing:
                st.rerun()
            st.toast("MLflow has every run.")
        pressed("Delete", "delete", on_click=_open_dialog, args=(_delete, study))


def _show_dialog() -> None:
    """An open dialog is drawn again with the page, as when the study finishes, or it would close."""
    if opened := st.session_state.get(_DIALOG):
        dialog, study, key = opened
        dialog(study, key)


def _close_dialog() -> None:
    st.session_state.pop(_DIALOG, None)


def _open_dialog(dialog: Callable[[StudyInfo, str], None], study: StudyInfo) -> None:
    """Each opening has keys of its own, so that nothing is left of an abandoned one."""
    st.session_state[_DIALOG] = dialog, study, uuid4().hex


@st.dialog("Extend the study", on_dismiss=_close_dialog)
def _extend(shown: StudyInfo, key: str) -> None:
    with reporting_errors():
        control.check_present(workspace(), shown)
        study, status = control.stored_study(workspace(), shown.name), control.status(workspace(), shown.name)
        labels = listing((method.label for method in study.methods), most=7)
        st.write(
            plain(f"{study.name} has {count(study.runs, 'repeat')} of {labels}. {_what_is_made(status)}")
        )
        fields = NumberFields()
        runs = fields.whole(
            "Total repeats",
            study.runs,
            limits.MAX_RUNS,
            value=str(study.runs),
            placeholder=str(study.runs),
            key=f"runs_{key}",
            live=True,
        )
        left, right = st.columns(2)
        why = "Raise it, and a costly model's runs go on from their kept evaluations. Others are made again."
        with left:
            now = f"{study.max_evals:,}" if study.max_evals else "No limit" if study.max_time else "Default"
            more: dict[str, Any] = {"placeholder": now, "key": f"evals_{key}", "help": why, "live": True}
            max_evals = fields.whole("Total evaluations per run", 1, limits.MAX_EVALS, **more)
        with right:
            more |= {
                "placeholder": f"{study.max_time:g}" if study.max_time else "No limit",
                "key": f"time_{key}",
            }
            max_time = fields.real("Total seconds per run", 0.1, disabled=not study.max_time, **more)
        present = {method.solver for method in study.methods if not method.options}
        own = [*map(Path, (m.solver for m in study.methods if m.is_file and not is_generated(m.solver)))]
        files = dict.fromkeys(map(short_name, [*filter(Path.exists, own), *method_folder().entries()]))
        typed = st.multiselect(
            "More methods",
            [*(solver for solver in SOLVERS if solver not in present), *files],
            accept_new_options=True,
            select_all=False,
            placeholder="Pick, or type one such as eacop:nchange=10",
            help="A method file that you have edited is added beside its earlier version.",
            key=f"methods_{key}",
        )
        # Never disabled: a press may bring the very text that mends a field.
        adding = st.button("Extend the study", type="primary", key=f"add_{key}")
        fields.show_faults()
        if adding and not fields.faults:
            with st.spinner("Queueing the runs"):
                _add_runs(shown, typed, runs=runs, max_evals=max_evals, max_time=max_time)
            _close_dialog()
            st.rerun()


def _what_is_made(status: Status) -> str:
    if status.state == "interrupted":
        return f"The new runs are made, and so is what the interruption left: {count(status.queued, 'run')}."
    if status.cancelled:
        return "Its results are kept. Cancelled runs wait until you press Resume."
    return "Its results are kept."


def _add_runs(study: StudyInfo, typed: list[str], **totals: Any) -> None:
    methods = as_methods(typed, method_folder().root)
    for path in (method.solver for method in methods if method.is_file):
        method_file(path)
    prepared = control.prepare_methods(workspace(), study.name, methods)
    control.check_present(workspace(), study)  # checking a method file takes seconds
    repeated = control.repeated_methods(workspace(), study.name, prepared)
    added = control.extend(workspace(), study.name, methods=prepared, **totals)
    if not added and control.info(workspace(), study.name).spec == study.spec:
        remedy = "Raise the repeats or the budget, or pick a new method."
        raise InputError(" ".join([*repeated, "There is nothing to add.", remedy]))
    for sentence in (*repeated, *prepared.warnings):
        st.toast(plain(sentence), icon=":material/warning:", duration="infinite")


@st.dialog("Delete the study?", on_dismiss=_close_dialog)
def _delete(study: StudyInfo, key: str) -> None:
    with reporting_errors():
        control.check_present(workspace(), study)
        runs = count(study.runs, "run")
        st.write(f"**{plain(study.name)}** and its {runs} will be deleted, in MLflow too. There is no undo.")
        if st.button("Delete for good", type="primary", key=f"delete_{key}"):
            with st.spinner("Deleting"):
                st.toast(plain(f"Deleted {study.name}. {control.delete_study(workspace(), study.name)}"))
                _close_dialog()
                navigation.go_to("home")
