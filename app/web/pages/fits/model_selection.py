"""Rival models for the same data: their comparison, and choosing more."""

from dataclasses import replace

import streamlit as st

from eacop.app.web.pages.fits import address
from eacop.app.web.pages.fits.topic_view import show_topic
from eacop.app.web.widgets import address as query
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import show_table
from eacop.app.web.widgets.state import workspace
from eacop.experiments import control
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.analysis.model_selection import Rivals
from eacop.experiments.report import fit_tables, fit_topics
from eacop.experiments.study.stored import model_paths
from eacop.problems.models.folder import ModelFolder


def show(found: Rivals, fit: FittedRun) -> None:
    if len(found.fits) > 1:
        show_topic(fit_topics.comparison(replace(found, absent=())))
        columns = st.columns(2, gap="large")
        for number, each in enumerate(found.fits):
            with columns[number % 2]:
                st.subheader(plain(each.label), anchor=False)
                show_table(fit_tables.parameter_table(each))
    _choose(found, fit)


def _choose(found: Rivals, fit: FittedRun) -> None:
    folder = ModelFolder(workspace().models)
    with st.container(border=True):
        st.write(
            "Does another model explain the same data better? Choose it among your models. All are "
            "then fitted as they are now, in a new study, and compared by AIC."
        )
        paths = model_paths(workspace(), fit.run.study)
        fitted = [paths.get(each.run.problem) for each in found.fits]
        titles = {
            folder.label(path): title
            for path, title in folder.titles().items()
            if path.resolve() not in fitted
        }
        if not titles:
            st.caption(
                "You have no other model. To make one, press **Duplicate** on a model and edit the copy."
            )
            return
        st.session_state["rivals"] = labels = query.read_all("rival", titles)
        st.multiselect(
            "Rival models",
            titles,
            format_func=lambda label: f"{titles[label]} ({label})",
            key="rivals",
            on_change=lambda: query.write("rival", st.session_state["rivals"]),
            select_all=False,
        )
        chosen = [folder.root / label for label in labels]
        key = f"fit_rivals_{fit.run.run_id}"
        if st.button("Fit and compare", key, type="primary", icon=":material/balance:", disabled=not chosen):
            with st.spinner("Checking that the data are the same"):
                address.open_study(control.fit_again(workspace(), fit.run.run_id, rivals=chosen))
            st.rerun()
