"""Uploading and editing users' files. Code is taken only while the dashboard serves this machine alone."""

from pathlib import Path

import streamlit as st

from eacop.app.web.widgets.basics import on_loopback, reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.problems.models.folder import ModelFolder
from eacop.text import MAX_FILE_BYTES, MEGABYTE, read_text

UPLOAD_MEGABYTES = MAX_FILE_BYTES // MEGABYTE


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
    with st.expander(plain(folder.label(path)), expanded=opened, icon=":material/code:"):
        if on_loopback() and st.toggle("Edit the text"):
            with st.form("model_source", border=False), reporting_errors():
                edited = st.text_area("Text", source, height=420, key=f"model_source_{hash(source)}")
                if st.form_submit_button("Save and check", type="primary"):
                    folder.save_text(path, edited)
                    st.rerun()
            return
        st.code(source, language=language, line_numbers=True)
        if language == "python" and not on_loopback():
            _say_why_not(folder)


def _say_why_not(folder: ModelFolder) -> None:
    st.caption(
        "Python is code, so it can be uploaded or edited only while the dashboard listens on this machine "
        f"alone. Put the files into the {folder.noun} folder instead."
    )
