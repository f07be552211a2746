"""Describe a study and queue it."""

from itertools import filterfalse
from typing import Any

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.launch.methods import MethodChoice, as_methods, choose_methods
from eacop.app.web.pages.launch.models import settle_models
from eacop.app.web.pages.launch.problems import choose_problems, recall_problems
from eacop.app.web.widgets import one_click
from eacop.app.web.widgets.basics import NumberFields, reporting_errors
from eacop.app.web.widgets.problem_filter import FILTERS
from eacop.app.web.widgets.state import workspace
from eacop.experiments import Study, control
from eacop.experiments.study import limits
from eacop.experiments.study.planning import check_methods, job_summary
from eacop.problems.catalogue import check_installed, entry, is_model_file
from eacop.problems.models import Check
from eacop.system import cores

_LINKED_METHODS, _TICKED_METHODS = "launch_linked_methods", "launch_ticked_methods"
_LAST_ADDRESS = "launch_address"
_REPEATS = 10


def render() -> None:
    """A link opens a fresh form, with `?problem=` and `?method=` or just `?new=1`. The menu does not."""
    arrived = navigation.arrive("tab", *FILTERS)
    if arrived and st.query_params:
        _begin_form()
    elif arrived:
        recall_problems()
        if methods := st.session_state.get(_LAST_ADDRESS, {}).get("method"):
            st.query_params["method"] = methods
    st.title("Launch a study", anchor=False)
    form, presets = st.tabs(["Your own", "Ready-made"], key="tab", bind="query-params")
    with form:
        _form()
    with presets:
        one_click.quick_start()
        one_click.protocols()


def _form() -> None:
    what, how = st.columns([3, 2], gap="large")
    with what:
        st.subheader("1. Problems", anchor=False)
        problems, checks = settle_models(choose_problems())
        st.subheader("2. Methods", anchor=False)
        choices = choose_methods(
            st.session_state.get(_LINKED_METHODS, []), st.session_state.get(_TICKED_METHODS, [])
        )
        _note_methods([choice.name for choice in choices])
    with how:
        st.subheader("3. Budget", anchor=False)
        fields = NumberFields()
        budget, where = _budget(fields), _where(fields)
    st.session_state[_LAST_ADDRESS] = _address()
    with how, st.container(border=True):
        free_name = control.free_name(workspace(), "My study")
        typed_name = st.text_input("Name", placeholder=free_name, **_typed("name")).strip()
        study = None
        with st.container(), reporting_errors():
            fields.show_faults()
            if not fields.faults:
                study = _study(typed_name or free_name, problems, checks, choices, budget)
            if study:
                st.write(job_summary(study, checks, where["workers"], where["workers_per_run"]))
        with st.container(horizontal=True):
            # A faulty field does not disable it, since a press may bring the very text that mends the field.
            lacking = not problems or not choices or _broken(checks, choices)
            launched = st.button(
                "Launch", type="primary", icon=":material/rocket_launch:", disabled=bool(lacking)
            )
            st.download_button(
                "Save as TOML",
                study.to_toml() if study else "",
                "study.toml",
                type="tertiary",
                on_click="ignore",
                disabled=study is None,
            )
        if launched and study:
            with reporting_errors():
                with st.spinner("Checking the study, and making any fit that it needs"):
                    plan = control.plan_study(workspace(), study)
                with st.spinner("Queueing the runs"):
                    name = control.submit(workspace(), plan, numbered=not typed_name, **where)
                del st.session_state["launch_name"]  # it is taken now
                navigation.go_to("progress", study=name)


def _study(
    name: str, problems: list[str], checks: list[Check], choices: list[MethodChoice], budget: dict[str, Any]
) -> Study | None:
    """None, after saying why, if the form is not ready."""
    if not problems or not choices:
        st.write(f"Choose at least one {'method' if problems else 'problem'}.")
        return None
    if broken := _broken(checks, choices):
        st.write(f"Mend or remove the {broken} that failed its check.")
        return None
    for ref in filterfalse(is_model_file, problems):
        check_installed(entry(ref))
    study = Study(name, tuple(problems), tuple(as_methods(choices)), **budget)
    check_methods(study, [choice.solver for choice in choices if choice.solver], checks)
    return study


def _broken(checks: list[Check], choices: list[MethodChoice]) -> str:
    if not all(check.launchable for check in checks):
        return "model"
    return "" if all(choice.solver for choice in choices) else "method"


def _address() -> dict[str, list[str]]:
    return {name: st.query_params.get_all(name) for name in st.query_params}


def _begin_form() -> None:
    # The back button returns to the form's last address, which holds everything but the scheduler.
    kept = {"launch_scheduler"} if st.session_state.get(_LAST_ADDRESS) == _address() else set()
    for key in {key for key in st.session_state if str(key).startswith("launch_")} - kept:
        del st.session_state[key]
    st.session_state[_LINKED_METHODS] = st.query_params.get_all("method")
    st.query_params.pop("new", None)


def _note_methods(ticked: list[str]) -> None:
    """Only a change goes into the address, or the browser's back button would lead nowhere."""
    if st.session_state.setdefault(_TICKED_METHODS, ticked) != ticked:
        st.session_state[_TICKED_METHODS] = st.query_params["method"] = ticked


def _budget(fields: NumberFields) -> dict[str, Any]:
    evaluations, repeats, seed = st.columns([5, 4, 3])
    budget: dict[str, Any] = {}
    with evaluations:
        budget["max_evals"] = fields.whole(
            "Evaluations per run",
            1,
            limits.MAX_EVALS,
            placeholder="Default",
            help="Such as 20000 or 2e4. Leave empty for each problem's default budget, such as 50,000 on LM.",
            **_typed("max_evals"),
        )
    with repeats:
        budget["runs"] = (
            fields.whole(
                "Repeats",
                1,
                limits.MAX_RUNS,
                value=str(_REPEATS),
                placeholder=str(_REPEATS),
                **_typed("runs"),
            )
            or _REPEATS
        )
    with seed:
        budget["seed"] = (
            fields.whole("Seed", 0, limits.MAX_SEED, value="0", placeholder="0", **_typed("seed")) or 0
        )
    with st.expander("Time limit, early stop and noise"):
        budget["max_time"] = fields.real("Seconds per run", 0.1, placeholder="No limit", **_typed("max_time"))
        budget["stall_time"] = fields.real(
            "Seconds per evaluation",
            0.1,
            placeholder="600, or more for a slow model",
            help="If your model takes longer at some point, it counts as hung. That point fails, and the run "
            "goes on. A method file of your own may pause for just as long.",
            **_typed("stall_time"),
        )
        budget["stop_when_solved"] = st.toggle("End a run once it is solved", **_kept("stop"))
        budget["noise"] = st.toggle("Noise in the noisy CEC'2005 functions", value=True, **_kept("noise"))
    return budget


def _where(fields: NumberFields) -> dict[str, Any]:
    with st.expander("Where to run"):
        workers = fields.whole("Workers", 1, placeholder=f"One per core ({cores()})", **_typed("workers"))
        per_run = fields.whole(
            "Workers per run",
            1,
            placeholder="As many as the method's batch, or 1",
            help="For a slow model, several workers can share one run. To keep them busy, give eacop-plus a "
            "batch of as many points.",
            **_typed("workers_per_run"),
        )
        scheduler = st.text_input(
            "Dask scheduler",
            placeholder="None: run on this machine",
            help="An address such as tcp://head-node:8786. Model files travel to the workers.",
            **_kept("scheduler"),
        )
    return {"workers": workers, "workers_per_run": per_run, "scheduler": (scheduler or "").strip() or None}


def _typed(field: str) -> dict[str, Any]:
    """The size of the job follows the typing, so that it can be read before Launch is pressed."""
    return _kept(field) | {"live": True}


def _kept(field: str) -> dict[str, Any]:
    """Widget arguments that make a value survive a visit to another page, and a reload."""
    # A link must not be able to send a study to another machine.
    bind = None if field == "scheduler" else "query-params"
    return {"key": f"launch_{field}", "persist_state": "session", "bind": bind}
