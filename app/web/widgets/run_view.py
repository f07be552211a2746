"""One run in detail: its result, its curve, and its solution as an engineer would see it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain, reporting_errors, show_warnings
from eacop.app.web.widgets.results import plot, show_charts
from eacop.app.web.widgets.state import workspace
from eacop.charts.panels import Curve, curves_chart, panel_chart
from eacop.experiments.analysis import stored
from eacop.experiments.formatting import MISSING, duration, number
from eacop.experiments.report.figures.styles import method_styles
from eacop.experiments.report.solutions import constraint_table, failure_warnings, stored_point
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems import models
from eacop.result import failures_message
from eacop.storage.database.values import RunStatus
from eacop.storage.results import RunDetail
from eacop.views import Panel

_PANEL_HEADINGS = {"fit": "Fit against data", "control": "Control profile", "state": "State trajectories"}


def run_curve(run: RunDetail) -> Curve | None:
    """The objective from the first feasible point on, if there is one, held until the run's end."""
    if run.trace is None or not len(run.trace):
        return None
    feasible = run.trace.violation <= FEASIBLE_WITHIN
    shown = feasible if feasible.any() else ~feasible
    x, y = run.trace.evaluations[shown], run.trace.objective[shown]
    return np.append(x, max(run.evaluations or 0, x[-1])), np.append(y, y[-1])


def show_result(run: RunDetail) -> None:
    violated = run.violation is not None and run.violation > FEASIBLE_WITHIN
    feasible = MISSING if run.objective is None else "Yes"
    figures = {
        f"Objective ({'maximised' if run.sense == 'max' else 'minimised'})": number(run.objective, 9),
        "Best known": number(run.best_known, 9),
        "Feasible": f"No, by {run.violation:.2g}" if violated else feasible,
        "Evaluations": MISSING if run.evaluations is None else f"{run.evaluations:,}",
        "Time": duration(run.seconds),
    }
    for column, (label, value) in zip(st.columns([3, 3, 2, 2, 2]), figures.items(), strict=True):
        column.metric(label, value)
    if run.error:
        st.error(plain(run.error))
    show_warnings([*failure_warnings(run), *run.warnings])
    message = run.message
    for told in (failures_message(run.failures), *(each.partition(". ")[2] for each in run.warnings)):
        message = message.replace(told, "").strip()
    facts = [f"Status: {run.status}.", message, "" if run.seed is None else f"Seed: {run.seed}."]
    if run.violation and not violated:
        facts.append(
            f"The largest violation, {run.violation:.2g}, is within the tolerance of {FEASIBLE_WITHIN:g}."
        )
    st.caption(plain(" ".join(filter(None, facts))))
    if run.traceback:
        with st.expander("The first failure"):
            st.code(run.traceback, language=None)


def show_curve(run: RunDetail) -> None:
    if (curve := run_curve(run)) is not None:
        styles = list(method_styles([run.method]).values())
        plot(curves_chart({run.method: curve}, styles, "Best objective so far"), f"run_curve_{run.run_id}")


def solution_of(run: RunDetail) -> models.Solution | None:
    """None if the run has no point, or after saying why its model fails."""
    with reporting_errors(), st.spinner("Simulating the solution"):
        return None if run.x is None else stored.solution_of(workspace(), run)
    return None


def show_solution(run: RunDetail, solution: models.Solution | None) -> None:
    if solution is not None:
        if solution.residuals and run.status in (RunStatus.FINISHED, RunStatus.CANCELLED):
            navigation.link(
                "fits", "**See how well the parameters are known →**", study=run.study, id=run.run_id
            )
        show_panels([panel for panel in solution.panels if panel.kind != "state"])
    left, right = st.columns([6, 5], gap="large")
    with left:
        if solution is not None:
            show_variables(solution)
        elif run.x is not None:
            st.dataframe(pd.DataFrame(stored_point(run).rows(), columns=["Name", "Value"]), hide_index=True)
        else:
            st.caption("This run has no point to show.")
    if solution is not None:
        with right:
            show_constraints(solution)
        show_panels([panel for panel in solution.panels if panel.kind == "state"])
    if run_curve(run) is not None:
        with st.container() if solution is not None and solution.constraints else right:
            st.subheader("Convergence", anchor=False)
            show_curve(run)


def show_panels(panels: Sequence[Panel]) -> None:
    for kind, heading in _PANEL_HEADINGS.items():
        same_kind = [panel for panel in panels if panel.kind == kind]
        if not same_kind:
            continue
        st.subheader(heading, anchor=False)
        show_charts(list(map(panel_chart, same_kind)), kind)


def show_variables(solution: models.Solution) -> None:
    st.subheader("Variables", anchor=False)
    table = pd.DataFrame(
        {
            "Name": v.name,
            "Value": v.label or number(v.value, 7),
            "Unit": v.unit,
            "Lower": "" if v.categories else number(v.lower),
            "Position in range": None if v.categories else v.position,
            "Upper": "" if v.categories else number(v.upper),
            "Note": v.note,
        }
        for v in solution.variables
    )
    right = st.column_config.TextColumn(alignment="right")
    position = st.column_config.ProgressColumn(min_value=0, max_value=1, format=" ", width=110)
    st.dataframe(
        table.loc[:, (table != "").any()],
        hide_index=True,
        placeholder="",
        column_config={"Value": right, "Lower": right, "Position in range": position},
    )


def show_constraints(solution: models.Solution) -> None:
    if not solution.constraints:
        return
    st.subheader("Constraints", anchor=False)
    constraints = constraint_table(solution)
    st.write(constraints.caption)
    table = pd.DataFrame(constraints.rows(), columns=constraints.frame.columns)
    st.dataframe(
        table, hide_index=True, column_config={"Value": st.column_config.TextColumn(alignment="right")}
    )
