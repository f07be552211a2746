"""The views of results at a fixed budget."""

from dataclasses import replace
from typing import cast

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import address
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import (
    pick_page,
    show_chart,
    show_chart_grid,
    show_sortable,
    show_table,
    switch,
)
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.report.figures import one_problem as charts
from eacop.experiments.report.figures.all_problems import HEAT_MEASURES, heat_map
from eacop.experiments.report.figures.chart import Look
from eacop.experiments.report.tables import problem_table, ranking_table
from eacop.storage import results

_SCALES = {"gap": "Gap", "objective": "Objective"}
_NO_CURVE = "No curve to draw: these runs have none recorded, or most of them have no feasible point yet."
_CURVES_A_PAGE = 6


def overview(selection: Selection, look: Look) -> None:
    comparison, styles = selection.comparison, charts.styles_of(selection.comparison)
    ranking = ranking_table(comparison)
    left, right = st.columns([max(5, len(ranking.frame.columns) - 1), 6], gap="large")
    with left:
        st.subheader("Ranking", anchor=False)
        show_table(ranking, styles)
    with right:
        case, scale = _heading_with_pickers(selection, "Convergence")
        chart = charts.convergence_chart(comparison, case, selection.traces, scale, look)
        if chart.marks:
            show_chart(replace(chart, height=340), "convergence", _about_curves(look))
        else:
            st.info(_NO_CURVE)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(f"Results on {plain(case)}", anchor=False)
        best = comparison.best_run(case)
        if (
            best is not None
            and selection == selection.final
            and results.run_detail(selection.studies.workspace, best).x is not None
        ):
            navigation.link("solutions", "See the best solution →", id=best)
    show_table(problem_table(comparison, case), styles)


def problems(selection: Selection) -> None:
    show_sortable(problem_table(selection.comparison), charts.styles_of(selection.comparison))


def heat(selection: Selection) -> None:
    comparison = selection.comparison
    measures = {name: measure.title for name, measure in HEAT_MEASURES.items()}
    if not comparison.runs.has_target.any():
        del measures["success_rate"]
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption("The stronger the blue, the better.", width="stretch")
        measure = switch("Measure", measures, "measure")
        shown = comparison.select(pick_page(comparison.cases, 100, "heat_page"))
    show_chart(heat_map(shown, measure), "heat-map")


def curves(selection: Selection, look: Look) -> None:
    comparison = selection.comparison
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(_about_curves(look), width="stretch")
        cases = pick_page(comparison.cases, _CURVES_A_PAGE, "curves_page")
    shown = [charts.convergence_chart(comparison, case, selection.traces, look=look) for case in cases]
    show_chart_grid(shown, "convergence", _NO_CURVE, cases)


def spread(selection: Selection, look: Look) -> None:
    comparison = selection.comparison
    case, scale = _heading_with_pickers(selection, "Final results")
    boxes = charts.box_chart(comparison, case, scale, look)
    if boxes.marks:
        show_chart(boxes, "box-plots", "A dot is a run. Boxes span the quartiles.")
    else:
        st.info("No run on this problem has a feasible result.")
    if solutions := selection.local_solutions(case):
        st.subheader("Local solutions", anchor=False)
        histogram = charts.local_solutions_chart(comparison, case, solutions)
        if histogram.marks:
            caption = "Where the local searches of whole runs ended. Many bars mean many local optima."
            show_chart(histogram, "local-solutions", caption)
        else:
            st.info("No local search ended at a feasible point.")


def _heading_with_pickers(selection: Selection, heading: str) -> tuple[str, charts.Scale]:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(heading, anchor=False, width="content")
        case = _pick_case(selection)
        natural = charts.natural_scale(selection.comparison, case)
        return case, cast(charts.Scale, switch("Scale", _SCALES, "scale", natural))


def _pick_case(selection: Selection) -> str:
    """Unless another is chosen, the problem in view holds still while the budget moves or results arrive."""
    final = selection.final.comparison
    titles = {case: case for case in selection.comparison.cases}
    case = address.choose(
        st.selectbox, "Problem", "problem", titles, final.representative_case, label_visibility="collapsed"
    )
    if "problem" not in st.query_params and (final.runs.outcome == "pending").any():
        address.write("problem", case)
    return case


def _about_curves(look: Look) -> str:
    return "Median of the best so far" + (", with quartiles." if look.bands else ".")
