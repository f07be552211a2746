"""The filters that narrow the catalogue, on the Launch and Problems pages. The address holds them."""

from contextlib import suppress
from typing import NamedTuple

import streamlit as st

from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.bbob_filter import choose_bbob
from eacop.app.web.widgets.markdown import plain
from eacop.errors import InputError
from eacop.problems.catalogue import GROUPS, SUITES, entry, is_model_file, select
from eacop.problems.suites import bbob
from eacop.problems.suites.entry import Entry

FILTERS = ("suite", "variables", "search", "functions", "instances", "dimensions")
ALL = "All problems"

_BBOB = "BBOB"
_MOST_NAMED = 200
_GROUPS = {group.title: group.ids for name, group in GROUPS.items() if not name.startswith("bbob")}
_SUITES = list(dict.fromkeys([ALL, *SUITES.values(), _BBOB, *_GROUPS]))
_ABOUT = {
    "lm": "LM is 40 classic test functions of 2 to 30 variables, named after Laguna and Martí.",
    "cec2005": "CEC'2005 is the 25 functions of that year's competition, in 2, 10, 30 and 50 variables.",
    "bio": "Bioprocess problems are controls and fits of process models, most of them dynamic.",
    "example": "The small examples show a method's steps, constraints and integers.",
    "bbob": "BBOB is the 24 noiseless functions of the COCO platform, in any instance and dimension.",
}


class Matches(NamedTuple):
    """The ids that pass the filters, and a text that stands for them all if there is one."""

    ids: list[str]
    in_short: str = ""


def filter_problems(first_suite: str, instances: str, dimension: int) -> Matches:
    """Draw the filters. `instances` and `dimension` are what is offered of BBOB unless they say otherwise."""
    suite_column, *columns = st.columns([4, 3, 4])
    suite = suite_column.selectbox(
        "Suite", _SUITES, index=_SUITES.index(first_suite), key="suite", bind="query-params"
    )
    if suite == _BBOB:
        with reporting_errors():
            choice = choose_bbob(columns, instances, dimension)
            st.caption(about("bbob"))
            return Matches(list(bbob.ids(*choice)), str(choice))
        return Matches([])

    everything = catalogue(dimension)
    members = everything if suite == ALL else [entry(ref) for ref in _GROUPS[suite]]
    sizes = columns[0].multiselect(
        "Variables",
        sorted({member.dimension for member in members}),
        placeholder="Any",
        key="variables",
        bind="query-params",
        select_all=False,
        wrap=True,
    )
    words = columns[1].text_input(
        "Search", type="search", placeholder="Name, id or property", key="search", bind="query-params"
    )
    found = _mentioning(members, words)
    if not found and (found := _mentioning(everything, words) or _named(words)) and suite != ALL:
        st.caption(f"Nothing in {plain(suite)} matches the search, so all suites were searched.")
    elif suite != ALL:
        st.caption(about(members[0].suite))
    return Matches([member.id for member in found if not sizes or member.dimension in sizes])


def catalogue(dimension: int) -> list[Entry]:
    """The built-in problems, with one of each BBOB function."""
    ids = [*select(["example/illustration", "*"]), *bbob.ids(instances=[1], dimensions=[dimension])]
    return [entry(ref) for ref in ids]


def about(suite: str) -> str:
    """What a suite is, as Markdown."""
    return plain(_ABOUT[suite])


def _mentioning(members: list[Entry], words: str) -> list[Entry]:
    def text(m: Entry) -> str:
        return " ".join([m.id, m.name, m.description, SUITES.get(m.suite, ""), *m.tags]).casefold()

    return [m for m in members if all(word in text(m) for word in words.casefold().split())]


def _named(words: str) -> list[Entry]:
    """What the command line would take these words for: an id in any spelling, a group or a pattern."""
    with suppress(InputError):
        # Whole sets of BBOB have filters of their own.
        if not is_model_file(words) and len(refs := select(words)) <= _MOST_NAMED:
            return [entry(ref) for ref in refs]
    return []
