"""The parts of the form that describe data files."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import pandas as pd
import streamlit as st

from eacop.app.web.pages.models.inputs import FormColumn, Inputs, keep, section
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.own_code import UPLOAD_MEGABYTES
from eacop.problems.data import DataTable
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import DATA, FIT
from eacop.problems.models.folder import TABLE_SUFFIXES, Upload, table_name

_PREVIEW_ROWS = 5_000
_READING: dict[Keys, str] = {
    (FIT, "sheet"): "found by its columns",
    (FIT, "encoding"): "e.g. cp1250",
    (FIT, "variable"): "for long format",
    (FIT, "value"): "for long format",
}
_NOISE = {
    "constant": "Constant",
    "proportional": "Proportional to the value",
    "combined": "Constant plus proportional",
    "log": "Log-normal",
}
SUMMARIES = {"ignore": "Left out", "keep": "Fitted as measurements"}


def data(inputs: Inputs) -> None:
    section("Data", "A spreadsheet with a row for each sample, as xlsx or CSV.")
    replace = inputs.draft.replace_data
    uploader(inputs, DATA, "Data file", replace, lambda _: replace(None), label_visibility="collapsed")
    inputs.show_faults(DATA)
    if not inputs.form[DATA]:
        return
    if (sheet := inputs.form.sheet) is not None:
        _preview(sheet.table)
    form, time, experiment, decimal = inputs.form, (FIT, "time"), (FIT, "experiment"), (FIT, "decimal")
    left, right = st.columns(2, gap="small")
    with left:
        inputs.choice(time, form.headers, "Found by its name")
    with right:
        inputs.choice(experiment, form.headers, "By the conditions" if len(form.groups) > 1 else "None")
    inputs.show_faults(time, experiment)
    unread = sheet is None and DATA not in form.answers
    with inputs.expander("If the file is misread", decimal, *_READING, filled=unread or bool(form[decimal])):
        inputs.choice(decimal, {".": "Point", ",": "Comma"}, "Found from the numbers")
        inputs.show_faults(decimal)
        inputs.fields(_READING, each_row=2)


def uploader(
    inputs: Inputs,
    cell: Keys,
    label: str,
    take: Callable[[Upload], object],
    drop: Callable[[str], object],
    **options: Any,
) -> None:
    """`drop` gets the name of a file that is taken out of the box."""
    key = inputs.key(cell)

    def enter() -> None:
        with reporting_errors():
            if (upload := st.session_state[key]) is not None:
                take((upload.name, upload.getvalue()))
                st.session_state[f"{key} holds"] = table_name(upload.name)
            elif name := st.session_state.pop(f"{key} holds", None):
                drop(name)
            keep(inputs.draft)

    st.file_uploader(
        label, TABLE_SUFFIXES, key=key, on_change=enter, max_upload_size=UPLOAD_MEGABYTES, **options
    )


def observables(inputs: Inputs) -> None:
    form = inputs.form
    section("Measured columns", "What each one measures. A column without a formula is not fitted.")
    rows = {}
    for key, found in form.observables.items():
        rows[key] = plain(form.headers[found[0]] if len(found) == 1 else key)
        if len(found) > 1:
            rows[key] += f" :gray[× {len(found)}]"
    columns = [
        FormColumn("formula", 3.8, "not fitted"),
        FormColumn("sigma", 3.6, "estimated"),
        FormColumn("weight", 2, "1"),
        FormColumn("limit", 3, "none"),
    ]
    inputs.table(lambda key, field: (FIT, "observables", key, field), rows, columns, "Column", 4.2)


def experiments(inputs: Inputs) -> None:
    form, title = inputs.form, "What differs between experiments"
    with inputs.expander(title, ("settings",), filled=bool(form.rows("settings"))):
        st.caption("Give an experiment its own value of a constant, or its own initial value of a state.")
        columns = [
            FormColumn("experiment", 2, "Choose", list(filter(None, form.groups))),
            FormColumn("name", 2, "e.g. S"),
            FormColumn("value", 2, "e.g. 20"),
        ]
        inputs.growing("settings", columns)
        st.caption("To read such a value from a column, type a name for it, and give that the role Column.")


def noise(inputs: Inputs) -> None:
    form, cells = inputs.form, ((FIT, "noise"), (FIT, "loss"))
    own = [(FIT, "observables", key, "noise") for key in form.fitted]
    is_set = any(form[cell] for cell in (*cells, *own))
    with inputs.expander("Noise and outliers", *cells, filled=is_set):
        st.caption(
            "The fit finds the form and the size of each column's noise from the data. If you know the size, "
            "type it as the column's standard deviation: a number, a percentage, a column or a formula."
        )
        boxes = cycle(st.columns(3, gap="small"))
        with next(boxes):
            inputs.choice(cells[0], {"pooled": "The same for all (least squares)"}, "Each has its own")
        with next(boxes):
            inputs.choice(cells[1], {"huber": "Count less (Huber loss)"}, "Count in full")
        next(boxes)
        for cell in own:
            with next(boxes):
                known = form[*cell[:-1], "sigma"]
                inputs.choice(
                    cell, _NOISE, "As its standard deviation says" if known else "Found from the data"
                )
        inputs.show_faults(*cells)


def left_out(inputs: Inputs) -> None:
    """Most of these are answers to questions, which can be taken back here."""
    cells = [(FIT, field) for field in ("ignore", "unused", "summaries", "before_start")]
    ignore, unused, summaries, early = cells
    title, is_set = "Rows and columns that are left out", any(inputs.form[cell] for cell in cells)
    with inputs.expander(title, *cells, filled=is_set):
        left, right = st.columns(2, gap="small")
        with left:
            inputs.columns(ignore, "Found by their names, such as MDV", {"none": "No column"})
            inputs.choice(summaries, SUMMARIES, "Ask if there are any")
        with right:
            inputs.columns(unused, "Ask if one looks important")
            inputs.choice(early, {"ignore": "Left out"}, "Ask if there are any")
        inputs.show_faults(*cells)


def _preview(table: DataTable) -> None:
    """With the file's own numbers for its rows, since messages cite them."""
    frame = pd.DataFrame(table.preview(_PREVIEW_ROWS), pd.Index(table.lines[:_PREVIEW_ROWS]))
    st.dataframe(frame.rename_axis("Line" if table.separator else "Row"), height=180, row_height=28)
    left_out = [note for note in table.notes if note.startswith("Left out")]
    others = [note for note in table.notes if note not in left_out]
    st.caption(plain(f"{table.name}: {len(table):,} rows. {' '.join(others)}"))
    if left_out:
        st.info(plain(" ".join(left_out)), icon=":material/filter_alt:")
