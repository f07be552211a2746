"""Every run that MLflow holds: a page at a time, or all of them in a plot."""

import math
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import pandas as pd
import streamlit as st

from eacop.app.web.pages.history import filters, ticked_runs
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state, plain
from eacop.app.web.widgets.results import plot, wide_enough
from eacop.app.web.widgets.state import no_studies_yet, workspace
from eacop.experiments import control
from eacop.experiments.formatting import MISSING, count, digits_apart, moment, number
from eacop.experiments.report.figures import across_runs
from eacop.experiments.report.figures.across_runs import VIOLATION
from eacop.problems.catalogue import entries
from eacop.storage.mlflow import history, listing
from eacop.storage.mlflow.history import LoggedRun, Query, SearchField
from eacop.storage.mlflow.listing import Choices, Listing, as_number, field_label
from eacop.storage.mlflow.names import NOTE, is_reserved

_VIEWS = ("table", "plot")
_SHOWN, _SEEN = "history_shown", "history_fields_seen"

_FIGURES = {key: key.capitalize() for key in ("objective", "violation", "gap", "solved", "evaluations")}
_FIGURES |= {"failures": "Failed evaluations", "seconds": "Seconds"}
_NAMES = ("Study", "Problem", "Method", "Name")
_HEADER, _ROW = 36, 33
# What the title, the filters and the pager take of the window's height.
_AROUND = "19.75rem"
_ROWS_ABOVE_DETAIL = 7
# Streamlit has no height that follows the window. The table's toolbar lies above its container.
_STYLE = """<style>
div:has(> .st-key-history_table) { height: %s; flex: none; }
div:has(> .st-key-history_table), .st-key-history_table, .st-key-history_table > div { overflow: visible; }
</style>"""


@dataclass
class OnShow:
    """Kept between clicks, so that a ticked row stays the same run."""

    query: Query
    also: list[SearchField]
    most_read: float = listing.MOST_READ
    listed: Listing | None = None
    number: int = 0
    runs: list[LoggedRun] = field(default_factory=list)
    table_key: str = ""

    def refresh(self, most_read: float = 0) -> None:
        self.listed, self.number, self.most_read = None, 0, max(self.most_read, most_read)

    def untick(self) -> None:
        address.clear("ticked")
        self.table_key = _new_key()


def _new_key() -> str:
    """A table keeps its ticks by their rows, so it takes a new one to show other runs."""
    return f"history_{uuid4().hex}"


def render() -> None:
    # A widget's state goes when the user leaves this page, so its absence means a fresh visit.
    if "history_view" not in st.session_state:
        st.session_state.pop(_SHOWN, None)
    heading = st.container(horizontal=True, vertical_alignment="center")
    heading.title("History", anchor=False)
    with st.spinner("Opening MLflow"):
        experiments = history.experiments(workspace())
    studies = [study.name for study in control.list_studies(workspace())]
    if not studies and not history.search(workspace(), Query(tuple(experiments.values())), size=1).runs:
        no_studies_yet()
        return
    view = address.read("view", _VIEWS, "table")
    heading.segmented_control(
        "View",
        _VIEWS,
        format_func=str.capitalize,
        required=True,
        label_visibility="collapsed",
        **address.bind("view", view, key="history_view", default="table", clears=["page"]),
    )
    first, *others = st.columns([10, 8, 7, 7, 6, 4], vertical_alignment="bottom")
    with first:
        chosen = filters.choose_studies(list(dict.fromkeys([*studies, *experiments])))
    # A study has no experiment until its first run is logged, and others' experiments have no study.
    experiment_ids = tuple(experiments[name] for name in chosen if name in experiments)
    choices = _choices(experiment_ids)
    query = filters.choose_query(experiment_ids, choices, others)
    if query is None:
        return
    if view == "plot":
        _plot(query, choices)
    else:
        _table(query, experiments)


def _choices(experiment_ids: tuple[str, ...]) -> Choices:
    """With the names on the pages shown so far, which anybody may have logged."""
    choices = listing.choices(workspace(), experiment_ids)
    seen = st.session_state.get(_SEEN, {}).get(experiment_ids, {})
    return choices._replace(fields=list(dict.fromkeys([*choices.fields, *seen])))


def _listed(query: Query, also: list[SearchField]) -> tuple[OnShow, Listing]:
    shown = st.session_state.get(_SHOWN)
    if shown is None or (shown.query, shown.also) != (query, also):
        shown = st.session_state[_SHOWN] = OnShow(query, also)
    if shown.listed is None:
        with st.spinner("Reading the runs"):
            shown.listed = Listing(workspace(), query, also, shown.most_read)
    return shown, shown.listed


def _table(query: Query, experiments: dict[str, str]) -> None:
    message = st.session_state.pop(ticked_runs.CHANGES, "")
    if message:
        st.toast(plain(message), duration="long")
        st.session_state[_SHOWN].refresh()
    shown, listed = _listed(query, [history.FAILURES])
    number = min(max(address.parse("page", 1, int), 1), listed.pages)
    if number != shown.number:
        before, shown.runs, shown.number = shown.runs, listed.page(number), number
        if [run.id for run in shown.runs] != [run.id for run in before]:
            shown.table_key = _new_key()
        seen = st.session_state.setdefault(_SEEN, {}).setdefault(query.experiment_ids, {})
        seen.update(dict.fromkeys(listing.fields_of(shown.runs)))
    if not shown.runs:
        _nothing_matches(shown)
        return
    st.space("xsmall")  # for the table's toolbar, which would cover the filters
    asked, here = st.query_params.get_all("ticked"), {run.id for run in shown.runs}
    ticked = [run.id for run in _grid(shown.runs, query, experiments, shown.table_key, asked)]
    ticked = list(dict.fromkeys([*(each for each in asked if each in ticked or each not in here), *ticked]))
    found = history.by_id(workspace(), query, ticked)
    address.write("ticked", [each for each in ticked if each in found])
    if gone := len(ticked) - len(found):
        ticked_runs.changed(f"No longer here: {count(gone, 'ticked run')}. Nothing else was done.")
    with st.container(horizontal=True, vertical_alignment="center"):
        advice = "Tick a run for its detail, or several to overlay their curves."
        _total(shown, listed, f"Page {number} of {listed.pages:,}. {advice}")
        st.button("Previous", on_click=_turn_to, args=[number - 1], disabled=number == 1)
        st.button("Next", on_click=_turn_to, args=[number + 1], disabled=number >= listed.pages)
    if ticked:
        ticked_runs.show([found[each] for each in ticked], len(found.keys() - here), shown.untick)


def _turn_to(page: int) -> None:
    address.write("page", page if page > 1 else None)


def _plot(query: Query, choices: Choices) -> None:
    with st.container(horizontal=True):
        results = [each for each in choices.fields if each.kind == "metrics"]
        inputs = [each for each in choices.fields if each != listing.OBJECTIVE] + [listing.OBJECTIVE]
        y = filters.choose_field("Result", "y", results, listing.OBJECTIVE)
        x = filters.choose_field("Against", "x", inputs, choices.varied)
    shown, listed = _listed(query, [x, y, *across_runs.FIELDS])
    if not listed.runs:
        _nothing_matches(shown)
        return
    figure = across_runs.scatter_chart(listed.runs, x, y)
    if figure.marks:
        plot(figure, "runs")
    else:
        empty_state("Nothing to plot", "No finished run has both of these. Choose others.")
    with st.container(horizontal=True, vertical_alignment="center"):
        _total(shown, listed, plain(figure.remark))


def _total(shown: OnShow, listed: Listing, remark: str) -> None:
    total = f"**{count(len(listed.runs), 'run')}**"
    if not listed.complete:
        total = (
            f"**More than {count(len(listed.runs), 'run')}**, of which the rest are not yet read or sorted"
        )
    st.caption(f"{total}. {remark}", width="stretch")
    if not listed.complete:
        st.button("Read them all", on_click=shown.refresh, args=[math.inf])
    st.button("Refresh", type="tertiary", icon=":material/refresh:", on_click=shown.refresh)


def _nothing_matches(shown: OnShow) -> None:
    empty_state("No run matches", "Loosen the filters. Runs reach MLflow a moment after they end.")
    st.button("Refresh", icon=":material/refresh:", on_click=shown.refresh)


def _grid(
    runs: list[LoggedRun], query: Query, experiments: dict[str, str], key: str, ticked: list[str]
) -> list[LoggedRun]:
    """Fills the window, or leaves room for the detail of the runs that are ticked. Returns those."""
    rows = [row for row, run in enumerate(runs) if run.id in ticked]
    elsewhere = len(ticked) > len(rows)
    rows = st.session_state[key].selection.rows if key in st.session_state else rows
    whole = _HEADER + _ROW * len(runs) + 1
    least = min(whole, _HEADER + _ROW * _ROWS_ABOVE_DETAIL + 1)
    height = f"{least}px" if rows or elsewhere else f"clamp({least}px, 100vh - {_AROUND}, {whole}px)"
    st.html(_STYLE % height)
    frame = _frame(runs, query, experiments)
    with st.container(key="history_table", height=least, border=False):
        event = st.dataframe(
            _styled(frame),
            column_config=wide_enough(frame, _NAMES),
            hide_index=True,
            height="stretch",
            placeholder="",
            on_select="rerun",
            selection_default={"selection": {"rows": rows}},
            key=key,
        )
    return [runs[row] for row in event.selection.rows]


def _frame(runs: list[LoggedRun], query: Query, experiments: dict[str, str]) -> pd.DataFrame:
    """Numbers stay numbers, so that a click on a heading sorts them as such."""
    studies = {key: name for name, key in experiments.items()}
    names = {entry.id: entry.name for entry in entries()}
    columns: dict[str, list[Any]] = {
        "Study": [studies.get(run.experiment_id, "") for run in runs]
        if len(query.experiment_ids) > 1
        else [],
        "Problem": [names.get(problem := run.params.get("problem", ""), problem) for run in runs],
        "Method": [run.params.get("method", "") for run in runs],
        "Run": _numbers_if_all([run.params.get("run") for run in runs]),
        "Name": ["" if "run" in run.params else run.name for run in runs],
        "Status": list(map(_status, runs)),
    }
    usual = {SearchField("metrics", key): heading for key, heading in _FIGURES.items()}
    for each in [*query.fields, *usual]:
        heading = usual.get(each, field_label(each))
        if each.kind != "attributes" and each.key not in ("problem", "method", "run"):
            values = [run.label(each.key) or run.value(each) for run in runs]
            if any(isinstance(value, str) for value in values):
                values = [number(value) if isinstance(value, float) else value for value in values]
            columns.pop(heading, None)
            columns[heading] = _numbers_if_all(values) if each.kind == "params" else values
    if not any(run.infeasible for run in runs) and VIOLATION not in query.fields:
        del columns["Violation"]
    columns["Solved"] = [{0.0: "no", 1.0: "yes"}.get(solved, "") for solved in columns["Solved"]]
    columns["Started"] = [moment(run.started) for run in runs]
    columns["Tags"] = [
        ", ".join(f"{k}={v}" if v else k for k, v in run.tags.items() if not is_reserved(k)) for run in runs
    ]
    columns["Note"] = [run.tags.get(NOTE, "") for run in runs]
    filled = {name: cells for name, cells in columns.items() if set(cells) - {None, "", MISSING}}
    return pd.DataFrame(filled)


def _status(run: LoggedRun) -> str:
    if not run.infeasible:
        return run.status.lower()
    return "infeasible" if run.status == "FINISHED" else f"{run.status.lower()}, infeasible"


def _numbers_if_all(texts: list[Any]) -> list[Any]:
    """Unless one is no number, or has more digits than a browser keeps."""
    numbers = [as_number(text) for text in texts]
    exact = (n is not None and abs(n) < 2**53 for n, text in zip(numbers, texts, strict=True) if text)
    return numbers if all(exact) else texts


def _styled(frame: pd.DataFrame) -> Any:
    def shown(heading: str) -> Any:
        if heading in ("Evaluations", "Failed evaluations"):
            return "{:,.0f}"
        if (frame[heading].dropna() % 1 == 0).all() and frame[heading].abs().max() < 2**53:
            return "{:.0f}"
        digits = 3 if heading in ("Violation", "Gap", "Seconds") else min(digits_apart(frame[heading]), 9)
        return lambda value: number(value, digits)

    return frame.style.format({name: shown(name) for name in frame.select_dtypes("number")}, na_rep="")
