"""Choosing among BBOB's thousands of problems by function, instance and dimension."""

import re
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from eacop.errors import InputError
from eacop.problems.suites import bbob

_MOST_INSTANCES = 100
_FUNCTIONS = {
    **{f"Group: {group}": tuple(members) for group, members in bbob.GROUPS.items()},
    **{f"f{number} {name}": (number,) for number, name in bbob.FUNCTIONS.items()},
}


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


def choose_bbob(columns: list[DeltaGenerator], instances: str, dimension: int) -> BbobChoice:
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
