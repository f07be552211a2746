"""The buttons that act on a whole study."""

from pathlib import Path
from typing import Literal

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.own_methods import method_file, method_folder, short_name
from eacop.app.web.widgets.state import workspace
from eacop.experiments import control
from eacop.experiments.control import Status
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.methods import as_methods
from eacop.experiments.wording import count
from eacop.solvers import SOLVERS


def show(status: Status) -> None:
    name = status.name
    study = control.info(workspace(), name)
    buttons = st.container(horizontal=True, vertical_alignment="center")
    finished = status.state == "finished"
    with reporting_errors():
        fitted = study.preset == FIT
        if fitted and buttons.button("See the fit", type="primary", icon=":material/show_chart:"):
            navigation.go_to("fits", study=name)
        kind: Literal["primary", "secondary"] = "primary" if finished and not fitted else "secondary"
        if buttons.button("Full comparison", type=kind, icon=":material/leaderboard:"):
            navigation.go_to("compare", study=name)
        if status.active:
            if buttons.button("Cancel", icon=":material/stop:"):
                with st.spinner("Stopping the runs"):
                    control.cancel(workspace(), name)
                st.rerun()
        elif not finished and buttons.button("Resume", type="primary", icon=":material/play_arrow:"):
            with st.spinner("Resuming"):
                control.resume(workspace(), name)
            st.rerun()
        if not study.imported:
            if finished and status.failed and buttons.button("Retry failed runs", icon=":material/refresh:"):
                control.resume(workspace(), name, retry_failed=True)
                st.rerun()
            if buttons.button("Extend", icon=":material/add:"):
                _extend(name)
            if buttons.button(
                "Run again", icon=":material/replay:", help="As a new study, with the same seeds."
            ):
                navigation.go_to("progress", study=control.run_again(workspace(), name))
        if not status.active and buttons.button(
            "Catch up MLflow",
            icon=":material/sync:",
            help="Send MLflow any runs of this study that it lacks.",
        ):
            with st.spinner("Looking for runs that MLflow lacks"):
                missing = control.log_again(workspace(), name)
            if missing:
                st.rerun()
            st.toast("MLflow has every run.")
        if buttons.button("Delete", icon=":material/delete:"):
            _delete(name, status.total)


@st.dialog("Extend the study")
def _extend(name: str) -> None:
    with reporting_errors():
        study = control.stored_study(workspace(), name)
        st.write("Only the new runs are made.")
        runs = st.number_input("Total repeats", min_value=study.runs, value=study.runs)
        present = {method.label for method in study.methods}
        own = [*map(Path, (method.solver for method in study.methods if method.is_file))]
        files = dict.fromkeys(map(short_name, [*filter(Path.exists, own), *method_folder().entries()]))
        typed = st.multiselect(
            "More methods",
            [*(solver for solver in SOLVERS if solver not in present), *files],
            accept_new_options=True,
            select_all=False,
            placeholder="Pick, or type one such as eacop:nchange=10",
            help="A method file that you have edited is added beside its earlier version.",
        )
        if st.button("Add the runs", type="primary", disabled=runs == study.runs and not typed):
            with st.spinner("Queueing the runs"):
                methods = as_methods(typed, method_folder().root)
                for path in (method.solver for method in methods if method.is_file):
                    method_file(path)
                prepared = control.prepare_methods(workspace(), name, methods)
                added = control.extend(workspace(), name, runs=runs, methods=prepared)
            for warning in prepared.warnings:
                st.toast(plain(warning), icon=":material/warning:", duration="infinite")
            if added:
                st.rerun()
            st.info("The study already has these methods, in their present versions.")


@st.dialog("Delete the study?")
def _delete(name: str, runs: int) -> None:
    st.write(
        f"**{plain(name)}** and its {count(runs, 'run')} will be deleted, in MLflow too. There is no undo."
    )
    if st.button("Delete for good", type="primary"):
        with reporting_errors(), st.spinner("Deleting"):
            st.toast(plain(f"Deleted {name}. {control.delete_study(workspace(), name)}"))
            navigation.go_to("home")
