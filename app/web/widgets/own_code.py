"""Users' model and method files: uploading, editing, deleting and checking them.

Code is taken only while the dashboard is on loopback.
"""

from pathlib import Path
from typing import Any

import streamlit as st

from eacop.app.web.widgets.basics import on_loopback, plain, reporting_errors, show_warnings
from eacop.app.web.widgets.state import forget_checks, remembered_check, workspace
from eacop.errors import EacopError, InputError
from eacop.experiments.study import method_files
from eacop.method_check import MethodCheck
from eacop.plugins.method_process import method_path
from eacop.problems.models import Check, Snapshot, check
from eacop.problems.models.editor.draft import TEXT, Draft, remove_with_drafts
from eacop.problems.models.folder import MethodFolder, ModelFolder, Verdict, digest, seems_a_method, stamp
from eacop.text import MAX_FILE_BYTES, MEGABYTE, read_text

UPLOAD_MEGABYTES = MAX_FILE_BYTES // MEGABYTE

_PENCIL = ":material/edit:"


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


def find(folder: ModelFolder, label: str) -> Path:
    """If the file is gone, the page ends here, with any text that was typed for it."""
    with reporting_errors():
        return folder.find(label)
    for draft in Draft.listed(folder):
        if (draft.kind, draft.model) == (TEXT, label):
            st.caption("This text was typed for it, and was not saved.")
            st.code(draft[TEXT], language=_language(Path(label)))
            st.button("Discard this text", key=f"discard_{draft.id}", on_click=draft.discard)
    st.stop()


class Editor:
    """One file as its page shows it, with the text that this tab has typed for it.

    Its buttons' keys hold the file's path and digest, so Streamlit drops a click on an earlier version.

    Attributes:
        unsaved: Whether the page shows another text than the file's.
    """

    def __init__(self, folder: ModelFolder, path: Path) -> None:
        self._folder, self._path, self._digest = folder, path, digest(path)
        self._source, self._version = read_text(path), f"{path}_{self._digest}"
        self._check = _method_verdict if isinstance(folder, MethodFolder) else _model_verdict
        self._editing, self._shown, self._typed = (f"{key}_{path}" for key in ("editing", "shown", "typed"))
        self._asked_to_check = False

        state = st.session_state
        if self._editing not in state:  # the page has just been opened
            self._take_up_draft()
            state.update({self._editing: state[self._typed] is not None, self._shown: self._digest})
        if state[self._typed] is not None and state[self._typed][TEXT] == self._source:
            self._discard()
        self._draft: Draft = state[self._typed] or Draft(folder, TEXT, folder.label(path), self._digest)
        self._text = self._draft[TEXT] if state[self._typed] else self._source
        self.unsaved = on_loopback() and state[self._editing] and self._text != self._source
        if state[self._shown] != self._digest:
            state[self._shown] = self._digest
            st.toast(f"{plain(path.name)} was changed elsewhere. Look at it again before you act on it.")

    def button(self, label: str, disabled: bool = False, key: str = "", **options: Any) -> bool:
        """One that acts on the file as it is saved, and so waits while another text is shown."""
        disabled |= self.unsaved
        return (
            st.button(label, f"{label}_{key}_{self._version}", disabled=disabled, **options) and not disabled
        )

    def check_button(self) -> None:
        forget = None if self.unsaved else forget_checks
        self._asked_to_check = st.button("Check again", icon=":material/refresh:", on_click=forget)

    def delete_button(self) -> bool:
        """Whether the file has just been deleted."""
        folder, path = self._folder, self._path
        with st.popover("Delete", icon=":material/delete:"):
            whole = folder.owns_folder(path)
            doomed = f"the folder {path.parent.name}" if whole else path.name
            st.write(f"Delete {plain(doomed)}? Studies keep their own copy of the {folder.noun}.")
            content = hash(stamp(path)) if whole else ""
            if deleted := st.button("Delete for good", f"delete_{self._version}_{content}"):
                remove_with_drafts(folder, path)
        return deleted

    def show_unsaved(self) -> None:
        """In place of the saved file's verdict."""
        rest = "The rest of this page describes the saved file."
        if not self._asked_to_check:
            st.info(f"The text below is not saved yet. Save it or discard it first. {rest}", icon=_PENCIL)
            return
        with st.spinner("Trying the new text"):
            error, warnings = self._folder.try_text(self._path, self._text, self._check)
        if error:
            st.error(plain(f"The unsaved text does not work. {error}"), icon=":material/error:")
        else:
            st.info(f"The unsaved text runs. Press **Save and check** to use it. {rest}", icon=_PENCIL)
        show_warnings(warnings)

    def show_source(self, opened: bool) -> None:
        language, opened = _language(self._path), opened or st.session_state[self._editing]
        with st.expander(plain(self._folder.label(self._path)), expanded=opened, icon=":material/code:"):
            if on_loopback() and st.toggle("Edit the text", key=self._editing):
                self._edit()
                return
            st.code(self._source, language=language, line_numbers=True)
            if language == "python" and not on_loopback():
                _say_why_not(self._folder)

    def _edit(self) -> None:
        draft, key = self._draft, f"source_{self._path}"

        def keep() -> None:
            draft[TEXT] = st.session_state[key]
            st.session_state[self._typed] = draft
            with reporting_errors():
                draft.keep()

        if st.session_state.get(key) != self._text:
            st.session_state[key] = self._text
        st.text_area("Text", height=420, key=key, on_change=keep)
        is_stale = draft.base != self._digest
        with st.container(horizontal=True, vertical_alignment="center"):
            label = "Replace the file with this text" if is_stale else "Save and check"
            save = st.button(label, f"save_{self._version}", type="primary", icon=":material/check:")
            st.button("Discard changes", type="tertiary", on_click=self._discard)
            st.caption("These changes are not saved yet." if self.unsaved else "")
        if save:
            self._save()
        if is_stale:
            st.warning(
                "The file was changed in another tab or an editor since this edit began, and now reads as "
                "below. If you replace it, a .bak copy is kept beside it.",
                icon=":material/warning:",
            )
            st.code(self._source, language=_language(self._path), line_numbers=True)

    def _save(self) -> None:
        try:
            if self.unsaved:
                with st.spinner("Trying the new text"):
                    self._folder.save_text(
                        self._path, self._text, self._check, self._digest, self._draft.base
                    )
                    # Before the spinner ends, since any call to Streamlit may be this run's last.
                    self._discard()
                    st.session_state[self._shown] = digest(self._path)
        except EacopError as error:
            st.error(plain(error), icon=":material/error:")
            st.code(self._text, language=_language(self._path), line_numbers=True)
        else:
            forget_checks()
            st.rerun()

    def _take_up_draft(self) -> None:
        """This tab's own if it is still stored, and else the latest."""
        own = st.session_state.get(self._typed)
        drafts = [each for each in Draft.of_model(self._folder, self._path) if each.kind == TEXT]
        drafts.sort(key=lambda each: own is None or each.id != own.id)
        st.session_state[self._typed] = next(iter(drafts), None)

    def _discard(self) -> None:
        if draft := st.session_state[self._typed]:
            draft.discard()
        st.session_state[self._typed] = None


def _language(path: Path) -> str:
    return {".py": "python", ".toml": "toml"}.get(path.suffix.lower(), "yaml")


def _model_verdict(path: Path) -> Verdict:
    found = check(path)
    return (
        Verdict(found.error)
        if found.point is None
        else Verdict("", (*filter(None, [found.error]), *found.warnings))
    )


def _method_verdict(path: Path) -> Verdict:
    try:
        _, found = method_files.examine(path)
    except EacopError as error:
        return Verdict(str(error))
    return Verdict(found.error, tuple(fault for fault in found.faults if fault != found.error))


def _say_why_not(folder: ModelFolder) -> None:
    st.caption(
        "Python is code, so it can be uploaded or edited only while the dashboard listens on this machine "
        f"alone. Put the files into the {folder.noun} folder instead."
    )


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
    return remembered_check(path, "method", lambda: method_files.examine(path))


def show_remarks(check: Check, opened: bool) -> None:
    """What the check of a model has to say, beyond whether it works."""
    show_warnings(check.warnings)
    if check.notes:
        with st.expander("How the model was read", opened, icon=":material/fact_check:"):
            st.markdown("\n".join(f"- {plain(note)}" for note in check.notes))


def show_faults(check: MethodCheck, lead: str = "") -> None:
    for fault in check.faults:
        if fault == check.error:
            st.error(plain(lead + fault), icon=":material/error:")
        else:
            st.warning(plain(lead + fault), icon=":material/warning:")
    for note in check.notes:
        st.info(plain(lead + note), icon=":material/info:")
