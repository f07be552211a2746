"""The solution that a run found. `?id=` names a run; otherwise the best on `?problem=` is shown."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from eacop.app.web import navigation
from eacop.app.web.widgets import address, one_click, run_view, search
from eacop.app.web.widgets.basics import empty_state, plain, reporting_errors
from eacop.app.web.widgets.results import download, show_charts, show_section, show_trade_off, widen_lists
from eacop.app.web.widgets.state import linked_run, pick_study, workspace
from eacop.experiments import control
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.stored import StoredStudies, evaluations_of
from eacop.experiments.exchange.exporting import FORMATS, evaluations_file, file_stem, report_file
from eacop.experiments.formatting import failed_evaluations, number
from eacop.experiments.report import evaluations, findings, fit_sections, solutions
from eacop.experiments.report.section import Section
from eacop.experiments.study.basis import PLANNED, Basis, basis_of
from eacop.experiments.study.stored import changes
from eacop.problems.references import swept
from eacop.storage import results
from eacop.storage.database.values import RunDetail, StudyInfo

_MOST_RUNS_OFFERED = 500


def render() -> None:
    st.title("Solutions", anchor=False)
    linked = linked_run()
    study_column, *pickers = st.columns(3)
    with study_column:
        name = pick_study()
    if name is None:
        return
    study = control.info(workspace(), name)
    planned = study.preset in PLANNED
    if planned and study.runs and not search.has_ended(study, None, findings.SOUGHT[study.preset]):
        return
    runs = StoredStudies.of(workspace(), [name]).runs
    runs = runs[runs.status != "queued"]
    if runs.empty:
        empty_state("No run has reported yet", "Solutions appear here as the study goes on.")
        return
    # A recipe has one run, and the trade-off has a picker of its own.
    run = _pick_run(runs, linked, [] if planned and runs.case.is_unique else pickers)
    basis = None if study.imported else basis_of(workspace(), run.run_id)
    if planned:
        _say_if_outdated(study, basis)
    if any(swept(ref)[1] for ref in runs.problem.unique()):
        show_trade_off(Comparison.find(workspace(), [name]), run.run_id)
    if not planned or run.x is None or run.error:
        run_view.show_result(run)
    solution = run_view.solution_of(run)
    if solution is None or not solutions.has_answer(run, solution):
        run_view.show_solution(run, solution)
    else:
        _show_answer(study, run, basis)
        if not planned:
            st.subheader("Convergence", anchor=False)
            run_view.show_curve(run)
    _show_evaluations(run, folded=planned)


def _show_evaluations(run: RunDetail, folded: bool) -> None:
    """They come last, so that the rest of the page does not wait for them."""
    if not (table := evaluations_of(workspace(), run.run_id)):
        return
    st.header("Every evaluation", anchor=False, divider="gray")
    if folded and not st.toggle("Show what the search tried"):
        return
    frame = table.frame()
    digits = dict.fromkeys(frame.select_dtypes(float), st.column_config.NumberColumn(format="%.6g"))
    numbered, height = frame.rename(index=lambda row: row + 1), 38 + 33 * min(len(frame), 7)
    st.dataframe(numbered, height=height, column_config=digits, placeholder="")
    with st.container(horizontal=True):
        for label, kind in (("Evaluations (CSV)", "csv"), ("Evaluations (Excel)", "xlsx")):
            name = f"{file_stem(run.study)}-evaluations.{kind}"
            download(label, partial(evaluations_file, frame, kind), name)
    with st.spinner("Analysing the evaluations"):
        for section in evaluations.sections(table):
            st.subheader(section.title, anchor=False)
            show_section(section)


def _pick_run(runs: pd.DataFrame, linked: int | None, pickers: list[DeltaGenerator]) -> RunDetail:
    cases = runs.case.unique().tolist()
    if linked in runs.run_id.to_numpy():
        case = runs.case[runs.run_id == linked].iloc[0]
    else:
        case, linked = address.read("problem", cases, cases[0]), None
    labels = _best_first(runs[runs.case == case], linked)
    run_id = next(iter(labels)) if linked is None else linked
    if pickers:
        pickers[0].selectbox("Problem", cases, **address.bind("problem", case, clears=["id"]))
        bound = address.bind("id", run_id, clears=["problem"])
        pickers[1].selectbox("Run, best first", labels, format_func=labels.__getitem__, **bound)
        widen_lists(labels.values())
    return results.run_detail(workspace(), run_id)


def _say_if_outdated(study: StudyInfo, basis: Basis | None) -> None:
    sentence = (basis and basis.superseded) or changes(workspace(), study.name)
    remedy = "Optimise again" if study.preset == "control" else "Design again"
    why = "As a new study, with the model as it is now and its newest fit. It is fitted first if need be."
    if sentence and search.outdated(study, sentence, remedy, why):
        with reporting_errors(), st.spinner("Starting the search"):
            navigation.go_to("solutions", study=control.plan_again(workspace(), study.name))


def _show_answer(study: StudyInfo, run: RunDetail, basis: Basis | None) -> None:
    result, *parts = sections = solutions.answer(workspace(), run)
    with st.container(horizontal=True, vertical_alignment="center"), reporting_errors():
        st.header(plain(run.problem_name), anchor=False)
        _buttons(study, run, findings.handout(sections), basis)
    if basis and study.preset in PLANNED:  # that has been said, beside its remedy
        result = replace(result, warnings=[each for each in result.warnings if each != basis.superseded])
    show_section(result)
    for part in parts:
        st.header(part.title, anchor=False, divider="gray")
        _show_part(part)
    st.caption(plain(fit_sections.origin(run)))


def _show_part(part: Section) -> None:
    """The set points of one input stand beside its chart."""
    if len(part.charts) != 1 or not part.tables or part.tables[0].title == findings.SHEET:
        show_section(part)
        return
    left, right = st.columns(2, gap="large")
    with left:
        show_section(replace(part, draw=tuple))
    with right:
        show_charts(part.charts, file_stem(part.title))


def _buttons(study: StudyInfo, run: RunDetail, handout: Section | None, basis: Basis | None) -> None:
    is_sheet = handout is not None and handout.tables[0].title == findings.SHEET
    if handout:
        label = "Sheet to fill in" if is_sheet else "Set points (Excel)"
        name = file_stem(f"{run.problem_name} {handout.tables[0].title}")
        download(label, partial(report_file, handout, "xlsx"), f"{name}.xlsx", type="primary")
    if study.preset in PLANNED:
        make = partial(FORMATS["html"].make, Comparison.find(workspace(), [study.name]))
        download("HTML report", make, f"{file_stem(study.name)}.html")
        one_click.plan_button(study.name, run.run_id)
    if basis and basis.run_id is not None:
        label, view = ("Add it to the fit", "Validation") if is_sheet else ("See the fit", "Overview")
        if st.button(label, f"basis_{run.run_id}", icon=":material/show_chart:"):
            navigation.go_to("fits", id=basis.run_id, view=view)


def _best_first(runs: pd.DataFrame, linked: int | None) -> dict[int, str]:
    cost = runs.objective.where(runs.sense == "min", -runs.objective)
    ordered = runs.assign(excess=runs.violation.mask(runs.feasible, 0), cost=cost).sort_values(
        ["excess", "cost"]
    )
    offered = pd.concat([ordered.head(_MOST_RUNS_OFFERED), ordered[ordered.run_id == linked]])
    return {int(run.run_id): _label(run) for run in offered.itertuples()}


def _label(run: Any) -> str:
    label = f"{run.method}, run {run.run}: {number(run.objective, 8)}"
    if run.status != "finished":
        label += f" ({run.status})"
    elif not run.feasible:
        label += " (infeasible)"
    if run.failures > 0:
        label += f", {failed_evaluations(run.failures, run.evaluations)}"
    return label
