"""The parts of the form that describe data files."""

import streamlit as st

from eacop.app.web.pages.models import inputs
from eacop.app.web.pages.models.inputs import FormColumn, section
from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.own_code import UPLOAD_MEGABYTES
from eacop.problems.models.draft import Draft
from eacop.problems.models.folder import TABLE_SUFFIXES
from eacop.problems.tables import DataTable

_PREVIEW_ROWS = 200


def measurements(draft: Draft) -> None:
    section("Measurements", "A row for each sample. Cells may be empty, or hold a limit such as `<0.5`.")
    table = _data(draft)
    headers = table.columns if table else ()
    time, experiment, weight = st.columns(3)
    with time:
        inputs.choice(draft, "time", "Time column", headers, "The one called time or t")
    with experiment:
        inputs.choice(draft, "experiment", "Experiment column", headers, "None: a single experiment")
    with weight:
        inputs.choice(draft, "weight", "Weight column", headers, "None: all rows count alike")

    section(
        "What each column measures",
        "Leave this empty if the columns have the names of the states. For replicates or long format, type "
        "the name that they share. For a plain curve, the formula may use the names of other columns, as in "
        "`Vmax * S / (Km + S)`.",
    )
    columns = [
        FormColumn("name", "Column", 3, "Choose, or type a name", headers, open=True),
        FormColumn("formula", "State or formula", 5, "e.g. X"),
        FormColumn("sigma", "Standard deviation", 2, "number or column"),
        FormColumn("weight", "Weight", 2, "1"),
        FormColumn("limit", "Detection limit", 2, "for n.d."),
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
            inputs.text(draft, "variable", "In long format: the column of names", "found by its entries")
            inputs.text(draft, "value", "In long format: the column of values", "found by its name")
    with right, reporting_errors():
        if (table := draft.table()) is not None:
            st.caption(plain(f"{table.name}: {len(table):,} rows. {' '.join(table.notes)}"))
            st.dataframe(table.preview(_PREVIEW_ROWS), hide_index=True, height=250)
        return table
    return None


def measured_inputs(draft: Draft) -> None:
    title = "Measured inputs, such as a logged temperature"
    with st.expander(title, bool(draft.filled("signals")), key=f"signals_{draft.token}"):
        st.caption(
            "The formulas may use these names. An input changes linearly from row to row, unless it is held "
            "until the next row. Its file needs a time column."
        )
        uploads = st.file_uploader(
            "Files with inputs" + ", if they are not in the data file" * (draft.kind == "fit"),
            TABLE_SUFFIXES,
            accept_multiple_files=True,
            key=f"input_files_{draft.token}",
            max_upload_size=UPLOAD_MEGABYTES,
        )
        draft.input_files |= {upload.name: upload.getvalue() for upload in uploads}
        source = "The data file" if draft.kind == "fit" else "Choose a file"
        columns = [
            FormColumn("name", "Name", 2, "e.g. T"),
            FormColumn("file", "File", 4, source, list(draft.input_files)),
            FormColumn("column", "Column", 4, "e.g. Temperature"),
            FormColumn("unit", "Convert to", 2, "e.g. K"),
            FormColumn("hold", "Held", 1, tick=True),
        ]
        inputs.rows(draft, "signals", "Input", columns)
