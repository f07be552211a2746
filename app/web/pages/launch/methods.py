"""Choosing the methods of a study, and their settings."""

import re
from typing import Any

import streamlit as st

from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.experiments import Method
from eacop.experiments.paper.presets import PAPER_METHODS
from eacop.experiments.study.methods import sweep
from eacop.solvers import DEFAULT_METHOD, SOLVERS, get_solver
from eacop.solvers.base import Setting, Solver

Choice = tuple[str, dict[str, list[Any]]]


def choose_methods(linked: list[str]) -> list[Choice]:
    """Each chosen solver, with the values typed for its settings. A link names those ticked at first."""
    first = []
    for name in linked:
        with reporting_errors():
            first.append(get_solver(name).name)
    with st.container(horizontal=True, gap="medium"):
        chosen = [
            solver
            for solver in SOLVERS.values()
            if st.checkbox(
                solver.name,
                value=solver.name in (first or (DEFAULT_METHOD, *PAPER_METHODS)),
                help=plain(solver.summary),
                key=f"launch_use_{solver.name}",
                persist_state="session",
            )
        ]
    if not chosen:
        return []
    with st.expander("Settings and sweeps"):
        st.caption("Several values, as in `5 10 22`, make a sweep: each runs as a method of its own.")
        tabs = st.tabs([solver.name for solver in chosen])
        choices = []
        for tab, solver in zip(tabs, chosen, strict=True):
            with tab:
                choices.append((solver.name, _settings(solver)))
    return choices


def as_methods(choices: list[Choice]) -> list[Method]:
    return [method for choice in choices for method in sweep(*choice)]


def _settings(solver: Solver) -> dict[str, list[Any]]:
    st.caption(plain(solver.summary))
    columns = st.columns(3)
    values = {}
    for i, setting in enumerate(solver.describe().values()):
        with columns[i % len(columns)]:
            values[setting.name] = _values(setting, f"launch_{solver.name}_{setting.name}")
    return values


def _values(setting: Setting, key: str) -> list[Any]:
    default = str(setting.default).lower()
    shared: dict[str, Any] = {"key": key, "help": plain(setting.help), "placeholder": default}
    if choices := ("true", "false") if setting.kind is bool else setting.choices:
        return st.multiselect(
            plain(setting.name), choices, select_all=False, persist_state="session", **shared
        )
    typed = st.text_input(plain(setting.name), persist_state="session", **shared) or ""
    # A bare comma is not a separator: "0,5" must not quietly become a sweep over 0 and 5.
    return re.sub(r",\s|;", " ", typed).split()
