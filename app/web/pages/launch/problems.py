"""Choosing the problems of a study. The address holds them, as `?problem=` for each."""

from pathlib import Path

import streamlit as st

from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.problem_filter import BbobChoice, catalogue, filter_problems
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError, listing
from eacop.experiments.formatting import count
from eacop.problems.catalogue import SUITES, entry, is_model_file, select
from eacop.problems.models.folder import ModelFolder
from eacop.problems.references import single
from eacop.problems.suites import bbob

_LAST_CHOSEN, _COMPLAINT = "launch_problems", "launch_complaint"
_BBOB_INSTANCES, _BBOB_DIMENSION = "1-5", 10
_MOST_LISTED = 200


def recall_problems() -> None:
    """Bring back those that were chosen before a visit to another page."""
    if chosen := st.session_state.get(_LAST_CHOSEN):
        st.query_params["problem"] = chosen


def choose_problems() -> list[str]:
    """Ids and paths."""
    matches = filter_problems(SUITES["lm"], _BBOB_INSTANCES, _BBOB_DIMENSION)
    own = [str(path) for path in ModelFolder(workspace().models).entries()]
    # Every problem can be typed; the filters decide which are offered first.
    offered = [*matches.ids[:_MOST_LISTED], *own, *(member.id for member in catalogue(_BBOB_DIMENSION))]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.selectbox(
            "Problems",
            list(dict.fromkeys(offered)),
            index=None,
            format_func=_long_label,
            key="launch_pick",
            on_change=_add_picked,
            placeholder=f"Pick or type one, such as {_label(offered[0])}",
            filter_mode="contains",
        )
        st.button(
            f"Add all {len(matches.ids):,}" if len(matches.ids) != 1 else "Add the match",
            on_click=_add,
            args=[[matches.in_short] if matches.in_short else matches.ids],
            disabled=not matches.ids,
            help=plain(listing(map(_label, matches.ids[:_MOST_LISTED]))) if len(matches.ids) < 5 else None,
            icon=":material/add:",
        )
        _own_models(own)
    if complaint := st.session_state.pop(_COMPLAINT, ""):
        st.error(plain(complaint))
    return _show_chosen()


def _own_models(paths: list[str]) -> None:
    with st.popover("Add my own model", icon=":material/science:"):
        for path in paths:
            st.button(plain(_label(path)), key=f"add_{path}", on_click=_add, args=[[path]], type="tertiary")
        st.text_input(
            "Path of a model file",
            key="launch_path",
            on_change=_add_path,
            placeholder="reactor.py, kinetics.toml or problem.yaml",
            help="On the machine that runs the dashboard. To write or upload a model, go to My models.",
        )


def _show_chosen() -> list[str]:
    chosen: dict[str, list[str]] = {}
    for typed in st.query_params.get_all("problem"):
        with reporting_errors():
            chosen |= _chips(typed)
    st.session_state[_LAST_CHOSEN] = list(chosen)
    problems = list(dict.fromkeys(ref for members in chosen.values() for ref in members))

    def label(chip: str) -> str:
        members = chosen.get(chip, [])
        return _label(chip) if members == [chip] else f"{chip} ({count(len(members), 'problem')})"

    if chosen:
        st.multiselect(
            f"Chosen: {len(problems):,}",
            chosen,
            format_func=label,
            select_all=False,
            wrap=True,
            **address.bind("problem", list(chosen), key="launch_shown"),
        )
    return problems


def _chips(typed: str) -> dict[str, list[str]]:
    """One for each problem, or one for them all if they are too many to list."""
    if choice := BbobChoice.parse(typed):
        return {typed: list(bbob.ids(*choice))}
    refs = select(typed)
    return {typed: refs} if len(refs) > _MOST_LISTED else {ref: [ref] for ref in refs}


def _add(chips: list[str]) -> None:
    chosen = list(dict.fromkeys([*st.session_state.get(_LAST_CHOSEN, []), *chips]))
    st.session_state[_LAST_CHOSEN] = st.query_params["problem"] = chosen


def _add_picked() -> None:
    if picked := st.session_state["launch_pick"]:
        _add([picked])
        st.session_state["launch_pick"] = None


def _add_path() -> None:
    # File managers put quotes around a copied path.
    if typed := st.session_state["launch_path"].strip().strip("\"'"):
        try:
            _add(list(_chips(typed)))
            st.session_state["launch_path"] = ""
        except InputError as error:
            st.session_state[_COMPLAINT] = str(error)


def _label(ref: str) -> str:
    if not is_model_file(ref):
        return entry(ref).name
    path = Path((named := single(ref)).path)
    return str(named._replace(path=f"{path.parent.name}/{path.name}"))


def _long_label(ref: str) -> str:
    """With all that people may type to find it."""
    if is_model_file(ref):
        return f"{_label(ref)} · My models"
    return " · ".join(filter(None, [_label(ref), ref, SUITES.get(entry(ref).suite)]))
