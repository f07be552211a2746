"""Browse the catalogue."""

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import NumberFields, empty_state, plain, reporting_errors
from eacop.app.web.widgets.one_click import fit_button
from eacop.app.web.widgets.problem_filter import ALL, FILTERS, about, filter_problems
from eacop.app.web.widgets.results import plot
from eacop.experiments.formatting import count, number
from eacop.experiments.report.figures.landscape import landscape
from eacop.experiments.study.limits import MAX_SEED
from eacop.problems import get
from eacop.problems.catalogue import entry
from eacop.problems.suites import bbob
from eacop.problems.suites.entry import Entry


def render() -> None:
    navigation.arrive("seed", *FILTERS)
    st.title("Problems", anchor=False)
    listing, detail = st.columns(2, gap="medium")
    with listing:
        shown = [entry(ref) for ref in filter_problems(ALL, instances="1", dimension=2).ids]
        linked = _linked()
        if linked and linked not in shown and not any(name in st.query_params for name in FILTERS):
            shown.insert(0, linked)
        if not shown:
            empty_state("No problem matches", "Clear the search or the other filters.")
            return
        chosen = _choose(shown, linked)
    with detail:
        _describe(chosen)
        with reporting_errors():
            (_landscape if chosen.dimension == 2 else _variables)(chosen)
        st.caption(f"{about(chosen.suite)}  \nSource: {plain(chosen.source)}")


def _linked() -> Entry | None:
    with reporting_errors():
        return entry(st.query_params["problem"]) if "problem" in st.query_params else None
    return None


def _choose(shown: list[Entry], linked: Entry | None) -> Entry:
    """The address says which row is chosen, so that links, reloads and the back button all work."""
    row = _row_of(linked, shown) if linked else 0
    if "problem" in st.query_params and linked != shown[row]:
        st.query_params["problem"] = shown[row].id
    table = pd.DataFrame({"Problem": e.name, "Id": e.id, "Variables": e.dimension} for e in shown)
    key = f"catalogue_{hash(tuple(table['Id']))}"

    def follow_table() -> None:
        selection = st.session_state[key]["selection"]
        for picked in [cell_row for cell_row, _ in selection["cells"]] or selection["rows"]:
            st.query_params["problem"] = shown[picked].id

    st.session_state[key] = {"selection": {"rows": [row], "cells": []}}
    st.dataframe(
        table,
        hide_index=True,
        height=min(560, 36 + 33 * len(table)),
        on_select=follow_table,
        selection_mode=["single-row-required", "single-cell"],  # so that a click on a name counts too
        key=key,
    )
    return shown[row]


def _row_of(linked: Entry, shown: list[Entry]) -> int:
    """A BBOB function stays chosen when the filters move to another instance or dimension."""
    if linked in shown:
        return shown.index(linked)
    function = linked.id.partition("-")[0] if bbob.identify(linked.id) else linked.id
    return next((row for row, member in enumerate(shown) if member.id.startswith(f"{function}-i")), 0)


def _describe(chosen: Entry) -> None:
    st.header(plain(chosen.name), anchor=False)
    badges = [
        f":blue-badge[{'Maximise' if chosen.sense == 'max' else 'Minimise'}]",
        f":gray-badge[{count(chosen.dimension, 'variable')}]",
        f":gray-badge[Best known: {number(chosen.best_known, 9)}]",
        f":gray-badge[Default budget: {chosen.budget:,}]",
    ]
    if chosen.constrained:
        badges.append(":violet-badge[Constrained]")
    if chosen.noisy:
        badges.append(":violet-badge[Noisy]")
    if chosen.reconstruction:
        badges.append(":orange-badge[Reconstruction]")
    st.write(" ".join(badges))
    st.write(plain(chosen.description))
    with st.container(horizontal=True):
        if chosen.residuals:
            fit_button(chosen.id)
        if st.button("Launch a study", icon=":material/rocket_launch:", key=f"study_{chosen.id}"):
            navigation.go_to("launch", problem=chosen.id)


def _landscape(chosen: Entry) -> None:
    place, fields = st.container(), NumberFields()
    seed = fields.whole(
        "Seed of the replay", 0, MAX_SEED, placeholder="0", width=160, key="seed", bind="query-params"
    )
    if fields.faults:
        fields.show_faults()
        return
    with place, st.spinner("Drawing the landscape"):
        problem = get(chosen.id, noise=False)
        plot(landscape(problem, seed or 0), "landscape")
        st.caption(
            "Press Play to watch the population of eacop. Each colour band covers an equal share of the box."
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
