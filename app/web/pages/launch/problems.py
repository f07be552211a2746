"""Choosing the problems of a study, and checking the user's own models."""

from pathlib import Path

import streamlit as st

from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.model_check import show_remarks
from eacop.app.web.widgets.problem_filter import filtered_entries
from eacop.app.web.widgets.state import checked, forget_checks, workspace
from eacop.errors import InputError
from eacop.problems import models
from eacop.problems.catalogue import entries, entry, is_model_file, select
from eacop.problems.models.folder import ModelFolder

_CHOSEN = "launch_problems"
_COMPLAINT = "launch_path_complaint"


def choose_problems() -> list[str]:
    """Ids and paths. `?problem=` in the URL adds one."""
    st.session_state.setdefault(_CHOSEN, [])
    if "problem" in st.query_params:
        with reporting_errors():
            _add(select(st.query_params.pop("problem")))

    matching = [member.id for member in filtered_entries("launch", "lm")]
    own = [str(path) for path in ModelFolder(workspace().models).entries()]
    with st.container(horizontal=True):
        st.button(
            f"Add all {len(matching)}",
            on_click=_add,
            args=[matching],
            disabled=not matching,
            icon=":material/add:",
        )
        with st.popover("Add my own model", icon=":material/science:"):
            for path in own:
                st.button(
                    plain(_label(path)), key=f"add_{path}", on_click=_add, args=[[path]], type="tertiary"
                )
            st.text_input(
                "Path of a model file",
                key="launch_path",
                on_change=_add_path,
                placeholder="reactor.py, kinetics.toml or problem.yaml",
                help="On the machine that runs the dashboard. To write or upload a model, go to My models.",
            )
    if complaint := st.session_state.pop(_COMPLAINT, ""):
        st.error(plain(complaint))
    # Every problem can be typed; the filters decide which are offered first.
    offered = [*matching, *own, *st.session_state[_CHOSEN], *(member.id for member in entries())]
    return st.multiselect(
        "Problems",
        list(dict.fromkeys(offered)),
        format_func=_label,
        key=_CHOSEN,
        placeholder="Pick or type problems, or add all that match the filters",
        select_all=False,
        filter_mode="contains",
        persist_state="session",
    )


def check_models(problems: list[str]) -> list[models.Check]:
    """Show one evaluation of each model file. It is repeated when the file changes, or on request."""
    checks = []
    for path in map(Path, filter(is_model_file, problems)):
        checks.append(check := checked(path, panels=False))
        if check.error:
            (st.warning if check.launchable else st.error)(plain(check.error))
        else:
            st.success(plain(f"{path.name} works: {check.summary()}."), icon=":material/check:")
        show_remarks(check, opened=False)
    if checks:
        st.button("Check again", on_click=forget_checks, icon=":material/refresh:", type="tertiary")
    return checks


def _add(refs: list[str]) -> None:
    st.session_state[_CHOSEN] = list(dict.fromkeys([*st.session_state[_CHOSEN], *refs]))


def _add_path() -> None:
    # File managers put quotes around a copied path.
    if typed := st.session_state["launch_path"].strip().strip("\"'"):
        try:
            _add(select(typed))
            st.session_state["launch_path"] = ""
        except InputError as error:
            st.session_state[_COMPLAINT] = str(error)


def _label(ref: str) -> str:
    return f"{Path(ref).parent.name}/{Path(ref).name}" if is_model_file(ref) else entry(ref).name
