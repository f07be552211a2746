"""The first page: a quick start, or the studies so far."""

import math

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import ready_made
from eacop.app.web.widgets.basics import state_badge
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import workspace
from eacop.experiments import control
from eacop.experiments.study.fits import FIT
from eacop.experiments.wording import count, moment
from eacop.storage.record.values import StudyInfo

_PER_PAGE = 10


def render() -> None:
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
    ready_made.quick_start()
    ways_in = (
        ("launch", "Design a study", "Pick problems, methods and a budget, or reproduce the EACOP paper."),
        ("models", "Bring your model", "Equations with a spreadsheet, a Python file, or PEtab with SBML."),
        ("problems", "Browse the problems", "LM, CEC'2005 and bioprocess models, with their landscapes."),
    )
    for column, (page, title, text) in zip(st.columns(len(ways_in), border=True), ways_in, strict=True):
        with column:
            navigation.link(page, f"**{title}**")
            st.write(text)


def _studies(studies: list[StudyInfo]) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.title("Studies", anchor=False)
        if st.button("New study", type="primary", icon=":material/add:"):
            navigation.go_to("launch")
    if len(studies) > _PER_PAGE:
        wanted = st.text_input("Search", placeholder="Search by name", label_visibility="collapsed")
        studies = [study for study in studies if wanted.casefold() in study.name.casefold()]
    listing, pages = st.container(gap="xsmall"), math.ceil(len(studies) / _PER_PAGE)
    first = (st.pagination(pages) - 1) * _PER_PAGE if pages > 1 else 0
    for study in studies[first : first + _PER_PAGE]:
        with listing.container(border=True, horizontal=True, vertical_alignment="center"):
            runs = count(study.runs, "imported run" if study.imported else "run")
            details = f"{runs} · {moment(study.created)}"
            st.markdown(
                f"**{plain(study.name)}** &ensp; {state_badge(study.state)} &ensp; :gray[{plain(details)}]",
                width="stretch",
            )
            if study.preset == FIT:
                navigation.link("fits", "**See the fit**", study=study.name)
            for page in ("progress", "compare", "solutions", "history"):
                navigation.link(page, navigation.PAGES[page][0], study=study.name)
