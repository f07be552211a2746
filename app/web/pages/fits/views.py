"""The views of a fit that have controls of their own: validation, profiles, prediction and rivals."""

import math
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import streamlit as st

from eacop.app.web.widgets import address, one_click
from eacop.app.web.widgets.basics import empty_state, plain, reporting_errors
from eacop.app.web.widgets.own_code import UPLOAD_MEGABYTES
from eacop.app.web.widgets.results import show_section, show_table
from eacop.app.web.widgets.state import remember_studies, workspace
from eacop.errors import EacopError
from eacop.experiments import control
from eacop.experiments.analysis.fits import FittedRun, ModelSelection
from eacop.experiments.formatting import count
from eacop.experiments.report import fit_sections, fit_tables
from eacop.experiments.study.stored import model_paths
from eacop.problem import CANNOT_PREDICT
from eacop.problems.models import Snapshot, fits
from eacop.problems.models.fits import Assessment, Prediction
from eacop.problems.models.folder import TABLE_SUFFIXES, ModelFolder, table_name
from eacop.problems.models.scenarios import LogFile, Scenario

_REFRESH_SECONDS = 1
_LOGS = "predicted_logs"
# What the address says about one study, and must not say about the next.
OF_ONE_STUDY = ("id", "view", "predict", "until", "experiment", "rival")

# The arguments of `Scenario.parse`, as the address holds them, and the logs that this tab has uploaded.
PredictionQuery = tuple[tuple[str, ...], str | None, str | None, tuple[tuple[str, LogFile], ...]]


def open_study(name: str) -> None:
    address.clear(*OF_ONE_STUDY)
    remember_studies([name])


def show_validation(selection: ModelSelection, fit: FittedRun) -> None:
    if not (names := list(fit.assessment.info.baselines)):
        empty_state("This model cannot be validated here", CANNOT_PREDICT)
        return
    section, key = fit_sections.validation(fit), f"validate_{fit.run.run_id}"
    if section.unavailable:
        st.write(section.unavailable)
    else:
        show_section(section)
    with st.form(key):
        held, ticks = [each.experiment for each in fit.result.validations], {}
        if len(names) > 1:
            st.markdown("**Hold out** these experiments, so that they are predicted and not fitted:")
            with st.container(horizontal=True):
                for name in sorted(names, key=str.casefold):
                    ticks[name] = st.checkbox(plain(name), name in held, key=f"{key}_{name}")
        label = "**Add data:** a later experiment, or a sheet that you have filled in"
        upload = st.file_uploader(label, TABLE_SUFFIXES, key=f"{key}_file", max_upload_size=UPLOAD_MEGABYTES)
        use = st.radio("The added data are to be", ["predicted", "fitted"], horizontal=True, key=f"{key}_use")
        with st.container(horizontal=True, vertical_alignment="center"):
            submitted = st.form_submit_button("Save and fit", type="primary", icon=":material/replay:")
            st.caption("This changes the model's file, and fits it in a new study.")
    if not submitted:
        return
    from eacop.problems.models.editor.holding_out import hold_out

    with st.spinner("Starting the fit"):
        # Rivals must keep the same data.
        paths = list(dict.fromkeys(map(one_click.editable_model, selection.fits)))
        for path in paths:
            hold_out(path, ticks, (upload.name, upload.getvalue()) if upload else None, use == "predicted")
        if {path.resolve() for path in paths} <= {*model_paths(workspace(), fit.run.study).values()}:
            open_study(control.fit_again(workspace(), fit.run.run_id, current=True))
        else:
            open_study(control.submit_fit(workspace(), *paths))
    address.write("view", "Validation")
    st.rerun()


class _Profiling(threading.Thread):
    """Profiles can take minutes, so a thread waits for them while the page stays in use."""

    def __init__(self, fit: FittedRun) -> None:
        super().__init__(target=self._compute, args=[fit], daemon=True)
        self.stopped, self.error = False, ""
        self.start()

    def _compute(self, fit: FittedRun) -> None:
        try:
            with suppress(CancelledError):
                fit.compute_profiles(self._heed_stop)
        except EacopError as error:
            self.error = str(error)

    def _heed_stop(self) -> None:
        if self.stopped:
            raise CancelledError


_threads: WeakKeyDictionary[Assessment, _Profiling] = WeakKeyDictionary()


def show_profiles(fit: FittedRun) -> None:
    thread = _threads.get(fit.assessment)
    if thread is not None and thread.is_alive():
        st.fragment(_profiling_progress, run_every=_REFRESH_SECONDS)(fit, thread)
        if st.button("Stop profiling", icon=":material/stop:", key=f"stop_profiling_{fit.run.run_id}"):
            thread.stopped = True
            thread.join()
            st.rerun()
    elif len(fit.profiles) < len(fit.profiled_names):
        if thread is not None and thread.error:
            st.error(plain(thread.error), icon=":material/error:")
        st.write(
            "Profile intervals follow the real shape of the objective, so they are more reliable than "
            "standard errors. Each takes some dozens of local fits, so a large model can need minutes."
        )
        if st.button(
            "Compute profiles", type="primary", icon=":material/play_arrow:", key=f"profile_{fit.run.run_id}"
        ):
            _threads[fit.assessment] = _Profiling(fit)
            st.rerun()
    elif not fit.profiles:
        st.write("Every parameter is fixed or discrete, so none has a profile.")
    if fit.profiles:
        table = replace(fit_tables.parameter_table(fit), title="Profiles")
        show_section(replace(fit_sections.profiles(fit), tables=[table]))


def _profiling_progress(fit: FittedRun, thread: _Profiling) -> None:
    if not thread.is_alive():
        st.rerun()
    done, total = len(fit.profiles), len(fit.profiled_names)
    st.progress(
        done / total, f"{done} of {count(total, 'profile')} done. You can use the other views meanwhile."
    )


def asked_prediction() -> PredictionQuery | None:
    query = st.query_params
    asked = tuple(query.get_all("predict")), query.get("until"), query.get("experiment")
    return (*asked, tuple(st.session_state.get(_LOGS, {}).items())) if any(asked) else None


def predicted(fit: FittedRun, asked: PredictionQuery) -> Prediction:
    return _predicted(fit.source, fit.assessment, asked)


@lru_cache(maxsize=8)
def _predicted(source: str | Snapshot, found: Assessment, asked: PredictionQuery) -> Prediction:
    return fits.prediction(source, found, Scenario.parse(*asked))


def show_prediction(fit: FittedRun) -> None:
    if not (baselines := fit.assessment.info.baselines):
        empty_state("This model cannot predict", CANNOT_PREDICT)
        return
    form, scenario, asked = st.container(border=True), None, asked_prediction()
    with reporting_errors():
        scenario = Scenario.parse(*asked).checked(baselines) if asked else None
    with form:
        # After a mistyped value, the form stays with its experiment.
        experiment = asked[2] if asked and asked[2] in baselines else None
        _prediction_form(fit, scenario or Scenario(experiment=experiment).checked(baselines))
    if asked and scenario:
        with st.spinner("Predicting"):
            section = fit_sections.prediction(predicted(fit, asked))
        show_section(section)


def _prediction_form(fit: FittedRun, shown: Scenario) -> None:
    baselines, key = fit.assessment.info.baselines, f"predict_{fit.run.run_id}"
    experiment = shown.experiment or ""
    if len(baselines) > 1:
        bound = address.bind("experiment", experiment, key=key, clears=["until"])
        st.selectbox("Start from the experiment", baselines, width=320, **bound)
    conditions, axis, _, end, scale = baselines[experiment]
    typed, logs = {}, st.session_state.setdefault(_LOGS, {})
    with st.form(f"{key}_form", border=False):
        with st.container(horizontal=True):
            for name, each in conditions.items():
                typed[name] = st.text_input(
                    plain(each.scale.label(each.label)),
                    each.as_typed(shown.values[name]) if name in shown.values else "",
                    placeholder=each.hint,
                    key=f"{key}_{experiment}_{name}_{hash(logs.get(name))}",
                    width=150,
                )
            until = st.text_input(
                plain(f"{scale.label(axis)} at the end"),
                f"{scale.as_written(shown.until):.12g}" if shown.until != end else "",
                placeholder=f"{scale.as_written(end):.6g}",
                key=f"{key}_{experiment}",
                width=150,
            )
        uploads = {
            name: st.file_uploader(
                plain(f"A log of {name}, with its times and values"),
                TABLE_SUFFIXES,
                key=f"{key}_log_{name}_{hash(logs.get(name))}",  # it empties once its file has been taken
                max_upload_size=UPLOAD_MEGABYTES,
            )
            for name, each in conditions.items()
            if math.isnan(each.value) and each.timed
        }
        with st.container(horizontal=True, vertical_alignment="center"):
            submitted = st.form_submit_button("Predict", type="primary", icon=":material/trending_up:")
            st.caption("Type the values that should differ. An empty field stays as it was fitted.")
    if submitted:
        for name, upload in uploads.items():
            if upload:
                logs[name] = LogFile(table_name(upload.name), upload.getvalue())
                typed[name] = logs[name].name
        filled = {name: text.strip() for name, text in typed.items() if text.strip()}
        changes = [f"{name}={conditions[name].scale.with_unit(text)}" for name, text in filled.items()]
        # The address must ask for something. An experiment does, and then keeps its own end.
        until = until.strip() or ("" if changes or experiment else f"{scale.as_written(end):.15g}")
        address.write("predict", changes)
        address.write("until", until and scale.with_unit(until))
        address.write("experiment", experiment)
        st.rerun()


def show_model_selection(selection: ModelSelection, fit: FittedRun) -> None:
    if len(selection.fits) > 1:
        show_section(fit_sections.model_selection(replace(selection, absent=())))
        columns = st.columns(2, gap="large")
        for number, each in enumerate(selection.fits):
            with columns[number % 2]:
                st.subheader(plain(each.label), anchor=False)
                show_table(fit_tables.parameter_table(each))
    _choose_models(selection, fit)


def _choose_models(selection: ModelSelection, fit: FittedRun) -> None:
    folder = ModelFolder(workspace().models)
    with st.container(border=True):
        st.write(
            "Does another model explain the same data better? Choose it among your models. All are "
            "then fitted as they are now, in a new study, and compared by AIC."
        )
        paths = model_paths(workspace(), fit.run.study)
        fitted = [paths.get(each.run.problem) for each in selection.fits]
        titles = {
            folder.label(path): title
            for path, title in folder.titles().items()
            if path.resolve() not in fitted
        }
        if not titles:
            st.caption(
                "You have no other model. To make one, press **Duplicate** on a model and edit the copy."
            )
            return
        labels = address.read_all("rival", titles)
        st.multiselect(
            "Rival models",
            titles,
            format_func=lambda label: f"{titles[label]} ({label})",
            select_all=False,
            **address.bind("rival", labels, key="rivals"),
        )
        chosen = [folder.root / label for label in labels]
        key = f"fit_rivals_{fit.run.run_id}"
        if st.button("Fit and compare", key, type="primary", icon=":material/balance:", disabled=not chosen):
            with st.spinner("Checking that the data are the same"):
                open_study(control.fit_again(workspace(), fit.run.run_id, rivals=chosen))
            st.rerun()
