"""The form that writes an equation model."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.models import form_data, form_equations
from eacop.app.web.pages.models.inputs import FormColumn, Inputs, section
from eacop.app.web.pages.models.library import open_model
from eacop.app.web.widgets.basics import plain, reporting_errors, show_warnings
from eacop.app.web.widgets.one_click import start_fit
from eacop.app.web.widgets.own_code import show_remarks
from eacop.app.web.widgets.results import show_charts
from eacop.experiments.report.figures.one_run import panel_chart
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import CONTROL, FIT, Draft
from eacop.problems.models.editor.form import AT_END, DOUBT, THROUGHOUT
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial

_SETTINGS: dict[Keys, str] = {
    ("description",): "",
    ("source",): "",
    ("time_unit",): "e.g. h",
    ("start_time",): "0",
    ("budget",): "automatic",
    ("best_known",): "",
    ("simulation", "rtol"): "1e-8",
    ("simulation", "atol"): "automatic",
    ("simulation", "max_step"): "no limit",
    ("simulation", "max_steps"): "50000",
}


def show(draft: Draft) -> None:
    inputs, fit = Inputs(ModelTrial(propose(draft))), draft.kind == FIT
    form = inputs.form
    style = st.empty()
    style.html(inputs.style())
    _heading(draft)
    left, right = st.columns(2, gap="large")
    with left:
        (form_data.data if fit else form_equations.equations)(inputs)
    with right:
        (form_equations.equations if fit else _goal)(inputs)
    with st.container(border=bool(form.states or form.observables or form.names), gap="medium"):
        left, right = st.columns(2, gap="large")
        with left:
            if form.states:
                form_equations.states(inputs)
        with right if form.states else st.container():
            if form.observables and (form.equations or form.fitted or form.algebraic):
                form_data.observables(inputs)
        if form.names:
            with st.container():
                form_equations.parameters(inputs)
    preview = st.container()
    _save(inputs)
    _further(inputs)
    with preview:  # last, so that the form can be used while the model is compiled
        _preview(inputs)
    style.html(inputs.style())


def _heading(draft: Draft) -> None:
    with st.container(gap=None):
        if draft.path is not None:
            st.subheader(f"Edit {plain(draft.folder.title(draft.path))}", anchor=False)
        else:
            st.subheader("Fit parameters to data" if draft.kind == FIT else "Optimise controls", anchor=False)
        state = ":orange-badge[Not saved yet] What you enter is kept as a draft. " if draft.revision else ""
        st.caption(f"{state}Values in *italics* are proposals, which you can type over.")
        if draft.is_stale:
            st.warning("The model's file has changed since this edit began. Saving makes a new model.")


def _goal(inputs: Inputs) -> None:
    section("Goal", "Each control, such as a feed, is constant on each of the equal steps.")
    inputs.fields({(CONTROL, "end_time"): "e.g. 54, or a name", (CONTROL, "steps"): "10"}, each_row=2)
    sense, objective = st.columns([1, 2], gap="small")
    with sense:
        inputs.choice(("sense",), {"maximize": "Maximise", "minimize": "Minimise"})
    with objective:
        inputs.text(("objective",), "at the end time, e.g. X * V - 0.1 * integral(u)")
    inputs.show_faults(("objective",))
    columns = [
        FormColumn("text", 2, "e.g. V <= 200"),
        FormColumn("when", 1, AT_END, (AT_END, THROUGHOUT), title="Holds"),
    ]
    inputs.growing("constraints", columns)


def _preview(inputs: Inputs) -> None:
    trial = inputs.trial
    if trial.missing and not trial.form.faults:
        return
    heading = st.container(horizontal=True, vertical_alignment="center")  # so that the spinner moves nothing
    heading.subheader("Before the search", anchor=False, width="content")
    if trial.is_ready:
        with heading, st.spinner("Simulating"):
            # Any call to Streamlit ends this run if the form has changed since, and the simulation with it.
            check = trial.check(st.empty().empty)
        if check.point is not None:
            fit = trial.form.draft.kind == FIT
            panels = [panel for panel in check.point.panels if panel.kind == "fit" or not fit]
            st.caption(
                "The lines are the simulation at the first guesses, and the points are your data. They need "
                "not agree yet."
                if fit
                else "The simulation at the first guesses, or else in the middle of the bounds."
            )
            show_charts(list(map(panel_chart, panels)), "preview")
            show_remarks(check, opened=False)
            return
    inputs.show_faults(DOUBT)
    if faults := [fault for cell, fault in trial.form.faults.items() if cell != DOUBT]:
        others = f" In all, {len(faults)} fields are marked in red." if len(faults) > 1 else ""
        st.warning(f"The model cannot be simulated yet. {plain(faults[0])}{others}")
    show_warnings(trial.form.warnings)


def _save(inputs: Inputs) -> None:
    draft, fit = inputs.draft, inputs.draft.kind == FIT
    with st.container(horizontal=True, vertical_alignment="bottom"):
        inputs.text(("name",), width=320)
        # With these keys, a click on the form of one draft never acts on another.
        and_fit = fit and st.button(
            "Save and fit", f"fit_{draft.id}", type="primary", icon=":material/show_chart:"
        )
        save = st.button(
            "Save", f"save_{draft.id}", type="secondary" if fit else "primary", icon=":material/check:"
        )
        discard = st.button("Discard changes", f"discard_{draft.id}", type="tertiary")
    with st.container(), reporting_errors():
        if discard:
            draft.discard()
            if draft.path is not None and draft.path.exists():
                open_model(draft.folder, draft.path)
            navigation.go_to("models")
        if save or and_fit:
            with st.spinner("Saving"):
                path = inputs.trial.save()
            if and_fit:
                st.query_params.from_dict({"model": draft.folder.label(path)})  # in case it is refused
                start_fit(path)
            open_model(draft.folder, path)


def _further(inputs: Inputs) -> None:
    st.space("small")
    section("If the model needs more", "All of these are optional.")
    if inputs.draft.kind == FIT:
        form_data.experiments(inputs)
        form_data.noise(inputs)
        form_data.left_out(inputs)
    form_equations.events(inputs)
    form_equations.algebraic(inputs)
    starts = bool(inputs.form["start_time"])  # which may be the answer to a question
    fields = _SETTINGS | ({(FIT, "weight"): "none"} if inputs.draft.kind == FIT else {})
    with inputs.expander("Description, time and numerical settings", *fields, filled=starts):
        inputs.fields(fields)
