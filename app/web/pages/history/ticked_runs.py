"""What History shows and does for the selected runs."""

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.history import mlflow_link
from eacop.app.web.widgets import run_view
from eacop.app.web.widgets.basics import chart, reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.report.figures.one_run import curves_chart
from eacop.experiments.report.figures.styles import Style, method_styles
from eacop.experiments.wording import count, number
from eacop.storage import results
from eacop.storage.results import RunDetail
from eacop.storage.tracking import history
from eacop.storage.tracking.history import LoggedRun

CHANGES = "history_changes"
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")

# A run as MLflow lists it, with our record of it unless somebody else logged it.
TickedRun = tuple[LoggedRun, RunDetail | None]


def show(logged: list[LoggedRun]) -> None:
    selected = [(run, _record(run)) for run in logged]
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(plain(logged[0].name) if len(logged) == 1 else count(len(logged), "run"), anchor=False)
        _buttons(selected)
    if len(selected) > 1:
        _overlay(selected)
        return
    run, record = selected[0]
    if record is None:
        st.caption("This workspace has no record of the run; this is what MLflow holds.")
    else:
        run_view.show_result(record)
    curve, facts = st.columns([3, 2], gap="large")
    with curve:
        if record is None:
            _overlay(selected)
        else:
            run_view.show_curve(record)
    with facts:
        notes, values = st.tabs(["Note and tags", "Parameters and metrics"])
        with values:
            held = run.params | {key: number(value, 12) for key, value in run.metrics.items()}
            st.dataframe({"Name": list(held), "Value": list(held.values())}, hide_index=True, height=260)
        with notes:
            if record is None:
                st.dataframe({"Tag": list(run.tags), "Value": list(run.tags.values())}, hide_index=True)
            else:
                _annotate(record)


def _record(run: LoggedRun) -> RunDetail | None:
    run_id = results.find_run(workspace(), run.id)
    return None if run_id is None else results.run_detail(workspace(), run_id)


def _buttons(selected: list[TickedRun]) -> None:
    records = [record for _, record in selected if record is not None]
    if len(selected) == len(records) == 1 and st.button("See the solution", icon=":material/insights:"):
        navigation.go_to("solutions", id=records[0].run_id)
    if len(selected) == 1:
        mlflow_link.show(selected[0][0])
    repeatable = (
        len(records) == len(selected) and len({r.study for r in records}) == 1 and not records[0].imported
    )
    why = "As a new study, with the same seeds." if repeatable else "Select runs that one study here made."
    if st.button("Run again", icon=":material/replay:", disabled=not repeatable, help=why):
        name = control.run_again(workspace(), records[0].study, run_ids=[record.run_id for record in records])
        navigation.go_to("progress", study=name)
    if st.button("Delete", icon=":material/delete:"):
        _confirm_deletion(selected)


def _overlay(selected: list[TickedRun]) -> None:
    foreign_metrics = sorted({key for run, record in selected if record is None for key in run.metrics})
    metric = (
        st.selectbox("Metric of the runs that others logged", foreign_metrics) if foreign_metrics else None
    )
    curves, methods = {}, []
    for run, record in selected:
        if record is not None:
            curve = run_view.run_curve(record)
        else:
            curve = history.metric_curve(workspace(), run.id, metric) if metric in run.metrics else None
        if curve is not None:
            curves[run.name if run.name not in curves else f"{run.name} ({run.id[:6]})"] = curve
            methods.append(run.params.get("method", run.name))
    if not curves:
        st.caption("No curve was logged.")
        return
    colours = method_styles(methods)
    styles = [
        Style(colours[m].colour, _DASHES[methods[:i].count(m) % len(_DASHES)]) for i, m in enumerate(methods)
    ]
    chart(curves_chart(curves, styles, metric or "Best objective so far"), "overlay")


def _annotate(record: RunDetail) -> None:
    with st.form(f"annotate_{record.run_id}", border=False):
        note = st.text_area("Note", record.note, height=80)
        tags = st.data_editor(
            pd.DataFrame({"Tag": list(record.tags), "Value": list(record.tags.values())}, dtype="string"),
            num_rows="dynamic",
            hide_index=True,
        ).fillna("")
        if st.form_submit_button("Save"):
            with reporting_errors():
                if (tags.Value[tags.Tag.str.strip() == ""] != "").any():
                    raise InputError("A tag has a value but no name. Name it, or remove the row.")
                named = {tag.strip(): value for tag, value in tags.to_numpy() if tag.strip()}
                _changed(control.annotate(workspace(), record.run_id, note=note, tags=named) or "Saved.")


@st.dialog("Delete the selected runs?")
def _confirm_deletion(selected: list[TickedRun]) -> None:
    st.write(
        f"{count(len(selected), 'run')} will be deleted from the workspace and from MLflow. There is no undo."
    )
    if st.button("Delete for good", type="primary"):
        with reporting_errors():
            if foreign := [run.id for run, record in selected if record is None]:
                history.delete(workspace(), foreign)
            ours = [record.run_id for _, record in selected if record is not None]
            caveat = control.delete_runs(workspace(), ours) if ours else ""
            _changed(f"Deleted {count(len(selected), 'run')}. {caveat}")


def _changed(message: str) -> None:
    st.session_state[CHANGES] = message
    st.rerun()
