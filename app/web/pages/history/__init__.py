"""Every run that MLflow holds: a page at a time, or all of them in a plot."""

import math
from dataclasses import dataclass, field
from uuid import uuid4

import streamlit as st

from eacop.app.web.pages.history import filters, table, ticked_runs, view_state
from eacop.app.web.widgets.basics import chart, empty_state
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import no_studies_yet, workspace
from eacop.experiments import control
from eacop.experiments.formatting import count
from eacop.experiments.report.figures import across_runs
from eacop.storage.mlflow import history, listing
from eacop.storage.mlflow.history import LoggedRun, Query, SearchField
from eacop.storage.mlflow.listing import Choices, Listing

_VIEWS = ("table", "plot")
_SHOWN, _SEEN = "history_shown", "history_fields_seen"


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
        view_state.put("ticked", [])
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
    view = heading.segmented_control(
        "View",
        _VIEWS,
        format_func=str.capitalize,
        required=True,
        label_visibility="collapsed",
        **view_state.kept("view", "table", among=_VIEWS),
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
    number = min(max(view_state.asked("page", 1, int), 1), listed.pages)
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
    ticked = [run.id for run in table.show(shown.runs, query, experiments, shown.table_key, asked)]
    ticked = list(dict.fromkeys([*(each for each in asked if each in ticked or each not in here), *ticked]))
    found = history.by_id(workspace(), query, ticked)
    view_state.put("ticked", [each for each in ticked if each in found])
    if gone := len(ticked) - len(found):
        ticked_runs.changed(f"No longer here: {count(gone, 'ticked run')}. Nothing else was done.")
    with st.container(horizontal=True, vertical_alignment="center"):
        advice = "Tick a run for its detail, or several to overlay their curves."
        _total(shown, listed, f"Page {number} of {listed.pages:,}. {advice}")
        st.button("Previous", on_click=view_state.turn_to, args=[number - 1], disabled=number == 1)
        st.button("Next", on_click=view_state.turn_to, args=[number + 1], disabled=number >= listed.pages)
    if ticked:
        ticked_runs.show([found[each] for each in ticked], len(found.keys() - here), shown.untick)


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
        chart(figure, "runs")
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
