"""The way from a run to its page in MLflow."""

from contextlib import ExitStack

import streamlit as st

from eacop.app.web.widgets.basics import on_loopback, reporting_errors
from eacop.app.web.widgets.state import workspace
from eacop.storage.mlflow import connection, own_pages
from eacop.storage.mlflow.history import LoggedRun


def show(run: LoggedRun) -> None:
    """A link, or a button that starts the pages. Pages on loopback are of no use to a remote visitor."""
    remote_store = connection.is_server(workspace())
    if not remote_store and not on_loopback():
        return
    if pages := own_pages.address(workspace()):
        url = own_pages.link(pages, run.experiment_id, run.id)
        st.link_button("Open in MLflow", url, icon=":material/open_in_new:")
        return
    why = "Only you can reach them, and they close with the dashboard."
    if not remote_store and st.button("Start MLflow's pages", icon=":material/play_arrow:", help=why):
        with reporting_errors():
            with st.spinner("Starting MLflow"):
                _started().enter_context(own_pages.serving(workspace()))
            st.rerun()


@st.cache_resource(show_spinner=False)
def _started() -> ExitStack:
    """Holds the server for as long as the dashboard lives."""
    return ExitStack()
