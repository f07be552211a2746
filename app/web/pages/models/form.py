"""The form that writes an equation model."""

from pathlib import Path

import streamlit as st

from eacop.app.web.pages.models import inputs
from eacop.app.web.pages.models.inputs import FormColumn
from eacop.app.web.pages.models.library import UPLOAD_MEGABYTES, open_model
from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import checked
from eacop.errors import InputError
from eacop.problems.models.equations.draft import AT_END, THROUGHOUT, Draft
from eacop.problems.models.folder import TABLE_SUFFIXES, ModelFolder
from eacop.problems.tables import DataTable

_DRAFTS = "model_drafts"
_PREVIEW_ROWS = 200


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
    _equations(draft)
    if fit:
        _section("Unknowns", "The parameters to fit. Use a log scale for a range of several powers of ten.")
        _unknowns(draft, "unknowns", "Unknown", "mu_max")
        _measurements(draft)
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


def _section(title: str, advice: str) -> None:
    st.space("xxsmall")
    with st.container(gap=None):
        st.markdown(f"**{title}**")
        st.caption(advice)


def _equations(draft: Draft) -> None:
    _section(
        "States and their rates",
        "Formulas may use `+ - * / ^`, the time `t`, any name on this page, and functions such as "
        "`exp`, `log`, `sqrt`, `min`, `max` and `if(t < 5, a, b)`. A new row appears as you type.",
    )
    columns = [
        FormColumn("name", "Name", 2, "e.g. X"),
        FormColumn("initial", "Initial value", 2, "e.g. 0.1"),
        FormColumn("rate", "Rate of change", 8, "e.g. mu * X"),
        FormColumn("unit", "Unit", 2, "e.g. g/L"),
    ]
    inputs.rows(draft, "states", "State", columns)
    definitions, constants = st.columns([2, 1], gap="large")
    with definitions:
        _section("Definitions", "Optional. Names for formulas that the rates use.")
        formula = FormColumn("formula", "Formula", 7, "e.g. mu_max * S / (Ks + S)")
        inputs.rows(draft, "definitions", "Definition", [FormColumn("name", "Name", 2, "e.g. mu"), formula])
    with constants:
        _section("Constants", "Optional. Values that you know.")
        columns = [FormColumn("name", "Name", 1, "e.g. Ks"), FormColumn("value", "Value", 1, "e.g. 1.5")]
        inputs.rows(draft, "constants", "Constant", columns)


def _unknowns(draft: Draft, table: str, title: str, example: str) -> None:
    columns = [
        FormColumn("name", "Name", 2, f"e.g. {example}"),
        FormColumn("lower", "Lower bound", 2, "e.g. 0.01"),
        FormColumn("upper", "Upper bound", 2, "e.g. 2"),
        FormColumn("start", "First guess", 2, "optional"),
        FormColumn("unit", "Unit", 2, "optional"),
        FormColumn("log", "Log scale", 1, tick=True),
        FormColumn("integer", "Integer", 1, tick=True),
    ]
    inputs.rows(draft, table, title, columns)


def _measurements(draft: Draft) -> None:
    _section("Measurements", "A row for each sample, with a column for the time. Cells may be empty.")
    table = _data(draft)
    headers = table.columns if table else ()
    time, experiment, weight = st.columns(3)
    with time:
        inputs.choice(draft, "time", "Time column", headers, "The one called time or t")
    with experiment:
        inputs.choice(draft, "experiment", "Experiment column", headers, "None: a single experiment")
    with weight:
        inputs.choice(draft, "weight", "Weight column", headers, "None: all rows count alike")

    _section("What each column measures", "Leave this empty if the columns have the names of the states.")
    columns = [
        FormColumn("name", "Column", 3, "Choose a column", headers),
        FormColumn("formula", "State or formula", 5, "e.g. X"),
        FormColumn("sigma", "Standard deviation", 2, "number or column"),
        FormColumn("weight", "Weight", 2, "1"),
    ]
    inputs.rows(draft, "observables", "Observable", columns)
    differs = bool(
        draft.fields.get("experiment") or draft.filled("conditions") or draft.filled("experiments")
    )
    with st.expander("What differs between experiments", expanded=differs):
        typed, read = st.columns([3, 2], gap="large")
        target = FormColumn("name", "Constant or state", 1, "e.g. S")
        with typed:
            st.markdown("Give a constant's value, or a state's initial value")
            names = FormColumn("experiment", "Experiment", 1, "Choose", draft.experiment_names(table))
            inputs.rows(
                draft, "experiments", "Setting", [names, target, FormColumn("value", "Value", 1, "e.g. 20")]
            )
        with read:
            st.markdown("Or read it from a column")
            inputs.rows(
                draft,
                "conditions",
                "Condition",
                [target, FormColumn("column", "Column", 1, "Choose", headers)],
            )


def _data(draft: Draft) -> DataTable | None:
    """The upload, and a preview of what was read."""
    left, right = st.columns([2, 3], gap="large")
    with left:
        upload = st.file_uploader(
            "Data file", TABLE_SUFFIXES, key=f"data_{draft.token}", max_upload_size=UPLOAD_MEGABYTES
        )
        if upload is not None:
            draft.upload = upload.name, upload.getvalue()
        with st.expander("If the file is misread"):
            inputs.text(draft, "sheet", "Sheet", "found by its columns")
            inputs.text(draft, "encoding", "Encoding", "e.g. cp1250")
            inputs.choice(draft, "decimal", "Decimal mark", (".", ","), "found from the numbers")
    with right, reporting_errors():
        if (table := draft.table()) is not None:
            st.caption(plain(f"{table.name}: {len(table):,} rows. {' '.join(table.notes)}"))
            st.dataframe(table.preview(_PREVIEW_ROWS), hide_index=True, height=250)
        return table
    return None


def _control(draft: Draft) -> None:
    _section(
        "Controls", "Inputs that the rates use, such as a feed. Each is constant on each of the equal steps."
    )
    _unknowns(draft, "inputs", "Control", "u")
    end, steps, sense, objective = st.columns([2, 2, 2, 6])
    with end:
        inputs.text(draft, "end_time", "End time", "e.g. 54", help="A number, or the name of an unknown.")
    with steps:
        inputs.text(draft, "steps", "Steps", "10")
    with sense:
        inputs.choice(draft, "sense", "Aim", ("maximize", "minimize"), "maximize")
    with objective:
        inputs.text(draft, "objective", "Objective, at the end time", "e.g. P * V - 0.1 * integral(u)")
    _section("Constraints", "Optional. Write them with `<=`, `>=` or `=`.")
    columns = [
        FormColumn("text", "Constraint", 4, "e.g. V <= 200"),
        FormColumn("when", "Holds", 1, AT_END, (AT_END, THROUGHOUT)),
    ]
    inputs.rows(draft, "constraints", "Constraint", columns)
    with st.expander(
        "Other unknowns, such as an initial value or the end time", bool(draft.filled("unknowns"))
    ):
        _unknowns(draft, "unknowns", "Unknown", "T_end")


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
            ("max_steps", "Maximum steps", "50000"),
        )
        for place, field in zip(st.columns(len(fields)), fields, strict=True):
            with place:
                inputs.text(draft, *field)
