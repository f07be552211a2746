"""The solutions that a study's report holds: the best on each process model and each user's model."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd

import eacop
from eacop.charts.panels import panel_chart
from eacop.checks import numbered
from eacop.errors import EacopError
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import ONLY_LAST_POINTS
from eacop.experiments.analysis.fits import fitted_run
from eacop.experiments.analysis.grading import WITH_RESULT
from eacop.experiments.analysis.stored import evaluations_of, solution_of
from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import FAILURES_MAY_HIDE, count, failed_evaluations
from eacop.experiments.report import comparison_sections, evaluations, findings, fit_sections
from eacop.experiments.report.section import Section, abridged
from eacop.experiments.study.basis import basis_of
from eacop.experiments.study.stored import changes
from eacop.problems.catalogue import is_model_file
from eacop.problems.models import Solution
from eacop.result import StopReason
from eacop.storage import Workspace, results
from eacop.storage.database.values import RunDetail, RunStatus
from eacop.system import cores

# The other suites are benchmark functions, whose best points interest nobody.
_DESIGNS = ("bio/", "example/")
_MOST_SOLUTIONS, _MOST_WITH_EVALUATIONS = 40, 4
_SOLUTION = "Best solution of"
_STATES = ("violated", "active", "slack")


def chapters(comparison: Comparison) -> list[Section]:
    runs = comparison.runs
    wanted = runs.case[[ref.startswith(_DESIGNS) or is_model_file(ref) for ref in runs.problem]]
    best = {
        case: results.run_detail(comparison.studies.workspace, run_id)
        for case, run_id in comparison.best_runs(wanted).items()
    }
    judged = runs.set_index("run_id")
    cases = [
        case for case, run in best.items() if run.x is not None and judged.outcome[run.run_id] in WITH_RESULT
    ]

    def chapter(case: str) -> Section:
        run, workspace = best[case], comparison.studies.workspace
        found = _chapter(comparison, case, run, judged.loc[run.run_id])
        # They take seconds to analyse, and tell little of a fit or a recipe.
        wanted = len(cases) <= _MOST_WITH_EVALUATIONS and found.title.startswith(_SOLUTION)
        table = evaluations_of(workspace, run.run_id) if wanted and not judged.went_on[run.run_id] else None
        return replace(
            found, subsections=[*found.subsections, *(evaluations.sections(table) if table else ())]
        )

    with ThreadPoolExecutor(cores()) as pool:
        found = abridged(list(pool.map(chapter, cases[:_MOST_SOLUTIONS])))
    if rest := cases[_MOST_SOLUTIONS:]:
        advice = f"The solutions of {count(len(rest), 'more problem')} are left out. Export fewer at once."
        found.append(Section("Other problems", sentences=[advice]))
    return found


def planned_report(comparison: Comparison) -> Section:
    """The report of a study that sought a recipe or an experiment, and so has no methods to compare."""
    runs, first = comparison.runs, comparison_sections.trade_off(comparison)
    absent = runs.case[~runs.case.isin(runs.case[runs.outcome.isin(WITH_RESULT)])].drop_duplicates()
    warnings = [f"{case} has no result. {runs.error[row]}".strip() for row, case in absent.items()]
    changed = changes(comparison.studies.workspace, comparison.studies.names[0])
    return Section(
        comparison.studies.title,
        f"Found by eacop {eacop.__version__}.",
        warnings=[changed, *warnings] if changed else warnings,
        subsections=[*([] if first.unavailable else [first]), *chapters(comparison)],
    )


def has_answer(run: RunDetail, solution: Solution) -> bool:
    """Whether it is a user's recipe or experiment. The built-in reactors are benchmarks."""
    return is_model_file(run.problem) and bool(solution.findings.tables)


def answer(workspace: Workspace, run: RunDetail) -> list[Section]:
    """A run's findings, with the fit that they rest on and all that puts them in doubt."""
    solution, basis = solution_of(workspace, run), basis_of(workspace, run.run_id)
    warnings = [*run.warnings, *failure_warnings(run)]
    if run.status == RunStatus.CANCELLED:
        warnings.append("The search was stopped early, so a better result may exist. Resume it to find out.")
    elif run.options.get("agreement") and run.reason in (StopReason.BUDGET, StopReason.TIME):
        warnings.append(
            f"The search ran out of {run.reason} before it had settled, so a better result may exist."
        )
    if basis and basis.superseded:
        warnings.insert(0, basis.superseded)
    found = findings.sections(solution, [f"It rests on the fit “{basis.study}”."] if basis else [], warnings)
    if findings.SHEET in solution.findings.tables:  # it is rounded, so the point itself would only confuse
        return found
    details = [variable_table(solution), *([constraint_table(solution)] if solution.constraints else [])]
    return [*found, Section("Details", details=details)]


def failure_warnings(run: RunDetail) -> list[str]:
    if not run.failures:
        return []
    return [f"{failed_evaluations(run.failures, run.evaluations)}. {FAILURES_MAY_HIDE}"]


def variable_table(solution: Solution) -> Table:
    frame = pd.DataFrame(
        {
            "Variable": v.name,
            "Value": v.label or v.value,
            "Unit": v.unit,
            "Lower": None if v.categories else v.lower,
            "Upper": None if v.categories else v.upper,
            "Note": v.note,
        }
        for v in solution.variables
    )
    return Table("Variables", frame.loc[:, (frame != "").any()], digits=[7] * len(frame))


def stored_point(run: RunDetail) -> Table:
    """It needs no model."""
    values = [run.label(i) or value for i, value in enumerate(() if run.x is None else run.x)]
    frame = pd.DataFrame({"Variable": run.parameters or numbered(len(values)), "Value": values})
    return Table("Variables", frame, digits=[7] * len(frame))


def constraint_table(solution: Solution) -> Table:
    """The violated and the active ones come first."""
    ranked = sorted(solution.constraints, key=lambda each: (_STATES.index(each.state), -each.value))
    frame = pd.DataFrame(
        {"Constraint": c.name, "State": c.state, "Value": c.value, "Must be": "= 0" if c.equality else "≤ 0"}
        for c in ranked
    )
    tally = (f"{n} {state}" for state in _STATES if (n := sum(each.state == state for each in ranked)))
    return Table("Constraints", frame, ", ".join(tally), digits=[4] * len(frame))


def _chapter(comparison: Comparison, case: str, run: RunDetail, judged: pd.Series) -> Section:
    """A model that no longer runs must not keep the rest of a report from getting out.

    Args:
        judged: The run's row in the comparison, which may have rewound it.
    """
    workspace, title, origin = (
        comparison.studies.workspace,
        f"{_SOLUTION} {case}",
        fit_sections.origin(run),
    )
    if judged.went_on:
        when = comparison.when
        origin = f"Run {run.run} of {run.method} with the seed {run.seed}, as it stood{when}."
        run = replace(run, warnings=tuple(judged.warnings.splitlines()))
    assert run.x is not None
    if judged.improved_later:
        aim = f"The {run.sense}imised objective is {judged.objective:.9g}."
        warnings = [] if judged.feasible else [_infeasibility(judged.violation)]
        absent = f"Its point cannot be shown. {ONLY_LAST_POINTS}"
        return Section(
            title,
            origin,
            subsections=[Section("Objective", verdict=aim, warnings=warnings, sentences=[absent])],
        )
    try:
        # A fit's report would draw on what the run did later.
        if not judged.went_on and (run.saw_residuals or solution_of(workspace, run).residuals):
            fit = fit_sections.chapter(fitted_run(workspace, run.run_id))
            return replace(fit, title=f"Best fit of {case}")
        solution = solution_of(workspace, run)
        if has_answer(run, solution):
            return Section(case, origin, subsections=answer(workspace, run))
        sections = _sections(run, solution)
    except EacopError as error:
        sections = [
            Section(
                "Variables",
                warnings=[f"Only the stored point can be shown. {error}"],
                tables=[stored_point(run)],
            )
        ]
    return Section(title, origin, subsections=sections)


def _infeasibility(violation: float) -> str:
    return f"This point is not feasible. It violates a constraint by {violation:.3g}."


def _sections(run: RunDetail, solution: Solution) -> list[Section]:
    aim = f"The {solution.sense}imised objective is {solution.objective:.9g}."
    warnings = run.warnings if solution.feasible else (_infeasibility(solution.violation), *run.warnings)
    sections = [Section("Variables", verdict=aim, warnings=warnings, tables=[variable_table(solution)])]
    if solution.constraints:
        sections.append(Section("Constraints", tables=[constraint_table(solution)]))
    if panels := sorted(solution.panels, key=lambda panel: panel.kind == "state"):
        sections.append(Section("Profiles", draw=lambda: map(panel_chart, panels)))
    return sections
