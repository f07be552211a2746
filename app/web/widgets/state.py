"""What pages remember: the workspace, the checks of models, and which study is being looked at."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import empty_state, reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.errors import EacopError
from eacop.experiments import control
from eacop.problems.models import Check, check
from eacop.problems.models.folder import stamp
from eacop.storage import Workspace, results

_Outcome = TypeVar("_Outcome")

_CHECKS = "model_checks"
_LAST_SEEN = "last_seen_studies"


@st.cache_resource(show_spinner=False)
def workspace() -> Workspace:
    opened = Workspace.open()
    with suppress(EacopError):  # a workspace that cannot be written can still be read
        control.catch_up(opened)
    return opened


def checked(path: Path, panels: bool = True) -> Check:
    return remembered_check(path, panels, lambda: check(path, panels=panels))


def remembered_check(path: Path, kind: object, examine: Callable[[], _Outcome]) -> _Outcome:
    """A user's file is checked again only when a file in its folder has changed."""
    remembered, key = st.session_state.setdefault(_CHECKS, {}), (path, kind)
    if key not in remembered or remembered[key][0] != stamp(path):
        with st.spinner(f"Checking {plain(path.name)}"):
            outcome = examine()
        remembered[key] = stamp(path), outcome
    return remembered[key][1]


def forget_checks() -> None:
    st.session_state.pop(_CHECKS, None)


def pick_study() -> str | None:
    """A picker tied to `?study=` in the URL. None, after saying so, if there is no study."""
    names = _pick(_every_name(), several=False)
    return names[0] if names else None


def pick_among(offered: list[str], on_change: Callable[[str], None]) -> str:
    """The same among some studies. `on_change` puts the new choice into the URL."""
    return _pick(offered, several=False, on_change=on_change)[0]


def pick_studies() -> list[str]:
    """The same for several studies; `?study=` is then repeated."""
    return _pick(_every_name(), several=True)


def wanted_studies(known: list[str]) -> list[str]:
    """Those that the URL names, else those last looked at, else the newest."""
    asked = st.query_params.get_all("study")
    for name in asked:
        if name not in known:
            st.warning(f"There is no study called “{plain(name)}”. It may have been deleted.")
    for candidates in (asked, st.session_state.get(_LAST_SEEN, []), known[:1]):
        if found := [name for name in dict.fromkeys(candidates) if name in known]:
            return found
    return []


def remember_studies(names: list[str]) -> None:
    st.session_state[_LAST_SEEN] = names
    if st.query_params.get_all("study") != names:
        st.query_params["study"] = names


def linked_run() -> int | None:
    """The run in the URL. A link that names no study selects the run's own."""
    typed = st.query_params.get("id", "")
    if not typed.isdecimal() or len(typed) > 18:
        return None
    if "study" not in st.query_params:
        with reporting_errors():
            remember_studies([results.run_detail(workspace(), int(typed)).study])
    return int(typed)


def no_studies_yet() -> None:
    empty_state(
        "No studies yet", "A study runs several methods on several problems. Start with the quick one."
    )
    navigation.link("home", "Go to the quick start →")


def _every_name() -> list[str]:
    return [study.name for study in control.list_studies(workspace())]


def _pick(known: list[str], several: bool, on_change: Callable[[str], None] | None = None) -> list[str]:
    if not known:
        no_studies_yet()
        return []
    key = "picked_studies" if several else "picked_study"

    def follow_picker() -> None:
        picked = st.session_state[key]
        if picked and on_change:
            on_change(picked)
        elif picked:
            remember_studies(picked if several else [picked])

    # The URL is the authority, so that links, reloads and the browser's back button all work.
    names = wanted_studies(known)[: None if several else 1]
    remember_studies(names)
    st.session_state[key] = names if several else names[0]
    if several:
        st.multiselect("Studies", known, key=key, on_change=follow_picker, select_all=False)
    else:
        st.selectbox("Study", known, key=key, on_change=follow_picker)
    return names
