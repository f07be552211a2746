"""The views that weigh the results: tests, sweeps and published figures."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import show_chart, show_table, switch
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.paper.measures import beside_published
from eacop.experiments.report import tables
from eacop.experiments.report.figures import all_problems
from eacop.experiments.report.figures.one_problem import styles_of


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
    st.caption(plain(tables.friedman_sentence(comparison)))


def sweeps(selection: Selection) -> None:
    comparison = selection.comparison
    if not (swept := swept_options(comparison.runs)):
        empty_state(
            "No sweep here",
            "Launch one method with several values of an option, to see the results plotted against it.",
        )
        navigation.link("launch", "Launch a study →")
        return
    measures = dict(all_problems.SWEEP_MEASURES)
    if not comparison.runs.has_target.any():
        measures = {name: measures[name] for name in ("mean_rank", "gap")}
    with st.container(horizontal=True, vertical_alignment="center"):
        titles = {":".join(pair): ": ".join(pair) for pair in swept}
        chosen = address.choose(
            st.selectbox, "Option", "option", titles, label_visibility="collapsed", width=300
        )
        solver, option = swept[list(titles).index(chosen)]
        measure = switch("Measure", measures, "sweep_measure")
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
