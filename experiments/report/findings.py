"""A best recipe or a designed experiment as an answer: what to do, what it gives, and how sure that is."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.charts.panels import panel_chart
from eacop.errors import listing
from eacop.experiments.analysis.table import Table, cell_text
from eacop.experiments.formatting import number
from eacop.experiments.report.section import Section
from eacop.problems.models import Solution

SOUGHT = {"control": "recipe", "design": "experiment"}
SHEET, _DECISIONS = "Sheet", "Other decisions"
_WHAT_TO_DO = "What to do"
# The tables of the first two parts. Any other goes into the third.
_TO_DO, _GIVES = (SHEET, "Set points", _DECISIONS), ("Standard errors",)
_FRACTIONS = ("Chance", "Share", "Relative")
_BANDS = "The bands are 95% intervals, from the errors of the fitted parameters."
_CAPTIONS = {
    SHEET: "Fill in the row of each sample. Then upload the sheet in the fit's Validation view.",
    "Limits": "A margin is how far the recipe stays within its limit. A negative one breaks it.",
    "Sensitivity": "What would go if a parameter were known exactly. Those that are correlated explain the "
    "same variance, so the shares may add up to more than 100%.",
}


def sections(solution: Solution, caveats: Sequence[str], warnings: Sequence[str]) -> list[Section]:
    """The result, and then a part for each of the three questions that the findings answer."""
    verdict, *more = _statements(solution)
    warnings = [*warnings, *solution.findings.warnings]
    result = Section("Result", verdict=verdict, caveats=[*more, *caveats], warnings=warnings)
    parts = [
        _part(solution, _WHAT_TO_DO if solution.feasible else "What comes nearest", _TO_DO, ["control"]),
        _part(solution, "What it gives", _GIVES, ["fit", "state"]),
    ]
    if solution.feasible:
        others = [title for title in solution.findings.tables if title not in _TO_DO + _GIVES]
        parts.append(_part(solution, "How sure that is", others, []))
    return [result, *(part for part in parts if part.tables or part.charts)]


def handout(parts: Sequence[Section]) -> Section | None:
    """Of those `sections`, what the plant or the laboratory needs. None if nothing meets the limits."""
    return next((replace(parts[0], tables=part.tables) for part in parts if part.title == _WHAT_TO_DO), None)


def as_one_table(handout: Section) -> pd.DataFrame:
    """Its first table, with a column for each of a recipe's other decisions."""
    first, last = handout.tables[0], handout.tables[-1]
    rows = last.frame.itertuples() if last.title == _DECISIONS else ()
    return first.frame.assign(**{f"{r.Name} ({r.Unit})" if r.Unit else r.Name: r.Value for r in rows})


def _statements(solution: Solution) -> list[str]:
    """The headline comes first. A design's objective is a determinant, so it has a headline of its own."""
    task = "design" if SHEET in solution.findings.tables else "control"
    if not solution.feasible:
        missed = (f"“{c.name}” by {abs(c.value):.3g}" for c in solution.constraints if c.state == "violated")
        nearest = f"The nearest misses {listing(missed) or 'them, since its simulation fails'}."
        remedy = "Relax the limits, or widen the bounds."
        return [f"No {SOUGHT[task]} was found that meets the limits. {nearest}", *_reached(solution), remedy]
    if task == "design":
        return list(solution.findings.sentences)
    return [_gain(solution), *_reached(solution), *solution.findings.sentences]


def _gain(solution: Solution) -> str:
    goal, value = solution.findings.goal, solution.objective
    words = f"The {'highest' if solution.sense == 'max' else 'lowest'} {goal} found is"
    if solution.findings.interval is None:
        return f"{words} {number(value)}."
    low, high = solution.findings.interval
    # Enough to show two digits of the interval's width.
    digits = int(np.clip(2 + _power(value) - _power(high - low), 3, 9))
    texts = [cell_text(each, f"#.{digits}g").rstrip(".") for each in (value, low, high)]
    return "{} {}, with a 95% interval from {} to {}.".format(words, *texts)


def _reached(solution: Solution) -> list[str]:
    names = [f"“{c.name}”" for c in solution.constraints if c.state == "active" and not c.equality]
    return [f"It reaches the limit{'s' * (len(names) > 1)} {listing(names)}."] if names else []


def _part(solution: Solution, title: str, tables: Sequence[str], kinds: Sequence[str]) -> Section:
    frames, panels = solution.findings.frames(), [each for each in solution.panels if each.kind in kinds]
    return Section(
        title,
        tables=[_table(each, frames[each]) for each in tables if each in frames],
        draw=lambda: map(panel_chart, panels),
        chart_caption=_BANDS if any(series.band for each in panels for series in each.series) else "",
    )


def _table(title: str, frame: pd.DataFrame) -> Table:
    table = Table(title, frame, _CAPTIONS.get(title, ""), texts=list(frame.select_dtypes(exclude="number")))
    if title in _TO_DO:
        return replace(table, digits=[5] * len(frame))
    percentages = {heading: ".1%" for heading in frame if heading.startswith(_FRACTIONS)}
    return replace(table, formats=percentages, digits=[4] * len(frame))


def _power(value: float) -> int:
    return math.floor(math.log10(np.clip(abs(value), 1e-300, 1e300)))
