"""Users' own methods: the list, the ways to add one, and one method with its check."""

from pathlib import Path
from typing import NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.own_code import (
    Editor,
    checked_method,
    find,
    method_folder,
    show_faults,
    upload_python,
)
from eacop.app.web.widgets.state import workspace
from eacop.errors import EacopError, listing
from eacop.experiments import control
from eacop.experiments.formatting import moment
from eacop.experiments.study.stored import versions_by_study
from eacop.method_check import MethodCheck
from eacop.problems.models import Snapshot
from eacop.problems.models.folder import METHOD_EXAMPLES, MethodFolder
from eacop.solvers import DEFAULT_METHOD

_RECENT_STUDIES = 8


def render() -> None:
    heading = st.container(horizontal=True, vertical_alignment="center")
    heading.title("My methods", anchor=False)
    folder, query = method_folder(), st.query_params
    if "method" not in query:
        _listing(folder)
        _ways_to_add(folder)
        return
    # After a link within a page, Streamlit tells the browser of the new address only if we set it again.
    query.from_dict(query.to_dict())
    heading.button("All methods", icon=":material/arrow_back:", type="tertiary", on_click=query.clear)
    _detail(folder, find(folder, query["method"]))


def _listing(folder: MethodFolder) -> None:
    entries = folder.entries()
    lead = "These are the methods in" if entries else "No methods yet. Add one below, or put its files into"
    st.caption(f"{lead} {plain(folder.root)}")
    if not entries:
        return
    with st.container(border=True, gap="xsmall"):
        for path in entries:
            name, changed, launch = st.columns([8, 3, 2], vertical_alignment="center")
            with name:
                navigation.link("methods", f"**{plain(folder.label(path))}**", method=folder.label(path))
            changed.caption(f"Changed {moment(path.stat().st_mtime)}")
            with launch:
                navigation.link("launch", "Launch →", method=[folder.label(path), DEFAULT_METHOD])


def _ways_to_add(folder: MethodFolder) -> None:
    st.subheader("Add a method", anchor=False)
    examples, own = (column.container(border=True, height="stretch") for column in st.columns(2))
    with examples, reporting_errors():
        st.markdown("**Start from an example**")
        st.caption("A method is a short Python file. Copy one of these, and edit it here or in your editor.")
        for example, title in METHOD_EXAMPLES.items():
            if st.button(title, width="stretch"):
                _open(folder, folder.add_example(example))
    with own, reporting_errors():
        st.markdown("**Upload your own**")
        caption = f"A file that defines `{folder.definition}`, and the files that it uses."
        if added := upload_python(folder, caption):
            _open(folder, added)


def _open(folder: MethodFolder, path: Path) -> NoReturn:
    navigation.go_to("methods", method=folder.label(path))


def _detail(folder: MethodFolder, path: Path) -> None:
    st.subheader(plain(path.stem), anchor=False)
    # These keep their places whatever they hold, so that the text below is not drawn anew under the hand.
    heading, verdict, details = st.container(), st.container(), st.container()
    editor, snapshot = Editor(folder, path), None
    with verdict:
        try:
            snapshot, check = checked_method(path)
        except EacopError as error:
            check = MethodCheck(faults=(str(error),))
    with heading:
        if snapshot and check.description:
            st.markdown(f":gray-badge[Version {snapshot.version}] {plain(check.description.summary)}")
        _actions(editor, folder, path, check)
    with verdict, reporting_errors():
        if editor.unsaved:
            editor.show_unsaved()
        else:
            if not check.faults:
                st.success(check.summary(), icon=":material/check:")
            show_faults(check)
    if snapshot and check.description:
        with details:
            _studies(editor, path, snapshot, check.launchable)
            if settings := check.description.settings:
                defaults = ", ".join(f"{setting.name} = {setting.spelled_default}" for setting in settings)
                st.caption(plain(f"Its settings, which a study can change or sweep: {defaults}."))
    editor.show_source(opened=True)


def _actions(editor: Editor, folder: MethodFolder, path: Path, check: MethodCheck) -> None:
    with st.container(horizontal=True), reporting_errors():
        if editor.button(
            "Launch a study", not check.launchable, type="primary", icon=":material/rocket_launch:"
        ):
            navigation.go_to("launch", method=[folder.label(path), DEFAULT_METHOD])
        editor.check_button()
        if editor.delete_button():
            navigation.go_to("methods")


def _studies(editor: Editor, path: Path, snapshot: Snapshot, launchable: bool) -> None:
    """The way to see whether an edit has helped: the same problems and seeds, and only the new runs."""
    used = list(versions_by_study(workspace(), path).items())[:_RECENT_STUDIES]
    if not used:
        return
    with st.container(border=True, gap="xsmall"):
        for name, digests in used:
            link, versions, action = st.columns([5, 5, 3], vertical_alignment="center")
            with link:
                navigation.link("compare", f"**{plain(name)}**", study=name)
            if snapshot.digest in digests:
                versions.caption("This study has the present version.")
                continue
            versions.caption(f"This study has version {listing([digest[:8] for digest in digests])}.")
            hint = "It runs on the same problems with the same seeds, as one more method."
            with action:
                key = f"{control.info(workspace(), name).uid}_{snapshot.digest}"
                add = editor.button("Add this version", not launchable, key, icon=":material/add:", help=hint)
            if add:
                with reporting_errors(), st.spinner("Queueing the runs"):
                    _add_version(name, path)
                    navigation.go_to("progress", study=name)


def _add_version(name: str, path: Path) -> None:
    """With each set of options that the study gave the file."""
    alike = (m for m in control.stored_study(workspace(), name).methods if m.solver == str(path.resolve()))
    first = {tuple(method.options.items()): method for method in reversed(list(alike))}
    files = control.prepare_methods(workspace(), name, list(first.values())[::-1])
    control.extend(workspace(), name, methods=files)
