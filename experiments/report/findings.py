"""A best recipe or a designed experiment as an answer: what to do, what it gives, and how sure that is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eacop.charts.panels import panel_chart
from eacop.experiments.analysis.table import Table, cell_text
from eacop.experiments.formatting import listing, number
from eacop.experiments.report.section import Section
from eacop.problems.models import Solution

SOUGHT = {"control": "recipe", "design": "experiment"}
SET_POINTS, SHEET, DECISIONS = "Set points", "Sheet", "Other decisions"
# Any other table goes into the last section.
_TO_DO, _GIVES = (SHEET, SET_POINTS, DECISIONS), ("Standard errors",)
_WHAT_TO_DO = "What to do"
_FRACTIONS = ("Chance", "Share", "Relative")
_DIGITS = 4
_BANDS = "The bands are 95% intervals, from the errors of the fitted parameters."
_CAPTIONS = {
    SHEET: "Fill in the row of each sample. Then upload the sheet in the fit's Validation view.",
    "Limits": "A margin is how far the recipe stays within its limit. A negative one breaks it.",
    "Sensitivity": "What would go if a parameter were known exactly. Those that are correlated explain the "
    "same variance, so the shares may add up to more than 100%.",
}


def sections(solution: Solution, caveats: Sequence[str], warnings: Sequence[str]) -> list[Section]:
    """The result, and then a section for each of the three questions that the findings answer."""
    findings = solution.findings
    tables = {title: _table(title, columns) for title, columns in findings.tables.items()}
    said = list(findings.sentences)
    if not solution.feasible:
        said = _unmet(solution)
    elif findings.goal or not said:
        said = [_gain(solution), *_reached(solution), *said]

    def section(title: str, titles: Sequence[str], *kinds: str) -> Section | None:
        own = [tables.pop(each) for each in titles if each in tables]
        panels = [panel for panel in solution.panels if panel.kind in kinds]
        caption = _BANDS if any(series.band for panel in panels for series in panel.series) else ""
        drawn = Section(title, tables=own, draw=partial(map, panel_chart, panels), chart_caption=caption)
        return drawn if own or panels else None

    to_do = _WHAT_TO_DO if solution.feasible else "What comes nearest"
    found = [
        Section("Result", "", said[0], [*said[1:], *caveats], [*warnings, *findings.warnings]),
        section(to_do, _TO_DO, "control"),
        section("What it gives", _GIVES, "fit", "state"),
        section("How sure that is", list(tables)),
    ]
    return list(filter(None, found if solution.feasible else found[:-1]))


def handout(parts: Sequence[Section]) -> Section | None:
    """Of those `sections`, what the plant or the laboratory needs. None if there is nothing to do."""
    result, to_do = parts[0], next((each for each in parts if each.title == _WHAT_TO_DO), None)
    return to_do and replace(result, tables=to_do.tables)


def handouts(report: Section) -> dict[str, pd.DataFrame]:
    """By the title of its chapter, each handout as one table, with a column for each other decision."""
    frames = {}
    for chapter in report.subsections:
        if chapter.subsections and (found := handout(chapter.subsections)):
            rows = [
                row for each in found.tables if each.title == DECISIONS for row in each.frame.itertuples()
            ]
            decisions = {f"{row.Name} ({row.Unit})" if row.Unit else row.Name: row.Value for row in rows}
            frames[chapter.title] = found.tables[0].frame.assign(**decisions)
    return frames


def _gain(solution: Solution) -> str:
    goal, value = solution.findings.goal or "objective", solution.objective
    words = f"The {'highest' if solution.sense == 'max' else 'lowest'} {goal} found is"
    if solution.findings.interval is None:
        return f"{words} {number(value)}."
    low, high = solution.findings.interval
    # Enough to show two digits of the interval's width.
    digits = int(np.clip(2 + _power(value) - _power(high - low), 3, 9))
    texts = [cell_text(float(number(each, digits)), ".9g") for each in (value, low, high)]
    return "{} {}, with a 95% interval from {} to {}.".format(words, *texts)


def _unmet(solution: Solution) -> list[str]:
    missed = [f"“{c.name}” by {abs(c.value):.3g}" for c in solution.constraints if c.state == "violated"]
    if not missed:
        return ["No point was found at which the model can be simulated.", "Check the model and its bounds."]
    sought = SOUGHT["design" if SHEET in solution.findings.tables else "control"]
    verdict = f"No {sought} was found that meets the limits. The nearest misses {listing(missed)}."
    return [verdict, *_reached(solution), "Relax the limits, or widen the bounds."]


def _reached(solution: Solution) -> list[str]:
    names = [f"“{c.name}”" for c in solution.constraints if c.state == "active" and not c.equality]
    return [f"It reaches the limit{'s' * (len(names) > 1)} {listing(names)}."] if names else []


def _table(title: str, columns: Mapping[str, Any]) -> Table:
    frame, formats = pd.DataFrame(dict(columns)), {}
    for heading, column in frame.select_dtypes(float).items():
        if title not in _TO_DO and heading.startswith(_FRACTIONS):
            formats[heading] = ".1%"
        # One quantity keeps its decimals, so that a pump at rest shows 0 and not 3e-12.
        elif title in (SET_POINTS, SHEET) and "Unit" not in frame and 1e-4 < column.abs().max() < 1e9:
            formats[heading] = f".{max(_DIGITS - 1 - _power(column.abs().max()), 0)}f"
    return Table(title, frame, _CAPTIONS.get(title, ""), formats, digits=[_DIGITS] * len(frame))


def _power(value: float) -> int:
    return math.floor(math.log10(np.clip(abs(value), 1e-300, 1e300)))
