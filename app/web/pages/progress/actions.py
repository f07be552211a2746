"""The buttons that act on a whole study."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import uuid4

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.numbers import NumberFields
from eacop.app.web.widgets.own_methods import method_file, method_folder, short_name
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.control import Status, StudyInfo
from eacop.experiments.formatting import count, listing
from eacop.experiments.study import limits
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.methods import as_methods
from eacop.solvers import SOLVERS

_DIALOG = "progress_dialog"


def show(study: StudyInfo, status: Status) -> None:
    name, finished, fitted = study.name, status.state == "finished", study.preset == FIT
    buttons = st.container(horizontal=True, vertical_alignment="center")

    def pressed(label: str, icon: str, primary: bool = False, **more: Any) -> bool:
        """With the uid in its key, a press never reaches a study that has taken this one's place."""
        more |= {"key": f"{label}_{study.uid}", "type": "primary" if primary else "secondary"}
        return buttons.button(label, icon=f":material/{icon}:", **more)

    with reporting_errors():
        if status.total:
            if fitted and pressed("See the fit", "show_chart", primary=True):
                navigation.go_to("fits", study=name)
            if pressed("Full comparison", "leaderboard", primary=finished and not fitted):
                navigation.go_to("compare", study=name)
            why = "What the best run found: its control profile, its states and its variables."
            if not (fitted or study.imported) and pressed("Best solution", "insights", help=why):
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


def show_dialog() -> None:
    """An open dialog is drawn again with the page, as when the study finishes, or it would close."""
    if opened := st.session_state.get(_DIALOG):
        dialog, study, key = opened
        dialog(study, key)


def close_dialog() -> None:
    st.session_state.pop(_DIALOG, None)


def _open_dialog(dialog: Callable[[StudyInfo, str], None], study: StudyInfo) -> None:
    """Each opening has keys of its own, so that nothing is left of an abandoned one."""
    st.session_state[_DIALOG] = dialog, study, uuid4().hex


@st.dialog("Extend the study", on_dismiss=close_dialog)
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
        present = {method.solver for method in study.methods if not method.options}
        own = [*map(Path, (method.solver for method in study.methods if method.is_file))]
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
        adding = st.button("Add the runs", type="primary", key=f"add_{key}")
        fields.show_faults()
        if adding and not fields.faults:
            with st.spinner("Queueing the runs"):
                _add_runs(shown, runs, typed)
            close_dialog()
            st.rerun()


def _what_is_made(status: Status) -> str:
    if status.state == "interrupted":
        return f"The new runs are made, and so is what the interruption left: {count(status.queued, 'run')}."
    return "Only the new runs are made." + " Cancelled runs wait until you press Resume." * bool(
        status.cancelled
    )


def _add_runs(study: StudyInfo, runs: int | None, typed: list[str]) -> None:
    methods = as_methods(typed, method_folder().root)
    for path in (method.solver for method in methods if method.is_file):
        method_file(path)
    prepared = control.prepare_methods(workspace(), study.name, methods)
    control.check_present(workspace(), study)  # checking a method file takes seconds
    repeated = control.repeated_methods(workspace(), study.name, prepared)
    if not control.extend(workspace(), study.name, runs=runs, methods=prepared):
        raise InputError(
            " ".join([*repeated, "There is nothing to add. Raise the repeats, or pick a new method."])
        )
    for sentence in (*repeated, *prepared.warnings):
        st.toast(plain(sentence), icon=":material/warning:", duration="infinite")


@st.dialog("Delete the study?", on_dismiss=close_dialog)
def _delete(study: StudyInfo, key: str) -> None:
    with reporting_errors():
        control.check_present(workspace(), study)
        runs = count(study.runs, "run")
        st.write(f"**{plain(study.name)}** and its {runs} will be deleted, in MLflow too. There is no undo.")
        if st.button("Delete for good", type="primary", key=f"delete_{key}"):
            with st.spinner("Deleting"):
                st.toast(plain(f"Deleted {study.name}. {control.delete_study(workspace(), study.name)}"))
                close_dialog()
                navigation.go_to("home")
