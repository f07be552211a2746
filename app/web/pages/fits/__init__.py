"""A fit, from its search to its result. `?id=` names a run; otherwise the study's best is shown."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from mimetypes import guess_type

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.fits import address, following, model_selection, prediction, profiles
from eacop.app.web.pages.fits.topic_view import show_topic, show_warnings
from eacop.app.web.widgets import state
from eacop.app.web.widgets.basics import empty_state, reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.run_view import failure_warnings
from eacop.errors import EacopError
from eacop.experiments import control
from eacop.experiments.analysis.fits import FittedRun, fitted_run
from eacop.experiments.analysis.model_selection import Rivals
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.exchange.exporting import file_stem, fit_file
from eacop.experiments.report import fit_topics
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.stored import changes, model_paths, snapshots_of
from eacop.problems.models.folder import ModelFolder
from eacop.storage import results
from eacop.storage.database.values import RunStatus, StudyInfo

VIEWS = ("Overview", "Residuals", "Correlations", "Profiles", "Prediction", "Rivals")
_REPORTS = {"html": "HTML report", "xlsx": "Excel report"}


def render() -> None:
    heading, model_column, study_column = st.columns([3, 2, 2], vertical_alignment="bottom")
    heading.title("Fits", anchor=False)
    linked, asked = state.linked_run(), st.query_params.get("study")
    studies = {study.name: study for study in control.list_studies(state.workspace())}
    offered = [study for name, study in studies.items() if study.preset == FIT or name == asked]
    if not offered:
        state.wanted_studies([])  # says so if the address names one
        empty_state("No fits yet", "Open a model that has data, and press **Fit**.")
        navigation.link("models", "Go to my models →")
        return
    with study_column:
        name = state.pick_among(offered, address.open_study)
    if name is None:
        return
    if not studies[name].runs:
        empty_state("This study has no runs", "They have all been deleted.")
        return
    run = None if linked is None else results.run_detail(state.workspace(), linked)
    if run is not None and run.study != name:
        run = None
        address.open_study(name)
    _say_if_outdated(studies[name])
    if not following.has_ended(studies[name], run):
        return

    selection = Selection.find(state.workspace(), [name], (), ())
    with st.spinner("Working out how well the parameters are known"):
        best = selection.best_runs(selection.comparison.cases).values() if studies[name].preset == FIT else ()
        if run is None or run.run_id in best:
            found = Rivals.of(selection)
        else:
            found = Rivals([fitted_run(state.workspace(), run.run_id)])
    with model_column:
        fit = _pick_model(found, linked)
    _heading(name, found, fit)
    _view(found, fit)


def _say_if_outdated(study: StudyInfo) -> None:
    sentence, fitted = changes(state.workspace(), study.name), study.preset == FIT
    if fitted and not sentence and any(each.earlier for each in snapshots_of(state.workspace(), study.name)):
        sentence = "An earlier release made this fit. A new one may read or weigh the data otherwise."
    if not sentence:
        return
    with st.container(border=True), reporting_errors():
        row = st.container(horizontal=True, vertical_alignment="center")
        row.markdown(f":orange-badge[:material/history: Outdated] &ensp; {plain(sentence)}", width="stretch")
        key, why = f"fit_again_{study.uid}", "Fit the models as they are now, in a new study."
        if fitted and row.button("Fit again", key, why, type="primary", icon=":material/replay:"):
            _fit_again(results.runs_table(state.workspace(), [study.name]).run_id[0])


def _fit_again(run_id: int, longer: bool = False) -> None:
    with st.spinner("Starting the fit"):
        address.open_study(control.fit_again(state.workspace(), run_id, longer=longer, current=True))
    st.rerun()


def _pick_model(found: Rivals, linked: int | None) -> FittedRun:
    fits = {fit.run.run_id: fit for fit in found.fits}
    st.session_state["fit_model"] = shown = linked if linked in fits else next(iter(fits))
    if len(fits) > 1:
        st.selectbox(
            "Model shown",
            fits,
            format_func=lambda run_id: fits[run_id].label,
            key="fit_model",
            on_change=lambda: st.query_params.update(id=str(st.session_state["fit_model"])),
        )
    return fits[shown]


def _heading(name: str, found: Rivals, fit: FittedRun) -> None:
    with st.container(horizontal=True, vertical_alignment="center"), reporting_errors():
        st.header(plain(fit.label), anchor=False)
        why = f"Fit again as a new study, with up to {control.LONGER} times the evaluations."
        # A search that was stopped is resumed instead.
        unsettled = any(not each.settled and each.run.status == RunStatus.FINISHED for each in found.fits)
        key = f"search_longer_{fit.run.run_id}"
        if unsettled and st.button("Search longer", key, why, type="primary", icon=":material/search:"):
            _fit_again(fit.run.run_id, longer=True)
        _model_button(name, fit)
        for kind, label in _REPORTS.items():
            st.download_button(
                label,
                partial(_report, name, found, fit, address.asked_prediction(), kind),
                f"{file_stem(name)}.{kind}",
                guess_type(f"report.{kind}")[0],
                icon=":material/download:",
                on_click="ignore",
            )
    # Wide bounds make some points fail, which matters only if the searches do not agree.
    show_warnings([*found.absent, *([] if fit.settled else failure_warnings(fit.run)), *fit.warnings])


def _model_button(name: str, fit: FittedRun) -> None:
    folder = ModelFolder(state.workspace().models)
    path = model_paths(state.workspace(), name).get(fit.run.problem)
    entry = next((each for each in folder.entries() if each.resolve() == path), None)
    if entry is not None and st.button("Open the model", icon=":material/science:", key=f"open_{entry}"):
        navigation.go_to("models", model=folder.label(entry))


def _report(name: str, found: Rivals, shown: FittedRun, asked: address.Asked | None, kind: str) -> bytes:
    fits = list(found.fits)
    with suppress(EacopError):  # the Prediction view says why
        fits[fits.index(shown)] = replace(
            shown, predictions=(prediction.made(shown, asked),) if asked else ()
        )
    return fit_file(name, replace(found, fits=fits), kind)


def _view(found: Rivals, fit: FittedRun) -> None:
    # Streamlit's own binding to the address would open a new fit at the view that the last one was left in.
    if (view := st.query_params.get("view")) not in VIEWS:
        view = "Rivals" if len(found.fits) > 1 else "Overview"
    st.session_state["fit_view"] = view
    st.segmented_control(
        "View",
        VIEWS,
        required=True,
        key="fit_view",
        on_change=lambda: st.query_params.update(view=st.session_state["fit_view"], charts=[]),
        label_visibility="collapsed",
        width="stretch",
    )
    with reporting_errors():
        match view:
            case "Overview":
                show_topic(replace(fit_topics.parameters(fit), warnings=()))
                st.subheader("Data and fit", anchor=False)
                show_topic(fit_topics.curves(fit))
            case "Residuals":
                show_topic(fit_topics.residuals(fit), columns=2)
            case "Correlations":
                show_topic(fit_topics.correlations(fit), columns=2 if len(fit.result.names) < 7 else 1)
            case "Profiles":
                profiles.show(fit)
            case "Prediction":
                prediction.show(fit)
            case "Rivals":
                model_selection.show(found, fit)
    st.caption(plain(fit_topics.origin(fit.run)))
