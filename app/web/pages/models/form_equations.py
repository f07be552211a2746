"""The parts of the form that describe the process."""

import streamlit as st

from eacop.app.web.pages.models import form_data
from eacop.app.web.pages.models.inputs import FormColumn, Inputs, keep, section
from eacop.app.web.widgets.basics import plain
from eacop.problems.models.editor import typesetting
from eacop.problems.models.editor.draft import (
    CHOSEN,
    COLUMN,
    CONSTANT,
    DATA,
    EQUATIONS,
    FIT,
    INPUT,
    UNKNOWN,
    UNUSED,
)
from eacop.problems.models.editor.proposals import TEMPLATES

_SOUGHT = "#d9701a"  # readable on either theme's background
_ROLES = {
    CHOSEN: "Control",
    UNKNOWN: "Unknown",
    CONSTANT: "Constant",
    COLUMN: "Column",
    INPUT: "Measured input",
    UNUSED: "Not used",
}
_NOTATION = """
- A rate: `dA/dt = -k * A`
- A named formula: `k = k0 * exp(-E / (R * T))`
- An initial value: `A(0) = 1`
- A plain curve: `v = Vmax * S / (Km + S)`

Use `+ - * / ^`, the time `t`, and functions such as `exp`, `log`, `sqrt`, `min`, `max` and
`if(t < 5, a, b)`. Letter case matters. Text after `#` is a comment.
"""


def equations(inputs: Inputs) -> None:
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


def states(inputs: Inputs) -> None:
    form = inputs.form
    section("States", "An initial value is a number, or a name that then becomes a parameter.")
    columns = [FormColumn("initial", 3), FormColumn("unit", 2), FormColumn("", 5)]
    if any(form.of(state, "column") for state in form.states):
        columns[-1] = FormColumn("column", 5, "None", form.headers, title="Or from the column")
    inputs.table(form.cell, _titles(form.states), columns, "State", 1.5)


def parameters(inputs: Inputs) -> None:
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
    summaries = FormColumn("summaries", 2.5, "Ask", form_data.SUMMARIES, title="Sums or means")
    answered = any(form.of(name, "summaries") for name in form.with_role(INPUT))
    layouts = {
        (CHOSEN, UNKNOWN): sought,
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
        form_data.uploader(
            inputs, ("log",), label, form.draft.upload, lambda name: form.draft.uploads.pop(name, None)
        )


def events(inputs: Inputs) -> None:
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


def algebraic(inputs: Inputs) -> None:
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
