"""The views of how often, and how soon, runs reach a target."""

from functools import lru_cache

import pandas as pd
import streamlit as st

from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state
from eacop.app.web.widgets.results import (
    pick_page,
    show_chart,
    show_chart_grid,
    show_sortable,
    show_table,
    switch,
)
from eacop.experiments.analysis import bbob, targets
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.report import tables
from eacop.experiments.report.figures import all_problems
from eacop.experiments.report.figures import bbob as bbob_charts
from eacop.experiments.report.figures.chart import Chart, Look
from eacop.experiments.report.figures.one_problem import styles_of

_SOLVED = "solved"
_GAPS = {f"{10.0**power:g}": f"Gap ≤ {10.0**power:g}" for power in range(3, -9, -1)}
_FUNCTIONS_A_PAGE = 6


def fixed_target(selection: Selection, look: Look) -> None:
    comparison = selection.comparison
    left, right = st.columns([5, 6], gap="large")
    with left:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader("Success", anchor=False)
            target = _pick_target("target", {_SOLVED: "Solved"} | _GAPS, _SOLVED)
        times = _running_times(selection, gap := None if target == _SOLVED else float(target))
        show_table(tables.success_table(times), styles_of(comparison))
        if not comparison.runs.has_target.all():
            st.caption(
                "Where no optimum is known, gaps are from the best found, and solved means within 0.1% of it."
            )
    with right:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader("Runtime distribution", anchor=False)
            ladder = switch("Targets", {"ladder": "51 targets", "one": "This target"}, "targets") == "ladder"
        distribution = _distribution(
            selection, targets.GAP_LADDER if ladder else None if gap is None else (gap,)
        )
        if distribution.empty:
            st.info(f"These runs do not state their {comparison.clock}, so there is no runtime to draw.")
        else:
            caption = "Over all problems and runs" + (", and gaps from 100 down to 1e-8." if ladder else ".")
            chart = all_problems.runtime_chart(comparison, distribution, look)
            show_chart(chart, "runtime-distribution", caption)
    st.subheader("Expected running time", anchor=False)
    show_sortable(tables.running_time_table(times, comparison.clock), styles_of(comparison))


def bbob_groups(selection: Selection, look: Look) -> None:
    comparison = selection.comparison
    if not (sizes := sorted(bbob.pooled(comparison.runs).dimension.unique())):
        empty_state("No BBOB problem here", "This view needs runs on the BBOB suite.")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(
            "Runtime distributions over gaps from 100 down to 1e-8. Higher is better.", width="stretch"
        )
        dimension = int(switch("Dimension", {str(size): f"{size}-D" for size in sizes}, "dimension"))
    show_chart_grid(_group_charts(selection, dimension, look), "bbob-distribution")
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader("Expected running time", anchor=False)
        gap = _pick_bbob_gap()
    times = _bbob_times(selection, gap)
    table = tables.bbob_table(times[times.dimension == dimension], gap, comparison.clock)
    show_sortable(table, styles_of(comparison))


def bbob_dimensions(selection: Selection, look: Look) -> None:
    comparison = selection.comparison
    if not (functions := bbob.in_several_dimensions(bbob.pooled(comparison.runs))):
        empty_state("No dimensions to compare", "This view needs a BBOB function in two or more dimensions.")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption("Expected running time, with the instances pooled. Lower is better.", width="stretch")
        shown = pick_page(functions, _FUNCTIONS_A_PAGE, "functions_page", "Functions")
        gap = _pick_bbob_gap()
    times = _bbob_times(selection, gap)
    charts = [bbob_charts.scaling_chart(comparison, times, function, gap, look) for function in shown]
    show_chart_grid(charts, "bbob-scaling", "No run reached this target. Choose a larger gap.")


def _pick_target(name: str, titles: dict[str, str], default: str) -> str:
    return address.choose(
        st.selectbox, "Target", name, titles, default, label_visibility="collapsed", width=180
    )


def _pick_bbob_gap() -> float:
    return float(_pick_target("gap", _GAPS, f"{bbob.FINAL_TARGET:g}"))


@lru_cache(maxsize=8)
def _running_times(selection: Selection, gap: float | None) -> pd.DataFrame:
    comparison = selection.comparison
    return targets.running_times(comparison.runs, selection.traces, gap, comparison.clock)


@lru_cache(maxsize=8)
def _distribution(selection: Selection, gaps: tuple[float, ...] | None) -> pd.DataFrame:
    comparison = selection.comparison
    return targets.runtime_distribution(comparison.runs, selection.traces, gaps, comparison.clock)


@lru_cache(maxsize=8)
def _group_charts(selection: Selection, dimension: int, look: Look) -> list[Chart]:
    runs = bbob.pooled(selection.comparison.runs)
    own = runs[runs.dimension == dimension]
    return bbob_charts.distribution_charts(selection.comparison, own, selection.traces, look)


@lru_cache(maxsize=8)
def _bbob_times(selection: Selection, gap: float) -> pd.DataFrame:
    comparison = selection.comparison
    return bbob.running_times(bbob.pooled(comparison.runs), selection.traces, gap, comparison.clock)
