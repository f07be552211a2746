"""What the page's address holds: the study, the run, the view with its choices, and the prediction."""

import streamlit as st

from eacop.app.web.widgets.state import remember_studies

Asked = tuple[tuple[str, ...], str | None, str | None]
"""The arguments of `Scenario.parse`."""


def open_study(name: str) -> None:
    for key in ("id", "view", "predict", "until", "experiment", "rival"):
        st.query_params.pop(key, None)
    remember_studies([name])


def asked_prediction() -> Asked | None:
    query = st.query_params
    asked = tuple(query.get_all("predict")), query.get("until"), query.get("experiment")
    return asked if any(asked) else None


def ask_prediction(changes: list[str], until: str, experiment: str) -> None:
    st.query_params.update(
        {"predict": changes, "until": until, "experiment": [experiment] if experiment else []}
    )
