"""The controls that make a search of MLflow."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import NumberFields
from eacop.app.web.widgets.results import widen_lists
from eacop.app.web.widgets.state import remember_studies, wanted_studies
from eacop.notation import read_number
from eacop.problems.catalogue import entries
from eacop.storage.mlflow.history import COMPARISONS, STARTED, STATUSES, Query, SearchField
from eacop.storage.mlflow.listing import Choices, field_label

_DIRECTIONS = ("descending", "ascending")
_IN_MORE = ("param", "metric", "than", "status", "deleted")


def choose_studies(known: list[str]) -> list[str]:
    """Choosing none means all. The address says so, since other pages take no study for the last one seen."""
    key = "history_studies"

    def follow() -> None:
        remember_studies(st.session_state[key])
        address.write("studies", None if st.session_state[key] else "all")
        address.clear("page", "ticked")

    if st.query_params.get("studies") == "all" and "study" not in st.query_params:
        st.session_state[key] = []
    else:
        st.session_state[key] = wanted_studies(known)
        remember_studies(st.session_state[key])
    chosen = st.multiselect(
        "Studies", known, key=key, on_change=follow, placeholder="All of them", select_all=False
    )
    return chosen or known


def choose_query(experiment_ids: tuple[str, ...], choices: Choices, columns: Sequence[Any]) -> Query | None:
    """None, after saying why, if a number cannot be read."""
    problem, method, order, direction, more = columns
    names = {entry.id: entry.name for entry in entries()}
    widen_lists([*choices.methods, *(names.get(ref, ref) for ref in choices.problems)])
    with problem:
        pairs = [("problem", _any("Problem", "problem", choices.problems, lambda ref: names.get(ref, ref)))]
    with method:
        pairs += [("method", _any("Method", "method", choices.methods))]
    with order:
        by = choose_field("Sort by", "sort", [STARTED, *choices.fields], STARTED)
    usual = _DIRECTIONS[by != STARTED]
    way = address.read("order", _DIRECTIONS, usual)
    bound = address.bind("order", way, default=usual, clears=["page"])
    direction.selectbox("Direction", _DIRECTIONS, format_func=str.capitalize, **bound)
    numbers = NumberFields()
    in_use = any(map(st.query_params.get, _IN_MORE))
    with more.popover("More", type="primary" if in_use else "secondary", width="stretch", key="history_more"):
        name_column, value_column = st.columns(2)
        with name_column:
            param = _any("Parameter", "param", [f.key for f in choices.fields if f.kind == "params"])
        with value_column:
            pairs += [(param, _param_value(param, numbers))]
        name_column, sign_column, limit_column = st.columns([2, 1, 1])
        with name_column:
            metric = _any("Metric", "metric", [f.key for f in choices.fields if f.kind == "metrics"])
        sign = address.read("is", COMPARISONS, "<")
        sign_column.selectbox("is", list(COMPARISONS), **_filter("is", sign, default="<"))
        with limit_column:
            limit = numbers.real("than", **_filter("than", address.parse("than", "", _limit)))
        statuses = [status.lower() for status in STATUSES]
        status = address.read("status", statuses, "") or None
        st.selectbox("Status", statuses, index=None, placeholder="Any", **_filter("status", status))
        deleted = address.is_on("deleted")
        st.toggle("Show the runs deleted in MLflow instead", **_filter("deleted", deleted, default=False))
    if numbers.faults:
        numbers.show_faults()
        return None
    return Query(
        experiment_ids=experiment_ids,
        params=tuple((name, text) for name, text in pairs if name and text),
        metrics=((metric, sign, limit),) if metric and limit is not None else (),
        status=status and status.upper(),
        order=by,
        descending=way == "descending",
        deleted=deleted,
    )


def choose_field(label: str, name: str, fields: Sequence[SearchField], default: SearchField) -> SearchField:
    """The address may name a field that others logged, and that has not been seen yet."""
    chosen = address.parse(name, default, _field)
    bound = address.bind(
        name, chosen, key=f"history_{name}", default=default, spell=".".join, clears=["page"]
    )
    offered = list(dict.fromkeys([*fields, chosen]))
    labels = [field_label(field) for field in offered]
    shown = {
        field: text if labels.count(text) == 1 else f"{text} ({field.kind})"
        for field, text in zip(offered, labels, strict=True)
    }
    return st.selectbox(label, offered, format_func=shown.__getitem__, filter_mode="contains", **bound)


def _param_value(param: str, numbers: NumberFields) -> str:
    """MLflow holds parameters as text, so a number is spelt as we log it."""
    bound = _filter("equals", st.query_params.get("equals", ""))
    if param not in ("seed", "max_evals", "max_time"):
        return st.text_input("equals", **bound) or ""
    number = (numbers.real if param == "max_time" else numbers.whole)("equals", 0, **bound)
    return "" if number is None else str(number)


def _any(label: str, name: str, options: Sequence[str], format_func: Any = str) -> str:
    chosen = st.query_params.get(name) or None
    st.selectbox(
        label,
        list(dict.fromkeys(filter(None, [*options, chosen]))),
        index=None,
        format_func=format_func,
        placeholder="Any",
        accept_new_options=True,
        filter_mode="contains",
        **_filter(name, chosen),
    )
    return chosen or ""


def _filter(name: str, value: object, default: object = None) -> dict[str, Any]:
    """Ticks go with the filters, lest a button act on runs that the list no longer holds."""
    return address.bind(name, value, key=f"history_{name}", default=default, clears=["page", "ticked"])


def _field(text: str) -> SearchField:
    kind, _, key = text.partition(".")
    if (kind not in ("params", "metrics") or not key) and (kind, key) != STARTED:
        raise ValueError(text)
    return SearchField(kind, key)  # type: ignore[arg-type]


def _limit(text: str) -> str:
    """What a link asks for must be a number. What was typed stays in its field, to be corrected."""
    if "history_than" not in st.session_state:
        read_number("than", text)
    return text
