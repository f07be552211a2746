"""Users' own models: the list, one model with its check, and the editors."""

import streamlit as st

from eacop.app.web.pages.models import detail, form, library
from eacop.app.web.widgets.state import workspace
from eacop.problems.models.folder import ModelFolder


def render() -> None:
    st.title("My models", anchor=False)
    folder = ModelFolder(workspace().models)
    query = st.query_params
    if not query.keys() & {"new", "edit", "model"}:
        library.show(folder)
        return
    # After a link within a page, Streamlit tells the browser of the new address only if we set it again.
    query.from_dict(query.to_dict())
    st.button("All models", icon=":material/arrow_back:", type="tertiary", on_click=query.clear)
    if "new" in query:
        form.new(folder, "control" if query["new"] == "control" else "fit")
    elif "edit" in query:
        form.edit(folder, folder.find(query["edit"]))
    else:
        detail.show(folder, folder.find(query["model"]))
