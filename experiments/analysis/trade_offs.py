"""One model solved for several values of its constants: the optimum against them."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eacop.errors import EacopError
from eacop.experiments.analysis.grading import WITH_RESULT
from eacop.experiments.formatting import listing, number
from eacop.experiments.study.stored import source_of
from eacop.problem import success_value
from eacop.problems.models.asking import ask
from eacop.problems.models.neighbours import standing
from eacop.problems.references import swept
from eacop.storage import Workspace, results

# Examining a point takes a compilation of its model.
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
        points, found = self.points, self.points.dropna(subset="optimum")
        sentences = []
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
    values, sweeps = {}, defaultdict(list)
    for ref in runs.problem.unique():
        model, values[ref] = swept(ref)
        if values[ref]:
            sweeps[model, frozenset(values[ref])].append(ref)
    found = []
    for (model, _), refs in sweeps.items():
        own = runs[runs.problem.isin(refs)]
        own = own.assign(lacking=~own.outcome.isin(WITH_RESULT)).sort_values(["lacking", "level", "cost"])
        best = own.drop_duplicates(["study", "case"])
        given = pd.DataFrame([values[ref] for ref in best.problem], best.index)
        if not (varied := [name for name in values[refs[0]] if given[name].nunique() > 1]):
            continue
        # Another study may hold another version of the model, or rest on another fit.
        settings = given[varied].join(best.study.rename("Study") if best.study.nunique() > 1 else best[[]])
        settings = settings.sort_values([*settings.columns[1:], varied[0]])
        best = best.loc[settings.index]
        cut_short = (best.outcome == "feasible") & ((best.status != "finished") | (best.reason == "time"))
        points = best.assign(
            label=labels(settings),
            optimum=best.objective.where(best.outcome == "feasible"),
            lower=np.nan,
            upper=np.nan,
            note=best.outcome.map(_NOTES).fillna("").mask(cut_short, _CUT_SHORT),
        )
        found.append(TradeOff(model, settings.reset_index(drop=True), points.reset_index(drop=True)))
    return found


def examined(workspace: Workspace, trade_off: TradeOff) -> TradeOff:
    """With the intervals, and without the optima that the point of another run proves to be none."""
    points = trade_off.points.copy()
    if len(points) > MOST_EXAMINED or (points.outcome == "pending").any():
        return trade_off
    ended = points[points.outcome.isin(WITH_RESULT) & ~points.improved_later]
    found = {i: results.run_detail(workspace, int(run_id)).x for i, run_id in ended.run_id.items()}
    stored, goal = {i: x for i, x in found.items() if x is not None}, trade_off.goal
    for i, x in stored.items():
        own, rivals = points.loc[i], [j for j in stored if len(stored[j]) == len(x)]
        with suppress(EacopError):  # the point's own page says what fails
            source = source_of(workspace, int(own.run_id))
            [answer] = ask(source, standing, x, np.array([stored[j] for j in rivals]))
            goal, costs = answer.goal or goal, pd.Series(own.sign * answer.others, rivals).drop(i).dropna()
            # A run that weighs its data by their noise does not seek the lowest objective.
            if len(costs) and not own.reweighted and not own.sign * own.optimum <= success_value(costs.min()):
                better = f"{points.label[costs.idxmin()]} gives {number(own.sign * costs.min())} here"
                points.loc[i, ["outcome", "optimum"]] = "beaten", np.nan
                points.loc[i, "note"] = f"no optimum: the solution for {better}"
            elif own.outcome == "feasible" and answer.interval:
                points.loc[i, ["lower", "upper"]] = answer.interval
    return replace(trade_off, points=points, goal=goal)
