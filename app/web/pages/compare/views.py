"""The views of a comparison.

Each section of its report has one. The views here add controls to theirs, and any other is shown as it is.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar, cast

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state, plain
from eacop.app.web.widgets.results import (
    download,
    show_chart,
    show_charts,
    show_section,
    show_sortable,
    show_table,
    show_trade_off,
)
from eacop.charts.chart import Chart, ChartOptions
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.exchange import csv_files, ioh_files
from eacop.experiments.exchange.exporting import FORMATS, file_stem, has_plan
from eacop.experiments.report import tables
from eacop.experiments.report.comparison_sections import SECTIONS
from eacop.experiments.report.figures import comparison as charts
from eacop.experiments.report.html import LONG_TABLE_ROWS
from eacop.experiments.report.trade_offs import TRADE_OFF
from eacop.storage import results

_Item = TypeVar("_Item")

_SCALES = {"gap": "Gap", "objective": "Objective"}
_NO_CURVE = "No curve to draw: these runs have none recorded, or most of them have no feasible point yet."
_CHARTS_A_PAGE = 6
_SOLVED = "solved"
_TARGETS = {"ladder": "51 targets", "one": "This target"}
_GAPS = {f"{10.0**power:g}": f"Gap ≤ {10.0**power:g}" for power in range(3, -9, -1)}
_EXPORTS = {
    "Report and study": ("html", "toml"),
    "Data": ("csv", "curves", "solutions", "evaluations", "ioh"),
    "Tables": ("markdown", "latex", "xlsx"),
    "Figures": ("svg", "png", "pdf"),
}


# These read every curve, and a page is drawn again at each click.
_running_times = lru_cache(maxsize=8)(Comparison.running_times)
_bbob_times = lru_cache(maxsize=8)(Comparison.bbob_running_times)
_runtime_chart = lru_cache(maxsize=8)(charts.runtime_chart)


class View(NamedTuple):
    """With `has_axes`, `show` also takes the reader's `ChartOptions`. `applies` says if it has content."""

    tab: str
    show: Callable[..., None]
    applies: Callable[[Comparison], object] = lambda comparison: True
    has_axes: bool = False


def _overview(comparison: Comparison, options: ChartOptions) -> None:
    ranking = tables.ranking_table(comparison)
    left, right = st.columns([max(5, len(ranking.frame.columns) - 1), 6], gap="large")
    with left:
        st.subheader("Ranking", anchor=False)
        show_table(ranking)
    with right:
        case, scale = _heading_with_pickers(comparison, "Convergence")
        chart = charts.convergence_chart(comparison, case, comparison.traces, scale, options)
        if chart.marks:
            show_chart(replace(chart, height=340), "convergence", _about_curves(options))
        else:
            st.info(_NO_CURVE)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(f"Results on {plain(case)}", anchor=False)
        best = comparison.best_run(case)
        if (
            best is not None
            and not comparison.when
            and results.run_detail(comparison.studies.workspace, best).x is not None
        ):
            navigation.link("solutions", "See the best solution →", id=best)
    show_table(tables.problem_table(comparison, case))


def _problems(comparison: Comparison) -> None:
    show_sortable(tables.problem_table(comparison))


def _heat(comparison: Comparison) -> None:
    measures = {name: title for name, (title, _) in charts.HEAT_MEASURES.items()}
    if not comparison.runs.has_target.any():
        del measures["success_rate"]
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption("The stronger the blue, the better.", width="stretch")
        measure = address.switch("Measure", "measure", measures)
        cases = _pick_page(comparison.cases, 100, "heat_page")
    show_chart(charts.heat_map(comparison, measure, cases), "heat-map")


def _curves(comparison: Comparison, options: ChartOptions) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(_about_curves(options), width="stretch")
        cases = _pick_page(comparison.cases, _CHARTS_A_PAGE, "curves_page")
    shown = [charts.convergence_chart(comparison, case, comparison.traces, options=options) for case in cases]
    _show_side_by_side(shown, "convergence", _NO_CURVE)


def _spread(comparison: Comparison, options: ChartOptions) -> None:
    case, scale = _heading_with_pickers(comparison, "Final results")
    boxes = charts.box_chart(comparison, case, scale, options)
    if boxes.marks:
        show_chart(boxes, "box-plots", "A dot is a run. Boxes span the quartiles.")
    else:
        st.info("No run on this problem has a feasible result.")
    if comparison.local_solutions(case):
        st.subheader("Local solutions", anchor=False)
        histogram = charts.local_solutions_chart(comparison, case)
        if histogram.marks:
            caption = "Where the local searches of whole runs ended. Many bars mean many local optima."
            show_chart(histogram, "local-solutions", caption)
        else:
            st.info("No local search ended at a feasible point.")


def _fixed_target(comparison: Comparison, options: ChartOptions) -> None:
    left, right = st.columns([5, 6], gap="large")
    with left:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader("Success", anchor=False)
            target = _pick_target("target", {_SOLVED: "Solved"} | _GAPS, _SOLVED)
        times = _running_times(comparison, gap := None if target == _SOLVED else float(target))
        show_table(tables.success_table(comparison, times))
        if not comparison.runs.has_target.all():
            st.caption(
                "Where no optimum is known, gaps are from the best found, and solved means within 0.1% of it."
            )
    with right:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader("Runtime distribution", anchor=False)
            ladder = address.switch("Targets", "targets", _TARGETS) == "ladder"
        own = None if gap is None else (gap,)
        chart = _runtime_chart(comparison, options, targets.GAP_LADDER if ladder else own)
        if not chart.marks:
            st.info(f"These runs do not state their {comparison.clock}, so there is no runtime to draw.")
        else:
            caption = "Over all problems and runs" + (", and gaps from 100 down to 1e-8." if ladder else ".")
            show_chart(chart, "runtime-distribution", caption)
    st.subheader("Expected running time", anchor=False)
    show_sortable(tables.running_time_table(comparison, times))


def _bbob_groups(comparison: Comparison, options: ChartOptions) -> None:
    if not (sizes := sorted(comparison.bbob_runs.dimension.unique())):
        _section("BBOB groups", comparison)
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(
            "Runtime distributions over gaps from 100 down to 1e-8. Higher is better.", width="stretch"
        )
        dimension = int(address.switch("Dimension", "dimension", {str(size): f"{size}-D" for size in sizes}))
    _show_side_by_side(_group_charts(comparison, dimension, options), "bbob-distribution")
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader("Expected running time", anchor=False)
        gap = _pick_bbob_gap()
    times = _bbob_times(comparison, gap)
    show_sortable(tables.bbob_table(comparison, times[times.dimension == dimension], gap))


def _bbob_dimensions(comparison: Comparison, options: ChartOptions) -> None:
    if not (functions := _functions_in_several_dimensions(comparison)):
        empty_state("No dimensions to compare", "This view needs a BBOB function in two or more dimensions.")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption("Expected running time, with the instances pooled. Lower is better.", width="stretch")
        shown = _pick_page(functions, _CHARTS_A_PAGE, "functions_page", "Functions")
        gap = _pick_bbob_gap()
    times = _bbob_times(comparison, gap)
    drawn = [charts.bbob_scaling_chart(comparison, times, function, gap, options) for function in shown]
    _show_side_by_side(drawn, "bbob-scaling", "No run reached this target. Choose a larger gap.")


def _sweeps(comparison: Comparison) -> None:
    if not (swept := swept_options(comparison.runs)):
        empty_state(
            "No sweep here",
            "Launch one method with several values of an option, to see the results plotted against it.",
        )
        navigation.link("launch", "Launch a study →")
        return
    measures = dict(charts.SWEEP_MEASURES)
    if not comparison.runs.has_target.any():
        measures = {name: measures[name] for name in ("mean_rank", "gap")}
    with st.container(horizontal=True, vertical_alignment="center"):
        titles = {":".join(pair): ": ".join(pair) for pair in swept}
        chosen = address.choose(
            st.selectbox, "Option", "option", titles, label_visibility="collapsed", width=300
        )
        solver, option = swept[list(titles).index(chosen)]
        measure = address.switch("Measure", "sweep_measure", measures)
    better = "Lower" if measure in ("mean_rank", "gap") else "Higher"
    show_chart(charts.sweep_chart(comparison, solver, option, measure), "sweep", f"{better} is better.")


def _export(comparison: Comparison) -> None:
    obstacles = {"ioh": ioh_files.obstacle(comparison), "solutions": csv_files.points_obstacle(comparison)}
    if not results.with_journals(comparison.studies.workspace, comparison.runs.run_id):
        obstacles["evaluations"] = csv_files.NO_EVALUATIONS
    remarks = {"solutions": csv_files.points_remark(comparison)}
    for column, (heading, names) in zip(
        st.columns(len(_EXPORTS), border=True), _EXPORTS.items(), strict=True
    ):
        column.subheader(heading, anchor=False)
        for name in names:
            kind = FORMATS[name]
            obstacle = obstacles.get(name, "")
            disabled = bool(obstacle) or (name == "toml" and not has_plan(comparison))
            file_name = file_stem(comparison.studies.title) + kind.ending
            with column:
                download(
                    kind.title, partial(kind.make, comparison), file_name, disabled=disabled, width="stretch"
                )
            column.caption(plain(obstacle or remarks.get(name, "")) or kind.summary)
    st.caption("Files follow the choices above. The figures of a large study take a while to draw.")


def _section(name: str, comparison: Comparison) -> None:
    show_section(SECTIONS[name](comparison), longest_plain=LONG_TABLE_ROWS)


def _has_section(name: str, comparison: Comparison) -> bool:
    return not SECTIONS[name](comparison).unavailable


def _has_several_problems(comparison: Comparison) -> bool:
    return len(comparison.cases) > 1


def _has_curves(comparison: Comparison) -> bool:
    return any(map(comparison.traces.get, comparison.runs.run_id.tolist()))


def _functions_in_several_dimensions(comparison: Comparison) -> list[int]:
    return targets.in_several_dimensions(comparison.bbob_runs)


# By their names in the address.
VIEWS = {
    TRADE_OFF: View(TRADE_OFF, show_trade_off, lambda c: c.swept_models),
    "Overview": View("Overview", _overview, has_axes=True),
    "Problems": View("By problem", _problems, _has_several_problems),
    "Heat map": View("By problem", _heat, _has_several_problems),
    "Curves": View("By problem", _curves, _has_curves, has_axes=True),
    "Spread": View("By problem", _spread, has_axes=True),
    "Fixed target": View("Running time", _fixed_target, has_axes=True),
    "BBOB groups": View("Running time", _bbob_groups, lambda c: len(c.bbob_runs), has_axes=True),
    "BBOB dimensions": View(
        "Running time", _bbob_dimensions, _functions_in_several_dimensions, has_axes=True
    ),
    "Sweeps": View("Sweeps", _sweeps, lambda c: swept_options(c.runs)),
}
VIEWS |= {
    name: View(name, partial(_section, name), partial(_has_section, name))
    for name in SECTIONS
    if name not in VIEWS
}
VIEWS["Export"] = View("Export", _export)


def _show_side_by_side(drawn: Sequence[Chart], key: str, if_empty: str = "") -> None:
    """Long legends need wider charts."""
    columns = min(len(drawn), 2) if any(len(chart.marks) > 5 for chart in drawn) else None
    show_charts([replace(chart, height=340) for chart in drawn], key, columns, if_empty)


def _pick_page(items: Sequence[_Item], size: int, name: str, what: str = "Problems") -> Sequence[_Item]:
    """One page of them, with a picker if there are several."""
    if len(items) <= size:
        return items
    titles = {
        str(page): f"{what} {start + 1} to {min(start + size, len(items))} of {len(items)}"
        for page, start in enumerate(range(0, len(items), size), 1)
    }
    page = address.choose(
        st.selectbox, f"{what} shown", name, titles, label_visibility="collapsed", width=240
    )
    return items[(int(page) - 1) * size :][:size]


def _heading_with_pickers(comparison: Comparison, heading: str) -> tuple[str, charts.Scale]:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(heading, anchor=False, width="content")
        case = _pick_case(comparison)
        natural = charts.natural_scale(comparison.runs_on(case))
        return case, cast(charts.Scale, address.switch("Scale", "scale", _SCALES, natural))


def _pick_case(comparison: Comparison) -> str:
    """Unless another is chosen, the problem in view holds still while the budget moves or results arrive."""
    final = comparison.final
    titles = {case: case for case in comparison.cases}
    case = address.choose(
        st.selectbox, "Problem", "problem", titles, final.representative_case, label_visibility="collapsed"
    )
    if "problem" not in st.query_params and (final.runs.outcome == "pending").any():
        address.write("problem", case)
    return case


def _about_curves(options: ChartOptions) -> str:
    return "Median of the best so far" + (", with quartiles." if options.bands else ".")


def _pick_target(name: str, titles: dict[str, str], default: str) -> str:
    return address.choose(
        st.selectbox, "Target", name, titles, default, label_visibility="collapsed", width=180
    )


def _pick_bbob_gap() -> float:
    return float(_pick_target("gap", _GAPS, f"{targets.BBOB_TARGET:g}"))


@lru_cache(maxsize=8)
def _group_charts(comparison: Comparison, dimension: int, options: ChartOptions) -> list[Chart]:
    own = comparison.bbob_runs[comparison.bbob_runs.dimension == dimension]
    return charts.bbob_distribution_charts(comparison, own, options)
