"""Users' own models: the list, one model with its check, and the editors."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.models import form, library, plan
from eacop.app.web.widgets.own_code import find
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import CONTROL, FIT, PLANS, TEXT, Draft
from eacop.problems.models.editor.plan import open_plan
from eacop.problems.models.folder import ModelFolder

_OPEN_DRAFT = "open_draft"


def render() -> None:
    heading = st.container(horizontal=True, vertical_alignment="center")
    heading.title("My models", anchor=False)
    folder = ModelFolder(workspace().models)
    query = st.query_params
    in_form = query.keys() & {"new", "edit", "draft"}
    if navigation.arrive() or not in_form:
        st.session_state.pop(_OPEN_DRAFT, None)
    if not in_form and "model" not in query:
        library.show(folder)
        return
    # After a link within a page, Streamlit tells the browser of the new address only if we set it again.
    query.from_dict(query.to_dict())
    heading.button("All models", icon=":material/arrow_back:", type="tertiary", on_click=query.clear)
    if in_form:
        st.session_state[_OPEN_DRAFT] = draft = _asked_draft(folder, st.session_state.get(_OPEN_DRAFT))
        (plan if draft.kind in PLANS else form).show(draft)
    else:
        library.show_model(folder, find(folder, query["model"]))


def _asked_draft(folder: ModelFolder, shown: Draft | None) -> Draft:
    """The one that is being `shown`, if the address still means it."""
    query = st.query_params
    if "draft" in query:
        draft = shown if shown and shown.id == query["draft"] else Draft.resume(folder, query["draft"])
        if draft is not None and draft.kind != TEXT:
            return draft
        if not query.keys() >= {"edit", "plan"}:
            raise InputError("This draft has been saved or discarded. Look for it among the models.")
    if "new" in query:
        kind = CONTROL if query["new"] == CONTROL else FIT
        return shown if shown and (shown.kind, shown.model) == (kind, "") else Draft(folder, kind)
    path, kind = folder.find(query["edit"]), query.get("plan", "")
    kinds = (kind,) if kind in PLANS else (FIT, CONTROL)
    if shown and shown.path == path and shown.kind in kinds and (shown.revision or not shown.is_stale):
        return shown
    unsaved = (Draft.resume(folder, each.id) for each in Draft.of_model(folder, path) if each.kind in kinds)
    if kind not in PLANS:
        return next(unsaved, None) or open_draft(folder, path)
    draft = next(unsaved, None) or open_plan(folder, path, kind)
    draft["basis"] = query.get("study", "")
    for name, _, values in (each.partition("=") for each in query.get_all("set") if not draft.revision):
        draft["constants", name] = values
    return draft
