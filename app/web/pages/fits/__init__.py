"""A fit, from its search to its result. `?id=` names a run; otherwise the study's best is shown."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.fits import views
from eacop.app.web.widgets import address, one_click, search, state
from eacop.app.web.widgets.basics import empty_state, plain, reporting_errors, show_warnings
from eacop.app.web.widgets.results import download, show_section
from eacop.errors import EacopError
from eacop.experiments import control
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.fits import FittedRun, ModelSelection, fitted_run
from eacop.experiments.exchange.exporting import file_stem, fit_file
from eacop.experiments.report import fit_sections
from eacop.experiments.report.solutions import failure_warnings
from eacop.experiments.study.basis import resting_on
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.stored import changes, model_paths, snapshots_of
from eacop.problems.models.folder import ModelFolder
from eacop.storage import results
from eacop.storage.database.values import RunStatus, StudyInfo

VIEWS = (*fit_sections.SECTIONS, "Profiles", "Prediction", "Rivals")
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
        name = state.pick_study(offered, clears=views.OF_ONE_STUDY)
    if name is None:
        return
    if not studies[name].runs:
        empty_state("This study has no runs", "They have all been deleted.")
        return
    run = None if linked is None else results.run_detail(state.workspace(), linked)
    if run is not None and run.study != name:
        run = None
        views.open_study(name)
    _say_if_outdated(studies[name])
    if not search.has_ended(studies[name], run):
        return

    comparison = Comparison.find(state.workspace(), [name])
    with st.spinner("Working out how well the parameters are known"):
        best = comparison.best_runs(comparison.cases).values() if studies[name].preset == FIT else ()
        if run is None or run.run_id in best:
            selection = ModelSelection.of(comparison)
        else:
            selection = ModelSelection([fitted_run(state.workspace(), run.run_id)])
    with model_column:
        fit = _pick_model(selection, linked)
    _heading(name, selection, fit)
    _view(selection, fit)


def _say_if_outdated(study: StudyInfo) -> None:
    sentence, fitted = changes(state.workspace(), study.name), study.preset == FIT
    if fitted and not sentence and any(each.earlier for each in snapshots_of(state.workspace(), study.name)):
        sentence = "An earlier release made this fit. A new one may read or weigh the data otherwise."
    why = "Fit the models as they are now, in a new study."
    if sentence and search.outdated(study, sentence, "Fit again" if fitted else "", why):
        with reporting_errors():
            _fit_again(results.runs_table(state.workspace(), [study.name]).run_id[0])


def _fit_again(run_id: int, longer: bool = False) -> None:
    with st.spinner("Starting the fit"):
        views.open_study(control.fit_again(state.workspace(), run_id, longer=longer, current=True))
    st.rerun()


def _pick_model(selection: ModelSelection, linked: int | None) -> FittedRun:
    fits = {fit.run.run_id: fit for fit in selection.fits}
    shown = linked if linked in fits else next(iter(fits))
    if len(fits) > 1:
        st.selectbox(
            "Model shown", fits, format_func=lambda run_id: fits[run_id].label, **address.bind("id", shown)
        )
    return fits[shown]


def _heading(name: str, selection: ModelSelection, fit: FittedRun) -> None:
    row, below = st.container(horizontal=True, vertical_alignment="center"), st.container()
    with row, reporting_errors():
        st.header(plain(fit.label), anchor=False)
        why = f"Fit again as a new study, with up to {control.LONGER} times the evaluations."
        # A search that was stopped is resumed instead.
        unsettled = any(not each.settled and each.run.status == RunStatus.FINISHED for each in selection.fits)
        key = f"search_longer_{fit.run.run_id}"
        if unsettled and st.button("Search longer", key, why, type="primary", icon=":material/search:"):
            _fit_again(fit.run.run_id, longer=True)
        for task, (label, why) in one_click.PLAN_BUTTONS.items():
            look: Any = "primary" if task == "control" and not unsettled else "secondary"
            if st.button(label, f"{task}_{fit.run.run_id}", why, type=look, icon=one_click.ICONS[task]):
                with below, reporting_errors():
                    one_click.open_plan(one_click.editable_model(fit), task, study=name)
        _model_button(name, fit)
        for kind, label in _REPORTS.items():
            make = partial(_report, name, selection, fit, views.asked_prediction(), kind)
            download(label, make, f"{file_stem(name)}.{kind}")
    if resting := resting_on(state.workspace(), name):
        with below.container(horizontal=True, vertical_alignment="center"):
            st.caption("Made with this fit:", width="content")
            for study in resting:
                navigation.link("solutions", f"{plain(study.name)} →", study=study.name)
    # Wide bounds make some points fail, which matters only if the searches do not agree.
    show_warnings([*selection.absent, *([] if fit.settled else failure_warnings(fit.run)), *fit.warnings])


def _model_button(name: str, fit: FittedRun) -> None:
    folder = ModelFolder(state.workspace().models)
    path = model_paths(state.workspace(), name).get(fit.run.problem)
    entry = next((each for each in folder.entries() if each.resolve() == path), None)
    if entry is not None and st.button("Open the model", icon=":material/science:", key=f"open_{entry}"):
        navigation.go_to("models", model=folder.label(entry))


def _report(
    name: str, selection: ModelSelection, shown: FittedRun, asked: views.PredictionQuery | None, kind: str
) -> bytes:
    fits = list(selection.fits)
    with suppress(EacopError):  # the Prediction view says why
        fits[fits.index(shown)] = replace(
            shown, predictions=(views.predicted(shown, asked),) if asked else ()
        )
    return fit_file(name, replace(selection, fits=fits), kind)


def _view(selection: ModelSelection, fit: FittedRun) -> None:
    first = "Rivals" if len(selection.fits) > 1 else "Overview"
    view = address.switch("View", "view", {name: name for name in VIEWS}, first, width="stretch")
    with reporting_errors():
        if view == "Profiles":
            views.show_profiles(fit)
        elif view == "Prediction":
            views.show_prediction(fit)
        elif view == "Validation":
            views.show_validation(selection, fit)
        elif view == "Rivals":
            views.show_model_selection(selection, fit)
        else:
            _show_sections(view, fit)
    st.caption(plain(fit_sections.origin(fit.run)))


def _show_sections(view: str, fit: FittedRun) -> None:
    # Residuals come in pairs, and a large matrix of correlations needs the whole width.
    columns = {"Residuals": 2, "Correlations": 2 if len(fit.result.names) < 7 else 1}.get(view)
    for place, make in enumerate(fit_sections.SECTIONS[view]):
        section = make(fit)
        if place:
            st.subheader(plain(section.title), anchor=False)
        # The fit's own warnings stand above all its views.
        warnings = [warning for warning in section.warnings if warning not in fit.warnings]
        show_section(replace(section, warnings=warnings), columns)
