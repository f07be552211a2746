"""The solution that a run found. `?id=` names a run; otherwise the best on `?problem=` is shown."""

from typing import Any

import pandas as pd
import streamlit as st

from eacop.app.web.widgets import address, run_view
from eacop.app.web.widgets.basics import empty_state
from eacop.app.web.widgets.results import widen_lists
from eacop.app.web.widgets.state import linked_run, pick_study, workspace
from eacop.experiments.analysis.stored import StoredStudies
from eacop.experiments.formatting import failed_evaluations, number
from eacop.storage import results

_MOST_RUNS_OFFERED = 500


def render() -> None:
    st.title("Solutions", anchor=False)
    linked = linked_run()
    study_column, problem_column, run_column = st.columns(3)
    with study_column:
        name = pick_study()
    if name is None:
        return
    runs = StoredStudies.of(workspace(), [name]).runs
    runs = runs[runs.status != "queued"]
    if runs.empty:
        empty_state("No run has reported yet", "Solutions appear here as the study goes on.")
        return
    cases = runs.case.unique().tolist()
    if linked in runs.run_id.to_numpy():
        case = runs.case[runs.run_id == linked].iloc[0]
    else:
        case, linked = address.read("problem", cases, cases[0]), None
    labels = _best_first(runs[runs.case == case], linked)
    run_id = next(iter(labels)) if linked is None else linked
    problem_column.selectbox("Problem", cases, **address.bind("problem", case, clears=["id"]))
    bound = address.bind("id", run_id, clears=["problem"])
    run_column.selectbox("Run, best first", labels, format_func=labels.__getitem__, **bound)
    widen_lists(labels.values())
    run = results.run_detail(workspace(), run_id)
    run_view.show_result(run)
    run_view.show_solution(run)


def _best_first(runs: pd.DataFrame, linked: int | None) -> dict[int, str]:
    cost = runs.objective.where(runs.sense == "min", -runs.objective)
    ordered = runs.assign(excess=runs.violation.mask(runs.feasible, 0), cost=cost).sort_values(
        ["excess", "cost"]
    )
    offered = pd.concat([ordered.head(_MOST_RUNS_OFFERED), ordered[ordered.run_id == linked]])
    return {int(run.run_id): _label(run) for run in offered.itertuples()}


def _label(run: Any) -> str:
    label = f"{run.method}, run {run.run}: {number(run.objective, 8)}"
    if run.status != "finished":
        label += f" ({run.status})"
    elif not run.feasible:
        label += " (infeasible)"
    if run.failures > 0:
        label += f", {failed_evaluations(run.failures, run.evaluations)}"
    return label
