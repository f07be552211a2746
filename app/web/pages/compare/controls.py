"""The choices above the comparison: budget, filters and what counts as a tie."""

import pandas as pd
import streamlit as st

from eacop.experiments.analysis.curves import round_budgets
from eacop.experiments.analysis.selection import Selection, StoredStudies

_FULL = "Full"
_PRECISIONS = {"Automatic": None, "Exact": 0.0} | {
    f"{10.0**power:g}": float(f"1e{power}") for power in range(-15, 1)
}


def pick_budget(studies: StoredStudies) -> int | None:
    budgets = round_budgets(studies.runs)
    options = [*budgets, _FULL]
    if not budgets:
        return None
    if st.session_state.get("compare_budget") not in options:
        st.session_state["compare_budget"] = _FULL
    budget = st.select_slider(
        "Budget (evaluations)",
        options,
        format_func=lambda option: option if option == _FULL else f"{option:,}",
        key="compare_budget",
    )
    return budget if isinstance(budget, int) else None


def pick_selection(studies: StoredStudies, budget: int | None) -> Selection:
    runs = studies.runs
    cases, methods = _still_chosen("compare_cases", runs.case), _still_chosen("compare_methods", runs.method)
    active = bool(cases) + bool(methods) + st.session_state.get("compare_shared", False)
    label = f"Filters and ties ({active})" if active else "Filters and ties"
    with (
        st.popover(label, icon=":material/tune:", width="stretch", key="compare_rules"),
        st.container(width=420),
    ):
        cases = st.multiselect(
            "Problems", runs.case.unique().tolist(), key="compare_cases", placeholder="All"
        )
        methods = st.multiselect(
            "Methods", runs.method.unique().tolist(), key="compare_methods", placeholder="All"
        )
        shared_only = st.checkbox(
            "Only problems that every method ran",
            key="compare_shared",
            help="Otherwise a method ranks last on a problem that it did not run.",
        )
        precision = st.selectbox(
            "Precision",
            list(_PRECISIONS),
            key="compare_precision",
            help="Objectives closer than this tie. Automatic is 1e-8, or less for your models' small values.",
        )
        solved_tie = st.checkbox(
            "All solved runs tie",
            key="compare_solved_tie",
            help="Getting further past the problem's target then earns nothing.",
        )
    return Selection(
        studies, tuple(cases), tuple(methods), budget, _PRECISIONS[precision], solved_tie, shared_only
    )


def _still_chosen(key: str, labels: pd.Series) -> list[str]:
    """Forget choices that were made for another study."""
    known = set(labels.unique())
    chosen = st.session_state.get(key, [])
    if not known.issuperset(chosen):
        chosen = st.session_state[key] = [label for label in chosen if label in known]
    return chosen
