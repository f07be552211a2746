"""The views of results at a fixed budget."""

from dataclasses import replace
from typing import cast

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import pick_case, pick_page, show_chart, show_table, switch
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.report.figures import one_problem as charts
from eacop.experiments.report.figures.all_problems import HEAT_MEASURES, heat_map
from eacop.experiments.report.tables import problem_table, ranking_table
from eacop.storage import results

_SCALES = {"gap": "Gap", "objective": "Objective"}
_BANDS = "Median of the best so far, with quartiles."
_CURVES_A_PAGE, _CURVES_A_ROW = 6, 3


def overview(selection: Selection) -> None:
    comparison, styles = selection.comparison, charts.styles_of(selection.comparison)
    left, right = st.columns([5, 6], gap="large")
    with left:
        st.subheader("Ranking", anchor=False)
        show_table(ranking_table(comparison), styles)
    with right:
        case, scale = _heading_with_pickers(selection, "Convergence")
        _convergence(selection, case, scale, "convergence", height=340, caption=_BANDS)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(f"Results on {plain(case)}", anchor=False)
        best = comparison.best_run(case)
        if (
            best is not None
            and selection.budget is None
            and results.run_detail(selection.studies.workspace, best).x is not None
        ):
            navigation.link("solutions", "See the best solution →", id=best)
    show_table(problem_table(comparison, case), styles)


def problems(selection: Selection) -> None:
    show_table(problem_table(selection.comparison), charts.styles_of(selection.comparison))


def heat(selection: Selection) -> None:
    comparison = selection.comparison
    measures = {name: measure.title for name, measure in HEAT_MEASURES.items()}
    if not comparison.runs.has_target.any():
        del measures["success_rate"]
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption("Darker is better.", width="stretch")
        measure = switch("Measure", measures, "compare_heat")
        shown = comparison.select(pick_page(comparison.cases, 100, "compare_heat_page"))
    show_chart(heat_map(shown, measure), "heat-map")


def curves(selection: Selection) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(_BANDS, width="stretch")
        cases = pick_page(selection.comparison.cases, _CURVES_A_PAGE, "compare_curves_page")
    for start in range(0, len(cases), _CURVES_A_ROW):
        row = cases[start : start + _CURVES_A_ROW]
        for place, (column, case) in enumerate(
            zip(st.columns(min(len(cases), _CURVES_A_ROW)), row, strict=False)
        ):
            with column:
                st.subheader(plain(case), anchor=False)
                _convergence(selection, case, None, f"convergence-{start + place}", height=320)


def spread(selection: Selection) -> None:
    comparison = selection.comparison
    case, scale = _heading_with_pickers(selection, "Final results")
    boxes = charts.box_chart(comparison, case, scale)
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
        case = pick_case(selection.comparison)
        natural = charts.natural_scale(selection.comparison, case)
        return case, cast(charts.Scale, switch("Scale", _SCALES, f"compare_scale_{natural}", natural))


def _convergence(
    selection: Selection, case: str, scale: charts.Scale | None, key: str, height: int, caption: str = ""
) -> None:
    chart = charts.convergence_chart(selection.comparison, case, selection.traces, scale)
    if chart.marks:
        show_chart(replace(chart, height=height), key, caption)
    else:
        st.info(
            "No curve to draw: these runs have none recorded, or most of them have no feasible point yet."
        )
