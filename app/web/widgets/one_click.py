"""The studies that one button starts: the quick start, the paper's protocols, and a model's own tasks."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.paper.presets import PROTOCOLS, QUICK_START, Preset
from eacop.experiments.study.basis import basis_of
from eacop.experiments.study.planning import job_summary
from eacop.experiments.study.stored import model_paths, source_of
from eacop.problems.models.asking import unpacked
from eacop.problems.models.editor.draft import CONTROL, DESIGN, RECIPE
from eacop.problems.models.editor.trial import copy_into
from eacop.problems.models.folder import ModelFolder
from eacop.problems.references import swept
from eacop.storage import results
from eacop.storage.database.values import RunDetail

ICONS = {CONTROL: ":material/tune:", DESIGN: ":material/experiment:"}
PLAN_BUTTONS = {
    CONTROL: ("Optimise", "Find the best recipe: the inputs and conditions that best meet a goal."),
    DESIGN: ("Next experiment", "Find the experiment that would teach most about the parameters."),
}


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


def start_planned(ref: str | Path, task: str, fit: str = "", then: Callable[[], object] = int) -> NoReturn:
    """`then` is called once the study is queued."""
    with st.spinner("Starting the search"):
        note = st.empty()
        name = control.submit_planned(
            workspace(), ref, task, fit=fit or None, on_fit=lambda _: note.caption("Fitting the model first")
        )
        then()  # before the spinner ends, since any call to Streamlit may be this run's last
    navigation.go_to("solutions", study=name)


def open_plan(model: Path, task: str, **query: Any) -> NoReturn:
    """The short form. `study` names the fit to rest on, and each `set` the values of a name."""
    label = ModelFolder(workspace().models).label(model)
    navigation.go_to("models", edit=label, plan=RECIPE if task == CONTROL else DESIGN, **query)


def plan_button(study: str, run_id: int) -> None:
    """For a run of a best recipe or of a next experiment, the way back to its form."""
    task = control.info(workspace(), study).preset
    label = "Change the goal" if task == CONTROL else "Change the experiment"
    if task in PLAN_BUTTONS and st.button(label, f"plan_{run_id}", icon=":material/edit:"):
        values = defaultdict[str, dict[str, None]](dict)
        for problem in model_paths(workspace(), study):
            for name, value in swept(problem)[1].items():
                values[name][f"{value:.15g}"] = None
        basis = basis_of(workspace(), run_id)
        fit = study if basis and not basis.superseded else ""
        model = editable_model(results.run_detail(workspace(), run_id))
        open_plan(model, task, study=fit, set=[f"{name}={'; '.join(each)}" for name, each in values.items()])


def editable_model(fit: FittedRun | RunDetail) -> Path:
    """A run's model in My models. One that lies elsewhere or has gone is first copied there."""
    run = fit.run if isinstance(fit, FittedRun) else fit
    path = model_paths(workspace(), run.study).get(run.problem)
    if path is None:
        raise InputError(
            f"{run.problem} is built in, so it has no file to change. Add a model under My models."
        )
    if path.suffix.lower() != ".toml":
        raise InputError(
            f"{path.name} is not written as equations, so eacop cannot see its inputs and constants, nor run "
            "it under other conditions."
        )
    folder = ModelFolder(workspace().models)
    if entry := next((each for each in folder.entries() if each.resolve() == path), None):
        return entry
    with unpacked(path if path.is_file() else source_of(workspace(), run.run_id)) as model:
        entry = copy_into(folder, model.entry, model.snapshot.version)
    why = "lies outside the workspace" if path.is_file() else "has gone"
    st.toast(plain(f"{path.name} {why}, so this is a copy in My models."), duration="long")
    return entry
