"""The solutions that a study's report holds: the best on each process model and each user's model."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd

from eacop.errors import EacopError
from eacop.experiments.analysis.curves import ONLY_LAST_POINTS
from eacop.experiments.analysis.fits import fitted_run
from eacop.experiments.analysis.identity import WITH_RESULT
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.table import Table
from eacop.experiments.formatting import count
from eacop.experiments.report import fit_topics
from eacop.experiments.report.figures.one_run import panel_chart
from eacop.experiments.report.topics import Chapter, Topic
from eacop.experiments.study.stored import source_of
from eacop.problems import models
from eacop.problems.catalogue import is_model_file
from eacop.problems.models import Solution
from eacop.storage import results
from eacop.storage.database.values import RunDetail
from eacop.system import cores

# The other suites are benchmark functions, whose best points interest nobody.
_DESIGNS = ("bio/", "example/")
_MOST_SOLUTIONS = 40
_STATES = ("violated", "active", "slack")


def chapters(selection: Selection, exact: bool = False) -> list[Chapter]:
    runs = selection.comparison.runs
    wanted = runs.case[[ref.startswith(_DESIGNS) or is_model_file(ref) for ref in runs.problem]]
    best = {
        case: results.run_detail(selection.studies.workspace, run_id)
        for case, run_id in selection.best_runs(wanted).items()
    }
    judged = runs.set_index("run_id")
    cases = [
        case for case, run in best.items() if run.x is not None and judged.outcome[run.run_id] in WITH_RESULT
    ]

    def chapter(case: str) -> Chapter:
        return _chapter(selection, case, best[case], judged.loc[best[case].run_id], exact)

    with ThreadPoolExecutor(cores()) as pool:
        found = list(pool.map(chapter, cases[:_MOST_SOLUTIONS]))
    if rest := cases[_MOST_SOLUTIONS:]:
        advice = f"The solutions of {count(len(rest), 'more problem')} are left out. Export fewer at once."
        found.append(Chapter("", "", [Topic("Other problems", sentences=[advice])]))
    return found


def variable_table(solution: Solution) -> Table:
    frame = pd.DataFrame(
        {
            "Variable": v.name,
            "Value": v.value,
            "Unit": v.unit,
            "Lower": v.lower,
            "Upper": v.upper,
            "Note": v.note,
        }
        for v in solution.variables
    )
    return Table("Variables", frame.loc[:, (frame != "").any()], digits=[7] * len(frame))


def constraint_table(solution: Solution) -> Table:
    """The violated and the active ones come first."""
    ranked = sorted(solution.constraints, key=lambda each: (_STATES.index(each.state), -each.value))
    frame = pd.DataFrame(
        {"Constraint": c.name, "State": c.state, "Value": c.value, "Must be": "= 0" if c.equality else "≤ 0"}
        for c in ranked
    )
    tally = (f"{n} {state}" for state in _STATES if (n := sum(each.state == state for each in ranked)))
    return Table("Constraints", frame, ", ".join(tally), digits=[4] * len(frame))


def _chapter(selection: Selection, case: str, run: RunDetail, judged: pd.Series, exact: bool) -> Chapter:
    """A model that no longer runs must not keep the rest of a report from getting out.

    Args:
        judged: The run's row in the comparison, which may have rewound it.
    """
    workspace, title, origin = selection.studies.workspace, f"Best solution of {case}", fit_topics.origin(run)
    if judged.went_on:
        when = selection.comparison.when
        origin = f"Run {run.run} of {run.method} with the seed {run.seed}, as it stood{when}."
        run = replace(run, warnings=tuple(judged.warnings.splitlines()))
    assert run.x is not None
    if judged.improved_later:
        aim = f"The {run.sense}imised objective is {judged.objective:.9g}."
        doubts = _infeasibility(judged.violation) * (not judged.feasible)
        absent = f"Its point cannot be shown. {ONLY_LAST_POINTS}"
        return Chapter(title, origin, [Topic("Objective", aim, doubts, sentences=[absent])])
    try:
        source = source_of(workspace, run.run_id)
        if judged.went_on:  # a fit's report would draw on what the run did later
            return Chapter(title, origin, _topics(run, models.solution(source, run.x)))
        if run.saw_residuals or (solution := models.solution(source, run.x)).residuals:
            fit = fit_topics.chapter(fitted_run(workspace, run.run_id), exact)
            return replace(fit, title=f"Best fit of {case}")
        topics = _topics(run, solution)
    except EacopError as error:
        point = pd.DataFrame(
            {"Variable": run.parameters or [f"x{i + 1}" for i in range(len(run.x))], "Value": run.x}
        )
        topics = [
            Topic(
                "Variables", "", [f"Only the stored point can be shown. {error}"], [Table("Variables", point)]
            )
        ]
    return Chapter(title, origin, topics)


def _infeasibility(violation: float) -> list[str]:
    return [f"This point is not feasible. It violates a constraint by {violation:.3g}."]


def _topics(run: RunDetail, solution: Solution) -> list[Topic]:
    aim = f"The {solution.sense}imised objective is {solution.objective:.9g}."
    warnings = [*_infeasibility(solution.violation) * (not solution.feasible), *run.warnings]
    topics = [Topic("Variables", aim, warnings, [variable_table(solution)])]
    if solution.constraints:
        topics.append(Topic("Constraints", tables=[constraint_table(solution)]))
    if panels := sorted(solution.panels, key=lambda panel: panel.kind == "state"):
        topics.append(Topic("Profiles", charts=list(map(panel_chart, panels))))
    return topics
