"""Every run that MLflow holds, a page at a time."""

from dataclasses import dataclass, field
from uuid import uuid4

import pandas as pd
import streamlit as st

from eacop.app.web.pages.history import filters, ticked_runs
from eacop.app.web.widgets.basics import empty_state
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.state import no_studies_yet, workspace
from eacop.experiments import control
from eacop.experiments.wording import MISSING, digits_apart, moment, number
from eacop.problems.catalogue import entries
from eacop.storage.tracking import history
from eacop.storage.tracking.history import LoggedRun, Page, Query
from eacop.storage.tracking.names import NOTE, is_reserved

_NUMBERS = ("Objective", "Gap", "Evaluations", "Seconds")
_LISTING = "history_listing"


@dataclass
class Listing:
    """The page on show. It is kept between clicks, so that a selected row stays the same run."""

    query: Query
    tokens: list[str | None] = field(default_factory=lambda: [None])
    page: Page | None = None
    table_key: str = ""

    def turn(self, tokens: list[str | None]) -> None:
        self.tokens, self.page = tokens, None


def render() -> None:
    st.title("History", anchor=False)
    with st.spinner("Opening MLflow"):
        experiments = history.experiments(workspace())
    studies = [study.name for study in control.list_studies(workspace())]
    everything = Query(tuple(experiments.values()))
    if not studies and not history.search(workspace(), everything, size=1).runs:
        no_studies_yet()
        return
    query = filters.choose_query(studies, experiments)
    listing, page = _listing(query)
    if not page.runs and len(listing.tokens) == 1:
        empty_state("No run matches", "Loosen the filters. Runs reach MLflow a moment after they end.")
        st.button("Refresh", icon=":material/refresh:", on_click=listing.turn, args=[[None]])
        return
    filters.note_names(
        {k for run in page.runs for k in run.params}, {k for run in page.runs for k in run.metrics}
    )
    event = st.dataframe(
        _table(page.runs, query, experiments),
        hide_index=True,
        height=min(335, 36 + 33 * len(page.runs)),
        on_select="rerun",
        key=listing.table_key,
        column_config={name: st.column_config.TextColumn(alignment="right") for name in _NUMBERS},
    )
    _pager(listing, page)
    if event.selection.rows:
        ticked_runs.show([page.runs[row] for row in event.selection.rows])


def _listing(query: Query) -> tuple[Listing, Page]:
    listing = st.session_state.get(_LISTING)
    # The table's state goes when the user leaves this page, so its absence means a fresh visit.
    if listing is None or listing.query != query or listing.table_key not in st.session_state:
        listing = st.session_state[_LISTING] = Listing(query)
    message, rows_moved = st.session_state.pop(ticked_runs.CHANGES, ("", False))
    if message:
        st.toast(plain(message))
    if listing.page is None or message:
        before = [run.id for run in listing.page.runs] if listing.page and not rows_moved else None
        listing.page = history.search(workspace(), query, listing.tokens[-1])
        if [run.id for run in listing.page.runs] != before:
            listing.table_key = f"history_{uuid4().hex}"
    return listing, listing.page


def _pager(listing: Listing, page: Page) -> None:
    tokens = listing.tokens
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(
            f"Page {len(tokens)}. Tick a run for its detail, or several to overlay their curves.",
            width="stretch",
        )
        st.button("Refresh", type="tertiary", icon=":material/refresh:", on_click=listing.turn, args=[tokens])
        st.button("Previous", on_click=listing.turn, args=[tokens[:-1]], disabled=len(tokens) == 1)
        st.button(
            "Next", on_click=listing.turn, args=[[*tokens, page.next_token]], disabled=not page.next_token
        )


def _table(runs: list[LoggedRun], query: Query, experiments: dict[str, str]) -> pd.DataFrame:
    studies = {key: name for name, key in experiments.items()}
    names = {entry.id: entry.name for entry in entries()}
    digits = min(digits_apart([run.metrics.get("objective", 0.0) for run in runs]), 9)
    table = pd.DataFrame(
        {
            "Study": studies.get(run.experiment_id, "") if len(query.experiment_ids) > 1 else "",
            "Problem": names.get(problem := run.params.get("problem", ""), problem),
            "Method": run.params.get("method", ""),
            "Run": run.params.get("run", run.name),
            "Status": run.status.lower(),
            "Objective": number(run.metrics.get("objective"), digits),
            "Gap": number(run.metrics.get("gap"), 3),
            "Solved": {0.0: "no", 1.0: "yes"}.get(run.metrics.get("solved", -1.0), ""),
            "Evaluations": f"{run.metrics['evaluations']:,.0f}" if "evaluations" in run.metrics else "",
            "Seconds": number(run.metrics.get("seconds"), 3),
            "Started": moment(run.started),
            "Tags": ", ".join(f"{k}={v}" if v else k for k, v in run.tags.items() if not is_reserved(k)),
            "Note": run.tags.get(NOTE, ""),
        }
        for run in runs
    )
    searched = [query.order.key, *dict(query.params), *(name for name, _, _ in query.metrics)]
    for name in searched:
        if name.capitalize() not in table:
            table[name] = [run.params.get(name) or number(run.metrics.get(name)) for run in runs]
    return table.loc[:, ~table.isin(["", MISSING]).all()]
