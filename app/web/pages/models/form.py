"""The form that writes an equation model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.models.inputs import FormColumn, Inputs, keep, section
from eacop.app.web.pages.models.library import open_model
from eacop.app.web.widgets.basics import plain, reporting_errors, show_warnings
from eacop.app.web.widgets.one_click import ICONS, start_fit, start_planned
from eacop.app.web.widgets.own_code import UPLOAD_MEGABYTES, show_remarks
from eacop.app.web.widgets.results import show_charts
from eacop.charts.panels import panel_chart
from eacop.errors import listing
from eacop.experiments.formatting import number
from eacop.problems.data import DataTable
from eacop.problems.fields import Keys
from eacop.problems.models.editor import typesetting
from eacop.problems.models.editor.draft import (
    CHOSEN,
    COLUMN,
    CONSTANT,
    CONTROL,
    DATA,
    DESIGN,
    EQUATIONS,
    FIT,
    INPUT,
    PLANS,
    UNKNOWN,
    UNUSED,
    Draft,
)
from eacop.problems.models.editor.form import AT_END, DOUBT, THROUGHOUT
from eacop.problems.models.editor.proposals import TEMPLATES, propose
from eacop.problems.models.editor.trial import ModelTrial
from eacop.problems.models.folder import TABLE_SUFFIXES, Upload, table_name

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
_SUMMARIES = {"ignore": "Left out", "keep": "Fitted as measurements"}
_SOUGHT = "#d9701a"  # readable on either theme's background
_ROLES = {
    CHOSEN: "Control",
    UNKNOWN: "Unknown",
    CONSTANT: "Constant",
    COLUMN: "Column",
    INPUT: "Measured input",
    UNUSED: "Not used",
}
PROFILE = (
    FormColumn("start", 2.6, "e.g. 0; 0.1; 0.3"),
    FormColumn("max_rate", 2.6, "any"),
)
_NOTATION = """
- A rate: `dA/dt = -k * A`
- A named formula: `k = k0 * exp(-E / (R * T))`
- An initial value: `A(0) = 1`
- A plain curve: `v = Vmax * S / (Km + S)`

Use `+ - * / ^`, the time `t`, and functions such as `exp`, `log`, `sqrt`, `min`, `max` and
`if(t < 5, a, b)`. Letter case matters. Text after `#` is a comment.
"""


def show(draft: Draft) -> None:
    inputs, fit = Inputs(ModelTrial(propose(draft))), draft.kind == FIT
    form = inputs.form
    style = st.empty()
    style.html(inputs.style())
    _heading(draft)
    left, right = st.columns(2, gap="large")
    with left:
        (_data if fit else _equations)(inputs)
    with right:
        (_equations if fit else _goal)(inputs)
    with st.container(border=bool(form.states or form.observables or form.names), gap="medium"):
        left, right = st.columns(2, gap="large")
        with left:
            if form.states:
                _states(inputs)
        with right if form.states else st.container():
            if form.observables and (form.equations or form.fitted or form.algebraic):
                _observables(inputs)
        if form.names:
            with st.container():
                _parameters(inputs)
    preview = st.container()
    _save(inputs)
    _further(inputs)
    with preview:  # last, so that the form can be used while the model is compiled
        show_preview(inputs)
    style.html(inputs.style())


def _heading(draft: Draft) -> None:
    with st.container(gap=None):
        if draft.path is not None:
            st.subheader(f"Edit {plain(draft.folder.title(draft.path))}", anchor=False)
        else:
            st.subheader("Fit parameters to data" if draft.kind == FIT else "Optimise controls", anchor=False)
        show_state(draft)


def show_state(draft: Draft) -> None:
    state = ":orange-badge[Not saved yet] What you enter is kept as a draft. " if draft.revision else ""
    st.caption(f"{state}Values in *italics* are proposals, which you can type over.")
    if draft.is_stale and draft.kind in PLANS:
        st.warning(
            f"The file's [{draft.task}] has changed since this edit began. Saving replaces it, and keeps "
            "a .bak copy. To see it, discard these changes."
        )
    elif draft.is_stale:
        st.warning("The model's file has changed since this edit began. Saving makes a new model.")


def _goal(inputs: Inputs) -> None:
    section("Goal", "Each control, such as a feed, is chosen on equal steps of time.")
    show_objective(inputs, "at the end time, e.g. X * V - 0.1 * integral(u)")
    show_steps(inputs, {(CONTROL, "end_time"): "e.g. 54, or a name"})
    show_limits(inputs, "e.g. V <= 200")
    if own := [name for table in inputs.form.others().get(CONTROL, {}).values() for name in table]:
        st.caption(f"The run also sets or chooses {plain(listing(own))}. **Change the goal** edits that.")


def show_objective(inputs: Inputs, example: str) -> None:
    sense, objective = st.columns([1, 2], gap="small")
    with sense:
        inputs.choice(("sense",), {"maximize": "Maximise", "minimize": "Minimise"})
    with objective:
        inputs.text(("objective",), example)
    inputs.show_faults(("objective",))


def show_steps(inputs: Inputs, before: Mapping[Keys, str] = {}) -> None:
    """In one row with the text fields `before` them."""
    examples, shape = {**before, (inputs.form.task, "steps"): "10"}, (inputs.form.task, "shape")
    *boxes, last = st.columns(len(examples) + 1, gap="small")
    for box, (cell, example) in zip(boxes, examples.items(), strict=True):
        with box:
            inputs.text(cell, example)
    with last:
        inputs.choice(shape, {"constant": "Constant steps", "linear": "Ramps"}, "Constant steps")
    inputs.show_faults(*examples, shape)


def show_limits(inputs: Inputs, example: str, in_time: bool = True) -> None:
    when = FormColumn("when", 1, AT_END, (AT_END, THROUGHOUT), title="Holds")
    text = FormColumn("text", 2, example)
    inputs.growing("constraints", [text, when] if in_time else [text])


def show_preview(inputs: Inputs) -> None:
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
            if trial.form.kind == DESIGN:  # whose samples all begin in one place
                panels = [replace(each, series=each.series[:1]) for each in panels]
            st.caption(
                "The lines are the simulation at the first guesses, and the points are your data. They need "
                "not agree yet."
                if fit
                else "The simulation at the first guesses, or else in the middle of the bounds."
                + (f" The objective is {number(check.point.objective)}." if trial.form["objective"] else "")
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
        label, icon = ("fit", ":material/show_chart:") if fit else ("optimise", ICONS[CONTROL])
        and_run = st.button(f"Save and {label}", f"fit_{draft.id}", type="primary", icon=icon)
        save = st.button("Save", f"save_{draft.id}", icon=":material/check:")
        discard = st.button("Discard changes", f"discard_{draft.id}", type="tertiary")
    with st.container(), reporting_errors():
        if discard:
            draft.discard()
            if draft.path is not None and draft.path.exists():
                open_model(draft.folder, draft.path)
            navigation.go_to("models")
        if save or and_run:
            with st.spinner("Saving"):
                path = inputs.trial.save()
            if and_run:
                st.query_params.from_dict({"model": draft.folder.label(path)})  # in case it is refused
                if fit:
                    start_fit(path)
                start_planned(path, CONTROL)
            open_model(draft.folder, path)


def _further(inputs: Inputs) -> None:
    st.space("small")
    section("If the model needs more", "All of these are optional.")
    if inputs.draft.kind == FIT:
        _experiments(inputs)
        _noise(inputs)
        _left_out(inputs)
        _held_out(inputs)
    _events(inputs)
    _algebraic(inputs)
    starts = bool(inputs.form["start_time"])  # which may be the answer to a question
    fields = _SETTINGS | ({(FIT, "weight"): "none"} if inputs.draft.kind == FIT else {})
    with inputs.expander("Description, time and numerical settings", *fields, filled=starts):
        inputs.fields(fields)


def _data(inputs: Inputs) -> None:
    section("Data", "A spreadsheet with a row for each sample, as xlsx or CSV.")
    replace = inputs.draft.replace_data
    _uploader(inputs, DATA, "Data file", replace, lambda _: replace(None), label_visibility="collapsed")
    inputs.show_faults(DATA)
    if not inputs.form[DATA]:
        return
    if (sheet := inputs.form.sheet) is not None:
        _show_table(sheet.table)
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


def _uploader(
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


def _observables(inputs: Inputs) -> None:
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


def _experiments(inputs: Inputs) -> None:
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


def _noise(inputs: Inputs) -> None:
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
        boxes = cycle(st.columns(3, gap="small"))
        for key in inputs.page_of(form.fitted, "noise"):
            with next(boxes):
                cell = FIT, "observables", key, "noise"
                known = form[*cell[:-1], "sigma"]
                inputs.choice(
                    cell, _NOISE, "As its standard deviation says" if known else "Found from the data"
                )
        inputs.show_faults(*cells)


def _left_out(inputs: Inputs) -> None:
    """Most of these are answers to questions, which can be taken back here."""
    cells = [(FIT, field) for field in ("ignore", "unused", "summaries", "before_start")]
    ignore, unused, summaries, early = cells
    title, is_set = "Rows and columns that are left out", any(inputs.form[cell] for cell in cells)
    with inputs.expander(title, *cells, filled=is_set):
        left, right = st.columns(2, gap="small")
        with left:
            inputs.several(
                ignore, inputs.form.headers, "Found by their names, such as MDV", {"none": "No column"}
            )
            inputs.choice(summaries, _SUMMARIES, "Ask if there are any")
        with right:
            inputs.several(unused, inputs.form.headers, "Ask if one looks important")
            inputs.choice(early, {"ignore": "Left out"}, "Ask if there are any")
        inputs.show_faults(*cells)


def _held_out(inputs: Inputs) -> None:
    form, held, more = inputs.form, (FIT, "validate"), (FIT, "more_data")
    with inputs.expander(
        "Held-out experiments and further data", held, more, filled=bool(form[held] or form[more])
    ):
        left, right = st.columns(2, gap="small")
        with left:
            inputs.several(held, filter(None, form.groups), "None: all are fitted")
        with right:
            inputs.several(
                more,
                form.source.fit.more_data if form.source and form.source.fit else (),
                "Add one on the Fits page",
            )
        inputs.show_faults(held, more)


def _show_table(table: DataTable) -> None:
    """With the file's own numbers for its rows, since messages cite them."""
    frame = pd.DataFrame(table.preview(_PREVIEW_ROWS), pd.Index(table.lines[:_PREVIEW_ROWS]))
    st.dataframe(frame.rename_axis("Line" if table.separator else "Row"), height=180, row_height=28)
    left_out = [note for note in table.notes if note.startswith("Left out")]
    others = [note for note in table.notes if note not in left_out]
    st.caption(plain(f"{table.name}: {len(table):,} rows. {' '.join(others)}"))
    if left_out:
        st.info(plain(" ".join(left_out)), icon=":material/filter_alt:")


def _equations(inputs: Inputs) -> None:
    form, fit = inputs.form, inputs.draft.kind == FIT
    section("Equations", "One to a line. They are read when you leave the box, or press Ctrl+Enter.")
    # A template would replace what was typed.
    is_template = form[EQUATIONS] in ("", *(each.equations for each in TEMPLATES.values()))
    if fit and is_template and not form.draft.model:
        _templates(inputs)
    example = "dA/dt = -k1 * A\ndB/dt = k1 * A - k2 * B" if fit else "dX/dt = (mu - u / V) * X\ndV/dt = u"
    with st.container(key="source_equations"):
        st.text_area(
            placeholder=f"e.g.\n{example}",
            height=max(130, 40 + 22 * min(form[EQUATIONS].count("\n") + 1, 20)),
            label_visibility="collapsed",
            **inputs.bound(EQUATIONS),
        )
    inputs.show_faults(*(cell for cell in form.faults if cell[:1] == EQUATIONS))
    colours = dict.fromkeys(form.with_role(UNKNOWN, CHOSEN), _SOUGHT)
    if tex := typesetting.equations(form.equations, colours):
        st.latex(tex)
        key = " What is sought is in orange." if colours else ""
        st.caption(f"This is how they were understood.{key}")
    with st.expander("How to write them"):
        st.markdown(_NOTATION)


def _templates(inputs: Inputs) -> None:
    key, draft = inputs.key(("template",)), inputs.draft

    def choose() -> None:
        draft[EQUATIONS] = TEMPLATES[chosen].equations if (chosen := st.session_state[key]) else ""
        keep(draft)

    shown = (title for title, each in TEMPLATES.items() if each.equations == draft[EQUATIONS])
    st.session_state[key] = next(shown, None)
    st.pills("Start from a template, or type your own", list(TEMPLATES), key=key, on_change=choose, wrap=True)


def _states(inputs: Inputs) -> None:
    form = inputs.form
    section("States", "An initial value is a number, or a name that then becomes a parameter.")
    columns = [FormColumn("initial", 3), FormColumn("unit", 2), FormColumn("", 5)]
    if any(form.of(state, "column") for state in form.states):
        columns[-1] = FormColumn("column", 5, "None", form.headers, title="Or from the column")
    inputs.table(form.cell, _titles(form.states), columns, "State", 1.5)


def _parameters(inputs: Inputs) -> None:
    form, fit = inputs.form, inputs.draft.kind == FIT
    advice = "The names that the equations leave open. Allowed values are a list, as in `25; 32; 40`."
    if fit:
        advice += " The search passes a proposed bound if the data ask for it, but never one that you type."
    section("Parameters", advice)
    roles = {role: title for role, title in _ROLES.items() if role != (CHOSEN if fit else COLUMN)}
    sought = [
        *(FormColumn("lower"), FormColumn("upper"), FormColumn("start", 2, "optional"), FormColumn("unit")),
        *(FormColumn("scale", 1, tick="log"), FormColumn("integer", 1, tick=True)),
        FormColumn("values", 2.5, "any"),
    ]
    converted = FormColumn("unit", 2, "as it is", title="Convert to")
    files = [name for name in form.draft.uploads if name != form[DATA]]
    summaries = FormColumn("summaries", 2.5, "Ask", _SUMMARIES, title="Sums or means")
    answered = any(form.of(name, "summaries") for name in form.with_role(INPUT))
    layouts = {
        (CHOSEN,): [*sought[:2], *PROFILE, *sought[3:]],
        (UNKNOWN,): sought,
        (CONSTANT,): [FormColumn("value", 2), FormColumn("", 10.5)],
        (COLUMN,): [FormColumn("column", 4, "Choose", form.headers), converted, FormColumn("", 6.5)],
        (INPUT,): [
            FormColumn("column", 3.5, "the one of its name"),
            FormColumn("file", 3.5, "The data file" if fit else "Choose", files),
            *(converted, FormColumn("hold", 1, tick=True), summaries if answered else FormColumn("", 2.5)),
        ],
        (UNUSED,): [FormColumn("", 12.5)],
    }
    for group, columns in layouts.items():
        if names := form.with_role(*group):
            inputs.table(
                form.cell, _titles(names), [FormColumn("role", 2.6, "", roles), *columns], "Name", 1.4
            )
    if form.with_role(INPUT):
        st.caption("A measured input changes linearly from row to row, unless it is held until the next row.")
        label = "A file with inputs and a time column" + (", if they are not in the data file" if fit else "")
        _uploader(inputs, ("log",), label, form.draft.upload, lambda name: form.draft.uploads.pop(name, None))


def _events(inputs: Inputs) -> None:
    form, at_event, rows = inputs.form, (FIT, "at_event"), inputs.form.rows("events")
    with inputs.expander("Events, such as doses", ("events",), at_event, filled=bool(rows)):
        st.caption(
            "An event changes states at once. Give it either times, as in `0; 12; 36` or the name of an "
            "unknown, or a condition. It fires whenever the condition becomes true."
        )
        columns = [
            FormColumn("time", 2, "e.g. 0", title="At time"),
            FormColumn("every", 1.5, "e.g. 24", title="Then every"),
            FormColumn("until", 1.5, "the end", title="Until"),
            FormColumn("when", 3, "e.g. S < 0.1", title="Or when"),
            FormColumn("set", 6, "e.g. S = S + 5; V = V + 0.1"),
        ]
        if any(form["events", row, "when"] or form["events", row, "at_start"] != "" for row in rows):
            titles = {True: "Fires", False: "Waits"}
            columns.insert(-1, FormColumn("at_start", 2, "Ask", titles, title="If true at the start"))
        inputs.growing("events", columns)
        if form.draft.kind == FIT and (rows or form[at_event]):
            taken = {"before": "Were taken before it", "after": "Were taken after it"}
            taken |= {
                header: f"As the column {header} says" for header in form.headers if header not in taken
            }
            inputs.choice(at_event, taken, "Ask if there are any", width=320)
            inputs.show_faults(at_event)


def _algebraic(inputs: Inputs) -> None:
    title = "Algebraic equations, such as balances and equilibria"
    with inputs.expander(title, ("algebraic",), filled=bool(inputs.form.algebraic)):
        st.caption(
            "Each variable takes the value that satisfies its equation at all times. The guess chooses among "
            "several solutions."
        )
        columns = [
            FormColumn("name", 2, "e.g. H"),
            FormColumn("equation", 8, "e.g. H^2 = Ka * (A - H)"),
            FormColumn("guess", 2, "1"),
            FormColumn("unit", 2, "optional"),
        ]
        inputs.growing("algebraic", columns)


def _titles(names: list[str]) -> dict[str, str]:
    return {name: f"**{plain(name)}**" for name in names}
