"""Choosing the methods of a study, and their settings."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.own_code import (
    checked_method,
    method_file,
    method_folder,
    short_name,
    show_faults,
)
from eacop.errors import InputError, listing
from eacop.experiments import Method
from eacop.experiments.formatting import distinct_tails, spelt
from eacop.experiments.paper.presets import PAPER_METHODS
from eacop.experiments.study.definition import file_label, sweep
from eacop.notation import reading_note, split_numbers
from eacop.solvers import DEFAULT_METHOD, SOLVERS, get_solver, is_method_file
from eacop.solvers.base import Setting, Solver

KEPT: dict[str, Any] = {"persist_state": "session", "bind": "query-params"}

_TICK_WIDTH = 150
_TYPED_FILES = "launch_typed_methods"


class MethodChoice(NamedTuple):
    """A ticked method, with the values typed for its settings.

    Attributes:
        name: As an address has it.
        solver: None for a method file that does not load.
    """

    name: str
    solver: Solver | None
    values: dict[str, list[Any]]


def choose_methods(linked: list[str], last_ticked: list[str]) -> list[MethodChoice]:
    """A link names those that are ticked at first. A ticked file that is deleted stays, to fail its check."""
    first = []
    for name in linked:
        with reporting_errors():
            first.append(short_name(method_file(name)) if is_method_file(name) else get_solver(name).name)
    with st.container(horizontal=True, gap="xsmall"):
        ticked = first or (DEFAULT_METHOD, *PAPER_METHODS)
        solvers: dict[str, Solver | None] = {
            name: solver
            for name, solver in SOLVERS.items()
            if _tick(name, name, solver.summary, name in ticked)
        }
    labels = _own_methods([*first, *last_ticked])
    solvers |= {name: _checked(name, label) for name, label in labels.items()}
    values: dict[str, dict[str, list[Any]]] = {}
    if usable := {name: solver for name, solver in solvers.items() if solver}:
        with st.expander("Settings and sweeps"):
            st.caption("Several values, as in `5 10 22`, make a sweep: each runs as a method of its own.")
            tabs = st.tabs([plain(labels.get(name, name)) for name in usable])
            for tab, (name, solver) in zip(tabs, usable.items(), strict=True):
                with tab:
                    values[name] = _settings(name, solver)
    return [MethodChoice(name, solver, values.get(name, {})) for name, solver in solvers.items()]


def as_methods(choices: list[MethodChoice]) -> list[Method]:
    methods: list[Method] = []
    for name, solver, values in choices:
        located = str(method_file(name)) if is_method_file(name) else name
        methods += sweep(located, values, solver.describe() if solver else {})
    return methods


def _tick(name: str, label: str, summary: str, ticked: bool) -> bool:
    key = f"launch_use_{name}"
    width: int | Literal["content"] = _TICK_WIDTH if name in SOLVERS else "content"
    return st.checkbox(
        plain(label), value=ticked, help=plain(summary), key=key, persist_state="session", width=width
    )


def _own_methods(first: list[str]) -> dict[str, str]:
    """The ticked method files, each with a label that no other has."""
    typed, row = (
        st.session_state.setdefault(_TYPED_FILES, []),
        st.container(horizontal=True, gap="medium", vertical_alignment="center"),
    )
    ticks = row.container(horizontal=True, gap="medium", width="content")
    with row.popover("Add my own method", icon=":material/route:"), reporting_errors():
        navigation.link("methods", "Write or upload one →")
        hint = "On the machine that runs the dashboard."
        if path := st.text_input("Path of a method file", key="launch_method_path", help=hint):
            typed[:] = dict.fromkeys([*typed, short_name(method_file(path))])
    named = [*filter(is_method_file, first), *typed]
    names = list(dict.fromkeys([*map(short_name, method_folder().entries()), *named]))
    tails = distinct_tails(names)
    labels = {name: file_label(tail) if tail == Path(name).name else tail for name, tail in tails.items()}
    with ticks:
        return {name: label for name, label in labels.items() if _tick(name, label, name, name in named)}


def _checked(name: str, label: str) -> Solver | None:
    with reporting_errors():
        snapshot, check = checked_method(method_file(name))
        if check.description and not check.faults:
            st.success(
                plain(f"{label} keeps the rules. Version {snapshot.version}."), icon=":material/check:"
            )
        show_faults(check, f"{label}: " if check.description else "")
        # A method that stalls stays on offer, since a time limit on the form allows it.
        return (
            check.description.solver() if check.description and (check.launchable or check.stalls) else None
        )
    return None


def _settings(name: str, solver: Solver) -> dict[str, list[Any]]:
    st.caption(plain(solver.summary))
    columns = st.columns(3)
    values = {}
    for i, setting in enumerate(solver.describe().values()):
        with columns[i % len(columns)]:
            values[setting.name] = _values(setting, f"launch_{name}_{setting.name}")
    return values


def _values(setting: Setting, key: str) -> list[Any]:
    default, hint = setting.spelled_default, plain(setting.help)
    if choices := ("true", "false") if setting.kind is bool else setting.choices:
        keywords = {"key": key, "help": hint, "placeholder": default, **KEPT}
        return st.multiselect(plain(setting.name), choices, select_all=False, **keywords)
    return typed_values(setting.name, None if setting.kind is str else setting.parse, key, default, hint)


def typed_values(
    name: str, parse: Callable[[str], Any] | None, key: str, default: str, hint: str | None = None
) -> list[str]:
    """A field for one value or a sweep. If they are numbers, it says how `parse` reads them."""
    keywords = {"key": key, "help": hint, "placeholder": default, **KEPT}
    values = split_numbers(st.text_input(plain(name), live=True, autocomplete="off", **keywords) or "")
    if parse:
        with suppress(InputError):  # the form names the fault
            notes = [reading_note(text, number) for text in values if (number := parse(text))]
            if len(values) > 1:
                notes.append(f"A sweep over {listing((spelt(parse(text)) for text in values), most=6)}.")
            if any(notes):
                st.caption(plain(" ".join(notes).strip()))
    return values
