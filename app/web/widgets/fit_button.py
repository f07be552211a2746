"""The one button that fits a model."""

from pathlib import Path
from typing import NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.state import workspace
from eacop.experiments import control


def fit_button(model: str | Path) -> None:
    why = "Find the parameters that fit the data best, and how well they are known."
    if st.button("Fit", type="primary", icon=":material/show_chart:", help=why, key=f"fit_{model}"):
        start_fit(model)


def start_fit(model: str | Path) -> NoReturn:
    with st.spinner("Starting the fit"):
        name = control.submit_fit(workspace(), model)
    navigation.go_to("fits", study=name)
