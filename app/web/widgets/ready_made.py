"""Ready-made studies, each one button away."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import workspace
from eacop.experiments import control
from eacop.experiments.paper.presets import PROTOCOLS, QUICK_START, Preset
from eacop.experiments.study.sizing import job_summary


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
