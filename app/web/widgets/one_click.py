"""The studies that one button starts: the quick start, the paper's protocols, and the fit of a model."""

from pathlib import Path
from typing import NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.paper.presets import PROTOCOLS, QUICK_START, Preset
from eacop.experiments.study.planning import job_summary
from eacop.experiments.study.stored import model_paths
from eacop.problems.models import Snapshot
from eacop.problems.models.asking import unpacked
from eacop.problems.models.editor.trial import copy_into
from eacop.problems.models.folder import ModelFolder

NOT_EQUATIONS = (
    "Only a model file that is written as equations can be optimised or given a next experiment from here, "
    "because eacop cannot see the inputs and constants of any other."
)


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


def editable_model(fit: FittedRun) -> Path:
    """A fit's file in My models. One that lies elsewhere or has gone is first copied there."""
    if not (isinstance(fit.source, Snapshot) and fit.assessment.info.baselines):
        raise InputError(NOT_EQUATIONS)
    folder = ModelFolder(workspace().models)
    path = model_paths(workspace(), fit.run.study)[fit.run.problem]
    if entry := next((each for each in folder.entries() if each.resolve() == path), None):
        return entry
    with unpacked(path if path.is_file() else fit.source) as model:
        entry = copy_into(folder, model.entry, model.snapshot.version)
    why = "lies outside the workspace" if path.is_file() else "has gone"
    st.toast(plain(f"{path.name} {why}, so this is a copy in My models."), duration="long")
    return entry
