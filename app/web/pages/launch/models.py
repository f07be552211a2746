"""The chosen model files: the task and the constants of each, and its check."""

from functools import partial
from itertools import cycle
from pathlib import Path

import streamlit as st

from eacop.app.web.pages.launch.methods import KEPT, typed_values
from eacop.app.web.widgets.basics import plain
from eacop.app.web.widgets.own_code import show_remarks
from eacop.app.web.widgets.state import checked, forget_checks, remembered_check, workspace
from eacop.errors import EacopError
from eacop.experiments import Study
from eacop.experiments.formatting import distinct_tails
from eacop.experiments.study.basis import NotFittedError
from eacop.experiments.study.planning import plan
from eacop.experiments.study.variants import SOUGHT
from eacop.notation import read_number
from eacop.problems.catalogue import is_model_file
from eacop.problems.expressions.parser import canonical
from eacop.problems.models import Check
from eacop.problems.models.scope import Scope, scopes
from eacop.problems.models.spec import open_model
from eacop.problems.references import ModelRef, expand, single
from eacop.solvers import DEFAULT_METHOD

_TASKS = {task: sought.capitalize() for task, sought in SOUGHT.items()}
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
    """With the task and the values that are chosen for it. Only an equation model has any."""
    if not (by_task := scopes(path)):
        return [ModelRef(str(path))]
    task = first = next(iter(by_task))
    if len(by_task) > 1:
        label, key = f"Task for {plain(tail)}", f"launch_{tail}:task"
        task = st.radio(label, list(by_task), 0, _TASKS.__getitem__, key, horizontal=True, **KEPT)
    if task != first:
        st.caption("It rests on the model's newest fit. If there is none, the model is fitted first.")
    typed = _constants(path, tail, by_task[task])
    if not typed and task == first:
        return [ModelRef(str(path))]
    names = sorted(typed, key=lambda name: -len(typed[name]))  # the first is the chart's axis
    sweeps = [f"{name}={' '.join(repr(read_number(name, text)) for text in typed[name])}" for name in names]
    return expand(",".join([f"{path}:task={task}", *sweeps]))


def _constants(path: Path, tail: str, scope: Scope) -> dict[str, list[str]]:
    """What is typed for those that the task uses."""
    used, typed = scope.names - scope.overruled, {}
    constants = {name: each for name, each in open_model(path).constants.items() if canonical(name) in used}
    if constants:
        with st.expander(f"Constants and sweeps of {plain(tail)}"):
            st.caption(_SWEEPS)
            for (name, default), column in zip(constants.items(), cycle(st.columns(3))):
                with column:
                    key = f"launch_{tail}_{name}"
                    typed[name] = typed_values(name, partial(read_number, name), key, str(default))
    return {name: texts for name, texts in typed.items() if texts}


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
