"""The views that weigh the results: tests, fixed targets, sweeps and published figures."""

from functools import lru_cache

import pandas as pd
import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import empty_state
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import show_chart, show_table, switch
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.paper.measures import beside_published
from eacop.experiments.report import tables
from eacop.experiments.report.figures import all_problems
from eacop.experiments.report.figures.one_problem import styles_of

_SOLVED = "Solved"
_GAPS = {_SOLVED: None} | {
    f"Gap ≤ {gap:g}": gap for gap in (float(f"1e{power}") for power in range(3, -9, -1))
}


def significance(selection: Selection) -> None:
    comparison = selection.comparison
    if comparison.pairwise.empty:
        empty_state("Nothing to test", "Tests need two methods with results on the same problem.")
        return
    if comparison.friedman and len(comparison.ranks):
        st.subheader("Mean ranks", anchor=False)
        show_chart(all_problems.rank_diagram(comparison), "mean-ranks")
    st.subheader("Pairwise tests", anchor=False)
    show_table(tables.pair_table(comparison), styles_of(comparison))
    st.caption(plain(tables.friedman_sentence(comparison.friedman)))


def fixed_target(selection: Selection) -> None:
    comparison = selection.comparison
    left, right = st.columns([5, 6], gap="large")
    with left:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader("Success", anchor=False)
            target = st.selectbox(
                "Target", list(_GAPS), key="compare_target", label_visibility="collapsed", width=180
            )
        times = _running_times(selection, gap := _GAPS[target])
        show_table(tables.success_table(times), styles_of(comparison))
        if not comparison.runs.has_target.all():
            st.caption(
                "Where no optimum is known, gaps are from the best found, and solved means within 0.1% of it."
            )
    with right:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader("Runtime distribution", anchor=False)
            ladder = (
                switch("Targets", {"ladder": "51 targets", "one": "This target"}, "compare_ladder")
                == "ladder"
            )
        distribution = _distribution(
            selection, targets.GAP_LADDER if ladder else None if gap is None else (gap,)
        )
        if distribution.empty:
            st.info("These runs do not state their evaluations, so there is no runtime to draw.")
        else:
            caption = "Over all problems and runs" + (", and gaps from 100 down to 1e-8." if ladder else ".")
            show_chart(all_problems.runtime_chart(comparison, distribution), "runtime-distribution", caption)
    st.subheader("Expected running time", anchor=False)
    show_table(tables.running_time_table(times, comparison.clock), styles_of(comparison))


def sweeps(selection: Selection) -> None:
    comparison = selection.comparison
    if not (swept := swept_options(comparison.runs)):
        empty_state(
            "No sweep here",
            "Run one method with several values of an option, such as `eacop:nchange=10` and "
            "`eacop:nchange=30`, to see the results plotted against it.",
        )
        navigation.link("launch", "Launch a study →")
        return
    measures = dict(all_problems.SWEEP_MEASURES)
    if not comparison.runs.has_target.any():
        measures = {name: measures[name] for name in ("mean_rank", "gap")}
    with st.container(horizontal=True, vertical_alignment="center"):
        solver, option = st.selectbox(
            "Option", swept, format_func=": ".join, label_visibility="collapsed", width=300
        )
        measure = switch("Measure", measures, "compare_sweep_measure")
    better = "Lower" if measure in ("mean_rank", "gap") else "Higher"
    show_chart(all_problems.sweep_chart(comparison, solver, option, measure), "sweep", f"{better} is better.")


def published(selection: Selection) -> None:
    side_by_side = beside_published(selection.comparison.runs)
    if not side_by_side:
        empty_state(
            "No published figures match",
            "They appear only where problems and budget are the same as theirs: all 40 LM problems at 50,000 "
            "evaluations, or CEC'2005 functions in 10 or 30 variables at 10,000 evaluations per variable. "
            "If this study ran longer, move the budget slider there.",
        )
    for table in side_by_side:
        st.subheader(plain(table.title), anchor=False)
        show_table(table)


@lru_cache(maxsize=8)
def _running_times(selection: Selection, gap: float | None) -> pd.DataFrame:
    return targets.running_times(selection.comparison.runs, selection.traces, gap)


@lru_cache(maxsize=8)
def _distribution(selection: Selection, gaps: tuple[float, ...] | None) -> pd.DataFrame:
    return targets.runtime_distribution(selection.comparison.runs, selection.traces, gaps)
