"""Who leads, by how much, and whether the evidence supports it."""

from contextlib import suppress
from functools import lru_cache

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.compare.views import VIEWS
from eacop.app.web.widgets import address, state
from eacop.app.web.widgets.basics import empty_state
from eacop.charts.chart import ChartOptions
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.analysis.comparison import Comparison, Rules
from eacop.experiments.analysis.curves import round_budgets, round_times
from eacop.experiments.analysis.stored import STUDIES_KEPT, StoredStudies
from eacop.experiments.report.comparison_sections import summary
from eacop.experiments.report.html import html_verdict
from eacop.experiments.report.trade_offs import TRADE_OFF
from eacop.notation import read_number, read_whole_number

_REFRESH_SECONDS = 5
# Redrawing takes processor time from the runs, and more of it in a large study.
_RUNS_PER_REFRESH_SECOND = 400

_FULL = "full"
_CLOCKS = {"evaluations": "Evaluations", "seconds": "Seconds"}
_PRECISIONS = {"auto": "Automatic", "0": "Exact"} | {f"{10.0**p:g}": f"{10.0**p:g}" for p in range(-15, 1)}
_X_AXES = {"log": "Log", "linear": "Linear"}
_Y_AXES = {"auto": "Automatic"} | _X_AXES


def render() -> None:
    heading = st.container(horizontal=True, vertical_alignment="bottom")
    heading.title("Compare", anchor=False, width=150)
    if not control.list_studies(state.workspace()):
        state.no_studies_yet()
        return
    with heading:
        studies = StoredStudies.of(state.workspace(), state.pick_studies())
        comparison = Comparison.of(studies, _pick_rules(studies.runs))

    if comparison.runs.empty and comparison.untimed.empty:
        empty_state("No runs to compare", "Nothing passes the filters, or the study's runs were deleted.")
        return
    with st.spinner("Checking the points" if comparison.only_trade_offs else "Comparing"):
        verdict = summary(comparison)
    st.html(html_verdict(verdict))
    if comparison.runs.counted.any():
        _show_view(comparison)
    elif comparison.runs.empty:
        st.write("Set **Counted in** to **Evaluations** to compare them.")
    else:
        navigation.link("progress", "See the study's progress →", study=studies.names[0])
    if (comparison.runs.outcome == "pending").any():
        _follow(studies)


def _show_view(comparison: Comparison) -> None:
    """An empty view is offered only while the address asks for it, and then says why it is empty."""
    name = address.read("view", VIEWS, TRADE_OFF if comparison.only_trade_offs else "Overview")
    view, tabs = VIEWS[name], dict[str, list[str]]()
    for each in VIEWS:
        if each == name or each in _views_with_content(comparison):
            tabs.setdefault(VIEWS[each].tab, []).append(each)

    with st.container(horizontal=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            bound = address.bind("view", view.tab, key="compare_tab", spell=lambda tab: tabs[tab][0])
            st.segmented_control("Tab", list(tabs), required=True, label_visibility="collapsed", **bound)
            if len(tabs[view.tab]) > 1:
                siblings = {each: each for each in tabs[view.tab]}
                address.choose(
                    st.pills, "View", "view", siblings, required=True, label_visibility="collapsed"
                )
        options = [_pick_chart_options()] if view.has_axes else []
    view.show(comparison, *options)


@lru_cache(maxsize=STUDIES_KEPT)
def _views_with_content(comparison: Comparison) -> set[str]:
    offered = (TRADE_OFF, "Curves", "Export") if comparison.only_trade_offs else VIEWS
    return {name for name in offered if VIEWS[name].applies(comparison)}


def _follow(studies: StoredStudies) -> None:
    """Redraw the page as results arrive."""
    drawn = False

    @st.fragment(run_every=max(_REFRESH_SECONDS, len(studies.runs) / _RUNS_PER_REFRESH_SECOND))
    def watch() -> None:
        current = {study.name: study.revision for study in control.list_studies(studies.workspace)}
        if drawn and tuple(map(current.get, studies.names)) != studies.revisions:
            st.rerun()

    watch()
    drawn = True


def _pick_rules(runs: pd.DataFrame) -> Rules:
    slider = st.container()
    # As in `compare`, giving seconds is enough.
    if "seconds" in st.query_params and "clock" not in st.query_params:
        address.write("clock", "seconds")
    by_time = address.choose(st.selectbox, "Counted in", "clock", _CLOCKS, width=135) == "seconds"
    with slider:
        limit = _pick_limit(runs, by_time)

    offered = {"problems": runs.case.unique().tolist(), "methods": runs.method.unique().tolist()}
    active = sum(bool(address.read_all(name, set(labels))) for name, labels in offered.items())
    active += sum(map(address.is_on, ("shared_only", "solved_tie")))
    active += address.read("precision", _PRECISIONS, "auto") != "auto"
    label = f"Filters and ties ({active})" if active else "Filters and ties"
    with st.popover(label, icon=":material/tune:", key="compare_rules"), st.container(width=420):
        cases = address.choose_some("Problems", "problems", offered["problems"])
        methods = address.choose_some("Methods", "methods", offered["methods"])
        shared_only = address.tick(
            st.checkbox,
            "Only problems that every method ran",
            "shared_only",
            help="Otherwise a method ranks last on a problem that it did not run. No p depends on this.",
        )
        precision = address.choose(
            st.selectbox,
            "Precision",
            "precision",
            _PRECISIONS,
            help="Objectives closer than this tie. Automatic is 1e-8, or less for your models' small values.",
        )
        solved_tie = address.tick(
            st.checkbox,
            "All solved runs tie",
            "solved_tie",
            help="Getting further past the problem's target then earns nothing.",
        )
    return Rules(
        tuple(cases),
        tuple(methods),
        budget=None if by_time or limit is None else int(limit),
        precision=None if precision == "auto" else float(precision),
        solved_tie=solved_tie,
        shared_only=shared_only,
        seconds=limit if by_time else None,
        by_time=by_time,
    )


def _pick_chart_options() -> ChartOptions:
    with st.popover("Axes and bands", icon=":material/stacked_line_chart:", key="compare_axes"):
        x = address.choose(st.segmented_control, "Horizontal axis", "x", _X_AXES, required=True)
        y = address.choose(st.segmented_control, "Vertical axis", "y", _Y_AXES, required=True)
        bands = address.tick(st.toggle, "Bands between the quartiles", "bands", default=True)
    return ChartOptions(bands, x == "log", None if y == "auto" else y == "log")


def _pick_limit(runs: pd.DataFrame, by_time: bool) -> float | None:
    """The slider has round stops, and one more at whatever the address asks for."""
    name, kind, unit = ("seconds", read_number, " s") if by_time else ("budget", read_whole_number, "")
    rounded = round_times(runs) if by_time else round_budgets(runs)
    stops = {float(stop): f"{stop:.12g}" for stop in rounded}
    largest = (runs.seconds if by_time else runs.budget.fillna(runs.evaluations)).max()
    with suppress(InputError):
        if 0 < (stop := kind(name, asked := st.query_params.get(name, ""))) < largest:
            stops[stop] = asked
    titles = {stops[stop]: f"{stop:,.12g}{unit}" for stop in sorted(stops)} | {_FULL: "Full"}
    if stops:
        chosen = address.choose(st.select_slider, "Budget", name, titles, _FULL)
    else:
        chosen = address.read(name, titles, _FULL)
    return None if chosen == _FULL else next(stop for stop, text in stops.items() if text == chosen)
