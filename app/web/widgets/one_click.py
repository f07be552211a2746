"""The studies that one button starts: the quick start, the paper's protocols, and the fit of a model."""

from pathlib import Path
from typing import NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain
from eacop.app.web.widgets.state import workspace
from eacop.experiments import control
from eacop.experiments.paper.presets import PROTOCOLS, QUICK_START, Preset
from eacop.experiments.study.planning import job_summary


def quick_start() -> None:
    with st.container(border=True):
        st.subheader("See it work, in about a minute", anchor=False)
        st.write(QUICK_START.summary)
        if st.button("Run the quick start", type="primary", icon=":material/play_arrow:"):
            _launch(QUICK_START, QUICK_START.title)


def protocols() -> None:
    st.subheader("Reproduce the paper", anchor=False)
    st.caption(
        "The experiments of Egea, Martí and Banga, with our results beside the published ones. They take "
        "minutes to hours, and can be cancelled and resumed like any study."
    )
    for column, preset in zip(st.columns(len(PROTOCOLS), border=True), PROTOCOLS.values(), strict=True):
        name = f"reproduce-{preset.key}"
        with column.container(height="stretch", vertical_alignment="distribute"):
            st.write(f"**{plain(preset.title)}**\n\n{plain(preset.summary)}")
            with st.container():
                st.caption(job_summary(preset.study(name)))
                if st.button(f"Reproduce {preset.key}"):
                    _launch(preset, name)


def _launch(preset: Preset, wanted_name: str) -> None:
    name = control.submit(workspace(), preset.study(wanted_name), numbered=True)
    navigation.go_to("progress", study=name)


def fit_button(model: str | Path) -> None:
    why = "Find the parameters that fit the data best, and how well they are known."
    if st.button("Fit", type="primary", icon=":material/show_chart:", help=why, key=f"fit_{model}"):
        start_fit(model)


def start_fit(model: str | Path) -> NoReturn:
    with st.spinner("Starting the fit"):
        name = control.submit_fit(workspace(), model)
    navigation.go_to("fits", study=name)
