"""The views of a fit that have controls of their own: profiles, prediction and model selection."""

import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import streamlit as st

from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state, plain, reporting_errors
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
from eacop.problems.models.folder import ModelFolder
from eacop.problems.models.scenarios import Scenario

_REFRESH_SECONDS = 1
# What the address says about one study, and must not say about the next.
OF_ONE_STUDY = ("id", "view", "predict", "until", "experiment", "rival")

# The arguments of `Scenario.parse`, as the address holds them.
PredictionQuery = tuple[tuple[str, ...], str | None, str | None]


def open_study(name: str) -> None:
    address.clear(*OF_ONE_STUDY)
    remember_studies([name])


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
    return asked if any(asked) else None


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
    typed = {}
    with st.form(f"{key}_form", border=False):
        with st.container(horizontal=True):
            for name, each in conditions.items():
                typed[name] = st.text_input(
                    plain(each.scale.label(each.label)),
                    f"{each.scale.as_written(shown.values[name]):.12g}" if name in shown.values else "",
                    placeholder=each.hint,
                    key=f"{key}_{experiment}_{name}",
                    width=150,
                )
            until = st.text_input(
                plain(f"{scale.label(axis)} at the end"),
                f"{scale.as_written(shown.until):.12g}" if shown.until != end else "",
                placeholder=f"{scale.as_written(end):.6g}",
                key=f"{key}_{experiment}",
                width=150,
            )
        with st.container(horizontal=True, vertical_alignment="center"):
            submitted = st.form_submit_button("Predict", type="primary", icon=":material/trending_up:")
            st.caption("Type the values that should differ. An empty field stays as it was fitted.")
    if submitted:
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
