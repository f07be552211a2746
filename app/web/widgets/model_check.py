"""What the check of a model has to say, beyond whether it works."""

import streamlit as st

from eacop.app.web.widgets.basics import plain
from eacop.problems.models import Check


def show_remarks(check: Check, opened: bool) -> None:
    for warning in check.warnings:
        st.warning(plain(warning), icon=":material/warning:")
    if check.notes:
        with st.expander("How the model was read", opened, icon=":material/fact_check:"):
            st.markdown("\n".join(f"- {plain(note)}" for note in check.notes))
