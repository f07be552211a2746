"""One model solved for several values of its constants: the optimum against them."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eacop.errors import EacopError, listing
from eacop.experiments.analysis.grading import WITH_RESULT
from eacop.experiments.analysis.stored import solution_of
from eacop.experiments.formatting import number
from eacop.experiments.study.stored import source_of
from eacop.problem import success_value
from eacop.problems.models.solutions import feasible_objectives
from eacop.problems.references import swept
from eacop.storage import Workspace, results
from eacop.storage.database.values import RunDetail

# Examining a point can take half a second.
MOST_EXAMINED = 40
_CUT_SHORT = "cut short"
_NOTES = {"infeasible": "infeasible", "pending": "not finished yet", "failed": "failed", "missing": "not run"}


@dataclass(frozen=True, eq=False)
class TradeOff:
    """The best run for each setting of the constants, in the order of their values.

    Attributes:
        settings: A column for each constant that varies, and for the study if there are several. The first
            is the axis, and the others tell the lines apart.
        points: The same rows of the graded runs, with `label`, `optimum` (NaN unless the run found one), the
            `lower` and `upper` ends of its 95% interval, and a `note`.
        goal: The objective's formula, if it is known.
    """

    model: str
    settings: pd.DataFrame
    points: pd.DataFrame
    goal: str = ""

    @property
    def frame(self) -> pd.DataFrame:
        columns = ["optimum", "lower", "upper", "note", "run_id"]
        return pd.concat([self.settings, self.points[columns]], axis=1)

    @property
    def statement(self) -> str:
        several = len(self.settings.columns) > 1
        points = self.points.assign(label="(" + self.points.label + ")") if several else self.points
        found, sentences = points.dropna(subset="optimum"), []
        if len(found):
            low, high = (found.loc[i] for i in (found.optimum.idxmin(), found.optimum.idxmax()))
            least, most = (number(each.optimum, 5) for each in (low, high))
            sentences.append(
                f"The optimum is {most} at {listing(found.label)}."
                if least == most
                else f"The optimum ranges from {least} at {low.label} to {most} at {high.label}."
            )
        for chosen, sentence in (
            (points.outcome == "infeasible", "Nothing feasible was found at {}."),
            (points.outcome == "failed", "The search failed at {}."),
            (
                (points.outcome == "beaten") | (points.note == _CUT_SHORT),
                "The search had not finished at {}.",
            ),
        ):
            sentences += [sentence.format(listing(points.label[chosen]))] if chosen.any() else []
        return " ".join(sentences)


def labels(settings: pd.DataFrame) -> list[str]:
    """Each row as in "V_max = 2, Sf = 100"."""
    rows = (row.items() for _, row in settings.iterrows())
    return [", ".join(v if isinstance(v, str) else f"{name} = {v:.10g}" for name, v in row) for row in rows]


def find(runs: pd.DataFrame) -> list[TradeOff]:
    """One for each model and task of these graded runs in which a constant took several values."""
    sweeps: dict[tuple[str, frozenset[str]], dict[str, Mapping[str, float]]] = defaultdict(dict)
    for ref in runs.problem.unique():
        model, values = swept(ref)
        if values:
            sweeps[model, frozenset(values)][ref] = values
    found = []
    for (model, _), by_problem in sweeps.items():
        best = _best_runs(runs[runs.problem.isin(by_problem)])
        settings = pd.DataFrame([by_problem[ref] for ref in best.problem], best.index)
        settings = settings.loc[:, settings.nunique() > 1]
        if settings.empty:
            continue
        if best.study.nunique() > 1:  # another may hold another version of the model, or rest on another fit
            settings["Study"] = best.study
        axis, *others = settings.columns
        settings = settings.sort_values([*others, axis])
        points = _points(best.loc[settings.index]).assign(label=labels(settings))
        found.append(TradeOff(model, settings.reset_index(drop=True), points.reset_index(drop=True)))
    return found


def _best_runs(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs.assign(lacking=~runs.outcome.isin(WITH_RESULT))
    return runs.sort_values(["lacking", "level", "cost"]).drop_duplicates(["study", "case"]).sort_index()


def _points(best: pd.DataFrame) -> pd.DataFrame:
    feasible = best.outcome == "feasible"
    cut_short = feasible & ((best.status != "finished") | (best.reason == "time") | best.improved_later)
    notes = best.outcome.map(_NOTES).fillna("").mask(cut_short, _CUT_SHORT)
    return best.assign(optimum=best.objective.where(feasible), lower=np.nan, upper=np.nan, note=notes)


def examined(workspace: Workspace, trade_off: TradeOff) -> TradeOff:
    """With the intervals, and without the optima that the solution of another point proves to be none."""
    points, goal = trade_off.points.copy(), ""
    if len(points) > MOST_EXAMINED or (points.outcome == "pending").any():
        return trade_off
    ended = points.run_id[points.outcome.isin(WITH_RESULT) & ~points.improved_later]
    runs = {row: results.run_detail(workspace, int(run_id)) for row, run_id in ended.items()}
    runs = {row: run for row, run in runs.items() if run.x is not None and not run.imported}
    for row, run in runs.items():
        with suppress(EacopError):  # the point's own page says what fails
            if note := _beaten(workspace, points, runs, row):
                points.loc[row, ["outcome", "optimum", "note"]] = "beaten", np.nan, note
            elif points.outcome[row] == "feasible":
                findings = solution_of(workspace, run).findings
                goal = findings.goal
                points.loc[row, ["lower", "upper"]] = findings.interval or np.nan
    return replace(trade_off, points=points, goal=goal)


def _beaten(workspace: Workspace, points: pd.DataFrame, runs: Mapping[int, RunDetail], row: int) -> str:
    """A note if another point's solution is feasible at this one, and better by more than 0.1%."""
    own, run = points.loc[row], runs[row]
    rivals = [other for other in runs if other != row and runs[other].parameters == run.parameters]
    if not rivals or own.reweighted:  # a fit that weighs its data by their noise seeks no lowest objective
        return ""
    tried = np.array([runs[each].x for each in (row, *rivals)])
    objectives = feasible_objectives(source_of(workspace, run.run_id), tried)[1:]
    costs = pd.Series(own.sign * objectives, rivals).dropna()
    if costs.empty or own.sign * own.optimum <= success_value(costs.min()):
        return ""
    best = costs.idxmin()
    return f"no optimum: the solution for {points.label[best]} gives {number(own.sign * costs[best])} here"
