"""The filters that narrow the catalogue, on the Launch and Problems pages. The address holds them.

BBOB's thousands of problems are chosen by function, instance and dimension.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from eacop.app.web.widgets.basics import plain, reporting_errors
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

_MOST_INSTANCES = 100
_FUNCTIONS = {
    **{f"Group: {group}": tuple(members) for group, members in bbob.GROUPS.items()},
    **{f"f{number} {name}": (number,) for number, name in bbob.FUNCTIONS.items()},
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
            choice = _choose_bbob(columns, instances, dimension)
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


class BbobChoice(NamedTuple):
    """Every combination of these. As text, such as "BBOB f1-24 i1-5 d10", it stands for all of them."""

    functions: list[int]
    instances: list[int]
    dimensions: list[int]

    def __str__(self) -> str:
        return "BBOB f{} i{} d{}".format(*map(_as_ranges, self))

    @classmethod
    def parse(cls, text: str) -> "BbobChoice | None":
        if not (found := re.fullmatch(r"BBOB f(\S+) i(\S+) d(\S+)", text)):
            return None
        functions = _numbers("Functions", found[1], range(1, len(bbob.FUNCTIONS) + 1))
        dimensions = _numbers("Dimensions", found[3], bbob.ALL_DIMENSIONS, len(bbob.DIMENSIONS))
        return cls(functions, _numbers("Instances", found[2], bbob.ALL_INSTANCES), dimensions)


def _choose_bbob(columns: list[DeltaGenerator], instances: str, dimension: int) -> BbobChoice:
    """Draw the filters, two of them in `columns`. Those left empty stand for the given defaults."""
    dimensions = columns[0].multiselect(
        "Dimensions",
        bbob.DIMENSIONS,
        placeholder=str(dimension),
        key="dimensions",
        bind="query-params",
        select_all=False,
        wrap=True,
    )
    typed = columns[1].text_input(
        "Instances",
        placeholder=instances,
        help="Each instance is the same function, shifted and rotated anew. Write 1-15, or 1, 3, 7.",
        key="instances",
        bind="query-params",
    )
    picked = st.multiselect(
        "Functions",
        _FUNCTIONS,
        placeholder=f"All {len(bbob.FUNCTIONS)}, or pick groups and single functions",
        key="functions",
        bind="query-params",
        select_all=False,
        filter_mode="contains",
        wrap=True,
    )
    return BbobChoice(
        sorted({number for choice in picked for number in _FUNCTIONS[choice]} or bbob.FUNCTIONS),
        _numbers("Instances", typed.strip() or instances, bbob.ALL_INSTANCES),
        sorted(dimensions or [dimension]),
    )


def _numbers(field: str, text: str, allowed: range, most: int = _MOST_INSTANCES) -> list[int]:
    numbers: set[int] = set()
    for part in re.sub(r"[,;]", " ", re.sub(r"\s*[-–]\s*", "-", text)).split() or [""]:
        ends = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not span or span[0] not in allowed or span[-1] not in allowed:
            raise InputError(
                f"{field}: {part or text!r} is not a number or a rising range between {allowed[0]} and "
                f"{allowed[-1]}. Write them as in 2-5, 8."
            )
        numbers.update(span)
    if len(numbers) > most:
        raise InputError(f"{field}: {text!r} makes {len(numbers):,}. Choose at most {most} at a time.")
    return sorted(numbers)


def _as_ranges(numbers: Iterable[int]) -> str:
    runs = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
