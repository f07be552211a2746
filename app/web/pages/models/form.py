"""The form that writes an equation model."""

from pathlib import Path

import streamlit as st

from eacop.app.web.pages.models import form_data, form_equations, inputs
from eacop.app.web.pages.models.inputs import FormColumn, section
from eacop.app.web.pages.models.library import open_model
from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.state import checked
from eacop.errors import InputError
from eacop.problems.models.draft import AT_END, THROUGHOUT, Draft
from eacop.problems.models.folder import ModelFolder

_DRAFTS = "model_drafts"


def new(folder: ModelFolder, kind: str) -> None:
    drafts = st.session_state.setdefault(_DRAFTS, {})
    _form(folder, drafts.setdefault(kind, Draft(kind)))


def edit(folder: ModelFolder, path: Path) -> None:
    drafts = st.session_state.setdefault(_DRAFTS, {})
    if path not in drafts or drafts[path].is_stale:
        drafts[path] = Draft.open(path)
    _form(folder, drafts[path])


def _form(folder: ModelFolder, draft: Draft) -> None:
    fit = draft.kind == "fit"
    st.subheader("Fit parameters to data" if fit else "Optimise controls", anchor=False)
    name, unit = st.columns([4, 1])
    with name:
        inputs.text(draft, "name", "Name", "e.g. Batch fermentation")
    with unit:
        inputs.text(draft, "time_unit", "Unit of time", "e.g. h")
    form_equations.equations(draft)
    form_equations.events(draft)
    form_equations.algebraic(draft)
    form_data.measured_inputs(draft)
    if fit:
        section("Unknowns", "The parameters to fit. Use a log scale for a range of several powers of ten.")
        form_equations.unknowns(draft, "unknowns", "Unknown", "mu_max")
        form_data.measurements(draft)
    else:
        _control(draft)
    _more(draft)
    with st.container(horizontal=True):
        save = st.button("Save and check", type="primary", icon=":material/check:")
        if st.button("Discard changes", type="tertiary"):
            _forget(draft)
            st.rerun()
    if save:
        with reporting_errors():
            path = draft.save(folder)
            if not (check := checked(path)).launchable:
                raise InputError(f"Saved, but the model does not work yet. {check.error}")
            _forget(draft)
            open_model(folder, path)


def _forget(draft: Draft) -> None:
    st.session_state[_DRAFTS] = {
        key: each for key, each in st.session_state[_DRAFTS].items() if each is not draft
    }


def _control(draft: Draft) -> None:
    section(
        "Controls", "Inputs that the rates use, such as a feed. Each is constant on each of the equal steps."
    )
    form_equations.unknowns(draft, "inputs", "Control", "u")
    end, steps, sense, objective = st.columns([2, 2, 2, 6])
    with end:
        inputs.text(draft, "end_time", "End time", "e.g. 54", help="A number, or the name of an unknown.")
    with steps:
        inputs.text(draft, "steps", "Steps", "10")
    with sense:
        inputs.choice(draft, "sense", "Aim", ("maximize", "minimize"), "maximize")
    with objective:
        inputs.text(draft, "objective", "Objective, at the end time", "e.g. P * V - 0.1 * integral(u)")
    section("Constraints", "Optional. Write them with `<=`, `>=` or `=`.")
    columns = [
        FormColumn("text", "Constraint", 4, "e.g. V <= 200"),
        FormColumn("when", "Holds", 1, AT_END, (AT_END, THROUGHOUT)),
    ]
    inputs.rows(draft, "constraints", "Constraint", columns)
    with st.expander(
        "Other unknowns, such as an initial value or the end time", bool(draft.filled("unknowns"))
    ):
        form_equations.unknowns(draft, "unknowns", "Unknown", "T_end")


def _more(draft: Draft) -> None:
    with st.expander("Description and numerical settings"):
        inputs.text(draft, "description", "Description")
        inputs.text(draft, "source", "Source")
        fields = (
            ("start_time", "Start time", "0"),
            ("budget", "Evaluations per run", "50000"),
            ("best_known", "Best known objective", ""),
            ("rtol", "Relative tolerance", "1e-8"),
            ("atol", "Absolute tolerance", "automatic"),
            ("max_step", "Longest step", "no limit"),
            ("max_steps", "Maximum steps", "50000"),
        )
        for place, field in zip(st.columns(len(fields)), fields, strict=True):
            with place:
                inputs.text(draft, *field)
