"""Browse the catalogue."""

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import chart, empty_state
from eacop.app.web.widgets.fit_button import fit_button
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.problem_filter import filtered_entries
from eacop.experiments.report.figures.landscape import landscape
from eacop.experiments.wording import count, number
from eacop.problems import get
from eacop.problems.suites.entry import Entry


def render() -> None:
    st.title("Problems", anchor=False)
    listing, detail = st.columns([5, 6], gap="large")
    with listing:
        shown = filtered_entries("problems")
        if not shown:
            empty_state("No problem matches", "Clear the search, or choose another suite.")
            return
        chosen = _choose(shown)
    with detail:
        _describe(chosen)
        if chosen.dimension == 2:
            _landscape(chosen)
        else:
            _variables(chosen)
        st.caption(f"Source: {plain(chosen.source)}")


def _choose(shown: list[Entry]) -> Entry:
    table = pd.DataFrame(
        {"Problem": e.name, "Id": e.id, "Variables": e.dimension, "Best known": number(e.best_known, 7)}
        for e in shown
    )
    event = st.dataframe(
        table,
        hide_index=True,
        height=min(560, 36 + 33 * len(table)),
        on_select="rerun",
        selection_mode="single-row-required",
        column_config={"Best known": st.column_config.TextColumn(alignment="right")},
        key=f"catalogue_{hash(tuple(table['Id']))}",
    )
    return shown[event.selection.rows[0] if event.selection.rows else 0]


def _describe(chosen: Entry) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.header(plain(chosen.name), anchor=False)
        if chosen.residuals:
            fit_button(chosen.id)
        if st.button("Add to a study", icon=":material/add:"):
            navigation.go_to("launch", problem=chosen.id)
    badges = [
        f":blue-badge[{'Maximise' if chosen.sense == 'max' else 'Minimise'}]",
        f":gray-badge[{count(chosen.dimension, 'variable')}]",
        f":gray-badge[Best known: {number(chosen.best_known, 9)}]",
        f":gray-badge[Default budget: {chosen.budget:,}]",
        *[":violet-badge[Constrained]"] * chosen.constrained,
        *[":violet-badge[Noisy]"] * chosen.noisy,
        *[":orange-badge[Reconstruction]"] * chosen.reconstruction,
    ]
    st.write(" ".join(badges))
    st.write(plain(chosen.description))


def _landscape(chosen: Entry) -> None:
    plot = st.container()
    seed = st.number_input("Seed of the replay", min_value=0, value=0, width=160)
    with plot, st.spinner("Drawing the landscape"):
        problem = get(chosen.id, noise=False)
        chart(landscape(problem, seed), "landscape")
        st.caption(
            "Press Play to watch EACOP's population. Each colour band covers an equal share of the box."
        )


def _variables(chosen: Entry) -> None:
    with st.spinner("Loading the problem"):
        problem = get(chosen.id)
    table = pd.DataFrame(
        {
            "Variable": problem.names,
            "Unit": problem.units,
            "Lower": [number(value) for value in problem.lower],
            "Upper": [number(value) for value in problem.upper],
            "Scale": ["log" if flag else "linear" for flag in problem.log_scale],
            "Kind": ["integer" if flag else "real" for flag in problem.integrality],
        }
    )
    st.dataframe(table if any(problem.units) else table.drop(columns="Unit"), hide_index=True)
