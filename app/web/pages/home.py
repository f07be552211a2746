"""The first page: a quick start, or the studies so far."""

import math
from contextlib import suppress
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from eacop.app.web import navigation
from eacop.app.web.widgets import one_click
from eacop.app.web.widgets.basics import empty_state, plain, state_badge
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError, listing
from eacop.experiments import control, overview
from eacop.experiments.formatting import count, moment
from eacop.experiments.report.findings import SOUGHT
from eacop.experiments.study.fits import FIT
from eacop.storage.database.values import StudyInfo

_PER_PAGE = 10
_BY_REVISION: dict[Any, Any] = {StudyInfo: lambda study: study.revision}


def render() -> None:
    navigation.arrive("search", "page")
    studies = control.list_studies(workspace())
    if studies:
        _studies(studies)
    else:
        _welcome()
    st.caption(f"Workspace: {plain(workspace().home)}  \nMLflow: {plain(workspace().shown_tracking_uri)}")


def _welcome() -> None:
    st.title("Find the best method for your process model", anchor=False)
    st.write(
        "Run global optimisers side by side, on benchmarks or on your own model. Studies go on in the "
        "background, and every run is kept, ranked and logged to MLflow."
    )
    one_click.quick_start()
    ways_in = (
        ("launch", "Design a study", "Pick problems, methods and a budget, or reproduce the paper."),
        ("models", "Bring your model", "Equations with a spreadsheet, a Python file, or PEtab with SBML."),
        ("problems", "Browse the problems", "Classic test functions, CEC'2005, BBOB and process models."),
    )
    for column, (page, title, text) in zip(st.columns(len(ways_in), border=True), ways_in, strict=True):
        with column:
            navigation.link(page, f"**{title}**")
            st.write(text)


def _studies(studies: list[StudyInfo]) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.title("Studies", anchor=False)
        if st.button("New study", type="primary", icon=":material/add:"):
            navigation.go_to("launch", new=1)
    words = st.text_input(
        "Search",
        type="search",
        placeholder="Search by name, problem, method or state",
        label_visibility="collapsed",
        live=True,
        key="search",
        bind="query-params",
        on_change=lambda: st.session_state.update(page=1),
    )
    if wanted := words.casefold().split():
        studies = [study for study in studies if all(word in _contents(study).text for word in wanted)]
    if not studies:
        empty_state(
            "No study matches", "Every word has to occur in a study's name, problems, methods or state."
        )
        return
    cards, pages = st.container(gap="xsmall"), math.ceil(len(studies) / _PER_PAGE)
    with st.container(horizontal=True, vertical_alignment="center"):
        page = st.pagination(pages, key="page", bind="query-params") if pages > 1 else 1
        st.caption("1 study" if len(studies) == 1 else f"{len(studies):,} studies")
    shown = studies[(page - 1) * _PER_PAGE : page * _PER_PAGE]
    # Ranking takes longest, so the list is drawn first.
    places = [_card(cards.container(border=True, gap="xxsmall"), study) for study in shown]
    for study, place in zip(shown, places, strict=True):
        with suppress(InputError):  # deleted meanwhile
            if words := _leader(study):
                place.markdown(f":material/trophy: **{plain(words)}**", width="content")


def _card(card: DeltaGenerator, study: StudyInfo) -> DeltaGenerator:
    """Returns the place for the study's leader."""
    heading = card.container(horizontal=True, vertical_alignment="center")
    heading.markdown(f"**{plain(study.name)}** &ensp; {state_badge(study.state)}", width="stretch")
    problems, methods, _ = _contents(study)
    card.markdown(
        f":gray[{count(len(problems), 'problem')}:] {plain(listing(problems))}  \n"
        f":gray[{count(len(methods), 'method')}:] {plain(listing(methods, most=7))}"
    )
    with card.container(horizontal=True, vertical_alignment="center"):
        runs = count(study.runs, "imported run" if study.imported else "run")
        st.caption(plain(f"{runs} · {moment(study.created)}"), width="stretch")
        if study.preset == FIT:
            navigation.link("fits", "**See the fit**", study=study.name)
        elif study.preset in SOUGHT:
            navigation.link("solutions", f"**See the {SOUGHT[study.preset]}**", study=study.name)
        for page in ("progress", "compare", "solutions", "history"):
            navigation.link(page, navigation.PAGES[page][0], study=study.name)
    return heading.empty()


@st.cache_resource(hash_funcs=_BY_REVISION, max_entries=5000, show_spinner=False)
def _contents(study: StudyInfo) -> overview.StudyContents:
    return overview.contents(workspace(), study)


@st.cache_resource(hash_funcs=_BY_REVISION, max_entries=5000, show_spinner=False)
def _leader(study: StudyInfo) -> str:
    return overview.leader(workspace(), study)
