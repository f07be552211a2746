"""Describe a study and queue it."""

from itertools import filterfalse
from typing import Any

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.launch.methods import as_methods, choose_methods
from eacop.app.web.pages.launch.problems import check_models, choose_problems, recall_problems
from eacop.app.web.widgets import ready_made
from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.problem_filter import FILTERS
from eacop.app.web.widgets.state import workspace
from eacop.experiments import Study, control
from eacop.experiments.study.planning import check_methods, plan
from eacop.experiments.study.sizing import job_summary
from eacop.problems.catalogue import check_installed, entry, is_model_file
from eacop.system import cores

_LINKED_METHODS, _TICKED_METHODS = "launch_linked_methods", "launch_ticked_methods"
_ADDRESSED_METHODS = "launch_addressed_methods"


def render() -> None:
    """A link opens a fresh form, with `?problem=` and `?method=` or just `?new=1`. The menu does not."""
    arrived = navigation.arrive("tab", *FILTERS)
    if arrived and st.query_params:
        _begin_form()
    elif arrived:
        recall_problems()
        if methods := st.session_state.get(_ADDRESSED_METHODS):
            st.query_params["method"] = methods
    st.title("Launch a study", anchor=False)
    form, presets = st.tabs(["Your own", "Ready-made"], key="tab", bind="query-params")
    with form:
        _form()
    with presets:
        ready_made.quick_start()
        ready_made.protocols()


def _form() -> None:
    what, how = st.columns([3, 2], gap="large")
    with what:
        st.subheader("1. Problems", anchor=False)
        problems = choose_problems()
        checks = check_models(problems)
        st.subheader("2. Methods", anchor=False)
        choices = choose_methods(st.session_state.get(_LINKED_METHODS, []))
        _note_methods([choice.name for choice in choices])
    with how:
        st.subheader("3. Budget", anchor=False)
        budget = _budget()
        where = _where()
    with how, st.container(border=True), reporting_errors():
        free_name = control.free_name(workspace(), "My study")
        typed_name = st.text_input("Name", placeholder=free_name, **_kept("name"))
        if not problems or not choices:
            st.write(f"Choose at least one {'method' if problems else 'problem'}.")
            st.button("Launch", type="primary", icon=":material/rocket_launch:", disabled=True)
            return
        for ref in filterfalse(is_model_file, problems):
            check_installed(entry(ref))
        study = Study(typed_name or free_name, tuple(problems), tuple(as_methods(choices)), **budget)
        solvers = [choice.solver for choice in choices if choice.solver]
        broken = "method" if len(solvers) < len(choices) else ""
        broken = broken if all(check.launchable for check in checks) else "model"
        if broken:
            st.write(f"Mend or remove the {broken} that failed its check.")
        else:
            check_methods(study, solvers, checks)
            st.write(job_summary(study, checks, where["workers"], where["workers_per_run"]))
        with st.container(horizontal=True):
            launched = st.button(
                "Launch", type="primary", icon=":material/rocket_launch:", disabled=bool(broken)
            )
            st.download_button(
                "Save as TOML", study.to_toml(), "study.toml", type="tertiary", on_click="ignore"
            )
        if launched:
            with st.spinner("Queueing the runs"):
                name = control.submit(workspace(), plan(study), numbered=not typed_name, **where)
            del st.session_state["launch_name"]  # it is taken now
            navigation.go_to("progress", study=name)


def _begin_form() -> None:
    for key in [key for key in st.session_state if str(key).startswith("launch_")]:
        del st.session_state[key]
    st.session_state[_LINKED_METHODS] = st.query_params.get_all("method")
    st.query_params.pop("new", None)


def _note_methods(ticked: list[str]) -> None:
    """Only a change goes into the address, or the browser's back button would lead nowhere."""
    if st.session_state.setdefault(_TICKED_METHODS, ticked) != ticked:
        st.session_state[_TICKED_METHODS] = st.query_params["method"] = ticked
    st.session_state[_ADDRESSED_METHODS] = st.query_params.get_all("method")


def _budget() -> dict[str, Any]:
    evaluations, repeats, seed = st.columns([5, 4, 3])
    budget: dict[str, Any] = {
        "max_evals": evaluations.number_input(
            "Evaluations per run",
            min_value=1,
            value=None,
            step=1000,
            placeholder="Default",
            help="Leave empty for each problem's default budget, such as 50,000 on LM.",
            **_kept("max_evals"),
        ),
        "runs": repeats.number_input("Repeats", min_value=1, value=10, **_kept("runs")),
        "seed": seed.number_input("Seed", min_value=0, value=0, **_kept("seed")),
    }
    with st.expander("Time limit, early stop and noise"):
        budget["max_time"] = st.number_input(
            "Seconds per run",
            min_value=0.1,
            value=None,
            step=10.0,
            placeholder="No limit",
            **_kept("max_time"),
        )
        budget["stop_when_solved"] = st.toggle("End a run once it is solved", **_kept("stop"))
        budget["noise"] = st.toggle("Noise in the noisy CEC'2005 functions", value=True, **_kept("noise"))
    return budget


def _where() -> dict[str, Any]:
    with st.expander("Where to run"):
        workers = st.number_input(
            "Workers",
            min_value=1,
            value=None,
            placeholder=f"One per core ({cores()})",
            **_kept("workers"),
        )
        per_run = st.number_input(
            "Workers per run",
            min_value=1,
            value=None,
            placeholder="As many as the method's batch, or 1",
            help="For a slow model, several workers can share one run. To keep them busy, give eacop-plus a "
            "batch of as many points.",
            **_kept("workers_per_run"),
        )
        scheduler = st.text_input(
            "Dask scheduler",
            placeholder="None: run on this machine",
            help="An address such as tcp://head-node:8786. Model files travel to the workers.",
            **_kept("scheduler"),
        )
    return {"workers": workers, "workers_per_run": per_run, "scheduler": (scheduler or "").strip() or None}


def _kept(field: str) -> dict[str, Any]:
    """Widget arguments that make a value survive a visit to another page, and a reload."""
    # A link must not be able to send a study to another machine.
    bind = None if field == "scheduler" else "query-params"
    return {"key": f"launch_{field}", "persist_state": "session", "bind": bind}
