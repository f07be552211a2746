"""The chosen model files: the task and the constants of each, and its check."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import streamlit as st

from eacop.app.web.pages.launch.methods import KEPT, typed_values
from eacop.app.web.widgets.basics import plain
from eacop.app.web.widgets.own_code import show_remarks
from eacop.app.web.widgets.state import checked, forget_checks, remembered_check, workspace
from eacop.errors import EacopError, InputError
from eacop.experiments import Study
from eacop.experiments.formatting import distinct_tails
from eacop.experiments.study.basis import NotFittedError
from eacop.experiments.study.planning import SOUGHT, plan
from eacop.notation import read_number
from eacop.problems.catalogue import is_model_file
from eacop.problems.expressions.parser import canonical
from eacop.problems.models import Check
from eacop.problems.models.scope import Scope, scopes
from eacop.problems.models.spec import open_model
from eacop.problems.references import ModelRef, expand, single
from eacop.solvers import DEFAULT_METHOD

_TASKS = {"fit": "Fit"} | {task: sought.capitalize() for task, sought in SOUGHT.items()}
_SWEEPS = (
    "Several values, as in `2 3 4`, make a sweep, and Compare then draws the optimum against the constant. "
    "One method and one repeat are enough for that."
)


def settle_models(chosen: list[str]) -> tuple[list[str], list[Check]]:
    """The problems with the tasks and values that the form gives them, and a check for each model's."""
    named = {ref: single(ref) for ref in chosen if is_model_file(ref)}
    settled: dict[str, dict[str, Check]] = {}
    for path, tail in distinct_tails(list(dict.fromkeys(ref.path for ref in named.values()))).items():
        refs = [ref for ref in named.values() if ref.path == path]
        with st.container(border=True):
            try:
                refs = _varied(Path(path), tail) if refs == [ModelRef(path)] else refs
                check = _check(refs[0])
            except EacopError as error:
                check = Check(error=str(error))
            _show(check, tail)
        settled[path] = dict.fromkeys(map(str, refs), check)
    checks = {ref: check for each in settled.values() for ref, check in each.items()}
    if checks:
        st.button("Check again", on_click=forget_checks, icon=":material/refresh:", type="tertiary")
    problems = (each for ref in chosen for each in (settled[named[ref].path] if ref in named else [ref]))
    return list(dict.fromkeys(problems)), list(checks.values())


def _varied(path: Path, tail: str) -> list[ModelRef]:
    by_task: dict[str, Scope] = {}
    with suppress(InputError):  # its check says why
        by_task = scopes(path)
    if not by_task:
        return [ModelRef(str(path))]
    task = first = next(iter(by_task))
    if len(by_task) > 1:
        label, key = f"Task for {plain(tail)}", f"launch_{tail}:task"
        task = st.radio(label, list(by_task), 0, _TASKS.__getitem__, key, horizontal=True, **KEPT)
    if task != first:
        st.caption("It rests on the model's newest fit. If there is none, the model is fitted first.")
    used, typed = by_task[task].names - by_task[task].overruled, {}
    constants = {name: each for name, each in open_model(path).constants.items() if canonical(name) in used}
    if constants:
        with st.expander(f"Constants and sweeps of {plain(tail)}"):
            st.caption(_SWEEPS)
            columns = st.columns(3)
            for i, (name, default) in enumerate(constants.items()):
                with columns[i % len(columns)]:
                    key = f"launch_{tail}_{name}"
                    typed[name] = typed_values(name, partial(read_number, name), key, str(default))
    # The first is the chart's axis.
    names = sorted(filter(typed.get, typed), key=lambda name: -len(typed[name]))
    options = [f"task={task}"] * (len(by_task) > 1 and bool(names or task != first))
    options += [f"{name}={' '.join(repr(read_number(name, text)) for text in typed[name])}" for name in names]
    return expand(f"{path}:{','.join(options)}" if options else path)


def _check(ref: ModelRef) -> Check:
    """It is repeated when the file changes, or on request."""
    if ref.is_plain:
        return checked(Path(ref.path), panels=False)

    def examine() -> Check:
        [check] = plan(Study("Check", str(ref), DEFAULT_METHOD), workspace()).checks.values()
        return check

    try:
        return remembered_check(Path(ref.path), str(ref), examine)
    except NotFittedError:  # which launching mends
        return Check(launchable=True)


def _show(check: Check, name: str) -> None:
    if check.error:
        (st.warning if check.launchable else st.error)(plain(check.error))
    elif check.point:
        st.success(plain(f"{name} works: {check.summary()}."), icon=":material/check:")
    show_remarks(check, opened=False)
