"""The models in the workspace, and the ways to add one."""

from pathlib import Path
from typing import NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.own_code import UPLOAD_MEGABYTES, upload_python
from eacop.experiments.formatting import moment
from eacop.problems.catalogue import KINDS
from eacop.problems.models.editor.draft import TEXT, Draft
from eacop.problems.models.editor.proposals import proposed_name
from eacop.problems.models.folder import EXAMPLES, ModelFolder

_KIND_NAMES = {"python": "Python", "equations": "Equations", "petab": "PEtab"}


def show(folder: ModelFolder) -> None:
    _listing(folder)
    _drafts(folder)
    st.subheader("Add a model", anchor=False)
    equations, petab, python = (column.container(border=True, height="stretch") for column in st.columns(3))
    with equations:
        st.markdown("**Equations**")
        st.caption("Start from a spreadsheet or a template, or type your rate equations.")
        if st.button("Fit parameters to data", icon=":material/scatter_plot:", width="stretch"):
            navigation.go_to("models", new="fit")
        if st.button("Optimise controls", icon=":material/tune:", width="stretch"):
            navigation.go_to("models", new="control")
    with petab, reporting_errors():
        st.markdown("**PEtab with SBML**")
        st.caption("A zip of one problem: its YAML file, model and tables.")
        upload = st.file_uploader(
            "PEtab zip", "zip", label_visibility="collapsed", max_upload_size=UPLOAD_MEGABYTES
        )
        if upload is not None:
            open_model(folder, folder.add_petab((upload.name, upload.getvalue())))
    with python, reporting_errors():
        _python(folder)
    st.subheader("Or copy an example", anchor=False)
    with st.container(horizontal=True), reporting_errors():
        for example, title in EXAMPLES.items():
            if st.button(title, key=f"example_{example}"):
                open_model(folder, folder.add_example(example))


def open_model(folder: ModelFolder, path: Path) -> NoReturn:
    navigation.go_to("models", model=folder.label(path))


def kind_badge(path: Path) -> str:
    return f":gray-badge[{_KIND_NAMES[KINDS[path.suffix.lower()]]}]"


def _listing(folder: ModelFolder) -> None:
    entries = folder.titles()
    lead = "These are the models in" if entries else "No models yet. Add one below, or put its files into"
    st.caption(f"{lead} {plain(folder.root)}")
    if not entries:
        return
    with st.container(border=True, gap="xsmall"):
        for path, title in entries.items():
            name, file, changed, launch = st.columns([5, 6, 3, 2], vertical_alignment="center")
            with name:
                navigation.link("models", f"**{plain(title)}**", model=folder.label(path))
            file.markdown(f"{kind_badge(path)} :small[{plain(folder.label(path))}]")
            changed.caption(f"Changed {moment(path.stat().st_mtime)}")
            with launch:
                navigation.link("launch", "Launch →", problem=str(path))


def _drafts(folder: ModelFolder) -> None:
    if not (drafts := Draft.listed(folder)):
        return
    st.subheader("Not saved yet", anchor=False)
    with st.container(border=True, gap="xsmall"):
        for draft in drafts:
            name, what, changed, discard = st.columns([5, 6, 3, 2], vertical_alignment="center")
            title = folder.title(draft.path) if draft.path else draft["name"] or proposed_name(draft)
            with name:
                address = {"model": draft.model} if draft.kind == TEXT else {"draft": draft.id}
                navigation.link("models", f"**{plain(title.strip())}**", **address)
            what.caption(f"Changes to {plain(draft.path.name)}" if draft.path else "A new model")
            changed.caption(f"Changed {moment(draft.changed)}")
            with discard.popover("Discard", type="tertiary", key=f"ask_{draft.id}"):
                st.button("Discard for good", key=f"discard_{draft.id}", on_click=draft.discard)


def _python(folder: ModelFolder) -> None:
    st.markdown("**Python**")
    if added := upload_python(folder, "A file that defines `problem`, and the files that it uses."):
        open_model(folder, added)
