"""The controls that make a search of MLflow."""

import streamlit as st

from eacop.app.web.widgets.state import remember_studies, wanted_studies
from eacop.problems.catalogue import entries, select
from eacop.solvers import SOLVERS
from eacop.storage.tracking.history import COMPARISONS, STATUSES, Query, SearchField

_PARAMS = ("problem", "method", "solver", "run", "seed", "max_evals")
_METRICS = ("objective", "gap", "solved", "violation", "evaluations", "seconds")
_STARTED = SearchField("attributes", "start_time")
_SEEN = "history_names_seen"


def note_names(params: set[str], metrics: set[str]) -> None:
    """Offer the parameters and metrics of the runs on show, which others may have logged."""
    seen = st.session_state.setdefault(_SEEN, (set(), set()))
    seen[0].update(params)
    seen[1].update(metrics)


def choose_query(studies: list[str], experiments: dict[str, str]) -> Query:
    """A study has no experiment until its first run is logged, and others' experiments have no study."""
    seen_params, seen_metrics = st.session_state.get(_SEEN, ((), ()))
    params = list(dict.fromkeys([*_PARAMS, *sorted(seen_params)]))
    metrics = list(dict.fromkeys([*_METRICS, *sorted(seen_metrics)]))
    orders = [
        _STARTED,
        *(SearchField("metrics", key) for key in metrics),
        *(SearchField("params", key) for key in params),
    ]
    names = {entry.id: entry.name for entry in entries()}

    study, problem, method, order, direction, more = st.columns(
        [5, 4, 3, 3, 3, 2], vertical_alignment="bottom"
    )
    with study:
        chosen = _choose_studies(list(dict.fromkeys([*studies, *experiments])))
    wanted = {
        "problem": problem.selectbox(
            "Problem",
            select("*"),
            index=None,
            format_func=lambda ref: names.get(ref, ref),
            placeholder="Any",
            accept_new_options=True,
            filter_mode="contains",
        ),
        "method": method.selectbox("Method", SOLVERS, index=None, placeholder="Any", accept_new_options=True),
    }
    by = order.selectbox(
        "Sort by", orders, format_func=lambda c: "started" if c == _STARTED else c.key, key="order"
    )
    descending = direction.selectbox("Direction", ["Descending", "Ascending"]) == "Descending"
    with more.popover("More", icon=":material/filter_list:", width="stretch"):
        name_column, value_column = st.columns(2)
        param = name_column.selectbox("Parameter", params, index=None, accept_new_options=True, key="param")
        value = value_column.text_input("equals")
        name_column, sign_column, limit_column = st.columns([2, 1, 1])
        metric = name_column.selectbox("Metric", metrics, index=None, accept_new_options=True, key="metric")
        sign = sign_column.selectbox("is", COMPARISONS)
        limit = limit_column.number_input("than", value=None, format="%g")
        status = st.selectbox("Status", STATUSES, index=None, format_func=str.lower, placeholder="Any")
        deleted = st.toggle("Show the runs deleted in MLflow instead")
    pairs = [*wanted.items(), (param, value)]
    return Query(
        experiment_ids=tuple(experiments[name] for name in chosen if name in experiments),
        params=tuple((name, text) for name, text in pairs if name and text),
        metrics=((metric, sign, limit),) if metric and limit is not None else (),
        status=status,
        order=by,
        descending=descending,
        deleted=deleted,
    )


def _choose_studies(known: list[str]) -> list[str]:
    """Choosing none means all."""
    key = "history_studies"
    if st.session_state.get(key) != []:
        st.session_state[key] = wanted_studies(known)
        remember_studies(st.session_state[key])
    chosen = st.multiselect(
        "Studies",
        known,
        key=key,
        on_change=lambda: remember_studies(st.session_state[key]),
        placeholder="All of them",
        select_all=False,
    )
    return chosen or known
