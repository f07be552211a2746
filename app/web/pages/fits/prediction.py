"""The fitted model under other conditions."""

from functools import lru_cache

import streamlit as st

from eacop.app.web.pages.fits.address import Asked, ask_prediction, asked_prediction
from eacop.app.web.pages.fits.topic_view import show_topic
from eacop.app.web.widgets.basics import empty_state, reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.report import fit_topics
from eacop.problems.models import Snapshot, fits
from eacop.problems.models.fits import Assessment, Prediction
from eacop.problems.models.scenarios import CANNOT_PREDICT, Scenario


def made(fit: FittedRun, asked: Asked) -> Prediction:
    return _made(fit.source, fit.assessment, asked)


@lru_cache(maxsize=8)
def _made(source: str | Snapshot, found: Assessment, asked: Asked) -> Prediction:
    return fits.prediction(source, found, Scenario.parse(*asked))


def show(fit: FittedRun) -> None:
    if not (baselines := fit.assessment.info.baselines):
        empty_state("This model cannot predict", CANNOT_PREDICT)
        return
    form, scenario, asked = st.container(border=True), None, asked_prediction()
    with reporting_errors():
        scenario = Scenario.parse(*asked).checked(baselines) if asked else None
    with form:
        # After a mistyped value, the form stays with its experiment.
        experiment = asked[2] if asked and asked[2] in baselines else None
        _form(fit, scenario or Scenario(experiment=experiment).checked(baselines))
    if asked and scenario:
        with st.spinner("Predicting"):
            topic = fit_topics.prediction(made(fit, asked))
        show_topic(topic)


def _form(fit: FittedRun, shown: Scenario) -> None:
    baselines, key = fit.assessment.info.baselines, f"predict_{fit.run.run_id}"
    experiment = shown.experiment or ""
    if len(baselines) > 1:
        st.session_state[key] = experiment
        st.selectbox(
            "Start from the experiment",
            baselines,
            key=key,
            on_change=lambda: ask_prediction(st.query_params.get_all("predict"), "", st.session_state[key]),
            width=320,
        )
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
        ask_prediction(changes, until and scale.with_unit(until), experiment)
        st.rerun()
