"""What History shows and does for the selected runs."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import Any
from uuid import uuid4

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import address, run_view
from eacop.app.web.widgets.basics import on_loopback, plain, reporting_errors
from eacop.app.web.widgets.results import plot
from eacop.app.web.widgets.state import workspace
from eacop.charts.chart import Style
from eacop.charts.panels import curves_chart
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.formatting import count, number
from eacop.experiments.report.figures.styles import method_styles
from eacop.storage import edits, results
from eacop.storage.mlflow import connection, history, own_pages
from eacop.storage.mlflow.history import LoggedRun
from eacop.storage.mlflow.names import NOTE
from eacop.storage.results import RunDetail

CHANGES = "history_changes"
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_FORM = "history_note_form"
_MOST_LISTED = 6

# A run as MLflow lists it, with our record of it unless somebody else logged it.
TickedRun = tuple[LoggedRun, RunDetail | None]


@dataclass
class NoteForm:
    """The note and tags that a run's form was `filled` with, and the latest that its user has `seen`."""

    run: str
    filled: dict[str, str]
    seen: dict[str, str]
    key: str


def show(logged: list[LoggedRun], elsewhere: int, untick: Callable[[], None]) -> None:
    """`elsewhere` counts those of the runs that are not on the page on show."""
    selected = [(run, _record(run)) for run in logged]
    with st.container(horizontal=True, vertical_alignment="center"):
        title = _labels(selected)[0] if len(logged) == 1 else count(len(logged), "run")
        if elsewhere:
            title += f" ({elsewhere:,} not on this page)"
        st.subheader(plain(title), anchor=False)
        _buttons(selected)
        st.button("Untick all", type="tertiary", icon=":material/close:", on_click=untick)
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
            held |= {key: label for key in run.metrics if (label := run.label(key))}
            st.dataframe({"Name": list(held), "Value": list(held.values())}, hide_index=True, height=260)
        with notes:
            if record is None:
                st.dataframe({"Tag": list(run.tags), "Value": list(run.tags.values())}, hide_index=True)
            else:
                _annotate(run, record)


def _record(run: LoggedRun) -> RunDetail | None:
    run_id = results.find_run(workspace(), run.id)
    return None if run_id is None else results.run_detail(workspace(), run_id)


def _labels(selected: list[TickedRun]) -> list[str]:
    """A different name for each run, such as "de on Branin, run 1"."""
    several = len({record.study for _, record in selected if record}) > 1
    labels: list[str] = []
    for run, record in selected:
        label = run.name or "Unnamed"
        if record:
            label = f"{record.method} on {record.problem_name or record.problem}, run {record.run}"
            if several:
                label += f" of {record.study}"
            if run.infeasible:
                label += " (infeasible)"
        copies = (f"{label} ({number})" for number in range(2, len(selected) + 1))
        labels.append(next(name for name in chain([label], copies) if name not in labels))
    return labels


def _buttons(selected: list[TickedRun]) -> None:
    records = [record for _, record in selected if record is not None]
    # A click on a button that was drawn for other runs finds no button.
    drawn_for = hash(tuple((run.id, record is None) for run, record in selected))

    def pressed(label: str, icon: str, **more: Any) -> bool:
        return st.button(label, key=f"history_{icon}_{drawn_for}", icon=f":material/{icon}:", **more)

    if len(selected) == len(records) == 1 and pressed("See the solution", "insights"):
        navigation.go_to("solutions", id=records[0].run_id)
    if len(selected) == 1:
        _mlflow_link(selected[0][0])
    repeatable = (
        len(records) == len(selected) and len({r.study for r in records}) == 1 and not records[0].imported
    )
    why = "As a new study, with the same seeds." if repeatable else "Select runs that one study here made."
    if pressed("Run again", "replay", disabled=not repeatable, help=why):
        name = control.run_again(workspace(), records[0].study, run_ids=[record.run_id for record in records])
        navigation.go_to("progress", study=name)
    if pressed("Delete", "delete"):
        _confirm_deletion(selected)


def _overlay(selected: list[TickedRun]) -> None:
    foreign_metrics = sorted({key for run, record in selected if record is None for key in run.metrics})
    metric = (
        st.selectbox("Metric of the runs that others logged", foreign_metrics) if foreign_metrics else None
    )
    curves, methods = {}, []
    for (run, record), label in zip(selected, _labels(selected), strict=True):
        if record is not None:
            curve = run_view.run_curve(record)
        else:
            curve = history.metric_curve(workspace(), run.id, metric) if metric in run.metrics else None
        if curve is not None:
            curves[label] = curve
            methods.append(run.params.get("method", run.name))
    if not curves:
        st.caption("No curve was logged.")
        return
    colours = method_styles(methods)
    styles = [
        Style(colours[m].colour, _DASHES[methods[:i].count(m) % len(_DASHES)]) for i, m in enumerate(methods)
    ]
    plot(curves_chart(curves, styles, metric or "Best objective so far"), "overlay")


def _annotate(run: LoggedRun, record: RunDetail) -> None:
    """The form keeps what was typed if saving is refused, and otherwise follows what others write."""
    now = edits.annotations(workspace(), record.run_id, {} if run.deleted else run.tags)
    form = st.session_state.get(_FORM)
    if not form or form.run != run.id or (form.seen != now and not st.session_state.get(f"{form.key}_save")):
        form = st.session_state[_FORM] = NoteForm(run.id, now, now, f"annotate_{uuid4().hex}")
    rows = [(name, text) for name, text in form.filled.items() if name != NOTE]
    with st.form(form.key, border=False):
        note = st.text_area("Note", form.filled.get(NOTE, ""), height=100, key=f"{form.key}_note")
        tags = st.data_editor(
            pd.DataFrame(rows, columns=["Tag", "Value"], dtype="string"),
            num_rows="dynamic",
            hide_index=True,
            key=f"{form.key}_tags",
        ).fillna("")
        if st.form_submit_button("Save", key=f"{form.key}_save"):
            with reporting_errors():
                typed = _typed_tags(tags) | ({NOTE: note} if note else {})
                names = (name for name in form.filled | typed if typed.get(name) != form.filled.get(name))
                changes = {name: typed.get(name) for name in names}
                # A refusal quotes how these stand, so after one they have been seen.
                seen = form.seen
                form.seen = {name: seen[name] for name in seen.keys() - changes.keys()}
                form.seen |= {name: now[name] for name in now.keys() & changes.keys()}
                caveat = control.edit_annotations(workspace(), record.run_id, seen, changes)
                del st.session_state[_FORM]
                changed(caveat or "Saved.")


def _typed_tags(tags: pd.DataFrame) -> dict[str, str]:
    names = tags.Tag.str.strip()
    if (tags.Value[names == ""] != "").any():
        raise InputError("A tag has a value but no name. Name it, or remove the row.")
    if len(twice := names[(names != "") & names.duplicated()]):
        raise InputError(f"There are two tags called {twice.iloc[0]!r}. Rename one, or remove its row.")
    return {name: value for name, value in zip(names, tags.Value, strict=True) if name}


@st.dialog("Delete the selected runs?")
def _confirm_deletion(selected: list[TickedRun]) -> None:
    st.write(
        f"{count(len(selected), 'run')} will be deleted from the workspace and from MLflow. There is no undo."
    )
    with st.container(height=200 if len(selected) > _MOST_LISTED else "content", border=False):
        st.markdown("\n".join(f"- {plain(label)}" for label in _labels(selected)))
    if st.button("Delete for good", type="primary"):
        with reporting_errors():
            if foreign := [run.id for run, record in selected if record is None]:
                history.delete(workspace(), foreign)
            ours = [record.run_id for _, record in selected if record is not None]
            caveat = control.delete_runs(workspace(), ours) if ours else ""
            address.clear("ticked")
            changed(f"Deleted {count(len(selected), 'run')}. {caveat}")


def changed(message: str) -> None:
    """Read the runs again, and say why."""
    st.session_state[CHANGES] = message
    st.rerun()


def _mlflow_link(run: LoggedRun) -> None:
    """A link, or a button that starts the pages. Pages on loopback are of no use to a remote visitor."""
    remote_store = connection.is_server(workspace())
    if not remote_store and not on_loopback():
        return
    if pages := own_pages.address(workspace()):
        url = own_pages.link(pages, run.experiment_id, run.id)
        st.link_button("Open in MLflow", url, icon=":material/open_in_new:")
        return
    why = "Only you can reach them, and they close with the dashboard."
    if not remote_store and st.button("Start MLflow's pages", icon=":material/play_arrow:", help=why):
        with reporting_errors():
            with st.spinner("Starting MLflow"):
                _mlflow_server().enter_context(own_pages.serving(workspace()))
            st.rerun()


@st.cache_resource(show_spinner=False)
def _mlflow_server() -> ExitStack:
    """Holds the server for as long as the dashboard lives."""
    return ExitStack()
