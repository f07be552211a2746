"""Uploading, editing and deleting users' files. Code is taken only while the dashboard is on loopback."""

from pathlib import Path

import streamlit as st

from eacop.app.web.widgets.basics import on_loopback, reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.errors import EacopError
from eacop.experiments.study import method_files
from eacop.problems.models import check
from eacop.problems.models.drafts.draft import TEXT, Draft, Place, digest, remove_with_drafts
from eacop.problems.models.folder import MethodFolder, ModelFolder, back_up
from eacop.text import MAX_FILE_BYTES, MEGABYTE, read_text

UPLOAD_MEGABYTES = MAX_FILE_BYTES // MEGABYTE

_TEXT = Place(TEXT)


def upload_python(folder: ModelFolder, caption: str) -> Path | None:
    """The file that has just been added, if one has."""
    if not on_loopback():
        _say_why_not(folder)
        return None
    st.caption(caption)
    uploads = st.file_uploader(
        "Python files",
        accept_multiple_files=True,
        label_visibility="collapsed",
        max_upload_size=UPLOAD_MEGABYTES,
    )
    if uploads and st.button("Add these files", type="primary"):
        return folder.add_python([(upload.name, upload.getvalue()) for upload in uploads])
    return None


def show_source(folder: ModelFolder, path: Path, opened: bool) -> None:
    source, language = read_text(path), {".py": "python", ".toml": "toml"}.get(path.suffix.lower(), "yaml")
    unsaved = next((each for each in Draft.of_model(folder, path) if each.kind == TEXT), None)
    editing = f"editing_{path}"
    st.session_state.setdefault(editing, unsaved is not None)
    opened |= st.session_state[editing]
    with st.expander(plain(folder.label(path)), expanded=opened, icon=":material/code:"):
        if on_loopback() and st.toggle("Edit the text", key=editing):
            _edit(unsaved or Draft(folder, TEXT, folder.label(path), digest(path)), path, source, language)
            return
        st.code(source, language=language, line_numbers=True)
        if language == "python" and not on_loopback():
            _say_why_not(folder)


def delete_button(folder: ModelFolder, path: Path) -> bool:
    """Whether the file has just been deleted."""
    with st.popover("Delete", icon=":material/delete:"):
        doomed = f"the folder {path.parent.name}" if folder.owns_folder(path) else path.name
        st.write(f"Delete {plain(doomed)}? Studies keep their own copy of the {folder.noun}.")
        if deleted := st.button("Delete for good"):
            remove_with_drafts(folder, path)
    return deleted


def _edit(draft: Draft, path: Path, source: str, language: str) -> None:
    key = f"source_{path}"

    def keep() -> None:
        draft[_TEXT] = st.session_state[key]
        with reporting_errors():
            draft.keep()

    if st.session_state.get(key) != (text := draft[_TEXT] if draft.revision else source):
        st.session_state[key] = text
    st.text_area("Text", height=420, key=key, on_change=keep)
    if draft.is_stale:
        st.warning("The file has changed since this edit began. Saving replaces it, and keeps a .bak copy.")
    with st.container(horizontal=True, vertical_alignment="center"):
        save = st.button("Save and check", type="primary", icon=":material/check:")
        st.button("Discard changes", type="tertiary", on_click=draft.discard)
        st.caption("These changes are not saved yet." if draft.revision else "")
    if not save:
        return
    try:
        if draft.is_stale:
            back_up(path)
        with st.spinner("Trying the new text"):
            is_method = isinstance(draft.folder, MethodFolder)
            draft.folder.save_text(path, text, _method_failure if is_method else _failure)
    except EacopError as error:
        st.error(plain(error), icon=":material/error:")
        st.code(text, language=language, line_numbers=True)
    else:
        draft.discard()
        st.rerun()


def _failure(path: Path) -> str:
    found = check(path)
    return found.error if found.point is None else ""


def _method_failure(path: Path) -> str:
    try:
        _, found = method_files.examine(path)
    except EacopError as error:
        return str(error)
    return found.faults[-1] if found.description is None or found.stalls else ""


def _say_why_not(folder: ModelFolder) -> None:
    st.caption(
        "Python is code, so it can be uploaded or edited only while the dashboard listens on this machine "
        f"alone. Put the files into the {folder.noun} folder instead."
    )
