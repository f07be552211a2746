"""The parts of the form that describe the process."""

import streamlit as st

from eacop.app.web.pages.models import inputs
from eacop.app.web.pages.models.inputs import FormColumn, section
from eacop.problems.models.draft import Draft


def equations(draft: Draft) -> None:
    section(
        "States and their rates",
        "Formulas may use `+ - * / ^`, the time `t`, any name on this page, and functions such as "
        "`exp`, `log`, `sqrt`, `min`, `max` and `if(t < 5, a, b)`. A new row appears as you type."
        + " To fit a plain curve, leave this empty and give its formula further down."
        * (draft.kind == "fit"),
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
        section("Definitions", "Optional. Names for formulas that the rates use.")
        formula = FormColumn("formula", "Formula", 7, "e.g. mu_max * S / (Ks + S)")
        inputs.rows(draft, "definitions", "Definition", [FormColumn("name", "Name", 2, "e.g. mu"), formula])
    with constants:
        section("Constants", "Optional. Values that you know.")
        columns = [FormColumn("name", "Name", 1, "e.g. Ks"), FormColumn("value", "Value", 1, "e.g. 1.5")]
        inputs.rows(draft, "constants", "Constant", columns)


def unknowns(draft: Draft, table: str, title: str, example: str) -> None:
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


def events(draft: Draft) -> None:
    with st.expander("Events, such as doses", bool(draft.filled("events")), key=f"events_{draft.token}"):
        st.caption(
            "An event changes states at once. Give it either times, as in `0; 12; 36` or the name of an "
            "unknown, or a condition. It fires whenever the condition becomes true."
        )
        columns = [
            FormColumn("time", "At time", 2, "e.g. 0"),
            FormColumn("every", "Then every", 1.5, "e.g. 24"),
            FormColumn("until", "Until", 1.5, "the end"),
            FormColumn("when", "Or when", 3, "e.g. S < 0.1"),
            FormColumn("set", "Changes", 6, "e.g. S = S + 5; V = V + 0.1"),
        ]
        inputs.rows(draft, "events", "Event", columns)


def algebraic(draft: Draft) -> None:
    title = "Algebraic equations, such as balances and equilibria"
    with st.expander(title, bool(draft.filled("algebraic")), key=f"algebraic_{draft.token}"):
        st.caption(
            "Each variable takes the value that satisfies its equation at all times. The guess chooses among "
            "several solutions."
        )
        columns = [
            FormColumn("name", "Name", 2, "e.g. H"),
            FormColumn("equation", "Equation", 8, "e.g. H^2 = Ka * (A - H)"),
            FormColumn("guess", "Guess", 2, "1"),
            FormColumn("unit", "Unit", 2, "optional"),
        ]
        inputs.rows(draft, "algebraic", "Algebraic variable", columns)
