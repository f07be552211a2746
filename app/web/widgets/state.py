"""What pages remember: the workspace, the checks of models, and which study is being looked at."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state, plain, reporting_errors
from eacop.errors import EacopError, InputError
from eacop.experiments import control
from eacop.experiments.control import Status, StudyInfo
from eacop.problems.models import Check, check
from eacop.problems.models.folder import digest, stamp
from eacop.storage import Workspace, results

_Outcome = TypeVar("_Outcome")

_CHECKS = "model_checks"
_LAST_SEEN, _SHOWN = "last_seen_studies", "shown_study"


@st.cache_resource(show_spinner=False)
def workspace() -> Workspace:
    opened = Workspace.open()
    with suppress(EacopError):  # a workspace that cannot be written can still be read
        control.catch_up(opened)
    return opened


def checked(path: Path, panels: bool = True) -> Check:
    return remembered_check(path, panels, lambda: check(path, panels=panels))


def remembered_check(path: Path, kind: object, examine: Callable[[], _Outcome]) -> _Outcome:
    """A user's file is checked again only when a file in its folder has changed.

    The folder's stamp is taken afterwards, since a model may write files. The digest is of the checked text.
    """
    remembered, key = st.session_state.setdefault(_CHECKS, {}), (path, kind, digest(path))
    if key not in remembered or remembered[key][0] != stamp(path):
        with st.spinner(f"Checking {plain(path.name)}"):
            outcome = examine()
        remembered[key] = stamp(path), outcome
    return remembered[key][1]


def forget_checks() -> None:
    st.session_state.pop(_CHECKS, None)


def pick_study(offered: list[StudyInfo] | None = None, clears: Sequence[str] = ()) -> str | None:
    """A picker tied to `?study=`, by default among all. None, after saying so, if there is no such study."""
    if offered is None:
        offered = control.list_studies(workspace())
    uids = {study.name: study.uid for study in offered}
    names = wanted_studies(list(uids))
    # No other study takes the place of a deleted one, or the next press of a button would act on that.
    lost = "study" in st.query_params and not uids.keys() & st.query_params.get_all("study")
    name = None if lost or not names else names[0]
    if name is not None:
        remember_studies([name])
        shown = st.session_state.get(_SHOWN)
        if shown and shown[0] == name and shown[1] != uids[name]:
            st.warning(
                f"The “{plain(name)}” that you last saw was deleted. This is a new study of that name."
            )
        st.session_state[_SHOWN] = name, uids[name]
    if not offered:
        no_studies_yet()
        return None
    bound = address.bind("study", name, clears=clears)
    st.selectbox("Study", uids, index=0 if name else None, placeholder="Choose a study", **bound)
    return name


def pick_studies() -> list[str]:
    """The same for several studies; `?study=` is then repeated."""
    known = [study.name for study in control.list_studies(workspace())]
    remember_studies(names := wanted_studies(known))
    st.multiselect("Studies", known, select_all=False, **address.bind("study", names, key="picked_studies"))
    return names


def live_status(study: StudyInfo) -> Status:
    """For a part of a page that redraws itself. If the study is gone, its buttons have to go too."""
    try:
        control.check_present(workspace(), study)
    except InputError:
        st.rerun()
    return control.status(workspace(), study.name)


def wanted_studies(known: list[str]) -> list[str]:
    """Those that the address names, else those last looked at, else the newest."""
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
    address.write("study", names)


def linked_run() -> int | None:
    """The run in the address. A link that names no study selects the run's own."""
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
