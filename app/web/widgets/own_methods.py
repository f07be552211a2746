"""Method files as pages name them, and their checks."""

from pathlib import Path

import streamlit as st

from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import remembered_check, workspace
from eacop.errors import InputError
from eacop.experiments.study.method_files import examine
from eacop.method_check import MethodCheck
from eacop.plugins.files import method_path
from eacop.problems.models import Snapshot
from eacop.problems.models.folder import MethodFolder, seems_a_method


def method_folder() -> MethodFolder:
    return MethodFolder(workspace().methods)


def method_file(typed: str) -> Path:
    """From a path, which may start at the method folder. A page runs no other kind of script."""
    # File managers put quotes around a copied path.
    path = method_path(method_folder().root / Path(typed.strip().strip("\"'")).expanduser())
    if not seems_a_method(path):
        raise InputError(f"{path.name} is no method file. One defines `{MethodFolder.definition}`.")
    return path


def short_name(path: Path) -> str:
    """What `method_file` takes back to this path."""
    root = method_folder().root.resolve()
    path = path.resolve()
    return path.relative_to(root).as_posix() if path.is_relative_to(root) else str(path)


def checked_method(path: Path) -> tuple[Snapshot, MethodCheck]:
    return remembered_check(path, "method", lambda: examine(path))


def show_faults(check: MethodCheck, lead: str = "") -> None:
    for fault in check.faults:
        if fault == check.error:
            st.error(plain(lead + fault), icon=":material/error:")
        else:
            st.warning(plain(lead + fault), icon=":material/warning:")
    for note in check.notes:
        st.info(plain(lead + note), icon=":material/info:")
